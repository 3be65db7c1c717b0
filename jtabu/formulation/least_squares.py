"""Sums of squares, whose residuals a solver may use one by one."""

import math

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Measure, Model
from jtabu.formulation.penalty import Penalty
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.calling import bind_in


@pytree
class LeastSquaresModel(Model):
    """A measure's `terms` are the residuals, and its `fun` is the sum of their squares."""

    kind = "least_squares"

    def measure(self, x: Array) -> Measure:
        residuals = self.function(x).ravel()
        return Measure(jnp.sum(residuals**2), residuals, *self.rows(x))


class LeastSquaresProblem(Problem):
    """Minimise the sum of the squares of `residuals(x, *args)` over a box. `fun` is that sum, and not half of it.

    The default solver is `LeastSquaresTabu`, or `BasinTabu` if there are constraints. Any solver of scalar problems
    takes it too. To fit a model to data, with error bars, use `curve_fit`.

    Args:
        residuals: A JAX function of a vector x that returns an array, or a `blackbox` that does.
        bounds, integrality, args, x0, name, constraints, constraint_tol, penalty: As for `Problem`.

    Examples:
        >>> t = np.linspace(0, 3, 20)
        >>> wave = jtabu.LeastSquaresProblem(lambda p: p[0] * jnp.sin(p[1] * t) - 2 * np.sin(7 * t), [(0, 5), (0, 15)])
        >>> jtabu.solve(wave).best.x.round(6)
        array([2., 7.])
    """

    kind = LeastSquaresModel.kind

    @checks.explains_keywords
    def __init__(
        self,
        residuals: UserFunction,
        bounds: Unchecked,
        *,
        integrality: Unchecked = None,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
        constraints: Unchecked = (),
        constraint_tol: float = 1e-6,
        penalty: Penalty | None = None,
    ) -> None:
        if not callable(residuals):
            raise InputTypeError(f"residuals must be a function of x; got {type(residuals).__name__}")
        name = name or getattr(residuals, "__name__", "problem")
        rules = {"constraints": constraints, "constraint_tol": constraint_tol, "penalty": penalty}
        super().__init__(self._sum_of_squares, bounds, integrality=integrality, args=args, x0=x0, name=name, **rules)
        self.residuals = residuals

    def _sum_of_squares(self, x: Array, *args: Unchecked) -> Array:
        return jnp.sum(jnp.asarray(self.residuals(x, *args)) ** 2)

    def model(self, dtype: DType) -> LeastSquaresModel:
        function = bind_in(self.space, self.residuals, self.args, dtype, "the residuals function")
        if not math.prod(function.trace.shape):
            raise InputError(
                f"the residuals function must return at least one number; it returned shape {function.trace.shape}"
            )
        return LeastSquaresModel(function=function, **self._model_parts(dtype))
