"""The uncoupled bilinear programming algorithm (UBPA)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jtabu.base.errors import InputError
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import solver
from jtabu.solvers.polytope.descent import Descent, DescentSolver
from jtabu.solvers.polytope.vertex_walk import model_of


@solver
class Bilinear(DescentSolver):
    """Bilinear descent (UBPA): the best y for this x, then the best x for that y, until neither brings a fall.

    It takes a quadratic problem whose variables split into x and y with no shared row and only products of an x
    and a y, and finds that split itself. An iteration is one pivot, or the change from one side to the other.
    With no limit given it makes at most 2,000 + 20 N iterations, for N variables and slacks.

    After Bennett and Mangasarian (1993), "Bilinear separation of two sets in n-space", Computational
    Optimization and Applications 2, 207-227.
    """

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        assert isinstance(model, PolytopeModel)
        if model.second_block is None:
            raise InputError(
                "ubpa needs an uncoupled bilinear program, such as PolytopeProblem.bilinear builds, and this is none; "
                "these can treat it: frank-wolfe, epts, hybrid-epts"
            )
        return self

    def advance(
        self, evaluator: Evaluator, descent: Descent, vertex: Array, ray: Array
    ) -> tuple[Descent, Array, Evaluator]:
        descent, evaluator = descent.moved_to(evaluator, vertex)
        moving = model_of(evaluator).second_block == (descent.programs % 2 == 1)
        return descent._replace(cost=jnp.where(moving, descent.cost, 0)), descent.failures >= 2, evaluator
