"""The map between a *place*, which is a point of the box in which solvers move, and the user's flat x.

Each entry of x rises with its own entry of the place, and depends on no other:

    plain       x = place
    integer     x = round(place), and the box is wider by a half on each side, so that each value has an equal part
    log         x = centre * exp(place), mirrored for a negative range
    open side   x = centre + size * sinh(sinh(place)), which spends half of the box within 20 sizes of the centre
"""

import dataclasses
import functools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, DType
from jtabu.base.errors import InputError
from jtabu.formulation.box import Box
from jtabu.formulation.variables.kinds import Kinds, mask

REACH = 1e12
"""How far an open side is searched, as a multiple of the variable's size."""

_USUAL = 10.0  # random points lie within so many sizes of the centre


@jax.tree_util.register_pytree_node_class
class OpenBox(Box):
    """A box whose random points come from a part of it. Points from its far ends would tell nothing of scales."""

    usual: Box

    @staticmethod
    def around(usual: Box, box: Box) -> "OpenBox":
        made = OpenBox(*box)
        made.usual = usual
        return made

    def uniform(self, key: Array, *count: int) -> Array:
        return self.usual.uniform(key, *count)

    def inside(self, dtype: DType) -> "OpenBox":
        return OpenBox.around(self.usual.inside(dtype), super().inside(dtype))

    def tree_flatten(self) -> tuple[tuple[Box, Box], None]:
        return (self.usual, Box(*self)), None

    @staticmethod
    def tree_unflatten(_: None, boxes: tuple[Box, Box]) -> "OpenBox":
        return OpenBox.around(*boxes)


@dataclasses.dataclass(frozen=True, eq=False)
class Scales:
    """Both directions take NumPy's arrays or JAX's, with the variables along the last axis."""

    bounds: Box  # the user's
    kinds: Kinds
    centre: np.ndarray
    size: np.ndarray

    @functools.cached_property
    def reached(self) -> Box:
        """The user's bounds, with open sides where the search ends."""
        return self._within(REACH)

    @functools.cached_property
    def box(self) -> Box:
        """Where solvers move."""
        low, high = map(self.inward, self.reached)
        # A little beyond a bound, so that clipping gives the bound itself.
        slack = 8 * np.finfo(float).eps * (1 + np.maximum(np.abs(low), np.abs(high))) * (self._log | self._stretched)
        margin = np.where(self._integer, 0.5, slack) * self.bounds.free
        box = Box(low - margin, high + margin)
        if not self.kinds.open:
            return box
        usual = map(self.inward, self._within(_USUAL))
        is_open = mask(self.kinds.open, box.n)
        return OpenBox.around(Box(*(np.where(is_open, *sides) for sides in zip(usual, box, strict=True))), box)

    @property
    def is_rescaled(self) -> bool:
        return bool(self.kinds.log or self.kinds.open)

    def check_precision(self, dtype: DType) -> None:
        largest = np.max(np.abs(self.bounds)[:, self._integer], initial=0)
        if largest > 2 ** (np.finfo(dtype).nmant - 1):
            raise InputError(f"{np.dtype(dtype)} cannot hold every integer up to {largest:.0f}; use dtype='float64'")

    def outward(self, place: AnyArray) -> AnyArray:
        """The x at a place."""
        if not (self.is_rescaled or self.kinds.integer):
            return place
        xp = _library(place)
        x = place = place.astype(float) if xp is np and self.is_rescaled else place
        centre, size, sign = (each.astype(x.dtype) for each in (self.centre, self.size, np.sign(self.centre)))
        if self.kinds.log:
            x = xp.where(self._log, centre * xp.exp(sign * xp.where(self._log, place, 0)), x)
        if self._stretched.any():
            x = xp.where(self._stretched, centre + size * xp.sinh(xp.sinh(xp.where(self._stretched, place, 0))), x)
        if self.kinds.integer:
            x = xp.where(self._integer, xp.round(place), x)
        low, high = self.reached if x.dtype == float else self.reached.inside(x.dtype)
        return x.clip(low, high) + 0 if xp is np else _trimmed(x, low, high)  # adding 0 turns -0.0 into 0.0

    def inward(self, x: AnyArray) -> AnyArray:
        """The place of an x."""
        xp, place = _library(x), x
        if self.kinds.log:
            ratio = xp.where(self._log, x, 1) / np.where(self._log, self.centre, 1)
            place = xp.where(self._log, np.sign(self.centre) * xp.log(ratio), place)
        if self._stretched.any():
            place = xp.where(self._stretched, xp.arcsinh(xp.arcsinh((x - self.centre) / self.size)), place)
        return place

    def _within(self, sizes: float) -> Box:
        """The bounds, where those of a variable with an open side are cut to so many sizes from its centre."""
        ends = np.sort([self.centre / sizes, self.centre * sizes], axis=0)
        low, high = np.where(self._log, ends, [self.centre - sizes * self.size, self.centre + sizes * self.size])
        cut_low, cut_high = np.isinf(self.bounds) | (mask(self.kinds.open, len(low)) & (sizes < REACH))
        return Box(
            np.where(cut_low, np.maximum(low, self.bounds.low), self.bounds.low),
            np.where(cut_high, np.minimum(high, self.bounds.high), self.bounds.high),
        )

    @functools.cached_property
    def _integer(self) -> np.ndarray:
        return mask(self.kinds.integer, self.bounds.n)

    @functools.cached_property
    def _log(self) -> np.ndarray:
        return mask(self.kinds.log, self.bounds.n)

    @functools.cached_property
    def _stretched(self) -> np.ndarray:
        return mask(self.kinds.open, self.bounds.n) & ~self._log


def _library(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


@jax.custom_jvp
def _trimmed(x: Array, low: Array, high: Array) -> Array:
    """Clipped. It only undoes rounding, so it must not hide the slope at a bound."""
    return jnp.minimum(jnp.maximum(x, low), high)


@_trimmed.defjvp
def _slope(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    return _trimmed(*primals), tangents[0]
