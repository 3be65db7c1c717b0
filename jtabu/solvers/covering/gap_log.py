"""The course of a proof in time. Results do not hold it, since they are the same on every run."""

import time

import numpy as np

from jtabu.base.errors import InputError
from jtabu.results.result import Results


class GapLog:
    """A `callback` for a covering, which notes both bounds a few times a second, for `jtabu.plots.gap`.

    Attributes:
        seconds: When each note was made, counted from the first, so without the compilation.
        lower_bound: The highest that any run had proved.
        fun: The lowest value of a feasible point; inf while there was none.

    Examples:
        >>> log = jtabu.GapLog()
        >>> best = jtabu.solve(jtabu.problems.polyphase(2), jtabu.Covering(search=False), callback=log).best
        >>> log.lower_bound[-1] == best.lower_bound
        True
    """

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self.lower_bound: list[float] = []
        self.fun: list[float] = []
        self._began = 0.0

    def __call__(self, results: Results) -> None:
        if not hasattr(results, "lower_bound"):
            raise InputError("a GapLog needs a lower bound; pass it to solve with the solver 'covering'")
        self._began = self._began if self.seconds else time.monotonic()
        self.seconds.append(time.monotonic() - self._began)
        self.lower_bound.append(proved_bound(results))
        self.fun.append(float(np.min(results.fun, where=results.feasible, initial=np.inf)))


def proved_bound(results: Results) -> float:
    """The highest lower bound that any run proved; -inf if none did, or if one found the problem's bounds wrong."""
    if "lower_bound" not in results.best.extra or results.refuted.any():
        return -np.inf
    return float(results.lower_bound.max())
