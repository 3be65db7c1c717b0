"""The search for each curve's best fit: rounds of descents, from fresh starts and from hops off the best so far.

It is the method of `LeastSquaresTabu`, with the descents of a round side by side on the host.
"""

import time
from typing import NamedTuple

import numpy as np

from jtabu.base.status import Status
from jtabu.fitting.estimates import Estimates, estimate
from jtabu.fitting.objective import BRIEFLY_IN_BULK, CAREFUL, EXPLORING, IN_BULK, Ends, Manner, Objective
from jtabu.fitting.search.screening import Screen, is_doubtful
from jtabu.solvers.least_squares.minima import SAME_COST
from jtabu.solvers.least_squares.solver import RETURNS, SOONER, LeastSquaresTabu

FEW_CURVES = 16
"""Up to this many each get a whole search. Of more, only the doubtful get further starts."""

_FIRST_ROUND, _WIDEST_ROUND = 32, 128  # descents for each curve
# In a large batch. Where most curves are doubtful, the model is more likely at fault than the minimum.
_ROUND_IN_BULK, _RETURNS_IN_BULK, _PATIENCE_IN_BULK = 4, 2, 32
_FEW_DOUBTFUL, _MORE_FOR_FEW = 100, 4
_PILOTS = 256
_MOST_DESCENTS = 20  # times the patience
_SHARE_FOR_EXPLORING = 0.8  # of max_evals; the rest is kept for the last careful descents


class Effort(NamedTuple):
    """How long to search."""

    solver: LeastSquaresTabu
    seed: int = 0
    least_descents: int = 1
    max_evals: int | None = None
    max_iters: int | None = None
    max_seconds: float | None = None


class Found(NamedTuple):
    best: Estimates  # a row for each curve
    ends: Ends  # of every descent
    nfev: np.ndarray
    status: np.ndarray  # why the search ended


