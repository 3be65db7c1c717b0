"""Multiplying, factoring and sorting in plain loops, for small arrays.

JAX's own versions call a library. That takes longer to enter than the work, keeps a search from compiling as one
kernel, and goes through a batch one run at a time. Larger arrays are left to them.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_MOST_ROWS = 72
_MOST_SORTED = 256


def product(left: Array, right: Array) -> Array:
    """`left @ right`, of two matrices."""
    if left.size * right.shape[1] > 2 * _MOST_ROWS**3:
        return left @ right
    zeros = jnp.zeros((len(left), right.shape[1]), left.dtype)
    return lax.scan(lambda total, pair: (total + pair[0][:, None] * pair[1], None), zeros, (left.T, right))[0]


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix; all NaN unless that is positive definite."""
    if len(matrix) > _MOST_ROWS:
        return jnp.linalg.cholesky(matrix)
    rows = jnp.arange(len(matrix), dtype=jnp.uint32)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        column = jnp.where(rows >= j, rest[j] / jnp.sqrt(rest[j, j]), 0)
        return rest - column[:, None] * column, column

    factor = lax.scan(eliminate, matrix, rows)[1].T
    return jnp.where(jnp.all(jnp.isfinite(factor)), factor, jnp.nan)


def solve_lower(matrix: Array, right: Array) -> Array:
    """`x` such that `matrix @ x == right`, for a lower triangular matrix. `right` may have several columns."""
    if len(matrix) > _MOST_ROWS:
        return solve_triangular(matrix, right, lower=True)

    def substitute(rest: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        j, column = step
        unknown = rest[j] / column[j]
        return rest - jnp.tensordot(column, unknown, 0), unknown

    return lax.scan(substitute, right, (jnp.arange(len(matrix), dtype=jnp.uint32), matrix.T))[1]


def solve_upper(matrix: Array, right: Array) -> Array:
    return solve_lower(matrix[::-1, ::-1], right[::-1])[::-1]


def lowest(values: Array, count: int) -> Array:
    """The places of the lowest values, in order, and of equal ones the first. None may be NaN."""
    if len(values) > _MOST_SORTED:
        return jnp.argsort(values)[:count]
    places = jnp.arange(len(values), dtype=jnp.int32)
    precedes = (values < values[:, None]) | ((values == values[:, None]) & (places < places[:, None]))
    ranks = jnp.sum(precedes, axis=1, dtype=jnp.int32)
    return jnp.sum(jnp.where(ranks == places[:count, None], places, 0), axis=1, dtype=jnp.int32)
