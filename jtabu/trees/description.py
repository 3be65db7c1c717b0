"""A fitted tree in words, for printing and drawing."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jtabu.trees.objective import arrivals

if TYPE_CHECKING:  # scikit-learn is optional
    from jtabu.trees.estimator import GlobalTreeClassifier

_FEWEST_DIGITS = 4


class Description:
    """Nodes are numbered as in `GlobalTreeClassifier`, with the leaves after the decisions."""

    def __init__(self, tree: "GlobalTreeClassifier", X: np.ndarray, y: np.ndarray, names: Sequence[str]) -> None:
        self.tree, self.names, self.decisions = tree, names, len(tree.thresholds_)
        scores = tree.weights_ @ X.T - tree.thresholds_[:, None]
        self.counts = [[int(np.sum(y[here] == label)) for label in tree.classes_] for here in arrivals(scores)]
        self._digits = next((d for d in range(_FEWEST_DIGITS, 17) if self._routes_alike(d, X, scores)), 17)

    def _routes_alike(self, digits: int, X: np.ndarray, scores: np.ndarray) -> bool:
        """Whether the tree as printed sends every row the same way."""
        rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))
        printed = rounded(self.tree.weights_) @ X.T - rounded(self.tree.thresholds_)[:, None]
        return np.array_equal(arrivals(list(printed)), arrivals(list(scores)))

    def terms(self, node: int) -> list[str]:
        """The pieces of a decision's test."""
        pairs = zip(self.tree.weights_[node], self.names, strict=True)
        terms = [f"{'-' if weight < 0 else '+'} {abs(weight):.{self._digits}g} * {name}" for weight, name in pairs]
        first = terms[0].removeprefix("+ ") if terms[0][0] == "+" else "-" + terms[0][2:]
        return [first, *terms[1:], f"> {self.tree.thresholds_[node]:.{self._digits}g}"]

    def label(self, leaf: int) -> str:
        return str(self.tree.classes_[1 - leaf % 2])

    def tally(self, leaf: int) -> str:
        rows = sum(self.counts[leaf])
        return f"{rows} row{'s' * (rows != 1)}, {self.counts[leaf][leaf % 2]} wrong"

    def lines(self, node: int = 0) -> list[str]:
        if node >= self.decisions:
            return [f"{self.label(node)}  ({self.tally(node)})"]
        left, right = ([f"    {line}" for line in self.lines(2 * node + child)] for child in (1, 2))
        return [f"if {' '.join(self.terms(node))}:", *right, "else:", *left]
