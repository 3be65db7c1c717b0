"""Names reach the command line: its start, its report and its files."""

import pytest

import jtabu
from tests.conftest import ROOT

SPRING = ("solve", ROOT / "problems" / "spring.py", "--solver", "monte-carlo", "--runs", 2)


def test_the_answer_is_shown_and_saved_by_name(command, tmp_path):
    status, out, _ = command(*SPRING, "--max-evals", 3000, "--out", tmp_path)
    best = jtabu.load(tmp_path).best.params
    assert status == 0
    shown = dict(line.split() for line in out.splitlines() if line.startswith(tuple(best)))
    assert shown == {"coils": str(best["coils"]), "diameter": f"{best['diameter']:.6g}", "wire": str(best["wire"])}
    assert (tmp_path / "variables.png").stat().st_size
    assert command("report", tmp_path)[0] == 0
    assert f"coils={best['coils']}, diameter=" in (tmp_path / "report.html").read_text()


def test_a_start_is_given_by_name_and_each_run_draws_the_rest(command, tmp_path):
    command(*SPRING, "--max-evals", 1, "--x0", "wire=0.50, coils=3", "--out", tmp_path)
    first, second = jtabu.load(tmp_path).params
    assert (first["wire"], first["coils"]) == (second["wire"], second["coils"]) == (0.5, 3)
    assert first["diameter"] != second["diameter"]


@pytest.mark.parametrize(
    ("start", "message"),
    [("coil=3", "Did you mean 'coils'"), ("wire=0.3", "unknown option '0.3'"), ("coils=2.5", "whole number")],
)
def test_a_bad_start_is_refused(command, start, message):
    status, _, error = command(*SPRING, "--x0", start)
    assert status == 2
    assert message in error
