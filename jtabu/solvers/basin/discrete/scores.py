"""How points are ranked while their integers change."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.formulation.model import Measure, Model
from jtabu.solvers.basin.merit import Merit


class Scored(NamedTuple):
    """One point, or one in each row."""

    x: Array
    fun: Array  # +inf if it has no value
    violation: Array  # the sum over the rows, each in units of its spread; 0 for a feasible point
    rows: Array  # in those units, with an equality as two inequalities

    @staticmethod
    def unknown(x: Array, merit: Merit) -> "Scored":
        inf = jnp.full((), jnp.inf, x.dtype)
        return Scored(x, inf, inf, jnp.zeros(merit.le_scale.size + 2 * merit.eq_scale.size, x.dtype))

    @staticmethod
    def of(model: Model, merit: Merit, points: Array, values: Array, measures: Measure) -> "Scored":
        rows = jnp.hstack([measures.le / merit.le_scale, measures.eq / merit.eq_scale, -measures.eq / merit.eq_scale])
        violation = jnp.where(model.shortfall(model.maxcv(measures)) > 0, jnp.sum(jnp.maximum(rows, 0), axis=1), 0)
        return Scored(points, values, jnp.where(values < jnp.inf, violation, jnp.inf), rows)

    def forgotten(self) -> "Scored":
        inf = jnp.full_like(self.fun, jnp.inf)
        return self._replace(fun=inf, violation=inf)

    @property
    def feasible_fun(self) -> Array:
        return jnp.where(self.violation == 0, self.fun, jnp.inf)

    def penalised(self, weight: Array) -> Array:
        return self.fun + weight * self.violation

    def row(self, i: Array) -> "Scored":
        return jax.tree.map(lambda rows: rows[i], self)

    def best(self) -> "Scored":
        """The least violating row, and of those the lowest."""
        return self.row(jnp.argmin(jnp.where(self.violation == jnp.min(self.violation), self.fun, jnp.inf)))

    def beats(self, other: "Scored") -> Array:
        return (self.violation < other.violation) | ((self.violation == other.violation) & (self.fun < other.fun))
