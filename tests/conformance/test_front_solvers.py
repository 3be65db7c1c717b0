"""Faults that no solver may have, tried on every registered solver that takes several objectives.

Compilation is nearly all the cost, so the cases share one function and differ in its data.
"""

import functools
import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import Status
from jtabu.batch import driver
from jtabu.batch.job import Job, Options
from jtabu.solvers.registry import SOLVERS
from tests.compiling import compiling_nothing, nudged

SQUARE = [(-1, 1), (-1, 1)]
BUDGET = 4000
NEAR = 0.05
FIELDS = ("nfev", "njev", "nit", "status", "maxcv")


class Shape(NamedTuple):
    """The data of `objectives`. By default the best designs are the segment from (0.3, 0.3) to (0.7, 0.3)."""

    ends: tuple = (0.3, 0.7)
    unit: tuple = (1.0, 1.0)
    scale: tuple = (1.0, 1.0)
    offset: float = 0.0
    ripple: float = 0.0
    terraced: float = 0.0
    hole_below: float = -np.inf
    hole: float = np.nan
    cusp: float = 1.0  # at 0, every Jacobian is NaN


def objectives(x, shape):
    y = x / jnp.array(shape.unit)[: x.size]
    rest = jnp.sum((y[1:] - 0.3) ** 2) + shape.ripple * (1 - jnp.cos(2 * np.pi * y[-1]))
    values = jnp.array(shape.scale) * ((y[0] - jnp.array(shape.ends)) ** 2 + rest) + shape.offset
    values = jnp.where(shape.terraced > 0, jnp.floor(100 * values), values) + 0 * jnp.sqrt(shape.cusp + 0 * y[0])
    return values.at[1].set(jnp.where(x[0] < shape.hole_below, shape.hole, values[1]))


SEEN = []


def watched(x, shape):
    values = objectives(x, shape)
    # Sent as raw words, because XLA's threads would round float64 to the process's default precision.
    words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(jnp.append(x, values)), jnp.uint32)
    jax.debug.callback(lambda words: SEEN.append(np.array(words).view(np.float64).ravel()), words)
    return values[:, None]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.xdist_group(type(solver).__name__))
        for name, solver in SOLVERS.items()
        if "pareto" in solver.kinds
    ],
)
def solver(request):
    return SOLVERS[request.param]


def above(x, height):
    return x[1] - height


def on_circle(x, weight):
    return weight * (jnp.sum((x - jnp.array([0.5, 0.0])) ** 2) - 0.25)


def batch(solver, bounds=SQUARE, *, runs=4, x0=None, seed=0, max_evals=BUDGET, height=-9.0, weight=0.0, **shape):
    """By default, every point meets the constraints."""
    rules = [{"type": "ineq", "fun": above, "args": (height,)}, {"type": "eq", "fun": on_circle, "args": (weight,)}]
    problem = jtabu.ParetoProblem(objectives, bounds, args=(Shape(**shape),), constraints=rules)
    results = jtabu.solve(problem, solver, runs=runs, x0=x0, seed=seed, max_evals=max_evals)
    for front in (*results, results.best):
        assert_is_a_front(front, bounds)
    return results


def watch(solver, bounds, *, x0=None, max_evals=700, **shape):
    """One run in one variable and without constraints, with every point and value that the objectives saw."""
    SEEN.clear()
    problem = jtabu.ParetoProblem(watched, bounds, args=(Shape(**shape),))
    front = jtabu.solve(problem, solver, x0=x0, max_evals=max_evals)[0]
    jax.effects_barrier()
    return front, np.array(SEEN)[:, :1], np.array(SEEN)[:, 1:]


def assert_is_a_front(front, bounds):
    """No padding, repeats, dominated points or points outside the box."""
    low, high = np.transpose(bounds)
    assert front.x.shape == (len(front.fun), len(bounds))
    assert np.isfinite(front.fun).all()
    assert np.all((front.x >= low) & (front.x <= high))
    assert np.all(front.fun[:, None] <= front.fun, axis=2).sum() == len(front.fun)


def assert_covers_the_segment(results, unit=(1, 1)):
    assert results.success.all()
    for x in results.x:
        along, across = (x / unit).T[0], (x / unit).T[1:]
        np.testing.assert_allclose([along.min(), along.max()], [0.3, 0.7], atol=NEAR)
        np.testing.assert_allclose(across, 0.3, atol=NEAR)
        assert np.diff(np.sort(along)).max() < NEAR


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        for field in ("x", "fun", *FIELDS):
            np.testing.assert_array_equal(getattr(one, field), getattr(other, field), err_msg=field)


