"""Systems of equations and inequalities, solved by minimising a merit."""

import dataclasses
import math

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import ArrayLike, DType, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Measure, Model, SmoothTerms
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.calling import bind_in
from jtabu.formulation.variables.space import Space
from jtabu.functions.function import Function

_PAPER_TARGET = 1e-6
_TARGET_WITH_INTEGERS = 1e-16  # the check of a root needs rows that vary smoothly


@pytree
class SystemModel(Model):
    """A measure's `terms` are the residuals, inequalities first, and its `fun` is the sum of their squares."""

    kind = "system"

    function: None = None  # type: ignore[assignment]
    le: Function | None
    eq: Function | None
    weights: Array | None = None  # one run's factor for each row

    def aimed_at(self, target: ArrayLike | None) -> Model:
        return dataclasses.replace(self, seeks_root=target is None)

    def weighted(self, weights: Array) -> Model:
        return dataclasses.replace(self, weights=weights)

    def measure(self, x: Array) -> Measure:
        return _measure(x, self.le, self.eq, weights=self.weights)

    def smooth_terms(self, x: Array, measure: Measure) -> SmoothTerms:
        return SmoothTerms(measure.fun[None], measure.le[:0], measure.eq[:0])

    def shortfall(self, maxcv: Array) -> Array:
        return jnp.zeros_like(maxcv)  # the merit alone ranks points

    def is_feasible(self, fun: Array, maxcv: Array, target: Array) -> Array:
        return fun <= target


class SystemProblem(Problem):
    """Find x in a box with `eq(x, *args) = 0` and `le(x, *args) <= 0`.

    There may be more rows than variables, or fewer, and either kind may be absent. The objective `fun` is the
    merit, `sum(eq ** 2) + sum(maximum(le, 0) ** 2)`. With no `target`, a run is feasible and succeeds only if
    x has been checked to be a root, whatever the units of the rows. With one, it does so if its merit meets that
    target, which for a `.paper()` solver is 1e-6 by default. `maxcv` is the largest violation of a row.
    With integers or choices there is no such check, and the target is 1e-16 by default.

    Args:
        bounds: As for `Problem`.
        eq: A JAX function of a vector x that returns the rows that must be 0: a number, a list or an array.
        le: The same for the rows that must be at most 0.
        args: Data passed to both functions.
        integrality, x0, name: As for `Problem`.

    Examples:
        >>> half_circle = jtabu.SystemProblem([(-5, 5), (-5, 5)], eq=lambda x: x @ x - 25, le=lambda x: -x[1])
        >>> half_circle.evaluate([3, 4]), half_circle.evaluate([3, -4])
        (0.0, 16.0)
    """

    kind = SystemModel.kind
    default_target = _PAPER_TARGET

    @checks.explains_keywords
    def __init__(
        self,
        bounds: Unchecked,
        eq: UserFunction | None = None,
        le: UserFunction | None = None,
        *,
        integrality: Unchecked = None,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
    ) -> None:
        if callable(bounds):
            raise InputTypeError("SystemProblem takes the bounds first, as in SystemProblem(bounds, eq=f, le=g)")
        if eq is None and le is None:
            raise InputError("a system needs rows: give eq for eq(x) = 0, le for le(x) <= 0, or both")
        for role, rows in (("eq", eq), ("le", le)):
            if rows is not None and not callable(rows):
                raise InputTypeError(
                    f"{role} must be one function of x that returns all its rows; got {type(rows).__name__}"
                )
        name = "system" if name is None else name
        super().__init__(self._merit, bounds, integrality=integrality, args=args, x0=x0, name=name)
        if self.space.kinds.integer:
            self.default_target = _TARGET_WITH_INTEGERS
        self.eq, self.le = eq, le

    def _merit(self, x: Array, *args: Unchecked) -> Array:
        x = jnp.asarray(x if self.space.structure is None else self.space.read_points(x, "x"), float)
        return _measure(x, *self._functions(self.space.unscaled(), args, x.dtype)).fun

    def _functions(self, space: Space, args: tuple[Unchecked, ...], dtype: DType) -> list[Function | None]:
        named = (("le", self.le), ("eq", self.eq))
        return [None if rows is None else bind_in(space, rows, args, dtype, role) for role, rows in named]

    def model(self, dtype: DType) -> Model:
        le, eq = self._functions(self.space, self.args, dtype)
        if not any(math.prod(rows.trace.shape) for rows in (le, eq) if rows is not None):
            raise InputError("the system has no rows: eq or le must return at least one number")
        return SystemModel(le=le, eq=eq, **self._model_parts(dtype))


def implied_target(problem: Problem, printed: bool = False) -> float | None:
    """The target of runs that are given none. On a system they need none, unless the solver is a `printed` one."""
    checked = problem.kind == "system" and problem.default_target == _PAPER_TARGET and not printed
    return None if checked else problem.default_target


def _measure(x: Array, *functions: Function | None, weights: Array | None = None) -> Measure:
    le, eq = (jnp.zeros(0, x.dtype) if rows is None else rows(x).ravel() for rows in functions)
    if weights is not None:
        le, eq = le * weights[: le.size], eq * weights[le.size :]
    residuals = jnp.concatenate([jnp.maximum(le, 0), eq])
    return Measure(jnp.sum(residuals**2), residuals, le, eq)
