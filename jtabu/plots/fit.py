"""A fitted curve with its band and residuals, and the spread of its refits."""

import contextlib
import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.fitting.fit import Fit
from jtabu.plots.canvas import axes, literal

_GRID = 800
_MOST_POINTS, _MOST_BARS = 20_000, 400
_MOST_ALTERNATIVES, _MOST_PARAMETERS = 3, 12


def fitted_curve(
    fit: Fit, ax: Axes | None = None, *, level: float = 0.95, xlabel: str = "x", ylabel: str = "y"
) -> Figure:
    """The data, the fitted curve with its confidence band, and the alternatives that are other curves.

    A new figure has the residuals below. With several independent variables, the data are drawn against the fit.

    Examples:
        >>> x = np.arange(6.0)
        >>> fit = jtabu.curve_fit(lambda x, a, b: a + b * x, x, [0.1, 0.9, 2.1, 2.9, 4.1, 4.9])
        >>> len(jtabu.plots.fitted_curve(fit, xlabel="time").axes)
        2
    """
    _require_one(fit)
    below = None
    if ax is None:
        ax, below = Figure(figsize=(7, 5.2), layout="constrained").subplots(2, sharex=True, height_ratios=(3, 1))
    figure, ax = axes(ax)
    y, residuals, sigma = fit.ydata.ravel(), fit.residuals.ravel(), None if fit.sigma is None else fit.sigma.ravel()
    has_one_x = isinstance(fit.xdata, np.ndarray) and fit.xdata.dtype == float and fit.xdata.shape == y.shape
    x = fit.xdata if has_one_x else y - residuals

    shown = np.sort(np.random.default_rng(0).permutation(len(y))[:_MOST_POINTS])
    dots: dict[str, Unchecked] = {"color": "0.25", "ms": 3.5 if len(y) <= _MOST_BARS else 1, "ls": "", "marker": "o"}
    bars = sigma[shown] if sigma is not None and len(y) <= _MOST_BARS else None
    label = "data" if len(shown) == len(y) else f"{len(shown):,} of {len(y):,} points"
    ax.errorbar(x[shown], y[shown], bars, elinewidth=0.6, label=label, zorder=1, **dots)
    if has_one_x:
        _draw_curves(ax, fit, x, level)
    else:
        ends = [np.nanmin(x), np.nanmax(x)]
        ax.plot(ends, ends, color="C3", label="fit")
    ax.set(ylabel=literal(ylabel), title=literal(f"{fit.name}: rss {fit.rss:.6g}, dof {fit.dof:,}"))
    ax.legend(fontsize="small")

    if below is not None:
        below.plot(x[shown], (residuals if sigma is None else residuals / sigma)[shown], **dots)
        below.axhline(0, color="C3", lw=1)
        below.set_ylabel("residual" if sigma is None else "residual / sigma")
    (below or ax).set_xlabel(literal(xlabel if has_one_x else f"fitted {ylabel}"))
    return figure


def _draw_curves(ax: Axes, fit: Fit, x: np.ndarray, level: float) -> None:
    low, high = np.nanmin(x), np.nanmax(x)
    is_logarithmic = low > 0 and high > 100 * low and np.nanmedian(x) < (high - low) / 10
    ax.set_xscale("log" if is_logarithmic else "linear")
    grid = (np.geomspace if is_logarithmic else np.linspace)(low, high, max(_GRID, min(4 * len(x), 8 * _GRID)))
    points, order = (grid, np.arange(len(grid))) if _is_pointwise(fit, x, grid) else (None, np.argsort(x))
    along, curve = (x if points is None else points)[order], fit.predict(points)[order]
    ax.plot(along, curve, color="C3", label="fit", zorder=3)

    drawn = [curve]
    for other in fit.alternatives:
        values = other.predict(points)[order]
        is_new = not any(np.allclose(values, each, 0, 1e-4 * np.ptp(each), equal_nan=True) for each in drawn)
        if is_new and other.rss != fit.rss and len(drawn) <= _MOST_ALTERNATIVES:
            ax.plot(along, values, "--", color=f"C{len(drawn) - 1}", lw=1, label=f"alternative, rss {other.rss:.6g}")
            drawn.append(values)

    lower, upper = (edge[order] for edge in fit.band(points, level))
    limits = ax.get_ylim()  # a band may be endless
    reach = (2 * limits[0] - limits[1], 2 * limits[1] - limits[0])
    label = f"{100 * level:g}% band"
    ax.fill_between(along, np.clip(lower, *reach), np.clip(upper, *reach), color="C3", alpha=0.25, lw=0, label=label)
    if np.any(lower < reach[0]) or np.any(upper > reach[1]):
        ax.set_ylim(limits)


