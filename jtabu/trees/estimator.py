"""Globally optimised decision trees as a scikit-learn classifier."""

import warnings
from typing import Self

import numpy as np

from jtabu.base.errors import needs_extra

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(f"a tree, with scikit-learn, {needs_extra('trees')}", name="sklearn") from error

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.memory import TooBigError
from jtabu.search.solver import Solver
from jtabu.solvers.polytope.extreme_point import ExtremePointTabu
from jtabu.solvers.polytope.frank_wolfe import FrankWolfe
from jtabu.solvers.registry import SOLVERS
from jtabu.trees.objective import goes_right_last
from jtabu.trees.search import TreeSearch

MOST_FEATURES = 200
MOST_CELLS = 1_000_000
_LARGEST_VALUE = 1e300  # so that a feature's range is finite


class GlobalTreeClassifier(ClassifierMixin, BaseEstimator):
    """A two-class tree of 3 or 7 linear decisions, all optimised together from a greedy start.

    Decision k sends x to its right child, 2k + 2, if `weights_[k] @ x > thresholds_[k]`, and otherwise to 2k + 1.
    Left leaves predict `classes_[0]` and right leaves `classes_[1]`. Of all the trees that the search visits,
    the one with the fewest training errors is kept, because the lowest objective can belong to a tree that
    predicts one class. Features need no scaling. It takes at most 200 features and a million cells.

    After Blue and Bennett (1998), "Hybrid extreme point tabu search", European Journal of Operational Research
    106, 676-688.

    Args:
        decisions: 3 or 7.
        solver: "hybrid-epts", "epts" or "frank-wolfe", or such a solver object with settings of its own.
        objective: What tabu search ranks pivots by: "margin", the paper's multilinear error, or "count", the
            number of misclassified points. Descent always uses the first.
        max_pivots: The most tabu pivots. The search ends sooner if the multilinear error reaches 0.
        longest_stride: While diversifying, a move passes a random number of vertices up to this. By default half
            the number of rows; 1 is the paper's method.
        random_state: Fixes the strides, and how degenerate ties are broken.

    Attributes:
        classes_: The two labels.
        weights_: One row for each decision, in the features' own units.
        thresholds_: One for each decision.
        objective_: The multilinear error of the tree that was kept.
        lowest_objective_: The lowest of any tree visited.
        n_pivots_: The tabu pivots made.

    Examples:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 0]  # no single line separates these
        >>> jtabu.GlobalTreeClassifier().fit(X, y).predict(X).tolist()
        [0, 1, 1, 0]
    """

    def __init__(
        self,
        decisions: int = 3,
        *,
        solver: Solver | str = "hybrid-epts",
        objective: str = "margin",
        max_pivots: int = 300,
        longest_stride: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.decisions = decisions
        self.solver = solver
        self.objective = objective
        self.max_pivots = max_pivots
        self.longest_stride = longest_stride
        self.random_state = random_state

    def fit(self, X: Unchecked, y: Unchecked) -> Self:
        """Search for the tree. Warns if it predicts one class for every training row."""
        decisions = checks.one_of(3, 7)("decisions", self.decisions)
        by_count = checks.one_of("margin", "count")("objective", self.objective) == "count"
        most_pivots, solver = checks.integer()("max_pivots", self.max_pivots), _read_solver(self.solver)
        X, y = validate_data(self, X, y, dtype=np.float64)
        stride = (len(X) + 1) // 2 if self.longest_stride is None else self.longest_stride
        stride = checks.count("longest_stride", stride)
        require_table_size(*X.shape)
        if (largest := np.abs(X).max()) > _LARGEST_VALUE:
            raise InputError(f"a feature is as large as {largest:g}; if that marks a missing value, drop its row")
        check_classification_targets(y)
        self.classes_, second_class = np.unique(y, return_inverse=True)
        if (found := len(self.classes_)) != 2:
            raise InputError(f"Only binary classification is supported. y has {found} class{'es' * (found > 1)}")

        points, to_features = _whitened(X)
        search = TreeSearch(points, second_class == 1, decisions, check_random_state(self.random_state))
        search.run(solver, most_pivots, by_count, stride)
        planes = search.kept.weights @ to_features.T
        self.weights_, self.thresholds_ = planes[:, :-1], -planes[:, -1]
        self.objective_, self.lowest_objective_, self.n_pivots_ = search.kept.value, search.lowest, search.pivots
        if np.ptp(self._is_second_class(X).astype(int)) == 0:
            warnings.warn("the tree predicts one class for every row; none that was visited did better", stacklevel=2)
        return self

    def predict(self, X: Unchecked) -> np.ndarray:
        """The class of the leaf that each row reaches."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return self.classes_[self._is_second_class(X).astype(int)]

    def _is_second_class(self, X: np.ndarray) -> np.ndarray:
        return goes_right_last(self.weights_ @ X.T - self.thresholds_[:, None])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def require_table_size(rows: int, features: int) -> None:
    if features > MOST_FEATURES or rows * features > MOST_CELLS:
        raise TooBigError(
            f"the data has {rows:,} rows and {features:,} features, but a tree takes at most {MOST_FEATURES} features "
            f"and {MOST_CELLS:,} cells; use a sample of the rows, or fewer features"
        )


def _read_solver(solver: Solver | str) -> Solver:
    able = {name: each for name, each in SOLVERS.items() if isinstance(each, ExtremePointTabu | FrankWolfe)}
    if isinstance(solver, ExtremePointTabu | FrankWolfe):
        return solver
    return able[checks.one_of(*able)("solver", solver)]


def _whitened(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthogonal columns that span [X, 1], and the matrix that gives them from it. No tree's error changes."""
    low, spread = X.min(axis=0), np.ptp(X, axis=0)
    per_unit = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    scaling = np.block([[np.diag(per_unit), np.zeros((len(low), 1))], [-low * per_unit, 1]])
    columns, sizes, axes = np.linalg.svd(np.column_stack([(X - low) * per_unit, np.ones(len(X))]), full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return columns[:, kept] * np.sqrt(len(X)), scaling @ axes[kept].T / sizes[kept] * np.sqrt(len(X))
