"""Black boxes in other processes see the data at home, and no process hangs or stays broken."""

import importlib
import multiprocessing
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest

import jtabu
from tests import own_module, plain
from tests.conftest import ROOT

pytestmark = pytest.mark.xdist_group("black boxes")


def assert_follows_changes(workers, monkeypatch):
    boxed = jtabu.blackbox(own_module.everything, workers=workers)
    changes = [
        (own_module, "CENTRE", 1.0),
        (own_module, "CENTRE", 2.0),
        (own_module, "TABLE", {"shift": 3.0}),
        (own_module, "CEILING", None),
        (own_module.Base, "gain", 4.0),
        (own_module.SIMULATOR, "level", 5.0),
        (own_module.helper, "__defaults__", (6.0, own_module.UNSET)),
        (own_module, "helper", lambda: 7.0),
        (plain, "SQUARE", [(8, 9)]),
    ]
    for change in changes:
        monkeypatch.setattr(*change)
        assert boxed([0])[:-1].tolist() == own_module.everything([0])[:-1], change
    monkeypatch.undo()
    assert boxed([0])[:-1].tolist() == own_module.everything([0])[:-1]
    return boxed


def test_workers_follow_changes_in_the_users_modules(monkeypatch):
    assert_follows_changes(2, monkeypatch)


def test_so_does_the_users_own_pool_which_keeps_what_its_initialiser_made(monkeypatch):
    with multiprocessing.get_context("spawn").Pool(1, own_module.connect) as pool:
        assert assert_follows_changes(pool.map, monkeypatch)([0])[-1] == 1


def test_workers_follow_a_reloaded_module_and_the_environment(tmp_path, monkeypatch):
    (file := tmp_path / "edited.py").write_text("def f(x): return 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited")
    for source, value in [("def f(x): return 20.0", 20), ("def g(): return 3.0\ndef f(x): return g()", 3)]:
        jtabu.blackbox(module.f, workers=2)([0])
        file.write_text(source)
        assert jtabu.blackbox(importlib.reload(module).f, workers=2)([0]) == value
    monkeypatch.setenv("OWN_LEVEL", "4")
    assert jtabu.blackbox(lambda x: float(os.getenv("OWN_LEVEL")), workers=2)([0]) == 4


def test_float64_jax_arrays_reach_workers_and_come_back_whole():
    with jax.enable_x64():
        third = jnp.array(1 / 3)
        assert jtabu.blackbox(lambda x: third + jnp.sum(x), workers=2)([0.1]) == 1 / 3 + 0.1


def test_a_worker_that_dies_while_idle_is_replaced():
    boxed = jtabu.blackbox(lambda x: float(os.getpid()), workers=2)
    psutil.Process(first := int(boxed([0]))).kill()
    assert boxed([0]) != first
    with pytest.raises(RuntimeError, match="terminated"):
        jtabu.blackbox(lambda x: os._exit(1), workers=2)([0])
    assert boxed([0]) != first


def test_stop_iteration_in_a_black_box_does_not_cut_a_batch_short():
    boxed = jtabu.blackbox(lambda x: next(iter(())), workers=map)
    with pytest.raises(RuntimeError, match="StopIteration"):
        list(boxed.answers(np.zeros((2, 1)), ()))


FORKING = """
import multiprocessing, jax, jtabu
def value(_):
    return jtabu.Problem(lambda x: x[0], [(0, 1)]).evaluate([0.5])
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.map_async(value, [0]).get(60))
        except RuntimeError as error:
            print(error)
    jax.devices()
"""


def test_a_fork_works_before_jax_has_started_and_is_refused_after():
    done = subprocess.run([sys.executable, "-c", FORKING], cwd=ROOT, capture_output=True, text=True, check=True)
    before, after = done.stdout.splitlines()
    assert before == "[0.5]"
    assert "spawn" in after
