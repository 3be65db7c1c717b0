"""Faults that no solver may have, tried on every registered solver that takes a scalar problem.

Compilation is nearly all the cost, so the cases share one objective and differ in its data.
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
from jtabu.search.solver import Solver
from jtabu.solvers.registry import SOLVERS
from tests.compiling import compiling_nothing, nudged
from tests.plain import SQUARE, assert_same

BUDGET = 8000
# How near to a bowl's bottom each method must come.
# Random search comes within 0.03; the others named stop at a set grain.
NEAR = {"monte-carlo": 0.03, "mlts": 4e-3, "direct-1": 2e-3, "direct-2": 2e-3, "ects": 1e-4}
NEAR_BY_DEFAULT = {"float64": 2e-6, "float32": 5e-4}


class Shape(NamedTuple):
    """The data of `objective`. By default it is sum((x - 0.3)^2)."""

    centre: float = 0.3
    unit: tuple = (1.0, 1.0)
    scale: float = 1.0
    offset: float = 0.0
    ripple: float = 0.0
    slope: float = 0.0
    terraced: float = 0.0
    hole_below: float = -np.inf
    hole: float = np.nan


def objective(x, shape):
    y = x / jnp.array(shape.unit)[: x.size] - shape.centre
    value = (
        shape.scale * jnp.sum(y**2 + shape.ripple * (1 - jnp.cos(2 * np.pi * y))) + shape.slope * x[0] + shape.offset
    )
    value = jnp.where(shape.terraced > 0, jnp.floor(10 * value), value)
    return jnp.where(x[0] < shape.hole_below, shape.hole, value)


SEEN = []


def watched(x, shape):
    value = objective(x, shape)
    # Sent as raw words, because XLA's threads would round float64 to the process's default precision.
    words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(jnp.append(x, value)), jnp.uint32)
    jax.debug.callback(lambda words: SEEN.append(np.array(words).view(x.dtype).ravel()), words)
    return value[None]


def black_box(x, shape):
    """`objective` in NumPy, as far as the watched cases use it. It spoils its argument, as such functions may."""
    point = x.copy()
    x -= shape.centre
    value = shape.scale * np.sum(x**2 + shape.ripple * (1 - np.cos(2 * np.pi * x))) + shape.slope * point[0]
    SEEN.append(np.append(point, value))
    if len(SEEN) == shape.hole:
        raise RuntimeError("the simulator crashed")
    return np.array([value])


class Case(NamedTuple):
    method: Solver
    dtype: str
    near: float

    @property
    def rounding(self):
        return 1e-12 if self.dtype == "float64" else 1e-4


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(
            Case(solver, dtype, max(NEAR.get(name, 0), NEAR_BY_DEFAULT[dtype])),
            id=f"{name}-{dtype}",
            marks=pytest.mark.xdist_group(type(solver).__name__ + dtype),
        )
        for name, solver in SOLVERS.items()
        for dtype in ("float64", "float32")
        if "scalar" in solver.kinds and not getattr(solver, "needs_bounds", False)
    ],
)
def solver(request):
    return request.param


def batch(solver, bounds=SQUARE, *, runs=4, x0=None, seed=0, max_evals=BUDGET, options=None, **shape):
    problem = jtabu.Problem(objective, bounds, args=(Shape(**shape),))
    options = {"runs": runs, "x0": x0, "seed": seed, "max_evals": max_evals, "dtype": solver.dtype, **(options or {})}
    return jtabu.solve(problem, solver.method, **options)


def watch(solver, bounds=SQUARE, *, x0=None, max_evals=300, boxed=None, options=None, **shape):
    """One run, with every point and value that the objective saw. Only methods with gradients need it in JAX."""
    SEEN.clear()
    boxed = not solver.method.settings.get("gradient") if boxed is None else boxed
    options = {"x0": x0, "max_evals": max_evals, "dtype": solver.dtype, **(options or {})}
    fun = jtabu.blackbox(black_box) if boxed else watched
    result = jtabu.minimize(fun, bounds, args=(Shape(**shape),), solver=solver.method, **options)
    jax.effects_barrier()
    seen = np.reshape(SEEN, (-1, len(bounds) + 1))
    return result, seen[:, :-1], seen[:, -1]


@pytest.mark.optimised
@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last(solver, hole):
    results = batch(solver, hole_below=0.0, hole=hole)
    assert results.success.all()
    np.testing.assert_allclose(results.x, 0.3, atol=solver.near)
    np.testing.assert_allclose(results.fun, np.sum((results.x - 0.3) ** 2, axis=1), atol=solver.near * solver.rounding)


def test_a_run_with_no_finite_value_fails_by_itself(solver):
    results = batch(solver, hole_below=np.inf, max_evals=500)
    assert (results.status == Status.NO_FINITE_VALUE).all()
    assert not results.success.any()
    assert np.all(np.abs(results.x) <= 1)

    # Only x1 = 1 has a value here, and only run 2 does not start there.
    starts = np.array([[1, 0], [1, 0.5], [-1, 0], [1, -0.5]])
    mixed = batch(solver, x0=starts, hole_below=1.0, max_evals=1)
    if not isinstance(solver.method, jtabu.Direct):  # which ignores the start
        assert mixed.success.tolist() == [True, True, False, True]
        assert mixed[2].status == Status.NO_FINITE_VALUE
        assert mixed.best.success


def test_equal_bounds_fix_a_variable(solver):
    results = batch(solver, [(1, 1), (-1, 1)])
    assert (results.x[:, 0] == 1).all()
    np.testing.assert_allclose(results.x[:, 1], 0.3, atol=solver.near)
    _, points, _ = watch(solver, [(1, 1), (-1, 1)])
    assert (points[:, 0] == 1).all()

    fixed = batch(solver, [(1, 1), (-0.5, -0.5)], max_evals=200)
    assert fixed.success.all()
    assert (fixed.x == [1, -0.5]).all()


@pytest.mark.parametrize(("pair", "rule"), [((0, np.inf), "finite"), ((1, -1), "exceed"), ((np.nan, 1), "finite")])
def test_bad_bounds_are_refused_before_any_evaluation(solver, pair, rule):
    with pytest.raises(ValueError, match=rf"x\[1\].*{rule}"):
        watch(solver, [(0, 1), pair])
    assert not SEEN


@pytest.mark.parametrize("budget", [37, 3, 1])
def test_the_budget_is_never_exceeded(solver, budget):
    results = batch(solver, max_evals=budget)
    assert (results.nfev == budget).all()
    assert (results.status == Status.MAX_EVALS).all()


def test_a_start_on_a_bound_moves_inward(solver):
    results = batch(solver, [(0, 4), (0, 0)], x0=[4, 0], centre=0.0, offset=-3.0)
    np.testing.assert_allclose(results.fun, -3, rtol=0, atol=8 * solver.near**2 + solver.rounding / 100)


def test_rounding_never_leaves_the_box(solver):
    bounds, downhill = [(0.3, 0.9), (0.3, 0.9)], {"scale": 0.0, "slope": -1.0}
    result, points, _ = watch(solver, bounds, max_evals=1500, **downhill)
    assert np.all((points >= 0.3) & (points <= 0.9))
    assert result.x[0] > 0.9 - max(solver.near, 2e-3)
    assert watch(solver, bounds, x0=result.x, max_evals=1500, **downhill)[0].fun <= result.fun
    with pytest.raises(ValueError, match="outside its bounds"):
        watch(solver, bounds, x0=[2, 0.5])


def test_fun_is_the_lowest_value_seen_and_nfev_counts_the_calls(solver):
    for budget in [*range(10, 41), 300]:
        result, points, values = watch(solver, [(-5.12, 5.12)] * 2, max_evals=budget, centre=0.7, ripple=10.0)
        assert result.nfev == len(values) <= budget
        assert result.x.shape == (2,)
        assert result.fun == pytest.approx(values.min(), rel=solver.rounding)
        assert np.any(np.all(points == result.x, axis=1) & np.isclose(values, result.fun, rtol=solver.rounding))
        assert result.history.fun[-1] == result.fun


def test_a_finished_run_stops_counting_while_its_batch_goes_on(solver):
    results = batch(solver, options={"target": 0.01})
    assert (results.status == Status.TARGET_REACHED).all()
    first = results[int(np.argmin(results.nit))]
    cut = batch(solver, options={"target": 0.01, "max_iters": first.nit})
    assert_same(first, cut[first.run])


def test_results_depend_on_the_seed_and_the_run_alone(solver, monkeypatch):
    solve = functools.partial(batch, solver, terraced=1.0, max_evals=400)
    first = solve()
    assert_same(solve(runs=[3, 17, 1])[[2, 0]], first[[1, 3]])
    if not isinstance(solver.method, jtabu.Direct):  # which draws nothing
        assert len(np.unique(first.x, axis=0)) == 4
        assert not np.array_equal(solve(seed=1).x, first.x)
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 3)
    assert_same(solve(), first)


def test_a_vector_objective_is_refused_with_its_shape(solver):
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        jtabu.minimize(lambda x: x, SQUARE, solver=solver.method)


def test_one_variable(solver):
    result = batch(solver, [(-1, 1)], runs=1)[0]
    assert result.x.shape == (1,)
    assert result.x[0] == pytest.approx(0.3, abs=solver.near)


def test_integer_and_float32_starts_are_cast(solver):
    floats = batch(solver, [(-1.0, 1.0)] * 2, x0=[1.0, -1.0])
    assert_same(batch(solver, x0=[1, -1]), floats)
    assert_same(batch(solver, x0=np.array([1, -1], np.float32)), floats)
    np.testing.assert_allclose(floats.x, 0.3, atol=solver.near)


def test_tiny_and_huge_scales(solver):
    results = batch(solver, [(0, 1e-8), (0, 1e8)], unit=(1e-8, 1e8), scale=1e-15)
    plain = batch(solver, [(0, 1), (0, 1)])
    assert np.abs(results.x / [1e-8, 1e8] - 0.3).max() <= max(10 * np.abs(plain.x - 0.3).max(), 1e-3)
    np.testing.assert_allclose(results.x / [1e-8, 1e8], 0.3, atol=solver.near)


def test_a_constant_objective(solver):
    results = batch(solver, scale=0.0, offset=7.0, max_evals=1000)
    assert (results.fun == 7).all()
    assert results.success.all()
    assert np.all(np.abs(results.x) <= 1)


def test_an_error_of_the_objective_reaches_the_caller(solver):
    def broken(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        jtabu.minimize(broken, SQUARE, solver=solver.method)


def test_solvers_and_results_can_be_pickled(solver):
    assert pickle.loads(pickle.dumps(solver.method)) == solver.method
    results = batch(solver, max_evals=100)
    assert_same(pickle.loads(pickle.dumps(results)), results)
    assert_same(pickle.loads(pickle.dumps(results.best)), results.best)


def test_new_seeds_starts_and_numbers_compile_nothing(solver):
    if solver.dtype == "float32":
        pytest.skip("precision plays no part")
    problem = jtabu.Problem(objective, SQUARE, args=(Shape(),))
    [fitted] = Job(problem, [solver.method], Options(max_evals=50, dtype=solver.dtype)).solvers
    if not any(isinstance(leaf, float) for leaf in jax.tree.leaves(fitted)) and "first_step" in fitted.settings:
        fitted = fitted.replace(first_step=0.1)  # it works out its lengths only as it starts
    batch(solver._replace(method=fitted), max_evals=50, x0=[0, 0])
    live = []
    with compiling_nothing():
        for i in range(1, 21):
            batch(
                solver._replace(method=nudged(fitted, i / 1000)), max_evals=50, seed=i, x0=[i / 50, 0], centre=i / 100
            )
            live.append(len(jax.live_arrays()))
    assert live[-1] <= live[5] + 10


def test_a_black_box_sees_exactly_the_counted_points(solver):
    start = np.array([0.9, -0.4])
    result, points, values = watch(solver, x0=start, max_evals=BUDGET // 2, boxed=True)
    assert result.nfev == len(points)
    assert result.njev == 0
    assert result.fun == pytest.approx(values.min(), rel=solver.rounding)
    np.testing.assert_allclose(result.x, 0.3, atol=solver.near)
    assert start.tolist() == [0.9, -0.4]

    SEEN.clear()
    problem = jtabu.Problem(jtabu.blackbox(black_box), SQUARE, args=(Shape(),))
    results = jtabu.solve(problem, solver.method, runs=3, max_evals=500, target=0.01, dtype=solver.dtype)
    assert results.nfev.sum() == len(SEEN)


def test_an_error_in_a_black_box_ends_its_run_and_keeps_the_best(solver):
    result, points, values = watch(solver, boxed=True, hole=10)
    assert (result.status, result.success, result.nfev, len(points)) == (Status.OBJECTIVE_ERROR, False, 10, 10)
    assert "RuntimeError: the simulator crashed" in result.message
    assert result.fun == pytest.approx(values[:9].min(), rel=solver.rounding)


def test_ask_and_tell_makes_the_same_run(solver):
    if solver.dtype == "float64":
        expected, points, _ = watch(solver, boxed=True, max_evals=120)
        SEEN.clear()
        search = jtabu.AskTell(SQUARE, solver.method, max_evals=120)
        while not search.done:
            search.tell([black_box(x, Shape()) for x in search.ask()])
        assert_same(search.result, expected)
        np.testing.assert_array_equal(np.array(SEEN)[:, :-1], points)
    else:
        pytest.skip("AskTell works in float64")


@pytest.mark.parametrize(
    ("limit", "first", "then"), [("max_iters", 4, 10), ("max_evals", 137, 500), ("max_evals", 1, 50)]
)
def test_a_higher_limit_carries_a_checkpoint_on_as_if_unbroken(solver, limit, first, then, tmp_path, monkeypatch):
    def solve(amount, **options):
        return batch(
            solver,
            ripple=1.0,
            max_evals=amount if limit == "max_evals" else BUDGET,
            options=options | ({limit: amount} if limit == "max_iters" else {}),
        )

    unbroken = solve(then)
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 3)
    solve(first, checkpoint=tmp_path / "job.npz")
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 5)
    resumed = solve(then, checkpoint=tmp_path / "job.npz")
    assert_same(resumed, unbroken)
    np.testing.assert_array_equal(np.hstack(resumed.history), np.hstack(unbroken.history))


def above_line(x, height):
    return x[0] + x[1] - height


def test_constraints(solver):
    def solve(height):
        constraint = {"type": "ineq", "fun": above_line, "args": (height,)}
        problem = jtabu.Problem(objective, SQUARE, args=(Shape(),), constraints=constraint)
        return jtabu.solve(problem, solver.method, max_evals=5 * BUDGET, dtype=solver.dtype)

    met = solve(1.0)
    assert met.success.all()
    np.testing.assert_allclose(met.maxcv, np.maximum(0, 1 - met.x.sum(axis=1)), atol=solver.rounding / 100)
    assert (met.maxcv <= 1e-6).all()
    np.testing.assert_allclose(met.fun, np.sum((met.x - 0.3) ** 2, axis=1), rtol=solver.rounding)
    np.testing.assert_allclose(met.fun, 0.08, atol=5e-3)

    impossible = solve(3.0)
    assert (impossible.status == Status.INFEASIBLE).all()
    assert not impossible.success.any()
    np.testing.assert_allclose(impossible.maxcv, 1, atol=0.05)
