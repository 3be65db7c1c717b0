"""Cheap looks at curves: which starts resemble them, and which fits look wrong."""

from collections.abc import Callable

import numpy as np

from jtabu.fitting.estimates import Estimates
from jtabu.fitting.objective import Objective

_CANDIDATES, _CANDIDATES_IN_BULK, _CANDIDATES_OF_ONE_CURVE = 16, 1024, 16  # the first for each start
_MOST_VALUES = 2**22
_CURVES_AT_ONCE = 512
_SERIAL_CORRELATION = 3  # standard deviations above that of noise
_WORSE_THAN_PEERS = 6  # likewise
_VAGUER_THAN_PEERS = 8  # times the usual standard error
_FAINT = 10  # a curve whose shape stands out by fewer variances for each parameter may have been fitted to its noise


class Screen:
    """Picks starts from many candidates, whose curves are computed once for all data that share their x."""

    def __init__(
        self, objective: Objective, generator: np.random.Generator, afford: Callable[[np.ndarray, int], np.ndarray]
    ) -> None:
        self._objective, self._generator, self._afford = objective, generator, afford
        self._by_shape = False

    def starts(self, curves: np.ndarray, count: int, peers: np.ndarray | None = None) -> np.ndarray:
        """A start for each curve, then another for each, and so on. `peers` are the fits of other curves."""
        data = self._objective.data
        if data.x_per_curve or not len(curves):
            return np.concatenate([self._own_best(curves, peers) for _ in range(count)])
        size = min(max(_CANDIDATES * count, 16 * len(curves), 128), _CANDIDATES_IN_BULK, _MOST_VALUES // data.m + count)
        candidates = self._candidates(self._generator.choice(curves, size), peers)
        if not self._afford(curves, -(-size // len(curves))).any():
            return np.repeat(candidates[:count], len(curves), axis=0)
        self._by_shape = count > 1 or (peers is not None and not self._by_shape)
        return self.among(candidates, curves, count)

    def among(self, candidates: np.ndarray, curves: np.ndarray, count: int = 1) -> np.ndarray:
        """Like `starts`, from these candidates. The curves must share their x."""
        parts = (candidates[block] for block in self._objective.curves.blocks(len(candidates)))
        values = np.concatenate([self._objective.curves.values(part, curves[:1].repeat(len(part))) for part in parts])
        groups = np.array_split(curves, -(-len(curves) // _CURVES_AT_ONCE))
        return candidates[np.concatenate([self._nearest(values, group, count) for group in groups]).T.ravel()]

    def _candidates(self, curves: np.ndarray, peers: np.ndarray | None) -> np.ndarray:
        candidates = self._objective.region.draw(curves, self._generator)
        if peers is not None and len(peers):
            candidates[::2] = self._generator.choice(peers, len(candidates[::2]))
        return candidates

    def _nearest(self, values: np.ndarray, curves: np.ndarray, count: int) -> np.ndarray:
        """For each curve, the best rows of `values`: by their distance, or by their shape at any height and offset."""
        data = self._objective.data
        y = data.y[curves]
        squares = np.ones((1, data.m)) if data.weights is None else data.weights_of(curves) ** 2
        used = squares.any(axis=0)
        is_usable = np.isfinite(np.sum(values[:, used] ** 2, axis=1))
        level = np.sum(y * squares) / np.sum(
            np.broadcast_to(squares, y.shape)
        )  # so that a large offset loses no digits
        values, y = np.where(is_usable[:, None] & used, values - level, 0), y - level
        overlap, lengths = (y * squares) @ values.T, squares @ (values**2).T
        ranks = [lengths - 2 * overlap]
        if self._by_shape:
            total, sums = squares.sum(axis=1, keepdims=True), squares @ values.T
            spread = lengths - sums**2 / total
            spread = np.where(spread > 1e-9 * lengths, spread, np.inf)
            ranks.insert(0, (np.vecdot(y, squares)[:, None] * sums / total - overlap) / np.sqrt(spread))
        ranks = [np.where(is_usable, rank, np.inf) for rank in ranks]
        if count == 1:
            return np.argmin(ranks[0], axis=1)[:, None]
        return np.stack([np.argsort(rank, axis=1)[:, :count] for rank in ranks], axis=2).reshape(len(y), -1)[:, :count]

    def _own_best(self, curves: np.ndarray, peers: np.ndarray | None) -> np.ndarray:
        owners = np.repeat(curves, _CANDIDATES_OF_ONE_CURVE)
        candidates, costs = self._candidates(owners, peers), np.full(len(owners), np.inf)
        paid = self._afford(owners, 1)
        costs[paid] = self._objective.costs(candidates[paid], owners[paid])
        best = costs.reshape(-1, _CANDIDATES_OF_ONE_CURVE).argmin(axis=1)
        return candidates[np.arange(len(curves)) * _CANDIDATES_OF_ONE_CURVE + best]


def is_doubtful(objective: Objective, best: Estimates, alone: bool) -> np.ndarray:
    """Which fits show a sign of a wrong minimum. Unless each is judged `alone`, being worse than the others is one."""
    data, ends, dof = objective.data, best.ends, np.maximum(objective.dof, 1)
    doubtful = ~ends.converged | best.undetermined.any(axis=1)
    residuals = objective.loss.softened(data.whitened(best.residuals, ends.curve))
    if isinstance(data.x, np.ndarray) and data.x.shape[data.x_per_curve :] == (data.m,) and np.any(np.diff(data.x) < 0):
        residuals = np.take_along_axis(np.asarray(residuals), np.argsort(np.atleast_2d(data.x)), axis=1)
    is_exact = ends.cost <= 1e6 * data.rounding
    correlation = np.vecdot(residuals[:, 1:], residuals[:, :-1]) / ends.cost
    doubtful |= (correlation > np.minimum(_SERIAL_CORRELATION / np.sqrt(data.points), 0.5)) & ~is_exact

    variance, flat = ends.cost / dof, data.whitened(np.ones((1, data.m)), ends.curve)
    spread = np.vecdot(data.white_y, data.white_y) - np.vecdot(data.white_y, flat) ** 2 / np.vecdot(flat, flat)
    doubtful |= spread - best.rss < _FAINT * objective.parameters.n * variance
    if alone or doubtful.all():
        return doubtful
    is_worse = variance > np.median(variance[~doubtful]) * (1 + _WORSE_THAN_PEERS * np.sqrt(2 / dof))
    is_vague = np.any(best.errors > _VAGUER_THAN_PEERS * np.median(best.errors[~doubtful], axis=0), axis=1)
    return doubtful | ((is_worse | is_vague) & ~is_exact) | best.at_bound.any(axis=1)
