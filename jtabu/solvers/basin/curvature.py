"""Two estimates of the inverse Hessian, from steps s and the changes y that they make in the gradient."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where

_PAIRS = 8
_MOST_REGROWTH = 100  # of the whole matrix, in one step
_ON_A_RIDGE = 2  # ground that curves downwards calls for longer steps


class Lesson(NamedTuple):
    """What one trial showed."""

    s: Array
    y: Array
    usable: Array  # whether `y` means anything
    accepted: Array
    draw: Array  # without gradients: the random vector behind the step,
    shaped_draw: Array  # the estimate times it,
    lucky: Array  # and whether the step gained


class Dense(NamedTuple):
    """BFGS with the whole matrix, which can learn any conditioning. Without gradients it factors a covariance."""

    matrix: Array
    scaled: Array  # whether it has met the objective's curvature yet

    @staticmethod
    def unknown(u: Array) -> "Dense":
        return Dense(jnp.eye(u.size, dtype=u.dtype), jnp.array(False))

    def times(self, vector: Array) -> Array:
        return self.matrix @ vector

    def after(self, lesson: Lesson) -> "Dense":
        """Both updates have the form `keep * matrix + left right' + w s'`, so one pass over the matrix serves."""
        s, y = lesson.s, lesson.y
        sy, shaped = s @ y, self.matrix @ y
        y_shaped = y @ shaped
        # BFGS soon mends a matrix that is too large, but not one that is too small, as on a steep wall (Al-Baali).
        regrowth = jnp.where(lesson.accepted, jnp.clip(sy / y_shaped, 1, _MOST_REGROWTH), 1)
        keep = jnp.where(self.scaled, regrowth, sy / y_shaped)
        w = ((1 + keep * y_shaped / sy) / 2 * s - keep * shaped) / sy
        curved = lesson.usable & (sy > 0) & (y_shaped > 0) & jnp.all(jnp.isfinite(w * s))
        on_a_ridge = lesson.usable & lesson.accepted & self.scaled & (sy < 0)
        keep, w = jnp.where(curved, keep, jnp.where(on_a_ridge, _ON_A_RIDGE, 1)), jnp.where(curved, w, 0)

        shrink, stretch = _towards_success(lesson.draw)
        keep = jnp.where(lesson.lucky, shrink, keep)
        left, right = tree_where(lesson.lucky, (lesson.shaped_draw, stretch * lesson.draw), (s, w))
        return Dense(keep * self.matrix + left[:, None] * right + w[:, None] * s, self.scaled | curved)


def _towards_success(draw: Array) -> tuple[float, Array]:
    """The update of a covariance's factor A after a successful draw z, as `shrink * A + stretch * (A z) z'`."""
    rate, squared = 2 / (draw.size**2 + 6), draw @ draw
    return (1 - rate) ** 0.5, (1 - rate) ** 0.5 * (jnp.sqrt(1 + rate * squared / (1 - rate)) - 1) / squared


class Limited(NamedTuple):
    """L-BFGS: the last few pairs, newest first, on a multiple of the identity that each new pair sets afresh."""

    s: Array
    y: Array
    rho: Array  # 1 / s'y, or 0 in an empty place
    scale: Array

    @staticmethod
    def unknown(u: Array) -> "Limited":
        empty = jnp.zeros((_PAIRS, u.size), u.dtype)
        return Limited(empty, empty, empty[:, 0], jnp.ones((), u.dtype))

    @property
    def scaled(self) -> Array:
        return self.rho[0] > 0

    def times(self, vector: Array) -> Array:
        """The two-loop recursion."""

        def strip(q: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
            s, y, rho = pair
            alpha = rho * jnp.sum(s * q)
            return q - alpha * y, alpha

        def restore(r: Array, pair: tuple[Array, ...]) -> tuple[Array, None]:
            s, y, rho, alpha = pair
            return r + (alpha - rho * jnp.sum(y * r)) * s, None

        q, alphas = lax.scan(strip, vector, (self.s, self.y, self.rho))
        return lax.scan(restore, self.scale * q, (self.s, self.y, self.rho, alphas), reverse=True)[0]

    def after(self, lesson: Lesson) -> "Limited":
        """A refused trial teaches nothing: it may lie on a wall, whose steepness would set the whole scale."""
        s, y, usable = lesson.s, lesson.y, lesson.usable & lesson.accepted
        sy = s @ y
        rho, scale = 1 / sy, sy / (y @ y)
        curved = usable & (scale > 0) & jnp.isfinite(rho * scale)
        ss, ys, rhos = (
            jnp.concatenate([new[None], old[:-1]]) for new, old in ((s, self.s), (y, self.y), (rho, self.rho))
        )
        unchanged = self._replace(scale=self.scale * jnp.where(usable & self.scaled, _ON_A_RIDGE, 1))
        return tree_where(curved, Limited(ss, ys, rhos, scale), unchanged)
