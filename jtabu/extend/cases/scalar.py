"""Faults that no solver may have on a scalar problem.

Compilation is nearly all the cost, so the cases share one objective and differ in its data.
"""

import functools
import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.base.aliases import Unchecked, UserFunction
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

BUDGET = 8000


class Shape(NamedTuple):
    """The data of `objective`. By default it is sum((x - 0.3)^2)."""

    centre: float = 0.3
    unit: tuple[float, float] = (1.0, 1.0)
    scale: float = 1.0
    offset: float = 0.0
    ripple: float = 0.0
    slope: float = 0.0
    terraced: float = 0.0
    hole_below: float = -np.inf
    hole: float = np.nan


def objective(x: Array, shape: Shape) -> Array:
    y = x / jnp.array(shape.unit)[: x.size] - shape.centre
    value = (
        shape.scale * jnp.sum(y**2 + shape.ripple * (1 - jnp.cos(2 * np.pi * y))) + shape.slope * x[0] + shape.offset
    )
    value = jnp.where(shape.terraced > 0, jnp.floor(10 * value), value)
    return jnp.where(x[0] < shape.hole_below, shape.hole, value)


def watched(x: Array, shape: Shape) -> Array:
    value = objective(x, shape)
    note(jnp.append(x, value))
    return value[None]


def black_box(x: np.ndarray, shape: Shape) -> np.ndarray:
    """`objective` in NumPy, as far as the watched cases use it. It spoils its argument, as such functions may."""
    point = x.copy()
    x -= shape.centre
    value = shape.scale * np.sum(x**2 + shape.ripple * (1 - np.cos(2 * np.pi * x))) + shape.slope * point[0]
    SEEN.append(np.append(point, value))
    if len(SEEN) == shape.hole:
        raise RuntimeError("the simulator crashed")
    return np.array([value])


def no_bound(trial: Trial) -> dict[str, Unchecked]:
    """For a solver that needs a lower bound, one that rules out nothing."""
    needs_one = getattr(trial.solver, "needs_bounds", False)
    return {"lower_bound": lambda low, high, *_: -1e9 - jnp.sum(high - low)} if needs_one else {}


def pose(trial: Trial, fun: UserFunction, bounds: Unchecked = SQUARE, **shape: Unchecked) -> jtabu.Problem:
    return jtabu.Problem(fun, bounds, args=(Shape(**shape),), **no_bound(trial))


def solve(trial: Trial, problem: jtabu.Problem, **keywords: Unchecked) -> jtabu.Results:
    return jtabu.solve(problem, trial.solver, dtype=trial.dtype, progress=False, **keywords)


def batch(trial: Trial, bounds: Unchecked = SQUARE, **keywords: Unchecked) -> jtabu.Results:
    """Four runs. The keywords are fields of `Shape`, or those of `jtabu.solve`."""
    shape = {name: keywords.pop(name) for name in Shape._fields if name in keywords}
    return solve(trial, pose(trial, objective, bounds, **shape), **{"runs": 4, "max_evals": BUDGET} | keywords)


def watch(
    trial: Trial,
    bounds: Unchecked = SQUARE,
    *,
    x0: Unchecked = None,
    max_evals: int = 300,
    boxed: bool = False,
    **shape: Unchecked,
) -> tuple[jtabu.Result, np.ndarray, np.ndarray]:
    """One run, with every point and value that the objective saw."""
    SEEN.clear()
    # A strict trial needs the black box's compilation anyway, and it serves all methods without gradients.
    boxed |= trial.strict and not trial.solver.settings.get("gradient")
    problem = pose(trial, jtabu.blackbox(black_box) if boxed else watched, bounds, **shape)
    result = solve(trial, problem, x0=x0, max_evals=max_evals).best
    jax.effects_barrier()
    seen = np.reshape(SEEN, (-1, len(bounds) + 1))
    return result, seen[:, :-1], seen[:, -1]


def is_excused_from_black_boxes(trial: Trial) -> bool:
    return not trial.strict and bool(batch(trial, max_evals=1000).njev.any())


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`init` and `step` must be traceable, and each step must keep the state's structure, shapes and dtypes."""
    assert_state_is_kept(trial, pose(trial, objective))


