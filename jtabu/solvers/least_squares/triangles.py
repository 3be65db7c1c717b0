"""QR factors and triangular systems: of one matrix in a compiled search, or of a stack of them on the host.

A matrix is held as its columns, and the axis of a stack comes last. LAPACK costs microseconds a matrix, which is too
much for thousands of small ones, so the host works on a whole stack at once.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax

from jtabu.base.aliases import AnyArray

_WIDE_STACK = 150
_LEAST_PIVOT = 1e-3  # of a column's squared length, beyond what the earlier columns span


def namespace(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


def triangle(columns: AnyArray, augmented: bool = True) -> AnyArray:
    """The columns of R, where the matrix is QR. NumPy's `columns` may be overwritten.

    The last column of an `augmented` matrix is a right-hand side, which may well lie in the span of the others.
    """
    count = len(columns)
    if not isinstance(columns, np.ndarray):
        padded = jnp.pad(columns, ((0, 0), (0, max(0, count - columns.shape[1]))))
        return jnp.linalg.qr(padded.T, mode="r").T
    if columns.shape[-1] < _WIDE_STACK:
        return _gram_schmidt(columns)
    factor, is_safe = _cholesky(columns, count - augmented)
    if not is_safe.all():
        factor[..., ~is_safe] = _gram_schmidt(columns[..., ~is_safe])
    return factor


def _cholesky(columns: np.ndarray, checked: int) -> tuple[np.ndarray, np.ndarray]:
    """A few times quicker, and whether the columns are so far from dependent that squaring them does no harm."""
    count = len(columns)
    factor, is_safe = np.zeros((count, count, columns.shape[-1])), np.ones(columns.shape[-1], bool)
    for i, column in enumerate(columns):
        runs_along_points = column.strides[0] < column.strides[1]
        products = np.vecdot(columns[i:].mT, column.T) if runs_along_points else (columns[i:] * column).sum(1)
        left = products - (factor[i:, :i] * factor[i, :i]).sum(1)
        factor[i:, i] = left / np.sqrt(np.where(left[0] > 0, left[0], np.inf))
        is_safe &= i >= checked or left[0] >= _LEAST_PIVOT * products[0]
    return factor, is_safe


def _gram_schmidt(columns: np.ndarray) -> np.ndarray:
    """The modified form gives an R as accurate as Householder's, and Q is never used."""
    count = len(columns)
    factor = np.zeros((count, count, *columns.shape[2:]))
    for i, column in enumerate(columns):
        products = np.einsum("km...,m...->k...", columns[i:], column)
        squared = np.where(products[0] > 0, products[0], np.inf)
        factor[i:, i] = products / np.sqrt(squared)
        for later, product in zip(columns[i + 1 :], products[1:], strict=True):
            later -= column * (product / squared)
    return factor


def back_substitute(columns: AnyArray, right: AnyArray) -> AnyArray:
    """The x with R x = `right`."""
    if not isinstance(columns, np.ndarray):
        return lax.linalg.triangular_solve(columns.T, right[:, None], left_side=True)[:, 0]
    x = np.array(right)
    for i in reversed(range(len(x))):
        x[i] /= columns[i, i]
        x[:i] -= columns[i, :i] * x[i]
    return x
