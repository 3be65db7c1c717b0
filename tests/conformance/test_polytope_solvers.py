"""The conformance cases over a polyhedron, on every registered solver that takes one.

A case that needs a shape of its own goes to the hybrid alone, which runs the other solvers' steps.
"""

import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import PolytopeProblem, Status
from jtabu.extend import check_solver
from jtabu.extend.cases.polytope import assignment
from jtabu.extend.conformance import cases_for
from jtabu.solvers.registry import SOLVERS
from tests.conformance.trials import trials
from tests.unoptimised import unoptimised  # noqa: F401


@pytest.mark.parametrize(("name", "case"), trials("polytope", optimised="redundant"))
def test_case(name, case):
    if name == "ubpa" and cases_for(SOLVERS[name])[case].optional:
        pytest.skip("it takes bilinear programs only")
    check_solver(SOLVERS[name], only=case, strict=True)


def test_an_empty_set_is_infeasible():
    result = jtabu.solve(assignment(cap=-1.0)).best
    assert (result.status, result.success, result.feasible) == (Status.INFEASIBLE, False, False)
    assert result.maxcv == pytest.approx(1)
    assert not jtabu.solve(assignment(cap=-5e-7)).best.feasible


def test_a_set_of_one_point():
    result = jtabu.solve(assignment(x_bounds=[(0.5, 0.5)] * 4, y_bounds=(1, 1))).best
    assert result.x.tolist() == [0.5, 0.5, 0.5, 0.5, 1]
    assert (result.fun, result.status, result.success) == (5, Status.CONVERGED, True)


@pytest.mark.parametrize("pair", [(1, -1), (np.nan, 1), (np.inf, None)])
def test_bad_bounds_are_refused(pair):
    with pytest.raises(ValueError, match=r"x\[1\].*must not exceed"):
        PolytopeProblem(jnp.sum, bounds=[(0, np.inf), pair])


def test_one_variable():
    problem = PolytopeProblem(lambda x: -jnp.sqrt(x[0] + 1), bounds=[(-1, 3)])
    result = jtabu.solve(problem, x0=[-1], max_iters=20).best
    assert (result.x.tolist(), result.fun) == ([3], -2)
