"""Error bars are right where there are any, and absent where the data cannot give them."""

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.stats
from scipy.optimize import OptimizeWarning

import jtabu

X = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(1).standard_normal(40)
LOCAL = jtabu.LeastSquaresTabu(restarts=0)


def line(x, a, b):
    return a + b * x


def plain(model):
    return jtabu.blackbox(model)


@pytest.mark.parametrize("wrap", [lambda model: model, plain], ids=["traced", "differences"])
def test_only_the_undetermined_lose_their_error_bars(wrap):
    y = 1 + 2 * X + 0.1 * NOISE
    with pytest.warns(OptimizeWarning, match="do not determine a, b, unused"):
        fit = jtabu.curve_fit(wrap(lambda x, a, b, c, unused: a * b * x + c), X, y)
    peer = scipy.stats.linregress(X, y)
    assert [fit.stderr[name] for name in ("a", "b", "unused")] == [np.inf] * 3
    assert fit.stderr["c"] == pytest.approx(peer.intercept_stderr * (38 / 36) ** 0.5, rel=1e-6)
    assert (fit.success, fit.alternatives) == (True, [])
    assert "undetermined" in str(fit)
    assert np.isfinite(fit.band()).all()
    assert np.isnan(fit.bootstrap(5)).all(axis=0).tolist() == [True, True, False, True]


def test_noiseless_data_do_not_determine_a_spare_term():
    with pytest.warns(OptimizeWarning):
        fit = jtabu.curve_fit(lambda x, a, b, c: a * np.exp(b - c * x), X, np.exp(-X))
    assert fit.perr[:2].tolist() == [np.inf] * 2
    assert fit.params["c"] == pytest.approx(1)


def test_a_parameter_at_a_bound_has_none():
    y = 1 - 0.5 * X + 0.1 * NOISE
    with pytest.warns(OptimizeWarning, match="A bound holds b"):
        fit = jtabu.curve_fit(plain(line), X, y, bounds={"b": (0, 5)})
    assert (fit.params["b"], fit.stderr["b"], fit.notes["b"]) == (0, np.inf, "at a bound")
    assert fit.params["a"] == pytest.approx(y.mean())
    assert scipy.stats.sem(y) < fit.stderr["a"] < np.inf


def test_as_many_points_as_parameters_tell_nothing_of_the_noise():
    with pytest.warns(OptimizeWarning, match="no more points than parameters"):
        assert np.isinf(jtabu.curve_fit(plain(line), [0, 1], [1, 3]).pcov).all()
    known = jtabu.curve_fit(plain(line), [0, 1], [1, 3], sigma=0.1, absolute_sigma=True)
    np.testing.assert_allclose(known.perr, [0.1, 0.02**0.5])


def test_a_condition_number_whose_square_is_beyond_float64():
    x, y = 300 + X, X**3 + NOISE
    fit = jtabu.curve_fit(lambda x, a, b, c, d, e: a + x * (b + x * (c + x * (d + x * e))), x, y, solver=LOCAL)
    with mpmath.workdps(60):
        design = mpmath.matrix([[mpmath.mpf(each) ** k for k in range(5)] for each in x])
        inverse = (design.T * design) ** -1
        exact = inverse * design.T * mpmath.matrix(y)
        variance = mpmath.norm(design * exact - mpmath.matrix(y)) ** 2 / 35
        errors = np.array([float(mpmath.sqrt(variance * inverse[k, k])) for k in range(5)])
    np.testing.assert_allclose(fit.perr, errors, rtol=1e-4)
    np.testing.assert_allclose((fit.popt - np.array(list(exact), float)) / errors, 0, atol=1e-2)


@pytest.mark.parametrize(("origin", "width", "height"), [(1.7e9, 1, 1), (0, 1e-9, 1e-12), (-2, 1, 1e9)])
def test_differences_do_not_depend_on_units_or_origin(origin, width, height):
    def peak(x, a, centre, w):
        return a * np.exp(-(((x - centre) / w) ** 2))

    y = peak(X, 1, 2, 0.7) + 0.02 * NOISE
    usual = jtabu.curve_fit(peak, X, y, [1, 2, 1], solver=LOCAL)
    moved = jtabu.curve_fit(peak, origin + width * X, height * y, [height, origin + 2 * width, width], solver=LOCAL)
    np.testing.assert_allclose(moved.perr / [height, width, width], usual.perr, rtol=1e-4)


def test_a_slope_that_jax_gives_as_nan_is_found_by_differences():
    y = np.sqrt(3 * X) + 0.05 * NOISE
    fit = jtabu.curve_fit(lambda x, d: jnp.sqrt(d * x), X, y, solver=LOCAL)
    root = np.sqrt(X) @ y / X.sum()
    assert fit.params["d"] == pytest.approx(root**2)
    assert fit.stderr["d"] == pytest.approx(2 * root * np.sqrt(fit.rss / 39 / X.sum()))


def test_the_band_and_the_intervals_of_a_line():
    y, x = 1 + 2 * X + 0.1 * NOISE, np.array([-1, 2, 9.0])
    fit, peer, t = jtabu.curve_fit(plain(line), X, y), scipy.stats.linregress(X, y), scipy.stats.t.ppf(0.95, 38)
    half = t * np.sqrt(fit.rss / 38 * (1 / 40 + (x - 2) ** 2 / np.sum((X - 2) ** 2)))
    np.testing.assert_allclose(fit.band(x, 0.9), peer.intercept + peer.slope * x + np.outer([-1, 1], half))
    np.testing.assert_allclose(fit.interval(0.9)[1], peer.slope + t * peer.stderr * np.array([-1, 1]))


@pytest.mark.parametrize("absolute", [False, True])
def test_the_bootstrap_of_a_line_has_its_covariance(absolute):
    sigma = 0.1 + 0.2 * X
    fit = jtabu.curve_fit(plain(line), X, X + 2 * sigma * NOISE, sigma=sigma, absolute_sigma=absolute)
    refits = fit.bootstrap(3000)
    np.testing.assert_allclose(np.cov(refits.T), fit.pcov, rtol=0.1)
    np.testing.assert_array_equal(fit.bootstrap(5, seed=2), fit.bootstrap(5, seed=2))


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "cauchy"])
def test_intervals_cover_the_truth(loss):
    generator = np.random.default_rng(2)
    noise = generator.standard_normal((2000, 40)) if loss == "linear" else generator.standard_t(2, (2000, 40))
    y = 2 * np.exp(-X) + 0.05 * noise
    fit = jtabu.curve_fit(lambda x, a, k: a * np.exp(-k * x), X, y, [1, 1], loss=loss, f_scale=0.1, batched=True)
    low, high = fit.interval().T
    covered = np.mean((low.T < [2, 1]) & (high.T > [2, 1]), axis=0)
    assert np.all((covered > 0.93) & (covered < 0.97))


def test_the_place_of_a_jump_has_no_error_bar_but_its_levels_do():
    y = 1.0 + (X > 2.5) + 0.1 * NOISE
    with pytest.warns(OptimizeWarning, match="do not determine place,"):
        fit = jtabu.curve_fit(lambda x, before, after, place: np.where(x < place, before, after), X, y)
    np.testing.assert_allclose(fit.perr[:2], np.sqrt(fit.rss / 37 / np.array([25, 15])))
