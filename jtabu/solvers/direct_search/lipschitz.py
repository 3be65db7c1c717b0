"""DIRECT's rule for choosing which boxes to divide."""

from typing import Any

import jax.numpy as jnp
from jax import Array


def potentially_optimal(sizes: Array, values: Array, present: Array, epsilon: Any) -> Array:
    """Which boxes have, for some Lipschitz constant, the lowest bound of all, and one worth reaching.

    A box without a finite value is ranked with the worst that has one, so that it is divided in the end.
    """
    finite = present & (values < jnp.finfo(values.dtype).max)
    worst = jnp.where(jnp.any(finite), jnp.max(jnp.where(finite, values, -jnp.inf)), 0)
    values = jnp.where(finite, values, worst)
    lowest = jnp.min(values)

    rise, run = values[:, None] - values, sizes[:, None] - sizes
    slopes = rise / run
    least = jnp.max(jnp.where(present & (run > 0), slopes, -jnp.inf), axis=1)
    most = jnp.min(jnp.where(present & (run < 0), slopes, jnp.inf), axis=1)
    beaten = jnp.any(present & (run == 0) & (rise > 0), axis=1)
    worthwhile = values - most * sizes <= lowest - epsilon * jnp.abs(lowest)
    return present & ~beaten & (most > 0) & (least <= most) & worthwhile
