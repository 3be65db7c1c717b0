"""Faults that no solver may have over a polyhedron.

Compilation is nearly all the cost, so the cases share two shapes of problem and differ in their data.
"""

import pickle
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.base.aliases import Unchecked
from jtabu.base.status import Status
from jtabu.extend.cases.tools import (
    NOT_FINITE,
    SEEN,
    assert_repeats_are_free,
    assert_same,
    assert_state_is_kept,
    broken,
    chunks_of,
    is_close,
    note,
    raises,
    sent,
)
from jtabu.extend.trial import Trial, case, optional_case

ASSIGNMENT = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]


def assignment(
    cap: float = 2.0, cost: Unchecked = (1, 2, 3, 1), x_bounds: Unchecked = (0, None), y_bounds: Unchecked = (0, 1)
) -> jtabu.PolytopeProblem:
    """Four equalities of rank 3, with a product that makes it bilinear and is best left at 0."""
    X = {"A_eq": ASSIGNMENT, "b_eq": [1] * 4, "A_ub": [[1, 0, 0, 0]], "b_ub": [cap], "bounds": x_bounds}
    return jtabu.PolytopeProblem.bilinear([[0], [1], [0], [0]], cost, [1], X=X, Y={"bounds": y_bounds})


def dome(x: Array, unit: Array, scale: float, offset: float, hole_below: float, hole: float) -> Array:
    """Concave. With the defaults of `watch` it is lowest, at -3.38, in the corner (-1, -1)."""
    value = offset - scale * jnp.sum((x[:2] / unit - 0.3) ** 2)
    value = jnp.where(x[0] < hole_below, hole, value)
    note(jnp.append(x, value))
    return value[None]


def watch(
    trial: Trial,
    side: tuple[float, float] = (-1, 1),
    unit: Unchecked = (1, 1),
    scale: float = 1.0,
    offset: float = 0.0,
    hole_below: float = -np.inf,
    hole: float = np.nan,
    **options: Unchecked,
) -> tuple[jtabu.Results, np.ndarray, np.ndarray]:
    """Runs over a square that loses a corner, with a third variable fixed; and all that the objective saw."""
    SEEN.clear()
    unit = np.array(unit, float)
    bounds = [*np.outer(unit, side), (1, 1)]
    problem = jtabu.PolytopeProblem(
        dome, [[*(1 / unit), 0]], [1.5], bounds=bounds, args=(unit, scale, offset, hole_below, hole)
    )
    options.setdefault("max_iters", 40)
    results = jtabu.solve(problem, trial.solver, **options)
    jax.effects_barrier()
    return results, np.array(SEEN)[:, :-1], np.array(SEEN)[:, -1]


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`init` and `step` must be traceable, and each step must keep the state's structure, shapes and dtypes."""
    assert_state_is_kept(trial, assignment())


@case
def redundant_degenerate_rows(trial: Trial) -> None:
    """Rows may repeat each other, and a vertex may be degenerate. Allow pivots that do not move."""
    results = jtabu.solve(assignment(), trial.solver, runs=4, max_iters=50)
    assert results.success.all()
    np.testing.assert_allclose(results.x, [[1, 0, 0, 1, 0]] * 4, atol=1e-12)
    np.testing.assert_allclose(results.fun, 2)


