"""One decision's part of the tree's polyhedron, and its pivots.

Each error e has a row e - slack = 1 + sign * score. With the r weights basic, a vertex is r rows where error and
slack are both 0: r points on the decision's margins. So a pivot needs an r by r inverse, not a tableau with a row
for every error, and the polyhedron is the product of its decisions' parts.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

_SMALLEST_PIVOT = 1e-7
_FLAT = 1e-11  # a slope this small, beside the sum of the costs, is rounding
_PERTURBATION = 1e-6  # of the margins, so that repeated or aligned points make no vertex degenerate


class Edges(NamedTuple):
    """Edge j < r lets the slack of tight row j enter, and edge r + j its error. Row i's variables are 2i, 2i + 1."""

    entering: np.ndarray
    leaving: np.ndarray
    finite: np.ndarray
    weights: np.ndarray  # at each edge's far end


class Decision:
    """A decision at a vertex. `points` has full column rank."""

    def __init__(self, points: np.ndarray, signs: np.ndarray, random: np.random.RandomState) -> None:
        self.rows = (signs[..., None] * points).reshape(-1, points.shape[1])
        self.margins = 1 + _PERTURBATION * random.uniform(size=len(self.rows))
        self.place(scipy.linalg.qr(self.rows.T, mode="r", pivoting=True)[1][: points.shape[1]])

    def place(self, tight: np.ndarray) -> None:
        """Go to the vertex of these rows, worked out afresh, so that nothing drifts."""
        self.tight = tight
        self.directions = -np.linalg.inv(self.rows[tight])
        self.weights = self.directions @ self.margins[tight]
        self.excess = self.margins + self.rows @ self.weights  # the error if positive, else minus the slack
        self.excess[tight] = 0

    def pivot(self, edge: int, row: int) -> None:
        tight = self.tight.copy()
        tight[edge % len(tight)] = row
        self.place(tight)

    @property
    def is_basic(self) -> np.ndarray:
        return np.column_stack([self.excess < 0, self.excess > 0]).ravel()

    def edges(self, stride: int) -> Edges:
        """Each edge's line followed through `stride` vertices, or to its last."""
        nearness = self._nearness(self.directions.T @ self.rows.T)
        nearness = np.vstack([nearness, -nearness])
        count = np.count_nonzero(nearness > 0, axis=1)
        if stride == 1:
            rows = np.argmax(nearness, axis=1)
        else:
            rows = np.argsort(-nearness, axis=1)[np.arange(len(count)), np.clip(count, 1, stride) - 1]
        lengths = 1 / np.where(count > 0, nearness[np.arange(len(count)), rows], np.inf)
        weights = self.weights + lengths[:, None] * np.vstack([self.directions.T, -self.directions.T])
        entering = np.concatenate([2 * self.tight, 2 * self.tight + 1])
        return Edges(entering, 2 * rows + (self.excess[rows] > 0), count > 0, weights)

    def minimise(self, costs: np.ndarray) -> None:
        """The linear program of the errors' costs, by pivots that pass every vertex while the cost still falls."""
        costs = costs.ravel()
        for _ in range(100 * len(self.tight)):
            pull = (costs * (self.excess > 0)) @ self.rows @ self.directions
            slopes = np.concatenate([pull, costs[self.tight] - pull])
            slopes_per_length = slopes / np.tile(np.linalg.norm(self.directions, axis=0), 2)
            edge = int(np.argmin(slopes_per_length))
            if slopes_per_length[edge] >= -_FLAT * costs.sum():
                return
            backwards, column = divmod(edge, len(self.tight))
            rates = self.rows @ self.directions[:, column] * (1 - 2 * backwards)
            nearness = self._nearness(rates)
            ahead = np.flatnonzero((nearness > 0) & (costs > 0))
            if not ahead.size:
                return
            ahead = ahead[np.argsort(-nearness[ahead])]
            passed = np.searchsorted(np.cumsum(costs[ahead] * np.abs(rates[ahead])), -slopes[edge] * (1 - 1e-9))
            self.pivot(edge, ahead[min(passed, ahead.size - 1)])

    def _nearness(self, rates: np.ndarray) -> np.ndarray:
        """The ratio test: 1 over the step at which each row becomes tight; negative if that lies behind."""
        blocks = (np.abs(rates) > _SMALLEST_PIVOT) & (self.excess != 0)
        return np.where(blocks, rates / np.where(self.excess != 0, -self.excess, 1), 0)
