"""The tabu lists of multilevel tabu search: one queue of cubes per level."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Lengths are counted in ticks of (step + half-width) / _TICKS, so that those near the walker fit in 16-bit integers:
# four times as many per instruction as float64.
_TICKS = 16_000
_BEYOND_REACH = _TICKS + 100
_LONGEST_UNROLLED = 64  # variables; beyond that, spelling them out makes too long a program


class TabuCubes(NamedTuple):
    """Centres are kept in their level's ticks, modulo 2^32. Differences near the walker are then exact in any box."""

    centres: Array  # all levels' queues in one table, the shortest first
    entered: Array  # per level

    @staticmethod
    def empty(tenures: tuple[int, ...], n: int) -> "TabuCubes":
        return TabuCubes(jnp.zeros((sum(tenures), n), jnp.int32), jnp.zeros(len(tenures), jnp.int32))


class LevelCubes(NamedTuple):
    """One level's queue, seen from the walker."""

    cubes: TabuCubes
    tenures: tuple[int, ...]
    level: Array
    walker: Array  # in ticks
    per_length: Array  # ticks
    half_width: Array

    @staticmethod
    def around(
        cubes: TabuCubes, tenures: tuple[int, ...], level: Array, place: Array, step: Array, half_width: Array
    ) -> "LevelCubes":
        per_length = _TICKS / (step + half_width)
        ticks = place * per_length
        walker = (ticks - 2.0**32 * jnp.round(ticks / 2.0**32)).astype(jnp.int32)
        return LevelCubes(cubes, tenures, level, walker, per_length, half_width)

    def forbid(self, move: Array) -> Array:
        """Whether the move ends in some cube."""
        apart = jnp.abs(self._in_ticks(move) - self._offsets(2**30))
        return jnp.min(jnp.max(apart, axis=-1)) <= self._in_ticks(self.half_width)

    def forbid_each(self, moves: Array) -> Array:
        """`forbid` for many moves, none longer than a step."""
        ends = self._in_ticks(moves).astype(jnp.int16)[:, None]
        cubes, n = self._offsets(_BEYOND_REACH).astype(jnp.int16), moves.shape[-1]
        if n <= _LONGEST_UNROLLED:  # spelt out, so that the differences are never stored
            distances = functools.reduce(jnp.maximum, (abs(ends[..., k] - cubes[:, k]) for k in range(n)))
        else:
            distances = jnp.max(abs(ends - cubes), axis=-1)
        return jnp.min(distances, axis=-1) <= self._in_ticks(self.half_width)

    def with_walker(self, enter: Array) -> TabuCubes:
        """With `enter`, the walker's place replaces the level's oldest cube."""
        centres, entered = self.cubes
        row = (self._firsts + entered % np.array(self.tenures, np.int32))[self.level]
        start = (row, jnp.int32(0))
        centre = jnp.where(enter, self.walker, lax.dynamic_slice(centres, start, (1, self.walker.size)))
        entered += enter & (jnp.arange(len(self.tenures)) == self.level)
        return TabuCubes(lax.dynamic_update_slice(centres, centre, start), entered)

    @property
    def _firsts(self) -> np.ndarray:
        order = np.argsort(self.tenures, kind="stable")
        return (np.cumsum(np.take(self.tenures, order))[np.argsort(order)] - self.tenures).astype(np.int32)

    def _in_ticks(self, lengths: Array) -> Array:
        return (lengths * self.per_length).astype(jnp.int32)

    def _offsets(self, farthest: int) -> Array:
        """From the walker to each centre, cut off at `farthest`, where the rows that hold no cube are put too."""
        longest = max(self.tenures)
        centres, *others = (self.cubes.centres[first : first + longest] for first in self._firsts)
        for level, other in enumerate(others, start=1):
            centres = jnp.where(self.level == level, other, centres)
        filled = jnp.minimum(self.cubes.entered, np.array(self.tenures, np.int32))[self.level]
        used = jnp.arange(longest, dtype=jnp.int32)[:, None] < filled
        return jnp.where(used, jnp.clip(centres - self.walker, -farthest, farthest), farthest)