class Search:
    def __init__(self, objective: Objective, absolute_sigma: bool, effort: Effort) -> None:
        self._objective, self._absolute_sigma, self._effort = objective, absolute_sigma, effort
        self._region, count = objective.region, objective.data.curves
        self._generator = np.random.default_rng(effort.seed)
        self._deadline = time.monotonic() + (effort.max_seconds or np.inf)
        self._screen = Screen(objective, self._generator, self._afford_exploring)
        self._is_whole = count <= FEW_CURVES
        self._careful = CAREFUL if self._is_whole else IN_BULK

        curves = np.arange(count)
        self._best = Ends(curves, self._region.home(curves), np.full(count, np.inf), np.zeros(count, bool))
        self._ends = [self._best.take(slice(0))]
        self._nfev, self._descents, self._gained_at, self._returns = np.zeros((4, count), int)
        self._is_cut = np.zeros(count, bool)  # by max_evals

    def run(self) -> Found:
        objective = self._objective
        curves = np.flatnonzero(objective.dof >= 0)
        is_guided = objective.parameters.has_start or self._effort.solver.restarts == 0
        starts = self._from_pilots(curves, is_guided) if self._takes_pilots else self._first_starts(curves, is_guided)
        self._note(self._descend(starts, curves, CAREFUL if self._is_whole else BRIEFLY_IN_BULK))
        self._descents[curves] = 1
        first_cost, best = self._best.cost.copy(), self._estimates(slice(None))

        width = _FIRST_ROUND
        doubtful = is_doubtful(objective, best, self._is_whole)
        while len(curves := np.flatnonzero(self._wants_more(doubtful))) and time.monotonic() < self._deadline:
            if not self._is_whole:
                width = _ROUND_IN_BULK * (_MORE_FOR_FEW if len(curves) <= _FEW_DOUBTFUL else 1)
            width = min(width, self._effort.solver.restarts + 1 - self._descents[curves].max())
            changed = self._round(curves, width, peers=self._best.p[~doubtful] if not self._is_whole else None)
            best.put(changed, self._estimates(changed))
            doubtful = is_doubtful(objective, best, self._is_whole) if len(changed) else doubtful
            width = min(2 * width, _WIDEST_ROUND)

        was_stopped = self._wants_more(doubtful)
        if not self._is_whole:
            slow = self._best.take(~self._best.converged & (self._best.cost < np.inf))
            changed = self._keep(self._descend(slow.p, slow.curve, IN_BULK, slow))
            best.put(changed, self._estimates(changed))
        ends = Ends.joined(*self._ends)
        stays = is_guided & objective.parameters.has_start & self._ties(first_cost, self._best.curve, 1e-9)
        changed = self._prefer_near_home(ends.take(~stays[ends.curve]))
        changed = np.union1d(changed, self._keep(self._with_signs_of_home(self._best)))
        best.put(changed, self._estimates(changed))
        searched = (
            np.where(self._descents > 1, Status.SEARCHED_ENOUGH, Status.CONVERGED)
            if self._is_whole
            else Status.CONVERGED
        )
        status = np.where(self._is_cut, Status.MAX_EVALS, np.where(was_stopped, Status.MAX_SECONDS, searched))
        return Found(best, ends, self._nfev, status)

    @property
    def _takes_pilots(self) -> bool:
        data, restarts = self._objective.data, self._effort.solver.restarts
        return (
            data.curves >= 4 * _PILOTS and not data.x_per_curve and len(self._objective.parameters.p0) == 1 < restarts
        )

    def _first_starts(self, curves: np.ndarray, is_guided: bool) -> np.ndarray:
        return self._region.home(curves) if is_guided else self._screen.starts(curves, 1)

    def _from_pilots(self, curves: np.ndarray, is_guided: bool) -> np.ndarray:
        """Some curves are fitted first. Each then starts from the nearest of those fits, which saves it steps."""
        pilots = np.sort(self._generator.permutation(curves)[:_PILOTS])
        starts = self._first_starts(pilots, is_guided)
        ends = self._objective.descend(starts, pilots, BRIEFLY_IN_BULK._replace(iterations=2), self._afford_exploring)
        mirrored = self._with_signs_of_home(ends)
        ends.p[np.searchsorted(pilots, mirrored.curve)] = mirrored.p
        others = starts[:1] if is_guided else starts
        return self._screen.among(np.vstack([others, ends.p[ends.converged]]), curves)

    def _with_signs_of_home(self, ends: Ends) -> Ends:
        """Those that fit as well with the guess's sign for one parameter or for all, as a peak does with its width."""
        p, varies, (low, high) = ends.p.copy(), self._objective.parameters.varies, self._objective.parameters.box
        home = self._region.home(ends.curve)
        for which in [varies, *np.diag(varies)[varies]]:
            flips = which & (p * home < 0) & (-p >= low) & (-p <= high) & (ends.cost < np.inf)[:, None]
            rows = np.flatnonzero(flips.sum(axis=1) > (which is varies))
            rows = rows[self._afford(ends.curve[rows], 1)]
            mirrored, cost, curves = np.where(flips, -p, p)[rows], ends.cost[rows], ends.curve[rows]
            ties = np.abs(self._objective.costs(mirrored, curves) - cost) <= self._objective.leeway(cost, curves, 1e-12)
            p[rows[ties]] = mirrored[ties]
        return ends._replace(p=p).take((p != ends.p).any(axis=1))

    def _wants_more(self, doubtful: np.ndarray) -> np.ndarray:
        effort, waited = self._effort, self._descents - self._gained_at
        if self._is_whole:
            patience = effort.solver.patience * self._objective.parameters.box.free.sum()
            is_unsure = waited * np.where((self._returns >= RETURNS) & ~doubtful, SOONER, 1) < patience
            is_unsure &= self._descents < _MOST_DESCENTS * patience
            is_unsure |= effort.max_evals is not None or effort.max_seconds is not None
        else:
            more = _MORE_FOR_FEW if doubtful.sum() <= max(_FEW_DOUBTFUL, len(doubtful) / 20) else 1
            is_unsure = doubtful & (self._returns < more * _RETURNS_IN_BULK) & (waited < more * _PATIENCE_IN_BULK)
            is_unsure &= self._descents < _MOST_DESCENTS * _PATIENCE_IN_BULK
        may_go_on = (self._descents <= effort.solver.restarts) & ~self._is_cut & (self._objective.dof >= 0)
        return may_go_on & (is_unsure | (self._descents < effort.least_descents))

    def _round(self, curves: np.ndarray, width: int, peers: np.ndarray | None) -> np.ndarray:
        """Of the starts, a quarter are screened, a quarter drawn, and half hops. Returns the curves that gain."""
        screened, hops = -(-width // 4), width // 2
        owners = np.tile(curves, width)
        starts = self._region.draw(owners, self._generator)
        starts[: screened * len(curves)] = self._screen.starts(curves, screened, peers)
        if not self._is_whole and width > 1:  # the first descent may have had another start
            is_first = np.flatnonzero(self._descents[curves] == 1)
            starts[screened * len(curves) + is_first] = self._region.home(curves[is_first])
        is_hop = (np.arange(len(owners)) >= (width - hops) * len(curves)) & (self._best.cost[owners] < np.inf)
        starts[is_hop] = self._region.hop(self._best.p[owners[is_hop]], starts[is_hop], self._generator)

        manner = EXPLORING if self._is_whole else EXPLORING._replace(iterations=5)
        ends = self._objective.descend(starts, owners, manner, self._afford_exploring)
        self._ends.append(ends)
        self._descents[curves] += width
        lowest = ends.take(ends.least(ends.cost))
        lowest = lowest.take(self._gains(lowest, 1e-9) | (~lowest.converged & self._is_near_miss(lowest)))
        changed = self._note(self._descend(lowest.p, lowest.curve, self._careful, lowest))
        np.add.at(self._returns, owners, ~is_hop & self._ties(ends.cost, owners, 1e-3))
        return changed

    def _is_near_miss(self, ends: Ends) -> np.ndarray:
        """Whether a descent that was cut short deserves to go on. It does not if it is only on its way to the best."""
        is_elsewhere = (ends.cost < np.inf) & ~self._ties(ends.cost, ends.curve, 1e-3)
        return self._is_whole & is_elsewhere & (self._returns[ends.curve] == 0)

    def _descend(self, starts: np.ndarray, curves: np.ndarray, manner: Manner, before: Ends | None = None) -> Ends:
        ends = self._objective.descend(starts, curves, manner, self._afford, self._effort.max_iters)
        if before is not None:
            ends.cost[:] = np.minimum(ends.cost, before.cost)  # in case the budget allowed no step
        self._ends.append(ends)
        return ends

    def _note(self, ends: Ends) -> np.ndarray:
        """Keep those that are better. Each curve has one row at most."""
        has_gained = ends.curve[self._gains(ends, SAME_COST)]
        self._gained_at[has_gained], self._returns[has_gained] = self._descents[has_gained], 0
        return self._keep(ends.take(self._gains(ends, 1e-9)))

    def _keep(self, ends: Ends) -> np.ndarray:
        for column, new in zip(self._best, ends, strict=True):
            column[ends.curve] = new
        return ends.curve

    def _prefer_near_home(self, ends: Ends) -> np.ndarray:
        twins = ends.take(self._ties(ends.cost, ends.curve, 1e-4) & (self._descents[ends.curve] > 1))
        distance = self._remoteness(twins)
        nearest = twins.least(distance)
        twins, distance = twins.take(nearest), distance[nearest]
        twins = twins.take(distance < self._remoteness(self._best.take(twins.curve)) - 0.01)
        twins = self._descend(twins.p, twins.curve, self._careful)
        return self._keep(twins.take(self._ties(twins.cost, twins.curve, 1e-9) & twins.converged))

    def _remoteness(self, ends: Ends) -> np.ndarray:
        """On a log scale. With no guess, the twin to avoid is an alias, whose curve is far more sensitive."""
        distance = np.log(self._region.distance(ends.p, ends.curve) + 1e-6)
        if self._objective.parameters.has_start:
            return distance
        slopes = np.linalg.norm(self._objective.factors(ends.p, ends.curve, True)[:-1], axis=1)
        return np.log(np.sum(slopes * np.abs(ends.p.T), axis=0)) + 0.02 * distance

    def _gains(self, ends: Ends, share: float) -> np.ndarray:
        best = self._best.cost[ends.curve]
        return ends.cost < best - self._objective.leeway(best, ends.curve, share)

    def _ties(self, costs: np.ndarray, curves: np.ndarray, share: float) -> np.ndarray:
        best = self._best.cost[curves]
        return (costs <= best + self._objective.leeway(best, curves, share)) & (costs < np.inf)

    def _estimates(self, curves: np.ndarray | slice) -> Estimates:
        ends = Ends(*(column.copy() for column in self._best.take(curves)))
        return estimate(self._objective, ends, self._absolute_sigma)

    def _afford(self, curves: np.ndarray, evaluations: int, share: float = 1) -> np.ndarray:
        """Which of these rows may have so many evaluations each, which are then counted."""
        allowed = np.ones(len(curves), bool)
        if (budget := self._effort.max_evals) is not None:
            order = np.argsort(curves, kind="stable")
            turn = np.empty_like(order)
            turn[order] = np.arange(1, len(curves) + 1) - np.searchsorted(curves[order], curves[order])
            allowed = self._nfev[curves] + turn * evaluations <= share * budget
            self._is_cut[curves[~allowed]] = True
        self._nfev += evaluations * np.bincount(curves[allowed], minlength=len(self._nfev))
        return allowed

    def _afford_exploring(self, curves: np.ndarray, evaluations: int) -> np.ndarray:
        if time.monotonic() >= self._deadline:
            return np.zeros(len(curves), bool)
        return self._afford(curves, evaluations, _SHARE_FOR_EXPLORING)
