"""An --out folder shows one job, and loses nothing."""

import os
import shutil

import pytest

import jtabu
from jtabu.cli.views.scalar import View
from tests.conftest import ROOT

pytestmark = pytest.mark.xdist_group("bowl")
SOLVE = ("solve", "polyphase", "--n", 4, "--solver", "mlts", "--max-iters", 50, "--runs", 8)
OF_SOLVE = {"result.npz", "runs.csv", "convergence.png", "sidelobes.png"}


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_job_moves_the_last_one_aside_whole(command, tmp_path):
    out, study = tmp_path / "out", tmp_path / "study.toml"
    study.write_text('runs = 2\nmax_evals = 70\nproblems = "branin"\nsolvers = "monte-carlo"')
    own = {"notes.txt": b"mine", "figures/mine.pdf": b"mine"}
    (out / "figures").mkdir(parents=True)
    for name, content in own.items():
        (out / name).write_bytes(content)
    tree = ("tree", ROOT / "problems" / "bakes.csv", "--max-pivots", 1, "--folds", 2)
    jobs = []
    for job in (("compare", study), SOLVE, tree, (*SOLVE, "--seed", 1)):
        assert command(*job, "--out", out)[0] == 0
        now = files(out)
        assert own.items() <= now.items()
        jobs.append({name: now[name] for name in now if name not in own and not name.startswith("earlier")})
        if job[0] == "compare":  # the same job again finds nothing in its way
            assert command(*job, "--out", out)[0] == command("report", out)[0] == 0
            assert files(out) == now
    assert [set(job) for job in jobs[1:]] == [OF_SOLVE, {"tree.json", "tree.png"}, OF_SOLVE]
    assert [files(out / "earlier" / number) for number in "123"] == jobs[:3]


def test_a_job_can_go_on_in_its_own_folder(command, tmp_path, monkeypatch):
    monkeypatch.setattr(View, "save", lambda *_: None)
    (tmp_path / "runs.csv").write_text("my own")
    (tmp_path / "table.tex").write_text("my own")
    command(*SOLVE, "--out", tmp_path)
    before = files(tmp_path)
    assert before["earlier/1/runs.csv"] == before["table.tex"] == b"my own"
    command(*SOLVE, "--out", tmp_path)
    assert files(tmp_path) == before
    status, _, error = command(*SOLVE, "--x0", tmp_path, "--out", tmp_path)
    assert (status, str(tmp_path / "earlier" / "2") in error) == (0, True)
    assert jtabu.load(tmp_path).meta["x0"] == jtabu.load(tmp_path / "earlier" / "2").x.tolist()


def test_a_report_keeps_another_page(command, tmp_path):
    shutil.copy(ROOT / "tests" / "samples" / "results-v1.npz", tmp_path / "result.npz")
    (tmp_path / "report.html").write_text("another")
    assert command("report", tmp_path)[0] == 0
    assert (tmp_path / "earlier" / "1" / "report.html").read_text() == "another"


def test_the_result_is_saved_before_anything_is_reported(command, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(View, "show", lambda *_: seen.append((os.listdir(tmp_path), len(jtabu.load(tmp_path)))))
    command(*SOLVE, "--out", tmp_path)
    assert seen == [(["result.npz"], 8)]
