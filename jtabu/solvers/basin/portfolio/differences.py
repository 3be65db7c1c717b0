"""A descent for smooth functions: BFGS on forward differences, which takes n evaluations and a line search a step.

The differences are taken along directions that are conjugate under the curvature learnt so far, with lengths in its
metric. So they stay accurate in a narrow valley, where differences along the axes would see only its walls.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import small
from jtabu.base.aliases import ArrayLike
from jtabu.base.pytree import tree_where
from jtabu.formulation.coordinates import Coordinates
from jtabu.solvers.basin.portfolio.line_search import LineSearch

_LONGEST_STEP = 0.5  # as a part of the box
_BOLDNESS = 3.0  # BFGS soon mends a guess that is too flat, and only slowly one that is too stiff
_PROBE = 1e-4  # of the last step's length, in the curvature's metric
_ABOVE_ROUNDING = 10.0  # the least rise that curvature should cause along a probe, in units of rounding
_FINEST = 100  # the shortest probe or step, in units of rounding
_NEGLIGIBLE = 1e3  # a failed step that promised fewer units of rounding than this has met no obstacle
_NEW = -1


class Curvature(NamedTuple):
    """The inverse Hessian, with what is left of the first guess kept apart, so that each step can rescale it."""

    guessed: Array
    learnt: Array
    scale: Array  # of the guess; before the first gradient, the length of the first step

    def inverse(self, coupled: Array) -> Array:
        """The matrix, with each variable that is not `coupled` set apart from the others."""
        kept = (coupled[:, None] & coupled) | jnp.eye(len(coupled), dtype=bool)
        return jnp.where(kept, self.scale * self.guessed + self.learnt, 0)

    def updated(self, move: Array, change: Array) -> "Curvature":
        """By BFGS, after the gradient has changed by `change` over `move`."""
        bend = move @ change
        dual = change / bend

        def projected(matrix: Array) -> Array:
            image = matrix @ dual
            half = jnp.outer(move, image - (dual @ image) / 2 * move)
            return matrix - (half + half.T)

        learnt = projected(self.learnt) + jnp.outer(move, move) / bend
        return Curvature(projected(self.guessed), learnt, _BOLDNESS * (move @ move) / bend)


class Descent(NamedTuple):
    u: Array
    value: Array
    gradient: Array
    curvature: Curvature
    move: Array  # the last step, or the one being searched along
    probes: Array  # one displacement a row
    rises: Array  # of the value, at each probe
    probed: Array  # how many so far: `_NEW` before the start is evaluated, and n or more in the line search
    line: LineSearch
    steps: Array
    has_failed: Array  # whether the last line search gained nothing
    pace: Array  # the gain of recent steps
    ended: Array
    converged: Array  # whether it ended at a smooth minimum, rather than on a kink, a plateau or noise

    @staticmethod
    def at(u: Array, value: Array, other: Array, length: ArrayLike = 0.1) -> "Descent":
        """From the lower of `u` and `other`, with a first step of `length`. `value` is that at `u`, or +inf."""
        zeros, axes, no = jnp.zeros_like(u), jnp.eye(u.size, dtype=u.dtype), jnp.array(False)
        return Descent(
            u=u,
            value=value,
            gradient=zeros,
            curvature=Curvature(axes, 0 * axes, jnp.asarray(length, u.dtype)),
            move=other - u,
            probes=_axis_probes(u),
            rises=zeros,
            probed=jnp.int32(_NEW),
            line=LineSearch.along(value, value),
            steps=jnp.int32(0),
            has_failed=no,
            pace=jnp.full_like(value, jnp.inf),
            ended=no,
            converged=no,
        )

    def resumed(self) -> "Descent":
        """Ready for a merit that has changed a little."""
        fresh = Descent.at(self.u, jnp.full_like(self.value, jnp.inf), self.u)
        curvature = tree_where(self.steps > 0, self.curvature, fresh.curvature)
        return fresh._replace(curvature=curvature, probes=self.probes, steps=self.steps)

    def sample(self, coordinates: Coordinates, batch: int, trials: int) -> tuple[Array, Array]:
        """A batch of points, and which of them are wanted: the starts, some probes, or `trials` along the line."""
        slots, n = jnp.arange(batch), self.u.size
        rows, is_new = jnp.clip(self.probed + slots, 0, n - 1), self.probed == _NEW
        lengths = jnp.where(is_new, slots == 1, self.line.trials(batch))
        starts = ((slots == 0) & (self.value == jnp.inf)) | ((slots == 1) & jnp.any(self.move != 0))

        is_probing = ~is_new & (self.probed < n)
        moves = jnp.where(is_probing, self._inward(coordinates, self.probes[rows]), lengths[:, None] * self.move)
        probes = (self.probed + slots < n) & coordinates.box.free[rows]
        wanted = jnp.where(is_probing, probes, jnp.where(is_new, starts, slots < trials))
        return coordinates.confine(self.u + moves), wanted

    def told(self, coordinates: Coordinates, values: Array, trials: int) -> "Descent":
        def started() -> Descent:
            own = jnp.minimum(self.value, values[0])
            u, value = jnp.where(values[1] < own, self.u + self.move, self.u), jnp.minimum(own, values[1])
            return self._replace(u=u, value=value, move=0 * self.move, probed=jnp.int32(0), ended=value == jnp.inf)

        def probed() -> Descent:
            slots = jnp.arange(self.u.size) - self.probed
            rises = jnp.where(values < jnp.inf, values - self.value, 0)[jnp.clip(slots, 0, len(values) - 1)]
            new = self._replace(rises=jnp.where(slots >= 0, rises, self.rises), probed=self.probed + len(values))
            return lax.cond(new.probed >= self.u.size, lambda: new._aimed(coordinates), lambda: new)

        def searched() -> Descent:
            new = self._replace(line=self.line.told(values[:trials]))
            return lax.cond(new.line.done, lambda: new._stepped(coordinates), lambda: new)

        phase = jnp.int32(self.probed > _NEW) + (self.probed >= self.u.size)
        return lax.switch(phase, (started, probed, searched))

    @property
    def _rounding(self) -> Array:
        """How much of a value is owed to the rounding of it and of its point."""
        return jnp.finfo(self.u.dtype).eps * (jnp.abs(self.value) + jnp.sum(jnp.abs(self.gradient)))

    def _inward(self, coordinates: Coordinates, probes: Array) -> Array:
        """The probes, each reversed if it would cross a bound."""
        crosses = jnp.any(coordinates.confine(self.u + probes) != self.u + probes, axis=1, keepdims=True)
        return jnp.where(crosses, -probes, probes)

    def _aimed(self, coordinates: Coordinates) -> "Descent":
        """With every probe in: learn from the gradient, and aim at the bottom of the quadratic model."""
        gradient = small.solve_upper(self._inward(coordinates, self.probes), self.rises)
        movable = jnp.broadcast_to(coordinates.movable(self.u, gradient), self.u.shape)
        downhill = jnp.where(movable, -gradient, 0)
        change = jnp.where(self.move != 0, gradient - self.gradient, 0)
        scale = self.curvature.scale / jnp.where(self.steps == 0, jnp.max(jnp.abs(downhill)), 1)
        curvature = tree_where(
            self.move @ change > 0, self.curvature.updated(self.move, change), self.curvature._replace(scale=scale)
        )

        move = curvature.inverse(movable) @ downhill
        move = jnp.where(coordinates.movable(self.u, -move), move, 0)
        promise, length = downhill @ move, jnp.max(jnp.abs(move))
        move *= jnp.minimum(1, _LONGEST_STEP / length)
        line = LineSearch.along(self.value, gradient @ move)
        aimed = self._replace(gradient=gradient, curvature=curvature, move=move, line=line)

        ended = ~((promise > aimed._rounding) & (length > _FINEST * jnp.finfo(move.dtype).eps))
        return aimed._replace(ended=ended, converged=ended & (promise >= 0) & (self.steps > 0))

    def _stepped(self, coordinates: Coordinates) -> "Descent":
        """At the end of a line search: move, and lay out the next probes. A failure is retried with the finest."""
        u, value = coordinates.confine(self.u + self.line.lengths[1] * self.move), self.line.values[1]
        gain, eps = self.value - value, jnp.finfo(u.dtype).eps
        longest = eps ** (1 / 3)
        is_clear = (coordinates.confine(u + longest) == u + longest) & (coordinates.confine(u - longest) == u - longest)
        conjugate = small.cholesky(self.curvature.inverse(is_clear & coordinates.box.free)).T
        sizes = jnp.max(jnp.abs(conjugate), axis=1, keepdims=True)
        reach = jnp.sqrt(jnp.maximum(_PROBE**2 * gain, _ABOVE_ROUNDING * self._rounding))
        probes = conjugate / sizes * jnp.clip(reach * sizes, _FINEST * eps, longest)
        has_failed = ~(gain > 0)
        converged = has_failed & (-self.line.slope < _NEGLIGIBLE * self._rounding)
        return self._replace(
            u=u,
            value=value,
            move=u - self.u,
            probes=jnp.where(jnp.all(jnp.isfinite(probes)), probes, _axis_probes(u)),
            probed=jnp.int32(0),
            steps=self.steps + 1,
            pace=gain + jnp.where(self.pace < jnp.inf, self.pace / 2, gain),
            has_failed=has_failed,
            ended=converged | (has_failed & self.has_failed),
            converged=converged,
        )


def _axis_probes(u: Array) -> Array:
    """For when the curvature is unknown: a little longer than the usual square root of the rounding."""
    return float(jnp.finfo(u.dtype).eps) ** 0.45 * jnp.eye(u.size, dtype=u.dtype)
