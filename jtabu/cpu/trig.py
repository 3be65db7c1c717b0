"""Sine and cosine as polynomials, which XLA vectorises on CPUs where it calls libm one number at a time."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import Atom

# Pi in three parts (Cody and Waite). The first two have 32 bits, so that their products with a
# half-integer below 2^20 are exact.
_PI_PARTS = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
LARGEST_ARGUMENT = 1e6

# (sin r - r) / r^3 in powers of r^2: Taylor's series, economised by Chebyshev's polynomials on [-pi/2, pi/2].
_SERIES = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254966,
    2.7557319219160503e-06,
    -2.5052107616612728e-08,
    1.6058977285665397e-10,
    -7.643969388881364e-13,
    2.731432887539665e-15,
)
_UNITS_LAST = 1.5 * 2**52  # a whole number plus this has its units in the last bit


class Angles(NamedTuple):
    """An array with lanes last, computed where it is needed, so that it need not pass through memory."""

    compute: Callable[[], Array]
    parts: list[Array]  # each angle is a signed sum of one entry from each of these

    @staticmethod
    def of(x: Array) -> "Angles":
        x = lax.optimization_barrier(x)
        return Angles(lambda: x, [x])


def sines_and_cosines(angles: dict[Atom, Angles]) -> dict[Atom, dict[str, Array]]:
    """`sin_and_cos` of several arrays; many are joined, to compile as one."""
    if len(angles) <= 2:
        return {name: sin_and_cos(x) for name, x in angles.items()}
    arrays = {name: x.compute() for name, x in angles.items()}
    rows = [x.reshape(-1, x.shape[-1]) for x in arrays.values()]
    joined = sin_and_cos(Angles.of(jnp.concatenate(rows)))
    ends = np.cumsum([len(part) for part in rows])
    return {
        name: {kind: values[end - len(part) : end].reshape(x.shape) for kind, values in joined.items()}
        for (name, x), part, end in zip(arrays.items(), rows, ends, strict=True)
    }


def sin_and_cos(angles: Angles) -> dict[str, Array]:
    """Both, to within 4 ulps; XLA drops one that is not used. Huge arguments go to the library routines.

    The sine of -0.0 is 0.0.
    """

    def by_library() -> dict[str, Array]:
        x = angles.compute()
        return {"sin": lax.sin(x), "cos": lax.cos(x)}

    def by_series() -> dict[str, Array]:
        x = angles.compute()
        return {"sin": _shifted_sine(x, 0.0), "cos": _shifted_sine(x, 0.5)}

    huge = (_exceeds(part, LARGEST_ARGUMENT / len(angles.parts)) for part in angles.parts)
    return lax.cond(functools.reduce(lax.bitwise_or, huge), by_library, by_series)


def _exceeds(x: Array, limit: float) -> Array:
    huge = jnp.abs(x) > limit
    if parts := next((k for k in range(16, 1, -1) if x.size % (32 * k) == 0 and x.size > 1024), 0):
        huge = lax.optimization_barrier(functools.reduce(lax.bitwise_or, jnp.split(huge.ravel(), parts)))
    return jnp.any(huge)


def _shifted_sine(x: Array, shift: float) -> Array:
    """sin(x + shift * pi)."""
    half_turns = lax.round(x * (1 / np.pi) + shift, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x
    for part in _PI_PARTS:
        rest = rest - (half_turns - shift) * part
    square = rest * rest
    series: Any = _SERIES[-1]
    for coefficient in reversed(_SERIES[:-1]):
        series = series * square + coefficient
    rest = _negated_where_odd(half_turns, rest)
    sine = rest + rest * square * series
    # Written so, each is one instruction; `jnp.clip` spends more on NaNs.
    sine = jnp.where(sine > 1, 1, sine)
    return jnp.where(sine < -1, -1, sine)


def _negated_where_odd(whole: Array, x: Array) -> Array:
    sign = lax.bitcast_convert_type(whole + _UNITS_LAST, np.uint64) << 63
    return lax.bitcast_convert_type(lax.bitcast_convert_type(x, np.uint64) ^ sign, x.dtype)
