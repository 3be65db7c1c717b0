"""The best of many minima is found, for one curve or a batch, and the others are told."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import OptimizeWarning

import jtabu

GENERATOR = np.random.default_rng(3)
X = np.sort(GENERATOR.uniform(0, 10, 60))
NOISE = GENERATOR.standard_normal((1200, 60))


def wave(x, a, frequency, phase):
    return a * np.sin(frequency * x + phase)


def peak(x, a, centre, width, floor):
    return a * jnp.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def plain_peak(x, a, centre, width, floor):
    return a * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def test_a_wave_is_found_from_a_guess_that_misleads_scipy():
    y, bounds = wave(X, 1, 13, 1) + 0.2 * NOISE[0], ([0, 0, -np.pi], [5, 30, np.pi])
    local, _ = scipy.optimize.curve_fit(wave, X, y, [1, 3, 0], bounds=bounds)
    fit = jtabu.curve_fit(wave, X, y, [1, 3, 0], bounds=bounds)
    assert abs(local[1] - 13) > 1
    np.testing.assert_allclose(fit.popt, scipy.optimize.curve_fit(wave, X, y, [1, 13, 1])[0], rtol=1e-5)
    np.testing.assert_array_equal(fit.popt, jtabu.curve_fit(wave, X, y, [1, 3, 0], bounds=bounds).popt)


def test_a_line_of_a_spectrum_needs_no_guess_and_no_bounds():
    x = 650 + X
    fit = jtabu.curve_fit(peak, x, plain_peak(x, 900, 656.3, 0.4, 200) + 20 * NOISE[0])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).bootstrap(3), fit.bootstrap(3), rtol=1e-5)
    assert np.all(np.abs(fit.popt - [900, 656.3, 0.4, 200]) < 4 * fit.perr)


def test_a_rival_peak_is_an_alternative():
    x = np.linspace(0, 10, 60)
    y = plain_peak(x, 1, 3, 0.4, 0) + plain_peak(x, 0.97, 7, 0.4, 0)
    fit = jtabu.curve_fit(peak, x, y, bounds=([0, 0, 0.1, -1], [5, 10, 1, 1]))
    assert [round(each.params["centre"], 3) for each in (fit, *fit.alternatives)] == [3, 7]
    assert fit.rss < fit.alternatives[0].rss < 1.2 * fit.rss
    assert "nearly as well" in str(fit)
    assert 0.05 < np.mean(fit.bootstrap(100)[:, 1] < 5) <= 1


def test_of_twins_the_one_by_the_guess_is_kept():
    x = np.arange(30.0)
    fit = jtabu.curve_fit(wave, x, wave(x, 1, 7, 0.5) + 0.05 * NOISE[0, :30], [1, 7.02, 0.4])
    assert np.all(np.abs(fit.popt - [1, 7, 0.5]) < 4 * fit.perr)
    assert fit.alternatives[0].rss == pytest.approx(fit.rss)


def test_integers_and_choices():
    def model(x, a, power, kind):
        return a * {"sin": np.sin, "cos": np.cos}[kind](x) * sum(x**k for k in range(power))

    bounds = {"power": jtabu.Integer(1, 5), "kind": jtabu.Choice(["sin", "cos"])}
    fit = jtabu.curve_fit(model, X, model(X, 2, 2, "cos") + NOISE[0], bounds=bounds)
    assert fit.params == {"a": pytest.approx(2, abs=0.1), "power": 2, "kind": "cos"}
    assert fit.stderr["a"] < 0.1 < fit.stderr["power"]
    assert "cos" in str(fit)


def test_the_budget_counts_every_evaluation_of_the_search():
    calls = []

    def model(x, a, frequency, phase):
        calls.append(float(a))
        return wave(x, a, frequency, phase)

    fit = jtabu.curve_fit(model, X, wave(X, 1, 1, 1) + 0.1 * NOISE[0], max_evals=2000)
    assert fit.status == jtabu.Status.MAX_EVALS
    assert 1500 < fit.nfev <= 2000
    assert fit.nfev <= len(calls) < 2100


def test_failures_are_told():
    with pytest.warns(OptimizeWarning, match="never finite"):
        fit = jtabu.curve_fit(lambda x, a: np.log(-a * a - x), X, X)
    assert (fit.success, fit.status) == (False, jtabu.Status.NO_FINITE_VALUE)
    assert np.isnan(fit.popt).all()
    assert "never finite" in str(fit)
    with pytest.warns(OptimizeWarning, match="budget"):
        cut = jtabu.curve_fit(wave, X, np.sin(X), [2, 1.1, 0.3], max_evals=15)
    assert not cut.success
    assert np.isinf(cut.perr).all()


@pytest.mark.parametrize("pointwise", [True, False])
def test_a_long_curve_is_fitted_on_all_its_points(pointwise):
    def model(x, a, b):
        return a + b * (np.sqrt(x) if pointwise else np.cumsum(x) / 1e4)

    x = np.linspace(0, 1, 21_000)
    y = model(x, 1, 2) + NOISE.ravel()[: len(x)]
    fit = jtabu.curve_fit(jtabu.blackbox(model), x, y)
    line, covariance = np.polyfit(model(x, 0, 1), y, 1, cov=True)
    np.testing.assert_allclose(fit.popt, line[::-1], rtol=1e-7)
    np.testing.assert_allclose(fit.pcov, covariance[::-1, ::-1], rtol=1e-6)


def test_the_keywords_that_only_solve_serves(tmp_path):
    y, seen = wave(X, 1, 1, 1) + 0.1 * NOISE[0], []
    bounds = {"a": jtabu.Real(0.01, 100, log=True), "frequency": (0, np.inf), "phase": (0, 3)}
    fit = jtabu.curve_fit(wave, X, y, bounds=bounds, max_evals=3000, checkpoint=tmp_path / "c", callback=seen.append)
    np.testing.assert_allclose(fit.pcov, scipy.optimize.curve_fit(wave, X, y, [1, 1, 1])[1], rtol=1e-4)
    assert seen
    assert (tmp_path / "c").exists()


TRUTH = GENERATOR.uniform([1, 2, 0.4, 0], [3, 8, 1, 1], (1200, 4))
PEAKS = plain_peak(X, *TRUTH.T[:, :, None]) + 0.05 * NOISE


@pytest.mark.parametrize("call", [{"p0": [1, 5, 1, 0]}, {"bounds": ([0, 0, 0.01, -1], [10, 10, 5, 2])}])
def test_each_curve_of_a_batch_gets_its_own_best_fit(call):
    y = PEAKS.copy()
    y[5], y[6, 10:20] = np.nan, np.nan
    with pytest.warns(OptimizeWarning, match="1 of 1,200 fits did not converge"):
        fit = jtabu.curve_fit(peak, X, y, batched=True, nan_policy="omit", **call)
    assert np.flatnonzero(~fit.success).tolist() == [5]
    assert (fit.status[5], fit.status[6], fit.dof[6]) == (jtabu.Status.NO_FINITE_VALUE, jtabu.Status.CONVERGED, 46)
    assert np.all(np.delete(fit.rss - np.sum((0.05 * NOISE) ** 2, axis=1), 5) < 0)
    for i in (0, 6, 1199):
        popt, pcov = scipy.optimize.curve_fit(plain_peak, X, y[i], TRUTH[i], nan_policy="omit")
        np.testing.assert_allclose(fit.at(i).popt, popt, rtol=0, atol=1e-3 * np.sqrt(np.diag(pcov)).max())
        np.testing.assert_allclose(fit.stderr["width"][i], pcov[2, 2] ** 0.5, rtol=1e-3)
    assert len(fit.to_dataframe()) == 1200


@pytest.mark.parametrize("model", [peak, plain_peak])
def test_a_batch_with_x_sigma_and_a_guess_for_each_curve(model):
    x, sigma = X + np.arange(20)[:, None] / 20, 0.05 + 0.01 * NOISE[:20] ** 2
    y = plain_peak(x, *TRUTH[:20].T[:, :, None]) + sigma * NOISE[20:40]
    fit = jtabu.curve_fit(model, x, y, {"centre": TRUTH[:20, 1]}, sigma, True, batched=True)
    popt, pcov = scipy.optimize.curve_fit(plain_peak, x[7], y[7], TRUTH[7], sigma[7], True)
    np.testing.assert_allclose(fit.popt[7], popt, atol=1e-5)
    np.testing.assert_allclose(fit.pcov[7], pcov, rtol=1e-2, atol=1e-8)
    np.testing.assert_allclose(fit.at(7).bootstrap(300).std(axis=0), fit.perr[7], rtol=0.2)
