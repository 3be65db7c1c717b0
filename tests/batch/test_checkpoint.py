"""Checkpoints: resuming, refusals and failing disks. The conformance suite carries every solver on."""

import argparse
import errno
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import optax
import pytest

import jtabu
from jtabu import Status
from jtabu.base import memory
from jtabu.batch import checkpoint, driver
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("bowl")


def solve(path=None, fun=bowl, centre=0.3, solver="monte-carlo", bounds=SQUARE, **options):
    problem = jtabu.Problem(fun, bounds, args=(centre,))
    return jtabu.solve(problem, solver, **{"runs": 4, "max_evals": 3000} | options, checkpoint=path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.npz"


def test_a_stopped_job_opens_as_results_and_resumes(path):
    stopped = solve(path, callback=lambda so_far: so_far.nit[0] > 1)
    assert (stopped.status == Status.CALLBACK).all()
    np.testing.assert_array_equal(jtabu.load(path).fun, stopped.fun)
    reports = []
    assert_same(solve(path, callback=reports.append), solve())
    assert reports[0].nit[0] > stopped.nit[0]

    written = path.read_bytes()
    assert_same(solve(path, callback=pytest.fail), solve())
    assert path.read_bytes() == written


KILLED = """
import os, signal, sys
import jtabu
from jtabu.batch import checkpoint
from tests.plain import SQUARE, bowl
checkpoint._SHORTEST_PAUSE_SECONDS = checkpoint._PAUSE_PER_SAVE = 0
def die(so_far):
    if so_far.nit[0] > 5:
        os.kill(os.getpid(), signal.SIGKILL)
problem = jtabu.Problem(bowl, SQUARE, args=(0.3,))
jtabu.solve(problem, "monte-carlo", runs=4, max_evals=10**5, checkpoint=sys.argv[1], callback=die)
"""


def test_a_killed_job_resumes_in_another_process(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path], cwd=ROOT).returncode == -signal.SIGKILL
    stored, reports = jtabu.load(path), []
    assert stored.nit[0] > 5
    assert stored.nfev[0] < 10**5
    assert_same(solve(path, max_evals=10**5, callback=reports.append), solve(max_evals=10**5))
    assert reports[0].nit[0] > stored.nit[0]  # a fresh start would report its first iteration


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"runs": 5}, "runs"),
        ({"x0": [0, 0]}, "x0"),
        ({"bounds": [(-2, 2)] * 2}, "bounds"),
        ({"solver": "hj"}, "solver"),
        ({"solver": jtabu.MonteCarlo(batch=8)}, "batch"),
        ({"centre": 0.4}, "another problem"),
        ({"fun": lambda x, centre: bowl(x, centre) + 1e-9}, "another problem"),
        ({"max_evals": 100}, "max_evals=100"),
        ({"target": 1.0}, "target"),
    ],
)
def test_another_jobs_checkpoint_is_refused_by_name_and_untouched(path, change, named):
    solve(path)
    written = path.read_bytes()
    with pytest.raises(ValueError, match=f"job.npz.*{named}"):
        solve(path, **change)
    assert path.read_bytes() == written


