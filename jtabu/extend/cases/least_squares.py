"""For a solver that uses the residuals of a sum of squares. To any other, such a problem is a scalar one."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.extend.cases.tools import SQUARE, assert_state_is_kept
from jtabu.extend.trial import Trial, case


def residuals(x: Array, centre: Array) -> Array:
    """They have no value where x[0] is below -0.5."""
    return jnp.append(x - centre, 0.5 + 0 * jnp.sqrt(x[0] + 0.5))


def problem(*centre: float) -> jtabu.LeastSquaresProblem:
    return jtabu.LeastSquaresProblem(residuals, SQUARE, args=(np.array(centre),))


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`step` must return a state with the structure, shapes and dtypes that `init` gave it."""
    assert_state_is_kept(trial, problem(0.3, 0.3))


@case
def the_sum_of_squares_is_lowered_within_the_bounds(trial: Trial) -> None:
    """The least value is not 0, and lies on a bound. Some residuals have no value in a part of the box."""
    start = [-0.9, 0] if trial.strict else [0, 0]
    result = jtabu.solve(problem(0.3, 2.0), trial.solver, x0=start, max_evals=8000).best
    np.testing.assert_allclose(result.x, [0.3, 1], atol=trial.within(1e-6))
    np.testing.assert_allclose(result.fun, np.sum((result.x - [0.3, 2]) ** 2) + 0.25, rtol=1e-12)
    assert result.nfev <= 8000
