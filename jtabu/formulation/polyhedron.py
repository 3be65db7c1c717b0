"""A polyhedron as the user states it, checked on the host."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.base.memory import TooBigError
from jtabu.formulation.box import Box

MOST_VARIABLES = 2000
MOST_ROWS = 2000
_INFINITE = 1e20  # as in MPS files and HiGHS


class Polyhedron(NamedTuple):
    """A_ub x <= b_ub and A_eq x = b_eq, in a box that may be infinite."""

    A_ub: Unchecked
    b_ub: Unchecked
    A_eq: Unchecked
    b_eq: Unchecked
    box: Box

    def rows(self, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        """What must be at most 0, and what must be 0."""
        return self.A_ub @ x - self.b_ub, self.A_eq @ x - self.b_eq


def read_polyhedron(
    A_ub: Unchecked, b_ub: Unchecked, A_eq: Unchecked, b_eq: Unchecked, bounds: Unchecked, n: int | None
) -> Polyhedron:
    """The arguments of `linprog`. Without `n`, the matrices or the bounds tell the number of variables."""
    pairs = _read_pairs(bounds)
    upper, equal = read_matrix("A_ub", A_ub), read_matrix("A_eq", A_eq)
    if n is None:
        n = next((matrix.shape[1] for matrix in (upper, equal) if matrix.size), len(pairs) if pairs.ndim == 2 else 0)
    if n == 0:
        raise InputError("nothing tells the number of variables; give A_ub, A_eq, or one pair of bounds per variable")
    require_size(n, 0)
    if pairs.ndim == 2 and len(pairs) not in (1, n):
        raise InputError(f"bounds has {len(pairs)} pairs for {n} variables; give one pair for all, or one for each")
    low, high = np.broadcast_to(pairs, (n, 2)).T
    box = Box(np.where(low <= -_INFINITE, -np.inf, low), np.where(high >= _INFINITE, np.inf, high))
    for i in np.flatnonzero(~((low <= high) & (low < _INFINITE) & (high > -_INFINITE))):
        raise InputError(
            f"the bounds of x[{i}] are ({low[i]}, {high[i]}), but they must be numbers or None, "
            "low must not exceed high, and a finite value must lie between them"
        )
    require_size(n, int(len(upper) + len(equal) + np.sum(np.isfinite(box.width) & box.free)))
    return Polyhedron(*_system("ub", upper, b_ub, n), *_system("eq", equal, b_eq, n), box)


def require_size(variables: int, rows: int) -> None:
    if variables > MOST_VARIABLES or rows > MOST_ROWS:
        found = f"{variables:,} variables" if variables > MOST_VARIABLES else f"{rows:,} rows"
        raise TooBigError(
            f"this problem has {found}, but pivoting is dense and takes at most {MOST_VARIABLES:,} variables and "
            f"{MOST_ROWS:,} rows (a variable with two bounds adds a row); reduce it, or use a sparse solver"
        )


def read_matrix(name: str, value: Unchecked) -> np.ndarray:
    """A dense or sparse matrix; None and [] have no rows."""
    if scipy.sparse.issparse(value):
        require_size(value.shape[-1], value.shape[0])
        value = value.toarray()
    matrix = read_numbers(name, [] if value is None else value)
    if matrix.ndim != 2 and matrix.size:
        raise InputError(f"{name} must be a matrix, as in [[1, 2], [3, 4]]; got shape {matrix.shape}")
    return matrix if matrix.size else np.zeros((0, 0))


def read_vector(name: str, value: Unchecked, size: int | None = None) -> np.ndarray:
    vector = read_numbers(name, [] if value is None else value)
    if np.squeeze(vector).ndim > 1 or size not in (None, vector.size):
        wanted = "numbers" if size is None else f"{size} number{'s' * (size != 1)}"
        raise InputError(f"{name} must be a list of {wanted}; got shape {vector.shape}")
    return vector.ravel()


def read_numbers(name: str, value: Unchecked) -> np.ndarray:
    if checks.is_traced(value):
        raise InputError(f"{name} cannot be traced, as the host prepares it; build the problem outside jax.jit")
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = checks.as_floats(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length; got {value!r:.80}") from None
    for where in np.argwhere(~np.isfinite(array)):
        raise InputError(f"{name}{where.tolist() or ''} is {array[tuple(where)]}, but it must be a finite number")
    return array


def _system(kind: str, matrix: np.ndarray, sides: Unchecked, n: int) -> tuple[np.ndarray, np.ndarray]:
    if matrix.size and matrix.shape[1] != n:
        raise InputError(f"A_{kind} has {matrix.shape[1]} columns, but the problem has {n} variables")
    sides = read_vector(f"b_{kind}", sides)
    if sides.size != len(matrix):
        raise InputError(f"b_{kind} needs one number for each of the {len(matrix)} rows of A_{kind}; got {sides.size}")
    return matrix.reshape(-1, n), sides


def _read_pairs(bounds: Unchecked) -> np.ndarray:
    """One pair, or one row per variable."""
    try:
        if hasattr(bounds, "lb"):
            bounds = np.squeeze(np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)))
        pairs = np.array((0, None) if bounds is None else bounds, dtype=object)
        if pairs.ndim in (1, 2) and pairs.shape[-1] == 2:
            absent = np.vectorize(lambda bound: bound is None, otypes=[bool])(pairs)
            return np.where(absent, (-math.inf, math.inf), pairs).astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"bounds must be one (low, high) pair, or one per variable, with None for no bound; got {bounds!r:.80}"
    )