@case
def a_run_with_no_finite_value_fails_by_itself(trial: Trial) -> None:
    """Where the objective is NaN, the evaluator gives +inf. Carry on without raising, even if all values are so."""
    results = batch(trial, hole_below=np.inf, max_evals=500)
    assert (results.status == Status.NO_FINITE_VALUE).all()
    assert not results.success.any()
    assert np.all(np.abs(results.x) <= 1)

    # Only x1 = 1 has a value here, and only run 2 does not start there.
    starts = np.array([[1, 0], [1, 0.5], [-1, 0], [1, -0.5]])
    mixed = batch(trial, x0=starts, hole_below=1.0, max_evals=1)
    if trial.must_use_the_start:
        assert mixed.success.tolist() == [True, True, False, True]
        assert mixed[2].status == Status.NO_FINITE_VALUE
        assert mixed.best.success


@case
def it_moves_to_the_bottom_of_a_bowl(trial: Trial) -> None:
    """It never moves, or not far enough. Evaluate new points in `step`, and return the new state and evaluator."""
    np.testing.assert_allclose(batch(trial).x, 0.3, atol=trial.near)


@case
def values_that_are_not_finite_rank_last(trial: Trial) -> None:
    """Where the objective is NaN or infinite, the evaluator gives +inf. Never prefer it, and mind inf - inf."""
    start = None if trial.strict else [0.05, -0.5]  # beside the hole, where a random start may be deep inside it
    for hole in NOT_FINITE:
        results = batch(trial, x0=start, hole_below=0.0, hole=hole)
        assert results.success.all()
        np.testing.assert_allclose(results.x, 0.3, atol=trial.near)
        np.testing.assert_allclose(
            results.fun, np.sum((results.x - 0.3) ** 2, axis=1), atol=trial.near * trial.rounding
        )


@case
def equal_bounds_fix_a_variable(trial: Trial) -> None:
    """A variable may have no width. Do not divide by it; `evaluator.box.free` tells which variables can move."""
    results = batch(trial, [(1, 1), (-1, 1)])
    assert (results.x[:, 0] == 1).all()
    np.testing.assert_allclose(results.x[:, 1], 0.3, atol=trial.near)
    _, points, _ = watch(trial, [(1, 1), (-1, 1)])
    assert (points[:, 0] == 1).all()

    fixed = batch(trial, [(1, 1), (-0.5, -0.5)], max_evals=200)
    assert fixed.success.all()
    assert (fixed.x == [1, -0.5]).all()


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
    for budget in [37, 3, 1]:
        assert_ended_by_the_budget(trial, batch(trial, max_evals=budget), budget)


@case
def a_start_on_a_bound_moves_inward(trial: Trial) -> None:
    """A step that leaves the box is clipped. Keep the clipped point, from `evaluator.box.clip`, and try both ways."""
    results = batch(trial, [(0, 4), (0, 0)], x0=[4, 0], centre=0.0, offset=-3.0)
    np.testing.assert_allclose(results.fun, -3, rtol=0, atol=8 * trial.near**2 + trial.rounding / 100)


@case
def rounding_never_leaves_the_box(trial: Trial) -> None:
    """The minimum lies on a bound. Clip steps with `evaluator.box.clip`, so that they can reach it."""
    bounds = [(0.3, 0.9), (0.3, 0.9)]
    result, points, _ = watch(trial, bounds, max_evals=1500, scale=0.0, slope=-1.0)
    assert np.all((points >= 0.3) & (points <= 0.9))
    assert result.x[0] > 0.9 - max(trial.near, 2e-3)
    again = watch(trial, bounds, x0=result.x, max_evals=1500, scale=0.0, slope=-1.0)[0]
    assert again.fun <= result.fun or not trial.strict
    with raises(ValueError, "outside its bounds"):
        watch(trial, bounds, x0=[2, 0.5])