@pytest.mark.optimised
@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_never_enter_a_front(solver, hole):
    assert_covers_the_segment(batch(solver, hole_below=0.0, hole=hole))
    assert batch(solver, hole_below=0.5, hole=hole).best.x[:, 0].min() == pytest.approx(0.505, abs=0.005)


def test_jacobians_that_are_not_finite_do_no_harm(solver):
    assert_covers_the_segment(batch(solver, cusp=0.0))


@pytest.mark.parametrize("shape", [{"ends": (0.3, 0.3)}, {"scale": (1.0, 0.0)}])
def test_a_jacobian_of_low_rank_gives_the_one_best_point(solver, shape):
    for x in batch(solver, **shape).x:
        np.testing.assert_allclose(x, [[0.3, 0.3]], atol=1e-3)


def test_a_run_with_no_finite_value_fails_by_itself(solver):
    results = batch(solver, hole_below=np.inf, max_evals=1000)
    assert (results.status == Status.NO_FINITE_VALUE).all()
    assert not results.success.any()
    assert results.best.fun.shape == (0, 2)
    assert not results.best.success

    starts = np.array([[1, 0], [1, 0.5], [-1, 0], [1, -0.5]])
    mixed = batch(solver, x0=starts, hole_below=1.0, max_evals=1)
    assert mixed.success.tolist() == [True, True, False, True]
    assert mixed[2].status == Status.NO_FINITE_VALUE
    assert mixed.best.x.tolist() == [[1, 0.5]]


def test_equal_bounds_fix_a_variable(solver):
    np.testing.assert_allclose(batch(solver, [(1, 1), (-1, 1)]).best.x, [[1, 0.3]], atol=1e-3)
    assert (watch(solver, [(1, 1)], max_evals=200)[1] == 1).all()
    fixed = batch(solver, [(1, 1), (-0.5, -0.5)], max_evals=200)
    assert fixed.success.all()
    assert fixed.best.x.tolist() == [[1, -0.5]]


@pytest.mark.parametrize(("pair", "rule"), [((0, np.inf), "finite"), ((1, -1), "exceed"), ((np.nan, 1), "finite")])
def test_bad_bounds_are_refused_before_any_evaluation(solver, pair, rule):
    with pytest.raises(ValueError, match=rf"x\[1\].*{rule}"):
        watch(solver, [(0, 1), pair])
    assert not SEEN


@pytest.mark.parametrize("budget", [1, 3, 37, 410, 777])
def test_the_budget_is_never_exceeded(solver, budget):
    results = batch(solver, max_evals=budget)
    assert (results.nfev == budget).all()
    assert (results.status == Status.MAX_EVALS).all()


def test_a_start_on_a_bound_moves_inward(solver):
    assert_covers_the_segment(batch(solver, [(0, 4), (0, 4)], x0=[4, 4]))


def test_rounding_never_leaves_the_box(solver):
    bounds = [(0.3, 0.9)]
    front, points, _ = watch(solver, bounds, ends=(2.0, 3.0))
    assert np.all((points >= 0.3) & (points <= 0.9))
    assert front.x[0, 0] == 0.9
    assert watch(solver, bounds, x0=front.x[0], ends=(2.0, 3.0))[0].fun[0, 0] <= front.fun[0, 0]
    with pytest.raises(ValueError, match="outside its bounds"):
        watch(solver, bounds, x0=[2])


def test_the_front_is_the_best_of_what_was_seen_and_nfev_counts_the_calls(solver):
    for budget in [*range(10, 41), 500]:
        front, points, values = watch(solver, [(-5.12, 5.12)], max_evals=budget, ripple=10.0)
        assert front.nfev == len(values) <= budget
        for x, fun in zip(front.x, front.fun, strict=True):
            assert np.any(np.all(points == x, axis=1) & np.isclose(values, fun, rtol=1e-12).all(axis=1))
        np.testing.assert_allclose(front.fun.min(axis=0), values.min(axis=0), rtol=1e-12)
        if budget <= 40:  # too few to fill an archive, so nothing may be lost
            assert np.all(front.fun[:, None] <= values + 1e-12, axis=2).any(axis=0).all()


