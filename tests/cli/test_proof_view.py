import json
import re

import numpy as np
import pytest

import jtabu
from jtabu.solvers.covering.tiling import tiling
from tests.conftest import ROOT

QUICK = ("--solver", "covering", "--set", "search=false", "--set", "capacity=4096")


def test_a_problem_file_is_proved_with_its_gap_and_its_plots(command, tmp_path):
    (tmp_path / "g24.py").write_text(
        "import jtabu, numpy as np\n"
        "rows = lambda x: [2 * x[0]**2 * (x[0] - 2)**2 + 2 - x[1], 4 * (x[0] - 1)**2 * (x[0] - 3)**2 - x[1]]\n"
        "problem = jtabu.Problem(lambda x: -x.sum(), [(0, 3), (0, 4)], constraints={'type': 'ineq', 'fun': rows})\n"
    )
    status, out, err = command("solve", tmp_path / "g24.py", *QUICK, "--out", tmp_path / "out")
    bound = re.search(r"^lower bound +(\S+)", out, re.M)[1]
    assert (status, bound in err) == (0, True)
    assert -5.50804 < float(bound) <= -5.5080133
    assert {"gap.png", "boxes.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_a_polyhedron_is_covered_within_the_bounds_that_it_implies(command, tmp_path):
    (tmp_path / "a.lp").write_text("Maximize\n obj: 3 x + 2 y\nSubject To\n c1: x + y <= 4\n c2: x - y <= 2\nEnd\n")
    status, out, _ = command("solve", tmp_path / "a.lp", *QUICK)
    assert status == 0
    assert 11 <= float(re.search(r"^upper bound +(\S+)", out, re.M)[1]) < 11.0001


def test_a_system_gives_all_its_roots(command, tmp_path):
    printed = json.loads(command("solve", "himmelblau", "--solver", "covering", "--json", "--out", tmp_path)[1])
    assert (len(printed["x"]), printed["complete"]) == (4, True)
    assert len((tmp_path / "solutions.csv").read_text().splitlines()) == 5
    assert "there is no other root" in command("solve", "system", "--case", 10, "--solver", "covering")[1]
    assert (
        "--runs does not apply" in command("solve", ROOT / "problems/system.py", "--solver", "covering", "--runs", 2)[2]
    )


def test_the_drawn_boxes_fill_the_region_and_keep_each_minimum_open():
    tiles = tiling(jtabu.problems.branin(), 0.398)
    assert np.prod(tiles.high - tiles.low, axis=1).sum() == pytest.approx(225)
    for x in ([-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]):
        assert tiles.is_open[np.all((tiles.low <= x) & (x <= tiles.high), axis=1)].all()
    assert tiles.is_open.sum() < 50
