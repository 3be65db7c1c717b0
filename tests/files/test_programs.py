"""The MPS and JSON readers."""

import numpy as np
import pytest

from jtabu.files.mps import read_mps
from jtabu.files.polytope_json import read_polytope_json
from tests.conftest import ROOT
from tests.unoptimised import unoptimised  # noqa: F401

PLANTS = (ROOT / "problems" / "plants.mps").read_text()
FARTHEST = (ROOT / "problems" / "farthest.json").read_text()


def written(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def test_the_mps_example_is_solved(command):
    status, out, _ = command("solve", ROOT / "problems" / "plants.mps", "--solver", "epts", "--max-iters", 50)
    assert status == 0
    assert "648 (run" in out  # 11 * 80 - 0.06 * 80^2 + 8 * 20 - 0.02 * 20^2
    assert "SOUTH = 80, COAST = 20" in out


def test_mps_sections(tmp_path):
    text = PLANTS.replace("ROWS", "OBJSENSE\n    MAX\nROWS").replace("ENDATA", "    NORTH     SOUTH     2.0\nENDATA")
    text = text.replace("BOUNDS", "    RHS       COST      -5\nRANGES\n    RNG       POWER     20\nBOUNDS")
    text = text.replace("UP BND       COAST     50.0", "FR BND       COAST")
    problem = read_mps(written(tmp_path / "a.mps", text.replace("\n", "\r\n"), "utf-16"))
    measure = problem.measure([1, 2, 3])
    assert -measure.fun == pytest.approx(55 + 5 - 0.03 - 0.24 - 0.18 + 4)
    assert (measure.le.tolist(), measure.eq.tolist()) == ([13 - 220, 200 - 13], [-94])
    assert problem.bounds[2].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENDATA", "", "no ENDATA"),
        ("9.0", "9,5", "line 9: expected a number"),
        ("220.0", "22O", "line 16: expected a number"),
        ("NORTH     POWER", "NORTH     POWRE", "POWRE"),
        ("BND       SOUTH", "BND       SUOTH", "line 19.*names a column"),
        ("BOUNDS", "BOUNDZ", "expected a section"),
        ("UP BND       COAST     50.0", "BV BND       COAST", "COAST is not continuous"),
        ("QUADOBJ", "QCMATRIX POWER", "not supported"),
    ],
)
def test_a_malformed_mps_file_is_refused(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read_mps(written(tmp_path / "a.mps", PLANTS.replace(old, new)))


def test_the_json_example(tmp_path):
    problem = read_polytope_json(written(tmp_path / "a.json", FARTHEST, "utf-8-sig"))
    assert problem.evaluate([0, 4, -1]) == -14
    assert problem.bounds.tolist() == [[0, np.inf], [0, np.inf], [-1, 4]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[2, 2, 2]", "[2, 2, 2,]", "line 4"),
        ("[2, 2, 2]", '[2, "2", 2]', "without quotes"),
        ("[2, 2, 2]", "[2, NaN, 2]", "finite"),
        ("[8, 10.5]", "[8]", "b_ub needs one number for each of the 2 rows"),
        ("[8, 10.5]", "[8, null]", '"b_ub" holds null'),
        pytest.param("[8, 10.5]", f"[8, {'9' * 5000}]", r"b_ub\[1\] is inf", id="a long number"),
        ("[0, 0, -1]", "[0, 0]", '"lower" has 2'),
        ('"upper"', '"uper"', "Did you mean 'upper'"),
        ('"upper"', '"lower"', "twice"),
    ],
)
def test_a_malformed_json_file_is_refused(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read_polytope_json(written(tmp_path / "a.json", FARTHEST.replace(old, new)))
