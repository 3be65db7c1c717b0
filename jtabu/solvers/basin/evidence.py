"""When the search with gradients has seen enough: fresh starts keep returning to the best minimum."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where

_ROUNDING = 100  # values within so many units of rounding are equal,
_NEGLIGIBLE = 1e-12  # and so are those within this part of the best minimum's depth
_POLISH = 1e4  # in the same basin, a gain of this many times as much shows that descents still end short
_RETURNS = 10  # a minimum a third as easy to reach would have been missed in one run of 18
_FEWEST_EVALUATIONS = 300  # per variable: where returns come cheaply, so does the chance of a narrow basin


class Evidence(NamedTuple):
    """The best minimum, and how often it has been found again. A *chain* is the descents between two restarts."""

    u: Array
    value: Array
    lowest_start: Array  # of any chain, from which depths are measured
    returns: Array  # later chains that have reached it
    has_returned: Array  # whether this chain has, or found it

    @staticmethod
    def none(u: Array) -> "Evidence":
        inf = jnp.full((), jnp.inf, u.dtype)
        return Evidence(u, inf, inf, jnp.int32(0), jnp.array(False))

    def noise(self, value: Array) -> Array:
        """How far from `value` another may lie and still count as equal."""
        depth = jnp.where(self.lowest_start < jnp.inf, jnp.maximum(self.lowest_start - value, 0), 0)
        return _ROUNDING * jnp.finfo(value.dtype).eps * jnp.abs(value) + _NEGLIGIBLE * depth

    def after(self, u: Array, value: Array, best: Array, is_near: Array, has_fallen: Array) -> "Evidence":
        """A descent has ended at `u` and `value`, and the run's best feasible value is now `best`."""
        noise = self.noise(best)
        # An equal value elsewhere is a symmetric copy, unless the descent began on that level: then it is a plateau.
        is_same = (self.value < jnp.inf) & (is_near | (has_fallen & (jnp.abs(value - self.value) <= noise)))
        returns = self.returns + (is_same & ~self.has_returned)
        confirmed = self._replace(
            value=jnp.where(is_same, best, self.value), returns=returns, has_returned=self.has_returned | is_same
        )
        beaten = Evidence(u, best, self.lowest_start, jnp.int32(0), jnp.array(True))
        is_beaten = best + noise * jnp.where(is_same, _POLISH, 1) < self.value
        return tree_where(is_beaten, beaten, confirmed)

    def is_enough(self, nfev: Array) -> Array:
        return (self.returns >= _RETURNS) & (nfev >= _FEWEST_EVALUATIONS * self.u.size)
