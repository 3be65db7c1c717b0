"""Vector helpers that several methods share."""

import jax.numpy as jnp
from jax import Array

from jtabu.formulation.box import Box


def unit_vectors(vectors: Array, shortest: float = 0.0) -> tuple[Array, Array]:
    """Rows scaled to length 1, and which rows have a direction. The others, tiny or not finite, become 0."""
    length = jnp.sqrt(jnp.sum(vectors * vectors, axis=-1, keepdims=True))
    usable = (length > shortest) & (length < jnp.inf)
    return jnp.where(usable, vectors * (1 / length), 0), usable[..., 0]


def length_unit(box: Box, relative: bool) -> Array:
    """What a length of 1 means along each variable: its range, or 1 of the user's units; 0 if it is fixed."""
    return jnp.where(relative, box.width, box.free)


def is_relative(relative: bool | None, length: object) -> bool:
    """A default length is a fraction of each range; one that the user gave is in their units unless they say so."""
    return length is None or (False if relative is None else relative)
