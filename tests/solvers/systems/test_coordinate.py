import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu.solvers.systems.gauss_newton import gauss_newton_moves

pytestmark = pytest.mark.xdist_group("CoordinateSearch")


@pytest.mark.parametrize("rank", [0, 1, 2, 4])
def test_the_gauss_newton_move_is_the_pseudoinverse_at_any_rank(rank):
    rng = np.random.default_rng(rank)
    slopes, residuals = rng.normal(size=(4, rank)) @ rng.normal(size=(rank, 6)), rng.normal(size=6)
    with jax.enable_x64(True):
        full, short = np.array(jax.jit(gauss_newton_moves)(1e150 * slopes, 1e150 * residuals, 0.01))
    np.testing.assert_allclose(full, -np.linalg.pinv(slopes.T) @ residuals, atol=1e-9)
    assert np.linalg.norm(short) == pytest.approx(0.01 * (rank > 0))
    assert np.linalg.norm(residuals + short @ slopes) <= np.linalg.norm(residuals)


def linear(x, matrix, right):
    return jnp.where(x[2] > 0.95, jnp.nan, matrix @ x - right)


def solve_linear(matrix, right, x0, bounds=((-1, 1),) * 3, **options):
    problem = jtabu.SystemProblem(bounds, eq=linear, args=(np.array(matrix, float), np.array(right, float)))
    return jtabu.solve(problem, "coordinate", x0=x0, target=1e-24, **options).best


@pytest.mark.parametrize("x0", [(0, 0, 0), (1, -1, 0), (0, 0, 0.9)], ids=["inside", "on walls", "beside NaN"])
def test_one_poll_solves_a_linear_system(x0):
    matrix, root = np.array([[1, 2, 0], [0, 1, 3], [1, 0, 1]]), np.array([0.3, -0.4, 0.1])
    result = solve_linear(matrix, matrix @ root, x0)
    assert result.success
    assert (result.nit, result.njev) == (1, 0)
    np.testing.assert_allclose(result.x, root, atol=1e-12)


def test_a_variable_held_by_a_wall_or_fixed_leaves_the_work_to_the_others():
    # Without the walls the root is x1 = 2, x2 = 0.
    bounds = [(-1, 1), (-1, 1), (0.5, 0.5)]
    result = solve_linear([[1, 1, 0], [1, -0.5, 0], [0, 0, 1]], [2, 2, 0.5], [1, 0, 0.5], bounds, max_iters=1)
    np.testing.assert_allclose(result.x, [1, 0.4, 0.5], atol=1e-12)
    assert not result.success


def test_a_start_without_a_value_is_left():
    assert solve_linear(np.eye(3), [0, 0, 0.96], [0, 0, 1], [(-1, 1), (-1, 1), (0.94, 1)]).fun < 1.1e-4
