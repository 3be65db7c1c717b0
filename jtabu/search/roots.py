"""What a run keeps when it seeks a root of a system and has no target: weights, a candidate and an answer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.formulation.model import Best, Measure
from jtabu.search.root_check import Check, Peaks, Phase

SAMPLES = 8
"""The random points that show the rows' sizes."""

LOW_MERIT = 1e-6
"""A weighted merit that is worth checking at once. It decides when to look, and never what is a root."""

_PAUSE = 10  # evaluations of the solver's for each of a check's, while the merit is not low
_UNLIKE = 8


class Roots(NamedTuple):
    weights: Array  # by which solvers see the rows multiplied: powers of two, so that dividing is exact
    is_equality: Array
    peaks: Peaks
    answer: Best  # in the user's units: the root, or else the lowest merit so far
    found: Array
    candidate: Array  # the lowest point since the last check
    merit: Array  # its weighted merit
    checks: Array
    checked_at: Array  # nfev at the end of the last check
    cost: Array  # its evaluations

    @staticmethod
    def first(answer: Best, blank: Measure) -> "Roots":
        """`blank` gives only the shapes of the rows."""
        x, count, zero = answer.x, blank.terms.size, jnp.zeros_like(answer.nfev)
        peaks = Peaks(jnp.zeros(count, x.dtype), jnp.zeros((count, x.size), x.dtype))
        ones, is_equality = jnp.ones(count, x.dtype), jnp.arange(count) >= blank.le.size
        return Roots(ones, is_equality, peaks, answer, jnp.bool_(False), x, answer.fun, zero, zero, zero)

    def rows_of(self, measures: Measure) -> Array:
        """In the user's units."""
        return jnp.concatenate([measures.le, measures.eq], axis=-1) / self.weights

    def noted(self, points: Array, measures: Measure, counted: Array, nfev: Array, nit: Array) -> "Roots":
        """After a batch of points, which followed `nfev` others."""
        rows = self.rows_of(measures)
        sizes = jnp.where(counted[:, None] & jnp.isfinite(rows), jnp.abs(rows), 0)
        higher, highest = jnp.max(sizes, axis=0) > self.peaks.size, points[jnp.argmax(sizes, axis=0)]
        peaks = Peaks(
            jnp.maximum(jnp.max(sizes, axis=0), self.peaks.size), jnp.where(higher[:, None], highest, self.peaks.x)
        )

        fun, maxcv = self._violations(rows)
        fun = jnp.where(counted & jnp.isfinite(fun), fun, jnp.inf)
        inside = counted & jnp.all(~self.is_equality & (rows < 0), axis=1)  # which needs no check
        i = jnp.argmin(jnp.where(inside, -1, fun))
        lowest = Best(points[i], fun[i], maxcv[i], nfev + jnp.sum(counted & (jnp.arange(len(points)) <= i)), nit)
        answer = tree_where(~self.found & (inside[i] | (fun[i] < self.answer.fun)), lowest, self.answer)

        merits = jnp.where(counted & jnp.isfinite(measures.fun), measures.fun, jnp.inf)
        j = jnp.argmin(merits)
        candidate, merit = tree_where(merits[j] < self.merit, (points[j], merits[j]), (self.candidate, self.merit))
        return self._replace(peaks=peaks, answer=answer, found=self.found | inside[i], candidate=candidate, merit=merit)

    def weighted(self, measures: Measure, counted: Array) -> "Roots":
        """With weights from a sample. Rows keep their proportions unless one dwarfs another throughout it."""
        sizes = jnp.abs(self.rows_of(measures))
        shown = counted[:, None] & (sizes > 0) & (sizes < jnp.inf)
        least, most = jnp.min(jnp.where(shown, sizes, jnp.inf), axis=0), jnp.max(jnp.where(shown, sizes, 0), axis=0)
        common = jnp.min(jnp.where(most > 0, most, jnp.inf))
        scales = jnp.where((most > 0) & (least > _UNLIKE * common), least, jnp.where(common < jnp.inf, common, 1))
        limits = jnp.finfo(sizes.dtype)  # a sample that saw only a far tail must not make the merit overflow elsewhere
        exponents = jnp.clip(-jnp.frexp(scales)[1], limits.minexp + 2, limits.maxexp // 2 - 8)
        return self._replace(weights=jnp.ldexp(self.weights, exponents), merit=jnp.full_like(self.merit, jnp.inf))

    def is_due(self, nfev: Array) -> Array:
        pause = jnp.where(self.merit <= LOW_MERIT, self.cost, _PAUSE * jnp.maximum(self.cost, self.candidate.size + 1))
        return (self.merit < jnp.inf) & (nfev - self.checked_at >= pause)

    def after(self, check: Check, began: Array, nfev: Array, nit: Array) -> "Roots":
        """After a check that ran from `began` evaluations to `nfev`."""
        fun, maxcv = self._violations(check.rows)
        is_root = (check.phase == Phase.ROOT) & ~self.found & (fun < jnp.inf)
        return self._replace(
            answer=tree_where(is_root, Best(check.x, fun, maxcv, nfev, nit), self.answer),
            found=self.found | is_root,
            merit=jnp.full_like(self.merit, jnp.inf),
            checks=self.checks + 1,
            checked_at=nfev,
            cost=nfev - began,
        )

    def _violations(self, rows: Array) -> tuple[Array, Array]:
        residuals = jnp.where(self.is_equality, jnp.abs(rows), jnp.maximum(rows, 0))
        return jnp.sum(residuals**2, axis=-1), jnp.max(residuals, axis=-1)
