"""Whose turn it is, and where that round begins. Nothing here depends on the budget.

Each kind of round has a share of the evaluations, and the one that is furthest behind goes next. So the first five
rounds are one of each kind, in order: the cheap methods have their chance before the dear ones.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.solvers.basin.portfolio.evolution import LARGEST_GENERATION


class Kind(IntEnum):
    DIFFERENCES = 0  # descend on differences, in a rarely visited region
    AXES = 1  # search the whole length of each axis through the best point
    NEAR = 2  # evolve from the best point, at a random scale
    FAR = 3  # evolve quickly and narrowly, in a rarely visited region
    WIDE = 4  # evolve over the middle of the box, with a generation that grows each time


_SHARES = (1.0, 0.3, 1.5, 0.3, 6.0)  # of the evaluations, by kind
_LEADING = 4.0  # multiplies the share of the differences or the axes, while the best minimum is theirs
_REWARD = 0.7  # what is left of a kind's charges when it finds a new best
_WASTE = 3.0  # multiplies the charge for a descent on differences that got stuck
_STEP = 0.1  # the evolution's usual first one, as a part of the box
_FINEST_NEAR, _FINEST_FAR, _COARSEST_WIDE = 0.01, 0.2, 2.0  # as multiples of that
_NEAR_BATCHES, _FIRST_WIDE_BATCHES, _GROWTH = 3, 4.0, 1.5  # in a generation
_MIDDLE = 0.5  # the part of each axis in which a wide round begins
_NARROWEST_START = 0.3  # other restarts begin within a random part, from this to all


class Schedule(NamedTuple):
    spent: Array  # evaluations charged to each kind
    turns: Array  # rounds of each kind
    leader: Array  # the kind that found the best minimum

    @staticmethod
    def empty(u: Array) -> "Schedule":
        return Schedule(jnp.zeros(len(Kind), u.dtype), jnp.zeros(len(Kind), jnp.int32), jnp.int32(Kind.WIDE))

    def charged(self, kind: Array, evaluations: Array, *, paid: Array, wasted: Array) -> "Schedule":
        is_own = jnp.arange(len(Kind)) == kind
        # At least 1, so that a round with nothing to evaluate still gives way.
        charge = jnp.maximum(evaluations, 1).astype(self.spent.dtype)
        spent = self.spent + is_own * jnp.where(wasted, _WASTE * charge, charge)
        spent = jnp.where(is_own & paid, _REWARD * spent, spent)
        return Schedule(spent, self.turns + is_own, jnp.where(paid & ~wasted, kind, self.leader))

    def next_kind(self, has_best: Array) -> Array:
        """Rounds that begin at the best point wait until there is a feasible one."""
        kinds = jnp.arange(len(Kind))
        shares = jnp.asarray(_SHARES, self.spent.dtype)
        shares = jnp.where((kinds <= Kind.AXES) & (kinds == self.leader), _LEADING * shares, shares)
        return jnp.argmin(jnp.where(has_best | restarts(kinds), self.spent / shares, jnp.inf)).astype(jnp.int32)

    def generation(self, kind: Array, key: Array) -> tuple[Array, Array]:
        """The evolution's first step in a round of this kind, and the batches in its generation."""
        turns, is_near, is_wide = self.turns[kind], kind == Kind.NEAR, kind == Kind.WIDE
        chance = jnp.where(turns > 0, jax.random.uniform(key, (), self.spent.dtype), 0)
        extreme = jnp.where(is_near, _FINEST_NEAR, jnp.where(is_wide, _COARSEST_WIDE, _FINEST_FAR))
        wide = jnp.minimum(_FIRST_WIDE_BATCHES * _GROWTH ** turns.astype(chance.dtype), LARGEST_GENERATION)
        batches = jnp.where(is_wide, wide, jnp.where(is_near & (turns > 0), _NEAR_BATCHES, 1))
        return _STEP * extreme**chance, jnp.round(batches).astype(jnp.int32)


def restarts(kind: Array) -> Array:
    """Whether a round of this kind owes nothing to the best point."""
    return (kind != Kind.AXES) & (kind != Kind.NEAR)


def drawn_in(u: Array, kind: Array, key: Array) -> Array:
    """A restart's point, moved towards the middle: in many variables, nearly all random points lie near a bound."""
    part = jnp.where(kind == Kind.WIDE, _MIDDLE, jax.random.uniform(key, (), u.dtype, _NARROWEST_START, 1))
    return 0.5 + (u - 0.5) * part
