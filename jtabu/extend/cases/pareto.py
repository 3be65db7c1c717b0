"""Faults that no solver may have on several objectives.

Compilation is nearly all the cost, so the cases share one function and differ in its data.
"""

import functools
import pickle
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.base.aliases import Unchecked
from jtabu.base.status import Status
from jtabu.extend.cases.tools import (
    BAD_BOUNDS,
    NOT_FINITE,
    SEEN,
    SQUARE,
    assert_ended_by_the_budget,
    assert_repeats_are_free,
    assert_same,
    assert_state_is_kept,
    broken,
    chunks_of,
    is_close,
    note,
    nudged,
    raises,
    sent,
)
from jtabu.extend.trial import Trial, case, optional_case

BUDGET = 4000


class Shape(NamedTuple):
    """The data of `objectives`. By default the best designs are the segment from (0.3, 0.3) to (0.7, 0.3)."""

    ends: tuple[float, float] = (0.3, 0.7)
    unit: tuple[float, float] = (1.0, 1.0)
    scale: tuple[float, float] = (1.0, 1.0)
    offset: float = 0.0
    ripple: float = 0.0
    terraced: float = 0.0
    hole_below: float = -np.inf
    hole: float = np.nan
    cusp: float = 1.0  # at 0, every Jacobian is NaN


def objectives(x: Array, shape: Shape) -> Array:
    y = x / jnp.array(shape.unit)[: x.size]
    rest = jnp.sum((y[1:] - 0.3) ** 2) + shape.ripple * (1 - jnp.cos(2 * np.pi * y[-1]))
    values = jnp.array(shape.scale) * ((y[0] - jnp.array(shape.ends)) ** 2 + rest) + shape.offset
    values = jnp.where(shape.terraced > 0, jnp.floor(100 * values), values) + 0 * jnp.sqrt(shape.cusp + 0 * y[0])
    return values.at[1].set(jnp.where(x[0] < shape.hole_below, shape.hole, values[1]))


def watched(x: Array, shape: Shape) -> Array:
    values = objectives(x, shape)
    note(jnp.append(x, values))
    return values[:, None]


def above(x: Array, height: float) -> Array:
    return x[1] - height


def on_circle(x: Array, weight: float) -> Array:
    return weight * (jnp.sum((x - jnp.array([0.5, 0.0])) ** 2) - 0.25)


def batch(
    trial: Trial, bounds: Unchecked = SQUARE, *, height: float = -9.0, weight: float = 0.0, **keywords: Unchecked
) -> jtabu.Results:
    """Four runs. By default, every point meets the constraints. Keywords are for `Shape` or `jtabu.solve`."""
    shape = {name: keywords.pop(name) for name in Shape._fields if name in keywords}
    rules = [{"type": "ineq", "fun": above, "args": (height,)}, {"type": "eq", "fun": on_circle, "args": (weight,)}]
    problem = jtabu.ParetoProblem(objectives, bounds, args=(Shape(**shape),), constraints=rules)
    keywords = {"runs": 4, "max_evals": BUDGET, "progress": False} | keywords
    results = jtabu.solve(problem, trial.solver, **keywords)
    for front in (*results, results.best):
        assert_is_a_front(front, bounds)
    return results


def watch(
    trial: Trial, bounds: Unchecked, *, x0: Unchecked = None, max_evals: int = 700, **shape: Unchecked
) -> tuple[jtabu.Result, np.ndarray, np.ndarray]:
    """One run in one variable and without constraints, with every point and value that the objectives saw."""
    SEEN.clear()
    problem = jtabu.ParetoProblem(watched, bounds, args=(Shape(**shape),))
    front = jtabu.solve(problem, trial.solver, x0=x0, max_evals=max_evals, progress=False)[0]
    jax.effects_barrier()
    return front, np.array(SEEN)[:, :1], np.array(SEEN)[:, 1:]


