"""The error of a whole tree, as a function of its decisions' scores.

Decisions are numbered as a heap: the children of k are 2k + 1 and 2k + 2. A point goes right where its score
w'p - gamma is positive. Left leaves hold the first class and right leaves the second.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np


def goes_right_last(scores: Sequence[np.ndarray] | np.ndarray, node: int = 0) -> np.ndarray:
    """Whether each point ends in a leaf of the second class."""
    if 2 * node + 1 >= len(scores):
        return scores[node] > 0
    return np.where(scores[node] > 0, goes_right_last(scores, 2 * node + 2), goes_right_last(scores, 2 * node + 1))


def arrivals(scores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Which points reach each decision, and then each leaf."""
    reached = [np.ones(len(scores[0]), bool)]
    for node, score in enumerate(scores):
        reached += [reached[node] & (score <= 0), reached[node] & (score > 0)]
    return reached


class TreeError:
    """The sum over points of the product, over the leaves of the point's class, of the errors on the path there.

    An error is max(0, 1 + sign * score), where the sign is 1 for failing to go left and -1 for failing to go
    right. A last decision has one error a point, and the others have both.
    """

    def __init__(self, second_class: np.ndarray, decisions: int) -> None:
        self.second_class, inner = second_class, decisions // 2
        both, own = np.outer([1.0, -1.0], np.ones(len(second_class))), np.where(second_class, -1.0, 1.0)[None]
        self.signs = [both] * inner + [own] * (inner + 1)
        self.paths = [_path_to(node) for node in range(inner, decisions)]

    def errors(self, scores: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each decision, an array of (side, point); scores may have a leading axis of alternatives."""
        return [np.maximum(0, 1 + sign * score[..., None, :]) for sign, score in zip(self.signs, scores, strict=True)]

    def value(self, errors: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum(math.prod(self._path_sums(errors)), axis=-1)

    def misclassified(self, scores: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum(goes_right_last(scores) != self.second_class, axis=-1)

    def gradient(self, errors: Sequence[np.ndarray]) -> list[np.ndarray]:
        sums, gradient = self._path_sums(errors), [np.zeros_like(each) for each in errors]
        for i, path in enumerate(self.paths):
            others = math.prod(sums[:i] + sums[i + 1 :])
            for node, side in path:
                gradient[node][side] += others
        return gradient

    def best_share(self, errors: Sequence[np.ndarray], towards: Sequence[np.ndarray]) -> float:
        """The exact line search: the value is a polynomial in the share of the way gone."""

        def times(terms: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            none = np.zeros_like(terms[:1])
            return np.vstack([terms * ends[0], none]) + np.vstack([none, terms * (ends[1] - ends[0])])

        factors = zip(self._path_sums(errors), self._path_sums(towards), strict=True)
        along = np.polynomial.Polynomial(functools.reduce(times, factors, np.ones_like(errors[0][:1])).sum(axis=1))
        shares = np.array([0, 1, *np.clip(along.deriv().roots().real, 0, 1)])
        return float(shares[np.argmin(along(shares))])

    def _path_sums(self, errors: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [functools.reduce(np.add, (errors[node][..., side, :] for node, side in path)) for path in self.paths]


def _path_to(last: int) -> list[tuple[int, int]]:
    path, node = [(last, 0)], last
    while node:
        node, side = divmod(node - 1, 2)
        path.append((node, side))
    return path
