"""A line search by parabolas. It is nearly exact, because a trial costs one evaluation and a gradient costs n."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_WORTHWHILE = 0.2  # another trial must promise this part of the gain so far
_LONGEST, _SHORTEST = 8.0, 0.05  # the next trial, as a multiple of the last
_MOST_TRIES, _MOST_FAILURES = 5, 8  # with a gain, and without


class LineSearch(NamedTuple):
    lengths: Array  # the best so far, between its two neighbours
    values: Array
    origin: Array  # the value at length 0
    slope: Array  # there
    trial: Array  # the length to try next
    tries: Array
    done: Array

    @staticmethod
    def along(value: Array, slope: Array) -> "LineSearch":
        lengths, values = jnp.array([0, 0, jnp.inf], value.dtype), jnp.stack([value, value, value + jnp.inf])
        return LineSearch(lengths, values, value, slope, jnp.ones_like(value), jnp.int32(0), jnp.array(False))

    def trials(self, count: int) -> Array:
        """The length to try, and then ever shorter and longer ones, for workers that would be idle."""
        return self.trial * jnp.array([1.5 ** ((i + 1) // 2 * (-1) ** i) for i in range(count)], self.trial.dtype)

    def told(self, values: Array) -> "LineSearch":
        lengths, values = jnp.append(self.lengths, self.trials(len(values))), jnp.append(self.values, values)
        best = jnp.argmin(values)
        below = jnp.argmax(jnp.where(lengths < lengths[best], lengths, -1))
        beyond = jnp.argmin(jnp.where(lengths > lengths[best], lengths, jnp.inf))
        is_last = lengths[beyond] <= lengths[best]
        kept = jnp.stack([below, best, jnp.where(is_last, 2, beyond)])
        line = self._replace(lengths=lengths[kept], values=values[kept], tries=self.tries + 1)

        trial, promise = line._next_trial()
        gain = self.origin - values[best]
        is_close = ~(promise > _WORTHWHILE * gain) | (line.tries >= _MOST_TRIES)
        return line._replace(trial=trial, done=jnp.where(gain > 0, is_close, line.tries >= _MOST_FAILURES))

    def _next_trial(self) -> tuple[Array, Array]:
        """The bottom of a parabola through what is known, and how far that lies below the best value."""
        (_, best, beyond), (_, lowest, value_beyond) = self.lengths, self.values
        has_gained = best > 0
        length, value = jnp.where(has_gained, best, beyond), jnp.where(has_gained, lowest, value_beyond)
        bend = ((value - self.origin) / length - self.slope) / length
        bottom = jnp.clip(jnp.where(bend > 0, -self.slope / (2 * bend), jnp.inf), _SHORTEST * length, _LONGEST * length)
        promise = lowest - (self.origin + bottom * (self.slope + bend * bottom))

        is_bracketed = has_gained & (beyond < jnp.inf)
        vertex, depth = parabola(self.lengths, self.values)
        return jnp.where(is_bracketed, vertex, bottom), jnp.where(is_bracketed, depth, promise)


def parabola(places: Array, values: Array) -> tuple[Array, Array]:
    """The vertex of the parabola through three points, and how far it lies below the middle one."""
    (a, b, c), (fa, fb, fc) = places, values
    left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
    bend = (right - left) / (c - a)
    vertex = (a + b) / 2 - left / (2 * bend)
    return vertex, bend * (vertex - b) ** 2
