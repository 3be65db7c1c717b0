"""A bounded BFGS descent that makes exactly one evaluation per substep, so that the runs of a batch keep in step.

There is no line search: a refused trial still corrects the curvature, and shrinks the trust radius. Where the
gradient at the start is zero or not finite, the descent does without: the same matrix then shapes the random steps
of a (1+1) covariance matrix adaptation, after Igel, Suttorp and Hansen.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.merit import Merit, Reading, read_with_gradient

_FIRST_RADIUS = 0.05
_LARGEST_RADIUS = 0.5
_QUIET_SUBSTEPS = 2


class QuasiNewton(NamedTuple):
    u: Array
    reading: Reading
    gradient: Array
    shape: Array  # the inverse Hessian, or without gradients a factor of the covariance
    radius: Array
    scaled: Array  # whether `shape` has met the objective's curvature yet
    gradient_free: Array
    substeps: Array  # in this stage
    quiet: Array  # substeps in a row that promised and gained less than the tolerance

    @staticmethod
    def at(u: Array, merit: Merit, radius: Array) -> "QuasiNewton":
        zero, no = jnp.int32(0), jnp.array(False)
        shape, radius = jnp.eye(u.size, dtype=u.dtype), jnp.minimum(radius, _FIRST_RADIUS)
        return QuasiNewton(u, merit.unread(), jnp.zeros_like(u), shape, radius, no, no, zero, zero)

    def resumed(self, evaluator: Evaluator, merit: Merit) -> "QuasiNewton":
        """Ready for the next stage."""
        radius = jnp.maximum(self.radius, jnp.asarray(1e-3, self.u.dtype))
        return self._replace(substeps=jnp.int32(0), quiet=jnp.int32(0), radius=radius)

    @property
    def settled(self) -> Array:
        n = self.u.size
        lost = (self.substeps > 0) & (self.reading.value == jnp.inf)
        return (
            lost
            | (self.quiet >= jnp.where(self.gradient_free, 10 + 10 * n, _QUIET_SUBSTEPS))
            | (self.substeps > 200 + 100 * n)
        )

    def substep(
        self, evaluator: Evaluator, merit: Merit, tolerance: Array, noise: Array
    ) -> tuple["QuasiNewton", Evaluator]:
        coordinates, active, fresh = evaluator.model.coordinates, ~self.settled, self.substeps == 0
        movable = coordinates.movable(self.u, self.gradient)
        push = jnp.where(movable, jnp.where(self.gradient_free, noise, self.gradient), 0)
        direction = jnp.where(movable, -(self.shape @ push), 0)
        to_radius = self.radius / jnp.maximum(jnp.max(jnp.abs(direction)), jnp.finfo(push.dtype).tiny)
        length = jnp.where(
            self.gradient_free, self.radius, jnp.where(self.scaled, jnp.minimum(to_radius, 1), to_radius)
        )
        trial = jnp.where(fresh, self.u, coordinates.confine(self.u + length * direction))

        reading, gradient, evaluator = read_with_gradient(evaluator, merit, coordinates.outward(trial), active)
        gradient = coordinates.pull(gradient)
        usable = jnp.all(jnp.isfinite(gradient))
        gradient = jnp.where(usable & ~(self.gradient_free & ~fresh), gradient, 0)
        step, change = trial - self.u, jnp.where(movable, gradient - self.gradient, 0)
        promised, gained = -(self.gradient @ step), self.reading.value - reading.value
        accepted = active & (fresh | (gained >= 1e-4 * jnp.maximum(promised, 0)))

        learning = active & ~fresh & ~self.gradient_free & usable & (reading.value < jnp.inf)
        keep, across, curved = _bfgs(self.shape, step, change, self.scaled, learning, accepted)
        stretching = self.gradient_free & accepted & ~fresh & (gained > 0)
        shrink, stretch = _towards_success(push)
        left = jnp.where(self.gradient_free, -direction, step)
        right = jnp.where(stretching, stretch * push, across)
        keep = jnp.where(stretching, shrink, keep)
        shape = keep * self.shape + left[:, None] * right + across[:, None] * step

        moved = jnp.max(jnp.abs(step))
        radius = jnp.where(accepted, jnp.maximum(self.radius, 2.5 * moved), 0.4 * moved)
        radius = jnp.where(self.gradient_free, self.radius * jnp.where(accepted, 1.4, 0.9), radius)
        gradient_free = jnp.where(fresh, jnp.all(gradient == 0), self.gradient_free)
        u, reading, gradient = tree_where(accepted, (trial, reading, gradient), (self.u, self.reading, self.gradient))
        is_quiet = ~fresh & ~(jnp.maximum(promised, jnp.where(accepted, gained, 0)) > tolerance)
        return QuasiNewton(
            u=u,
            reading=reading,
            gradient=gradient,
            shape=shape,
            radius=jnp.where(fresh | ~active, self.radius, jnp.minimum(radius, _LARGEST_RADIUS)),
            scaled=self.scaled | curved,
            gradient_free=gradient_free,
            substeps=self.substeps + active,
            quiet=jnp.where(is_quiet | ~active, self.quiet + active, 0),
        ), evaluator


def _towards_success(draw: Array) -> tuple[float, Array]:
    """The update of a covariance's factor A after a successful draw z, as `shrink * A + stretch * (A z) z'`."""
    rate, squared = 2 / (draw.size**2 + 6), draw @ draw
    return (1 - rate) ** 0.5, (1 - rate) ** 0.5 * (jnp.sqrt(1 + rate * squared / (1 - rate)) - 1) / squared


def _bfgs(shape: Array, s: Array, y: Array, scaled: Array, learning: Array, accepted: Array) -> tuple[Array, ...]:
    """The update as `keep * shape + s w' + w s'`: returns keep, w, and whether the step showed any curvature."""
    sy, shaped = s @ y, shape @ y
    y_shaped = y @ shaped
    keep = jnp.where(scaled, 1, sy / y_shaped)
    w = ((1 + keep * y_shaped / sy) / 2 * s - keep * shaped) / sy
    curved = learning & (sy > 0) & (y_shaped > 0) & jnp.all(jnp.isfinite(w * s))
    # Ground that curves downwards calls for longer steps.
    keep = jnp.where(curved, keep, jnp.where(learning & accepted & scaled & (sy < 0), 2, 1))
    return keep, jnp.where(curved, w, 0), curved
