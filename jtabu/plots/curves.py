"""Convergence curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtabu.plots.canvas import axes, literal
from jtabu.results.result import Results, curves_of, title_of
from jtabu.results.statistics import five_numbers


def convergence(results: Results, ax: Axes | None = None) -> Figure:
    """The best feasible value against evaluations: the median over runs, its quartiles and its range.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000)
        >>> jtabu.plots.convergence(results).axes[0].get_ylabel()
        'best value'
    """
    figure, ax = axes(ax)
    budgets = budgets_for([results])
    curves = curves_of(results, budgets)
    best, lower, median, upper, worst = drawable(five_numbers(curves))
    if len(results) > 1:
        ax.fill_between(budgets, best, worst, step="post", color="C0", alpha=0.12, lw=0, label="all runs")
        ax.fill_between(budgets, lower, upper, step="post", color="C0", alpha=0.3, lw=0, label="middle half")
        ax.step(budgets, best, where="post", color="C1", lw=1, label="best")
    ax.step(budgets, median, where="post", color="C0", label="median")
    if len(results) > 1:
        ax.legend(loc="upper right")
    scale_values(ax, curves)
    title = f"{title_of(results)}, {len(results)} run{'s' * (len(results) > 1)}"
    ax.set(xscale="log", xlim=budgets[[0, -1]], xlabel="evaluations", ylabel="best value", title=literal(title))
    ax.grid(alpha=0.3)
    return figure


def budgets_for(batches: Sequence[Results]) -> np.ndarray:
    """From the opening evaluations, of which a history keeps only the best, to just past the last, so that it shows."""
    histories = (history for results in batches for history in results.history if len(history.nit))
    opening = max((history.nfev[0] for history in histories if history.nit[0] == 0), default=1)
    last = max((results.nfev.max() for results in batches), default=1)
    first = opening if 10 * opening <= last else 1
    return np.append(np.unique(np.geomspace(first, max(2, last), 400).round()), 1.1 * max(2, last))


def drawable(values: np.ndarray) -> np.ndarray:
    """With gaps where runs have no feasible value yet."""
    return np.where(np.isfinite(values), values, np.nan)


def scale_values(ax: Axes, values: np.ndarray) -> None:
    """A logarithmic axis for values that span decades; and a remark if there is nothing to draw."""
    shown = values[np.isfinite(values)]
    if not shown.size:
        ax.text(0.5, 0.5, "no feasible finite value", ha="center", transform=ax.transAxes)
    elif shown.min() > 0 and shown.max() > 100 * shown.min():
        ax.set_yscale("log")
    elif shown.min() == 0 < shown.max() and shown.max() > 100 * (least := shown[shown > 0].min()):
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, 1e-20 * shown.max()))))
        ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
        ax.set_ylim(bottom=0)