@case
def fun_is_the_lowest_value_seen_and_nfev_counts_the_calls(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    for budget in [*range(10, 41), 300]:
        result, points, values = watch(trial, [(-5.12, 5.12)] * 2, max_evals=budget, centre=0.7, ripple=10.0)
        assert result.nfev == len(values) <= budget
        assert result.x.shape == (2,)
        assert is_close(result.fun, values.min(), rtol=trial.rounding)
        assert np.any(np.all(points == result.x, axis=1) & np.isclose(values, result.fun, rtol=trial.rounding))
        assert result.history.fun[-1] == result.fun


@case
def a_finished_run_stops_counting_while_its_batch_goes_on(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    target = 0.01 if trial.strict else 2 * trial.near**2
    results = batch(trial, target=target)
    assert (results.status == Status.TARGET_REACHED).all()
    first = results[int(np.argmin(results.nit))]
    cut = batch(trial, target=target, max_iters=first.nit)
    assert_same(first, cut[first.run])


@case
def results_depend_on_the_seed_and_the_run_alone(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""
    repeat = functools.partial(batch, trial, terraced=1.0, max_evals=400)
    first = repeat()
    assert_same(repeat(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    if trial.must_use_the_start:
        assert len(np.unique(first.x, axis=0)) == 4
        assert not np.array_equal(repeat(seed=1).x, first.x)
    with chunks_of(3):
        assert_same(repeat(), first)


@case
def a_vector_objective_is_refused_with_its_shape(trial: Trial) -> None:
    """Let the problem's own errors pass."""
    with raises(ValueError, r"shape \(2,\)"):
        jtabu.minimize(lambda x: x, SQUARE, solver=trial.solver)


@case
def one_variable(trial: Trial) -> None:
    """Assume no second variable: a point has shape (n,), where n may be 1."""
    result = batch(trial, [(-1, 1)], runs=1)[0]
    assert result.x.shape == (1,)
    assert is_close(result.x[0], 0.3, atol=trial.near)


@case
def integer_and_float32_starts_are_cast(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""
    floats = batch(trial, [(-1.0, 1.0)] * 2, x0=[1.0, -1.0])
    assert_same(batch(trial, x0=[1, -1]), floats)
    assert_same(batch(trial, x0=np.array([1, -1], np.float32)), floats)
    np.testing.assert_allclose(floats.x, 0.3, atol=trial.near)


@case
def tiny_and_huge_scales(trial: Trial) -> None:
    """Measure steps as a share of `evaluator.box.width`, or work with `box.to_unit` and `box.from_unit`."""
    results = batch(trial, [(0, 1e-8), (0, 1e8)], unit=(1e-8, 1e8), scale=1e-15 if trial.strict else 1.0)
    plain = batch(trial, [(0, 1), (0, 1)])
    assert np.abs(results.x / [1e-8, 1e8] - 0.3).max() <= max(10 * np.abs(plain.x - 0.3).max(), trial.within(1e-3))
    np.testing.assert_allclose(results.x / [1e-8, 1e8], 0.3, atol=trial.near)


@case
def a_constant_objective(trial: Trial) -> None:
    """Do not divide by a difference of values, which may be 0."""
    results = batch(trial, scale=0.0, offset=7.0, max_evals=1000)
    assert (results.fun == 7).all()
    assert results.success.all()
    assert np.all(np.abs(results.x) <= 1)


@case
def an_error_of_the_objective_reaches_the_caller(trial: Trial) -> None:
    """Let the objective's own errors pass."""
    with raises(KeyError, "mine"):
        jtabu.minimize(broken, SQUARE, solver=trial.solver)


@case
def solvers_and_results_can_be_pickled(trial: Trial) -> None:
    """Keep only settings on the solver, with values that can be pickled and compared."""
    assert sent(trial.solver) == trial.solver
    results = batch(trial, max_evals=100)
    assert_same(pickle.loads(pickle.dumps(results)), results)
    assert_same(pickle.loads(pickle.dumps(results.best)), results.best)


@case
def new_seeds_starts_and_numbers_compile_nothing(trial: Trial) -> None:
    """Mark as static only what sets a shape, and let no static setting depend on the problem's data."""
    resolved = trial.solver.with_defaults(**batch(trial, max_evals=50).meta["settings"])
    has_real_setting = any(isinstance(leaf, float) for leaf in jax.tree.leaves(resolved))
    if trial.strict and not has_real_setting and "first_step" in resolved.settings:
        resolved = resolved.replace(first_step=0.1)  # it works out its lengths only as it starts

    def repeat(i: int) -> None:
        varied = trial._replace(solver=nudged(resolved, i / 1000)) if trial.strict else trial
        batch(varied, max_evals=50, seed=i, x0=[i / 50, 0], centre=i / 100)

    assert_repeats_are_free(repeat)


@optional_case
def a_black_box_sees_exactly_the_counted_points(trial: Trial) -> None:
    """A black box has no gradient. Use `evaluator.value` or `values`, and pass on the latest evaluator."""
    if is_excused_from_black_boxes(trial):
        return
    start = np.array([0.9, -0.4])
    result, points, values = watch(trial, x0=start, max_evals=BUDGET // 2, boxed=True)
    assert result.nfev == len(points)
    assert result.njev == 0
    assert is_close(result.fun, values.min(), rtol=trial.rounding)
    np.testing.assert_allclose(result.x, 0.3, atol=trial.near)
    assert start.tolist() == [0.9, -0.4]

    SEEN.clear()
    results = solve(trial, pose(trial, jtabu.blackbox(black_box)), runs=3, max_evals=500, target=0.01)
    assert results.nfev.sum() == len(SEEN)


@optional_case
def an_error_in_a_black_box_ends_its_run_and_keeps_the_best(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    if is_excused_from_black_boxes(trial):
        return
    result, points, values = watch(trial, boxed=True, hole=10)
    assert (result.status, result.success, result.nfev, len(points)) == (Status.OBJECTIVE_ERROR, False, 10, 10)
    assert "RuntimeError: the simulator crashed" in result.message
    assert is_close(result.fun, values[:9].min(), rtol=trial.rounding)


@optional_case
def ask_and_tell_makes_the_same_run(trial: Trial) -> None:
    """Draw only from the `key` that you are given, and keep all that changes in the state."""
    if trial.dtype != "float64" or is_excused_from_black_boxes(trial):  # AskTell works in float64
        return
    expected, points, _ = watch(trial, boxed=True, max_evals=120)
    SEEN.clear()
    search = jtabu.AskTell(SQUARE, trial.solver, max_evals=120)
    while not search.done:
        search.tell([black_box(x, Shape()) for x in search.ask()])
    assert_same(search.result, expected)
    np.testing.assert_array_equal(np.array(SEEN)[:, :-1], points)


def plans_by_the_limits(trial: Trial) -> bool:
    """Whether `resolve_defaults` sets a schedule by the budget, so that a longer run is another run."""
    return batch(trial, max_evals=137).meta["settings"] != batch(trial, max_evals=500).meta["settings"]


@case
def a_higher_limit_carries_a_checkpoint_on_as_if_unbroken(trial: Trial) -> None:
    """A step must not read the limits. A schedule that needs them is a setting, filled in by `resolve_defaults`."""
    if not trial.strict and plans_by_the_limits(trial):
        return
    repeat = functools.partial(batch, trial, ripple=1.0)
    for limit, first, then in [("max_iters", 4, 10), ("max_evals", 137, 500), ("max_evals", 1, 50)]:
        unbroken = repeat(**{limit: then})
        with tempfile.TemporaryDirectory() as folder:
            with chunks_of(3):
                repeat(**{limit: first}, checkpoint=Path(folder, "job.npz"))
            with chunks_of(5):
                resumed = repeat(**{limit: then}, checkpoint=Path(folder, "job.npz"))
        assert_same(resumed, unbroken)
        np.testing.assert_array_equal(np.hstack(list(resumed.history)), np.hstack(list(unbroken.history)))


def above_line(x: Array, height: float) -> Array:
    return x[0] + x[1] - height


@optional_case
def constraints(trial: Trial) -> None:
    """Go by the evaluator's values, which hold the penalty, or refuse constraints in `resolve_defaults`."""

    def above(height: float) -> jtabu.Results:
        constraint = {"type": "ineq", "fun": above_line, "args": (height,)}
        problem = jtabu.Problem(objective, SQUARE, args=(Shape(),), constraints=constraint, **no_bound(trial))
        return solve(trial, problem, max_evals=5 * BUDGET)

    met = above(1.0)
    assert met.success.all()
    np.testing.assert_allclose(met.maxcv, np.maximum(0, 1 - met.x.sum(axis=1)), atol=trial.rounding / 100)
    assert (met.maxcv <= 1e-6).all()
    np.testing.assert_allclose(met.fun, np.sum((met.x - 0.3) ** 2, axis=1), rtol=trial.rounding)
    np.testing.assert_allclose(met.fun, 0.08, atol=trial.within(5e-3))

    impossible = above(3.0)
    assert (impossible.status == Status.INFEASIBLE).all()
    assert not impossible.success.any()
    np.testing.assert_allclose(impossible.maxcv, 1, atol=trial.within(0.05))
