import base64
import csv
import json
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import jtabu
from jtabu.cli.parsing import parse_grid
from jtabu.plots.study import comparison
from tests.conftest import ROOT
from tests.studies import made_up_study

pytestmark = pytest.mark.xdist_group("bowl")


class Page(HTMLParser):
    """A report's tags, its text, and the text of its figures. It may refer to no other file."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.text, self.figures = set(), [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                drawing = base64.b64decode(value.removeprefix("data:image/svg+xml;base64,"), validate=True)
                self.figures.append("".join(ElementTree.fromstring(drawing).itertext()))

    def handle_data(self, data):
        self.text.append(data)


def test_one_command_gives_the_tables_and_figures(command, tmp_path):
    shutil.copy(ROOT / "problems" / "rivals.py", tmp_path)
    solvers = '["rivals.py:evolution", "rivals.py:restarted_bfgs"]'
    (tmp_path / "s.toml").write_text(f'problems = "branin"\nsolvers = {solvers}\nmax_evals = 60\ntarget = 0.4')
    status, out, _ = command("compare", tmp_path / "s.toml", "--runs", 4, "--json", "--out", tmp_path)
    printed, study = json.loads(out, parse_constant=pytest.fail), jtabu.load(tmp_path / "result.npz")
    medians = [np.median(results.fun) for results in study.cells.values()]
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert (status, len(printed["runs"])) == (0, 8)
    assert [row["median"] for row in printed["summary"]] == [float(row["median"]) for row in rows]
    assert [row["median"] for row in printed["summary"]] == pytest.approx(medians)
    for name in ("table.md", "table.tex", "report.html"):
        assert f"{medians[0]:.6g}" in (tmp_path / name).read_text()
    assert next((tmp_path / "figures").iterdir()).read_bytes().startswith(b"%PDF")
    assert "the target, 0.4" in Page(tmp_path).figures[0]


def test_ctrl_c_reports_the_finished_cells(command, tmp_path):
    (tmp_path / "f.py").write_text("def one(fun, *_): print(fun([0, 0]))\ndef stop(*_): raise KeyboardInterrupt")
    (tmp_path / "s.toml").write_text('problems = "branin"\nsolvers = ["f.py:one", "f.py:stop"]\nruns = 2')
    status, out, _ = command("compare", tmp_path / "s.toml", "--checkpoint", tmp_path / "kept")
    assert (status, len(list((tmp_path / "kept").iterdir()))) == (130, 2)
    assert out.startswith("branin: 2 runs") and "55.6021" in out and "1 of 2 cells" in out


def test_names_stay_text_in_a_report(command, tmp_path):
    names = ["<script>alert(1)</script>", '_"$\\x$" & 禁忌']
    study = made_up_study({names[0]: [[(1, 2)], [(9, 0)]], names[1]: [[], "raised"]}, problem="<b>\x01")
    study.save(tmp_path / "result.npz")
    assert command("report", tmp_path)[0] == 0
    page = Page(tmp_path)
    assert not page.tags & {"script", "b"}
    assert all(name in page.text and name in page.figures[0] for name in names)
    assert "2 failed" in page.figures[0]


@pytest.mark.parametrize(("sample", "figures"), [("results-v1.npz", 1), ("sweep-v1.npz", 2)])
def test_reports_on_a_solve_and_a_sweep(command, tmp_path, sample, figures):
    outcome = jtabu.load(shutil.copy(ROOT / "tests" / "samples" / sample, tmp_path / "result.npz"))
    assert command("report", tmp_path)[:2] == (0, f"{tmp_path / 'report.html'}\n")
    assert len(Page(tmp_path).figures) == figures
    assert {f"{median:.6g}" for median in np.median(outcome.fun, axis=-1).ravel()} <= set(Page(tmp_path).text)


def test_the_run_time_distribution_steps_at_each_success():
    study = made_up_study({"a": [[(1, 5), (20, 1)], [(7, 0)], [(3, 2)], []]}, target=1)
    edges, shares = comparison(study, "p").axes[1].lines[0].get_data()
    assert (edges.tolist(), shares.tolist()) == (pytest.approx([1, 7, 20, 110]), [0, 0.25, 0.5, 0.5])


def test_points_and_ranges():
    assert parse_grid(None, ["a=1 b=2,3", "a=4"]) == [{"a": 1, "b": (2, 3)}, {"a": 4}]
    grid = parse_grid(["a=2..5", "b=0.5..2", "c=log:1e-4..1", "d=1", "d=2"], None)
    assert [grid[name].support() for name in "abc"] == [(2, 5), (0.5, 2), (1e-4, 1)]
    assert (grid["a"].pmf(5), grid["c"].median(), grid["d"]) == (0.25, pytest.approx(0.01), [1, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report .", "holds no result.npz"),
        ("compare gone.toml", "gone.toml"),
        ("compare s.toml", "model.py, line 2: NameError"),
        ("sweep branin --solver hj --grid first_step=2..1 --samples 3", "rising range"),
        ("sweep branin --solver hj --grid first_step=1..2", "samples"),
        ("sweep branin --solver hj --grid first_step=1 --point first_step=1", "either"),
    ],
)
def test_bad_input_costs_one_line(command, tmp_path, monkeypatch, arguments, message):
    (tmp_path / "s.toml").write_text('problems = "model.py"\nsolvers = "hj"')
    (tmp_path / "model.py").write_text("import jtabu\nproblem = jtabu.Problem(lambda x: y, [(0, 1)])")
    monkeypatch.chdir(tmp_path)
    status, out, err = command(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
