import random
import re
import shutil

import pytest

import jtabu
from jtabu.base.errors import InputError
from jtabu.cli.study_file import read_study
from tests.conftest import ROOT

LISTS = 'problems = ["branin"]\nsolvers = ["hj"]\n'
PROBLEM = 'solvers = ["hj"]\n[[problems]]\nproblem = "rastrigin"\n'
SOLVER = 'problems = ["branin"]\n[[solvers]]\nsolver = "hj"\n'
WHOLE = """name = "Étude\xa0un"
runs = 5
seed = 3
max_evals = 2e3
target = 0.5
dtype = "float32"
[[problems]]
problem = "Six_Hump Camel"
[[problems]]
problem = "polyphase"
n = 4
variant = "paper"
name = "radar"
target = -1
max_evals = 70
[[solvers]]
solver = "HJ"
paper = true
first_step = 0.5
[[solvers]]
name = "mlts"
periods = [4, 9]
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **encoding):
        (tmp_path / "s.toml").write_text(text, **{"encoding": "utf-8"} | encoding)
        return read_study(tmp_path / "s.toml")[0]

    (tmp_path / "mine.py").write_text("def good(fun, bounds, max_evals, seed): ...\ndef short(fun): ...\n")
    (tmp_path / "broken.py").write_text("\n1 / 0")
    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_key_is_read_in_any_encoding(read, encoding):
    study = read(WHOLE, encoding=encoding, newline="\r\n")
    assert {name: problem.n for name, problem in study.pop("problems").items()} == {"six-hump-camel": 2, "radar": 4}
    assert study == {
        "name": "Étude\xa0un",
        "runs": 5,
        "seed": 3,
        "dtype": "float32",
        "max_evals": {"six-hump-camel": 2000, "radar": 70},
        "targets": {"six-hump-camel": 0.5, "radar": -1},
        "solvers": {
            "hj (paper; first_step=0.5)": jtabu.HookeJeeves.paper(first_step=0.5),
            "mlts": jtabu.MultilevelTabu(periods=(4, 9)),
        },
    }


def test_the_example_finds_its_files_from_anywhere(tmp_path):
    study, _ = read_study(shutil.copytree(ROOT / "problems", tmp_path / "a b") / "study.toml")
    assert study["max_evals"] == {"shekel-5": 3000, "two-pole filter": 4000}
    assert study["solvers"]["SciPy DE"].__name__ == "evolution"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "s.toml: problems must be listed"),
        (LISTS + "run = 3", "line 3: unknown key 'run'. Did you mean 'runs'"),
        (LISTS + "runs = 2.5", "line 3: runs must be a whole number"),
        (LISTS + 'max_evals = "many"', "line 3: max_evals must be a whole number"),
        (LISTS + "target = 0,5", "line 3: .* decimals with a point"),
        (LISTS + "target = nan", "line 3: target must be a finite"),
        (LISTS.replace("branin", "brannin"), "line 1: problem 1: unknown problem 'brannin'. Did you mean 'branin'"),
        (LISTS.replace("branin", "gone.py"), "line 1: problem 1: cannot read .*gone.py"),
        (LISTS.replace("branin", "s.toml"), "line 1: problem 1: .*a study and not a mission"),
        (LISTS.replace("branin", "a\\two.py"), "line 1: problem 1: .* write / in place"),
        (LISTS.replace("branin", "zdt"), "line 2: solver 1: HookeJeeves cannot treat a pareto"),
        (LISTS.replace('"hj"', '"hj", "hj"'), "line 2: solver 2: 'hj' is listed twice"),
        (LISTS.replace('"hj"', "7"), "line 2: solver 1: solver must be text"),
        (LISTS.replace("hj", "mine.py:god"), "line 2: solver 1: .*unknown function 'god'. Did you mean 'good'"),
        (LISTS.replace("hj", "mine.py:short"), "line 2: solver 1: an outside optimiser is called as"),
        (LISTS.replace("hj", "mine.py"), "line 2: solver 1: .* FILE.py:FUNCTION"),
        (LISTS.replace("hj", "broken.py:f"), "line 2: solver 1: .*broken.py, line 2: ZeroDivisionError"),
        (PROBLEM + "n = 0", "line 4: problem 1: rastrigin: n must be"),
        (PROBLEM + "targt = 0", "line 4: problem 1: unknown key 'targt'. Did you mean 'target'"),
        (PROBLEM + "runs = 9", "line 4: problem 1: runs belongs to the whole study"),
        (PROBLEM + "[[problems]]\nn = 2", "line 4: problem 2: 'problem' is missing"),
        (PROBLEM.replace("[[problems]]", "[problems]"), r"line 2: problems must be listed.*\[\[problems"),
        (SOLVER + "max_evals = 9", "line 4: solver 1: max_evals belongs to the whole study"),
        (SOLVER + "first_step = -1", "line 4: solver 1: first_step must be .* above 0"),
        (SOLVER + "firststep = 1", "line 4: solver 1: unknown key 'firststep'. Did you mean 'first_step'"),
        (SOLVER + 'paper = "yes"', "line 4: solver 1: paper must be one of"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_mangled_file_is_read_or_refused_by_name(read):
    rng, refused = random.Random(0), 0
    values = ["0", "-1", "1e400", "nan", "9" * 400, "true", '""', '"x"', "[]", "[[1], 2]", "{}", "{a = 1}", "07:00:00"]
    for _ in range(1000):
        lines = WHOLE.splitlines()
        for _ in range(rng.randint(1, 2)):
            i, cut = rng.randrange(len(lines)), rng.randrange(12)
            lines[i] = rng.choice(
                [
                    "",
                    rng.choice(lines),
                    re.sub("=.*", f"= {rng.choice(values)}", lines[i]),
                    re.sub("=.*", f"= {rng.choice(values)}", rng.choice(lines)),
                    lines[i][:cut] + rng.choice("\0\"'[]=.,#\\ é") + lines[i][cut + 1 :],
                ]
            )
        try:
            study = read("\n".join(lines))
        except InputError as error:
            refused += 1
            assert "s.toml" in str(error)
        else:
            assert all(isinstance(problem, jtabu.Problem) for problem in study["problems"].values())
            assert all(budget >= 1 for budget in study["max_evals"].values())
            assert study["solvers"]
    assert 100 < refused < 900