def test_results_depend_on_the_seed_and_the_run_alone(solver, monkeypatch):
    solve = functools.partial(batch, solver, terraced=1.0, max_evals=900)
    first = solve()
    assert_same(solve(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    assert not np.array_equal(solve(seed=1).x[0], first.x[0])
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 3)
    assert_same(solve(), first)


@pytest.mark.parametrize("shape", [(), (1,), (2, 2)])
def test_output_that_is_no_vector_is_refused_with_its_shape(solver, shape):
    with pytest.raises(ValueError, match="two or more") as refusal:
        jtabu.solve(jtabu.ParetoProblem(lambda x: jnp.full(shape, x[0]), SQUARE), solver)
    assert str(shape) in str(refusal.value)


def test_one_variable_and_ends_that_clipping_revisits(solver):
    along = np.sort(watch(solver, [(-1, 1)])[0].x[:, 0])
    np.testing.assert_allclose(along[[0, -1]], [0.3, 0.7], atol=NEAR)
    assert np.diff(along).max() < NEAR
    front = watch(solver, [(0, 1)], ends=(0.0, 1.0))[0]
    assert_is_a_front(front, [(0, 1)])
    assert front.x[[0, -1], 0].tolist() == [0, 1]


def test_integer_and_float32_starts_are_cast(solver):
    floats = batch(solver, [(-1.0, 1.0)] * 2, x0=[1.0, -1.0])
    assert_same(batch(solver, x0=[1, -1]), floats)
    assert_same(batch(solver, x0=np.array([1, -1], np.float32)), floats)


def test_tiny_and_huge_scales(solver):
    results = batch(solver, [(0, 1e-8), (0, 1e8)], unit=(1e-8, 1e8), scale=(1e-15, 1e15))
    assert_covers_the_segment(results, unit=(1e-8, 1e8))


def test_constant_objectives(solver):
    results = batch(solver, scale=(0.0, 0.0), offset=7.0, max_evals=1000)
    assert results.success.all()
    assert all(fun.tolist() == [[7, 7]] for fun in (*results.fun, results.best.fun))


def test_an_error_of_the_objectives_reaches_the_caller(solver):
    def broken(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        jtabu.solve(jtabu.ParetoProblem(broken, SQUARE), solver)


def test_solvers_and_results_can_be_pickled(solver):
    assert pickle.loads(pickle.dumps(solver)) == solver
    results = batch(solver, max_evals=100)
    assert_same(pickle.loads(pickle.dumps(results)), results)
    assert_same([pickle.loads(pickle.dumps(results.best))], [results.best])


def test_new_seeds_starts_and_numbers_compile_nothing(solver):
    [fitted] = Job(jtabu.ParetoProblem(objectives, SQUARE, args=(Shape(),)), [solver], Options(max_evals=50)).solvers
    batch(solver, max_evals=50, x0=[0, 0])
    live = []
    with compiling_nothing():
        for i in range(1, 21):
            batch(nudged(fitted, i / 1000), max_evals=50, seed=i, x0=[i / 50, 0], offset=i / 100)
            live.append(len(jax.live_arrays()))
    assert live[-1] <= live[5] + 10


def test_constraints(solver):
    def solve(height, weight=0.0):
        return batch(solver, runs=2, max_evals=2 * BUDGET, height=height, weight=weight)

    for front in solve(0.6):
        assert front.success
        np.testing.assert_allclose(front.violations, np.maximum(0, 0.6 - front.x[:, 1]), atol=1e-15)
        assert front.maxcv == front.violations.max() <= 1e-6
        np.testing.assert_allclose(front.fun.min(axis=0), 0.09, atol=2e-3)
        assert len(front.x) >= 50

    for front in solve(0.0, weight=1.0):
        assert front.success
        np.testing.assert_allclose(np.hypot(front.x[:, 0] - 0.5, front.x[:, 1]), 0.5, atol=2e-6)
        np.testing.assert_allclose(front.fun.min(axis=0), (0.5 - np.hypot(0.2, 0.3)) ** 2, atol=1e-2)
        assert len(front.x) >= 20

    impossible = solve(3.0)
    assert (impossible.status == Status.INFEASIBLE).all()
    assert not impossible.success.any()
    assert not impossible.best.feasible
    np.testing.assert_allclose(impossible.maxcv, 2)
    assert impossible.hypervolume((9, 9)).tolist() == [0, 0]
