"""Lower bounds on a polyphase code's largest sidelobe."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import DType
from jtabu.base.pytree import pytree, static
from jtabu.formulation.bounding import ROUNDING, Bounding
from jtabu.formulation.box import Box

# Beyond this half-width, a little under pi, an angle's cosine is taken to fill [-1, 1].
_WHOLE_TURN = 3.0
_STEPS = 4
_MEMORY = 0.5  # the share of the weights that a step keeps
_TINY = 1e-150


@pytree
class PhaseBounding(Bounding):
    """Boxes of the phases S_0 .. S_(n-1), all turned so that S_n = 0. A cosine then spans two variables at most."""

    absolute: bool = static()

    def point(self, place: Array) -> Array:
        x = jnp.append(place[1:], 0) - place
        return jnp.where(x < 0, x + math.tau, x)

    def bound(self, low: Array, high: Array, value: Array, enough: Array) -> Array:
        pairs = _Pairs(low.size)
        centre, radius = jnp.append((low + high) / 2, 0), jnp.append((high - low) / 2, 0)
        # On this box each pair's angle is t + d, with |d| <= w.
        cos_t, sin_t = pairs.cos_and_sin(centre, -1)
        cos_w, sin_w = pairs.cos_and_sin(radius, 1)
        w = radius[pairs.j] + radius[pairs.k]
        wide = w > _WHOLE_TURN

        # The exact range of each cosine, which is the better bound on large boxes.
        least = jnp.where(wide | (-cos_t >= cos_w), -1, cos_t * cos_w - jnp.abs(sin_t) * sin_w)
        bound = jnp.max(pairs.offsets + pairs.sums(least))
        if self.absolute:
            most = jnp.where(wide | (cos_t >= cos_w), 1, cos_t * cos_w + jnp.abs(sin_t) * sin_w)
            bound = jnp.maximum(bound, -jnp.min(pairs.offsets + pairs.sums(most)))

        # cos(t + d) = cos t cos d - sin t sin d, where cos d is within `sag` of 1 - sag, and sin d is within
        # `bend` of (1 - w^2/8) d: Chebyshev's line for d - d^3/6, and Taylor's remainder.
        sag, bend = jnp.where(wide, 1, (1 - cos_w) / 2), w**3 / 24 + w**5 / 120
        terms = AffineTerms(
            middle=pairs.offsets + pairs.sums(cos_t * (1 - sag)),
            slopes=pairs.gradients(-sin_t * (1 - w**2 / 8)) * radius[:-1],
            error=pairs.sums(jnp.abs(cos_t) * sag + jnp.abs(sin_t) * bend),
        )
        bound = jnp.maximum(bound, terms.bound(enough, self.absolute))
        return jnp.maximum(bound - low.size * ROUNDING, 0 if self.absolute else 0.5)


def phase_bounding(n: int, absolute: bool, dtype: DType) -> PhaseBounding:
    """Negating the phases changes no sidelobe, and adding pi to every x only negates the odd ones."""
    high = np.append(np.full(n - 1, math.tau), math.pi / 2 if absolute else math.pi)
    # The last sidelobes involve only the last phases, so those are cut first.
    weights = 2 ** (np.arange(n) / n) * np.append(0.5, np.ones(n - 1))  # S_0 is in half as many cosines
    region = Box(np.zeros(n, dtype), high.astype(dtype))
    return PhaseBounding(region=region, weights=weights.astype(dtype), absolute=absolute)


class _Pairs:
    """The pairs of phases j > k. The cosine of S_j - S_k is a part of the sidelobes j - k and j + k."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.j, self.k = np.tril_indices(n + 1, -1)
        self.r = np.arange(1, 2 * n)[:, None]
        self.offsets = 0.5 * (self.r[:, 0] % 2 == 0)

    def cos_and_sin(self, angles: Array, sign: int) -> tuple[Array, Array]:
        """Of angles[j] + sign * angles[k]."""
        cos, sin, j, k = jnp.cos(angles), jnp.sin(angles), self.j, self.k
        return cos[j] * cos[k] - sign * sin[j] * sin[k], sin[j] * cos[k] + sign * cos[j] * sin[k]

    def sums(self, values: Array) -> Array:
        """For each sidelobe, the sum over its pairs."""
        j = np.arange(1, self.n + 1)
        return jnp.sum(self._at(values, j, np.abs(self.r - j)), axis=1)

    def gradients(self, slopes: Array) -> Array:
        """Each sidelobe's slope in each free phase, from each pair's slope in its angle."""
        i, r = np.arange(self.n), self.r
        as_lower = self._at(slopes, r + i, i) + self._at(slopes, np.where(i > 0, r - i, 0), i)
        return self._at(slopes, i, np.abs(r - i)) - as_lower

    def _at(self, values: Array, j: np.ndarray, k: np.ndarray) -> Array:
        """The values of the pairs (j, k), and 0 where that is no pair."""
        return jnp.append(values, 0)[np.where((k < j) & (j <= self.n), j * (j - 1) // 2 + k, len(self.j))]


class _Sum(NamedTuple):
    """A weighted sum of the terms is at least `level + slope @ u`."""

    level: Array
    slope: Array
    weight: Array


class AffineTerms(NamedTuple):
    """Term r is within `error[r]` of `middle[r] + slopes[r] @ u`, for every u in [-1, 1]^n."""

    middle: Array
    slopes: Array
    error: Array

    def bound(self, enough: Array, absolute: bool) -> Array:
        """At most the largest term, or absolute term, at any u.

        The largest term is at least any weighted mean of the terms, whose least value is plain to see. All weights
        give a valid bound. Good ones come from a few steps towards a u that has no term above `enough`: what the
        terms still exceed it by shows which of them pull against each other.
        """
        lengths = jnp.sum(self.slopes**2, axis=1) + _TINY

        def step(_: int, carry: tuple[Array, _Sum, Array]) -> tuple[Array, _Sum, Array]:
            u, total, bound = carry
            terms = self.middle + jnp.sum(self.slopes * u, axis=1)
            room = enough + self.error
            weights = (terms - jnp.clip(terms, -room if absolute else None, room)) / lengths
            uphill = jnp.sum(self.slopes * weights[:, None], axis=0)
            total = _Sum(
                level=_MEMORY * total.level + jnp.sum(weights * self.middle - jnp.abs(weights) * self.error),
                slope=_MEMORY * total.slope + uphill,
                weight=_MEMORY * total.weight + jnp.sum(jnp.abs(weights)),
            )
            bound = jnp.fmax(bound, (total.level - jnp.sum(jnp.abs(total.slope))) / total.weight)

            # Cauchy's step on the sum of the squared excesses, along the walls that u has met.
            uphill = jnp.where((jnp.abs(u) == 1) & (uphill * u < 0), 0, uphill)
            curvature = jnp.sum(jnp.where(weights != 0, jnp.sum(self.slopes * uphill, axis=1) ** 2 / lengths, 0))
            return jnp.clip(u - uphill * (jnp.sum(uphill**2) / (curvature + _TINY)), -1, 1), total, bound

        each = (jnp.abs(self.middle) if absolute else self.middle) - self.error - jnp.sum(jnp.abs(self.slopes), axis=1)
        origin, zero = jnp.zeros_like(self.slopes[0]), jnp.zeros_like(self.middle[0])
        return lax.fori_loop(0, _STEPS, step, (origin, _Sum(zero, origin, zero), jnp.max(each)))[-1]
