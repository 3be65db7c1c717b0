"""BasinTabu without gradients. The black boxes all have five variables, so that they share a compilation."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jtabu
from tests.plain import assert_same

pytestmark = pytest.mark.xdist_group("five-variable black boxes")

BOX = [(-5, 5)] * 5
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


def ellipsoid(x):
    return np.sum(np.logspace(0, 6, 5) * (ROTATION @ (x - 1)) ** 2)


def rastrigin(x):
    return np.sum((x - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1))))


def minimize(fun, bounds=BOX, **options):
    return jtabu.minimize(jtabu.blackbox(fun), bounds, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_valley_takes_tens_of_n_evaluations(seed):
    assert minimize(lambda x: ellipsoid(x) + 100, max_evals=300, seed=seed).fun < 100 + 1e-8


def test_a_minimum_on_the_bounds_is_that_of_bounded_least_squares():
    matrix, goal = np.logspace(0, 2, 5)[:, None] * ROTATION, np.array([9.0, -8, 1, 2, 0])
    bounds = np.array([(-5, 5)] * 4 + [(2, 2)], float)
    rest = matrix @ goal - 2 * matrix[:, 4]
    expected = optimize.lsq_linear(matrix[:, :4], rest, (-5, 5), method="bvls").x
    result = minimize(lambda x: np.sum((matrix @ (x - goal)) ** 2), bounds, max_evals=300)
    assert np.abs(expected).max() == 5
    np.testing.assert_allclose(result.x, [*expected, 2], atol=1e-5)


def test_the_axes_soon_solve_a_separable_function():
    assert minimize(rastrigin, max_evals=1000).fun < 1e-8


def test_the_evolution_takes_over_where_differences_see_nothing():
    assert minimize(lambda x: np.round(ellipsoid(x), 2), max_evals=3000).fun == 0
    assert minimize(lambda x: np.abs(ROTATION @ (x - 1)).max(), max_evals=3000).fun < 1e-8


def test_the_surrogate_jumps_to_the_bottom_of_a_noisy_valley():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: ellipsoid(x) * (1 + 1e-3 * noise.normal()), max_evals=1500)
    assert ellipsoid(result.x) < 1e-8


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1e9, 0), (1, 1e4)])
def test_with_no_limit_it_soon_stops_on_a_quadratic(scale, shift):
    result = minimize(lambda x: scale * np.sum(np.arange(1, 6) * (ROTATION @ (x - 1)) ** 2) + shift)
    assert result.success
    assert result.nfev < 2000
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_with_no_limit_it_looks_past_the_first_minimum():
    def two_wells(x):
        return min(np.sum((x - 1) ** 2), np.sum((x + 2) ** 2) - 1)

    result = minimize(two_wells, x0=np.ones(5))
    assert result.fun == pytest.approx(-1)
    assert result.nfev < 10_000


def test_a_higher_limit_carries_every_method_on_as_if_unbroken(tmp_path):
    fun = jtabu.blackbox(lambda x: rastrigin(ROTATION @ x))
    for limit in (20, 250, 900, 2000):
        resumed = jtabu.minimize(fun, BOX, max_evals=limit, checkpoint=tmp_path / "job.npz")
    assert_same(resumed, jtabu.minimize(fun, BOX, max_evals=2000))


def test_equalities():
    """Problem g13 of CEC 2006."""

    def rows(x):
        return jnp.array([x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1])

    bounds, constraint = [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, {"type": "eq", "fun": rows}
    problem = jtabu.Problem(lambda x: jnp.exp(jnp.prod(x)), bounds, constraints=constraint)
    # About two runs in three reach the optimum.
    result = jtabu.solve(problem, jtabu.BasinTabu(gradient=False), runs=8, max_evals=30_000, target=0.05396).best
    assert result.success
    assert result.fun == pytest.approx(0.0539498, abs=2e-5)
