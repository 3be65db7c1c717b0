"""Variables as users declare them reach the function, and come back, in the user's own form."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import jtabu
from jtabu import Choice, Integer, Real
from jtabu.base.precision import working_in
from tests.conftest import ROOT

inf = math.inf
SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "net": {"w": Real(-1, 1, shape=(2,)), "layers": Integer(1, 8), "act": Choice(["relu", "tanh"])},
    "shift": (0, 5),
    "gain": Real(0, inf, typical=10),
    "width": Choice([64, 16, 32]),
}


def loss(p):
    net = p["net"]
    smooth = (jnp.log10(p["rate"]) + 3) ** 2 + jnp.sum((net["w"] - 0.25) ** 2) + (p["gain"] / 100 - 1) ** 2
    return smooth + p["shift"] + 10 ** -net["layers"] + {"relu": 1, "tanh": 0}[net["act"]] + p["width"] / 16


def by_hand(x):
    smooth = (math.log10(x[0]) + 3) ** 2 + (x[1] - 0.25) ** 2 + (x[2] - 0.25) ** 2 + (x[6] / 100 - 1) ** 2
    return smooth + x[5] + 10.0 ** -x[3] + (1 - x[4]) + [4, 1, 2][int(x[7])]


@pytest.fixture(scope="module")
def results():
    return jtabu.solve(jtabu.Problem(loss, SPACE), "monte-carlo", runs=3, max_evals=300)


def test_x_is_flat_and_params_are_nested_and_both_give_fun(results):
    problem = jtabu.Problem(loss, SPACE)
    for run in results:
        p = run.params
        assert run.fun == pytest.approx(by_hand(run.x), rel=1e-13)
        assert (list(p), list(p["net"])) == (list(SPACE), list(SPACE["net"]))
        kinds = [type(each) for each in (p["rate"], p["net"]["w"], p["net"]["layers"], p["net"]["act"], p["width"])]
        assert kinds == [float, np.ndarray, int, str, int]
        assert (p["width"], p["net"]["layers"]) == ([64, 16, 32][int(run.x[7])], run.x[3])
    assert problem.evaluate(p) == problem.evaluate(run.x) == pytest.approx(run.fun, rel=1e-13)


def test_names_reach_tables_and_saved_results(results, tmp_path):
    results.save(tmp_path / "saved")
    for outcome in (results, jtabu.load(tmp_path / "saved"), pickle.loads(pickle.dumps(results))):
        np.testing.assert_equal(outcome.params, results.params)
        frame = outcome.to_dataframe()
        names = ["rate", "net.w[0]", "net.w[1]", "net.layers", "net.act", "shift", "gain", "width"]
        assert list(frame)[-8:] == list(outcome.best.to_dataframe())[-8:] == names
        assert list(frame["net.act"]) == [p["net"]["act"] for p in results.params]
        assert frame["net.layers"].dtype == np.int64


def test_a_black_box_gets_ints_and_its_own_options_and_a_partial_start(tmp_path):
    seen, options = [], [math.sin, lambda t: t, (8, 8), None]
    space = {"rate": Real(1e-6, 1, log=True), "seed": Integer(-2, 1), "f": Choice(options)}
    fun = jtabu.blackbox(lambda p: seen.append(p) or p["rate"] + (p["f"] is not options[1]))
    limits = {"solver": "monte-carlo", "max_evals": 2000, "checkpoint": tmp_path / "job"}
    result = jtabu.minimize(fun, space, x0={"rate": 1e-3}, **limits)
    assert seen[0]["rate"] == 1e-3
    assert result.params in seen
    assert result.params["f"] is options[1]
    assert {type(p["seed"]) for p in seen} == {int}
    for column, values in (("seed", range(-2, 2)), ("f", options)):  # each has an equal chance
        assert all(400 < [p[column] for p in seen].count(value) < 600 for value in values)
    assert 900 < sum(p["rate"] < 1e-3 for p in seen) < 1100
    assert list(result.to_dataframe())[-3:] == ["rate", "x_seed", "f"]
    assert pickle.loads(pickle.dumps(result)).params["f"] == "<lambda>"
    np.testing.assert_array_equal(jtabu.load(tmp_path / "job").x, [result.x])
    np.testing.assert_array_equal(jtabu.minimize(fun, space, x0={"rate": 1e-3}, **limits).x, result.x)


@pytest.mark.parametrize(("vectorized", "shape"), [(True, (2, 1)), ("rows", (1, 2))])
def test_a_vectorized_black_box_gets_arrays_by_name(vectorized, shape):
    seen = []
    fun = jtabu.blackbox(lambda p: seen.append(p) or p["n"] * (p["c"] == "b"), vectorized=vectorized)
    problem = jtabu.Problem(fun, {"w": Real(0, 1, shape=2), "n": Integer(0, 9), "c": Choice(["a", "b"])})
    assert problem.evaluate({"w": 0.5, "n": 7, "c": "b"}) == 7
    assert seen[0]["w"].shape == shape


def test_a_list_gives_a_vector_and_constraints_see_what_the_objective_sees():
    rows = [LinearConstraint([1, 1, 1], ub=0), {"type": "eq", "fun": lambda x: x[0] * x[2]}]
    problem = jtabu.Problem(jnp.sum, [Integer(12, 60), (0, 1), Choice([0.5, 2.5])], constraints=rows)
    measure = problem.measure([13, 0.25, 2.5])
    assert (measure.fun, measure.le[0], measure.eq[0]) == (15.75, 15.75, 32.5)
    assert problem.space.params(np.array([13, 0.25, 1])) == [13, 0.25, 2.5]
    words = jtabu.Problem(lambda x: x[0] * len(x[1]), [(0, 1), Choice(["a", "bcd"])])
    assert words.evaluate([0.5, "bcd"]) == 1.5


def test_an_integer_can_index_an_array():
    problem = jtabu.Problem(lambda p: jnp.array([5.0, 7.0, 9.0])[p["i"]], {"i": Integer(0, 2)})
    assert problem.evaluate({"i": 1}) == 7


def test_integrality_is_scipys():
    for bounds in ([(0.5, 3.7), (0.5, 3.7)], Bounds(0.5, 3.7)):
        space = jtabu.Problem(jnp.sum, bounds, integrality=[True, False]).space
        assert (np.column_stack(space.box).tolist(), space.integer.tolist()) == ([[1, 3], [0.5, 3.7]], [True, False])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_place_gives_an_x_within_the_bounds_and_back(dtype):
    bounds = [Real(1e-7, 3e5, log=True), Real(-7, -0.003, log=True), Integer(-3, 4), Integer(2, 2), (0.1, None)]
    bounds += [(None, None), Real(0.3, inf, log=True), Real(2, 2, log=True)]
    space = jtabu.Problem(jnp.sum, bounds, x0=[1, -1, 0, 2, 5, -3, 9, 2]).space
    box = space.search_box.inside(dtype)
    places = (box.low + np.linspace(0, 1, 200)[:, None] * box.width).astype(dtype)
    x = space.x_at(places)
    with working_in(dtype):
        traced = np.asarray(jax.jit(space.x_at)(places), float)
    np.testing.assert_allclose(traced, x, rtol=300 * np.finfo(dtype).eps, atol=30 * np.finfo(dtype).eps)
    for each in (x, traced):
        assert np.all((each >= space.box.low) & (each <= space.box.high) & np.isfinite(each))
        assert np.all(np.diff(each, axis=0) >= 0)
    np.testing.assert_allclose(space.x_at(space.place_of(x)), x, rtol=1e-12)
    if dtype is np.float64:
        assert (x[0, :5].tolist(), x[-1, :4].tolist()) == ([1e-7, -7, -3, 2, 0.1], [3e5, -0.003, 4, 2])


def test_open_sides_reach_far_from_the_start_and_their_end_brings_a_warning():
    def fun(x):
        return (x[0] / 1e4 + 3) ** 2 + (x[1] + 1) ** 2 - jnp.log(x[2])

    with pytest.warns(UserWarning, match="x3 as far out.*no minimum"):
        result = jtabu.minimize(fun, [(-inf, inf), (0, None), (1, None)], x0=[1, 1, 1], max_evals=1000)
    assert result.x.tolist() == [pytest.approx(-3e4), 0, pytest.approx(1e12)]


def problem(bounds, **options):
    return lambda: jtabu.Problem(jnp.sum, bounds, **options)


REFUSED = {
    "no integer from 0.2 to 0.8": lambda: Integer(0.2, 0.8),
    r"x\[1\]: there is no integer": problem([(0, 1), (0.2, 0.8)], integrality=True),
    "bounds must be finite": lambda: Integer(0, inf),
    r"log scale.*zero.*\(0.0, 1.0\)": lambda: Real(0, 1, log=True),
    r"log scale.*zero.*\(-1.0, 1.0\)": lambda: Real(-1, 1, log=True),
    "options is empty": lambda: Choice([]),
    "list of options": lambda: Choice("abc"),
    "unknown name 'rat'. Did you mean 'rate'": problem(SPACE, x0={"rat": 1}),
    r"x0\['net'\]\['act'\] must be one of \['relu', 'tanh'\]": problem(SPACE, x0={"net": {"act": "elu"}}),
    "net.layers = 2.5.*whole number": problem(SPACE, x0={"net": {"layers": 2.5}}),
    "shift = 6.0.*outside its bounds": problem(SPACE, x0={"shift": 6}),
    r"finite numbers in shape \(2,\)": problem(SPACE, x0={"net": {"w": [0, 0, 0]}}),
    "x has no value for 'net'": lambda: jtabu.Problem(loss, SPACE).evaluate({"rate": 1}),
    "the variables have none": problem([(0, 1)], x0={"a": 1}),
    "a.b: .*low must not exceed high": problem({"a": {"b": (1, 0)}}),
    "bounds of a must be a .* pair": problem({"a": ["x", "y"]}),
    "at least one name": problem({}),
    "both named 'a.b'": problem({"a": {"b": (0, 1)}, "a.b": (0, 1)}),
    "bounds of b .*open side needs a start": problem({"a": (0, 1), "b": (0, None)}, x0={"a": 0}),
    r"\(nan, 1.0\)": problem([(np.nan, 1)], x0=[0]),
    "for each of the 2 variables": problem([(0, 1)] * 2, integrality=[1, 0, 1]),
    "use jtabu.Integer": problem({"a": (0, 1)}, integrality=True),
    "float32 cannot hold": lambda: jtabu.minimize(jnp.sum, [Integer(0, 10**8)], dtype="float32"),
    "vertices.*LinearConstraint": lambda: jtabu.PolytopeProblem(jnp.sum, bounds=[Integer(0, 1)]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_the_plot_puts_each_answer_on_its_variables_own_scale(results):
    ax = jtabu.plots.variables(results).axes[0]
    labels, best = [label.get_text() for label in ax.get_yticklabels()], results.best.params
    assert labels[0] == f"rate = {best['rate']:.6g} (log)"
    assert labels[4] == f"net.act = {best['net']['act']}"
    shares = ax.collections[-1].get_offsets()[:, 0]
    np.testing.assert_allclose(shares[[0, 3]], [1 + math.log10(best["rate"]) / 6, (best["net"]["layers"] - 1) / 7])


def test_version_2_samples_open_whole():
    results, checkpoint = (jtabu.load(ROOT / f"tests/samples/{name}-v2.npz") for name in ("results", "checkpoint"))
    np.testing.assert_allclose(checkpoint.x, results.x, rtol=1e-14)
    for run in results:
        assert run.fun == pytest.approx(by_hand(run.x), rel=1e-13)
        assert run.fun == pytest.approx(float(loss(run.params)), rel=1e-5)