def assert_is_a_front(front: Unchecked, bounds: Unchecked) -> None:
    """No padding, repeats, dominated points or points outside the box."""
    low, high = np.transpose(bounds)
    assert front.x.shape == (len(front.fun), len(bounds))
    assert np.isfinite(front.fun).all()
    assert np.all((front.x >= low) & (front.x <= high))
    assert np.all(front.fun[:, None] <= front.fun, axis=2).sum() == len(front.fun)


def assert_covers_the_segment(trial: Trial, results: jtabu.Results, unit: tuple[float, float] = (1, 1)) -> None:
    assert results.success.all()
    for x in results.x:
        along, across = (x / unit).T[0], (x / unit).T[1:]
        np.testing.assert_allclose([along.min(), along.max()], [0.3, 0.7], atol=trial.near)
        np.testing.assert_allclose(across, 0.3, atol=trial.near)
        assert np.diff(np.sort(along)).max() < trial.near


def assert_same_fronts(first: Iterable[object], second: Iterable[object]) -> None:
    for one, other in zip(first, second, strict=True):
        assert_same(one, other)


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`init` and `step` must be traceable, and each step must keep the state's structure, shapes and dtypes."""
    assert_state_is_kept(trial, jtabu.ParetoProblem(objectives, SQUARE, args=(Shape(),)))


@case
def values_that_are_not_finite_never_enter_a_front(trial: Trial) -> None:
    """Where the objective is NaN or infinite, the evaluator gives +inf. Never prefer it, and mind inf - inf."""
    for hole in NOT_FINITE:
        assert_covers_the_segment(trial, batch(trial, hole_below=0.0, hole=hole))
        assert is_close(batch(trial, hole_below=0.5, hole=hole).best.x[:, 0].min(), 0.505, atol=trial.within(0.005))


@case
def jacobians_that_are_not_finite_do_no_harm(trial: Trial) -> None:
    """Test a derivative with `jnp.isfinite` before stepping along it."""
    assert_covers_the_segment(trial, batch(trial, cusp=0.0))


@case
def a_jacobian_of_low_rank_gives_the_one_best_point(trial: Trial) -> None:
    """Objectives may agree, or be constant. Damp a linear system before solving it."""
    for results in (batch(trial, ends=(0.3, 0.3)), batch(trial, scale=(1.0, 0.0))):
        for x in results.x:
            np.testing.assert_allclose(x, [[0.3, 0.3]], atol=trial.within(1e-3))


@case
def a_run_with_no_finite_value_fails_by_itself(trial: Trial) -> None:
    """Where the objective is NaN, the evaluator gives +inf. Carry on without raising, even if all values are so."""
    results = batch(trial, hole_below=np.inf, max_evals=1000)
    assert (results.status == Status.NO_FINITE_VALUE).all()
    assert not results.success.any()
    assert results.best.fun.shape == (0, 2)
    assert not results.best.success

    starts = np.array([[1, 0], [1, 0.5], [-1, 0], [1, -0.5]])
    mixed = batch(trial, x0=starts, hole_below=1.0, max_evals=1)
    if trial.must_use_the_start:
        assert mixed.success.tolist() == [True, True, False, True]
        assert mixed[2].status == Status.NO_FINITE_VALUE
        assert mixed.best.x.tolist() == [[1, 0.5]]


@case
def equal_bounds_fix_a_variable(trial: Trial) -> None:
    """A variable may have no width. Do not divide by it; `evaluator.box.free` tells which variables can move."""
    np.testing.assert_allclose(batch(trial, [(1, 1), (-1, 1)]).best.x, [[1, 0.3]], atol=trial.within(1e-3))
    assert (watch(trial, [(1, 1)], max_evals=200)[1] == 1).all()
    fixed = batch(trial, [(1, 1), (-0.5, -0.5)], max_evals=200)
    assert fixed.success.all()
    assert fixed.best.x.tolist() == [[1, -0.5]]


