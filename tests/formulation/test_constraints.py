import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jtabu
from tests.plain import SQUARE, bowl

pytestmark = pytest.mark.xdist_group("constraints")

MIXED = [NonlinearConstraint(lambda x: x @ x, 0.8, np.inf), LinearConstraint([1, -2], 0, 0)]


def test_each_of_scipys_forms_gives_its_rows():
    constraints = [
        NonlinearConstraint(lambda x: [x[0], x[1], x[0] * x[1]], [0, -np.inf, 2], [1, 5, 2]),
        LinearConstraint(scipy.sparse.csr_array([[1.0, 1.0]]), ub=1),
        {"type": "ineq", "fun": lambda x, a: x[0] - a, "args": [7.0]},
        {"type": "eq", "fun": lambda x: x[1]},
    ]
    measure = jtabu.Problem(bowl, SQUARE, constraints=constraints).measure([2, 3])
    assert measure.le.tolist() == [-2, 1, -2, 4, 5]
    assert measure.eq.tolist() == [4, 3]


def test_agrees_with_slsqp_and_reports_the_plain_objective():
    result = jtabu.minimize(bowl, SQUARE, x0=[0.5, 0.5], constraints=MIXED, solver="hj", max_evals=200_000)
    peer = scipy.optimize.minimize(lambda x: np.sum((x - 0.3) ** 2), [0.5, 0.5], constraints=MIXED, method="SLSQP")
    assert result.success
    assert result.maxcv <= 1e-6
    assert result.fun == pytest.approx(peer.fun, abs=1e-5)
    assert result.fun == pytest.approx(np.sum((result.x - 0.3) ** 2), rel=1e-13)
    assert result.cycles > 5


def test_the_weight_rises_fourfold_from_a_hundredth():
    for cycles in (1, 3):
        problem = jtabu.Problem(bowl, SQUARE, x0=[0.5, 0.5], constraints=MIXED, penalty=jtabu.Penalty(cycles=cycles))
        result = jtabu.solve(problem, "hj", max_evals=200_000).best

        def penalised(x, weight=0.01 * 4 ** (cycles - 1)):
            return np.sum((x - 0.3) ** 2) + weight * (max(0, 0.8 - x @ x) ** 2 + (x[0] - 2 * x[1]) ** 2)

        assert result.cycles == cycles
        assert result.penalised == pytest.approx(scipy.optimize.minimize(penalised, [0.5, 0.5]).fun, abs=1e-8)
        assert (result.status, result.success) == (jtabu.Status.INFEASIBLE, False)


def test_a_feasible_run_outranks_a_lower_infeasible_one():
    problem = jtabu.Problem(bowl, SQUARE, constraints={"type": "ineq", "fun": lambda x: x[0] - 0.9})
    results = jtabu.solve(problem, "monte-carlo", runs=3, x0=[[0.3, 0.3], [1, -1], [0.8, 1]], max_evals=1)
    assert results.order.tolist() == [1, 2, 0]
    assert results.best.run == 1
    np.testing.assert_allclose(results.maxcv, [0.6, 0, 0.1])
    assert results.distinct().run.tolist() == [1]
