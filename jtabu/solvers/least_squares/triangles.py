"""QR factors and triangular systems: of one matrix in a compiled search, or of a stack of them on the host.

A matrix is held as its columns, and the axis of a stack comes last. LAPACK costs microseconds a matrix, which is too
much for thousands of small ones, so the host works on a whole stack at once.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax

from jtabu.base.aliases import AnyArray


def namespace(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


def triangle(columns: AnyArray) -> AnyArray:
    """The columns of R, where the matrix is QR. NumPy's `columns` are overwritten."""
    count = len(columns)
    if not isinstance(columns, np.ndarray):
        padded = jnp.pad(columns, ((0, 0), (0, max(0, count - columns.shape[1]))))
        return jnp.linalg.qr(padded.T, mode="r").T
    # Modified Gram-Schmidt gives an R as accurate as Householder's, and Q is never used.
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
