"""Several devices, executors, and a real Dask cluster on the loopback address: all give the same results."""

import contextlib
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster

import jtabu
from jtabu.batch import remote, workers
from jtabu.cli import running
from tests import own_module
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("remote")


def solve(**options):
    return jtabu.solve(jtabu.Problem(bowl, SQUARE), "monte-carlo", **{"runs": 101, "max_evals": 5000} | options)


ON_FOUR_DEVICES = """
import sys
import threading
import jtabu
from jtabu.batch.program import program_for
from tests.plain import SQUARE, bowl
jtabu.solve(jtabu.Problem(bowl, SQUARE), "monte-carlo", runs=101, max_evals=5000).save(sys.argv[1])
assert program_for.cache_info().currsize == 4
"""


def test_four_devices(tmp_path):
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=4"
    command = [sys.executable, "-c", ON_FOUR_DEVICES, tmp_path / "four.npz"]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"XLA_FLAGS": flags}, check=True)
    assert_same(jtabu.load(tmp_path / "four.npz"), solve())


def test_any_executor_in_many_slices_with_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_SLICE_SECONDS", 1e-6)
    with ThreadPoolExecutor(2) as pool:
        solve(executor=pool, max_evals=1000, checkpoint=tmp_path / "job.npz")
        assert_same(solve(executor=pool, checkpoint=tmp_path / "job.npz"), solve())
        assert (solve(executor=pool, max_evals=10**12, max_seconds=0.1).status == jtabu.Status.MAX_SECONDS).all()


def test_a_black_boxs_first_error_comes_back_from_an_executor():
    problem = jtabu.Problem(jtabu.blackbox(lambda x: {}["mine"]), SQUARE)
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyError, match="mine"):
        jtabu.solve(problem, "monte-carlo", executor=pool)


def test_what_is_no_usable_executor_is_refused():
    with pytest.raises(ValueError, match="executor must be"):
        solve(executor=4)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool, pytest.raises(ValueError, match="spawn"):
        solve(executor=pool)


def test_max_seconds_holds_when_every_worker_is_busy(monkeypatch):
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.01)
    with ThreadPoolExecutor(1) as pool:
        pool.submit((released := threading.Event()).wait, 60)
        with pytest.raises(TimeoutError, match="no worker"):
            solve(executor=pool, max_seconds=0.01)
        released.set()


def test_an_empty_cluster_is_announced_and_the_limit_kept(monkeypatch, capsys):
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.05)
    with cluster_of(0) as client, pytest.raises(TimeoutError, match="no worker"):
        solve(executor=client, max_seconds=0.3)
    assert capsys.readouterr().err.count("Waiting for workers") == 1


def test_a_lost_scheduler_leaves_the_results_so_far(monkeypatch):
    monkeypatch.setattr(remote, "_SLICE_SECONDS", 1e-6)
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # or closing the cluster takes 30 s
    with impatient, cluster_of(1, processes=False, protocol="tcp://") as client:

        def close_the_scheduler(so_far):
            client.cluster.sync(client.cluster.scheduler.close)

        with pytest.raises(ConnectionError, match="scheduler was lost") as caught:
            solve(executor=client, max_evals=10**12, callback=close_the_scheduler)
    results = caught.value.results
    assert (results.status == jtabu.Status.INTERRUPTED).all()
    assert results.nit.min() > 0
    np.testing.assert_array_equal(results.fun[0], solve(max_iters=results.nit[0], max_evals=None).fun[0])


def test_an_unreachable_scheduler_gets_a_clear_message(command, monkeypatch):
    monkeypatch.setattr(running, "_PATIENCE_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        status, _, error = command("solve", "branin", "--cluster", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert status == 2
    assert "no Dask scheduler answers" in error


@contextlib.contextmanager
def cluster_of(count, **options):
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **quiet, **options) as local,
        Client(local, set_as_default=False, timeout=5) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


def test_workers_compute_with_the_data_at_home(client, monkeypatch):
    def outside(fun, bounds, max_evals, seed):
        fun([own_module.CENTRE, 0.5])

    with jax.enable_x64():
        weights = jnp.array([0.1, 1 / 3])
    problem = jtabu.Problem(lambda x: own_module.bowl(x * weights), SQUARE)
    for centre in (0.1, 0.2):
        monkeypatch.setattr(own_module, "CENTRE", centre)
        study = jtabu.compare([problem], ["monte-carlo", outside], 1, 20, executor=client)
        for results in study.cells.values():
            assert results.fun[0] == pytest.approx(np.sum((results.x * [0.1, 1 / 3] - centre) ** 2), rel=1e-13)
        assert results.x.tolist() == [[centre, 0.5]]


def test_a_worker_refuses_data_that_cannot_be_sent(client, monkeypatch):
    monkeypatch.setenv("OWN_CENTRE", "0.5")
    problem = jtabu.Problem(lambda x: ((x - float(os.getenv("OWN_CENTRE", "0"))) ** 2).sum(), SQUARE)
    with pytest.raises(ValueError, match="other code or data"):
        jtabu.solve(problem, "monte-carlo", executor=client)


def test_the_cluster_gives_the_same_runs_and_compiles_once_a_worker(client):
    def compilations():
        from jtabu.batch.program import program_for

        return program_for.cache_info().misses

    def unimportable(x, centre):
        return ((x - centre) ** 2).sum()

    before = client.run(compilations)
    for centre in (0.1, 0.2):
        problem, options = jtabu.Problem(unimportable, SQUARE, args=(centre,)), {"runs": 101, "max_evals": 5000}
        assert_same(
            jtabu.solve(problem, "monte-carlo", executor=client, **options),
            jtabu.solve(problem, "monte-carlo", **options),
        )
        assert all(count <= before[worker] + 1 for worker, count in client.run(compilations).items())


def test_the_command_line_sends_a_problem_file(client, command, tmp_path):
    (tmp_path / "model.py").write_text("import jtabu\nproblem = jtabu.Problem(lambda x: (x**2).sum(), [(-1, 1)])\n")
    arguments = ("solve", tmp_path / "model.py", "--solver", "monte-carlo", "--json")
    there, here = (command(*arguments, *more)[1] for more in (["--cluster", client.scheduler.address], []))
    assert json.loads(there)["runs"] == json.loads(here)["runs"]


def test_killing_a_worker_in_mid_study_loses_and_repeats_no_run(client, tmp_path):
    def dying_once(fun, bounds, max_evals, seed):
        import distributed

        try:
            distributed.get_worker()
            (tmp_path / "killed").touch(exist_ok=False)
            os.kill(os.getpid(), 9)
        except (ValueError, FileExistsError):
            for x in np.random.default_rng(seed).uniform(-1, 1, (20, 2)):
                fun(x)

    arguments = ([jtabu.Problem(bowl, SQUARE)], ["monte-carlo", dying_once], 40, 5000)
    there, here = jtabu.compare(*arguments, executor=client), jtabu.compare(*arguments)
    assert (tmp_path / "killed").exists()
    assert list(there.cells) == list(here.cells)
    for cell, results in there.cells.items():
        assert results.run.tolist() == list(range(40))
        assert_same(results, here.cells[cell])
