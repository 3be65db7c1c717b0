"""A linear or quadratic program with named variables, as MPS and LP files state it."""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jtabu.base.errors import InputError
from jtabu.files.text import uncompressed, warn
from jtabu.formulation.polyhedron import require_size
from jtabu.formulation.polytope import PolytopeProblem
from jtabu.formulation.standard_form import equilibrate

INFINITE = 1e20  # by the formats' convention, a bound or a right-hand side this large is none
_WIDEST_SPREAD = 1e9  # of scaled coefficients; beyond it, pivoting may take the smallest for 0


class MpsProblem(PolytopeProblem):
    """What `read_mps` and `read_lp` return. A file that maximises has its objective negated."""

    variables: list[str]
    maximises: bool


@dataclasses.dataclass
class Constraint:
    """low <= the sum of the terms <= high."""

    name: str
    terms: dict[int, float]
    low: float
    high: float


class Program:
    """What a reader has found so far. The objective is x'Qx / 2 + cost'x + const."""

    def __init__(self) -> None:
        self.line = 0  # where the reader is, for errors; 0 once it has finished
        self.maximises = False
        self.variables: dict[str, int] = {}
        self.cost: dict[int, float] = {}
        self.Q: dict[tuple[int, int], float] = collections.defaultdict(float)
        self.const = 0.0
        self.constraints: list[Constraint] = []
        self._bounds: dict[str, dict[str, float]] = {"lower": {}, "upper": {}}

    def variable(self, name: str) -> int:
        """Its position; a new name adds a variable."""
        position = self.variables.setdefault(name, len(self.variables))
        require_size(len(self.variables), len(self.constraints))
        return position

    def bound(self, name: str, side: str, value: float) -> None:
        if self._bounds[side].setdefault(name, value) != value:
            raise InputError(f"{name} has two {side} bounds; keep one")

    @contextlib.contextmanager
    def naming(self, path: Path) -> Iterator[None]:
        """Put the file and the line in any error."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{path}{f', line {self.line}' * bool(self.line)}: {error}") from None

    def problem(self, path: Path) -> MpsProblem:
        self.line = 0
        if not (n := len(self.variables)):
            raise InputError("it has no variables")
        require_size(n, len(self.constraints))
        c, Q, A = np.zeros(n), np.zeros((n, n)), np.zeros((len(self.constraints), n))
        for row, terms in zip([c, *A], [self.cost, *(each.terms for each in self.constraints)], strict=True):
            row[list(terms)] = list(terms.values())
        for place, value in self.Q.items():
            Q[place] = value
        for each in self.constraints:
            _require_room(each.name, each.low, each.high)
        low, high = np.array([(each.low, each.high) for each in self.constraints]).reshape(-1, 2).T
        equal = low == high
        above, below = (low > -INFINITE) & ~equal, (high < INFINITE) & ~equal
        sign = -1 if self.maximises else 1
        problem = MpsProblem.quadratic(
            sign * Q,
            sign * c,
            np.vstack([A[below], -A[above]]),
            np.concatenate([high[below], -low[above]]),
            A[equal],
            low[equal],
            [self._range(name) for name in self.variables],
            const=sign * self.const,
            name=uncompressed(path).stem + " (negated)" * self.maximises,
        )
        problem.variables, problem.maximises = list(self.variables), self.maximises
        if _spread(A) > _WIDEST_SPREAD:
            advice = "so the answer may be inexact or wrongly unbounded; drop those that are only rounding, or rescale"
            warn(path, None, f"the coefficients differ too widely in size, {advice}")
        return problem

    def _range(self, name: str) -> tuple[float, float]:
        low, high = self._bounds["lower"].get(name, 0.0), self._bounds["upper"].get(name, math.inf)
        if high < 0 and name not in self._bounds["lower"]:
            raise InputError(
                f"{name} has a negative upper bound and no lower one, which some programs take as 0 and others as "
                "-infinity; state its lower bound"
            )
        _require_room(name, low, high)
        return low, high


def coefficient(value: float) -> float:
    if not abs(value) < INFINITE:
        raise InputError(f"the coefficient {value:g} counts as infinite; rescale the model to below {INFINITE:g}")
    return value


def not_continuous(name: str) -> InputError:
    return InputError(f"{name} is not continuous, and only continuous variables are supported")


def _spread(A: np.ndarray) -> float:
    """The largest coefficient over the smallest, once rows and columns are scaled as the solvers scale them."""
    with np.errstate(all="ignore"):
        rows, columns = equilibrate(A)
        sizes = np.abs(rows[:, None] * A * columns)[A != 0]
        return float(sizes.max() / sizes.min()) if sizes.size else 1.0


def _require_room(name: str, low: float, high: float) -> None:
    if not (low <= high and low < INFINITE and high > -INFINITE):
        raise InputError(f"{name} must lie from {low:g} to {high:g}, where no number below {INFINITE:g} in size does")
