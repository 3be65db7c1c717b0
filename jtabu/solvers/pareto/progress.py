"""How much a front has gained, by a measure that no shift or scale of an objective changes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.solvers.pareto.archive import Points, spread

_WEIGHTS = 128  # about one for each point of a front
_REAL_GAIN = 2e-4  # of the objectives' ranges; merely respacing a front of 100 points gains less


class Milestone(NamedTuple):
    """The front as it was after `nfev` evaluations."""

    fun: Array
    shortfall: Array
    nfev: Array

    @staticmethod
    def of(archive: Points, nfev: Array) -> "Milestone":
        return Milestone(archive.fun, jnp.min(archive.shortfall), nfev)

    def gains_on(self, earlier: "Milestone") -> Array:
        """Whether the R2 indicator, in shares of each objective's range, has really fallen; or else the violation."""
        both = jnp.concatenate([self.fun, earlier.fun])
        lowest, scale = jnp.min(both, axis=0), spread(both)
        fall = _r2((earlier.fun - lowest) / scale) - _r2((self.fun - lowest) / scale)
        shed = jnp.where(self.shortfall < earlier.shortfall, 1 - self.shortfall / earlier.shortfall, 0)
        return jnp.where((earlier.shortfall == 0) & (self.shortfall == 0), fall, shed) > _REAL_GAIN


def _r2(scaled: Array) -> Array:
    """The mean, over many weightings, of the lowest weighted maximum of the objectives that any row attains."""
    weights = np.random.default_rng(0).dirichlet(np.ones(scaled.shape[1]), _WEIGHTS).astype(scaled.dtype)
    worst = jnp.zeros((), scaled.dtype)
    for values, weight in zip(scaled.T, weights.T, strict=True):
        worst = jnp.maximum(worst, values[:, None] * weight)
    return jnp.mean(jnp.min(worst, axis=0))
