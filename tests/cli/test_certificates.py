"""What the command line says of lower bounds and formulas."""

import itertools
import json
import re

import numpy as np
import pytest

from jtabu.files.dimacs import read_dimacs
from tests.conftest import ROOT

pytestmark = pytest.mark.xdist_group("certificates")
QUICK = ("--set", "capacity=4096", "--set", "search=false")


def test_covering_proves_the_papers_optimum(command):
    status, out, _ = command("solve", "polyphase", "--n", 4, "--solver", "covering")
    best, bound, gap = (float(re.search(rf"^{row} +(\S+)", out, re.M)[1]) for row in ("best", "lower bound", "gap"))
    assert status == 0
    assert round(bound, 4) == round(best, 4) == 0.0560
    assert bound <= 0.0559717 <= best
    assert best - bound == pytest.approx(gap, abs=1e-10)
    assert gap < 1e-4


@pytest.fixture
def solve(command, tmp_path):
    def solve(clauses, *options):
        (tmp_path / "f.cnf").write_text("p cnf 6 26\n" + "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses))
        return command("solve", tmp_path / "f.cnf", "--solver", "covering", *QUICK, *options)[1]

    return solve


def random_formulas():
    """Each with all its satisfying assignments."""
    rng = np.random.default_rng(0)
    while True:
        clauses = (rng.integers(1, 7, (26, 3)) * rng.choice([-1, 1], (26, 3))).tolist()
        every = itertools.product(*((i, -i) for i in range(1, 7)))
        yield clauses, [list(true) for true in every if all(set(true) & set(clause) for clause in clauses)]


def test_covering_decides_formulas_as_brute_force_does(solve):
    verdicts = set()
    for clauses, solutions in itertools.islice(random_formulas(), 20):
        printed = json.loads(solve(clauses, "--json"))
        assert printed["satisfiable"] is bool(solutions)
        assert printed["assignment"] in (solutions or [None])
        assert printed["best"]["fun"] == pytest.approx(0 if solutions else 4, abs=1e-4)
        verdicts.add(printed["satisfiable"])
    assert verdicts == {True, False}


def test_the_three_verdicts_in_words_and_on_file(solve, tmp_path):
    clauses, (solution,) = next(each for each in random_formulas() if len(each[1]) == 1)
    literals = " ".join(map(str, solution))
    assert literals in solve(clauses, "--out", tmp_path)
    assert (tmp_path / "assignment.txt").read_text() == f"s SATISFIABLE\nv {literals} 0\n"

    impossible, _ = next(each for each in random_formulas() if not each[1])
    assert "no: the lower bound is above 0" in solve(impossible)
    assert "none found, which does not prove" in solve(impossible, "--max-evals", 2)


def test_the_example_is_a_colouring_of_a_ring():
    formula = read_dimacs(ROOT / "problems" / "formula.cnf")
    for colours in itertools.product(range(3), repeat=5):
        proper = all(colours[i] != colours[i - 1] for i in range(5))
        assert (formula.assignment(1 - 2 * np.eye(3)[list(colours)].ravel()) is not None) == proper
