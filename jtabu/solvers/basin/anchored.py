"""Coordinates in which a wide box costs a descent neither its precision nor its sense of length."""

import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import pytree
from jtabu.formulation.coordinates import Coordinates
from jtabu.formulation.model import Model

# A descent takes its surroundings to be this many times the size of its start, so that its first step is that size.
_SURROUNDINGS = 20


@pytree
class Anchored(Coordinates):
    """The unit cube, shifted so that its origin is the box's point nearest to x = 0.

    Measured from a corner of [-1e12, 1e12], every x near 0 would be rounded to a multiple of 2e-4.
    """

    origin: Array
    unit: Array  # the box's width, or 1 for a fixed variable
    low: Array
    high: Array

    def inward(self, x: Array) -> Array:
        return (x - self.origin) / self.unit

    def outward(self, u: Array) -> Array:
        x = jnp.where(u <= self.low, self.box.low, self.origin + u * self.unit)
        return self.box.clip(jnp.where(u >= self.high, self.box.high, x))

    def confine(self, u: Array) -> Array:
        return jnp.clip(u, self.low, self.high)

    def movable(self, u: Array, gradient: Array) -> Array:
        return self.box.free & ~(((u <= self.low) & (gradient > 0)) | ((u >= self.high) & (gradient < 0)))

    def fold(self, u: Array) -> Array:
        return jnp.where(u == self.confine(u), u, self.confine(self.low + super().fold(u - self.low)))


def coordinates_of(model: Model) -> Coordinates:
    """The problem's own coordinates if it offers any, or else anchored ones."""
    if type(model.coordinates) is not Coordinates:
        return model.coordinates
    box = model.box
    origin, unit = box.clip(jnp.zeros_like(box.low)), jnp.where(box.free, box.width, 1)
    return Anchored(box=box, origin=origin, unit=unit, low=(box.low - origin) / unit, high=(box.high - origin) / unit)


def corner(coordinates: Coordinates) -> Array | float:
    """Where the cube begins."""
    return coordinates.low if isinstance(coordinates, Anchored) else 0.0


def lengths_at(coordinates: Coordinates, u: Array) -> Array:
    """The part of each coordinate's range that counts as the surroundings of `u`: all, unless the box dwarfs it."""
    if not isinstance(coordinates, Anchored):
        return jnp.ones((), u.dtype)
    size = jnp.max(jnp.abs(u * coordinates.unit), initial=1)
    return jnp.minimum(_SURROUNDINGS * size / coordinates.unit, 1)
