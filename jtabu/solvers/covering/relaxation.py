"""Planes that lie below a problem's rows on each box, and what their weighted sums prove.

Arrays are by row, variable and box, in that order. Any weights give a valid proof; a linear program finds good ones.
"""

from typing import NamedTuple

import numpy as np

from jtabu.formulation.box import Box
from jtabu.intervals.interval import EPS, TINY, Interval, down, up
from jtabu.solvers.covering import simplex

_LARGEST = 1e150  # of a row's size, so that nothing overflows
_LEAST_WEIGHT = 1e-100  # so that nothing underflows
_GIVE = 1e-7  # how much a constraint yields in the linear program, which is then never infeasible


class Planes(NamedTuple):
    """On its box, row r is at least `levels[r] + slopes[r] @ (x - centre)`, with room for the rounding of sums.

    The first `terms` rows are the objective's, and the rest must be at most 0. A row with no plane has a level of -inf.
    """

    boxes: Box
    centre: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray  # how far a level is below the row's value at the centre
    terms: int

    @staticmethod
    def below(
        boxes: Box,
        centre: np.ndarray,
        ranges: Interval,
        values: Interval,
        gradients: Interval,
        limits: np.ndarray,
        terms: int,
    ) -> "Planes":
        """The mean-value form of each regular row less its limit, and else the low end of its range."""
        reach = up(np.maximum(centre - boxes.low, boxes.high - centre))
        slopes, spread = (np.where(reach > 0, part, 0) for part in gradients.centre_and_radius())
        errors = np.sum(spread * reach, axis=1)
        sizes = np.abs(values.low) + errors + np.sum(np.abs(slopes) * reach, axis=1)
        is_sloped = ranges.is_regular & (sizes < _LARGEST)
        sizes = np.where(is_sloped, sizes, np.abs(ranges.low)) + limits
        rounding = 2 * (len(slopes) + len(centre) + 8) * EPS * sizes + TINY
        levels = np.where(is_sloped, values.low - errors, ranges.low) - limits - rounding
        errors = np.where(is_sloped, errors + (values.high - values.low) + rounding, np.inf)
        return Planes(
            boxes, centre, np.where(sizes < 2 * _LARGEST, levels, -np.inf), slopes * is_sloped[:, None], errors, terms
        )

    def best_weights(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights for the rows, and a point that is likely to be low and to lie `margins` inside the planes."""
        terms, middle, half = self.terms, self.boxes.centre, self.boxes.width / 2
        has_plane = self.levels > -np.inf
        if len(self.levels) == 1:
            return has_plane.astype(float), self.centre
        levels = self.levels + np.sum(self.slopes * (middle - self.centre), axis=1)
        slopes = self.slopes * half
        scales = np.sum(np.abs(slopes), axis=1)
        least = (levels - scales)[:terms]
        levels[:terms] = np.where(has_plane[:terms].any(axis=0), levels[:terms] - least.max(axis=0), 0)
        scales[:terms] = scales[:terms].max(axis=0)
        scales[terms:] += 1e-6 * np.abs(np.where(has_plane, levels, 0)[terms:])
        scales = np.where(scales > 0, scales, 1)
        shares = np.where(np.arange(len(levels)) < terms, 1, _GIVE)
        vertices = simplex.minimise(
            np.fmax(levels / scales, -1e30).T,
            np.moveaxis(slopes / scales[:, None], -1, 0),
            shares,
            least.argmax(axis=0),
        )
        weights = np.where(has_plane, vertices.multipliers(len(levels)).T / scales, 0)
        weights /= weights.max(axis=0)
        point = middle + half * vertices.point(np.where(self.errors < np.inf, margins / scales, 0).T).T
        return np.where(weights > _LEAST_WEIGHT, weights, 0), np.where(np.isfinite(point), point, self.centre)

    def prove(self, weights: np.ndarray, cut: float) -> tuple[np.ndarray, Box]:
        """A lower bound on each box's feasible points, and the part of it where they can be as low as `cut`."""
        (low, high), rounding = self.boxes, (len(weights) + 4) * EPS
        slope, share = np.sum(weights[:, None] * self.slopes, axis=0), np.sum(weights[: self.terms], axis=0)
        least = np.sum(weights * np.where(weights > 0, self.levels, 0), axis=0)
        least += np.sum(slope * (np.where(slope > 0, low, high) - self.centre), axis=0)
        bound = np.where(share > 0, down(least / share - TINY, rounding), np.where(least > 0, np.inf, -np.inf))
        room = up(np.where(share > 0, up(share * cut + TINY, rounding), 0) - least)
        length = up(room / np.abs(slope) + TINY, 2 * EPS)
        low, high = np.where(slope < 0, down(high - length), low), np.where(slope > 0, up(low + length), high)
        return bound, Box(np.maximum(low, self.boxes.low), np.minimum(high, self.boxes.high))
