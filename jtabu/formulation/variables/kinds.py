"""The kinds of variable that a user can declare."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError, InputTypeError

_LARGEST_INTEGER = 2**51  # beyond it, float64 cannot hold the halves between whole numbers


@dataclasses.dataclass(frozen=True, init=False)
class Real:
    """A continuous variable, or an array of them. A plain pair `(low, high)` means `Real(low, high)`.

    Args:
        low, high: The bounds. None or an infinity leaves a side open, which needs a start or `typical`.
        log: Search on a logarithmic scale, so that each decade gets the same attention. The range must not hold 0.
        shape: The shape of an array of such variables.
        typical: With an open side, the rough size of the variable.

    Examples:
        >>> space = {"rate": jtabu.Real(1e-9, 1, log=True)}
        >>> result = jtabu.minimize(lambda p: (jnp.log10(p["rate"]) + 6) ** 2, space, max_evals=200)
        >>> f"{result.params['rate']:.3g}"
        '1e-06'
    """

    low: float
    high: float
    log: bool
    shape: tuple[int, ...]
    typical: float | None

    @checks.explains_keywords
    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        log: bool = False,
        shape: int | tuple[int, ...] = (),
        typical: float | None = None,
    ) -> None:
        low, high = _read_range("Real", low, high)
        if (log := checks.flag("Real: log", log)) and low <= 0 <= high:
            raise InputError(
                f"Real: a log scale cannot reach or pass through zero, but the range is ({low}, {high}); "
                "give the smallest size that matters, such as 1e-9"
            )
        if typical is not None and (typical := abs(checks.number()("Real: typical", typical))) == 0:
            raise InputError("Real: typical is the rough size of the variable, so it cannot be 0")
        vars(self).update(low=low, high=high, log=log, shape=_read_shape("Real", shape), typical=typical)


@dataclasses.dataclass(frozen=True, init=False)
class Integer:
    """A whole number from `low` to `high`, both included, or an array of them with this `shape`.

    Examples:
        >>> jtabu.minimize(lambda p: (p["n"] - 2.7) ** 2, {"n": jtabu.Integer(1, 8)}).params
        {'n': 3}
    """

    low: int
    high: int
    shape: tuple[int, ...]

    @checks.explains_keywords
    def __init__(self, low: float, high: float, *, shape: int | tuple[int, ...] = ()) -> None:
        low, high = _read_range("Integer", low, high)
        if max(-low, high) > _LARGEST_INTEGER:
            raise InputError(f"Integer: the bounds must be finite, and within 2**51 of 0; got ({low}, {high})")
        if math.ceil(low) > high:
            raise InputError(f"Integer: there is no integer from {low} to {high}; widen the range")
        vars(self).update(low=math.ceil(low), high=math.floor(high), shape=_read_shape("Integer", shape))


@dataclasses.dataclass(frozen=True, init=False)
class Choice:
    """One of some options, which have no order and may be anything: names, numbers, functions.

    The function gets the option itself, and so does `params`. In the flat `x`, a choice is its option's index.

    Examples:
        >>> prices = {"oak": 3.0, "pine": 1.0, "ash": 2.0}
        >>> result = jtabu.minimize(lambda p: prices[p["wood"]], {"wood": jtabu.Choice(prices)})
        >>> result.params, result.x.tolist()
        ({'wood': 'pine'}, [1.0])
    """

    options: tuple[Unchecked, ...]

    shape = ()
    low = 0

    def __init__(self, options: Iterable[Unchecked]) -> None:
        is_unordered = isinstance(options, Set) and not isinstance(getattr(options, "mapping", None), Mapping)
        if isinstance(options, str | bytes) or is_unordered or not isinstance(options, Iterable):
            raise InputTypeError(f"Choice takes a list of options, as in Choice(['a', 'b']); got {options!r:.80}")
        listed = tuple(each.item() if _is_array_scalar(each) else each for each in options)
        if not listed:
            raise InputError("Choice: the list of options is empty; give at least one")
        vars(self).update(options=listed)

    @property
    def high(self) -> int:
        """The last index."""
        return len(self.options) - 1

    @property
    def is_numeric(self) -> bool:
        """Whether every option is a plain number."""
        return all(isinstance(each, numbers.Real) and not isinstance(each, bool) for each in self.options)


Variable = Real | Integer | Choice


class Kinds(NamedTuple):
    """Which entries of x are of which kind, by position."""

    integer: tuple[int, ...] = ()  # choices included
    choice: tuple[int, ...] = ()
    log: tuple[int, ...] = ()
    open: tuple[int, ...] = ()  # the search covers only a finite part of their range


def mask(positions: tuple[int, ...], n: int) -> np.ndarray:
    return np.isin(np.arange(n), positions)


def _is_array_scalar(value: Unchecked) -> bool:
    return getattr(value, "shape", None) == () and hasattr(value, "item")


def _read_range(owner: str, low: Unchecked, high: Unchecked) -> tuple[float, float]:
    sides: list[Unchecked] = [-math.inf if low is None else low, math.inf if high is None else high]
    sides = [side.item() if _is_array_scalar(side) else side for side in sides]
    if not all(isinstance(side, numbers.Real) and side == side for side in sides):
        raise InputError(f"{owner}: low and high must each be one number; got ({low!r:.40}, {high!r:.40})")
    low, high = map(float, sides)
    if low > high:
        raise InputError(f"{owner}: the bounds are ({low}, {high}), but low must not exceed high; swap them")
    if low == math.inf or high == -math.inf:
        raise InputError(f"{owner}: no finite number lies between {low} and {high}")
    return low, high


def _read_shape(owner: str, shape: Unchecked) -> tuple[int, ...]:
    return checks.each(checks.count)(f"{owner}'s shape", shape)
