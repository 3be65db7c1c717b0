"""What interval arithmetic proves about a batch of boxes: how low each can be, and which part of it matters.

Inside this module, arrays are by row, variable and box, in that order.
"""

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from jtabu.formulation.box import Box
from jtabu.intervals.derivatives import jacobian
from jtabu.intervals.graph import TooLargeError
from jtabu.intervals.interval import HUGE, TINY, Interval, down, up
from jtabu.intervals.tape import Tape
from jtabu.solvers.covering.relaxation import Planes
from jtabu.solvers.covering.rows import Rows
from jtabu.solvers.covering.threads import in_pieces

_CONTRACTIONS = 2
_MOST_DERIVATIVES = 100_000
_MOST_VARIABLES = 200  # for derivatives: a linear program's cost grows with their cube
_NARROWEST = 2.0**-120  # of a side, as a share of the region's or of 1
# In choosing a side: what counts of a row's slope, of the rows without weight, and of a row that is not curved.
_SLOPE_SHARE, _IDLE_SHARE, _LEAST_VOTE = 0.1, 0.5, 0.02


class Pruned(NamedTuple):
    """For each box, what is left of it. No global minimum below the cut is lost, unless an equal one is kept."""

    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray  # inf if nothing is left
    point: np.ndarray  # worth evaluating
    side: np.ndarray  # to halve next, or -1 if that would gain nothing


