import jax
import mpmath
import numpy as np
import pytest

from jtabu.cpu import trig

DRAWS = np.random.default_rng(0).uniform(-1, 1, 2000)


def both(x):
    with jax.enable_x64():
        return jax.device_get(jax.jit(lambda x: trig.sin_and_cos(trig.Angles.of(x)))(x))


def assert_within_four_ulps(x):
    for name, values in both(x).items():
        with mpmath.workprec(120):
            exact = [getattr(mpmath, name)(angle) for angle in x.tolist()]
            errors = [float(abs(true - value)) for true, value in zip(exact, values.tolist(), strict=True)]
        assert np.max(errors / np.spacing(np.abs(np.array(exact, float)))) <= 4
        assert np.abs(values).max() <= 1


@pytest.mark.parametrize("scale", [1e-200, 1e-8, 1, 70, trig.LARGEST_ARGUMENT, 1e9, 1e300])
def test_within_four_ulps(scale):
    assert_within_four_ulps(DRAWS * scale)


def test_near_zeros_and_peaks():
    worst_known = [321307.9594422229, 642615.9188844458]
    assert_within_four_ulps(np.append(np.round(DRAWS[2:] * 6e5) * (np.pi / 2), worst_known))


def test_special_values():
    waves = both(np.array([0.0, np.nan]))
    np.testing.assert_array_equal([waves["sin"], waves["cos"]], [[0, np.nan], [1, np.nan]])
    assert np.isnan(both(np.array([np.inf, 1.0]))["sin"]).tolist() == [True, False]
