"""Faults that no solver may have, tried on every registered solver that takes a problem over a polyhedron.

Compilation is nearly all the cost, so the cases share two shapes of problem and differ in their data.
A case that needs a shape of its own goes to the hybrid alone, which runs the other solvers' steps.
"""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import PolytopeProblem, Status
from jtabu.batch import driver, program
from jtabu.solvers.registry import SOLVERS
from tests.compiling import unoptimised  # noqa: F401

ASSIGNMENT = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
SEEN = []


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.xdist_group(type(solver).__name__))
        for name, solver in SOLVERS.items()
        if "polytope" in solver.kinds
    ],
)
def solver(request):
    return SOLVERS[request.param]


@pytest.fixture
def general(solver):
    if isinstance(solver, jtabu.Bilinear):
        pytest.skip("it takes bilinear programs only")
    return solver


def assignment(cap=2.0, cost=(1, 2, 3, 1), x_bounds=(0, None), y_bounds=(0, 1)):
    """Four equalities of rank 3, with a product that makes it bilinear and is best left at 0."""
    X = {"A_eq": ASSIGNMENT, "b_eq": [1] * 4, "A_ub": [[1, 0, 0, 0]], "b_ub": [cap], "bounds": x_bounds}
    return PolytopeProblem.bilinear([[0], [1], [0], [0]], cost, [1], X=X, Y={"bounds": y_bounds})


def dome(x, unit, scale, offset, hole_below, hole):
    """Concave. With the defaults of `watch` it is lowest, at -3.38, in the corner (-1, -1)."""
    value = offset - scale * jnp.sum((x[:2] / unit - 0.3) ** 2)
    value = jnp.where(x[0] < hole_below, hole, value)
    # Sent as raw words, because XLA's threads would round float64 to the process's default precision.
    words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(jnp.append(x, value)), jnp.uint32)
    jax.debug.callback(lambda words: SEEN.append(np.array(words).view(np.float64).ravel()), words)
    return value[None]


def watch(solver, side=(-1, 1), unit=(1, 1), scale=1.0, offset=0.0, hole_below=-np.inf, hole=np.nan, **options):
    """Runs over a square that loses a corner, with a third variable fixed; and all that the objective saw."""
    SEEN.clear()
    unit = np.array(unit, float)
    bounds = [*np.outer(unit, side), (1, 1)]
    problem = PolytopeProblem(
        dome, [[*(1 / unit), 0]], [1.5], bounds=bounds, args=(unit, scale, offset, hole_below, hole)
    )
    results = jtabu.solve(problem, solver, **{"max_iters": 40} | options)
    jax.effects_barrier()
    return results, np.array(SEEN)[:, :-1], np.array(SEEN)[:, -1]


def assert_same(first, second):
    for field in ("x", "fun", "nfev", "njev", "nit", "status"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)


@pytest.mark.optimised
def test_redundant_degenerate_rows(solver):
    results = jtabu.solve(assignment(), solver, runs=4, max_iters=50)
    assert results.success.all()
    np.testing.assert_allclose(results.x, [[1, 0, 0, 1, 0]] * 4, atol=1e-12)
    np.testing.assert_allclose(results.fun, 2)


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


@pytest.mark.parametrize("budget", [1, 3, 37])
def test_the_budget_is_never_exceeded(solver, budget):
    results = jtabu.solve(assignment(), solver, runs=4, max_evals=budget)
    assert (results.nfev <= budget).all()
    assert (results.status == np.where(results.nfev == budget, Status.MAX_EVALS, Status.CONVERGED)).all()
    np.testing.assert_allclose(results.fun, results.x @ [1, 2, 3, 1, 1] + results.x[:, 1] * results.x[:, 4])


def test_starts_are_cast_and_checked(solver):
    def start_at(x0):
        return jtabu.solve(assignment(), solver, x0=x0, max_iters=50)

    floats = start_at([0.0, 1.0, 1.0, 0.0, 1.0])
    assert floats.history[0].fun[0] == 7
    assert floats.best.fun == pytest.approx(2)
    assert_same(start_at([0, 1, 1, 0, 1]), floats)
    assert_same(start_at(np.array([0, 1, 1, 0, 1], np.float32)), floats)
    assert start_at([0.5] * 5).best.fun == pytest.approx(2)
    for x0, cause in (([1, 0, 0, 1, 2], "outside its bounds"), ([1, 1, 1, 1, 0], "violates a constraint by 1")):
        with pytest.raises(ValueError, match=cause):
            start_at(x0)


