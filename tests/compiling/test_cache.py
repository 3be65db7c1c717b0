"""Compiled searches, kept between processes."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
import jtabu.extend
from jtabu.batch import program
from jtabu.compiling import keys, store
from jtabu.extend.cases.tools import compiling_nothing
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same

SCRIPT = """
import json, sys, jax, jax.numpy as jnp, numpy as np, jtabu
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append("backend_compile" in name))
settings, centre = dict(jax.config.values), float(sys.argv[1])
matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
funs = lambda x: jnp.sum(jnp.linalg.solve(matrix, x - centre) ** 2), jtabu.blackbox(lambda x: np.sum(abs(x - centre)))
results = [jtabu.minimize(fun, [(-1, 1)] * 2, solver="monte-carlo", max_evals=4000) for fun in funs]
assert settings == jax.config.values
print(json.dumps([[each.x.tolist() for each in results], sum(compiled)]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JTABU_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def as_a_new_process(fun, solver="monte-carlo", **options):
    for remembering in (program.program_for, program.bytes_per_run, program._plain_executable):
        remembering.cache_clear()
    return jtabu.minimize(fun, SQUARE, solver=solver, max_evals=200, **options)


def bowl(x):
    return jnp.sum((x - 0.3) ** 2)


def test_a_later_process_compiles_nothing_and_solves_its_own_problem(folder):
    def start(centre):
        return subprocess.Popen([sys.executable, "-c", SCRIPT, str(centre)], cwd=ROOT, stdout=subprocess.PIPE)

    (cold, compiled), (beside, _) = (json.loads(each.communicate()[0]) for each in [start(0.3), start(-0.5)])
    assert compiled
    assert json.loads(start(0.3).communicate()[0]) == [cold, 0]
    np.testing.assert_allclose(cold, 0.3, atol=0.1)
    np.testing.assert_allclose(beside, -0.5, atol=0.1)
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}


def test_damaged_and_foreign_entries_are_replaced(folder, monkeypatch):
    cold = as_a_new_process(bowl)
    first, second, third, *_ = entries = sorted(folder.iterdir())
    third.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-1])
    store.write(second.stem, b"sealed, but not an executable")
    assert_same(as_a_new_process(bowl), cold)
    with compiling_nothing():
        assert_same(as_a_new_process(bowl), cold)
    assert sorted(folder.iterdir()) == entries
    monkeypatch.setenv("JTABU_CACHE", "0")
    assert_same(as_a_new_process(bowl), cold)


def test_an_edit_of_a_users_solver_is_seen_and_the_rest_is_kept(folder):
    def solver_at(place):
        @jtabu.extend.solver
        class Fixed(jtabu.extend.Solver):
            def init(self, evaluator, x0, key):
                return None, evaluator

            def step(self, evaluator, state, key):
                return state, evaluator.value(jnp.full(2, place))[1]

        return Fixed()

    assert [as_a_new_process(bowl, solver_at(place)).x[0] for place in (0.5, 0.25)] == [0.5, 0.25]
    with compiling_nothing():
        assert as_a_new_process(bowl, solver_at(0.5)).x[0] == 0.5


def test_a_users_callback_is_never_stored(folder):
    def calling_back(value):
        return lambda x: jax.pure_callback(lambda x: np.float32(value), jax.ShapeDtypeStruct((), np.float32), x)

    assert [as_a_new_process(calling_back(value)).fun for value in (1, 2)] == [1, 2]


def test_the_key_covers_settings_flags_and_the_source(monkeypatch):
    found = [keys.key_of("a"), keys.key_of("b")]
    with jax.enable_x64():
        found.append(keys.key_of("a"))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX")
    found.append(keys.key_of("a"))
    monkeypatch.setattr(keys, "_machine", lambda: "another processor")
    found.append(keys.key_of("a"))
    assert len(set(found)) == 5
    assert keys.key_of(object()) is keys.key_of(type("MadeByExec", (), {"__module__": "builtins"})) is None
    monkeypatch.setattr(keys, "_source", lambda: "edited since")
    assert keys.key_of("a") is None


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 4000)
    names = [f"{number:064x}" for number in range(5)]
    store.folder().joinpath("notes.txt").write_bytes(bytes(9000))
    for number, name in enumerate(names):
        store.write(name, bytes(900))
        os.utime(folder / f"{name}.jtabu", (number, number))
        store.read(names[0])
    assert [store.read(name) is not None for name in names] == [True, False, True, True, True]
    assert (folder / "notes.txt").exists()


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(folder, monkeypatch):
    store.write("0" * 64, b"code")
    folder.chmod(0o777)
    assert store.read("0" * 64) is None
    monkeypatch.setenv("JTABU_CACHE", str(folder / f"{'0' * 64}.jtabu"))
    assert store.folder() is None
    assert as_a_new_process(bowl).success


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other places")
def test_the_default_folder_is_in_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("JTABU_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert store.folder() == tmp_path / "jtabu" / "compiled"
