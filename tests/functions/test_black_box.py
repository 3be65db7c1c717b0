"""Black boxes, the fallback to them, and ask/tell. The conformance suite tries every solver."""

import math
import pickle
import warnings

import numpy as np
import pytest

import jtabu
from jtabu import Status
from tests.plain import SQUARE, assert_same

pytestmark = pytest.mark.xdist_group("black boxes")


def bowl(x, centre=0.3):
    return float(np.sum((x - centre) ** 2))


def solve(fun, **options):
    return jtabu.minimize(fun, SQUARE, **{"max_evals": 200} | options)


@pytest.mark.parametrize(
    "boxed",
    [
        jtabu.blackbox(lambda x: np.sum((x - 0.3) ** 2, axis=0), vectorized=True),
        jtabu.blackbox(lambda x: np.sum((x - 0.3) ** 2, axis=1), vectorized="rows"),
        jtabu.blackbox(bowl, workers=map),
        jtabu.blackbox(lambda x: float(np.sum((x - 0.3) ** 2)), workers=2),
    ],
    ids=["columns", "rows", "map", "processes"],
)
def test_every_way_of_calling_makes_the_same_run(boxed):
    assert_same(solve(boxed), solve(jtabu.blackbox(bowl)))


def in_place(x):
    x[0] -= 0.3
    return x[0] ** 2 + (x[1] - 0.3) ** 2


@pytest.mark.parametrize(
    "fun",
    [
        bowl,
        in_place,
        lambda x: math.dist(x, (0.3, 0.3)) ** 2,
        lambda x: float(f"{x[0] - 0.3:.17g}") ** 2 + (x[1] - 0.3) ** 2,
    ],
    ids=["float", "in-place", "math", "format"],
)
def test_a_numpy_objective_runs_as_a_black_box_with_one_warning(fun):
    with pytest.warns(UserWarning, match="black box.*jax.numpy") as caught:
        result = solve(fun, max_evals=600)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(result.x, 0.3, atol=1e-4)


def test_numpys_random_numbers_are_not_frozen():
    rng, draws = np.random.default_rng(0), []

    def noisy(x):
        draws.append(rng.normal())
        return np.sum(x**2) + draws[-1]

    with pytest.warns(UserWarning, match="random numbers"):
        result = solve(noisy)
    assert len(draws) >= result.nfev == 200


@pytest.mark.parametrize("wrap", [lambda fun: fun, jtabu.blackbox], ids=["traced", "boxed"])
def test_the_objectives_own_error_reaches_the_caller(wrap):
    def broken(x):
        raise TypeError("mine")

    with warnings.catch_warnings(action="error"), pytest.raises(TypeError, match="mine"):
        solve(wrap(broken))


@pytest.mark.parametrize(
    ("boxed", "message"),
    [
        (jtabu.blackbox(lambda x: x), r"one number.*shape \(2,\)"),
        (jtabu.blackbox(lambda x: None), "real numbers"),
        (jtabu.blackbox(lambda x: np.sum(x, axis=1), vectorized=True), "vectorized='rows'"),
    ],
)
def test_a_wrong_output_is_named(boxed, message):
    with pytest.raises(ValueError, match=message):
        solve(boxed)


def test_one_runs_error_leaves_the_others_alone():
    def fragile(x):
        if x[0] == -1:
            raise OSError("no licence")
        return bowl(x)

    starts = [[0, 0], [-1, 0], [0.5, 0.5]]
    results = jtabu.solve(jtabu.Problem(jtabu.blackbox(fragile), SQUARE), runs=3, x0=starts, max_evals=200)
    assert results.success.tolist() == [True, False, True]
    assert results.error.tolist() == ["", "OSError: no licence", ""]


