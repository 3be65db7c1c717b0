"""A model for `jtabu fit`. decay.csv is simulated from it, with height 5, tau 2.5, frequency 1.7 and offset 1.

jtabu fit problems/decay.csv --x time --y signal --sigma error --model problems/decay.py:decay \
    --bound tau=log:1e-3..1e3 --bound frequency=0..4 --out fit
"""

import jax.numpy as jnp
from jax import Array


def decay(t: Array, height: Array, tau: Array, frequency: Array, offset: Array) -> Array:
    """A ringing that dies away. Most guesses of its frequency lead a local fit astray."""
    return height * jnp.exp(-t / tau) * jnp.cos(2 * jnp.pi * frequency * t) + offset
