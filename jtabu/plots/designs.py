"""One design of a catalogue problem: an antenna array's pattern, or a polyphase code's sidelobes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jtabu.base.errors import InputTypeError
from jtabu.formulation.problem import MinimaxProblem
from jtabu.plots.canvas import axes, literal
from jtabu.problems.antenna_array import Antenna


def pattern(problem: Antenna, x: ArrayLike, ax: Axes | None = None) -> Figure:
    """The pattern of one design, such as a row of a front's `x`, against the desired one, in dB.

    Examples:
        >>> problem = jtabu.problems.antenna()
        >>> jtabu.plots.pattern(problem, np.full(problem.n, 0.5)).axes[0].get_ylabel()
        'dB below the peak'
    """
    if not isinstance(problem, Antenna):
        raise InputTypeError(f"pattern needs a problem from jtabu.problems.antenna; got {problem!r:.80}")
    (error, sidelobe), u, desired = problem.evaluate(x), problem.directions, problem.desired
    figure, ax = axes(ax)
    floor = min(-40, sidelobe - 20)
    ax.fill_between(u, floor, 0, where=desired == 0, color="0.92", label="sidelobe region")
    ax.plot(u, 20 * np.log10(problem.pattern(x)), color="C0", label="array")
    ax.plot(u, 20 * np.log10(np.where(desired > 0, desired, np.nan)), color="C1", ls="--", label="desired")
    ax.plot(u, np.where(desired == 0, sidelobe, np.nan), color="C3", ls=":", label="highest sidelobe")
    title = f"{problem.name}: pattern error {error:.3g}, highest sidelobe {sidelobe:.1f} dB"
    ax.set(xlim=(-1, 1), ylim=(floor, 2), xlabel=r"$\cos\theta$", ylabel="dB below the peak", title=literal(title))
    ax.legend(loc="upper left")
    return figure


def sidelobes(problem: MinimaxProblem, x: ArrayLike, ax: Axes | None = None) -> Figure:
    """Each term of a minimax problem at `x`, with the largest marked: for a polyphase code, its sidelobes.

    Examples:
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