def test_a_damaged_file_or_a_result_is_refused_and_untouched(path):
    results = solve(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for damaged in (b"", whole[: len(whole) // 2], whole[:200] + rng.bytes(100) + whole[300:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="job.npz.*damaged"):
            solve(path)
        assert path.read_bytes() == damaged
    results.save(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        solve(path)


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_answer(path, monkeypatch):
    solve(path, max_evals=500)
    written = path.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoint, "_SHORTEST_PAUSE_SECONDS", 0)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        assert_same(solve(path), solve())
    assert len(caught) == 1
    assert path.read_bytes() == written
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_that_cannot_be_made_is_refused_before_the_search(path):
    path.touch()
    with pytest.raises(ValueError, match="can be written"):
        solve(path / "job.npz", callback=pytest.fail)


def test_a_black_box_repeats_no_evaluation(path, monkeypatch):
    monkeypatch.setattr(driver, "next_chunk", lambda *_: 1)
    points = []

    def simulator(x, centre):
        points.append(tuple(x))
        return float(np.sum((x - centre) ** 2))

    solve(path, jtabu.blackbox(simulator), runs=1, max_evals=100)
    resumed = solve(path, jtabu.blackbox(simulator), runs=1, max_evals=300)
    assert len(set(points)) == 300
    assert len(points) <= 301  # one may be spent on checking that the function is the same
    assert_same(resumed, solve(None, jtabu.blackbox(simulator), runs=1, max_evals=300))
    with pytest.raises(ValueError, match="another problem"):
        solve(path, jtabu.blackbox(lambda x, centre: 1.0), runs=1, max_evals=400)


def test_changed_data_is_another_problem_wherever_it_lives(path):
    for wrap in (lambda fun: fun, jtabu.blackbox):
        settings = argparse.Namespace(centre=0.3)
        fun = wrap(lambda x, _, settings=settings: ((x - settings.centre) ** 2).sum())
        solve(path, fun, runs=1, max_evals=100)
        settings.centre = 0.4
        with pytest.raises(ValueError, match="another problem"):
            solve(path, fun, runs=1, max_evals=100)
        path.unlink()


def test_a_noisy_black_box_carries_on(path):
    noisy = jtabu.blackbox(lambda x, centre, rng=np.random.default_rng(0): rng.normal())  # noqa: B008
    solve(path, noisy, runs=1, max_evals=100)
    assert solve(path, noisy, runs=1, max_evals=200).nfev[0] == 200


def test_another_optimiser_is_another_job(path):
    def descend(rate):
        return solve(path, solver=jtabu.BasinTabu(optimiser=optax.sgd(rate)), runs=1, max_evals=30)

    assert_same(descend(0.1), descend(0.1))
    with pytest.raises(ValueError, match="differs in the optimiser"):
        descend(0.2)


def test_a_solver_whose_code_has_changed_is_another_job(path):
    def variant(edited):
        @jtabu.extend.solver
        class Variant(jtabu.MonteCarlo):
            if edited:

                def status(self, evaluator, state):
                    return Status.CONVERGED

        return Variant()

    assert_same(solve(path, solver=variant(False), runs=1), solve(path, solver=variant(False), runs=1))
    with pytest.raises(ValueError, match="differs in the solver's code"):
        solve(path, solver=variant(True), runs=1)


def test_directs_table_grows_with_the_budget(path):
    first = solve(path, solver="direct", runs=1, max_evals=1000)
    then = solve(path, solver="direct", runs=1, max_evals=40_000)
    assert then.meta["settings"]["capacity"] > first.meta["settings"]["capacity"]
    assert_same(then, solve(solver="direct", runs=1, max_evals=40_000))


def test_the_sample_of_version_1_opens_and_carries_on(path):
    shutil.copy(ROOT / "tests/samples/checkpoint-v1.npz", path)
    stored = jtabu.load(path)
    assert stored.nfev.tolist() == [500] * 4
    np.testing.assert_allclose(stored.fun, np.sum((stored.x - 0.3) ** 2, axis=1), rtol=1e-12)
    reports = []
    np.testing.assert_allclose(solve(path, callback=reports.append).x, solve().x, rtol=1e-12)
    assert reports[0].nit[0] > 1  # a fresh start would report its first iteration


def test_a_job_too_large_to_hold_at_once_goes_in_waves(monkeypatch):
    whole = solve(runs=100)
    monkeypatch.setattr(memory, "_LARGEST_WAVE_BYTES", 1)
    assert_same(solve(runs=100), whole)
    stopped = solve(runs=100, callback=lambda _: True)
    assert (stopped.nfev > 0).all()
    assert np.count_nonzero(stopped.nit) == 32
