"""The rules run backwards: where an operand must lie, given a range for the result and that neither is NaN."""

import math
from collections.abc import Callable

import numpy as np

from jtabu.intervals import arithmetic, elementary
from jtabu.intervals.interval import EPS, Interval, down, up

_ROOT_ERROR = 2.0**-40  # a rounded 1 / k, times the logarithm of any float


def _add(result: Interval, a: Interval, b: Interval) -> list[Interval]:
    return [Interval(down(result.low - other.high), up(result.high - other.low)) for other in (b, a)]


def _mul(result: Interval, a: Interval, b: Interval) -> list[Interval]:
    def factor(other: Interval) -> Interval:
        low, high, _ = arithmetic.mul(result, arithmetic.reciprocal(other, True))
        # 0 = anything * 0, and inf = anything * inf.
        free = (result.low <= 0) & (result.high >= 0) & (other.low <= 0) & (other.high >= 0)
        free |= np.isinf(other.magnitude) & np.isinf(result.magnitude)
        return Interval(np.where(free, -np.inf, low), np.where(free, np.inf, high))

    return [factor(b), factor(a)]


def _absolute(result: Interval, a: Interval) -> list[Interval]:
    low = np.where(a.low > -result.low, result.low, -result.high)
    return [Interval(low, np.where(a.high < result.low, -result.low, result.high))]


def _integer_power(result: Interval, a: Interval, exponent: int) -> list[Interval]:
    low, high = (np.copysign(np.abs(end) ** (1 / exponent), end) for end in result[:2])
    error = 2 * EPS if exponent == 2 else _ROOT_ERROR
    root = Interval(down(low, error), up(high, error))
    return [root] if exponent % 2 else _absolute(root, a)


def _maximum(result: Interval, a: Interval, b: Interval) -> list[Interval]:
    return [Interval(np.where(other.high < result.low, result.low, -np.inf), result.high) for other in (b, a)]


def _minimum(result: Interval, a: Interval, b: Interval) -> list[Interval]:
    return [Interval(result.low, np.where(other.low > result.high, result.high, np.inf)) for other in (b, a)]


def _monotone(result: Interval, a: Interval, name: str) -> list[Interval]:
    if name == "sqrt":
        return [arithmetic.integer_power(result, 2)]
    inverse = elementary.MONOTONE[name].inverse
    return [a if inverse is None else elementary.monotone(result, inverse)]


def _wave(result: Interval, a: Interval, crest: float) -> list[Interval]:
    """The operand is between `near` and `far` from a crest, so each end moves in to the first such place."""
    near, far, _ = elementary.monotone(result, "acos")

    def raised(end: np.ndarray, crest: float) -> np.ndarray:
        slack = 16 * EPS * (np.abs(end) + math.tau)
        nearest = crest + math.tau * np.rint((end - crest) / math.tau)
        offset = end - nearest
        moved = np.where(np.abs(offset) < near - slack, near, offset)
        moved = np.where(np.abs(offset) > far + slack, np.where(offset < 0, -far, math.tau - far), moved)
        return np.where(slack < 1e-3, down(nearest + moved - slack), end)

    return [Interval(raised(a.low, crest), -raised(-a.high, -crest))]


def _tan(result: Interval, a: Interval) -> list[Interval]:
    """This is what shows that a pole is no root."""
    angles = elementary.monotone(result, "atan")

    def raised(end: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        slack = 16 * EPS * (np.abs(end) + math.tau)
        turns = np.ceil((end - last - slack) / math.pi)
        return np.where(slack < 1e-3, down(turns * math.pi + first - slack), end)

    return [Interval(raised(a.low, angles.low, angles.high), -raised(-a.high, -angles.high, -angles.low))]


PROJECTIONS: dict[str, Callable[..., list[Interval]]] = {
    "add": _add,
    "neg": lambda result, a: [arithmetic.neg(result)],
    "mul": _mul,
    "reciprocal": lambda result, a, _: [arithmetic.reciprocal(result)],
    "abs": _absolute,
    "min": _minimum,
    "max": _maximum,
    "integer_power": _integer_power,
    "monotone": _monotone,
    "sin": lambda result, a: _wave(result, a, math.pi / 2),
    "cos": lambda result, a: _wave(result, a, 0),
    "tan": _tan,
}
"""Only operations that are NaN wherever an operand is. Any other may have an operand outside its domain."""
