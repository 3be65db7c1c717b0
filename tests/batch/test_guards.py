"""The final check of answers, the warning of NaN gradients, and the switch for the CPU tuning."""

import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu.batch import devices
from jtabu.batch.recheck import recheck
from jtabu.cpu import trig
from tests.plain import SQUARE


def test_a_fault_in_the_tuning_is_caught_and_can_be_switched_off(monkeypatch, command, tmp_path):
    right = trig._shifted_sine
    monkeypatch.setattr(trig, "_shifted_sine", lambda x, shift: right(x, shift) - 1e-3)
    problem = jtabu.Problem(lambda x: jnp.sin(x).sum() + x.prod() ** 7, SQUARE)  # no other test compiles this

    def solve(**options):
        return jtabu.solve(problem, "monte-carlo", runs=16, max_evals=100, **options)

    with pytest.raises(RuntimeError, match="plain JAX gives.*tuned=False"):
        solve()
    plain = solve(tuned=False)
    np.testing.assert_allclose(plain.fun, np.sin(plain.x).sum(1) + plain.x.prod(1) ** 7, rtol=1e-12)

    file = tmp_path / "wave.py"
    file.write_text(
        "import jtabu, jax.numpy as jnp\n"
        "problem = jtabu.Problem(lambda x: jnp.sin(x).sum() + x.prod() ** 7, [(-1, 1)] * 2)"
    )
    line = ("solve", file, "--solver", "monte-carlo", "--runs", 16, "--max-evals", 100)
    status, _, error = command(*line)
    assert (status, error.count("\n"), "--no-tuning" in error) == (2, 1, True)
    assert command(*line, "--no-tuning")[0] == 0
    monkeypatch.setenv("JTABU_TUNED", "0")
    assert solve().meta["tuned"] is False
    monkeypatch.setenv("JTABU_TUNED", "off")
    with pytest.raises(ValueError, match="JTABU_TUNED"):
        solve()


@pytest.mark.parametrize(
    ("fun", "rounded", "wrong"),
    [
        (lambda x: jnp.sum((x - 0.5) ** 2), 1e-30, 1e-6),
        (lambda x: jnp.floor(2 * x[0]), 0, 50),
        (lambda x: 1e15 * (x[0] ** 2 - 0.25), 0.1, 1e12),
    ],
)
def test_the_check_allows_for_magnified_rounding_and_no_more(fun, rounded, wrong):
    with jax.enable_x64():
        model = jtabu.Problem(fun, SQUARE).model(np.float64)

    def check(fun, maxcv=0.0):
        recheck(model, {"x": np.full((1, 2), 0.5), "fun": np.array([fun], float), "maxcv": np.array([maxcv])})

    check(rounded)
    with pytest.raises(RuntimeError, match="fun ="):
        check(wrong)
    with pytest.raises(RuntimeError, match="maxcv ="):
        check(rounded, maxcv=0.1)


def test_a_nan_gradient_at_a_finite_value_brings_one_warning():
    def solve(floor):
        def fun(x):
            return jnp.sum((x - 0.3) ** 2) + jnp.where(x[0] > 0.5, jnp.sqrt(jnp.maximum(x[0] - 0.5, floor)), 0)

        return jtabu.solve(jtabu.Problem(fun, SQUARE), max_evals=2000)

    with pytest.warns(RuntimeWarning, match="gradient of fun is NaN.*jnp.where") as caught:
        assert solve(-1.0).nan_gradients[0] > 0
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert solve(1e-9).nan_gradients[0] == 0


def test_a_black_box_stays_on_the_cpu_beside_a_gpu(monkeypatch):
    cpus, gpu = jax.local_devices(), types.SimpleNamespace(platform="gpu", memory_stats=dict)
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [gpu])
    assert devices.devices() == [gpu]
    results = jtabu.solve(jtabu.Problem(jtabu.blackbox(np.sum), SQUARE), "hj", runs=2)
    assert results.meta["device"] == "cpu"
    assert (results.fun == -2).all()
