"""Limits, callbacks, Ctrl-C, precision and repeatability."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.optimize import Bounds

import jtabu
from jtabu import Status
from jtabu.batch import driver
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("bowl")


def solve(**options):
    return jtabu.solve(jtabu.Problem(bowl, SQUARE), "monte-carlo", **{"runs": 4} | options)


def test_the_default_limit():
    assert (solve().nfev == 20_000).all()


def test_zero_iterations_report_each_runs_start():
    starts = np.array([[0.1, 0.2], [0.3, 0.4], [-1, 1], [0, 0]])
    results = solve(x0=starts, max_iters=0)
    np.testing.assert_array_equal(results.x, starts)
    assert (results.status == Status.MAX_ITERS).all()
    assert (solve(x0="centre", max_iters=0).x == 0).all()
    assert len(np.unique(solve(max_iters=0).x, axis=0)) == 4


def test_a_missed_target_is_no_success():
    result = solve(target=-1, max_evals=100).best
    assert (result.success, result.feasible, result.status) == (False, True, Status.MAX_EVALS)
    assert "target was not reached" in result.message


def test_a_callback_sees_progress_and_can_stop():
    seen = []
    results = solve(max_evals=10**12, callback=lambda so_far: seen.append(so_far) or len(seen) == 3)
    assert (results.status == Status.CALLBACK).all()
    assert seen[0].nfev[0] < seen[1].nfev[0] < seen[2].nfev[0] == results.nfev[0]
    np.testing.assert_array_equal(seen[1].fun, solve(max_iters=seen[1].nit[0]).fun)


def test_stop_iteration_from_a_callback_keeps_the_results():
    def stop(so_far):
        raise StopIteration

    results = solve(max_evals=10**12, callback=stop)
    assert (results.status == Status.CALLBACK).all()
    np.testing.assert_allclose(results.fun, np.sum((results.x - 0.3) ** 2, axis=1), rtol=1e-12)


def test_the_time_limit_alone_ends_the_search():
    results = solve(max_seconds=0.05)
    assert (results.status == Status.MAX_SECONDS).all()
    assert results.success.all()


def test_ctrl_c_keeps_the_best_so_far():
    def interrupt(so_far):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(max_evals=10**12, callback=interrupt)
    results = caught.value.results
    assert (results.status == Status.INTERRUPTED).all()
    np.testing.assert_allclose(results.fun, np.sum((results.x - 0.3) ** 2, axis=1), rtol=1e-12)


def test_the_progress_bar_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    solve(progress=True)
    shown = capsys.readouterr()
    assert "best" in shown.err
    assert not shown.out


def test_each_history_row_is_what_that_budget_gives():
    history = solve(max_evals=5000)[1].history
    assert np.all(np.diff(history.fun) < 0)
    for nfev, fun in zip(history.nfev[1:], history.fun[1:], strict=True):
        assert solve(max_evals=nfev)[1].fun == fun < solve(max_evals=nfev - 1)[1].fun


def test_float32_stays_inside_the_bounds_and_jax_settings_are_untouched():
    problem = jtabu.Problem(bowl, Bounds(0.7, 0.9), x0=[0.7, 0.7])
    results = jtabu.solve(problem, "monte-carlo", dtype="float32", max_evals=50)
    assert results.x.dtype == np.float32
    assert results.x.astype(float).min() >= 0.7
    assert solve(max_evals=5).x.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_seeds_share_no_run_and_blocks_do_not_matter(monkeypatch):
    many = solve(runs=8, max_evals=300)
    assert not set(many.fun) & set(solve(runs=8, seed=1, max_evals=300).fun)
    assert not set(many.fun) & set(solve(runs=8, seed=2**32, max_evals=300).fun)
    np.testing.assert_allclose(solve(runs=[5], max_evals=300).x[0], many.x[5], rtol=1e-14)
    wide = solve(runs=70, max_evals=300)
    np.testing.assert_allclose(wide.x[:8], many.x, rtol=1e-14)
    monkeypatch.setattr(driver, "thread_count", lambda: 1)
    assert_same(solve(runs=70, max_evals=300), wide)


def test_another_process_with_other_chunks_gives_the_same_bits(tmp_path):
    call = "jtabu.solve(jtabu.problems.polyphase(4), 'mlts', runs=8, seed=7, max_iters=600)"
    script = f"import jtabu, sys, jtabu.batch.driver as d; d.next_chunk = lambda *_: 37; {call}.save(sys.argv[1])"
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "other.npz"], check=True, cwd=ROOT, env=environment)
    ours, theirs = eval(call), jtabu.load(tmp_path / "other.npz")
    assert_same(ours, theirs)
    np.testing.assert_array_equal(ours[3].history, theirs[3].history)


def test_the_pure_run_maps_over_keys_and_data_and_matches_solve():
    def search(number, centre):
        key = jax.random.fold_in(jax.random.key(0), number)
        return jtabu.run(jtabu.Problem(bowl, SQUARE, args=(centre,)), "monte-carlo", key, max_evals=300)

    with jax.enable_x64():
        outcome = jax.device_get(jax.jit(jax.vmap(search))(np.arange(4), np.array([0.3, 0.3, 0.3, -0.5])))
    expected = solve(max_evals=300)
    np.testing.assert_allclose(outcome.x[:3], expected.x[:3], rtol=1e-14)
    np.testing.assert_array_equal(outcome.status, expected.status)
    np.testing.assert_allclose(outcome.x[3], -0.5, atol=0.2)


def test_the_pure_run_takes_traced_settings_in_the_callers_precision():
    def search(step):
        solver = jtabu.MultilevelTabu(steps=(step, 0.5))
        return jtabu.run(jtabu.Problem(bowl, SQUARE), solver, jax.random.PRNGKey(0), max_iters=400).fun

    fine, coarse = jax.vmap(search)(np.array([0.01, 0.4]))
    assert fine.dtype == np.float32
    assert fine < min(coarse, 1e-4)