def _is_pointwise(fit: Fit, x: np.ndarray, grid: np.ndarray) -> bool:
    """Whether the model can be drawn between the data. One that convolves or normalises cannot."""
    some = np.unique(np.linspace(0, len(x) - 1, 50).astype(int))
    with contextlib.suppress(Exception):
        both = np.concatenate([grid, x[some]])
        order, values = np.argsort(both), np.empty(len(both))
        values[order], fitted = fit.predict(both[order]), (fit.ydata - fit.residuals)[some]
        return np.allclose(values[len(grid) :], fitted, 1e-4, 1e-4 * np.nanmax(np.abs(fitted)), equal_nan=True)
    return False


def bootstrap(fit: Fit, refits: Unchecked = None) -> Figure:
    """Each parameter's refits beside the normal law of its standard error, and each pair's against each other.

    `refits` is what `fit.bootstrap` gave; by default, 200 are made. Fixed and undetermined parameters are left out.

    Examples:
        >>> x = np.arange(6.0)
        >>> fit = jtabu.curve_fit(lambda x, a, b: a + b * x, x, [0.1, 0.9, 2.1, 2.9, 4.1, 4.9])
        >>> len(jtabu.plots.bootstrap(fit, fit.bootstrap(100)).axes)
        3
    """
    _require_one(fit)
    refits = fit.bootstrap() if refits is None else np.asarray(refits, float)
    if refits.ndim != 2 or refits.shape[1] != len(fit.names):
        raise InputError(f"refits must have a column for each of {', '.join(fit.names)}; got shape {refits.shape}")
    refits = refits[~np.isnan(refits).all(axis=1)]
    shown = [i for i, note in enumerate(fit.notes.values()) if note in ("", "at a bound")]
    if not shown or not len(refits):
        raise InputError("there is nothing to draw: no refit converged, or the data determine no parameter")
    title = f"{len(refits):,} refits of {fit.name}" + f", first {_MOST_PARAMETERS} parameters" * (
        len(shown) > _MOST_PARAMETERS
    )
    shown = shown[:_MOST_PARAMETERS]

    figure = Figure(figsize=(1.7 * len(shown) + 1.8, 1.7 * len(shown) + 1.2), layout="constrained")
    grid = figure.add_gridspec(len(shown), len(shown))
    tops: dict[int, Axes] = {}
    for (column, i), (row, j) in itertools.combinations_with_replacement(enumerate(shown), 2):
        ax = figure.add_subplot(grid[row, column], sharex=tops.get(column))
        if i == j:
            tops[column] = ax
            _draw_histogram(ax, refits[:, i], fit.popt[i], fit.perr[i])
        else:
            ax.plot(refits[:, i], refits[:, j], ".", ms=2.5, color="C0", alpha=0.6)
            ax.plot(fit.popt[i], fit.popt[j], "+", color="C3", ms=10)
            ax.yaxis.set_major_locator(MaxNLocator(4))
            ax.set_ylabel(literal(fit.names[j]) if column == 0 else "")
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.tick_params(labelbottom=row == len(shown) - 1, labelleft=column == 0, labelsize="small")
        ax.set_xlabel(literal(fit.names[i]) if row == len(shown) - 1 else "")
    figure.suptitle(literal(title))
    return figure


def _draw_histogram(ax: Axes, values: np.ndarray, centre: float, error: float) -> None:
    bins = int(np.clip(np.sqrt(len(values)), 5, 40))
    spread = max(np.ptp(values), 1e-9 * abs(centre)) or 1
    ax.hist(values, np.linspace(values.min(), values.min() + spread, bins + 1).tolist(), density=True, alpha=0.7)
    ax.axvline(centre, color="C3", lw=1)
    if 1e-9 * abs(centre) < error < np.inf:
        z = np.linspace(-3.5, 3.5, 101)
        ax.plot(centre + error * z, np.exp(-(z**2) / 2) / (error * np.sqrt(2 * np.pi)), color="C3", lw=1)
    ax.set_yticks([])


def _require_one(fit: Fit) -> None:
    if not isinstance(fit, Fit) or fit.batched:
        raise InputError("this plot takes one fit from curve_fit; of a batch, pick one with fit.at(i)")
    if np.isnan(fit.popt).any():
        raise InputError(f"there is no fit to draw. {fit.message}")
