"""Many small linear programs at once, by the dual simplex method. Their answers are hints, and need not be exact."""

from typing import NamedTuple

import numpy as np

_MET, _LEAST_PIVOT = 1e-9, 1e-10


class Vertices(NamedTuple):
    """For each program: its unknowns (u, s), the rows that hold with equality, and the inverse of their matrix."""

    unknowns: np.ndarray
    active: np.ndarray
    inverse: np.ndarray

    def multipliers(self, rows: int) -> np.ndarray:
        """Of the first `rows` rows; the others are the bounds on u."""
        weights = np.zeros((len(self.active), rows + 1))
        np.put_along_axis(weights, np.minimum(self.active, rows), -self.inverse[:, -1], axis=1)
        return np.fmax(weights[:, :rows], 0)

    def point(self, raised: np.ndarray) -> np.ndarray:
        """The u at which the same rows meet, once their levels are raised by so much."""
        raised = np.pad(raised, ((0, 0), (0, 1)))
        shifts = np.take_along_axis(raised, np.minimum(self.active, raised.shape[1] - 1), axis=1)
        return (self.unknowns - np.einsum("bij,bj->bi", self.inverse, shifts))[:, :-1]


def minimise(levels: np.ndarray, slopes: np.ndarray, shares: np.ndarray, first: np.ndarray) -> Vertices:
    """The least s with `levels + slopes @ u <= shares * s` for some u in [-1, 1]^n. Programs are along the first axis.

    Each starts at the corner where its row `first`, whose share must be 1, is least.
    """
    count, rows, n = slopes.shape
    each, sides = np.arange(count), np.arange(n)
    normals = np.zeros((count, rows + 2 * n, n + 1))
    normals[:, :rows, :n], normals[:, :rows, n] = slopes, -shares
    normals[:, rows + sides, sides], normals[:, rows + n + sides, sides] = 1, -1
    levels = np.concatenate([levels, np.full((count, 2 * n), -1.0)], axis=1)

    slope = slopes[each, first]
    corner = np.where(slope > 0, -1.0, 1.0)
    inverse = np.zeros((count, n + 1, n + 1))
    inverse[:, sides, sides], inverse[:, n, :n], inverse[:, n, n] = corner, slope * corner, -1
    unknowns = np.column_stack([corner, levels[each, first] + np.sum(slope * corner, axis=1)])
    answer = Vertices(unknowns, np.column_stack([rows + sides + n * (slope > 0), first]), inverse)

    now, places = answer, each
    for _ in range(3 * n + 8):
        excess = levels + np.einsum("brj,bj->br", normals, now.unknowns)
        entering = excess.argmax(axis=1)
        excess = excess[each, entering]
        if 4 * np.count_nonzero(unmet := excess > _MET) <= 3 * len(unmet):
            _store(answer, places, now)
            places, levels, normals, entering, excess = (a[unmet] for a in (places, levels, normals, entering, excess))
            now, each, unmet = Vertices(*(a[unmet] for a in now)), each[: len(places)], unmet[unmet]
            if not len(places):
                break
        pivots = np.einsum("bi,bij->bj", normals[each, entering], now.inverse)
        leaving = np.where(pivots > _LEAST_PIVOT, -now.inverse[:, -1] / pivots, np.inf).argmin(axis=1)
        pivot = pivots[each, leaving]
        unmet &= pivot > _LEAST_PIVOT
        column = now.inverse[each, :, leaving] * np.where(unmet, 1 / pivot, 0)[:, None]
        pivots[each, leaving] -= 1
        now.unknowns[:] -= excess[:, None] * column
        now.inverse[:] -= column[:, :, None] * pivots[:, None, :]
        now.active[each[unmet], leaving[unmet]] = entering[unmet]
    _store(answer, places, now)
    return answer


def _store(answer: Vertices, places: np.ndarray, part: Vertices) -> None:
    for whole, rows in zip(answer, part, strict=True):
        whole[places] = rows
