"""A model is read as its writer meant it, or refused. HiGHS, which writes and reads both formats, is the reference."""

import csv
import gzip
import json

import highspy
import numpy as np
import pytest
import scipy.sparse

from jtabu.base.errors import InputError
from jtabu.cli.parsing import find_problem
from tests.unoptimised import unoptimised  # noqa: F401

MPS = """NAME plan
ROWS
 N profit
 L hours
COLUMNS
 chairs profit 30 hours 2
 tables profit 50 hours 5
RHS
 rhs hours 20
BOUNDS
 UP bnd chairs 5
ENDATA
"""
LP = """Minimize
 profit: 30 chairs + 50 tables
Subject To
 hours: 2 chairs + 5 tables <= 20
Bounds
 chairs <= 5
End
"""
FIXED = """NAME          my plan
ROWS
 N  net gain
 L  hours 1
COLUMNS
    chair 1   net gain            30   hours 1              2
    table 1   net gain            50   hours 1              5
RHS
              hours 1             20
BOUNDS
 UP bound 1   chair 1              5
ENDATA
"""
X = np.array([3.0, 7.0])


@pytest.fixture
def read(tmp_path):
    def read(text, name=None):
        path = tmp_path / (name or ("a.mps" if "ROWS" in text else "a.lp"))
        path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
        return find_problem(str(path), {})

    return read


def value(problem, x=X):
    """The objective in the file's terms."""
    Q, c, const = problem.args[0]
    return (-1 if problem.maximises else 1) * (c @ x + const + (0 if Q is None else x @ Q @ x / 2))


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_random_models_that_highs_writes_are_read_as_they_were_built(tmp_path, suffix):
    for seed in range(20):
        rng, lp, hessian = np.random.default_rng(seed), highspy.HighsLp(), highspy.HighsHessian()
        m, n = rng.integers(1, 6, 2)
        A, c = rng.integers(1, 9, (m, n)) * rng.choice([-0.5, 1], (m, n)), rng.integers(1, 9, n) / 4
        Q = np.tril(rng.integers(-3, 4, (n, n)), -1) + np.eye(n)
        ranges = np.array([(-np.inf, 2), (-3, np.inf), (1, 1), (-4, -2), (0, 5), (0, np.inf), (-np.inf, np.inf)])
        rows, columns = ranges[rng.integers(6, size=m)], ranges[rng.integers(7, size=n)]
        lp.num_row_, lp.num_col_, lp.col_cost_, lp.offset_ = m, n, c, seed - 5.5
        (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_) = rows.T.copy(), columns.T.copy()
        lp.sense_ = highspy.ObjSense.kMaximize if seed % 2 else highspy.ObjSense.kMinimize
        hessian.dim_ = n
        for target, matrix in ((lp.a_matrix_, scipy.sparse.csc_array(A)), (hessian, scipy.sparse.csc_array(Q))):
            target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(lp)
        highs.passHessian(hessian)
        highs.writeModel(path := str(tmp_path / f"a.{suffix}"))

        problem, x = find_problem(path, {}), rng.normal(size=n)
        assert problem.maximises == seed % 2
        assert value(problem, x) == pytest.approx(x @ (Q + np.tril(Q, -1).T) @ x / 2 + c @ x + seed - 5.5)
        np.testing.assert_array_equal(problem.bounds, columns)
        le, eq = problem.polyhedron.rows(x)
        excess = np.concatenate([rows[:, 0] - A @ x, A @ x - rows[:, 1]])
        assert sorted([*le, *eq, *-eq]) == pytest.approx(sorted(excess[np.isfinite(excess)]))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (MPS.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS"), "a.mps"),
        (MPS.replace("ROWS", "OBJSENSE\n    maximise\nROWS"), "a.QPS"),
        ("OBJSENSE\n MAX\n" + MPS, "a.mps.gz"),
        ("*SENSE:Maximize\n" + MPS + "* the end\n", "a.mps"),
        (FIXED.replace("ROWS", "OBJSENSE\n    MAX\nROWS"), "a.mps"),
        (
            MPS.replace("ROWS", "OBJSENSE MAX\nOBJNAME profit\nROWS\n N other").replace("RHS", " tables other 1\nRHS"),
            None,
        ),
        ("*SENSE:Maximize\n" + MPS.replace("rhs ", "").replace("bnd ", "").replace("30", "3D1"), None),
        (LP.replace("Minimize", "\\* plan *\\\nMAXIMIZE"), "a.lp.gz"),
        (
            "max 10chairs+20 chairs\n+50 tables \\ note\n"
            "s.t. 21 >= 2 chairs + 1 + 5 tables\nbounds\n5>=chairs\nbin\nend",
            None,
        ),
    ],
)
def test_each_way_to_write_a_model_gives_the_same_one(read, text, name):
    problem = read(text, name)
    assert (problem.name, problem.maximises, value(problem)) == ("a (negated)", True, 440)
    assert [rows.tolist() for rows in problem.polyhedron.rows(X)] == [[21], []]
    assert problem.bounds.tolist() == [[0, 5], [0, np.inf]]