class Pruner:
    def __init__(self, rows: Rows) -> None:
        graph, self.region, self.whole = rows.graph, Box(*(side[:, None] for side in rows.region)), rows.whole[:, None]
        outputs = [*rows.terms, *rows.le, *rows.eq, *map(graph.neg, rows.eq)]
        self.terms, self.values, self.enters = len(rows.terms), Tape(graph, outputs), graph.variables_in(outputs)
        kind = np.repeat([0, 1, 2], [len(rows.terms), len(rows.le), 2 * len(rows.eq)])[:, None]
        self.is_term, self.limits = kind == 0, np.where(kind == 0, 0, rows.tolerance)
        self.most_inside = np.choose(kind, [0, np.inf, rows.tolerance])  # how far a point may aim within a limit
        self.gradients, self.size = None, self.values.size
        if graph.n <= _MOST_VARIABLES and len(outputs) * graph.n <= _MOST_DERIVATIVES:
            with contextlib.suppress(TooLargeError):
                self.gradients = Tape(graph, [*outputs, *np.ravel(jacobian(graph, outputs)).tolist()])
                self.size = self.gradients.size + (len(outputs) > 1) * (len(outputs) + 3 * graph.n) * graph.n

    @functools.cached_property
    def spread(self) -> float:
        """At least the objective's highest value less its lowest."""
        ranges = self.values.enclose(*self.region).at(slice(self.terms))
        return float(ranges.high.max()) - float(ranges.low.max())

    def prune(self, low: np.ndarray, high: np.ndarray, cut: float) -> Pruned:
        """The boxes are rows here. Points with a value above `cut` may be dropped."""
        pruned = in_pieces(lambda low, high: self._prune(Box(low, high), cut), self.size, low.T, high.T)
        return Pruned(*(part.T for part in pruned))

    def bounds(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """At most the objective at every feasible point of each box, whether or not a minimum can lie there."""
        return in_pieces(lambda *ends: self._prune(Box(*ends), np.inf, False), self.size, low.T, high.T)[2]

    def _prune(self, boxes: Box, cut: float, drops_slopes: bool = True) -> Pruned:
        count = boxes.low.shape[1]
        answer = Pruned(
            boxes.low.copy(), boxes.high.copy(), np.full(count, np.inf), self._centre(boxes), np.full(count, -1)
        )
        places, bound = np.arange(count), np.full(count, -np.inf)
        limits = np.where(self.is_term, cut, self.limits)
        allowed = Interval.around(np.full_like(limits, -np.inf), limits)
        for _ in range(_CONTRACTIONS):
            ranges, smaller, left = self.values.contract(*boxes, allowed)
            bound = np.maximum(bound, ranges.low[: self.terms].max(axis=0))
            left &= bound < HUGE
            places, bound, boxes = places[left], bound[left], Box(smaller.low[:, left], smaller.high[:, left])
        if self.gradients is None:
            found = Pruned(*boxes, bound, self._centre(boxes), self._side(boxes, self._widths(boxes)))
        else:
            found = self._with_gradients(boxes, bound, cut, drops_slopes)
        # A box that cannot be halved is closed with the bound that it has now, so that must be of what is left of it.
        if (last := (found.side < 0) & (found.bound < np.inf)).any():
            ranges, _, left = self.values.contract(found.low[:, last], found.high[:, last], allowed)
            own = np.where(left, ranges.low[: self.terms].max(axis=0), np.inf)
            found.bound[last] = np.maximum(found.bound[last], own)
        for whole, part in zip(answer, found, strict=True):
            whole[..., places] = part
        return answer

    def _with_gradients(self, boxes: Box, bound: np.ndarray, cut: float, drops_slopes: bool) -> Pruned:
        assert self.gradients is not None
        (rows, n), count = self.enters.shape, len(bound)
        # A little wider, so that what holds on it holds on a neighbourhood of the box.
        low = np.where(self.whole, boxes.low, np.maximum(down(boxes.low - TINY), self.region.low))
        high = np.where(self.whole, boxes.high, np.minimum(up(boxes.high + TINY), self.region.high))
        table = self.gradients.enclose(low, high)
        ranges, gradients = table.at(slice(rows)), Interval(*(end[rows:].reshape(rows, n, count) for end in table[:2]))
        is_idle = np.where(self.is_term, ranges.high < ranges.low[: self.terms].max(axis=0), ranges.high <= self.limits)
        matters = ~is_idle | ranges.maybe_nan
        boxes, is_beaten = self._downhill(boxes, gradients, matters, ranges.is_regular)

        centre = self._centre(boxes)
        values = self.values.enclose(centre, centre)
        planes = Planes.below(boxes, centre, ranges, values, gradients, self.limits, self.terms)
        weights, point = planes.best_weights(planes.errors + np.minimum(planes.errors, self.most_inside))
        for each in [weights] if self.is_term.all() else [weights, weights * ~self.is_term]:
            own, smaller = planes.prove(each, cut)
            bound = np.fmax(bound, own)
            boxes = Box(np.maximum(boxes.low, smaller.low), np.minimum(boxes.high, smaller.high))
        boxes = Box(
            np.where(self.whole, np.ceil(boxes.low), boxes.low), np.where(self.whole, np.floor(boxes.high), boxes.high)
        )
        is_empty = (is_beaten & drops_slopes) | (boxes.low > boxes.high).any(axis=0)
        boxes = Box(*(np.where(is_empty, centre, side) for side in boxes))

        side = self._side(boxes, self._gains(boxes, gradients, weights, matters, planes.errors < np.inf))
        # Halving cannot raise a bound that is within rounding of a feasible point's value.
        lowest, highest = (end[: self.terms].max(axis=0) for end in values[:2])
        is_settled = (bound >= lowest - 2 * (highest - lowest)) & (ranges.is_regular | ~matters).all(axis=0)
        is_settled &= ~matters[self.terms :].any(axis=0)
        point = np.clip(np.where(self.whole, np.rint(point), point), *boxes)
        return Pruned(*boxes, np.where(is_empty, np.inf, bound), point, np.where(is_settled, -1, side))

    def _downhill(
        self, boxes: Box, gradients: Interval, matters: np.ndarray, is_regular: np.ndarray
    ) -> tuple[Box, np.ndarray]:
        """The monotonicity test. Where no row that matters rises along a side, the box shrinks to its face there.

        Also returns the boxes that hold no minimum at all, since the objective goes on falling beyond such a face.
        """
        is_idle, is_regular = ~matters[:, None], is_regular[:, None]
        faces, is_beaten = [], np.zeros(matters.shape[1], bool)
        for slopes, has_room in (
            (gradients.low, boxes.low > self.region.low),
            (-gradients.high, boxes.high < self.region.high),
        ):
            faces.append(np.all(is_idle | (is_regular & (slopes >= 0)), axis=0))
            falls = np.all((is_idle | (slopes > 0))[: self.terms], axis=0)
            is_beaten |= np.any(faces[-1] & falls & has_room & ~self.whole, axis=0)
        high = np.where(faces[0], boxes.low, boxes.high)
        return Box(np.where(faces[1], high, boxes.low), high), is_beaten

    def _gains(
        self, boxes: Box, gradients: Interval, weights: np.ndarray, matters: np.ndarray, is_sloped: np.ndarray
    ) -> np.ndarray:
        """How much each side is to blame for loose bounds.

        Each row shares out a vote among the sides. It counts for more if the row has weight, and if it is curved.
        """
        curves, slopes = (
            np.where(boxes.free, each * boxes.width, 0)
            for each in (gradients.high - gradients.low, gradients.magnitude)
        )
        blame = np.where(
            is_sloped[:, None], curves + _SLOPE_SHARE * slopes, self.enters[..., None] * self._widths(boxes)
        )
        totals = np.sum(blame, axis=1)
        curvedness = np.where(is_sloped, np.sum(curves, axis=1) / totals + _LEAST_VOTE, 1)
        votes = (_shares(weights * totals * is_sloped) + _IDLE_SHARE * _shares(matters)) * curvedness
        return np.sum(np.nan_to_num(votes / totals, posinf=0)[:, None] * blame, axis=0)

    def _widths(self, boxes: Box) -> np.ndarray:
        return np.divide(boxes.width, np.where(self.region.free, self.region.width, 1))

    def _side(self, boxes: Box, gains: np.ndarray) -> np.ndarray:
        middle = boxes.centre
        is_wide = (boxes.low < middle) & (middle < boxes.high)
        is_wide &= boxes.width > _NARROWEST * np.minimum(self.region.width, 1)
        gains = np.where(is_wide & np.reshape(self.enters.any(axis=0), (-1, 1)), np.nan_to_num(gains), -1)
        return np.where(gains.max(axis=0) >= 0, gains.argmax(axis=0), -1)

    def _centre(self, boxes: Box) -> np.ndarray:
        return np.clip(np.where(self.whole, np.floor(boxes.centre), boxes.centre), *boxes)


def _shares(amounts: np.ndarray) -> np.ndarray:
    return np.nan_to_num(amounts / np.sum(amounts, axis=0))
