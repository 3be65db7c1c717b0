"""The search box: its checks, and its scaling to the unit cube."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, DType, Unchecked
from jtabu.base.checks import as_floats, is_traced
from jtabu.base.errors import InputError


class Box(NamedTuple):
    """Lower and upper bounds: NumPy arrays on the host, JAX arrays inside a search."""

    low: Any
    high: Any

    @property
    def n(self) -> int:
        return self.low.shape[0]

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def free(self) -> Array:
        """Which variables can move."""
        return self.high > self.low

    @property
    def centre(self) -> Array:
        return self.low + self.width / 2

    def clip(self, x: Array) -> Array:
        """The nearest point in the box; NaN goes to the lower bound."""
        return jnp.where(x > self.low, jnp.where(x < self.high, x, self.high), self.low)

    def from_unit(self, u: Array) -> Array:
        return self.clip(jnp.where(u >= 1, self.high, self.low + u * self.width))

    def to_unit(self, x: Array) -> Array:
        """Coordinates in [0, 1]; 0 for a fixed variable."""
        return (x - self.low) / jnp.where(self.free, self.width, 1)

    def uniform(self, key: Array, *count: int) -> Array:
        return self.from_unit(jax.random.uniform(key, (*count, self.n), self.low.dtype))

    def inside(self, dtype: DType) -> "Box":
        """This box in `dtype`, rounded inwards so that its points stay within the user's bounds."""
        if is_traced(self):
            return Box(self.low.astype(dtype), self.high.astype(dtype))
        exact_low, exact_high = np.asarray(self.low), np.asarray(self.high)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = exact_low.astype(dtype), exact_high.astype(dtype)
            if not np.isfinite(high - low).all():
                raise InputError(f"the bounds are too far apart for {np.dtype(dtype)}; rescale the variables")
        inner_low = np.where(low < exact_low, np.nextafter(low, high), low)
        inner_high = np.where(high > exact_high, np.nextafter(high, low), high)
        return Box(inner_low, np.maximum(inner_low, inner_high))

    def check_inside(self, points: AnyArray, name: str) -> None:
        outside = np.argwhere(~((points >= self.low) & (points <= self.high)))
        if outside.size:
            where = tuple(outside[0])
            i = where[-1]
            raise InputError(
                f"{name}[{', '.join(map(str, where))}] = {points[where]} lies outside its bounds "
                f"[{self.low[i]}, {self.high[i]}]; move the start or widen the bounds"
            )


def read_pairs(bounds: Unchecked, n: int | None = None) -> Box:
    """A checked box from (low, high) pairs or SciPy's `Bounds`, whose scalars stand for all `n` variables.

    A side that is None is open, and comes back infinite.
    """
    if isinstance(bounds, Box):
        return bounds
    if is_traced(bounds):
        return Box(*jnp.asarray(bounds, float).T)
    form = (
        "bounds must be one (low, high) pair per variable, such as [(-1, 1), (0, 5)], a dict of them by name, "
        "or a scipy.optimize.Bounds"
    )
    given: Unchecked
    try:
        if hasattr(bounds, "lb"):
            given = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
            given = np.repeat(given, n, axis=0) if n and len(given) == 1 else given
        else:
            given = bounds if hasattr(bounds, "shape") else list(bounds)
        pairs = as_floats(given)
    except (TypeError, ValueError):
        raise InputError(f"{form}; got {bounds!r:.80}") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0:
        raise InputError(f"{form}; got shape {pairs.shape}")
    for i, side in np.argwhere(np.isnan(pairs)):
        if np.asarray(given[i] if isinstance(given, list) else np.asarray(given)[i], object)[side] is not None:
            raise InputError(f"the bounds of x[{i}] are {tuple(pairs[i].tolist())}; give finite numbers, or None")
        pairs[i, side] = np.inf if side else -np.inf
    for i, (low, high) in enumerate(pairs):
        if low > high:
            raise InputError(f"the bounds of x[{i}] are ({low}, {high}), but low must not exceed high; swap them")
    return Box(pairs[:, 0].copy(), pairs[:, 1].copy())
