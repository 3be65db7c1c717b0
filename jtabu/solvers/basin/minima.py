"""The tabu list: where recent descents ended."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jtabu.formulation.coordinates import Coordinates

_CANDIDATES = 3


class Minima(NamedTuple):
    points: Array
    values: Array  # +inf in an empty place
    entered: Array

    @staticmethod
    def empty(tenure: int, u: Array) -> "Minima":
        return Minima(jnp.zeros((tenure, u.size), u.dtype), jnp.full(tenure, jnp.inf, u.dtype), jnp.int32(0))

    def holds(self, coordinates: Coordinates, u: Array, value: Array, radius: ArrayLike) -> Array:
        """Whether `u` lies in a known basin. A value below the basin's own frees it."""
        return jnp.any(jnp.all(coordinates.apart(self.points, u) < radius, axis=1) & (self.values <= value))

    def with_minimum(self, u: Array, value: Array, where: Array) -> "Minima":
        place = where & (jnp.arange(len(self.values)) == self.entered % len(self.values))
        return Minima(
            jnp.where(place[:, None], u, self.points), jnp.where(place, value, self.values), self.entered + where
        )

    def rarely_visited(self, coordinates: Coordinates, key: Array, corner: ArrayLike = 0.0) -> Array:
        """Of a few random points, the farthest from every known minimum."""
        draws = jax.random.uniform(key, (_CANDIDATES, self.points.shape[1]), self.points.dtype)
        points = coordinates.fold(draws + corner)
        squares = jnp.sum(coordinates.apart(points[:, None], self.points) ** 2, axis=2)
        return points[jnp.argmax(jnp.min(jnp.where(self.values < jnp.inf, squares, jnp.inf), axis=1))]
