"""Cross-validation of trees, beside the majority class and a greedy tree of the same depth."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.tree import DecisionTreeClassifier

from jtabu.base import checks
from jtabu.base.errors import InputError


class Scores(NamedTuple):
    """One entry a fold. Errors are fractions."""

    train_error: np.ndarray
    test_error: np.ndarray
    fitted: list[BaseEstimator]


def baselines(decisions: int, seed: int) -> dict[str, BaseEstimator]:
    return {
        "scikit-learn tree": DecisionTreeClassifier(max_depth=decisions.bit_length(), random_state=seed),
        "majority class": DummyClassifier(strategy="most_frequent"),
    }


def cross_validated(
    classifiers: Mapping[str, BaseEstimator], X: np.ndarray, y: np.ndarray, folds: int, seed: int
) -> dict[str, Scores]:
    """Every classifier on the same stratified folds."""
    folds = checks.integer(2)("folds", folds)
    labels, counts = np.unique(y, return_counts=True)
    if counts.min() < folds:
        raise InputError(
            f"the class {str(labels[counts.argmin()])!r} has {counts.min()} row{'s' * int(counts.min() > 1)}, "
            f"too few for {folds} folds; give more rows or fewer folds"
        )
    split, scores = StratifiedKFold(folds, shuffle=True, random_state=seed), {}
    for name, classifier in classifiers.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the tree predicts one class")  # the scores show it
            found = cross_validate(
                classifier, X, y, cv=split, return_train_score=True, return_estimator=True, error_score="raise"
            )
        scores[name] = Scores(1 - found["train_score"], 1 - found["test_score"], found["estimator"])
    return scores
