"""The limits of one run."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import DType
from jtabu.base.errors import InputError
from jtabu.formulation.model import Model
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import implied_target
from jtabu.search.solver import Solver


class Limits(NamedTuple):
    """None where there is no limit; `traced` gives the form that a compiled search takes."""

    max_evals: Any = None
    max_iters: Any = None
    target: Any = None

    def checked(self, problem: Problem, solver: Solver) -> "Limits":
        """With the problem's own target, if none was given."""
        if self.target is not None and problem.kind == "pareto":
            raise InputError("target is for a single objective; stop a search for a front with max_evals or a callback")
        given = self._replace(target=implied_target(problem, solver._printed)) if self.target is None else self
        rules = (checks.integer(1, _most_evals()), checks.integer(0, _MOST_ITERS), checks.number())
        named = zip(self._fields, given, rules, strict=True)
        return Limits(*(None if value is None else rule(name, value) for name, value, rule in named))

    def or_defaults(self, solver: Solver, model: Model) -> "Limits":
        is_open = self.max_evals is None and self.max_iters is None
        return self._replace(**solver.default_limits(model)) if is_open else self

    def traced(self, dtype: DType) -> "Limits":
        counter = jnp.result_type(int)
        fallbacks = (_most_evals(), _MOST_ITERS, -np.inf)
        values = [fallback if value is None else value for value, fallback in zip(self, fallbacks, strict=True)]
        if checks.is_traced(values):
            return Limits(*map(jnp.asarray, values, (counter, counter, dtype)))
        max_evals, max_iters, target = map(np.asarray, values, (counter, counter, dtype))
        # Rounded down, so that meeting it in float32 means meeting the user's number.
        return Limits(max_evals, max_iters, np.nextafter(target, -np.inf) if float(target) > values[2] else target)


# Iteration numbers are folded into 32-bit random keys.
_MOST_ITERS = 2**31 - 1


def _most_evals() -> int:
    return min(2**53, int(jnp.iinfo(jnp.result_type(int)).max))
