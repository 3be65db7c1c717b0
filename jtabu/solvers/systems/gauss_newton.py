"""Gauss-Newton moves for a system, from a Jacobian that may have any shape and rank."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_MOST_ITERATIONS = 100  # bounds a move's cost on a large system


class _Path(NamedTuple):
    iteration: Array
    move: Array
    within: Array  # the same, but stopped at the radius
    left: Array  # what the move leaves of the residuals
    direction: Array
    slope: Array  # the squared length of the gradient


def gauss_newton_moves(slopes: Array, residuals: Array, radius: Array) -> Array:
    """Two moves d that lower |residuals + d @ slopes|: the shortest that minimises it, and one within `radius`.

    `slopes` has one row per variable. Conjugate gradients need no factorisation, which would not vectorise across
    runs, and their path bends from steepest descent to the full move as a trust region's would.
    """
    size = jnp.max(jnp.abs(slopes))
    size = jnp.where(size > 0, size, 1)  # so that fourth powers neither overflow nor vanish
    slopes, residuals = slopes / size, residuals / size
    downhill = -jnp.sum(slopes * residuals, axis=1)
    first_slope = jnp.sum(downhill**2)

    def unfinished(path: _Path) -> Array:
        above_rounding = path.slope > (10 * jnp.finfo(slopes.dtype).eps) ** 2 * first_slope
        return above_rounding & (path.iteration < min(2 * min(slopes.shape) - 1, _MOST_ITERATIONS))

    def advance(path: _Path) -> _Path:
        change = jnp.sum(path.direction[:, None] * slopes, axis=0)
        curvature = jnp.sum(change**2)
        length = path.slope / jnp.where(curvature > 0, curvature, jnp.inf)
        move, left = path.move + length * path.direction, path.left + length * change
        cut = move * (radius / jnp.maximum(jnp.sqrt(jnp.sum(move**2)), radius))
        within = jnp.where(jnp.sum(path.move**2) < radius**2, cut, path.within)
        downhill = -jnp.sum(slopes * left, axis=1)
        slope = jnp.sum(downhill**2)
        return _Path(path.iteration + 1, move, within, left, downhill + slope / path.slope * path.direction, slope)

    still = jnp.zeros_like(downhill)
    path = lax.while_loop(unfinished, advance, _Path(jnp.int32(0), still, still, residuals, downhill, first_slope))
    return jnp.stack([path.move, jnp.where(jnp.sum(path.move**2) > radius**2, path.within, path.move / 2)])
