"""Evaluating a run's points a few at a time, where all at once would overflow a CPU's cache."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr

from jtabu.base.aliases import PyTree, aval_of
from jtabu.base.batching import trace_one_point
from jtabu.base.identity import equations

_TILE_BYTES = 2**17
_LIGHT_BYTES = 2**12
_LARGEST_WHOLE_BYTES = 2**22  # below this, the loop over tiles costs more than it saves


def map_in_tiles(function: Callable[[Array], PyTree], points: Array, width: int) -> PyTree:
    """`jax.vmap(function)(points)`, for one of `width` runs that advance together."""
    count = len(points)
    point_bytes = width * _largest_array(trace_one_point(function, points)) if count > 1 else 0
    if count * point_bytes <= _LARGEST_WHOLE_BYTES:
        return jax.vmap(function)(points)
    most = max(1, _TILE_BYTES // point_bytes)
    # Equal tiles, so that the function compiles once; of those, the size that repeats the fewest points.
    size = min(range(most, most // 2, -1), key=lambda size: -count % size)
    tiles = jnp.pad(points, ((0, -count % size), (0, 0)), "edge").reshape(-1, size, points.shape[1])
    results = lax.map(jax.vmap(function), tiles)
    return jax.tree.map(lambda leaf: leaf.reshape(len(tiles) * size, *leaf.shape[2:])[:count], results)


def is_light(function: Callable[[Array], PyTree], points: Array) -> bool:
    """Whether the points are so little work that a lone run's one kernel is worth more than vector instructions.

    Never for several terms: in one kernel XLA may compute a term twice, and round it apart from their maximum.
    """
    jaxpr = trace_one_point(function, points)
    is_scalar = all(aval_of(name).size <= 1 for name in jaxpr.outvars)
    return is_scalar and len(points) * _largest_array(jaxpr) <= _LIGHT_BYTES


def _largest_array(jaxpr: Jaxpr) -> int:
    """In bytes, among those that it computes."""
    shapes = (aval_of(name) for step in equations(jaxpr) for name in step.outvars if hasattr(name.aval, "dtype"))
    return max((shape.size * shape.dtype.itemsize for shape in shapes), default=0)
