"""The sum of squares of a fit, and many descents on it at once, in NumPy."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jtabu.fitting.curves import Curves
from jtabu.fitting.data import Data
from jtabu.fitting.losses import Loss
from jtabu.fitting.parameters import Parameters
from jtabu.fitting.starts import Region
from jtabu.solvers.least_squares.descent import Descent, Room, advance, begin
from jtabu.solvers.least_squares.triangles import triangle


class Ends(NamedTuple):
    """Where some descents ended, one a row."""

    curve: np.ndarray
    p: np.ndarray
    cost: np.ndarray
    converged: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Ends":
        return Ends(*(column[rows] for column in self))

    def joined(self, *others: "Ends") -> "Ends":
        return Ends(*map(np.concatenate, zip(self, *others, strict=True)))

    def least(self, rank: np.ndarray) -> np.ndarray:
        """For each curve that is here, its row of least `rank`."""
        order = np.lexsort((rank, self.curve))
        return order[np.unique(self.curve[order], return_index=True)[1]]


class Manner(NamedTuple):
    """How a descent goes."""

    damping: float  # at first
    tolerance: float
    iterations: int  # at most, for each parameter and two more
    rough: bool  # whether rough slopes will do


EXPLORING = Manner(1.0, 1e-6, 10, True)
CAREFUL = Manner(1e-3, 1e-15, 300, False)
IN_BULK = Manner(1e-4, 1e-8, 50, True)  # which leaves each parameter well within a thousandth of its error
BRIEFLY_IN_BULK = IN_BULK._replace(iterations=4)


@dataclasses.dataclass(frozen=True, eq=False)
class Objective:
    curves: Curves
    data: Data  # that of `curves`, or one with other y
    loss: Loss

    @property
    def parameters(self) -> Parameters:
        return self.curves.parameters

    @functools.cached_property
    def region(self) -> Region:
        return Region(self.parameters, self.data)

    @functools.cached_property
    def dof(self) -> np.ndarray:
        return self.data.points - self.parameters.box.free.sum()

    def of_curve(self, index: int) -> "Objective":
        p0, data = self.parameters.p0, self.data.curve(index)
        parameters = dataclasses.replace(self.parameters, p0=p0[index % len(p0)][None])
        return Objective(self.curves.of_one(parameters, data), data, self.loss)

    def leeway(self, cost: np.ndarray, curves: np.ndarray, share: float) -> np.ndarray:
        """By how much a cost may differ from `cost` and still be the same."""
        cost, rounding = np.where(cost < np.inf, cost, 0), self.data.rounding[curves]
        return share * cost + 100 * rounding + 2 * np.sqrt(cost * rounding)

    def costs(self, p: np.ndarray, curves: np.ndarray) -> np.ndarray:
        costs = np.empty(len(p))
        for block in self.curves.blocks(len(p)):
            residuals = self.curves.values(p[block], curves[block]) - self.data.y[curves[block]]
            costs[block] = np.sum(self.loss.softened(self.data.whitened(residuals, curves[block])) ** 2, axis=1)
        return np.where(np.isnan(costs), np.inf, costs)

    def descend(
        self,
        starts: np.ndarray,
        curves: np.ndarray,
        manner: Manner,
        afford: Callable[[np.ndarray, int], np.ndarray] | None = None,
        max_iters: int | None = None,
    ) -> Ends:
        """From each row of `starts`. `afford(curves, evaluations)` says which may take their next step."""
        ends = Ends(curves, starts.copy(), np.full(len(starts), np.inf), np.zeros(len(starts), bool))
        rows, descent = np.arange(len(starts)), begin(np.ascontiguousarray(starts.T), manner.damping)
        room, price = self.region.room(starts, curves), self.curves.cost_of_slopes(manner.rough)
        for _ in range(max_iters or manner.iterations * (self.parameters.n + 2)):
            goes_on = ~descent.ended
            if afford is not None:
                goes_on[goes_on] = afford(curves[rows[goes_on]], price)
            if not goes_on.all():  # only the unfinished are worked on
                rows, descent = rows[goes_on], Descent(*(leaf.compress(goes_on, -1) for leaf in descent))
                room = Room(*(leaf.compress(goes_on, -1) for leaf in room))
            if not len(rows):
                break
            factor = self.factors(np.transpose(descent.trial), curves[rows], manner.rough)
            descent = advance(descent, (factor[-1] ** 2).sum(0), factor, room, manner.tolerance)
            ends.p[rows], ends.cost[rows] = descent.x.T, descent.cost
            ends.converged[rows] = descent.ended & (descent.cost < np.inf)
        return ends

    def factors(self, p: np.ndarray, curves: np.ndarray, rough: bool) -> np.ndarray:
        factors = np.empty((p.shape[1] + 1, p.shape[1] + 1, len(p)))
        for block, columns, _ in self.curves.with_slopes(p, curves, rough):
            columns[-1] -= self.data.y[curves[block]]
            columns = self.data.whitened(columns, curves[block])
            if self.loss.is_robust:
                shrinkage = self.loss.shrinkage(columns[-1])
                columns[:-1] *= self.loss.weights(columns[-1]) / shrinkage
                columns[-1] *= shrinkage
            factors[..., block] = triangle(columns.swapaxes(1, 2))
        return factors
