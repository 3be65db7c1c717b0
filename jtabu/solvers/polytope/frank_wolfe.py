"""The Frank-Wolfe method."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.formulation.polytope import Quadratic
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import solver
from jtabu.solvers.polytope.descent import Advanced, Descent, DescentSolver
from jtabu.solvers.polytope.pivoting import tolerances
from jtabu.solvers.polytope.vertex_walk import as_polytope

# The line search tries these shares of the way to the vertex, and these multiples of its last share.
_COARSE = (1.0, 0.75, 0.5, 0.25)
_AROUND_THE_LAST = tuple(2.0 ** np.array([2, 1, 0, -1, -2, -3, -5, -8, -12, -16, -22, -30]))


@solver
class FrankWolfe(DescentSolver):
    """Frank-Wolfe descent: move towards the vertex that minimises the gradient, until that brings no fall.

    It finds a local minimum, and solves a linear program outright. The line search is exact for a quadratic;
    otherwise it takes the lowest of 16 points. An iteration is one pivot or one line search. With no limit
    given it makes at most 2,000 + 20 N iterations, for N variables and slacks.

    After Frank and Wolfe (1956), "An algorithm for quadratic programming", Naval Research Logistics Quarterly
    3, 95-110.

    Examples:
        >>> # The point of the triangle x, y >= 0, x + y <= 1 that is nearest to (1, 1).
        >>> problem = jtabu.PolytopeProblem.quadratic(np.eye(2), [-1, -1], [[1, 1]], [1])
        >>> jtabu.solve(problem, jtabu.FrankWolfe()).best.x.round(3)
        array([0.5, 0.5])
    """

    def advance(self, evaluator: Evaluator, descent: Descent, vertex: Array, ray: Array) -> Advanced:
        direction, started = _way_down(descent, vertex, ray), descent.programs > 0
        if (quadratic := as_polytope(evaluator.model).quadratic) is not None:
            share = jnp.where(started, _exact_share(quadratic, descent, direction), 0)
        else:
            shares = jnp.array([*_COARSE, *(descent.share * factor for factor in _AROUND_THE_LAST)], vertex.dtype)
            shares = jnp.minimum(shares, 1)
            points = descent.x + shares[:, None] * direction
            moves = jnp.max(jnp.abs(direction)) > tolerances(vertex.dtype).noise * jnp.min(jnp.abs(descent.x))
            values, evaluator = evaluator.values(points, started & moves)
            share = jnp.where(values.min() < descent.value, shares[jnp.argmin(values)], 0)
        # x + (vertex - x) would miss the vertex by rounding.
        x = jnp.where((share == 1) & ~ray.any(), vertex, descent.x + share * direction)
        descent, evaluator = descent._replace(share=jnp.where(share > 0, share, 1)).moved_to(evaluator, x)
        return descent, started & (descent.failures > 0), evaluator


def _way_down(descent: Descent, vertex: Array, ray: Array) -> Array:
    """From x to the vertex; if the program is unbounded, on along its ray, far enough for the cost to fall."""
    x, cost = descent.x, descent.cost
    as_far_as_x = (1 + jnp.max(jnp.abs(x))) / jnp.max(jnp.abs(ray))
    downhill = -2 * jnp.sum(cost * (vertex - x)) / jnp.sum(cost * ray)
    return vertex - x + jnp.where(ray.any(), jnp.maximum(as_far_as_x, downhill), 0) * ray


def _exact_share(quadratic: Quadratic, descent: Descent, direction: Array) -> Array:
    slope, curvature = jnp.sum(descent.cost * direction), jnp.sum(direction * quadratic.times(direction))
    return jnp.where(curvature > 0, jnp.clip(-slope / curvature, 0, 1), slope + curvature / 2 <= 0)
