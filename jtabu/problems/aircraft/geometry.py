"""Exact plane geometry of a route. The same code runs on NumPy arrays, for reports, and in JAX, for searches."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import AnyArray, PyTree

Shapes = TypeVar("Shapes", "Circles", "Edges")

_BLOCK = 16  # shapes treated at once, so that memory does not grow with their number


class Legs(NamedTuple):
    """Each straight stage of a route: where it begins, its unit heading and its length."""

    x: AnyArray
    y: AnyArray
    east: AnyArray
    north: AnyArray
    length: AnyArray

    @staticmethod
    def through(x: AnyArray, y: AnyArray) -> "Legs":
        """A leg of no length heads east, and its derivatives are 0."""
        xp = x.__array_namespace__()
        dx, dy = x[1:] - x[:-1], y[1:] - y[:-1]
        squared = dx**2 + dy**2
        moves = squared > 0
        length = xp.sqrt(xp.where(moves, squared, 1))
        return Legs(x[:-1], y[:-1], xp.where(moves, dx, 1) / length, dy / length, xp.where(moves, length, 0))

    def along(self, x: AnyArray, y: AnyArray) -> AnyArray:
        """How far ahead of each leg's beginning each point lies: one row per point."""
        return (x[:, None] - self.x) * self.east + (y[:, None] - self.y) * self.north

    def left(self, x: AnyArray, y: AnyArray) -> AnyArray:
        """How far to the left of each leg's line each point lies."""
        return (y[:, None] - self.y) * self.east - (x[:, None] - self.x) * self.north

    def turns(self) -> AnyArray:
        """Degrees at each waypoint. Next to a leg of no length it is 180, or a repeated waypoint could hide a turn."""
        xp = self.x.__array_namespace__()
        apart = root((self.east[1:] - self.east[:-1]) ** 2 + (self.north[1:] - self.north[:-1]) ** 2)
        together = root((self.east[1:] + self.east[:-1]) ** 2 + (self.north[1:] + self.north[:-1]) ** 2)
        angle = 4 * _arctan(apart / (2 + together))
        return xp.where(xp.minimum(self.length[:-1], self.length[1:]) > 0, xp.degrees(angle), 180)


class Circles(NamedTuple):
    x: AnyArray
    y: AnyArray
    radius: AnyArray
    weight: AnyArray

    def inside(self, legs: Legs) -> AnyArray:
        """The length of each leg in each circle: one row per circle."""
        xp = legs.x.__array_namespace__()
        middle, half = legs.along(self.x, self.y), self._half_chord(legs)
        return xp.maximum(xp.minimum(middle + half, legs.length) - xp.maximum(middle - half, 0), 0)

    def depth(self, legs: Legs) -> AnyArray:
        """How far each leg cuts into each circle; negative for one that passes outside."""
        along = legs.along(self.x, self.y)
        beyond = along - jnp.clip(along, 0, legs.length)
        return self.radius[:, None] - root(beyond**2 + legs.left(self.x, self.y) ** 2)

    def inside_by_sampling(self, legs: Legs, spacing: AnyArray) -> Array:
        """`inside` as the paper estimates it, from the distance to the rim at points at most `spacing` apart.

        Only the samples on either side of a crossing matter, so only those are taken.
        """
        middle, half, left = legs.along(self.x, self.y), self._half_chord(legs), legs.left(self.x, self.y)
        steps = 1 + jnp.ceil(legs.length / spacing)
        step = jnp.where(legs.length > 0, legs.length, 1) / steps
        first = jnp.maximum(jnp.ceil((middle - half) / step), 0)
        last = jnp.minimum(jnp.floor((middle + half) / step), steps)

        def height(k: Array) -> AnyArray:
            return root((k * step - middle) ** 2 + left**2) - self.radius[:, None]

        def share(within: Array, beyond: Array) -> Array:
            rise = height(beyond) - height(within)
            return jnp.where((beyond < 0) | (beyond > steps), 0, -height(within) / jnp.where(rise > 0, rise, 1))

        estimate = (last - first + share(first, first - 1) + share(last, last + 1)) * legs.length / steps
        return jnp.where((first <= last) & (jnp.abs(left) < self.radius[:, None]), estimate, 0)

    def _half_chord(self, legs: Legs) -> AnyArray:
        return root(self.radius[:, None] ** 2 - legs.left(self.x, self.y) ** 2)


class Edges(NamedTuple):
    """The sides of simple polygons, each walked anticlockwise."""

    x0: AnyArray
    y0: AnyArray
    x1: AnyArray
    y1: AnyArray
    weight: AnyArray

    def inside(self, legs: Legs) -> AnyArray:
        """One row per side; a polygon's rows add up to the length of each leg in it.

        Where a leg's line leaves the polygon, the length flown so far is added; where it enters, subtracted.
        """
        xp = legs.x.__array_namespace__()
        left0, left1 = legs.left(self.x0, self.y0), legs.left(self.x1, self.y1)
        leaves = xp.astype(left1 > 0, left1.dtype) - xp.astype(left0 > 0, left0.dtype)
        along0, along1 = legs.along(self.x0, self.y0), legs.along(self.x1, self.y1)
        crossing = along0 + (along1 - along0) * left0 / xp.where(leaves == 0, 1, left0 - left1)
        return leaves * xp.minimum(xp.maximum(crossing, 0), legs.length)


def in_blocks(shapes: Shapes) -> Shapes:
    """`Circles` or `Edges` as `summed` takes them, padded with shapes of no size and no weight."""
    count = len(shapes.weight)
    blocks = -(-count // _BLOCK)
    size = -(-count // max(blocks, 1))
    return jax.tree.map(lambda a: np.pad(a, (0, blocks * size - count)).reshape(blocks, size), shapes)


def summed(function: Callable[[Shapes], PyTree], blocks: Shapes, nothing: PyTree) -> PyTree:
    """`nothing` plus `function` of each block of shapes."""

    def add(total: PyTree, block: Shapes) -> tuple[PyTree, None]:
        return jax.tree.map(jnp.add, total, function(block)), None

    if len(blocks.weight) == 1:
        return add(nothing, jax.tree.map(lambda a: a[0], blocks))[0]
    return lax.scan(add, nothing, blocks)[0] if len(blocks.weight) else nothing


def root(squared: AnyArray) -> AnyArray:
    """The square root, with a finite derivative and next to nothing for a negative number."""
    xp = squared.__array_namespace__()
    return xp.sqrt(xp.maximum(squared, xp.finfo(squared.dtype).tiny))


def angle_between(a: AnyArray, b: AnyArray) -> AnyArray:
    """In radians, between unit vectors that are columns."""
    return 4 * _arctan(root(((a - b) ** 2).sum(axis=0)) / (2 + root(((a + b) ** 2).sum(axis=0))))


def _arctan(t: AnyArray) -> AnyArray:
    """For t in [0, 1], to rounding. XLA's own is not vectorised, and would cost more than all the threats."""
    for _ in range(2):
        t = t / (1 + root(1 + t**2))  # halves the angle
    series: AnyArray | float = 0.0
    for k in range(21, 0, -2):
        series = 1 / k - t**2 * series
    return 4 * t * series
