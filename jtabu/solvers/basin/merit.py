"""What a descent minimises: a smooth stand-in for the problem that tightens in stages.

The largest of many terms becomes their log-sum-exp, at rising sharpness. Constraints join through an augmented
Lagrangian, at rising weight; those with `keep_feasible` through a logarithmic barrier, at falling weight. A plain
objective is its own merit, and has one stage.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import ArrayLike
from jtabu.formulation.model import Measure, SmoothTerms
from jtabu.search.evaluator import Evaluator

SLACK = 0.003
"""A stage is over when a descent gains less than this part of its `smoothing_width`."""

_GROWTH = 4.0
_SAMPLES = 16
# Inequalities are tightened by this much over the weight, so that each stage tends to end on their feasible side.
_MARGIN = 0.01
_BARRIER = 0.03  # the weight of a wall's logarithm, in smoothing widths
_STUCK = 0.02  # a violation that changes by less than this part of itself is not yielding
_STIFFEST = 1 / 32  # the lowest scale of a row, as a part of its violation


class Reading(NamedTuple):
    """The merit at one point."""

    value: Array
    floor: Array  # at the end of a stage, an estimate from below of where the descent will end
    le: Array
    eq: Array


class Merit(NamedTuple):
    stage: Array
    tightness: Array  # the sharpness and the weight, in units of `scale`
    scale: Array  # how much the objective varies over the box
    le_scale: Array
    eq_scale: Array
    le_multipliers: Array
    eq_multipliers: Array
    walls: Array | None = None  # which inequalities have `keep_feasible`, if any

    @staticmethod
    def measured(evaluator: Evaluator, x0: Array, key: Array) -> tuple["Merit", Evaluator]:
        """Evaluate the start and, if the problem has stages, some random points that show its scales."""
        model = evaluator.model
        count = _SAMPLES if is_staged(evaluator) else 0
        samples = jax.vmap(model.pulled_in)(evaluator.box.uniform(key, count))
        points = jnp.concatenate([x0[None], samples]) if count else x0[None]
        values, measures, evaluator = evaluator.measure(points)
        terms, le, eq = jax.vmap(model.smooth_terms)(points, measures)
        usable, one = values < jnp.inf, jnp.ones((), x0.dtype)
        scale = jnp.sqrt(jnp.mean(_spread(terms, usable) ** 2)) if count else one
        scale, le, eq = (jnp.where(size > 0, size, 1) for size in (scale, _spread(le, usable), _spread(eq, usable)))
        walls = jnp.asarray(model.kept_rows) if model.kept_rows.any() else None
        return Merit(jnp.int32(0), one, scale, le, eq, jnp.zeros_like(le), jnp.zeros_like(eq), walls), evaluator

    @property
    def smoothing_width(self) -> Array:
        """The size of what this stage blurs."""
        return self.scale / self.tightness

    def first(self, tightness: float | Array) -> "Merit":
        le, eq = jnp.zeros_like(self.le_scale), jnp.zeros_like(self.eq_scale)
        return self._replace(stage=jnp.int32(0), tightness=jnp.asarray(tightness), le_multipliers=le, eq_multipliers=eq)

    def next(self, reading: Reading) -> "Merit":
        """The stage after one that ended at `reading`."""
        le, eq = self._forces(reading.le, reading.eq)
        return self._replace(
            stage=self.stage + 1, tightness=self.tightness * _GROWTH, le_multipliers=le, eq_multipliers=eq
        )

    def stiffened(self, first: Reading, last: Reading, tolerance: ArrayLike, is_last: Array) -> tuple["Merit", Array]:
        """Weigh more, from now on, each row whose violation stayed as it was from the `first` stage to the `last`.

        The sample overrates the scale of a row such as a product, which is huge only where it is met. Also returns
        whether there was such a row.
        """

        def lowered(scale: Array, before: Array, after: Array) -> Array:
            had_its_chance = is_last | (self.tightness * after > scale)
            stuck = (after > tolerance) & (jnp.abs(after - before) < _STUCK * after) & had_its_chance
            return jnp.where(stuck & (scale > after * _STIFFEST), jnp.minimum(scale / 2, after), scale)

        le = lowered(self.le_scale, first.le, last.le)
        eq = lowered(self.eq_scale, jnp.abs(first.eq), jnp.abs(last.eq))
        return self._replace(le_scale=le, eq_scale=eq), jnp.any(le < self.le_scale) | jnp.any(eq < self.eq_scale)

    def read(self, smooth_terms: SmoothTerms) -> Reading:
        terms, le, eq = smooth_terms
        value = floor = terms[0]
        if terms.size > 1:
            top = lax.stop_gradient(jnp.max(terms))
            weights = jnp.exp((terms - top) * (self.tightness / self.scale))
            total = jnp.sum(weights)
            value, floor = top + self.smoothing_width * jnp.log(total), jnp.sum(weights * terms) / total
        if le.size + eq.size:
            le_forces, eq_forces = self._forces(le, eq)
            pairs = ((le_forces, self.le_multipliers), (eq_forces, self.eq_multipliers))
            penalty = sum(jnp.sum((force - old) * (force + old)) for force, old in pairs) * self.smoothing_width / 2
            value, floor = value + penalty, floor + penalty - jnp.sum(le_forces) * _MARGIN * self.smoothing_width
        if self.walls is not None:
            weight, slack = _BARRIER * self.smoothing_width, jnp.where(self.walls, -le / self.le_scale, 1)
            # A start may lie on a wall, so the barrier is finite there.
            value -= weight * jnp.sum(jnp.log(slack + _BARRIER**2 / self.tightness))
            floor -= weight * jnp.sum(self.walls)
        return Reading(value, floor, le, eq)

    def _forces(self, le: Array, eq: Array) -> tuple[Array, Array]:
        le = self.le_multipliers + self.tightness * le / self.le_scale + _MARGIN
        le = le if self.walls is None else jnp.where(self.walls, 0, le)
        return jnp.maximum(le, 0), self.eq_multipliers + self.tightness * eq / self.eq_scale

    def unread(self) -> Reading:
        inf = jnp.full_like(self.scale, jnp.inf)
        return Reading(inf, inf, jnp.zeros_like(self.le_scale), jnp.zeros_like(self.eq_scale))


def read_with_gradient(evaluator: Evaluator, merit: Merit, x: Array, where: Array) -> tuple[Reading, Array, Evaluator]:
    """The merit at `x`, +inf where the objective is not finite, and its gradient."""

    def of(x: Array, measure: Measure) -> tuple[Array, Reading]:
        reading = merit.read(evaluator.model.smooth_terms(x, measure))
        return reading.value, reading

    value, reading, gradient, evaluator = evaluator.derive(of, x, where)
    finite = (value < jnp.inf) & jnp.isfinite(reading.value)
    return reading._replace(value=jnp.where(finite, reading.value, jnp.inf)), gradient, evaluator


def is_staged(evaluator: Evaluator) -> bool:
    model = evaluator.model
    x = jax.ShapeDtypeStruct((model.n,), model.dtype)
    return sum(part.size for part in jax.eval_shape(lambda x: model.smooth_terms(x, model.measure(x)), x)) > 1


def last_stage(evaluator: Evaluator) -> int:
    """The stage beyond which rounding would blur more than smoothing does."""
    return 0 if not is_staged(evaluator) else 15 if evaluator.model.dtype == jnp.float64 else 8


def best_feasible(evaluator: Evaluator) -> Array:
    best = evaluator.counters.best
    return jnp.where(evaluator.model.shortfall(best.maxcv) == 0, best.fun, jnp.inf)


def _spread(columns: Array, usable: Array) -> Array:
    """The mean absolute deviation of each column over the usable rows."""
    usable = usable[:, None] & jnp.isfinite(columns)

    def mean(values: Array) -> Array:
        return jnp.sum(jnp.where(usable, values, 0), axis=0) / jnp.maximum(jnp.sum(usable, axis=0), 1)

    return mean(jnp.abs(columns - mean(columns))).astype(columns.dtype)
