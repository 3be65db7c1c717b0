"""JAX's own random bits, computed with lanes last and the rounds unrolled; on CPUs JAX loops over them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def applies_to(keys: Array) -> bool:
    return str(jax.random.key_impl(keys)) == "threefry2x32" and bool(jax.threefry_partitionable.value)


def fold_in(keys: Array, data: Array) -> Array:
    words = jax.random.key_data(keys)
    return _as_keys(*_hash(words[..., 0], words[..., 1], data.astype(np.uint32)))


def split(keys: Array, shape: tuple[int, ...]) -> Array:
    return _as_keys(*_hash_positions(keys, shape))


def bits(keys: Array, bit_width: int, shape: tuple[int, ...]) -> Array:
    high, low = _hash_positions(keys, shape)
    if bit_width == 64:
        return high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)
    return (high ^ low).astype(f"uint{bit_width}")


def _hash_positions(keys: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    words = jax.random.key_data(keys)
    words = lax.optimization_barrier((words[..., 0], words[..., 1]))
    first, second = (word.reshape(*keys.shape[:-1], *[1] * len(shape), -1) for word in words)
    return _hash(first, second, lax.iota(np.uint32, math.prod(shape)).reshape(*shape, 1))


def _hash(first: Array, second: Array, counter: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011) of the block (0, counter)."""
    schedule = (first, second, first ^ second ^ np.uint32(0x1BD11BDA))
    a, b = first, counter + second
    for i in range(5):
        for turn in _ROTATIONS[i % 2]:
            a = a + b
            b = a ^ (b << np.uint32(turn) | b >> np.uint32(32 - turn))
        a, b = a + schedule[(i + 1) % 3], b + schedule[(i + 2) % 3] + np.uint32(i + 1)
    return a, b


def _as_keys(first: Array, second: Array) -> Array:
    return jax.random.wrap_key_data(jnp.stack(lax.optimization_barrier((first, second)), -1), impl="threefry2x32")
