"""The tabu list: the lowest minima that descents have ended in."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import AnyArray
from jtabu.solvers.least_squares.descent import Descent

SAME_COST = 1e-5
"""Costs that differ by a smaller share than this are one."""

_SAME_PLACE = 1e-3  # as a share of the cost, by the linear model
_MOST_TWINS = 4  # minima of one cost, of which a symmetric model may have any number


class Minima(NamedTuple):
    x: Array
    cost: Array  # +inf in an unused row

    @staticmethod
    def none(x: Array, rows: int) -> "Minima":
        return Minima(jnp.zeros((rows, x.size), x.dtype), jnp.full(rows, jnp.inf, x.dtype))

    def near(self, descent: Descent) -> Array:
        """Which of them the descent has come to."""
        change = (self.x - descent.x) @ descent.factor[:-1]
        leeway = _SAME_PLACE * descent.cost + 100 * descent.rounding
        return (jnp.sum(change**2, axis=1) <= leeway) & (jnp.abs(self.cost - descent.cost) <= leeway)

    def with_end_of(self, descent: Descent, home: Array, reach: AnyArray) -> "Minima":
        """Of twins, those nearest to `home` are kept."""

        def distance(x: AnyArray) -> Array:
            return jnp.sum(jnp.abs(home - x) / reach, axis=-1)

        near = self.near(descent)
        twins = jnp.abs(self.cost - descent.cost) <= SAME_COST * descent.cost + 100 * descent.rounding
        has_twins = jnp.sum(twins) >= _MOST_TWINS
        by_place = has_twins & ~jnp.any(near)
        worth = jnp.where(by_place, distance(self.x), self.cost)
        rivals = jnp.where(jnp.any(near), near, twins | ~has_twins)
        row = jnp.argmax(jnp.where(rivals, worth, -1))
        is_better = jnp.where(by_place, distance(descent.x), descent.cost) < worth[row]
        replaced = (jnp.arange(len(worth)) == row) & is_better & (descent.cost < jnp.inf)
        return Minima(jnp.where(replaced[:, None], descent.x, self.x), jnp.where(replaced, descent.cost, self.cost))
