"""Spread-spectrum radar polyphase code design."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType
from jtabu.base.pytree import pytree
from jtabu.formulation.bounding import Bounding
from jtabu.formulation.coordinates import Coordinates, TorusCoordinates
from jtabu.formulation.model import MinimaxModel, Model
from jtabu.formulation.problem import MinimaxProblem
from jtabu.problems.radar_bounds import phase_bounding

LARGEST_N = 256


class Polyphase(MinimaxProblem):
    """What `polyphase` returns."""

    def model(self, dtype: DType) -> Model:
        return _PolyphaseModel(**vars(super().model(dtype)))

    def _bounding(self, dtype: DType) -> Bounding:
        return phase_bounding(self.n, self.absolute, dtype)


@pytree
class _PolyphaseModel(MinimaxModel):
    @property
    def coordinates(self) -> Coordinates:
        return _Phases(box=self.box)


@pytree
class _Phases(TorusCoordinates):
    """The phases S_j, in turns. Moving one disturbs n cosines, where moving one x_j disturbs up to n^2 / 4."""

    def inward(self, x: Array) -> Array:
        return self.fold(jnp.cumsum(x) / math.tau)

    def outward(self, u: Array) -> Array:
        return math.tau * self.fold(u - jnp.pad(u[:-1], (1, 0)))

    def pull(self, gradient: Array) -> Array:
        return math.tau * (gradient - jnp.pad(gradient[1:], (0, 1)))


@checks.explains_keywords
def polyphase(n: int = 10, *, variant: str = "paper") -> Polyphase:
    """A radar polyphase code of n phase differences in [0, 2 pi] with the lowest sidelobes.

    With phases S_0 = 0 and S_j = x_1 + ... + x_j, sidelobe r = 1..2n-1 is

        phi_r = (0.5 if r is even else 0) + sum over j = floor(r/2)+1 .. n of cos(S_j - S_|r-j|)

    Args:
        n: The number of variables, from 2 to 256.
        variant: "paper" minimises max |phi_r|. "cec2011" minimises max(0.5, max phi_r), a different function,
            which at n = 20 is problem 7 of the CEC 2011 benchmark.

    Examples:
        >>> round(float(jtabu.problems.polyphase(4).evaluate([0, 0, 0, 0])), 4)
        4.0
    """
    n = checks.integer(2, LARGEST_N)("polyphase: n", n)
    bounds = [(0, math.tau)] * n
    if checks.one_of("paper", "cec2011")("polyphase: variant", variant) == "cec2011":
        return Polyphase(_sidelobes_and_floor, bounds, name=f"polyphase-cec2011-{n}")
    return Polyphase(sidelobes, bounds, absolute=True, name=f"polyphase-{n}")


def sidelobes(x: Array) -> Array:
    """All phi_r, from n sines and cosines: cos(a - b) = cos a cos b + sin a sin b."""
    n = x.size
    phases = jnp.cumsum(x)
    # Entry k is for S_|k - n|, k = 0..3n-2, so that S_|r-j| for all r is one slice. Beyond S_n none is used.
    cos, sin = (
        jnp.concatenate([wave[::-1], jnp.full(1, at_zero, x.dtype), wave, jnp.zeros(n - 2, x.dtype)])
        for wave, at_zero in ((jnp.cos(phases), 1), (jnp.sin(phases), 0))
    )

    def band(r: np.ndarray) -> Array:
        total = jnp.asarray(0.5 * (r % 2 == 0), x.dtype)
        for j in range(r[0] // 2 + 1, n + 1):
            others = slice(n + r[0] - j, n + r[-1] + 1 - j)
            products = cos[n + j] * cos[others] + sin[n + j] * sin[others]
            total += products if r[-1] < 2 * j else jnp.where(r < 2 * j, products, 0)
        return total

    # Later sidelobes have fewer cosines. Summing them in bands skips most of the absent ones.
    return jnp.concatenate([band(r) for r in np.array_split(np.arange(1, 2 * n), 1 if n < 24 else 3)])


def _sidelobes_and_floor(x: Array) -> Array:
    return jnp.append(sidelobes(x), 0.5)
