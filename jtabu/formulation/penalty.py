"""The rising penalty sequence, which lets every scalar solver treat constraints."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType


class Penalty(NamedTuple):
    """How constraints are enforced: by minimising `fun + weight * sum(violation ** 2)` in cycles.

    A cycle ends when the solver meets its own stopping rule or has used its share of the limits. If its
    answer is infeasible, the weight grows and the solver starts again from there. After Bartholomew-Biggs,
    Parkhurst and Wilson, "Global optimization approaches to an aircraft routing problem", section 4.

    Args:
        weight: The first weight. Raise it if the objective's values are large beside the constraints'.
        growth: The factor from one cycle's weight to the next.
        cycles: The most cycles.
        share: The part of the remaining evaluations or iterations that one cycle may use.

    Examples:
        >>> above = {"type": "ineq", "fun": lambda x: x[0] - 0.5}
        >>> problem = jtabu.Problem(jnp.sum, [(0, 1)], constraints=above, penalty=jtabu.Penalty(weight=100))
        >>> problem.penalty.weight
        100.0
    """

    weight: Any = 0.01
    growth: Any = 4.0
    cycles: Any = 40
    share: Any = 0.1

    def checked(self) -> "Penalty":
        rules = (checks.positive, checks.number(1, above=True), checks.count, checks.number(0, 1, above=True))
        return Penalty(
            *(rule(f"Penalty: {name}", value) for name, value, rule in zip(self._fields, self, rules, strict=True))
        )

    def traced(self, dtype: DType) -> "Penalty":
        array = jnp.asarray if checks.is_traced(self) else np.asarray
        return Penalty(*map(array, self, (dtype, dtype, np.int32, dtype)))


class Cycle(NamedTuple):
    """One run's current minimisation, and the point with its lowest penalised value."""

    number: Array
    weight: Array
    nfev: Array  # when its share began
    nit: Array
    x: Array
    value: Array
    maxcv: Array

    @staticmethod
    def first(penalty: Penalty, x: Array) -> "Cycle":
        zero, inf = jnp.zeros((), int), jnp.full((), jnp.inf, x.dtype)
        return Cycle(jnp.ones((), jnp.int32), jnp.asarray(penalty.weight), zero, zero, x, inf, inf)

    def next(self, penalty: Penalty) -> "Cycle":
        inf = jnp.full_like(self.value, jnp.inf)
        weight = jnp.minimum(self.weight * penalty.growth, jnp.finfo(inf.dtype).max ** 0.75)
        return self._replace(number=self.number + 1, weight=weight, value=inf, maxcv=inf)
