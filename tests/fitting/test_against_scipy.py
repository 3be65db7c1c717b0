"""A SciPy script gives the same numbers when only its import changes."""

import functools
import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import jtabu

X = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).standard_normal(40)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14}


def decay(x, a, rate, c):
    return a * np.exp(-rate * x) + c


def jax_decay(x, a, rate, c):
    return a * jnp.exp(-rate * x) + c


Y = decay(X, 2.5, 1.3, 0.5) + 0.05 * NOISE
SIGMA = 0.03 + 0.01 * X
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.6 ** np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
CALLS = {
    "no start": {},
    "start": {"p0": [1, 1, 0]},
    "sigma": {"sigma": SIGMA},
    "absolute": {"sigma": SIGMA, "absolute_sigma": True},
    "covariance": {"sigma": COVARIANCE, "absolute_sigma": True},
    "relative covariance": {"sigma": COVARIANCE},
    "bounds": {"bounds": (0, [3.0, 2.0, np.inf]), "method": "trf"},
    "Bounds": {"bounds": scipy.optimize.Bounds([0, 0, 0], [5, 5, 5]), "maxfev": 5000},
}


def assert_same(fit, expected):
    np.testing.assert_allclose(fit[0], expected[0], rtol=2e-6)
    np.testing.assert_allclose(fit[1], expected[1], rtol=1e-4)


@pytest.mark.parametrize("model", [decay, jax_decay])
@pytest.mark.parametrize("call", CALLS)
def test_the_same_call(model, call):
    fit = jtabu.curve_fit(model, X, Y, **CALLS[call])
    assert_same(fit, scipy.optimize.curve_fit(decay, X, Y, **CALLS[call], **TIGHT))
    assert (fit.success, fit.dof, fit.alternatives) == (True, 37, [])
    np.testing.assert_allclose(fit.residuals, Y - decay(X, *fit.popt), atol=1e-14)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses(loss):
    y = Y + 3 * (np.arange(40) % 9 == 4)
    fit = jtabu.curve_fit(jax_decay, X, y, loss=loss, f_scale=0.1)
    peer = scipy.optimize.least_squares(lambda p: decay(X, *p) - y, [2.5, 1.3, 0.5], loss=loss, f_scale=0.1, **TIGHT)
    np.testing.assert_allclose(fit.popt, peer.x, rtol=1e-5)
    assert fit.cost == pytest.approx(2 * peer.cost)
    assert fit.rss == pytest.approx(np.sum(peer.fun**2), rel=1e-5)


@pytest.mark.parametrize("sigma", [SIGMA, COVARIANCE], ids=["vector", "matrix"])
def test_points_with_nan_are_left_out(sigma):
    x, y = np.where(np.arange(40) == 3, np.nan, X), np.ma.masked_array(Y, np.arange(40) == 7)
    fit = jtabu.curve_fit(decay, x, y, sigma=sigma, nan_policy="omit")
    kept = np.setdiff1d(np.arange(40), [3, 7])
    assert_same(
        fit, scipy.optimize.curve_fit(decay, X[kept], Y[kept], sigma=sigma[np.ix_(*[kept] * sigma.ndim)], **TIGHT)
    )
    assert fit.dof == 35


def surface(x, a, b):
    return a * np.sin(x[0]) + np.exp(b * x[1])


def pointwise(x, a, rate, c):
    return np.array([a * math.exp(-rate * each) + c for each in x])


def normalised(x, a, rate, c):
    shape = np.exp(-rate * x)
    return a * shape / np.sum(shape) + c