@case
def the_budget_is_never_exceeded(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    for budget in [1, 3, 37]:
        results = jtabu.solve(assignment(), trial.solver, runs=4, max_evals=budget)
        assert (results.nfev <= budget).all()
        assert (results.status == np.where(results.nfev == budget, Status.MAX_EVALS, Status.CONVERGED)).all()
        np.testing.assert_allclose(results.fun, results.x @ [1, 2, 3, 1, 1] + results.x[:, 1] * results.x[:, 4])


@case
def starts_are_cast_and_checked(trial: Trial) -> None:
    """Evaluate the start first, and go on from it even if it is no vertex."""

    def start_at(x0: Unchecked) -> jtabu.Results:
        return jtabu.solve(assignment(), trial.solver, x0=x0, max_iters=50)

    floats = start_at([0.0, 1.0, 1.0, 0.0, 1.0])
    assert floats.history[0].fun[0] == 7
    assert is_close(floats.best.fun, 2, rtol=1e-6)
    assert_same(start_at([0, 1, 1, 0, 1]), floats)
    assert_same(start_at(np.array([0, 1, 1, 0, 1], np.float32)), floats)
    assert is_close(start_at([0.5] * 5).best.fun, 2, rtol=1e-6)
    for x0, cause in (([1, 0, 0, 1, 2], "outside its bounds"), ([1, 1, 1, 1, 0], "violates a constraint by 1")):
        with raises(ValueError, cause):
            start_at(x0)


@case
def results_depend_on_the_seed_and_the_run_alone(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""

    def solve(runs: int | list[int] = 8, seed: int = 0, max_iters: int = 9) -> jtabu.Results:
        return jtabu.solve(assignment(), trial.solver, runs=runs, seed=seed, max_iters=max_iters)

    first = solve()
    assert_same(solve(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    assert len(np.unique(solve(32, max_iters=0).x, axis=0)) == 4
    assert not np.array_equal(solve(max_iters=0).x, solve(seed=1, max_iters=0).x)
    with chunks_of(2):
        assert_same(solve(), first)


@case
def solvers_and_results_round_trip(trial: Trial) -> None:
    """Keep only settings on the solver, with values that can be pickled and compared."""
    assert sent(trial.solver) == trial.solver
    results = jtabu.solve(assignment(), trial.solver, runs=2, max_iters=20)
    assert_same(pickle.loads(pickle.dumps(results)), results)
    with tempfile.TemporaryDirectory() as folder:
        results.save(Path(folder, "result.npz"))
        assert_same(jtabu.load(folder), results)


@case
def new_seeds_and_data_compile_nothing(trial: Trial) -> None:
    """Mark as static only what sets a shape, and let no static setting depend on the problem's data."""
    assert_repeats_are_free(
        lambda i: jtabu.solve(assignment(cap=2 + i, cost=(1, i, 3, 1)), trial.solver, seed=i, max_iters=5)
    )


@optional_case
def values_that_are_not_finite_rank_last(trial: Trial) -> None:
    """Where the objective is NaN or infinite, the evaluator gives +inf. Never prefer it, and mind inf - inf."""
    for hole in NOT_FINITE:
        results, _, _ = watch(trial, hole_below=0.0, hole=hole, x0=[0.5, 0, 1])
        assert results.best.success
        np.testing.assert_allclose(results.best.x, [1, -1, 1])


@optional_case
def a_run_with_no_finite_value_fails_by_itself(trial: Trial) -> None:
    """Where the objective is NaN, the evaluator gives +inf. Carry on without raising, even if all values are so."""
    results, _, _ = watch(trial, hole_below=np.inf)
    assert (results.best.status, results.best.success) == (Status.NO_FINITE_VALUE, False)
    assert np.all(np.abs(results.x) <= 1)
    mixed, _, _ = watch(trial, hole_below=0.0, runs=3, x0=[[1, 0, 1], [-1, 0, 1], [1, -1, 1]], max_evals=1)
    assert mixed.success.tolist() == [True, False, True]


@optional_case
def fun_is_the_lowest_value_seen_and_nfev_counts_the_calls(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    for budget in range(1, 41):
        results, points, values = watch(trial, side=(0.3, 0.9), max_evals=budget, seed=budget)
        assert results.best.nfev == len(values) <= budget
        assert results.best.fun == values.min()
        assert np.all(points == results.best.x, axis=1).any()
        assert np.all((points[:, :2] >= 0.3) & (points[:, :2] <= 0.9) & (points[:, 2:] == 1))
    assert watch(trial, side=(0.3, 0.9), x0=results.best.x)[0].best.fun <= results.best.fun


@optional_case
def tiny_and_huge_scales(trial: Trial) -> None:
    """Scale tolerances by the sizes of the variables and of the objective."""
    results, _, _ = watch(trial, unit=(1e-8, 1e8), scale=1e-15, x0=[0, 0, 1])
    np.testing.assert_allclose(results.best.x, [-1e-8, -1e8, 1])


@optional_case
def a_constant_objective(trial: Trial) -> None:
    """Do not divide by a difference of values, which may be 0."""
    results, _, _ = watch(trial, scale=0.0, offset=7.0)
    assert (results.best.fun, results.best.success) == (7, True)


@case
def a_bad_objective_is_reported_before_the_search(trial: Trial) -> None:
    """Let the objective's own errors pass."""
    with raises(KeyError, "mine"):
        jtabu.solve(jtabu.PolytopeProblem(broken, [[1, 1]], [1]), trial.solver)
    with raises(ValueError, r"shape \(2,\)"):
        jtabu.solve(jtabu.PolytopeProblem(lambda x: x, [[1, 1]], [1]), trial.solver)
