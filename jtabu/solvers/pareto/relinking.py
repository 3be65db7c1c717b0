"""Path relinking: new points made from members of the archive, so that what one member has learnt reaches the rest."""

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.formulation.box import Box
from jtabu.solvers.pareto.archive import Points, spread

# The shares of the moves. The rest change one variable only.
_COPYING = 0.55  # takes some variables from a guide, which suits variables that act apart
_ALONG_LINE = 0.1  # goes towards a guide or away from it, which fills gaps and lengthens the front
_BY_DIFFERENCE = 0.2  # adds part of the difference of two guides, which suits variables that act together

_LEAST_COPIED = 0.1  # share of the variables
_WHOLE, _PART = 0.7, 0.3  # the chance that any other move changes every variable, and the share that it changes if not
_FROM_AN_END = 0.05  # the chance to start from an objective's best point, which alone can lengthen the front
_NEAR, _CANDIDATES = 0.5, 8  # the chance that each guide is the nearest of several members, as far ones mislead
_NUDGED = 0.05  # the chance that one variable changes as well, lest the members grow alike
_FINEST, _FAVOUR_LONG = 1e-4, 1.5  # of that change: its least share of the range, and a power that skews its length


def relinked_points(archive: Points, box: Box, count: int, key: Array) -> Array:
    """`count` points, each made from one member of the archive with two others as its guides."""
    member_key, move_key, variable_key, nudge_key = jax.random.split(key, 4)
    start, guide, other = _members(archive, count, member_key)
    kind, extent, length = jax.random.uniform(move_key, (3, count, 1), start.dtype)

    limits = (_COPYING, _COPYING + _ALONG_LINE, _COPYING + _ALONG_LINE + _BY_DIFFERENCE)
    targets = [guide, start + (2 * length - 1) * (guide - start), start + length * (guide - other)]
    target = jnp.select([kind < limit for limit in limits], targets, start)
    share = jnp.where(kind < _COPYING, _LEAST_COPIED**extent, jnp.where(extent < _WHOLE, 1, _PART))
    points = jnp.where(jax.random.uniform(variable_key, start.shape, start.dtype) < share, target, start)

    chance, pick, size, offset = jax.random.uniform(nudge_key, (4, count, 1), start.dtype)
    is_nudged = (chance < _NUDGED) | jnp.all(points == start, axis=1, keepdims=True)
    nudge = _FINEST ** (size**_FAVOUR_LONG) * (2 * offset - 1) * box.width
    return box.clip(points + jnp.where(is_nudged & one_variable(box, pick), nudge, 0))


def one_variable(box: Box, pick: Array) -> Array:
    """For a column of numbers in [0, 1), rows that each mark one of the free variables."""
    return jnp.cumsum(box.free) - 1 == jnp.floor(pick * jnp.sum(box.free))


def _members(archive: Points, count: int, key: Array) -> tuple[Array, Array, Array]:
    """The starts, and two guides for each."""
    draws = jax.random.uniform(key, (count, 3 + 2 * _CANDIDATES), archive.x.dtype)
    at_end, near, picks = draws[:, 0], draws[:, 1:2], draws[:, 2:]
    rows = jnp.argsort(~archive.usable)[(picks * jnp.sum(archive.usable)).astype(int)]
    bests = jnp.argmin(archive.fun, axis=0)
    starts = jnp.where(at_end < _FROM_AN_END, bests[(picks[:, 0] * len(bests)).astype(int)], rows[:, 0])

    candidates = rows[:, 1:].reshape(count, 2, _CANDIDATES)
    offsets = (archive.fun[candidates] - archive.fun[starts][:, None, None]) / spread(archive.fun)
    distances = jnp.sum(offsets**2, axis=-1)
    nearest = jnp.argmin(jnp.where(distances > 0, distances, jnp.inf), axis=-1)
    guides = jnp.take_along_axis(candidates, jnp.where(near < _NEAR, nearest, 0)[..., None], axis=-1)
    return archive.x[starts], archive.x[guides[:, 0, 0]], archive.x[guides[:, 1, 0]]
