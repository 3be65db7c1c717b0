"""Global searches along the line x + t * reach for t in [-1, 1], where x has the given value."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.direct_search.direct import potentially_optimal

_Found = tuple[Array, Array, Evaluator]  # the best t, and its value
_Intervals = tuple[Array, Array, Array, Array, Counters]  # centres, half-lengths, values, and which await their cut


def by_sampling(evaluator: Evaluator, x: Array, value: Array, reach: Array, samples: int) -> _Found:
    """Evenly spaced samples, then the vertex of the parabola through the best and its neighbours."""
    half, is_line = samples // 2, jnp.any(reach != 0)
    grid = jnp.asarray(np.delete(np.arange(-half, half + 1), half) / half, x.dtype)
    sampled, evaluator = evaluator.values(x + grid[:, None] * reach, is_line)
    wall = jnp.full(1, jnp.inf, x.dtype)
    values = jnp.concatenate([wall, sampled[:half], value[None], sampled[half:], wall])
    i = jnp.where(jnp.min(sampled) < value, jnp.argmin(values), half + 1)
    left, middle, right = values[i - 1], values[i], values[i + 1]

    curvature = left - 2 * middle + right
    convex = (curvature > 0) & (curvature < jnp.inf)
    shift = jnp.where(convex, (left - right) / (2 * curvature), jnp.where(left < right, -0.5, 0.5))
    best, vertex = (i - half - 1).astype(x.dtype) / half, (i - half - 1 + shift) / half
    at_vertex, evaluator = evaluator.value(x + vertex * reach, is_line)
    return jnp.where(at_vertex < middle, vertex, best), jnp.minimum(at_vertex, middle), evaluator


def by_direct(evaluator: Evaluator, x: Array, value: Array, reach: Array, samples: int) -> _Found:
    """DIRECT in one variable: trisect the potentially optimal intervals, largest first, until `samples` are used."""
    rows, is_line = jnp.arange(samples + 1), jnp.any(reach != 0)

    def trisect(cut: Array, carry: _Intervals) -> _Intervals:
        centres, sizes, values, pending, counters = carry
        chosen = potentially_optimal(sizes, values, rows <= 2 * cut, epsilon=1e-4)
        pending = jnp.where(jnp.any(pending), pending, chosen)
        parent = jnp.argmax(jnp.where(pending, sizes, 0))
        size = sizes[parent] / 3
        children = centres[parent] + jnp.array([-2, 2]) * size
        found, after = evaluator.at(counters).values(x + children[:, None] * reach, is_line)
        first, second = rows == 2 * cut + 1, rows == 2 * cut + 2
        centres = jnp.select([first, second], list(children), centres)
        sizes = jnp.where(first | second | (rows == parent), size, sizes)
        values = jnp.select([first, second], list(found), values)
        return centres, sizes, values, pending & (rows != parent), after.counters

    zeros = jnp.zeros(samples + 1, x.dtype)
    start = (zeros, zeros + 1, jnp.where(rows == 0, value, jnp.inf), rows < 0, evaluator.counters)
    centres, _, values, _, counters = lax.fori_loop(0, samples // 2, trisect, start)
    best = jnp.argmin(values)
    return centres[best], values[best], evaluator.at(counters)
