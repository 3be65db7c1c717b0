"""The best assignments of the integers and choices so far, each with the continuous variables that suit it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.solvers.basin.discrete.grid import Grid


class Elite(NamedTuple):
    points: Array  # best first
    values: Array  # +inf in an empty place

    @staticmethod
    def empty(x: Array, size: int) -> "Elite":
        return Elite(jnp.tile(x, (size, 1)), jnp.full(size, jnp.inf, x.dtype))

    def with_point(self, grid: Grid, x: Array, value: Array) -> "Elite":
        """It takes the place of its own assignment, or else of the worst, if it is better."""
        is_same = jnp.all(grid.assignment(self.points) == grid.assignment(x), axis=1)
        place = jnp.where(is_same.any(), jnp.argmax(is_same), len(is_same) - 1)
        rank, places = jnp.sum(self.values <= value), jnp.arange(len(is_same))
        shifts = (places > rank) & (places <= place)
        enters = (places == rank) & (rank <= place)
        points = jnp.where(shifts[:, None], jnp.roll(self.points, 1, axis=0), self.points)
        values = jnp.where(shifts, jnp.roll(self.values, 1), self.values)
        return Elite(jnp.where(enters[:, None], x, points), jnp.where(enters, value, values))

    def drawn(self, draws: Array) -> tuple[Array, Array]:
        """For three rows of uniform draws: members, the better ones more often; and differences of two members.

        Those differences are the *strides*, which follow a valley that lies across the axes.
        """
        filled = jnp.maximum(jnp.sum(self.values < jnp.inf), 1).astype(self.values.dtype)
        ranks = jnp.where(jnp.arange(3)[:, None] < 2, (filled + 1) ** draws - 1, filled * draws)
        members, first, second = self.points[ranks.astype(jnp.int32)]
        return members, first - second