@pytest.mark.parametrize(
    "text",
    [
        MPS.replace("ENDATA", "QUADOBJ\n chairs chairs 4\n tables chairs -1\nENDATA"),
        MPS + "NAME plan\nQUADOBJ\n chairs chairs 4 tables -1\nENDATA",
        MPS + "QMATRIX\n chairs chairs 4\n chairs tables -1\n tables chairs -1\nENDATA",
        MPS.replace("ENDATA", "QSECTION profit\n chairs chairs 4\n tables chairs -1\nENDATA"),
        MPS.replace("ENDATA", "QSECTION profit\n chairs chairs 4\n tables chairs -1\n chairs tables -1\nENDATA"),
        LP.replace("50 tables", "50 tables - [ chairs * tables - 4 chairs^2 + tables*chairs ]/2"),
    ],
)
def test_quadratic_objectives(read, text):
    assert value(read(text)) == 440 + 2 * 3**2 - 3 * 7


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("L", -4, (16, 20)), ("G", -4, (20, 24)), ("E", 4, (20, 24)), ("E", -4, (16, 20))]
)
def test_ranges(read, kind, width, sides):
    problem = read(MPS.replace(" L ", f" {kind} ").replace("BOUNDS", f"RANGES\n r hours {width}\nBOUNDS"))
    assert problem.polyhedron.b_ub.tolist() == [sides[1], -sides[0]]


@pytest.mark.parametrize("size", [1e-30, 1e-13, 1e17])
def test_tiny_and_huge_coefficients_are_kept(read, size):
    for text in (MPS.replace("hours 2\n", f"hours {size}\n"), LP.replace("2 chairs", f"{size} chairs")):
        assert read(text).polyhedron.A_ub.tolist() == [[size, 5]]


def test_a_spread_that_scaling_cannot_cure_is_pointed_out(read, caplog):
    read(LP.replace("2 chairs", "1e-30 chairs"))
    assert not caplog.text
    read(LP.replace("2 chairs", "1e-30 chairs").replace("Bounds", " chairs - tables >= 0\nBounds"))
    assert "differ too widely" in caplog.text


