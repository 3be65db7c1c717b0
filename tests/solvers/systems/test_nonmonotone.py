import functools

import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from experiments.systems import sharing_a_program
from jtabu import NonmonotoneTabu, Status, problems

pytestmark = pytest.mark.xdist_group("NonmonotoneTabu")

# Each other size would cost a compilation; `python -m experiments.systems` runs those too.
TWO_VARIABLES = (1, 2, 3, 5, 6, 10, 11, 13)
SYSTEMS = sharing_a_program(TWO_VARIABLES) | {12: problems.system(12)}


def solve(case, solver=None, **options):
    return jtabu.solve(SYSTEMS[case], solver, **{"runs": 30, "max_evals": 30_000, "target": 1e-6} | options)


@pytest.mark.parametrize("case", sorted(set(SYSTEMS) - {13}))
def test_the_defaults_solve_from_each_listed_start_and_from_random_ones(case):
    listed = problems.system(case)
    for start in [*listed.starts, None]:
        results = solve(case, x0=start)
        assert results.success.sum() >= 27
        assert not results.njev.any()
        worst = results[int(np.argmax(np.where(results.success, results.fun, -1)))]
        assert listed.evaluate(worst.x) == pytest.approx(worst.fun, abs=1e-12)


def test_a_system_without_a_solution_fails_at_its_least_merit():
    results = solve(13)
    assert not results.success.any()
    assert (results.status == Status.MAX_EVALS).all()
    np.testing.assert_allclose(results.fun, 3.125, atol=1e-9)
    np.testing.assert_allclose(results.maxcv, 1.25, atol=1e-4)


def test_a_start_that_meets_the_target_costs_one_evaluation():
    assert (solve(1, x0=[0, 0]).nfev == 1).all()


def test_a_rough_solution_is_refined_where_it_is():
    rough = solve(10)
    fine = solve(10, x0=rough.x, target=1e-24)
    assert fine.success.all()
    assert not fine.global_searches.any()
    np.testing.assert_allclose(fine.x, np.tile([5, 4], (30, 1)), atol=1e-11)


def test_a_run_does_not_depend_on_its_batch():
    results, reversed_ = solve(10), solve(10, runs=range(29, -1, -1))
    assert len(set(results.nfev)) > 10
    np.testing.assert_array_equal(results.nfev, reversed_.nfev[::-1])
    np.testing.assert_array_equal(results.x, reversed_.x[::-1])


def printed_until_global(merit, x, bounds):
    """Algorithm 1 in NumPy, up to its first global search: the point, evaluations, polls and searches by then."""
    n, merits, eta, nfev, nit = len(x), [merit(x)], 0.1, 1, 0
    while len(merits) <= 15 * n:
        step, value = 0.01, merits[-1]
        for _ in range(10 * n):
            trials = np.clip(x + step * np.vstack([np.eye(n), -np.eye(n)]), *bounds.T)
            values = [merit(y) for y in trials if np.any(y != x)]
            nfev, nit = nfev + len(values), nit + 1
            if min(values) < value:
                x, value = trials[np.any(trials != x, axis=1)][np.argmin(values)], min(values)
            elif (step := step / 2) < eta:
                break
        local = value <= 0.995 * max(merits[-6:])
        merits.append(value)
        eta = max(1e-6, eta / 10)
        if not local:
            break
    return x, nfev, nit, len(merits) - 1


def himmelblau_with_signs(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + np.sum(np.minimum(x, 0) ** 2)


def test_the_printed_form_follows_algorithm_1():
    paper = functools.partial(solve, 11, NonmonotoneTabu.paper(), runs=1, x0=[-3, -3])
    x, nfev, nit, searches = printed_until_global(himmelblau_with_signs, np.array([-3.0, -3]), SYSTEMS[11].bounds)
    assert paper(max_iters=nit - 1).best.global_searches == 0
    result = paper(max_iters=nit).best
    assert (result.nfev, result.searches, result.global_searches) == (nfev, searches, 1)
    np.testing.assert_allclose(result.x, x, atol=1e-12)
    assert paper().best.fun < result.fun / 10  # the global search leaves that minimum


def test_the_printed_form_creeps_until_its_last_search():
    result = solve(13, NonmonotoneTabu.paper(), runs=1, x0=[-4, 4]).best
    assert (result.nfev, result.searches, result.status) == (1 + 30 * 20 * 4, 30, Status.CONVERGED)
    assert not result.success


def test_a_scalar_problem_is_refused_with_the_solvers_that_take_it():
    with pytest.raises(ValueError, match="cannot treat a scalar problem.*dts"):
        jtabu.minimize(jnp.sum, [(0, 1)], solver="nm-cgsls")
