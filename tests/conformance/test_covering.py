"""The faults that no solver may have, tried on covering, whose lower bound must also hold in every case."""

import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import Covering, Status
from jtabu.base.errors import InputError
from jtabu.extend.cases.tools import SEEN, assert_repeats_are_free, chunks_of, note
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("Covering")
SOLVER = Covering(batch=16, capacity=1024, intervals=False, search=False)


class Shape(NamedTuple):
    """The data of `objective` and its bound. By default it is sum((x - 0.3)^2)."""

    centre: float = 0.3
    unit: tuple = (1.0, 1.0)
    scale: float = 1.0
    offset: float = 0.0
    ripple: float = 0.0
    hole_below: float = -np.inf
    hole: float = np.nan
    slack: float = 0.0  # by how much the bound is lowered
    steepness: float = 0.0  # the same, for each unit of a box's width


def objective(x, shape):
    y = x / jnp.array(shape.unit)[: x.size] - shape.centre
    value = shape.scale * jnp.sum(y**2 + shape.ripple * (1 - jnp.cos(2 * np.pi * y))) + shape.offset
    return jnp.where(x[0] < shape.hole_below, shape.hole, value)


def lower_bound(low, high, shape):
    unit = jnp.array(shape.unit)[: low.size]
    least = shape.scale * jnp.sum((jnp.clip(shape.centre, low / unit, high / unit) - shape.centre) ** 2)
    return least + shape.offset - shape.slack - shape.steepness * jnp.sum(high - low)


def watched(x, shape):
    value = objective(x, shape)
    note(jnp.append(x, value))
    return value[None]


def solve(bounds=SQUARE, *, fun=objective, solver=SOLVER, options=None, x0=None, max_evals=20_000, **shape):
    problem = jtabu.Problem(fun, bounds, args=(Shape(**shape),), lower_bound=lower_bound)
    return jtabu.solve(problem, solver, x0=x0, max_evals=max_evals, **(options or {}))


def watch(bounds, **keywords):
    SEEN.clear()
    result = solve(bounds, fun=watched, **keywords).best
    jax.effects_barrier()
    return result, np.array(SEEN)[:, :-1], np.array(SEEN)[:, -1]


def assert_proved(result, minimum, x, tolerance=1e-5):
    assert (result.status, result.success, result.open_boxes) == (Status.CONVERGED, True, 0)
    assert result.lower_bound <= minimum <= result.fun + 1e-15
    assert result.gap == result.fun - result.lower_bound <= tolerance
    np.testing.assert_allclose(result.x, x, atol=5e-3)


@pytest.mark.optimised
@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last(hole):
    assert_proved(solve(hole_below=0.1, hole=hole).best, 0, 0.3)


def test_a_run_with_no_finite_value_fails_by_itself():
    result = solve(hole_below=np.inf, max_evals=500).best
    assert (result.status, result.success, result.gap) == (Status.NO_FINITE_VALUE, False, np.inf)
    starts = np.array([[1, 0], [1, 0.5], [-1, 0], [1, -0.5]])
    assert solve(x0=starts, hole_below=1.0, max_evals=9, options={"runs": 4}).success.tolist() == [1, 1, 0, 1]


def test_equal_bounds_fix_a_variable():
    result, points, _ = watch([(1, 1), (-1, 1)])
    assert (points[:, 0] == 1).all()
    assert_proved(result, 0.7**2, [1, 0.3])
    assert_proved(solve([(1, 1), (-0.5, -0.5)]).best, 0.7**2 + 0.8**2, [1, -0.5])


@pytest.mark.parametrize("budget", [37, 3, 2, 1])
def test_the_budget_is_never_exceeded(budget):
    result = solve(max_evals=budget, steepness=1.0).best
    assert (result.nfev, result.status) == (budget, Status.MAX_EVALS)
    assert -4.001 < result.lower_bound <= 0


def test_a_start_on_a_bound_and_a_minimum_on_another():
    assert_proved(solve([(0, 4), (0, 0)], x0=[4, 0], centre=0.0, offset=-3.0).best, -3, 0)


def test_rounding_never_leaves_the_box():
    bounds, tight = [(0.3, 0.9)] * 2, SOLVER.replace(tolerance=1e-300)
    result, points, _ = watch(bounds, centre=2.0, offset=-2.42, solver=tight, max_evals=1500)
    assert np.all((points >= 0.3) & (points <= 0.9))
    np.testing.assert_allclose(result.x, 0.9, rtol=1e-12)
    assert solve(bounds, x0=result.x, centre=2.0, offset=-2.42).best.fun <= result.fun + 1e-15


def test_fun_is_the_lowest_value_seen_and_nfev_counts_the_calls():
    for budget in [*range(10, 41), 3000]:
        result, points, values = watch([(-5.12, 5.12)] * 2, max_evals=budget, centre=0.7, ripple=10.0)
        assert result.nfev == len(values) <= budget
        assert result.lower_bound <= 0 <= result.fun == values.min() == result.history.fun[-1]
        assert np.any(np.all(points == result.x, axis=1) & (values == result.fun))


