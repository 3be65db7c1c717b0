"""A sweep's heat map."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from jtabu.base.markup import short
from jtabu.plots.canvas import axes, literal
from jtabu.results.result import title_of
from jtabu.results.sweep_result import Statistic, Sweep, best_first

_MOST_LABELS = 30
_MOST_ANNOTATED = 16  # rows of tiles that leave room for their numbers
_FEW = 8  # values of one setting that read better as tiles than as a trend


def heat_map(sweep: Sweep, ax: Axes | None = None, statistic: Statistic = np.median) -> Figure:
    """Each setting's score.

    Of a grid, the first key runs down and all the others across. A list or a sample of two numeric settings, or
    of many values of one, is drawn as points, and any other as one column of its best settings.

    Examples:
        >>> sweep = jtabu.sweep(jtabu.problems.branin(), "monte-carlo", {"batch": [64]}, runs=4, max_evals=1000)
        >>> jtabu.plots.heat_map(sweep).axes[0].get_ylabel()
        'batch'
    """
    keys, scores = list(sweep.settings[0]), sweep.scores(statistic)
    scored = f"{getattr(statistic, '__name__', 'score')} {sweep.score_name} over {sweep.run.shape[-1]} runs"
    values = [list(settings.values()) for settings in sweep.settings]
    numeric = all(type(value) in (int, float) for row in values for value in row)
    if sweep.grid:
        first, *others = sweep.grid.values()
        down = keys[0], [short(value) for value in first]
        across = "; ".join(keys[1:]), ["; ".join(map(short, each)) for each in itertools.product(*others)]
        figure, ax = _tiles(ax, scores.reshape(len(first), -1), down, across, scored)
    elif numeric and len(keys) == 2:
        figure, ax = _dots(ax, scores, keys, np.array(values, float), scored)
    elif numeric and len(keys) == 1 and len(values) > _FEW:
        figure, ax = _trend(ax, scores, keys[0], np.array(values, float)[:, 0], scored)
    else:
        best = best_first(sweep, scores)[:_MOST_ANNOTATED]
        down = "; ".join(keys), ["; ".join(map(short, values[i])) for i in best]
        remark = f"the best {len(best)} of {len(scores):,} settings" * (len(best) < len(scores))
        figure, ax = _tiles(ax, scores[best, None], down, (remark, [""]), scored)
    ax.set_title(literal(title_of(sweep.results)))
    return figure


def _dots(ax: Axes | None, scores: np.ndarray, keys: list[str], values: np.ndarray, scored: str) -> tuple[Figure, Axes]:
    figure, ax = axes(ax)
    finite = np.isfinite(scores)
    x, y = values[finite].T
    dots = ax.scatter(x, y, c=scores[finite], norm=_scale(scores[finite]), cmap="viridis")
    ax.scatter(*values[~finite].T, marker="x", color="0.5")
    figure.colorbar(dots, ax=ax, label=scored)
    ax.set(xlabel=literal(keys[0]), ylabel=literal(keys[1]), xscale=_scale(values[:, 0]), yscale=_scale(values[:, 1]))
    return figure, ax


def _trend(ax: Axes | None, scores: np.ndarray, key: str, values: np.ndarray, scored: str) -> tuple[Figure, Axes]:
    figure, ax = axes(ax)
    finite = np.isfinite(scores)
    ax.scatter(values[finite], scores[finite])
    ax.plot(values[~finite], np.full(np.sum(~finite), 0.98), "x", color="0.5", transform=ax.get_xaxis_transform())
    ax.set(xlabel=literal(key), ylabel=scored, xscale=_scale(values), yscale=_scale(scores[finite]))
    return figure, ax


def _scale(values: np.ndarray) -> str:
    return "log" if values.size and 0 < 100 * values.min() < values.max() else "linear"


def _tiles(
    ax: Axes | None, scores: np.ndarray, down: tuple[str, list[str]], across: tuple[str, list[str]], scored: str
) -> tuple[Figure, Axes]:
    rows, columns = scores.shape
    figure, ax = axes(ax, (min(14, 4.5 + 0.8 * columns), min(10, 2.4 + 0.45 * rows)))
    scale = _scale(scores[np.isfinite(scores)])
    image = ax.imshow(np.ma.masked_invalid(scores), cmap="viridis", norm=scale, aspect="auto")
    figure.colorbar(image, ax=ax, label=scored)
    _label(ax.yaxis, *down)
    _label(ax.xaxis, *across)
    for label in ax.get_xticklabels():
        label.set(rotation=30, ha="right")
    if rows <= _MOST_ANNOTATED and columns <= 12:
        digits = _digits(scores[np.isfinite(scores)])
        for (row, column), score in np.ndenumerate(scores):
            dark = np.isfinite(score) and np.asarray(image.norm(score)) < 0.6
            text = f"{score:.{digits}g}" if np.isfinite(score) else "none"
            ax.text(column, row, text, ha="center", va="center", color="white" if dark else "black", size=9)
    return figure, ax


def _digits(scores: np.ndarray) -> int:
    """Enough to tell apart scores whose colours differ."""
    spread = np.ptp(scores) if scores.size else 0
    return int(np.clip(np.log10(np.abs(scores).max() / spread) + 3, 4, 8)) if spread else 4


def _label(axis: Axis, name: str, labels: list[str]) -> None:
    every = -(-len(labels) // _MOST_LABELS)
    axis.set_ticks(range(0, len(labels), every), [literal(label) for label in labels[::every]])
    axis.set_label_text(literal(name))
