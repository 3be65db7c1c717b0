"""When each aircraft reaches its stops, given the lengths between them. It runs on NumPy arrays and in JAX.

The times are worked out and not searched for, so a route meets its windows whenever its lengths allow that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtabu.base.aliases import AnyArray, ArrayLike
from jtabu.problems.aircraft.planning.fleet import Aircraft

_NEVER = 1e18  # stands for no limit, as an infinity would spoil gradients

Span = tuple[AnyArray, AnyArray]


class Schedule(NamedTuple):
    """A column for each aircraft, and a row for each stop or stage. One with fewer stages begins with empty ones."""

    opens: AnyArray
    closes: AnyArray
    slowest: AnyArray
    fastest: AnyArray
    meets: AnyArray

    @staticmethod
    def of(fleet: Sequence[Aircraft]) -> "Schedule":
        stops = max(len(each.stops) for each in fleet)
        windows = [np.pad(each.windows, ((stops - len(each.stops), 0), (0, 0)), "edge") for each in fleet]
        opens, closes = np.clip(windows, -_NEVER, _NEVER).T
        slowest, fastest = np.array([each.speed or (1.0, 1.0) for each in fleet]).T
        return Schedule(opens, closes, slowest, fastest, np.array([each.meets for each in fleet]))

    def reach(self, stages: AnyArray, error: ArrayLike = 0.0) -> tuple[list[Span], list[AnyArray]]:
        """The first and last time for each stop, as near its window as may be; and how late or early that is.

        With an `error`, it allows for lengths that are wrong by that part.
        """
        xp = stages.__array_namespace__()
        spans: list[Span] = [(self.opens[0], self.closes[0])]
        misses: list[AnyArray] = []
        for length, opens, closes in zip(stages, self.opens[1:], self.closes[1:], strict=True):
            first = spans[-1][0] + length * (1 + error) / self.fastest
            last = spans[-1][1] + length * (1 - error) / self.slowest
            misses += [xp.where(length > 0, miss, -_NEVER) for miss in (first - closes, opens - last)]
            spans.append((xp.maximum(first, xp.minimum(opens, last)), xp.minimum(last, xp.maximum(closes, first))))
        return spans, misses

    def times(self, stages: AnyArray, paces: AnyArray) -> AnyArray:
        """At each stop. A stage's pace runs from 0, to end it as early as the windows allow, to 1 for as late.

        Those that meet aim at one instant, and come as near it as they can.
        """
        xp, spans = stages.__array_namespace__(), self.reach(stages)[0]
        first, last = spans[-1]
        all_there, none_gone = xp.where(self.meets, first, 0).max(), xp.where(self.meets, last, last.max()).min()
        pace = xp.where(self.meets, paces[-1], 0).sum() / xp.maximum(self.meets.sum(), 1)
        instant = xp.minimum(xp.maximum(_between(all_there, none_gone, pace), first), last)
        times = [xp.where(self.meets, instant, _between(first, last, paces[-1]))]
        for stop in range(len(stages) - 1, 0, -1):
            first = xp.maximum(times[-1] - stages[stop] / self.slowest, spans[stop][0])
            last = xp.minimum(times[-1] - stages[stop] / self.fastest, spans[stop][1])
            times.append(_between(first, last, paces[stop - 1]))
        return xp.stack([self.opens[0], *reversed(times)])


def _between(first: AnyArray, last: AnyArray, share: AnyArray) -> AnyArray:
    return first + share * (last - first)