def test_results_depend_on_neither_the_batch_nor_the_chunks():
    first = solve(ripple=3.0, options={"runs": 4})
    assert_same(solve(ripple=3.0, options={"runs": [3, 1]}), first[[3, 1]])
    with chunks_of(3):
        again = solve(ripple=3.0, options={"runs": 4})
    assert_same(again, first)
    np.testing.assert_array_equal(again.lower_bound, first.lower_bound)


def test_one_variable_under_the_callers_jit():
    def run(centre):
        problem = jtabu.Problem(objective, [(-1, 1)], args=(Shape(centre),), lower_bound=lower_bound)
        return jtabu.run(problem, SOLVER, jax.random.key(0))

    with jax.enable_x64():
        outcome = jax.device_get(jax.jit(jax.vmap(run))(jnp.array([0.3, 2.0])))
    np.testing.assert_allclose(outcome.x, [[0.3], [1]], atol=5e-3)
    assert np.all((outcome.extra["lower_bound"] <= [0, 1]) & (outcome.extra["gap"] <= 1e-5))


def test_integer_and_float32_starts_are_cast():
    floats = solve([(-1.0, 1.0)] * 2, x0=[1.0, -1.0])
    assert_same(solve(x0=[1, -1]), floats)
    assert_same(solve(x0=np.array([1, -1], np.float32)), floats)


def test_tiny_and_huge_scales():
    result = solve([(0, 1e-8), (0, 1e8)], unit=(1e-8, 1e8), scale=1e-15).best
    np.testing.assert_allclose(result.x / [1e-8, 1e8], 0.3, atol=1e-3)
    assert_proved(solve(scale=1e15, offset=1e15).best, 1e15, 0.3, tolerance=1e5)


def test_a_constant_objective():
    result = solve(scale=0.0, offset=7.0).best
    assert (result.fun, result.status) == (7, Status.CONVERGED)
    assert 7 - 1e-10 < result.lower_bound <= 7


def test_solvers_and_results_can_be_pickled_and_saved(tmp_path):
    assert pickle.loads(pickle.dumps(SOLVER)) == SOLVER
    results = solve()
    results.save(tmp_path / "result.npz")
    for copy in (pickle.loads(pickle.dumps(results)), jtabu.load(tmp_path / "result.npz")):
        assert_same(copy, results)
        assert copy.best.extra == results.best.extra


def test_new_seeds_starts_and_numbers_compile_nothing():
    def repeat(i):
        solve(solver=SOLVER.replace(tolerance=1 / (i + 1)), x0=[i / 50, 0], centre=i / 100, options={"seed": i})

    assert_repeats_are_free(repeat)


def test_the_bound_holds_and_rises_however_the_run_stops():
    def interrupt(_):
        raise KeyboardInterrupt

    loose = {"steepness": 1.0, "offset": 2.0}
    with pytest.raises(jtabu.Interrupted) as caught:
        solve(options={"callback": interrupt}, **loose)
    stopped = {
        Status.INTERRUPTED: caught.value.results,
        Status.CALLBACK: solve(options={"callback": lambda _: True}, **loose),
        Status.MAX_SECONDS: solve(options={"max_seconds": 1e-9}, **loose),
        Status.TARGET_REACHED: solve(options={"target": 2.001}, **loose),
        Status.TABLE_FULL: solve(slack=1.0, offset=2.0, max_evals=10**6),
        Status.STALLED: solve([(0.3, 0.3 + 1e-15)] * 2, slack=1.0, offset=2.0),  # no box is left to halve
    }
    for status, results in stopped.items():
        assert results.best.status == status
        assert -2.001 < results.best.lower_bound < 2 - 1e-5
    bounds = [solve(options={"max_iters": count}, **loose).best.lower_bound for count in (0, 3, 10, 30, 100)]
    assert np.all(np.diff([*bounds, 2]) > 0)


def test_a_bound_of_nan_closes_nothing():
    result = solve(slack=np.nan, max_evals=500).best
    assert (result.status, result.lower_bound, result.refuted) == (Status.MAX_EVALS, -np.inf, False)


@pytest.mark.parametrize("slack", [-1.0, -0.01])
def test_a_bound_above_a_value_is_not_believed(slack):
    result = solve(slack=slack, x0=[1, 1]).best
    assert (result.refuted, result.success, result.lower_bound) == (True, False, -np.inf)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "lower_bound= or lipschitz="),
        ({"lipschitz": 4, "constraints": {"type": "ineq", "fun": bowl}}, "intervals=True for constraints"),
        ({"lipschitz": -1}, "lipschitz must be .* at least 0"),
        ({"lipschitz": [1, 2, 3]}, "each of the 2 variables"),
        ({"lower_bound": 0.0}, "must be a function"),
        ({"lower_bound": lambda low: 0.0}, r"must take \(low, high\)"),
        ({"lower_bound": lambda low, high: low}, r"shape \(2,\)"),
        ({"lower_bound": lambda low, high: max(low[0], high[1])}, "cannot trace lower_bound"),
    ],
)
def test_problems_that_it_cannot_treat_are_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        jtabu.solve(jtabu.Problem(bowl, SQUARE, **keywords), SOLVER)


def test_float32_and_a_table_without_room_are_refused():
    with pytest.raises(InputError, match="needs float64, because rounding"):
        solve(options={"dtype": "float32"})
    with pytest.raises(InputError, match="twice batch"):
        Covering(batch=8, capacity=15)
