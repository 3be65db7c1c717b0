import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import jtabu
from tests.conftest import ROOT
from tests.plain import polyphase_terms

pytestmark = pytest.mark.xdist_group("bowl")
POLYPHASE = ("polyphase", "--n", 4, "--solver", "mlts", "--max-iters", 50)


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_list_names_every_problem_and_solver(command):
    from jtabu.solvers.registry import SOLVERS

    status, out, _ = command("list")
    assert status == 0
    assert {*SOLVERS, "polyphase", "six-hump-camel"} <= set(out.split())


def test_solve_prints_json_and_saves_the_same_numbers(command, tmp_path):
    status, out, _ = command("solve", *POLYPHASE, "--runs", 8, "--set", "steps=0.02,0.2,3", "--json", "--out", tmp_path)
    printed, saved = strict_json(out), jtabu.load(tmp_path / "result.npz")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert status == 0
    assert printed["best"]["fun"] == pytest.approx(np.abs(polyphase_terms(printed["best"]["x"])).max(), abs=1e-9)
    assert [run["fun"] for run in printed["runs"]] == saved.fun.tolist() == [float(row["fun"]) for row in rows]
    assert saved.meta["settings"]["steps"] == [0.02, 0.2, 3]
    for name in ("convergence.png", "sidelobes.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")

    _, out, _ = command("solve", *POLYPHASE, "--x0", tmp_path / "result.npz", "--json")
    assert np.all([run["fun"] for run in strict_json(out)["runs"]] <= saved.fun)


def test_sweep_shows_each_setting(command, tmp_path):
    grid = ("--grid", "periods=4,9", "--grid", "periods=4,19")
    status, out, _ = command("sweep", *POLYPHASE, *grid, "--runs", 4, "--out", tmp_path)
    saved = jtabu.load(tmp_path)
    assert (status, saved.fun.shape) == (0, (2, 4))
    assert all(f"{median:.6g}" in out for median in np.median(saved.fun, axis=1))
    assert (tmp_path / "heat_map.png").exists()


def test_a_file_without_a_finite_value_exits_1_with_strict_json(command, tmp_path):
    source = (
        "import jtabu\nprint('chatter')\nproblem = jtabu.Problem(lambda x: x[0] / 0 * 0, [(0, 1)], name='$\\\\x$')\n"
    )
    (tmp_path / "model.py").write_text(source, encoding="utf-16", newline="\r\n")
    options = ("--solver", "monte-carlo", "--max-evals", "1e2", "--json", "--out", tmp_path)
    status, out, _ = command("solve", tmp_path / "model.py", *options)
    best = strict_json(out)["best"]
    assert (status, best["fun"], best["status"]) == (1, None, "no_finite_value")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve polyfase", "Did you mean 'polyphase'"),
        ("solve polyphase --n 1", "from 2"),
        ("solve study.toml", "jtabu compare"),
        ("solve bakes.csv", "jtabu tree"),
        ("sweep branin --solver hj --grid first_step=0.1,1", "repeat --grid"),
        ("solve polyphase --n ten", "--n"),
        ("solve polyphase --bogus", "--bogus"),
        ("solve branin --n 3", "unknown option 'n'"),
        ("solve polyphase --solver mlts --set step=1", "Did you mean 'steps'"),
        ("solve polyphase --set steps", "NAME=VALUE"),
        ("solve polyphase --runs many", "runs"),
        ("solve polyphase --runs 1e12", "memory"),
        ("solve polyphase --x0 gone.npz", "gone.npz"),
        ("solve polyphase --out taken.py/results", "--out"),
        ("sweep polyphase", "--grid"),
        ("solve gone.py", "gone.py"),
        ("solve taken.py", "must define `problem`"),
        ("solve syntax.py", "syntax.py, line 2"),
        ("solve raises.py", "raises.py, line 3: NameError"),
        ("solve numpy_model.py", "cannot trace"),
    ],
)
def test_bad_input_costs_one_line_and_exits_2(command, tmp_path, monkeypatch, arguments, message):
    files = {
        "taken.py": "",
        "study.toml": "solvers = []",
        "syntax.py": "\nx = (",
        "raises.py": "import jtabu\ndef f(x):\n    return y\nproblem = jtabu.Problem(f, [(0, 1)])",
        "numpy_model.py": "import jtabu, numpy\nproblem = jtabu.Problem(numpy.linalg.norm, [(0, 1)])",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    status, out, err = command(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_ctrl_c_reports_the_best_so_far():
    script = """
import sys
from jtabu.cli.app import main
from jtabu.batch import driver

first = driver.next_chunk
def announce(iterations, *rest):
    if iterations == 1:
        print("searching", file=sys.stderr, flush=True)
    return first(iterations, *rest)
driver.next_chunk = announce
main()
"""
    arguments = ["solve", "branin", "--solver", "monte-carlo", "--max-evals", "1e14", "--json"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
    hear_ctrl_c = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", hear_ctrl_c + script, *arguments], **options) as process:
        try:
            assert any("searching" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=120)
        finally:
            process.kill()
    best = strict_json(out)["best"]
    assert (process.returncode, best["status"]) == (130, "interrupted")
    assert best["fun"] == pytest.approx(jtabu.problems.branin().evaluate(best["x"]))


def test_importing_and_asking_for_help_load_nothing_heavy():
    script = """
import sys, jtabu
from jtabu.cli.app import run_command
assert run_command(["solve", "--help"]) == 0 and "jax" not in sys.modules
jtabu.solve, jtabu.problems, jtabu.sweep
assert not {"matplotlib", "sklearn", "pandas"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).returncode == 0
