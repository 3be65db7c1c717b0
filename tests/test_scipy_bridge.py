"""`scipy_method` keeps SciPy's habits."""

import warnings

import numpy as np
import pytest
from scipy import optimize

import jtabu
from tests.plain import SQUARE

pytestmark = pytest.mark.xdist_group("black boxes")


def bowl(x, centre=0.3):
    return ((x - centre) ** 2).sum()


def minimize(fun=None, x0=(0, 0), solver=None, options=None, **given):
    given |= {"method": jtabu.scipy_method(solver, seed=1), "options": {"maxfev": 500} | (options or {})}
    return optimize.minimize(fun or jtabu.blackbox(bowl), x0, **{"bounds": SQUARE} | given)


def test_as_a_method_of_scipys_minimize():
    seen = []
    result = minimize(args=(0.5,), callback=seen.append)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.nfev, result["seed"]) == (True, 500, 1)
    np.testing.assert_allclose([result.x, seen[-1]], 0.5, atol=1e-4)
    with pytest.raises(ValueError, match="bounds"):
        minimize(bounds=None)


def stop(intermediate_result):
    assert "fun" in str(intermediate_result)
    raise StopIteration


@pytest.mark.parametrize("callback", [stop, lambda x: True, lambda intermediate_result: np.True_])
def test_a_callback_stops_the_search(callback):
    result = minimize(callback=callback)
    assert (result.status, result.fun) == (jtabu.Status.CALLBACK, bowl(result.x))


@pytest.mark.parametrize("callback", [len, max, str, lambda x: False, lambda x: x < 2])
def test_other_answers_of_a_callback_do_not(callback):
    assert minimize(callback=callback).nfev == 500


def test_a_start_outside_the_bounds_is_clipped():
    assert minimize(x0=[3, -0.5], bounds=optimize.Bounds(-1, 1), options={"maxfev": 1}).x.tolist() == [1, -0.5]


@pytest.mark.parametrize("solver", [None, "monte-carlo"])
def test_basinhopping_steps_outside_and_prints(solver):
    local = {"method": jtabu.scipy_method(solver, max_evals=100), "bounds": SQUARE}
    result = optimize.basinhopping(jtabu.blackbox(bowl), [0.9, 0.9], 3, stepsize=3, minimizer_kwargs=local, seed=0)
    assert result.fun == bowl(result.x) < 0.1
    assert "max_evals" in str(result)


def test_the_options_of_another_method_are_warned_of_and_a_misspelt_one_refused():
    with pytest.warns(optimize.OptimizeWarning, match="ftol, gtol"):
        assert minimize(options={"gtol": 1, "ftol": 1}).nfev == 500
    with pytest.raises(TypeError, match="max_evals"):
        minimize(options={"max_eval": 1})


def test_a_generator_gives_the_seed():
    seeds = [minimize(options={"rng": np.random.default_rng(i), "maxfev": 1}).seed for i in (0, 0, 1)]
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize("wrap", [lambda fun: fun, jtabu.blackbox], ids=["traced", "boxed"])
def test_a_function_that_returns_its_gradient_too(wrap):
    with warnings.catch_warnings(action="error"):
        result = minimize(wrap(lambda x: (bowl(x), 2 * (x - 0.3))), solver="monte-carlo", jac=True)
    assert result.fun == pytest.approx(bowl(result.x), rel=1e-12)


def test_minimize_scalar():
    method = jtabu.scipy_method("monte-carlo", max_evals=500)
    result = optimize.minimize_scalar(jtabu.blackbox(lambda x: abs(x - 0.3)), bounds=(-1, 1), method=method)
    assert np.ndim(result.x) == 0
    assert result.fun == abs(result.x - 0.3) < 0.05


@pytest.mark.parametrize("caller", ["minimize_scalar", "jac=True"])
def test_an_adapted_function_is_vetted_like_any_other(caller):
    rng, calls = np.random.default_rng(0), []

    def noisy(x):
        calls.append(x)
        return (x - rng.uniform()) ** 2

    method = jtabu.scipy_method("monte-carlo", max_evals=100)
    with pytest.warns(UserWarning, match="draws random numbers"):
        if caller == "minimize_scalar":
            result = optimize.minimize_scalar(noisy, bounds=(0, 1), method=method)
        else:
            result = optimize.minimize(lambda x: (noisy(x[0]), x), [0], jac=True, bounds=[(0, 1)], method=method)
    assert len(calls) >= result.nfev == 100  # one frozen draw would have served them all
