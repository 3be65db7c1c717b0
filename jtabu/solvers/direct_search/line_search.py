"""Global searches along the line x + t * reach for t in [-1, 1]. Each gives the best t, its value and the evaluator."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.direct_search.lipschitz import potentially_optimal


def by_sampling(
    evaluator: Evaluator, x: Array, value: Array, reach: Array, samples: int, where: Array
) -> tuple[Array, Array, Evaluator]:
    """Evenly spaced samples, then the vertex of the parabola through the best and its neighbours."""
    half = samples // 2
    grid = jnp.asarray(np.delete(np.arange(-half, half + 1), half) / half, x.dtype)
    sampled, evaluator = evaluator.values(x + grid[:, None] * reach, where)
    wall = jnp.full(1, jnp.inf, x.dtype)
    values = jnp.concatenate([wall, sampled[:half], value[None], sampled[half:], wall])
    i = jnp.where(jnp.min(sampled) < value, jnp.argmin(values), half + 1)
    left, middle, right = values[i - 1], values[i], values[i + 1]

    curvature = left - 2 * middle + right
    convex = (curvature > 0) & (curvature < jnp.inf)
    shift = jnp.where(convex, (left - right) / (2 * curvature), jnp.where(left < right, -0.5, 0.5))
    best, vertex = (i - half - 1).astype(x.dtype) / half, (i - half - 1 + shift) / half
    at_vertex, evaluator = evaluator.value(x + vertex * reach, where)
    return jnp.where(at_vertex < middle, vertex, best), jnp.minimum(at_vertex, middle), evaluator


def by_direct(
    evaluator: Evaluator, x: Array, value: Array, reach: Array, samples: int, where: Array
) -> tuple[Array, Array, Evaluator]:
    """DIRECT in one variable: trisect the potentially optimal intervals, largest first, until `samples` are used."""
    rows = jnp.arange(samples + 1)

    def trisect(
        cut: Array, carry: tuple[Array, Array, Array, Array, Counters]
    ) -> tuple[Array, Array, Array, Array, Counters]:
        centres, sizes, values, pending, counters = carry
        chosen = potentially_optimal(sizes, values, rows <= 2 * cut, epsilon=1e-4)
        pending = jnp.where(jnp.any(pending), pending, chosen)
        parent = jnp.argmax(jnp.where(pending, sizes, 0))
        size = sizes[parent] / 3
        children = centres[parent] + jnp.array([-2, 2]) * size
        found, after = evaluator.at(counters).values(x + children[:, None] * reach, where)
        first, second = rows == 2 * cut + 1, rows == 2 * cut + 2
        return (
            jnp.select([first, second], list(children), centres),
            jnp.where(first | second | (rows == parent), size, sizes),
            jnp.select([first, second], list(found), values),
            pending & (rows != parent),
            after.counters,
        )

    zeros = jnp.zeros(samples + 1, x.dtype)
    start = (zeros, zeros + 1, jnp.where(rows == 0, value, jnp.inf), rows < 0, evaluator.counters)
    centres, _, values, _, counters = lax.fori_loop(0, samples // 2, trisect, start)
    best = jnp.argmin(values)
    return centres[best], values[best], evaluator.at(counters)
