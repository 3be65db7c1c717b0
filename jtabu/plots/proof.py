"""Plots of a covering's proof."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.formulation.problem import Problem
from jtabu.plots.canvas import axes, literal
from jtabu.plots.curves import drawable
from jtabu.results.result import Result
from jtabu.solvers.covering.gap_log import GapLog
from jtabu.solvers.covering.tiling import tiling


def gap(log: GapLog, ax: Axes | None = None) -> Figure:
    """The best value and the lower bound against time, and on a second axis the gap between them.

    Examples:
        >>> log = jtabu.GapLog()
        >>> _ = jtabu.solve(jtabu.problems.polyphase(2), jtabu.Covering(search=False), callback=log)
        >>> jtabu.plots.gap(log).axes[0].get_xlabel()
        'seconds'
    """
    if not (isinstance(log, GapLog) and log.seconds):
        raise InputError("gap draws a jtabu.GapLog, once it has been passed to solve as its callback")
    figure, ax = axes(ax)
    upper, lower = drawable(np.array([log.fun, log.lower_bound]))
    ax.fill_between(log.seconds, lower, upper, step="post", color="C0", alpha=0.12, lw=0)
    ax.step(log.seconds, upper, where="post", color="C1", marker=".", label="best value")
    ax.step(log.seconds, lower, where="post", color="C0", marker=".", label="lower bound")
    ax.set(xlabel="seconds", ylabel="objective")
    ax.grid(alpha=0.3)
    lines = ax.get_lines()[-2:]
    if np.any(upper > lower):
        right = ax.twinx()
        lines += right.plot(log.seconds, np.where(upper > lower, upper - lower, np.nan), ":", color="0.3", label="gap")
        right.set(yscale="log", ylabel="gap")
    ax.legend(handles=lines, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def boxes(problem: Problem, result: Result, ax: Axes | None = None) -> Figure:
    """In two variables: boxes that show how near `result` is to the minimum, coloured by their lower bounds.

    They are worked out afresh from the result's value, so it may come from any solver.

    Examples:
        >>> problem = jtabu.problems.branin()
        >>> result = jtabu.solve(problem, "monte-carlo", runs=4, max_evals=1000).best
        >>> jtabu.plots.boxes(problem, result).axes[0].get_xlabel()
        'x1'
    """
    best = result.fun if result.feasible else np.inf
    tiles = tiling(problem, best)
    figure, ax = axes(ax, (6.4, 5.6))
    corners = np.stack([tiles.low, tiles.high], axis=1)[:, [[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
    is_closed = ~tiles.is_open & np.isfinite(tiles.bound)
    style: dict[str, Json] = {"edgecolors": "0.35", "linewidths": 0.3}
    if is_closed.any():
        closed = PolyCollection(list(corners[is_closed]), array=tiles.bound[is_closed], cmap="Blues_r", **style)
        closed.set_clim(*np.quantile(tiles.bound[is_closed], [0, 0.95]))
        figure.colorbar(ax.add_collection(closed), ax=ax, label="lower bound of a closed box", extend="max")
    for chosen, colour, label in ((~tiles.is_open & ~is_closed, "0.8", "infeasible"), (tiles.is_open, "C1", "open")):
        if chosen.any():
            ax.add_collection(PolyCollection(list(corners[chosen]), facecolors=colour, label=label, **style))
    ax.plot(*result.x, "*", color="C3", markersize=12, markeredgecolor="white", label="best point", clip_on=False)
    ax.autoscale(tight=True)
    scales = np.where(problem.space.log & (problem.box.low > 0), "log", "linear")
    names = list(map(literal, problem.space.names))
    ax.set(xlabel=names[0], ylabel=names[1], xscale=scales[0], yscale=scales[1], title=literal(problem.name))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    return figure
