"""The limits of one run."""

from collections.abc import Callable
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
    stall: Any = None
    automatic: Any = False  # whether the user gave none of these, so that the solver may stop when it sees fit

    def checked(self, problem: Problem, solver: Solver) -> "Limits":
        """With the problem's own target, if none was given."""
        if self.target is not None and problem.kind == "pareto":
            raise InputError("target is for a single objective; stop a search for a front with max_evals or a callback")
        given = self._replace(target=implied_target(problem, solver._printed)) if self.target is None else self
        evaluations = checks.integer(1, _most_evals())
        rules = (evaluations, checks.integer(0, _MOST_ITERS), checks.number(), evaluations)
        named = zip(self._fields, given, rules, strict=False)
        return Limits(*(None if value is None else rule(name, value) for name, value, rule in named))

    def or_defaults(self, solver: Solver, model: Model) -> "Limits":
        if self.max_evals is not None or self.max_iters is not None:
            return self
        automatic = self.target is None and self.stall is None and not model.seeks_root
        defaults = solver.default_limits(model)
        if model.affordable_evals and "max_evals" in defaults:
            defaults = defaults | {"max_evals": min(defaults["max_evals"], model.affordable_evals)}
        return self._replace(**defaults, automatic=automatic)

    def traced(self, dtype: DType) -> "Limits":
        counter = jnp.result_type(int)
        fallbacks = (_most_evals(), _MOST_ITERS, -np.inf)
        values = [fallback if value is None else value for value, fallback in zip(self, fallbacks, strict=False)]
        array: Callable[..., Any] = jnp.asarray if checks.is_traced(self) else np.asarray
        max_evals, max_iters, target = map(array, values, (counter, counter, dtype))
        if not checks.is_traced(self) and float(target) > values[2]:
            target = np.nextafter(target, -np.inf)  # so that meeting it in float32 means meeting the user's number
        stall = None if self.stall is None else array(self.stall, counter)
        return Limits(max_evals, max_iters, target, stall, np.bool_(self.automatic))


# Iteration numbers are folded into 32-bit random keys.
_MOST_ITERS = 2**31 - 1


def _most_evals() -> int:
    return min(2**53, int(jnp.iinfo(jnp.result_type(int)).max))
