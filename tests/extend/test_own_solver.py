"""Solvers written outside the package, in Python and on the command line."""

import inspect
import json
import re
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import jtabu
from jtabu.extend import Solver, check_solver, setting, solver
from jtabu.solvers import monte_carlo
from problems.own_solver import Annealing
from tests.conftest import ROOT
from tests.extend.uses import BRANIN, JOB, local_cluster, use_everywhere
from tests.plain import assert_same

pytestmark = pytest.mark.xdist_group("extend")
FILE = ROOT / "problems/own_solver.py"

IN_MAIN = """
if __name__ == "__main__":
    import pathlib, sys
    import jtabu
    assert not {"chex", "pytest"} & sys.modules.keys()
    from tests.extend.uses import local_cluster, use_everywhere

    folder = pathlib.Path(sys.argv[1])
    with local_cluster() as cluster:
        use_everywhere(MonteCarlo(), {"batch": [64]}, folder, cluster).save(folder / "copy.npz")
"""


def test_monte_carlo_copied_into_a_script_works_everywhere(tmp_path):
    copy = re.sub(r"^from jtabu\S* import", "from jtabu.extend import", inspect.getsource(monte_carlo), flags=re.M)
    subprocess.run([sys.executable, "-c", copy + IN_MAIN, tmp_path], cwd=ROOT, check=True)
    assert_same(jtabu.load(tmp_path / "copy.npz"), jtabu.solve(BRANIN, "monte-carlo", **JOB))


def test_a_solver_from_a_file_works_everywhere(tmp_path):
    with local_cluster() as cluster:
        use_everywhere(Annealing(), {"reach": [0.02]}, tmp_path, cluster)


def test_the_commands_take_it(command, tmp_path):
    expected = jtabu.solve(BRANIN, Annealing(cooling=0.9, reach=0.1), **JOB)
    printed = jtabu.solve(BRANIN, Annealing.paper(cooling=0.9, reach=0.1), **JOB)  # its runs advance in a block
    flags = ["--paper", "--set", "cooling=0.9", "--grid", "reach=0.1", "--runs", 4, "--max-evals", 1000]
    assert command("sweep", "branin", "--solver", f"{FILE}:Annealing", *flags, "--out", tmp_path / "out")[0] == 0
    assert_same(jtabu.load(tmp_path / "out")[0], printed)

    shutil.copy(FILE, tmp_path)
    entry = 'solver = "own_solver.py:Annealing"\ncooling = 0.9\nreach = 0.1'
    (tmp_path / "study.toml").write_text(f'runs = 4\nmax_evals = 1000\nproblems = ["branin"]\n[[solvers]]\n{entry}')
    runs = json.loads(command("compare", tmp_path / "study.toml", "--json")[1])["runs"]
    assert [run["fun"] for run in runs] == expected.fun.tolist()
    assert runs[0]["solver"] == "Annealing (cooling=0.9; reach=0.1)"


@pytest.mark.parametrize(
    ("right", "wrong", "name", "words"),
    [
        ("", "", "", "needs the class"),
        ("", "", ":Anealing", "Did you mean 'Annealing'"),
        ("", "", ":State", "State must be a subclass"),
        ("", "", ":setting", "only a study can run"),
        ("@solver\n", "", ":Annealing", "write @solver"),
        ("setting(0.02, above=0)", "0.02", ":Annealing", r"line \d+: Annealing: declare reach with setting"),
        ("reach", "step", ":Annealing", "cannot be named step"),
        ("def step", "def stop", ":Annealing", "must define step"),
        ("(self.temperature)), evaluator", "(self.temperature))", ":Annealing", "Annealing.init must end with"),
        ("state.temperature), evaluator", "state.temperature), value", ":Annealing", "Annealing.step must end with"),
        ("box.clip", "box.trim", ":Annealing", r"mine.py, line \d+: AttributeError"),
    ],
)
def test_mistakes_are_named(command, tmp_path, right, wrong, name, words):
    (tmp_path / "mine.py").write_text(FILE.read_text().replace(right, wrong))
    status, _, error = command("solve", "branin", "--solver", f"{tmp_path / 'mine.py'}{name}")
    assert status == 2
    assert re.search(words, error)


@solver
class Various(Solver):
    count: int = setting(3, above=0)
    rate: float = setting(0.5, low=0, high=1)
    greedy: bool = setting(False)
    rule: str = setting("best")
    lengths: tuple = setting((1, 0.5), above=0)
    size: int | None = setting(None, low=1)


def test_a_setting_takes_its_check_from_its_default():
    given = Various(count=1e3, rate=1, greedy=True, rule="first", lengths=[2.5], size=7)
    assert repr(given) == "Various(count=1000, rate=1.0, greedy=True, rule='first', lengths=(2.5,), size=7)"
    assert jax.tree.leaves(given) == [1000, 1.0, 2.5, 7]
    for name, values in {"count": [0, 1.5, None], "rate": [2, "a"], "greedy": [3], "rule": [1], "size": [0]}.items():
        for value in values:
            with pytest.raises(ValueError, match=f"Various: {name} must be"):
                Various(**{name: value})


@solver
class Still(Annealing):
    def step(self, evaluator, state, key):
        return state, evaluator.value(state.x)[1]

    def status(self, evaluator, state):
        return jnp.where(evaluator.counters.nit >= 5, jtabu.Status.CONVERGED, jtabu.Status.RUNNING)


@solver
class Growing(Annealing):
    def step(self, evaluator, state, key):
        return state._replace(value=state.value[None]), evaluator


@solver
class Fragile(Annealing):
    def step(self, evaluator, state, key):
        value = jax.pure_callback(_refuse_unless_finite, state.value, state.value, vmap_method="expand_dims")
        return super().step(evaluator, state._replace(value=value), key)


def _refuse_unless_finite(value):
    if not (abs(value) < float("inf")).all():
        raise FloatingPointError("no value")
    return value


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (Still, "it_moves_to_the_bottom_of_a_bowl. It never moves"),
        (Growing, "the_state_keeps_its_shapes_and_types. .* each step must keep"),
        (Fragile, "a_run_with_no_finite_value_fails_by_itself. Where the objective is NaN"),
    ],
)
def test_check_solver_names_the_case_and_the_remedy(faulty, words):
    with pytest.raises(AssertionError, match=f"{faulty.__name__} fails the case scalar.{words}"):
        check_solver(faulty())


def test_a_solver_can_stop_itself():
    result = jtabu.solve(BRANIN, Still()).best
    assert (result.status, result.nit) == (jtabu.Status.CONVERGED, 5)


def test_annealing_passes():
    check_solver(Annealing())


def test_check_solver_refuses_what_it_cannot_try():
    with pytest.raises(TypeError, match="solver object"):
        check_solver(Annealing)
    with pytest.raises(ValueError, match="unknown case"):
        check_solver(Annealing(), only="pareto")