def test_what_is_not_used_is_said(read, caplog):
    assert value(read(MPS.replace(" L ", " N other\n L ").replace("RHS", " tables other 1\nRHS"))) == 440
    read(LP.replace("chairs <=", "chiars <="))
    assert "such as other, are not used" in caplog.text
    assert "chiars has a bound" in caplog.text


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (MPS, "ROWS", "*SENSE:Maximize\nOBJSENSE MIN\nROWS", "line 3: .*both to minimise and to maximise"),
        (MPS, "ROWS", "OBJSENSE BIGGEST\nROWS", "must be MIN or MAX"),
        (MPS, "ROWS", "OBJNAME hours\nROWS", "no N row"),
        (MPS, " N profit", " N profit 2 1 0 0", "line 3: expected N, L, G or E"),
        (MPS, " tables", " m 'MARKER' 'INTORG'\n tables", "tables is not continuous"),
        (MPS, "UP", "SC", "chairs is not continuous"),
        (MPS, "ENDATA", "SOS\n S1 SOS s 1\nENDATA", "SOS is not supported"),
        (MPS, "ENDATA", "QSECTION hours\n chairs chairs 1\nENDATA", "quadratic constraints"),
        (MPS, "ENDATA", "QUADOBJ\n chairs tables 1\n tables chairs 1\nENDATA", "both ways round"),
        (MPS, "ENDATA", "QMATRIX\n chairs tables 1\nENDATA", "same entry both ways"),
        (MPS, "ENDATA", "ENDATA\nRANGES\n r hours 1", "line 13: RANGES comes after ENDATA"),
        (MPS, "ENDATA", "ENDATA\n UP bnd tables 1", "comes after ENDATA"),
        (MPS, "ENDATA", "ENDATA\nQUADOBJ\n chairs chairs 1", "cut short"),
        (MPS, "BOUNDS", " other profit 1\nBOUNDS", "two sets rhs and other"),
        (MPS, "RHS", " tables hours 1\nRHS", "two entries"),
        (MPS, "chairs 5", "chairs -5", "negative upper bound"),
        (MPS, "hours 20", "hours -1e30", "hours must lie"),
        (MPS, "profit 30", "profit 1e30", "counts as infinite"),
        (FIXED, "  20", " 2O0", "line 9: expected a number"),
        (LP, "+ 50", "50", "line 2: expected . or -"),
        (LP, "<= 20", "<= 20 chairs", "line 4: .*variables go on the left"),
        (LP, "<= 20", "<= 20,5", "line 4"),
        (LP, "2 chairs + 5 tables", "2(chairs + tables)", "multiply out"),
        (LP, "50 tables", "tables/2", "multiply out"),
        (LP, "50 tables", "[ tables ^ 2 ]", "/ 2"),
        (LP, "50 tables", "tables ^ 2", "squares and products"),
        (LP, "5 tables", "[ tables ^ 2 ]", "quadratic constraints"),
        (LP, "chairs <= 5", "1 <= chairs >= 5", "same way"),
        (LP, "End", "Generals\n tables\nEnd", "tables is not continuous"),
        (LP, "End", "Semi-Continuous\n chairs\nEnd", "chairs is not continuous"),
        (LP, "End", "SOS\n s: S1:: chairs:1 tables:2\nEnd", "SOS is not supported"),
        (LP, "End", "End\n tables <= 1", "nothing after End"),
        (LP, "End", "", "cut short"),
        (LP, "Minimize\n profit", "max", "lp_solve"),
    ],
    ids=lambda part: part if len(part) < 80 else "",
)
def test_what_cannot_be_read_as_meant_is_refused(read, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(text.replace(old, new))


def test_a_compressed_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "a.mps.gz").write_bytes(gzip.compress(MPS.encode())[:-10])
    with pytest.raises(InputError, match="cut short"):
        find_problem(str(tmp_path / "a.mps.gz"), {})


def test_a_maximum_is_reported_as_one(command, tmp_path):
    (tmp_path / "plan.lp").write_text(LP.replace("Minimize", "Maximize"))
    solve = ("solve", tmp_path / "plan.lp", "--solver", "epts", "--max-iters", 20)
    out = command(*solve, "--out", tmp_path)[1]
    assert out.startswith("plan (maximised)")
    assert "250 (run" in out
    assert "-250" not in out
    assert float(next(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))["maximum"]) == 250
    best = json.loads(command(*solve, "--json")[1])["best"]
    assert (best["maximum"], best["fun"]) == (250, -250)
    command("report", tmp_path)
    assert "The maximum found is 250." in (tmp_path / "report.html").read_text()
