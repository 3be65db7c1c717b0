"""Faults that no solver may have on a system. One watched problem serves all cases, so each solver compiles once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import Status
from jtabu.solvers.registry import SOLVERS

SEEN = []
# These see only the merit, which to them is an objective like those of the scalar suite.
MERIT_ONLY = ("monte-carlo", "hj", "thj", "ects", "direct", "direct-1", "direct-2")


def quadratics(x, a, b, c):
    # Sent as raw words, because XLA's threads would round float64 to the process's default precision.
    words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x), jnp.uint32)
    jax.debug.callback(lambda words: SEEN.append(np.array(words).view(np.float64).ravel()), words)
    return a * x**2 + b * x + c


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.xdist_group(type(solver).__name__))
        for name, solver in SOLVERS.items()
        if "system" in solver.kinds and name not in MERIT_ONLY
    ],
)
def solver(request):
    return SOLVERS[request.param]


def solve(solver, a, b, c, *, bounds=((-1, 3), (-1, 3)), max_evals=300, **options):
    """One run on a x^2 + b x + c = 0 in each variable, checked against the points that the rows were given."""
    SEEN.clear()
    problem = jtabu.SystemProblem(bounds, eq=quadratics, args=(float(a), float(b), float(c)))
    result = jtabu.solve(problem, solver, max_evals=max_evals, **options).best
    jax.effects_barrier()
    points = np.array(SEEN)
    assert result.nfev == len(points) <= max_evals
    assert np.all((points >= problem.bounds[:, 0]) & (points <= problem.bounds[:, 1]))
    if np.isfinite(c):
        residuals = a * result.x**2 + b * result.x + c
        assert result.fun == pytest.approx(residuals @ residuals, abs=1e-14)
        assert result.fun == pytest.approx(np.sum((a * points**2 + b * points + c) ** 2, axis=1).min(), abs=1e-14)
        assert result.maxcv == pytest.approx(np.abs(residuals).max(), abs=1e-14)
    assert result.success == result.feasible
    assert not result.success or result.fun < 1e-24
    return result


@pytest.mark.parametrize("budget", [1, 3, 7, 37, 300])
def test_nfev_counts_the_calls_of_the_rows(solver, budget):
    result = solve(solver, 0, 1, -1, max_evals=budget)
    assert result.success or result.status != Status.TARGET_REACHED


def test_a_stationary_point_of_the_merit_is_not_a_root(solver):
    result = solve(solver, 1, -2, 0, bounds=[(-1, 3), (0, 0)], x0=[1, 0], max_evals=3000)
    assert result.success
    assert result.status == Status.TARGET_REACHED
    assert min(abs(result.x[0]), abs(result.x[0] - 2)) < 1e-12


def test_a_system_without_a_root_fails_with_its_least_residual(solver):
    result = solve(solver, 1, 0, 1, bounds=[(-1, 3), (0, 0)])
    assert not result.success
    assert result.maxcv == pytest.approx(1, abs=0.02)
    assert "infeasible by 1" in result.message


def test_rows_without_a_value_fail(solver):
    assert solve(solver, 1, 0, np.nan, max_evals=50).status == Status.NO_FINITE_VALUE
