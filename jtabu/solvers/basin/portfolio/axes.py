"""A global search along one axis after another, which solves separable functions however many minima they have.

It is Brent-STEP, a batch at a time: try the bottom of each dip that promises a new best,
and halve the intervals in which the least curvature could hide one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base import small
from jtabu.formulation.coordinates import Coordinates
from jtabu.solvers.basin.portfolio.line_search import parabola

_POINTS = 48  # along one axis; twice as many once every axis has had a turn
_NARROWEST, _NEAREST = 1e-3, 1e-4  # an interval to halve, and a move within a dip: finer work is a descent's
_LEAP = 0.005  # a move this long has probably left its basin
_ON_TRIAL = 2  # axes in a round, until there has been a leap
_COUPLED = 0.02  # the effects of two moves add up to within this part, if their variables are separable


class Sweep(NamedTuple):
    axis: Array
    previous: Array  # the axis before it in this round, or itself
    places: Array  # along it, in order; +inf where there is none yet
    values: Array
    filled: Array  # batches
    searched: Array  # axes in all
    fruitless: Array  # axes since the last leap
    has_leapt: Array  # ever
    is_coupled: Array  # whether this round has found two variables that interact

    @staticmethod
    def empty(u: Array, batch: int) -> "Sweep":
        table = jnp.full(2 * max(round(_POINTS / batch), 3) * batch + 1, jnp.inf, u.dtype)
        zero, no = jnp.int32(0), jnp.array(False)
        return Sweep(zero, zero, table, table, zero, zero, zero, no, no)

    def resumed(self) -> "Sweep":
        return self._replace(previous=self.axis, fruitless=jnp.int32(0), is_coupled=jnp.array(False))

    def is_exhausted(self, n: int) -> Array:
        patience = jnp.where(self.has_leapt, n, min(_ON_TRIAL, n))
        return (self.filled == 0) & ((self.fruitless >= patience) | self.is_coupled)

    def sample(self, u: Array, draws: Array) -> Array:
        """Points that differ from `u` along the axis: evenly spread at first, and then the most promising."""
        batch, offset, axes = len(draws), jnp.sum(draws[0]) % 1, jnp.arange(u.size)
        even = (jnp.arange(batch, dtype=u.dtype) + offset) / batch
        candidates, difficulty = self._candidates()
        chosen = small.lowest(difficulty, batch)
        places = jnp.where((self.filled > 0) & (difficulty[chosen] < jnp.inf), candidates[chosen], even)
        points = jnp.where(axes == self.axis, places[:, None], u)
        test = jnp.where(axes == self.previous, self.places[0], points[0])
        return jnp.where(self._test_slot(batch)[:, None], test, points)

    def told(self, coordinates: Coordinates, u: Array, value: Array, points: Array, values: Array) -> "Sweep":
        """`u` and `value` are the lowest point before this batch."""
        is_new, batch, is_test = self.filled == 0, len(values), self._test_slot(len(values))
        rise_before, rise_now = self.values[0] - value, values[1] - values[0]
        interacts = is_test[1] & (jnp.abs(rise_now - rise_before) > _COUPLED * jnp.abs(rise_before))
        leaps = (jnp.min(values) < value) & (coordinates.apart(points[jnp.argmin(values)], u)[self.axis] > _LEAP)

        def column(old: Array, own: Array, new: Array) -> Array:
            fresh = jnp.where(jnp.arange(len(old) - batch) == 0, own, jnp.inf)
            return jnp.append(jnp.where(is_new, fresh, old[:-batch]), jnp.where(is_test, jnp.inf, new))

        table = column(self.places, u[self.axis], points[:, self.axis]), column(self.values, value, values)
        order = small.lowest(table[0], len(self.places))
        places, values = (each[order] for each in table)

        is_full = (self.filled + 1) * batch == (len(places) - 1) // jnp.where(self.searched < u.size, 2, 1)
        later = (jnp.arange(u.size) - self.axis - 1) % u.size
        next_free = jnp.argmin(jnp.where(coordinates.box.free, later, u.size)).astype(jnp.int32)
        return Sweep(
            axis=jnp.where(is_full, next_free, self.axis),
            previous=self.axis,
            places=places,
            values=values,
            filled=jnp.where(is_full, 0, self.filled + 1),
            searched=self.searched + is_full,
            fruitless=jnp.where(leaps, -1, self.fruitless) + is_full,
            has_leapt=self.has_leapt | leaps,
            is_coupled=self.is_coupled | interacts,
        )

    def _test_slot(self, batch: int) -> Array:
        """A new axis's second point is its first, with a move along the previous axis whose effect is known."""
        return (self.previous != self.axis) & (jnp.arange(batch) == 1)

    def _candidates(self) -> tuple[Array, Array]:
        """Places to try, and how hard it would be for each to hold a new best."""
        places, heights = self.places, self.values - jnp.min(self.values)
        # The outermost intervals end at the bounds, whose values are taken to be their neighbours'.
        is_known = places < jnp.inf
        ends = jnp.concatenate([jnp.zeros_like(places[:1]), jnp.minimum(places, 1)])
        roots = jnp.sqrt(heights)
        before = jnp.append(roots[0], roots[:-1])
        widths = jnp.diff(ends)
        difficulty = jnp.where(widths > _NARROWEST, (before + jnp.where(is_known, roots, before)) / widths, jnp.inf)

        def triples(row: Array) -> Array:
            return jnp.stack([row[:-2], row[1:-1], row[2:]])

        left, middle, right = triples(heights)
        vertex, depth = parabola(triples(places), triples(heights))
        promises = (middle <= left) & (middle <= right) & (depth > middle) & (jnp.abs(vertex - places[1:-1]) > _NEAREST)
        difficulty = jnp.append(difficulty, jnp.where(promises, -depth, jnp.inf))
        return jnp.append(ends[1:] - widths / 2, vertex), jnp.where(jnp.isnan(difficulty), jnp.inf, difficulty)
