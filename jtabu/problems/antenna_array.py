"""Shaping the beam of a non-uniform linear antenna array."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.formulation.pareto import ParetoProblem

_SAMPLES = 401
_LEAST_POWER = 1e-24  # keeps the pattern and its derivative finite at a null


class Antenna(ParetoProblem):
    """What `antenna` returns."""

    @property
    def desired(self) -> np.ndarray:
        """The desired amplitude at each of `directions`: 0 in the sidelobe region, NaN where it is free."""
        amplitude, counts = self.args
        return np.where(counts, amplitude, np.nan)

    @property
    def directions(self) -> np.ndarray:
        """The values of cos(theta) at which the pattern is sampled."""
        return _directions(self.desired.size)

    def pattern(self, x: Unchecked) -> np.ndarray:
        """The amplitude of design `x` at each of `directions`, as a share of its peak."""
        self.measure(x)  # refuses a wrong shape
        with working_in(np.float64):
            power = np.asarray(_power(jnp.asarray(x, float), self.desired.size))
        return np.sqrt(power / power.max())


@checks.explains_keywords
def antenna(elements: int = 19, *, desired: Unchecked = None) -> Antenna:
    """A linear antenna array: pattern error against highest sidelobe. A stand-in for the vector tabu paper's.

    That paper gives no data, so this is not its instance. The variables are the elements' amplitudes in [0, 1],
    their phases in [-pi, pi], and the gaps between them in [0.25, 0.75] wavelengths. With P the pattern as a share
    of its peak and T the desired one, the objectives are sqrt(sum (T - P)^2 / sum T^2), and the largest P in the
    sidelobe region in dB. Hypervolumes are measured from (1, 0 dB).

    Args:
        elements: How many, from 2 to 1,000.
        desired: T at evenly spaced u = cos(theta) from -1 to 1; or a function that gives T for an array of 401
            such u. 0 marks the sidelobe region and NaN a free one; the peak is scaled to 1. By default
            the cosecant beam 0.1/u on [0.1, 0.5], with sidelobes at u <= 0 and u >= 0.6.

    Examples:
        >>> problem = jtabu.problems.antenna(2)
        >>> pattern = problem.pattern([1, 1, 0, 0, 0.5])  # in phase, half a wavelength apart
        >>> float(problem.directions[pattern.argmax()])  # the beam is broadside
        0.0
    """
    elements = checks.integer(2, 1000)("antenna: elements", elements)
    target = _read_pattern(_cosecant if desired is None else desired)
    bounds = [(0, 1)] * elements + [(-math.pi, math.pi)] * elements + [(0.25, 0.75)] * (elements - 1)
    data = (np.nan_to_num(target), ~np.isnan(target))
    return Antenna(_error_and_sidelobe, bounds, args=data, reference=(1, 0), name=f"antenna-{elements}")


def _directions(samples: int) -> np.ndarray:
    # One division of whole numbers, so that a sample meant to be 0.1 equals 0.1.
    return (2 * np.arange(samples) - (samples - 1)) / (samples - 1)


def _cosecant(u: np.ndarray) -> np.ndarray:
    return np.select([(u <= 0) | (u >= 0.6), (u >= 0.1) & (u <= 0.5)], [0, 0.1 / np.maximum(u, 0.1)], np.nan)


def _read_pattern(desired: Unchecked) -> np.ndarray:
    with working_in(np.float64):
        given = desired(_directions(_SAMPLES)) if callable(desired) else desired
    rule = "antenna: desired must list amplitudes (not dB) at evenly spaced cos(theta) from -1 to 1"
    try:
        target = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{rule}; got {given!r:.80}") from None
    if target.ndim != 1 or np.any(target < 0) or np.any(np.isinf(target)):
        raise InputError(f"{rule}, none negative or infinite; got {given!r:.80}")
    if not np.any(target > 0) or not np.any(target == 0):
        raise InputError(f"{rule}, with some above 0 for the beam and some exactly 0 for the sidelobe region")
    return target / np.nanmax(target)


def _power(x: Array, samples: int) -> Array:
    """|AF|^2 at each sample.

    Each u is a coarse value plus a fine one, so the sum over elements is a matrix product that needs
    about 2 sqrt(samples) sines per element, not one for every sample.
    """
    elements = (x.size + 1) // 3
    amplitudes, phases, gaps = jnp.split(x, [elements, 2 * elements])
    z = jnp.concatenate([jnp.zeros(1, x.dtype), jnp.cumsum(gaps)]) - jnp.sum(gaps) / 2
    u, stride = _directions(samples), math.isqrt(samples)
    coarse = jnp.outer(jnp.asarray(math.tau * u[::stride], x.dtype), z) + phases
    fine = jnp.outer(z, jnp.asarray(math.tau * (u[:stride] + 1), x.dtype))
    left = jnp.concatenate([amplitudes * jnp.cos(coarse), amplitudes * jnp.sin(coarse)])
    right = jnp.concatenate([jnp.cos(fine), jnp.sin(fine)], axis=1)
    products = (left @ right).reshape(2, -1, 2, stride)
    real, imaginary = products[0, :, 0] - products[1, :, 1], products[0, :, 1] + products[1, :, 0]
    return (real**2 + imaginary**2).ravel()[:samples] + _LEAST_POWER


def _error_and_sidelobe(x: Array, desired: Array, counts: Array) -> Array:
    power = _power(x, desired.size)
    # The gradient of `jnp.max` tests for equality, and is NaN if XLA computes `power` twice and rounds it differently.
    peak, sidelobe = power[jnp.argmax(power)], power[jnp.argmax(jnp.where(counts & (desired == 0), power, 0))]
    misfit = jnp.where(counts, desired - jnp.sqrt(power) / jnp.sqrt(peak), 0)
    return jnp.stack([jnp.sqrt(jnp.sum(misfit**2) / jnp.sum(desired**2)), 10 * (jnp.log10(sidelobe) - jnp.log10(peak))])
