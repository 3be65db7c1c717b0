"""Global tree optimisation on random trees and, given their folder, on four UCI data sets.

python -m experiments.trees [--data DIR]
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.report import machine, peak_gigabytes, print_table
from jtabu.files.dataset import read_dataset
from jtabu.trees.estimator import GlobalTreeClassifier
from jtabu.trees.objective import goes_right_last
from jtabu.trees.validation import baselines, cross_validated

TRIALS = 5
TEST_POINTS = 2000
METHODS: dict[str, dict[str, Any]] = {
    "Frank-Wolfe": {"solver": "frank-wolfe"},
    "EPTS": {"solver": "epts"},
    "hybrid": {},
    "hybrid, stride 1": {"longest_stride": 1},
}
SETS: dict[str, tuple[str, dict[str, Any]]] = {
    "liver": ("bupa.data", {}),
    "diabetes": ("pima-indians-diabetes.data", {}),
    "cancer": ("breast-cancer-wisconsin.data", {"ignore": ["1"]}),
    "heart": ("processed.cleveland.data", {"versus_rest": "0"}),
}
CREDITS = """
The data sets are from the UCI Machine Learning Repository.
- Liver: BUPA Medical Research Ltd., donated by Richard S. Forsyth. Its customary label, used here, marks a
  train/test split and is no diagnosis.
- Diabetes: National Institute of Diabetes and Digestive and Kidney Diseases, donated by Vincent Sigillito.
- Cancer: William H. Wolberg, University of Wisconsin Hospitals, Madison, donated by Olvi Mangasarian; see Wolberg
  and Mangasarian, PNAS 87 (1990) 9193-9196.
- Heart: A. Janosi, W. Steinbrunn, M. Pfisterer and R. Detrano, donated by David W. Aha."""


def random_tree_data(decisions: int, points: int, dimensions: int, trial: int) -> tuple[np.ndarray, np.ndarray]:
    """Training points and then test points, labelled by a random tree that gives each class a fifth of the first."""
    random = np.random.default_rng([decisions, points, dimensions, trial])
    while True:
        planes = random.uniform(-1, 1, (decisions, dimensions + 1))
        X = random.uniform(0, 1, (points + TEST_POINTS, dimensions))
        y = goes_right_last(list(planes[:, :-1] @ X.T - planes[:, -1:]))
        if 0.2 <= y[:points].mean() <= 0.8:
            return X, y


def random_tree_rows() -> Iterator[list[Any]]:
    sizes = [(3, points, dimensions) for points in (200, 500) for dimensions in (5, 10, 20)]
    for decisions, points, dimensions in [*sizes, (7, 200, 5)]:
        trials, cells = [random_tree_data(decisions, points, dimensions, trial) for trial in range(TRIALS)], []
        for settings in METHODS.values():
            figures = []
            for X, y in trials:
                tree = GlobalTreeClassifier(decisions, **settings).fit(X[:points], y[:points])
                wrong = tree.predict(X) != y
                figures.append((tree.lowest_objective_, wrong[:points].mean(), wrong[points:].mean()))
            cells.append(_cell(*np.mean(figures, axis=0)))
        yield [decisions, points, dimensions, *cells]


def data_rows(folder: Path) -> Iterator[list[Any]]:
    trees = {
        "Frank-Wolfe": GlobalTreeClassifier(solver="frank-wolfe"),
        "hybrid": GlobalTreeClassifier(),
        "count": GlobalTreeClassifier(objective="count"),
    }
    for name, (file, reading) in SETS.items():
        data = read_dataset(folder / file, **reading)
        scores = cross_validated(trees | baselines(3, 0), data.X, data.y, folds=5, seed=0)
        lowest = {method: np.array([tree.lowest_objective_ for tree in scores[method].fitted]) for method in trees}
        cells = [
            _cell(lowest[method].mean() if method in trees else None, each.train_error.mean(), each.test_error.mean())
            for method, each in scores.items()
        ]
        yield [name, len(data.y), *cells, np.sum(lowest["hybrid"] > lowest["Frank-Wolfe"])]


def _cell(objective: float | None, train_error: float, test_error: float) -> str:
    return ("" if objective is None else f"{objective:.1f} / ") + f"{100 * train_error:.1f} / {100 * test_error:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    files = ", ".join(file for file, _ in SETS.values())
    parser.add_argument("--data", type=Path, metavar="DIR", help=f"a folder with {files}")
    folder = parser.parse_args().data
    print(machine())
    legend = "lowest objective / training error % / test error %"
    header = ["decisions", "points", "dimensions", *METHODS]
    print_table(f"Random trees, mean of {TRIALS} trials: {legend}", header, random_tree_rows())
    if folder:
        header = ["set", "rows", "Frank-Wolfe", "hybrid", "hybrid, count", *baselines(3, 0), "folds where hybrid > FW"]
        print_table(f"Five-fold cross-validation: {legend}", header, data_rows(folder))
        data, began = read_dataset(folder / SETS["diabetes"][0]), time.process_time()
        GlobalTreeClassifier().fit(data.X, data.y)
        print(f"\nOne fit on {len(data.y)} rows: {time.process_time() - began:.1f} s of CPU, {peak_gigabytes():.2f} GB")
        print(CREDITS)


if __name__ == "__main__":
    main()
