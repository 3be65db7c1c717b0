"""The coordinates in which a search moves. A problem may offer better ones than its box."""

import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import ArrayLike
from jtabu.base.pytree import pytree
from jtabu.formulation.box import Box

_RIM = 0.05


@pytree
class Coordinates:
    """A map from the unit cube onto the box. This one only scales; `Model.coordinates` may return a subclass."""

    box: Box

    def inward(self, x: Array) -> Array:
        return self.box.to_unit(x)

    def outward(self, u: Array) -> Array:
        return self.box.from_unit(u)

    def pull(self, gradient: Array) -> Array:
        """A gradient with respect to x, as one with respect to u."""
        return jnp.where(self.box.free, gradient * self.box.width, 0)

    def confine(self, u: Array) -> Array:
        return jnp.clip(u, 0, 1)

    def movable(self, u: Array, gradient: Array) -> ArrayLike:
        """Which coordinates no bound holds back from going downhill."""
        return self.box.free & ~(((u <= 0) & (gradient > 0)) | ((u >= 1) & (gradient < 0)))

    def fold(self, u: Array) -> Array:
        """Where a jump to any `u` lands."""
        return jnp.where(self.box.free, jnp.abs(u - 2 * jnp.round(u / 2)), 0)

    def apart(self, u: Array, v: Array) -> Array:
        """The distance in each coordinate."""
        return jnp.abs(u - v)

    def closed(self, v: Array) -> Array:
        """A smooth map of all space onto the cube, for a method that knows no bounds. A bound becomes a valley."""
        v = self.fold((v + _RIM) / (1 + 2 * _RIM)) * (1 + 2 * _RIM) - _RIM
        edge = jnp.minimum(v, 1 - v)
        bent = jnp.where(edge < _RIM, (edge + _RIM) ** 2 / (4 * _RIM), edge)
        return jnp.where(v < 0.5, bent, jnp.where(edge < _RIM, 1 - bent, v))

    def opened(self, u: Array) -> Array:
        """The inverse of `closed`."""
        edge = jnp.minimum(u, 1 - u)
        straight = 2 * jnp.sqrt(_RIM * edge) - _RIM
        return jnp.where(edge < _RIM, jnp.where(u < 0.5, straight, 1 - straight), u)


@pytree
class TorusCoordinates(Coordinates):
    """Coordinates of period 1, with no bounds. A subclass supplies `inward`, `outward` and `pull`."""

    def confine(self, u: Array) -> Array:
        return u

    def movable(self, u: Array, gradient: Array) -> ArrayLike:
        return True

    def fold(self, u: Array) -> Array:
        return u - jnp.floor(u)

    def apart(self, u: Array, v: Array) -> Array:
        return jnp.abs(u - v - jnp.round(u - v))

    def closed(self, v: Array) -> Array:
        return self.fold(v)

    def opened(self, u: Array) -> Array:
        return u