def test_results_depend_on_the_seed_and_the_run_alone(solver, monkeypatch):
    def solve(runs=8, seed=0, max_iters=9):
        return jtabu.solve(assignment(), solver, runs=runs, seed=seed, max_iters=max_iters)

    first = solve()
    assert_same(solve(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    assert len(np.unique(solve(32, max_iters=0).x, axis=0)) == 4
    assert not np.array_equal(solve(max_iters=0).x, solve(seed=1, max_iters=0).x)
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 2)
    assert_same(solve(), first)


def test_solvers_and_results_round_trip(solver, tmp_path):
    assert pickle.loads(pickle.dumps(solver)) == solver
    results = jtabu.solve(assignment(), solver, runs=2, max_iters=20)
    assert_same(pickle.loads(pickle.dumps(results)), results)
    results.save(tmp_path / "result.npz")
    assert_same(jtabu.load(tmp_path / "result.npz"), results)


def test_new_seeds_and_data_compile_nothing(solver):
    jtabu.solve(assignment(), solver, max_iters=5)
    compiled, live = program.program_for.cache_info().misses, []
    for i in range(20):
        jtabu.solve(assignment(cap=2 + i, cost=(1, i, 3, 1)), solver, seed=i, max_iters=5)
        live.append(len(jax.live_arrays()))
    assert program.program_for.cache_info().misses == compiled
    assert live[-1] <= live[5] + 10


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last(general, hole):
    results, _, _ = watch(general, hole_below=0.0, hole=hole, x0=[0.5, 0, 1])
    assert results.best.success
    np.testing.assert_allclose(results.best.x, [1, -1, 1])


def test_a_run_with_no_finite_value_fails_by_itself(general):
    results, _, _ = watch(general, hole_below=np.inf)
    assert (results.best.status, results.best.success) == (Status.NO_FINITE_VALUE, False)
    assert np.all(np.abs(results.x) <= 1)
    mixed, _, _ = watch(general, hole_below=0.0, runs=3, x0=[[1, 0, 1], [-1, 0, 1], [1, -1, 1]], max_evals=1)
    assert mixed.success.tolist() == [True, False, True]


def test_fun_is_the_lowest_value_seen_and_nfev_counts_the_calls(general):
    for budget in range(1, 41):
        results, points, values = watch(general, side=(0.3, 0.9), max_evals=budget, seed=budget)
        assert results.best.nfev == len(values) <= budget
        assert results.best.fun == values.min()
        assert np.all(points == results.best.x, axis=1).any()
        assert np.all((points[:, :2] >= 0.3) & (points[:, :2] <= 0.9) & (points[:, 2:] == 1))
    assert watch(general, side=(0.3, 0.9), x0=results.best.x)[0].best.fun <= results.best.fun


def test_tiny_and_huge_scales(general):
    results, _, _ = watch(general, unit=(1e-8, 1e8), scale=1e-15, x0=[0, 0, 1])
    np.testing.assert_allclose(results.best.x, [-1e-8, -1e8, 1])


def test_a_constant_objective(general):
    results, _, _ = watch(general, scale=0.0, offset=7.0)
    assert (results.best.fun, results.best.success) == (7, True)


def test_one_variable():
    problem = PolytopeProblem(lambda x: -jnp.sqrt(x[0] + 1), bounds=[(-1, 3)])
    result = jtabu.solve(problem, x0=[-1], max_iters=20).best
    assert (result.x.tolist(), result.fun) == ([3], -2)


def test_a_bad_objective_is_reported_before_the_search(solver):
    def broken(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        jtabu.solve(PolytopeProblem(broken, [[1, 1]], [1]), solver)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        jtabu.solve(PolytopeProblem(lambda x: x, [[1, 1]], [1]), solver)
