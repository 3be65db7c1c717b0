"""Problems with several objectives."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType, PyTree, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Measure, Model
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.calling import bind_in


@pytree
class ParetoModel(Model):
    """A measure's `terms` are the objectives. Its `fun` is their mean, which is finite only if they all are."""

    kind = "pareto"

    @property
    def k(self) -> int:
        """The number of objectives."""
        return max(self.function.trace.shape)

    def measure(self, x: Array) -> Measure:
        objectives = self.function(x).ravel()
        return Measure(jnp.sum(objectives / self.k), objectives, *self.rows(x))


class ParetoProblem(Problem):
    """Minimise all entries of `objectives(x, *args)` over a box. The answer is a front of best compromises.

    A feasible point dominates an infeasible one, and of two infeasible ones the less violating wins.

    Args:
        objectives: A JAX function of a vector x that returns two or more numbers. A point at which any
            of them is not finite never enters a front.
        bounds: As for `Problem`.
        reference: The point from which hypervolumes are measured: for each objective, the worst value of
            any interest. It serves reports and the ranking of sweeps; no search reads it.
        integrality, args, x0, name, constraints, constraint_tol: As for `Problem`.

    Examples:
        >>> problem = jtabu.ParetoProblem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(0, 1)])
        >>> problem.evaluate([0.25]).tolist()
        [0.0625, 0.5625]
    """

    kind = ParetoModel.kind

    @checks.explains_keywords
    def __init__(
        self,
        objectives: UserFunction,
        bounds: Unchecked,
        *,
        reference: Unchecked = None,
        integrality: Unchecked = None,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
        constraints: Unchecked = (),
        constraint_tol: float = 1e-6,
    ) -> None:
        if not callable(objectives):
            raise InputTypeError(
                "objectives must be one function of x that returns them all, such as lambda x: (f(x), g(x)); "
                f"got {type(objectives).__name__}"
            )
        rules = {"constraints": constraints, "constraint_tol": constraint_tol, "integrality": integrality}
        super().__init__(objectives, bounds, args=args, x0=x0, name=name, **rules)
        self.objectives = objectives
        self.reference = None if reference is None else checks.each(checks.number())("reference", reference)

    def evaluate(self, x: Unchecked) -> np.ndarray:
        """The objectives at `x`, in float64."""
        return self.measure(x).terms  # type: ignore[return-value]

    def model(self, dtype: DType) -> ParetoModel:
        function = bind_in(self.space, self.objectives, self.args, dtype, "the objectives function")
        shape = function.trace.shape
        if np.prod(shape) < 2 or np.prod(shape) != max(shape):
            raise InputError(
                f"the objectives function must return a vector of two or more numbers, but it returned shape {shape}; "
                "for a single objective, use Problem"
            )
        parts: dict[str, PyTree] = self._model_parts(dtype) | {"penalty": None}
        model = ParetoModel(function=function, **parts)
        if self.reference is not None and len(self.reference) != model.k:
            raise InputError(f"reference needs one number for each of the {model.k} objectives; got {self.reference}")
        return model
