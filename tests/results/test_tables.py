import csv
import io
import sys

import numpy as np
import pandas as pd
import pytest

from tests.studies import made_up_results, made_up_study

RUNS = [[(1, 9), (10, 1), (60, 0.1 + 0.2)], [(30, 1e-7)], []]


def test_frames_and_csv_hold_the_same_numbers(tmp_path):
    results, study = made_up_results(RUNS, "p"), made_up_study({"a": RUNS, "b": RUNS[::-1]}, target=1)
    for outcome, table in [(results, ()), (results[0], ()), (study, ()), (study, ["summary"]), (study, ["tests"])]:
        outcome.to_csv(tmp_path / "table.csv", *table)
        read, frame = pd.read_csv(tmp_path / "table.csv"), outcome.to_dataframe(*table)
        pd.testing.assert_frame_equal(read.dropna(axis=1), frame.dropna(axis=1), check_dtype=False, rtol=1e-15, atol=0)
    assert results.to_dataframe().fun.tolist() == [0.1 + 0.2, 1e-7, np.inf]
    assert results.to_dataframe().status.tolist() == ["max_evals", "max_evals", "no_finite_value"]


def test_without_pandas_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="to_csv"):
        made_up_results(RUNS, "p").to_dataframe()


def test_iohanalyzer_gets_every_run_at_every_count(tmp_path):
    made_up_study({"a": RUNS}).to_iohanalyzer(tmp_path / "ioh.csv")
    frame = pd.read_csv(tmp_path / "ioh.csv")
    assert list(frame) == ["neval", "fval", "fname", "algname", "dim", "run"]
    table = frame.pivot(index="neval", columns="run", values="fval")
    assert not table.isna().any().any()
    assert (table.index[0], table.index[-1], frame.dim[0]) == (1, 100, 2)
    for nfev, row in table.iterrows():
        expected = [min((value for found, value in run if found <= nfev), default=np.inf) for run in RUNS]
        assert row.tolist() == pytest.approx(expected)


def test_names_stay_text(tmp_path):
    names = ["=1+1", " @x", "a|b\n<i>*c*", r"[50%_&#$ \input{x}~^--"]
    study = made_up_study(dict.fromkeys(names, RUNS), problem="-p")
    study.to_csv(tmp_path / "summary.csv", "summary")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "summary.csv").read_text())))
    assert [row["solver"] for row in rows] == ["'=1+1", "' @x", *names[2:]]
    assert rows[0]["problem"] == "'-p"
    assert r"| a\|b \<i\>\*c\* | 1e-07 | 0.3 | inf | 1 |" in study.to_markdown()
    escaped = r"{[}50\%\_\&\#\$ \textbackslash{}input\{x\}\textasciitilde{}\textasciicircum{}-{}-"
    assert escaped + r" & $1\cdot10^{-7}$ & $0.3$ & $\infty$ &" in study.to_latex()
