"""What a problem knows about its least value on a box, for exact methods."""

import dataclasses
import inspect
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree, static
from jtabu.formulation.box import Box
from jtabu.functions.call import UntraceableError
from jtabu.functions.function import Function, bind
from jtabu.functions.host import Slot
from jtabu.functions.tracing import Trace

ROUNDING = 1e-12
"""The relative margin by which bounds are lowered: some thousands of float64's rounding errors."""


@pytree
class Bounding:
    """A region that holds a global minimum, and lower bounds on the boxes within it.

    A subclass may choose coordinates in which its bounds are tighter, and leave out what symmetry repeats.
    """

    allows_intervals: ClassVar[bool] = False  # whether interval arithmetic may improve on it; not in other coordinates

    region: Box
    weights: Array  # a box is halved across the side whose weighted length is greatest

    @property
    def needs_centre(self) -> bool:
        """Whether `bound` reads its `value`."""
        return True

    def point(self, place: Array) -> Array:
        """The problem's x at a place in the region."""
        return place

    def bound(self, low: Array, high: Array, value: Array, enough: Array) -> Array:
        """At most the objective anywhere on a box, or NaN.

        `value` is the objective at its centre, or +inf if unknown. A bound of `enough` would close the box.
        """
        raise NotImplementedError


@pytree
class GivenBounding(Bounding):
    """The better of a problem's `lower_bound` and `lipschitz`."""

    allows_intervals: ClassVar[bool] = True

    lipschitz: Array | None
    # Kept apart, since a `Function` in a model counts as a part of the objective.
    data: list[Array]
    trace: Trace | Slot | None = static()  # None without `lower_bound`

    @property
    def needs_centre(self) -> bool:
        return self.lipschitz is not None

    def bound(self, low: Array, high: Array, value: Array, enough: Array) -> Array:
        bound = jnp.full((), -jnp.inf, low.dtype)
        if self.trace is not None:
            bound = Function(self.data, self.trace)(jnp.concatenate([low, high])).reshape(())
        if self.lipschitz is not None:
            centre = Box(low, high).centre
            falls = self.lipschitz * jnp.maximum(centre - low, high - centre)
            fall = jnp.sum(falls) if self.lipschitz.ndim else jnp.sqrt(jnp.sum(falls**2))
            bound = jnp.fmax(bound, jnp.where(value < jnp.inf, value - fall * (1 + ROUNDING), -jnp.inf))
        return bound


def read_lower_bound(lower_bound: Unchecked) -> UserFunction | None:
    if lower_bound is not None and not callable(lower_bound):
        raise InputTypeError(
            f"lower_bound must be a function of a box's corners, lower_bound(low, high); got {lower_bound!r:.80}"
        )
    return lower_bound


def read_lipschitz(lipschitz: Unchecked, n: int) -> float | tuple[float, ...] | None:
    """One constant, or a tuple with one for each of `n` variables."""
    if lipschitz is None:
        return None
    if not isinstance(lipschitz, list | tuple) and np.ndim(lipschitz) == 0:
        return checks.number(0)("lipschitz", lipschitz)
    constants = checks.each(checks.number(0))("lipschitz", lipschitz)
    if len(constants) != n:
        raise InputError(f"lipschitz must be one number, or one for each of the {n} variables; got {len(constants)}")
    return constants


def bind_bounding(
    lower_bound: Unchecked, lipschitz: Unchecked, box: Box, args: tuple[Unchecked, ...]
) -> Bounding | None:
    """The bounds that a problem was given, if any. `box` is in the working precision."""
    if lower_bound is None and lipschitz is None:
        return None
    numpy: Any = jnp if checks.is_traced((lipschitz, box)) else np
    dtype = box.low.dtype
    lipschitz = None if lipschitz is None else numpy.asarray(lipschitz, dtype)
    if lower_bound is None:
        return GivenBounding(region=box, weights=lipschitz * box.free, lipschitz=lipschitz, data=[], trace=None)
    function = _bind_lower_bound(lower_bound, args, box, dtype)
    weights = 1 / numpy.where(box.free, box.width, 1)
    return GivenBounding(region=box, weights=weights, lipschitz=lipschitz, data=function.data, trace=function.trace)


@dataclasses.dataclass(frozen=True)
class _OfCorners:
    """`lower_bound` as a function of one vector."""

    lower_bound: UserFunction

    def __call__(self, corners: Array, *args: Unchecked) -> Unchecked:
        return self.lower_bound(*jnp.split(corners, 2), *args)


def _bind_lower_bound(lower_bound: UserFunction, args: tuple[Unchecked, ...], box: Box, dtype: DType) -> Function:
    passed = next((given for given in (args, ()) if _accepts(lower_bound, 2 + len(given))), None)
    if passed is None:
        raise InputTypeError("lower_bound must take (low, high), followed by all of the problem's args or by none")
    corners = Box(*((jnp if checks.is_traced(box) else np).tile(side, 2) for side in box))
    try:
        function = bind(_OfCorners(lower_bound), passed, corners, dtype, "lower_bound")
    except UntraceableError as error:  # it is not the objective that needs rewriting
        raise InputTypeError(str(error)) from error
    if np.prod(function.trace.shape) != 1:
        raise InputError(
            f"lower_bound must return one number, but it returned shape {function.trace.shape}; "
            "for a minimax problem, return the largest of the terms' bounds"
        )
    return function


def _accepts(function: UserFunction, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True
