"""Dominance, and an archive of fixed size that holds a well-spread front."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.formulation.model import Measure, Model
from jtabu.solvers.pareto import volume

_REFERENCE = 1.1  # each objective's worst value plus a tenth of its range, as for results without a reference


class Points(NamedTuple):
    """Evaluated points, one a row. A row without a usable value has +inf for its objectives and its shortfall."""

    x: Array
    fun: Array
    maxcv: Array
    shortfall: Array

    @staticmethod
    def measured(model: Model, x: Array, values: Array, measures: Measure) -> "Points":
        """From what `Evaluator.measure` returned for the rows of `x`."""
        usable, maxcv = values < jnp.inf, model.maxcv(measures)
        fun = jnp.where(usable[:, None], measures.terms, jnp.inf)
        return Points(x, fun, jnp.where(usable, maxcv, 0), jnp.where(usable, model.shortfall(maxcv), jnp.inf))

    @property
    def usable(self) -> Array:
        return self.shortfall < jnp.inf

    def without(self, dropped: Array) -> "Points":
        fun = jnp.where(dropped[:, None], jnp.inf, self.fun)
        return self._replace(fun=fun, shortfall=jnp.where(dropped, jnp.inf, self.shortfall))


def covers(first: Points, second: Points) -> Array:
    """Entry (i, j): whether first[i] dominates or equals second[j]. The smaller violation decides, if there is one."""
    no_worse = first.shortfall[:, None] == second.shortfall
    for ours, theirs in zip(first.fun.T, second.fun.T, strict=True):
        no_worse &= ours[:, None] <= theirs
    return no_worse | (first.shortfall[:, None] < second.shortfall)


def dominates(first: Points, second: Points) -> Array:
    """Entry (i, j): whether first[i] dominates second[j]."""
    return covers(first, second) & ~covers(second, first).T


def spread(fun: Array) -> Array:
    """Each objective's range over the finite rows. Where that is 0, the objective's size stands in, or else 1."""
    highest = jnp.max(jnp.where(fun < jnp.inf, fun, -jnp.inf), axis=0)
    extent = highest - jnp.min(fun, axis=0)
    extent = jnp.where(extent > 0, extent, jnp.abs(highest))
    return jnp.where((extent > 0) & (extent < jnp.inf), extent, 1)


def new_archive(size: int, first: Points) -> Points:
    """An archive that holds one point. It has a spare row, where a newcomer waits while the most crowded is found."""
    return jax.tree.map(lambda leaf: jnp.repeat(leaf, size + 1, axis=0), first).without(jnp.arange(size + 1) > 0)


def offer(archive: Points, points: Points, by_volume: bool) -> tuple[Points, Array]:
    """The archive once each point has had its chance to enter, and whether any did."""
    least_useful = _least_volume if by_volume and archive.fun.shape[1] <= volume.MOST_OBJECTIVES else _most_crowded

    def admit_next(loop: tuple[Points, Array, Array]) -> tuple[Points, Array, Array]:
        archive, waiting, grew = loop
        i = jnp.argmax(waiting)
        newcomer = jax.tree.map(lambda leaf: leaf[i][None], points)
        archive = archive.without(covers(newcomer, archive)[0])
        row = jnp.argmin(archive.usable)
        archive = jax.tree.map(lambda table, leaf: table.at[row].set(leaf[0]), archive, newcomer)
        evicted = lax.cond(jnp.all(archive.usable), least_useful, lambda _: jnp.int32(-1), archive.fun)
        archive = archive.without(jnp.arange(len(archive.x)) == evicted)
        return archive, waiting & ~covers(newcomer, points)[0], grew | (evicted != row)

    waiting = points.usable & ~jnp.any(covers(archive, points), axis=0)
    archive, _, grew = lax.while_loop(lambda loop: jnp.any(loop[1]), admit_next, (archive, waiting, jnp.array(False)))
    return archive, grew


def _least_volume(fun: Array) -> Array:
    """The point whose loss costs the least hypervolume, never the only best of an objective."""
    lowest = jnp.min(fun, axis=0)
    is_sole_best = jnp.any((fun == lowest) & (jnp.sum(fun == lowest, axis=0) == 1), axis=1)
    losses = volume.contributions((fun - lowest) / spread(fun), _REFERENCE)
    return jnp.argmin(jnp.where(is_sole_best, jnp.inf, losses)).astype(jnp.int32)


def _most_crowded(fun: Array) -> Array:
    """The point that another comes nearest to dominating, never the best of an objective.

    Unlike plain distance, this also evicts a point that lags behind its neighbours.
    """
    scaled = lax.optimization_barrier(((fun - jnp.min(fun, axis=0)) / spread(fun)).T)
    rows = jnp.arange(len(fun))
    lead = sum(jnp.maximum(values[:, None] - values, 0) ** 2 for values in scaled)
    least_lead = jnp.min(jnp.where(rows[:, None] == rows, jnp.inf, lead), axis=0)
    is_best = jnp.any(rows[:, None] == jnp.argmin(fun, axis=0), axis=1)
    return jnp.argmin(jnp.where(is_best, jnp.inf, least_lead)).astype(jnp.int32)
