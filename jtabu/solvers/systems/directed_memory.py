"""The memories of directed tabu search. A radius has one entry per variable, 0 for a fixed one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_REPULSION = 0.25  # the share of its radius that a region gains with many visits


def in_radii(offsets: Array, radius: Array) -> Array:
    return offsets * (1 / jnp.where(radius > 0, radius, jnp.inf))


def squared_radii(offsets: Array, radius: Array) -> Array:
    """The squared length of each row, in radii."""
    return jnp.sum(in_radii(offsets, radius) ** 2, axis=-1)


class RankedList(NamedTuple):
    """The multi-ranked tabu list: a point stays while it is recent or among the lowest."""

    points: Array
    values: Array  # +inf in an empty slot
    by_age: Array  # ranks from 0, the newest
    by_value: Array  # ranks from 0, the lowest

    @staticmethod
    def empty(length: int, x: Array) -> "RankedList":
        ranks = jnp.arange(length, dtype=jnp.int32)
        return RankedList(jnp.tile(x, (length, 1)), jnp.full(length, jnp.inf, x.dtype), ranks, ranks)

    @property
    def used(self) -> Array:
        return self.values < jnp.inf

    def entered(self, x: Array, value: Array, elite: Array | int) -> "RankedList":
        """With x in place of the point of least worth. Only the `elite` lowest draw worth from their value."""
        last = len(self.values) - 1
        recency = (last - self.by_age) / max(last, 1)
        quality = jnp.maximum(elite - 1 - self.by_value, 0) / jnp.maximum(elite - 1, 1)
        leaving = jnp.argmin(jnp.maximum(recency, quality))
        slot = jnp.arange(last + 1) == leaving
        place = jnp.sum(~slot & (self.values < value), dtype=jnp.int32)

        def reranked(ranks: Array, newcomer: Array | int) -> Array:
            closed_up = ranks - (ranks > ranks[leaving])
            return jnp.where(slot, newcomer, closed_up + (closed_up >= newcomer))

        points, values = jnp.where(slot[:, None], x, self.points), jnp.where(slot, value, self.values)
        return RankedList(points, values, reranked(self.by_age, 0), reranked(self.by_value, place))

    def forbids(self, points: Array, radius: Array) -> Array:
        """Which rows lie in a tabu region."""
        return jnp.any(self.used & (squared_radii(points[:, None] - self.points, radius) < 1), axis=1)

    def forbids_along_axes(self, x: Array, moves: Array, radius: Array) -> Array:
        """`forbids(x + diag(moves))`, at 1/n of the cost."""
        offsets, moves = in_radii(x - self.points, radius), in_radii(moves, radius)
        squares = jnp.sum(offsets**2, axis=1, keepdims=True) - offsets**2 + (offsets + moves) ** 2
        return jnp.any(self.used[:, None] & (squares < 1), axis=0)


class Regions(NamedTuple):
    """The visited regions and how often each was visited."""

    centres: Array
    visits: Array  # 0 in an empty slot

    @staticmethod
    def empty(length: int, x: Array) -> "Regions":
        return Regions(jnp.tile(x, (length, 1)), jnp.zeros(length, x.dtype))

    def visited(self, x: Array, radius: Array) -> "Regions":
        """Count x at the nearest centre; or, if that is beyond `radius` and there is room, let it found a region."""
        # An empty slot counts as just out of reach, so it wins only when no centre is nearer.
        squares = jnp.where(self.visits > 0, squared_radii(x - self.centres, radius), 1)
        slot = jnp.arange(len(squares)) == jnp.argmin(squares)
        return Regions(jnp.where((slot & (self.visits == 0))[:, None], x, self.centres), self.visits + slot)

    def first_outside(self, points: Array, radius: Array) -> Array:
        """The first row outside all regions, or else the least far inside. Much-visited regions reach further."""
        reach = 1 + _REPULSION * (1 - jnp.exp(-_REPULSION * (self.visits - 1)))
        squares = squared_radii(points[:, None] - self.centres, radius) * (1 / reach**2)
        return points[jnp.argmax(jnp.min(jnp.where(self.visits > 0, jnp.minimum(squares, 1), 1), axis=1))]


class Minima(NamedTuple):
    """Where the latest local searches ended, newest first."""

    points: Array
    values: Array  # +inf in an empty slot

    @staticmethod
    def empty(length: int, x: Array) -> "Minima":
        return Minima(jnp.tile(x, (length, 1)), jnp.full(length, jnp.inf, x.dtype))

    def entered(self, x: Array, value: Array) -> "Minima":
        return Minima(jnp.concatenate([x[None], self.points[:-1]]), jnp.append(value, self.values[:-1]))

    def attract(self, x: Array, value: Array, radius: Array) -> Array:
        """Whether x is near a known minimum that is no higher, so that a descent would likely end there again."""
        return jnp.any((self.values <= value) & (squared_radii(x - self.points, radius) < 1))