def test_ctrl_c_within_a_black_box_keeps_the_best_so_far():
    values = []

    def impatient(x):
        if len(values) == 50:
            raise KeyboardInterrupt
        values.append(bowl(x))
        return values[-1]

    with pytest.raises(jtabu.Interrupted) as caught:
        solve(jtabu.blackbox(impatient))
    best = caught.value.results.best
    assert (best.status, best.fun, best.success) == (Status.INTERRUPTED, min(values), True)


@pytest.mark.parametrize("trouble", [OSError("no licence"), KeyboardInterrupt(), "a word", np.nan, np.float32(3)])
def test_a_checkpoint_changes_nothing_when_one_call_goes_wrong(trouble, tmp_path):
    """Without a checkpoint's journal, `Caller` takes a shorter path."""

    def outcome(**options):
        calls = []

        def fragile(x):
            calls.append(x.tolist())
            if len(calls) == 50 and isinstance(trouble, BaseException):
                raise trouble
            return trouble if len(calls) == 50 else bowl(x)

        try:
            best = jtabu.solve(jtabu.Problem(jtabu.blackbox(fragile), SQUARE), max_evals=200, **options).best
        except jtabu.Interrupted as stop:
            best = stop.results.best
        assert len(calls) >= 50
        return calls, best.fun, best.nfev, best.status, best.error

    assert outcome() == outcome(checkpoint=tmp_path / "run.npz")


def test_vector_black_boxes_and_their_constraints_see_only_the_counted_points():
    calls = [0, 0]

    def terms(x):
        calls[0] += 1
        return [x[0] - 0.3, x[1] - 0.3, 0.6 - x[0] - x[1]]

    def above_line(x):
        calls[1] += 1
        return x[0] - 0.5

    constraint = {"type": "ineq", "fun": jtabu.blackbox(above_line)}
    problem = jtabu.MinimaxProblem(jtabu.blackbox(terms), SQUARE, constraints=constraint)
    results = jtabu.solve(problem, runs=2, max_evals=3000)
    assert calls == [6000, 6000]
    np.testing.assert_allclose(results.fun, 0.2, atol=1e-5)
    assert problem.evaluate([1, 0]) == pytest.approx(0.7)


def test_a_lone_black_box_constraint_is_not_asked_twice_for_the_first_point():
    calls = []
    constraint = {"type": "ineq", "fun": jtabu.blackbox(lambda x: calls.append(x) or x[0] - 0.5)}
    result = jtabu.minimize(lambda x: x @ x, SQUARE, constraints=constraint, solver="monte-carlo", max_evals=50)
    assert len(calls) == result.nfev == 50


def test_a_front_from_a_black_box():
    calls = []
    problem = jtabu.ParetoProblem(jtabu.blackbox(lambda x: calls.append(1) or (x[0] ** 2, (x[0] - 1) ** 2)), [(-2, 2)])
    front = jtabu.solve(problem, max_evals=1000).best
    assert (front.nfev, front.njev) == (len(calls), 0)
    assert np.all((front.x > -0.05) & (front.x < 1.05))


def test_the_pure_run_refuses_a_black_box():
    import jax

    with pytest.raises(ValueError, match="black box.*jtabu.solve"):
        jtabu.run(jtabu.Problem(jtabu.blackbox(bowl), SQUARE), None, jax.random.key(0))


def test_ask_and_tell_survives_pickling_and_bad_values():
    search, lowest = jtabu.AskTell(SQUARE, max_evals=20), np.inf
    while not search.done:
        points = search.ask()
        with pytest.raises(ValueError, match=f"{len(points)} numbers"):
            search.tell(np.zeros(len(points) + 1))
        search = pickle.loads(pickle.dumps(search))
        np.testing.assert_array_equal(search.ask(), points)
        search.tell(values := [bowl(x) for x in points])
        assert search.result.fun == (lowest := min(lowest, *values))
    assert_same(search.result, solve(jtabu.blackbox(bowl), max_evals=20))
    assert search.ask().shape == (0, 2)
    with pytest.raises(ValueError, match="done"):
        search.tell([])
