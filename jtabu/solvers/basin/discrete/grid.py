"""The points of a problem with integers or choices, and the moves between them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.formulation.model import Model
from jtabu.formulation.variables.kinds import mask

UP, DOWN, RANDOM, STRIDE = range(4)
MOVES_PER_VARIABLE = 4
DRAWS = 6  # the random numbers that a move takes, beside one for each variable

_PAIRS = 0.6  # of the random moves; the rest are leaps in one variable
_OPPOSED = 0.7  # of pairs, as when one item is exchanged for another
_UNORDERED = 0.5  # of moves in a choice go to any option; the rest go by the list's order, which often means something
_FINEST = 1e-3  # move in a continuous variable, as a part of its range: finer work is a descent's


class Grid(NamedTuple):
    low: Array  # whole numbers, for an integer
    high: Array
    integer: np.ndarray  # choices included
    choice: np.ndarray
    rescaled: np.ndarray

    @staticmethod
    def of(model: Model) -> "Grid":
        kinds, (low, high) = model.variables, model.box
        integer, choice, rescaled = (
            mask(each, model.n) for each in (kinds.integer, kinds.choice, kinds.log + kinds.open)
        )
        low, high = jnp.where(integer, jnp.ceil(low), low), jnp.where(integer, jnp.floor(high), high)
        return Grid(low, high, integer, choice, rescaled)

    @property
    def span(self) -> Array:
        return self.high - self.low

    @property
    def size(self) -> Array:
        """How many points there are; +inf if a continuous variable can move."""
        return jnp.prod(jnp.where(self.integer | (self.span == 0), self.span + 1, jnp.inf))

    def snapped(self, points: Array) -> Array:
        """One form for all the places that give the function the same input."""
        points = jnp.clip(jnp.where(self.integer, jnp.round(points), points), self.low, self.high)
        if self.rescaled.any():  # their box reaches a few roundings beyond the bounds
            rim = 32 * jnp.finfo(points.dtype).eps * (1 + jnp.abs(points)) * self.rescaled
            points = jnp.where(
                points < self.low + rim, self.low, jnp.where(points > self.high - rim, self.high, points)
            )
        return jnp.where(points == 0, 0, points)

    def assignment(self, points: Array) -> Array:
        """The integers and choices alone."""
        return points[..., np.flatnonzero(self.integer)]

    def neighbours(self, centres: Array, moves: Array, strides: Array, draws: Array) -> Array:
        """The point after each of the numbered `moves`.

        Moves 0 to n - 1 raise one variable by 1, and the next n lower it. The next n, and those that a bound blocks,
        are random: a leap, or a step in two variables. The last n add a row of `strides`. `draws` are uniform.
        """
        n = self.low.size
        priorities, (toss, kind, reach, other_toss, other_reach, option) = draws[:, :n], draws[:, n:].T[..., None]
        role, is_own = (moves // n % MOVES_PER_VARIABLE)[:, None], (moves % n)[:, None] == jnp.arange(n)

        def has_room(sign: Array) -> Array:
            return self.choice | jnp.where(sign > 0, centres < self.high, centres > self.low)

        def own(flags: Array | np.ndarray) -> Array:
            return jnp.any(is_own & flags, axis=1, keepdims=True)

        sign = jnp.where((role == UP) | ((role >= RANDOM) & (toss < 0.5)), 1, -1)
        is_blocked = ~own(has_room(sign))
        sign, is_random = jnp.where(is_blocked, -sign, sign), ((role >= RANDOM) | is_blocked) & own(self.integer)
        is_stride = (role == STRIDE) & jnp.any((strides != 0) & self.integer, axis=1, keepdims=True)
        is_pair = is_random & ((kind < _PAIRS) | own(self.span < 2))

        other_sign = jnp.where(other_toss < _OPPOSED, -sign, sign)
        priorities = jnp.where(self.integer & ~is_own & (self.span > 0), priorities + has_room(other_sign), -1)
        is_other = is_pair & (priorities >= 0) & (priorities == jnp.max(priorities, axis=1, keepdims=True))

        leap = jnp.where(is_random & ~is_pair, jnp.ceil(jnp.maximum(self.span, 1) ** reach), 1)
        length = jnp.where(self.integer, leap, self.span * _FINEST ** (reach**2))
        other_length = jnp.where(other_reach < 0.75, 1, 2)
        moved = centres + jnp.where(is_own, sign * length, is_other * other_sign * other_length).astype(centres.dtype)
        folded = jnp.where(moved > self.high, 2 * self.high - moved, jnp.maximum(moved, 2 * self.low - moved))
        moved = jnp.where(jnp.where(self.integer, is_own & ~self.choice, role >= RANDOM), folded, moved)
        if self.choice.any():
            another = (centres + 1 + jnp.floor(option * self.span)) % (self.span + 1)
            is_far = (toss % 0.5 < _UNORDERED / 2) | (moved < self.low) | (moved > self.high)
            moved = jnp.where(self.choice & (is_own | is_other) & is_far, another, moved)
        return self.snapped(jnp.where(is_stride, centres + strides, moved))
