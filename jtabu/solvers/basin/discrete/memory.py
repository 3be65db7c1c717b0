"""Hash tables of points: what each evaluation gave, and which points are tabu."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import ArrayLike
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Measure, Model
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.discrete.grid import Grid

_WAYS = 16  # places in a bucket; a full one forgets its oldest point
_MOST_NUMBERS = 2**22  # that a memory holds by default
_USUAL_POINTS, _FEWEST_POINTS = 2**16, 2**10
_MARKS = 2**14


def usual_capacity(model: Model) -> int:
    return min(max(_MOST_NUMBERS // sum(_sizes(model)), _FEWEST_POINTS), _USUAL_POINTS)


def keys_of(points: Array) -> Array:
    """Two 32-bit words for each row, by MurmurHash3's finaliser. The second is odd, so that no key is empty."""
    words = lax.bitcast_convert_type(points, jnp.uint32).reshape(len(points), 1, -1)
    salts = np.random.default_rng(0).integers(2**32, size=(2, words.shape[-1]), dtype=np.uint32)
    words = words + salts
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        words = (words ^ (words >> shift)) * np.uint32(factor)
    return jnp.sum(words ^ (words >> 16), axis=-1, dtype=jnp.uint32) | np.array([0, 1], np.uint32)


class Marks(NamedTuple):
    """A set of points, in which a new one may push out an old one."""

    table: Array

    @staticmethod
    def empty() -> "Marks":
        return Marks(jnp.zeros(_MARKS, jnp.uint32))

    def holds(self, points: Array) -> Array:
        place, tag = keys_of(points).T
        return self.table[place % _MARKS] == tag

    def added(self, point: Array) -> "Marks":
        place, tag = keys_of(point[None])[0]
        return Marks(self.table.at[place % _MARKS].set(tag))


class Memory(NamedTuple):
    keys: Array  # by bucket and way
    rows: Array  # each point's measure
    entered: Array  # in each bucket
    total: Array
    has_forgotten: Array

    @staticmethod
    def empty(model: Model, capacity: int) -> "Memory":
        shape = (math.ceil(capacity / _WAYS), _WAYS)
        keys, rows = jnp.zeros((*shape, 2), jnp.uint32), jnp.zeros((*shape, sum(_sizes(model))), model.dtype)
        return Memory(keys, rows, jnp.zeros(shape[0], jnp.int32), jnp.int32(0), jnp.array(False))

    def looked_up(self, keys: Array) -> tuple[Array, Array]:
        """Which keys are known, and their rows."""
        buckets = self._buckets(keys)
        matches = jnp.all(self.keys[buckets] == keys[:, None], axis=-1)
        return matches.any(axis=1), self.rows[buckets, jnp.argmax(matches, axis=1)]

    def with_rows(self, keys: Array, rows: Array, where: Array) -> "Memory":
        buckets = self._buckets(keys)
        ahead = jnp.sum(jnp.tril(buckets[:, None] == buckets, -1) & where, axis=1, dtype=jnp.int32)
        turns = self.entered[buckets] + ahead
        buckets = jnp.where(where, buckets, len(self.entered))  # beyond the end, where nothing is written
        return Memory(
            keys=self.keys.at[buckets, turns % _WAYS].set(keys, mode="drop"),
            rows=self.rows.at[buckets, turns % _WAYS].set(rows, mode="drop"),
            entered=self.entered.at[buckets].max(turns + 1, mode="drop"),
            total=self.total + jnp.sum(where, dtype=jnp.int32),
            has_forgotten=self.has_forgotten | jnp.any(where & (turns >= _WAYS)),
        )

    def _buckets(self, keys: Array) -> Array:
        return (keys[:, 0] % len(self.entered)).astype(jnp.int32)


@pytree
class Remembering(Evaluator):
    """An evaluator that answers from memory where it can. Such a point is neither evaluated nor counted."""

    memory: Memory

    @staticmethod
    def of(evaluator: Evaluator, memory: Memory) -> "Remembering":
        fields = {field.name: getattr(evaluator, field.name) for field in dataclasses.fields(evaluator)}
        return Remembering(**fields, memory=memory)

    def measure(self, points: Array, where: ArrayLike = True) -> tuple[Array, Measure, "Remembering"]:
        points = Grid.of(self.model).snapped(self.model.clip(points))
        keys, wanted = keys_of(points), jnp.broadcast_to(where, len(points))
        is_known, remembered = self.memory.looked_up(keys)
        first_copy = jnp.argmax(jnp.all(keys[:, None] == keys, axis=-1) & wanted, axis=1)
        is_new = wanted & ~is_known & (first_copy == jnp.arange(len(points)))

        values, measures, evaluator = Evaluator.measure(self, points, is_new)
        rows = jnp.column_stack([values, *measures[1:]])
        rows = jnp.where(is_known[:, None], remembered, rows[first_copy])
        memory = self.memory.with_rows(keys, rows, is_new)
        fun, *rest = jnp.split(rows, np.cumsum(_sizes(self.model))[:-1], axis=1)
        after = dataclasses.replace(self, counters=evaluator.counters, memory=memory)
        return jnp.where(wanted, fun[:, 0], jnp.inf), Measure(fun[:, 0], *rest), after


def _sizes(model: Model) -> list[int]:
    x = jax.ShapeDtypeStruct((model.n,), model.dtype)
    return [part.size for part in jax.eval_shape(lambda model, x: model.measure(x), model, x)]
