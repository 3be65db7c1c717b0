"""The uncoupled bilinear programming algorithm (UBPA)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jtabu.base.errors import InputError
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import solver
from jtabu.solvers.polytope.descent import Advanced, Descent, DescentSolver
from jtabu.solvers.polytope.vertex_walk import as_polytope


@solver
class Bilinear(DescentSolver):
    """Bilinear descent (UBPA): the best y for this x, then the best x for that y, until neither brings a fall.

    It takes a quadratic problem whose variables split into x and y with no shared row and only products of an x
    and a y, and finds that split itself. An iteration is one pivot, or the change from one side to the other.
    With no limit given it makes at most 2,000 + 20 N iterations, for N variables and slacks.

    After Bennett and Mangasarian (1993), "Bilinear separation of two sets in n-space", Computational
    Optimization and Applications 2, 207-227.

    Examples:
        >>> # The least x * y with both in [-1, 2]; (-1, 2) and (2, -1) tie.
        >>> side = {"bounds": [(-1, 2)]}
        >>> problem = jtabu.PolytopeProblem.bilinear([[1]], X=side, Y=side)
        >>> round(float(jtabu.solve(problem, jtabu.Bilinear()).best.fun), 6)
        -2.0
    """

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        if as_polytope(model).second_block is None:
            raise InputError(
                "ubpa needs an uncoupled bilinear program, such as PolytopeProblem.bilinear builds, and this is none; "
                "these can treat it: frank-wolfe, epts, hybrid-epts"
            )
        return self

    def advance(self, evaluator: Evaluator, descent: Descent, vertex: Array, ray: Array) -> Advanced:
        descent, evaluator = descent.moved_to(evaluator, vertex)
        moving = as_polytope(evaluator.model).second_block == (descent.programs % 2 == 1)
        neither_side_fell = descent.failures >= 2
        return descent._replace(cost=jnp.where(moving, descent.cost, 0)), neither_side_fell, evaluator
