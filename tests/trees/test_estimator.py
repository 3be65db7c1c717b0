import json

import numpy as np
import pytest
import scipy.optimize
from sklearn.utils.estimator_checks import check_estimator

from experiments.trees import random_tree_data
from jtabu.trees.decision import Decision
from jtabu.trees.description import Description
from jtabu.trees.estimator import GlobalTreeClassifier
from tests.conftest import ROOT


def noisy(seed, rows=80):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 3))
    return X * [1, 1e3, 1e-3] + 5, X[:, 0] * X[:, 1] + random.normal(size=rows) / 3 > 0


@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_accepts_it():
    results = check_estimator(GlobalTreeClassifier(max_pivots=10))
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("degenerate", [False, True])
def test_a_decision_solves_its_linear_program_as_highs_does(degenerate):
    random = np.random.RandomState(0)
    for _ in range(10):
        features = random.randint(3, size=(40, 3)) if degenerate else random.normal(size=(40, 3))
        decision = Decision(np.column_stack([features, np.ones(40)]), random.choice([-1.0, 1.0], (1, 40)), random)
        costs = random.uniform(size=40) * (random.uniform(size=40) < 0.7)
        decision.minimise(costs)
        rows, bounds = np.hstack([decision.rows, -np.eye(40)]), [(None, None)] * 4 + [(0, None)] * 40
        peer = scipy.optimize.linprog(np.append(np.zeros(4), costs), rows, -np.ones(40), bounds=bounds)
        assert costs @ np.maximum(0, 1 + decision.rows @ decision.weights) == pytest.approx(peer.fun, rel=1e-4)


@pytest.mark.parametrize("decisions", [3, 7])
def test_the_objective_is_the_product_of_path_errors(decisions):
    X, y = noisy(0)
    tree = GlobalTreeClassifier(decisions, max_pivots=10).fit(X, y)
    scores = tree.weights_ @ X.T - tree.thresholds_[:, None]
    L, R = np.maximum(0, 1 + scores), np.maximum(0, 1 - scores)
    own = np.where(y, R, L)
    if decisions == 3:
        costs = (L[0] + own[1]) * (R[0] + own[2])
    else:
        costs = (L[0] + L[1] + own[3]) * (L[0] + R[1] + own[4]) * (R[0] + L[2] + own[5]) * (R[0] + R[2] + own[6])
    assert tree.objective_ == pytest.approx(costs.sum(), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("objective", ["margin", "count"])
def test_the_hybrid_is_never_worse_than_its_first_descent(objective):
    gains = []
    for X, y in map(noisy, range(3)):
        descent = GlobalTreeClassifier(solver="frank-wolfe").fit(X, y)
        hybrid = GlobalTreeClassifier(objective=objective, max_pivots=150).fit(X, y)
        assert hybrid.score(X, y) >= descent.score(X, y)
        gains.append(descent.lowest_objective_ - hybrid.lowest_objective_)
    assert min(gains) >= 0 < max(gains)


def test_the_hybrid_recovers_a_random_tree_that_descent_misses():
    X, y = (part[:200] for part in random_tree_data(3, 200, 20, 1))
    assert GlobalTreeClassifier(solver="frank-wolfe").fit(X, y).lowest_objective_ > 1
    assert GlobalTreeClassifier().fit(X, y).score(X, y) == 1


def test_a_trivial_tree_is_flagged():
    with pytest.warns(UserWarning, match="one class"):
        tree = GlobalTreeClassifier(max_pivots=20).fit(np.ones((6, 2)), list("aaaabb"))
    assert tree.predict([[1, 1]]).tolist() == ["a"]


def test_too_much_data_is_refused():
    with pytest.raises(ValueError, match="at most 200 features"):
        GlobalTreeClassifier().fit(np.eye(201), np.arange(201) % 2)
    with pytest.raises(ValueError, match="as large as 1e.308"):
        GlobalTreeClassifier().fit([[-1e308], [1e308]], [0, 1])


def test_the_printed_tree_is_the_fitted_one():
    X, y = noisy(1)
    tree = GlobalTreeClassifier(max_pivots=10).fit(X, y)
    program = "\n".join(Description(tree, X, y, "abc").lines()).replace("  (", "  # ")
    program = program.replace("True", "said = True").replace("False", "said = False")
    rows = [dict(zip("abc", row, strict=True)) for row in X]
    for row in rows:
        exec(program, {}, row)
    assert [row["said"] for row in rows] == tree.predict(X).tolist()


def test_the_command(command, tmp_path):
    data = ROOT / "problems" / "bakes.csv"
    status, out, _ = command("tree", data, "--label", "result", "--max-pivots", 50, "--out", tmp_path)
    report = json.loads((tmp_path / "tree.json").read_text())
    errors = {name: each["test_error"] for name, each in report["cross_validation"].items()}
    assert (status, report["train_error"], report["classes"]) == (0, 0, ["good", "spoilt"])
    assert errors["global tree"] < errors["scikit-learn tree"] < errors["majority class"]
    assert "* temperature" in out
    assert (tmp_path / "tree.png").read_bytes().startswith(b"\x89PNG")
    status, _, error = command("tree", data, "--label", "minutes")
    assert (status, error.count("\n")) == (2, 1)
    assert "two classes" in error