@case
def bad_bounds_are_refused_before_any_evaluation(trial: Trial) -> None:
    """Evaluate nothing outside `init` and `step`."""
    for pair, rule in BAD_BOUNDS:
        with raises(ValueError, rf"x\[1\].*{rule}"):
            watch(trial, [(0, 1), pair])
        assert not SEEN


@case
def the_budget_is_never_exceeded(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    for budget in [1, 3, 37, 410, 777]:
        assert_ended_by_the_budget(trial, batch(trial, max_evals=budget), budget)


@case
def a_start_on_a_bound_moves_inward(trial: Trial) -> None:
    """A step that leaves the box is clipped. Keep the clipped point, from `evaluator.box.clip`, and try both ways."""
    assert_covers_the_segment(trial, batch(trial, [(0, 4), (0, 4)], x0=[4, 4]))


@case
def rounding_never_leaves_the_box(trial: Trial) -> None:
    """The minimum lies on a bound. Clip steps with `evaluator.box.clip`, so that they can reach it."""
    bounds = [(0.3, 0.9)]
    front, points, _ = watch(trial, bounds, ends=(2.0, 3.0))
    assert np.all((points >= 0.3) & (points <= 0.9))
    assert is_close(front.x[0, 0], 0.9, atol=trial.within(0))
    assert watch(trial, bounds, x0=front.x[0], ends=(2.0, 3.0))[0].fun[0, 0] <= front.fun[0, 0] or not trial.strict
    with raises(ValueError, "outside its bounds"):
        watch(trial, bounds, x0=[2])


@case
def the_front_is_the_best_of_what_was_seen_and_nfev_counts_the_calls(trial: Trial) -> None:
    """Offer every evaluated point to the front. Always pass on the latest evaluator."""
    for budget in [*range(10, 41), 500]:
        front, points, values = watch(trial, [(-5.12, 5.12)], max_evals=budget, ripple=10.0)
        assert front.nfev == len(values) <= budget
        for x, fun in zip(front.x, front.fun, strict=True):
            assert np.any(np.all(points == x, axis=1) & np.isclose(values, fun, rtol=1e-12).all(axis=1))
        np.testing.assert_allclose(front.fun.min(axis=0), values.min(axis=0), rtol=1e-12)
        if budget <= 40:  # too few to fill an archive, so nothing may be lost
            assert np.all(front.fun[:, None] <= values + 1e-12, axis=2).any(axis=0).all()


@case
def results_depend_on_the_seed_and_the_run_alone(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""
    solve = functools.partial(batch, trial, terraced=1.0, max_evals=900)
    first = solve()
    assert_same_fronts(solve(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    assert not np.array_equal(solve(seed=1).x[0], first.x[0]) or not trial.strict
    with chunks_of(3):
        assert_same_fronts(solve(), first)


@case
def output_that_is_no_vector_is_refused_with_its_shape(trial: Trial) -> None:
    """Let the problem's own errors pass."""
    for shape in [(), (1,), (2, 2)]:
        with raises(ValueError, "two or more") as refusal:
            jtabu.solve(jtabu.ParetoProblem(lambda x, shape=shape: jnp.full(shape, x[0]), SQUARE), trial.solver)
        assert str(shape) in str(refusal.exception)


@case
def one_variable_and_ends_that_clipping_revisits(trial: Trial) -> None:
    """Assume no second variable: a point has shape (n,), where n may be 1."""
    along = np.sort(watch(trial, [(-1, 1)])[0].x[:, 0])
    np.testing.assert_allclose(along[[0, -1]], [0.3, 0.7], atol=trial.near)
    assert np.diff(along).max() < trial.near
    front = watch(trial, [(0, 1)], ends=(0.0, 1.0))[0]
    assert_is_a_front(front, [(0, 1)])
    np.testing.assert_allclose(front.x[[0, -1], 0], [0, 1], rtol=0, atol=trial.within(0))


@case
def integer_and_float32_starts_are_cast(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""
    floats = batch(trial, [(-1.0, 1.0)] * 2, x0=[1.0, -1.0])
    assert_same_fronts(batch(trial, x0=[1, -1]), floats)
    assert_same_fronts(batch(trial, x0=np.array([1, -1], np.float32)), floats)


@case
def tiny_and_huge_scales(trial: Trial) -> None:
    """Measure steps as a share of `evaluator.box.width`, or work with `box.to_unit` and `box.from_unit`."""
    results = batch(trial, [(0, 1e-8), (0, 1e8)], unit=(1e-8, 1e8), scale=(1e-15, 1e15))
    assert_covers_the_segment(trial, results, unit=(1e-8, 1e8))


@case
def constant_objectives(trial: Trial) -> None:
    """Do not divide by a difference of values, which may be 0."""
    results = batch(trial, scale=(0.0, 0.0), offset=7.0, max_evals=1000)
    assert results.success.all()
    assert all(fun.tolist() == [[7, 7]] for fun in (*results.fun, results.best.fun))


@case
def an_error_of_the_objectives_reaches_the_caller(trial: Trial) -> None:
    """Let the objective's own errors pass."""
    with raises(KeyError, "mine"):
        jtabu.solve(jtabu.ParetoProblem(broken, SQUARE), trial.solver)


@case
def solvers_and_results_can_be_pickled(trial: Trial) -> None:
    """Keep only settings on the solver, with values that can be pickled and compared."""
    assert sent(trial.solver) == trial.solver
    results = batch(trial, max_evals=100)
    assert_same_fronts(pickle.loads(pickle.dumps(results)), results)
    assert_same_fronts([pickle.loads(pickle.dumps(results.best))], [results.best])


@case
def new_seeds_starts_and_numbers_compile_nothing(trial: Trial) -> None:
    """Mark as static only what sets a shape, and let no static setting depend on the problem's data."""
    resolved = trial.solver.with_defaults(**batch(trial, max_evals=50).meta["settings"])

    def repeat(i: int) -> None:
        varied = trial._replace(solver=nudged(resolved, i / 1000)) if trial.strict and i else trial
        batch(varied, max_evals=50, seed=i, x0=[i / 50, 0], offset=i / 100)

    assert_repeats_are_free(repeat)


@optional_case
def constraints(trial: Trial) -> None:
    """Keep only the least infeasible points in the front, or refuse constraints in `resolve_defaults`."""

    def solve(height: float, weight: float = 0.0) -> jtabu.Results:
        return batch(trial, runs=2, max_evals=2 * BUDGET, height=height, weight=weight)

    for front in solve(0.6):
        assert front.success
        np.testing.assert_allclose(front.violations, np.maximum(0, 0.6 - front.x[:, 1]), atol=1e-15)
        assert front.maxcv == front.violations.max() <= 1e-6
        np.testing.assert_allclose(front.fun.min(axis=0), 0.09, atol=trial.within(2e-3))
        assert len(front.x) >= 50 or not trial.strict

    for front in solve(0.0, weight=1.0):
        assert front.success
        np.testing.assert_allclose(np.hypot(front.x[:, 0] - 0.5, front.x[:, 1]), 0.5, atol=2e-6)
        np.testing.assert_allclose(front.fun.min(axis=0), (0.5 - np.hypot(0.2, 0.3)) ** 2, atol=trial.within(1e-2))
        assert len(front.x) >= 20 or not trial.strict

    impossible = solve(3.0)
    assert (impossible.status == Status.INFEASIBLE).all()
    assert not impossible.success.any()
    assert not impossible.best.feasible
    np.testing.assert_allclose(impossible.maxcv, 2, atol=trial.within(0))
    assert impossible.hypervolume((9, 9)).tolist() == [0, 0]