@pytest.mark.parametrize(
    ("model", "x", "p0"),
    [
        (surface, (X, -X), None),
        (surface, np.array([X, -X]), None),
        (lambda table, a, b: surface(table.to_numpy().T, a, b), pd.DataFrame({"u": X, "v": -X}), None),
        (pointwise, list(X), None),
        (normalised, pd.Series(X), [10, 1, 1]),
        (lambda x, *p: np.polyval(p, x), X, [1, 1, 1]),
        (lambda x, a, rate, c=0.4: decay(x, a, rate, c), X, [1, 1]),
        (functools.partial(decay, c=0.4), X, None),
    ],
)
def test_models_as_people_write_them(model, x, p0):
    assert_same(jtabu.curve_fit(f=model, xdata=x, ydata=Y, p0=p0), scipy.optimize.curve_fit(model, x, Y, p0, **TIGHT))


def test_full_output():
    popt, _, details, message, flag = jtabu.curve_fit(decay, X, Y, sigma=SIGMA, full_output=True)
    np.testing.assert_allclose(details["fvec"], (decay(X, *popt) - Y) / SIGMA)
    assert (message, flag) == ("The fit converged.", 1)


def test_bounds_and_a_start_by_name():
    def model(x, weights, skipped=0.0, rate=1.0, *, shift):
        return weights[0] * np.exp(-rate * x) + weights[1] + skipped + shift

    bounds = {"rate": jtabu.Real(1e-4, 1e4, log=True), "shift": (0.25, 0.25), "weights": jtabu.Real(shape=2)}
    fit = jtabu.curve_fit(model, X, Y + 0.25, {"rate": 100}, bounds=bounds)
    popt, pcov = scipy.optimize.curve_fit(decay, X, Y, **TIGHT)
    assert fit.names == ["weights[0]", "weights[1]", "rate", "shift"]
    np.testing.assert_allclose(fit.params["weights"], popt[[0, 2]], rtol=1e-6)
    np.testing.assert_allclose(fit.stderr["rate"], pcov[1, 1] ** 0.5, rtol=1e-5)
    assert (fit.params["shift"], fit.stderr["shift"], fit.dof) == (0.25, 0, 37)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ({"xdata": X[:2], "ydata": Y[:2]}, r"fewer points \(2\) than parameters \(3\)"),
        ({"ydata": Y[:-1]}, r"returned shape \(40,\)"),
        ({"ydata": []}, "empty"),
        ({"ydata": Y * 1j}, "complex"),
        ({"ydata": np.append(Y[1:], np.nan)}, "nan_policy='omit'"),
        ({"xdata": np.append(X[1:], np.inf), "nan_policy": "omit"}, "xdata holds an infinity"),
        ({"sigma": 0 * SIGMA}, "above 0"),
        ({"sigma": SIGMA[1:]}, "sigma has shape"),
        ({"sigma": -COVARIANCE}, "positive definite"),
        ({"p0": [1, 1]}, "p0 has 2 values"),
        ({"p0": [1, 1, np.nan]}, "finite"),
        ({"p0": {"rat": 1}}, "Did you mean 'rate'"),
        ({"p0": [1, 9, 1], "bounds": (0, 5)}, "rate = 9.0, which lies outside"),
        ({"bounds": {"tau": (0, 1)}}, "unknown parameter 'tau'"),
        ({"bounds": [(0, 1)] * 3}, r"\(lower, upper\)"),
        ({"bounds": (1, 0)}, "swap them"),
        ({"bounds": (1, 1)}, "nothing to fit"),
        ({"loss": "l1"}, "soft_l1"),
        ({"model": lambda x, *p: x}, "how many parameters"),
        ({"model": lambda x, a: None}, "real numbers"),
        ({"model": lambda x, a: a * x + math.sqrt(-1)}, "math domain|nonnegative"),
        ({"batched": True}, "one curve in each row"),
        ({"ydata": [Y, Y], "batched": True, "stall": 5}, "cannot take stall"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        jtabu.curve_fit(**{"model": decay, "xdata": X, "ydata": Y} | call)


def test_a_mistake_in_the_model_shows_as_itself():
    with pytest.raises(KeyError, match="absent"):
        jtabu.curve_fit(lambda x, a: {}["absent"], X, Y)
    with pytest.raises(IndexError):
        jtabu.curve_fit(lambda x, a: a * x[2], (X, X), Y)
