import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jtabu
from jtabu.extend import check_solver
from jtabu.solvers.least_squares.triangles import triangle
from jtabu.solvers.registry import pick_solver

T = np.linspace(0, 3, 30)


def test_conformance():
    check_solver(jtabu.LeastSquaresTabu(), strict=True)


def test_named_variables_with_a_log_scale_and_an_integer():
    def residuals(p):
        return p["size"] * jnp.sin(p["frequency"] * T) * T ** p["power"] - 0.01 * np.sin(9 * T) * T**2 + 1e-3

    space = {"size": jtabu.Real(1e-6, 1e3, log=True), "frequency": (0, 20), "power": jtabu.Integer(0, 4)}
    result = jtabu.solve(jtabu.LeastSquaresProblem(residuals, space)).best
    peer = scipy.optimize.least_squares(
        lambda p: (p[0] * np.sin(p[1] * T) - 0.01 * np.sin(9 * T)) * T**2 + 1e-3, [0.01, 9], xtol=1e-15, gtol=1e-15
    )
    np.testing.assert_allclose(result.x, [*peer.x, 2], rtol=1e-6)
    np.testing.assert_allclose(result.minima[0], result.x, rtol=1e-4)
    assert result.fun == pytest.approx(2 * peer.cost)
    assert result.status == jtabu.Status.SEARCHED_ENOUGH


def test_other_solvers_take_it_as_a_scalar_problem():
    rule = {"type": "ineq", "fun": lambda x: x[0]}
    free, ruled = (jtabu.LeastSquaresProblem(lambda x: x - 1, [(-2, 2)] * 2, constraints=each) for each in ((), rule))
    assert free.evaluate([0, -1]) == 5
    assert isinstance(pick_solver(free, "hj"), jtabu.HookeJeeves)
    assert isinstance(pick_solver(ruled, None), jtabu.BasinTabu)
    with pytest.raises(ValueError, match="no other constraints"):
        jtabu.solve(ruled, "lm-tabu")


@pytest.mark.parametrize("stack", [3, 200])
def test_triangles_are_as_accurate_as_lapacks(stack):
    columns = np.random.default_rng(0).standard_normal((4, 20, stack))
    columns[1, :, ::2] = columns[0, :, ::2] + 1e-9 * columns[1, :, ::2]
    pivots = np.abs(np.diagonal(np.linalg.qr(columns.T, mode="r"), axis1=1, axis2=2))
    np.testing.assert_allclose(np.diagonal(triangle(columns)), pivots, rtol=1e-5)
