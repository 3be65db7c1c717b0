"""A polyphase code's sidelobes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jtabu.formulation.problem import MinimaxProblem
from jtabu.plots.canvas import axes, literal


def sidelobes(problem: MinimaxProblem, x: ArrayLike, ax: Axes | None = None) -> Figure:
    """Each term of a minimax problem at `x`, with the largest marked: for a polyphase code, its sidelobes.

    Example:
        >>> figure = jtabu.plots.sidelobes(jtabu.problems.polyphase(5), np.ones(5))
        >>> len(figure.axes[0].patches)  # a bar for each term
        9
    """
    figure, ax = axes(ax)
    fun, terms, *_ = problem.measure(x)
    ax.bar(np.arange(1, terms.size + 1), terms, color="C0")
    ax.axhline(0, color="black", lw=0.8)
    for sign in (1, -1) if problem.absolute else (1,):
        ax.axhline(sign * float(fun), color="C3", ls="--", lw=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="term", ylabel="value", title=literal(f"{problem.name}: largest term {fun:.6g} (dashed)"))
    return figure
