import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import SystemProblem

SQUARE = [(-1, 1), (-1, 1)]


def equalities(x, shift):
    return [x[0] - shift, 2 * x]


def inequalities(x, shift):
    return x + shift


@pytest.mark.parametrize(
    ("rows", "merit"),
    [({"eq": equalities}, 5.0625), ({"le": inequalities}, 0.5625), ({"eq": equalities, "le": inequalities}, 5.625)],
)
def test_the_merit_sums_the_squared_violations(rows, merit):
    problem = pickle.loads(pickle.dumps(SystemProblem(SQUARE, args=(0.25,), **rows)))
    assert problem.evaluate([0.5, -1]) == merit
    assert jax.jit(problem.fun)(jnp.array([0.5, -1]), 0.25) == merit


def test_points_rank_by_merit_and_not_by_their_largest_violation():
    # The merit is least at x = 1/3, and the largest violation at x = 1/2.
    problem = SystemProblem([(0, 1)], eq=lambda x: [x, x, x - 1])
    results = jtabu.solve(problem, "monte-carlo", max_evals=2000)
    assert results.best.x[0] == pytest.approx(1 / 3, abs=0.01)
    assert results.best.maxcv == pytest.approx(2 / 3, abs=0.01)
    assert not results.feasible.any()
    assert len(results.distinct()) == 0
    assert jtabu.solve(problem, "monte-carlo", target=0.7).best.success


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SystemProblem(SQUARE), "give eq"),
        (lambda: SystemProblem(jnp.sin, SQUARE), "bounds first"),
        (lambda: SystemProblem(SQUARE, le=[jnp.sin, jnp.cos]), "le must be one function"),
        (lambda: SystemProblem(SQUARE, ineq=jnp.sin), "unknown keyword 'ineq'"),
        (lambda: SystemProblem(SQUARE, eq=lambda x: x[:0]), "no rows"),
        (lambda: SystemProblem(SQUARE, eq=lambda x: None), "eq must return real numbers"),
        (lambda: SystemProblem(SQUARE, eq=jnp.sin, le=np.sin), "cannot trace le"),
    ],
)
def test_bad_systems_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        jtabu.solve(make())
