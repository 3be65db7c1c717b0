"""Linear constraints lead the default solver to where a function is defined, and `keep_feasible` is honoured."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jtabu

N = 12
CUBE = [(0, 1)] * N


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_function_that_is_defined_only_on_a_simplex(keep_feasible):
    simplex = LinearConstraint(np.ones(N), ub=1, keep_feasible=keep_feasible)
    problem = jtabu.Problem(lambda x: -jnp.log(x).sum() - jnp.log(1 - x.sum()), CUBE, constraints=simplex)
    assert jtabu.solve(problem, max_evals=5000).best.fun == pytest.approx(13 * np.log(13), abs=1e-5)


@pytest.mark.parametrize("solver", ["basin-tabu", "hj"])
def test_a_black_box_sees_no_point_outside_even_if_the_answer_is_on_the_wall(solver):
    seen = []

    def distance(x):
        seen.append(x)
        return np.sum((x - 1) ** 2)

    simplex = LinearConstraint(np.ones(3), ub=1, keep_feasible=True)
    result = jtabu.minimize(jtabu.blackbox(distance), CUBE[:3], constraints=simplex, solver=solver, max_evals=4000)
    assert result.success
    assert len(seen) == result.nfev
    assert np.sum(seen, axis=1).max() <= 1 + 1e-15
    assert solver == "hj" or result.fun == pytest.approx(4 / 3, abs=1e-5)


def test_a_curved_wall():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    result = jtabu.minimize(jnp.sum, [(-2, 2)] * 2, constraints=disc, x0=[1, 0], max_evals=2000)
    assert result.maxcv == 0
    assert result.fun == pytest.approx(-(2**0.5), abs=1e-7)


def test_a_black_box_cannot_be_a_wall():
    wall = NonlinearConstraint(jtabu.blackbox(np.sum), -np.inf, 1, keep_feasible=True)
    with pytest.raises(ValueError, match="keep_feasible.*LinearConstraint"):
        jtabu.minimize(jnp.sum, CUBE, constraints=wall)


def test_a_run_with_no_finite_value_claims_no_feasibility():
    result = jtabu.minimize(lambda x: x[0] * jnp.nan, CUBE, constraints=LinearConstraint(np.ones(N), ub=1), solver="hj")
    assert not result.feasible
    assert np.isnan(result.maxcv)
