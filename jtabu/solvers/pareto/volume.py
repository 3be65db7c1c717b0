"""The hypervolume that each point of a front alone dominates, for two or three objectives."""

import jax.numpy as jnp
from jax import Array, lax

MOST_OBJECTIVES = 3  # beyond, the exact volumes cost more than the evaluations that they would save


def contributions(fun: Array, reference: float) -> Array:
    """For each row, the volume below `reference` that is lost without it. No row may dominate another."""
    by_x = jnp.argsort(fun[:, 0])
    x, y, *rest = fun[by_x].T
    widths = jnp.diff(x, append=reference)
    volumes = _swept(widths, y, rest[0], reference) if rest else widths * -jnp.diff(y, prepend=reference)
    return jnp.zeros_like(volumes).at[by_x].set(volumes)


def _swept(widths: Array, y: Array, z: Array, reference: float) -> Array:
    """Cut space into slabs at each z and strips at each x. In a cell, the lowest y owns all up to the next lowest."""
    strips, by_z = jnp.arange(len(y)), jnp.argsort(z)

    def enter(cells: tuple[Array, Array, Array], row: Array) -> tuple[tuple[Array, Array, Array], tuple[Array, ...]]:
        lowest, second, owner = cells
        height = jnp.where(strips >= row, y[row], reference)
        owner = jnp.where(height < lowest, row, owner)
        lowest, second = jnp.minimum(lowest, height), jnp.minimum(second, jnp.maximum(lowest, height))
        return (lowest, second, owner), (second - lowest, owner)

    top = jnp.full_like(y, reference)
    _, slabs = lax.scan(enter, (top, top, strips), by_z)
    heights, owners = slabs
    return jnp.zeros_like(y).at[owners].add(heights * widths * jnp.diff(z[by_z], append=reference)[:, None])
