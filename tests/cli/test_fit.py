import csv
import json

import numpy as np
import pytest
import scipy.optimize

import jtabu
from tests.conftest import ROOT

DATA, MODEL = ROOT / "problems/decay.csv", f"{ROOT}/problems/decay.py:decay"
COLUMNS = ("--x", "time", "--y", "signal")


def test_the_example(command, tmp_path):
    bounds = ("--bound", "tau=log:1e-3..1e3", "--bound", "frequency=0..4", "--bound", "height=0..")
    given = (*COLUMNS, "--sigma", "error", "--model", MODEL, *bounds, "--bootstrap", 50, "--out", tmp_path)
    status, out, _ = command("fit", DATA, *given)
    assert status == 0
    assert "frequency  1.69876" in out

    def decay(t, height, tau, frequency, offset):
        return height * np.exp(-t / tau) * np.cos(2 * np.pi * frequency * t) + offset

    t, y, sigma = np.loadtxt(DATA, delimiter=",", skiprows=1).T
    popt, pcov = scipy.optimize.curve_fit(decay, t, y, [5, 2.5, 1.7, 1], sigma)
    report, sample = (
        json.loads(path.read_text()) for path in (tmp_path / "fit.json", ROOT / "tests/samples/fit-v1.json")
    )
    assert report.keys() == sample.keys()
    assert report["params"] == pytest.approx(sample["params"])
    np.testing.assert_allclose(report["pcov"], pcov, rtol=1e-3)
    rows = list(csv.DictReader((tmp_path / "parameters.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["value"]) for row in rows], popt, rtol=1e-6)
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    np.testing.assert_allclose(curve["fit"], decay(t, *popt), atol=1e-5)
    assert {path.name for path in tmp_path.glob("*.png")} == {"fit.png", "bootstrap.png"}


def test_a_table_as_people_save_it(command, tmp_path):
    (tmp_path / "plane.py").write_text("import numpy as np\ndef plane(x, a, b):\n    return np.dot([a, b], x)\n")
    (tmp_path / "t.csv").write_text("Run 4\n\nU (s);V;Z\n1,0;0;2,5\n0;1;3\n2;n/a;9\n1;1;5,5\n", "utf-8-sig")
    given = ("--x", "u", "--x", 2, "--model", f"{tmp_path}/plane.py:plane", "--json", "--out", tmp_path / "out")
    status, out, err = command("fit", tmp_path / "t.csv", *given)
    assert (status, json.loads(out)["params"]) == (0, pytest.approx({"a": 2.5, "b": 3}))
    assert "Dropped 1 of 4 rows with no value in V: line 6" in err


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (("--x", "time", "--y", "signl"), "unknown column 'signl'. Did you mean 'signal'?"),
        ((), "say which columns"),
        (("--x", "time", "--y", "time"), "given twice"),
        (("--x", "time", "--y", "error", "--sigma", "signal"), "line 4: signal must be above 0"),
        ((*COLUMNS, "--bound", "tau=log:0..1"), "--bound tau: a log scale cannot reach"),
        ((*COLUMNS, "--bound", "tau=1-2"), "LOW..HIGH"),
        ((*COLUMNS, "--bound", "tua=1..2"), "unknown parameter 'tua'"),
        ((*COLUMNS, "--p0", "tau=slow"), "must be a number"),
        ((*COLUMNS, "--model", MODEL[:-1]), "Did you mean 'decay'?"),
        ((*COLUMNS, "--model", "decay"), "FILE.py:FUNCTION"),
    ],
)
def test_bad_input(command, given, cause):
    status, out, err = command("fit", DATA, "--model", MODEL, *given)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_mistake_in_the_model_names_its_line(command, tmp_path):
    (tmp_path / "m.py").write_text("def f(x, a):\n    return a * exp(x)\n")
    assert "line 2: NameError" in command("fit", DATA, *COLUMNS, "--model", f"{tmp_path}/m.py:f")[2]


def test_the_plot_shows_the_fit_and_its_residuals():
    x, y = np.array([3.0, 0, 1, 2, 4]), np.array([3.1, 0.2, 0.8, 2.1, 3.8])
    above, below = jtabu.plots.fitted_curve(jtabu.curve_fit(lambda x, a, b: np.polyval([a, b], x), x, y)).axes
    line = np.poly1d(np.polyfit(x, y, 1))
    drawn = next(each for each in above.lines if each.get_label() == "fit")
    np.testing.assert_allclose(drawn.get_ydata(), line(drawn.get_xdata()))
    np.testing.assert_allclose(below.lines[0].get_ydata(), y - line(x))
