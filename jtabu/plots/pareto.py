"""Fronts in the space of the objectives."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtabu.base.errors import InputError, InputTypeError
from jtabu.plots.canvas import axes, literal
from jtabu.results.front_result import Front, Fronts
from jtabu.results.result import title_of

_MOST_LINES = 1000  # more take long to draw, and show nothing more


def front(results: Fronts | Front, ax: Axes | None = None, labels: Sequence[str] | None = None) -> Figure:
    """One run's front; or the merged front of many, over each run's own.

    Two objectives give a scatter plot, and three a scatter plot coloured by the third. With more, each point
    is a line across the objectives, scaled to their ranges.

    Args:
        results: What `solve` returned for a `ParetoProblem`, or one run of it.
        ax: Where to draw; by default, a new figure.
        labels: A name for each objective.

    Examples:
        >>> fronts = jtabu.solve(jtabu.problems.zdt(1, n=2), max_evals=200)
        >>> jtabu.plots.front(fronts, labels=["cost", "risk"]).axes[0].get_xlabel()
        'cost'
    """
    if not isinstance(results, Fronts | Front):
        raise InputTypeError(f"front plots the results of solving a ParetoProblem; got {type(results).__name__}")
    shown = results.best if isinstance(results, Fronts) else results
    fun, k = shown.fun, shown.fun.shape[1]
    names = [f"$f_{{{i + 1}}}$" for i in range(k)] if labels is None else [literal(label) for label in labels]
    if len(names) != k:
        raise InputError(f"labels needs one name for each of the {k} objectives; got {len(names)}")
    figure, ax = axes(ax)
    if not len(fun):
        ax.text(0.5, 0.5, "no finite value", ha="center", transform=ax.transAxes)
    elif k > 3:
        _lines(ax, fun, names)
    elif k == 3:
        figure.colorbar(ax.scatter(fun[:, 0], fun[:, 1], c=fun[:, 2], s=12), ax=ax, label=names[2])
    else:
        ax.scatter(fun[:, 0], fun[:, 1], s=12, color="C0", zorder=2, label="merged front")
        if isinstance(results, Fronts) and len(results) > 1 and shown.feasible:
            each = np.concatenate(list(itertools.compress(results.fun, results.feasible)))
            ax.scatter(each[:, 0], each[:, 1], s=5, color="0.7", zorder=1, label="each run")
            ax.legend(loc="upper right")
    if k <= 3:
        ax.set(xlabel=names[0], ylabel=names[1])
    ax.grid(alpha=0.3)
    ax.set_title(literal(_title(results, shown)))
    return figure


def _lines(ax: Axes, fun: np.ndarray, names: list[str]) -> None:
    low, high = fun.min(axis=0), fun.max(axis=0)
    drawn = fun[:: -(-len(fun) // _MOST_LINES)]
    if len(drawn) < len(fun):
        ax.set_xlabel(f"{len(drawn):,} of the points are drawn")
    ax.plot(((drawn - low) / np.where(high > low, high - low, 1)).T, color="C0", lw=0.6, alpha=0.4)
    ticks = [f"{name}\n{least:.3g} to {most:.3g}" for name, least, most in zip(names, low, high, strict=True)]
    ax.set_xticks(range(len(names)), ticks)
    ax.set_ylabel("share of the objective's range")


def _title(results: Fronts | Front, shown: Front) -> str:
    points = f"{len(shown.fun)} {'' if shown.feasible else 'infeasible '}point{'s' * (len(shown.fun) != 1)}"
    if isinstance(results, Front):
        return points
    runs = f"{len(results)} run{'s' * (len(results) > 1)}"
    return f"{title_of(results)}, {runs}: {points}"
