"""A bounded quasi-Newton descent that makes one evaluation per substep, so that the runs of a batch keep in step.

A trust radius stands in for a line search: a refused trial shrinks it. Where the gradient at the start is zero or not
finite, the descent takes the random steps of a (1+1) evolution strategy instead, after Igel, Suttorp and Hansen.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.anchored import coordinates_of, lengths_at
from jtabu.solvers.basin.curvature import Dense, Lesson, Limited
from jtabu.solvers.basin.merit import Merit, Reading, read_with_gradient

_FIRST_RADIUS = 0.05
_LARGEST_RADIUS = 0.5
_SUFFICIENT = 1e-4  # the part of the promised gain that an accepted step must make (Armijo)
_QUIET_SUBSTEPS = 2
_MOST_DENSE = 256  # variables: the whole matrix saves evaluations, but beyond this it costs too much time and memory


class QuasiNewton(NamedTuple):
    u: Array
    reading: Reading
    lengths: Array  # of the start's surroundings: the units of the next three
    gradient: Array
    curvature: Dense | Limited
    radius: Array
    gradient_free: Array
    substeps: Array  # in this stage
    quiet: Array  # substeps in a row that promised and gained less than the tolerance

    @staticmethod
    def at(evaluator: Evaluator, u: Array, merit: Merit, radius: Array) -> "QuasiNewton":
        return QuasiNewton(
            u=u,
            reading=merit.unread(),
            lengths=lengths_at(coordinates_of(evaluator.model), u),
            gradient=jnp.zeros_like(u),
            curvature=Dense.unknown(u) if u.size <= _MOST_DENSE else Limited.unknown(u),
            radius=jnp.minimum(radius, _FIRST_RADIUS),
            gradient_free=jnp.array(False),
            substeps=jnp.int32(0),
            quiet=jnp.int32(0),
        )

    def resumed(self, evaluator: Evaluator, merit: Merit) -> "QuasiNewton":
        """Ready for the next stage."""
        radius = jnp.maximum(self.radius, jnp.asarray(1e-3, self.u.dtype))
        return self._replace(substeps=jnp.int32(0), quiet=jnp.int32(0), radius=radius)

    @property
    def settled(self) -> Array:
        n = self.u.size
        lost = (self.substeps > 0) & (self.reading.value == jnp.inf)
        is_quiet = self.quiet >= jnp.where(self.gradient_free, 10 + 10 * n, _QUIET_SUBSTEPS)
        return lost | is_quiet | (self.substeps > 200 + 100 * n)

    def substep(
        self, evaluator: Evaluator, merit: Merit, tolerance: Array, noise: Array
    ) -> tuple["QuasiNewton", Evaluator]:
        coordinates, active, fresh = coordinates_of(evaluator.model), ~self.settled, self.substeps == 0
        movable = coordinates.movable(self.u, self.gradient)
        push = jnp.where(movable, jnp.where(self.gradient_free, noise, self.gradient), 0)
        direction = jnp.where(movable, -self.curvature.times(push), 0)
        trial = coordinates.confine(self.u + self._stride(direction) * direction * self.lengths)
        trial = jnp.where(fresh, self.u, trial)

        reading, gradient, evaluator = read_with_gradient(evaluator, merit, coordinates.outward(trial), active)
        gradient = coordinates.pull(gradient) * self.lengths
        has_gradient = jnp.all(jnp.isfinite(gradient)) & (fresh | ~self.gradient_free)
        gradient = jnp.where(has_gradient, gradient, 0)
        step = (trial - self.u) / self.lengths
        promised, gained = -(self.gradient @ step), self.reading.value - reading.value
        accepted = active & (fresh | (gained >= _SUFFICIENT * jnp.maximum(promised, 0)))

        lesson = Lesson(
            s=step,
            y=jnp.where(movable, gradient - self.gradient, 0),
            usable=active & ~fresh & has_gradient & (reading.value < jnp.inf),
            accepted=accepted,
            draw=push,
            shaped_draw=-direction,
            lucky=self.gradient_free & accepted & ~fresh & (gained > 0),
        )
        gradient_free = jnp.where(fresh, jnp.all(gradient == 0), self.gradient_free)
        u, reading, gradient = tree_where(accepted, (trial, reading, gradient), (self.u, self.reading, self.gradient))
        is_quiet = ~fresh & ~(jnp.maximum(promised, jnp.where(accepted, gained, 0)) > tolerance)
        return self._replace(
            u=u,
            reading=reading,
            gradient=gradient,
            curvature=self.curvature.after(lesson),
            radius=jnp.where(fresh | ~active, self.radius, self._next_radius(step, accepted)),
            gradient_free=gradient_free,
            substeps=self.substeps + active,
            quiet=jnp.where(is_quiet | ~active, self.quiet + active, 0),
        ), evaluator

    def _stride(self, direction: Array) -> Array:
        """The multiple of `direction` to try: Newton's step if the curvature is known and the radius allows it."""
        to_radius = self.radius / jnp.maximum(jnp.max(jnp.abs(direction)), jnp.finfo(direction.dtype).tiny)
        stride = jnp.where(self.curvature.scaled, jnp.minimum(to_radius, 1), to_radius)
        return jnp.where(self.gradient_free, self.radius, stride)

    def _next_radius(self, step: Array, accepted: Array) -> Array:
        moved = jnp.max(jnp.abs(step))
        radius = jnp.where(accepted, jnp.maximum(self.radius, 2.5 * moved), 0.4 * moved)
        one_fifth_rule = self.radius * jnp.where(accepted, 1.4, 0.9)
        largest = _LARGEST_RADIUS / jnp.min(self.lengths)
        return jnp.minimum(jnp.where(self.gradient_free, one_fifth_rule, radius), largest)
