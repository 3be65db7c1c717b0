"""Convergence history in fixed memory: the last improvement within each 9% growth of `nfev`."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import DType
from jtabu.formulation.model import Best

_PER_DOUBLING = 8
_SLOTS = 32 * _PER_DOUBLING


class History(NamedTuple):
    """Improvements of a run's best point: after `nfev[i]` evaluations, in iteration `nit[i]`, it reached `fun[i]`.

    Every row is exact, and the last is the answer. Of improvements less than 9% apart in `nfev`, only
    the last may be kept.

    Examples:
        >>> best = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000).best
        >>> bool(best.history.fun[-1] == best.fun)
        True
    """

    nfev: np.ndarray
    nit: np.ndarray
    fun: np.ndarray
    maxcv: np.ndarray


def slot_of(nfev: int) -> int:
    """On the host: the slot in which an improvement after `nfev` evaluations is kept."""
    return min(int(math.log2(nfev) * _PER_DOUBLING), _SLOTS - 1)


def slot_ends(nfev: int) -> np.ndarray:
    """The last evaluation count of each slot, up to `nfev`: where a history has lost least."""
    ends = np.ceil(2 ** (np.arange(1, _SLOTS) / _PER_DOUBLING)).astype(np.int64) - 1
    return np.unique(np.append(ends[ends < nfev], nfev))


class HistoryTable(NamedTuple):
    counts: Array
    values: Array

    @staticmethod
    def empty(dtype: DType, *runs: int) -> "HistoryTable":
        return HistoryTable(jnp.zeros((*runs, _SLOTS, 2), int), jnp.full((*runs, _SLOTS, 2), jnp.inf, dtype))

    def noted(self, best: Best) -> "HistoryTable":
        octaves = jnp.log2(jnp.maximum(best.nfev, 1).astype(jnp.float32))
        slot = jnp.minimum((octaves * _PER_DOUBLING).astype(jnp.int32), _SLOTS - 1)
        return HistoryTable(
            self.counts.at[slot].set(jnp.stack([best.nfev, best.nit])),
            self.values.at[slot].set(jnp.stack([best.fun, best.maxcv])),
        )

    def rows_of_each_run(self, count: int) -> list[np.ndarray]:
        """On the host: the filled slots of the first `count` runs, with the columns of `History`."""
        tables = np.concatenate([self.counts, self.values], axis=-1, dtype=np.float64)
        tables = tables.reshape(-1, _SLOTS, 4)[:count]
        filled = np.isfinite(tables[..., 2])
        rows, ends = tables[filled], np.cumsum(filled.sum(axis=1)).tolist()
        return [rows[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def padded(self) -> History:
        """Inside a trace: all slots, with +inf for `fun` in the empty ones."""
        return History(*self.counts.T, *self.values.T)
