"""Enclosures of sums, products, powers, comparisons and steps."""

import functools
from collections.abc import Callable
from typing import ParamSpec

import numpy as np

from jtabu.intervals.interval import EPS, LIBRARY, MAYBE_NAN, NAN, ROUGH, SURE, TINY, Interval, down, flag, up

P = ParamSpec("P")


def strict(rule: Callable[P, Interval]) -> Callable[P, Interval]:
    """For an operation that is NaN wherever an operand is: it inherits their doubts, and an infinite end adds one."""

    @functools.wraps(rule)
    def with_doubts(*operands: P.args, **keywords: P.kwargs) -> Interval:
        low, high, doubt = rule(*operands, **keywords)
        for operand in operands:
            if isinstance(operand, Interval):
                doubt = doubt | operand.doubt
        return Interval(low, high, doubt | np.isinf(high - low))

    return with_doubts


@strict
def add(a: Interval, b: Interval) -> Interval:
    return Interval(down(a.low + b.low), up(a.high + b.high))


def neg(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.doubt)


@strict
def mul(a: Interval, b: Interval) -> Interval:
    p, q, r, s = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
    # 0 * inf is passed over: the other corners then span all that the product can be.
    return Interval(down(np.fmin(np.fmin(p, q), np.fmin(r, s))), up(np.fmax(np.fmax(p, q), np.fmax(r, s))))


@strict
def reciprocal(a: Interval, zero_is_positive: bool = False) -> Interval:
    """1 / 0 has the sign of its zero, so a range that ends at 0 gives both infinities unless that sign is known."""
    one_sided = (a.low > 0) | (a.high < 0) | ((a.low == 0) & zero_is_positive)
    low, high = (not_underflowed(1 / (end + 0.0), np.where(np.isinf(end), 0, end)) for end in (a.high, a.low))
    return Interval(down(np.where(one_sided, low, -np.inf)), up(np.where(one_sided, high, np.inf)))


def not_underflowed(value: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """`value`, kept off 0 where it is known to have this sign, so that rounding it outwards covers an underflow."""
    return np.where(np.abs(value) < TINY, np.sign(sign) * (TINY / 2), value)


def absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), a.magnitude, a.doubt)


def minimum(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high), a.doubt | b.doubt)


def maximum(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high), a.doubt | b.doubt)


@strict
def integer_power(a: Interval, exponent: int) -> Interval:
    """For an exponent of at least 2."""
    ends = (a if exponent % 2 else absolute(a))[:2]
    if exponent == 2:
        return Interval(down(ends[0] * ends[0]), up(ends[1] * ends[1]))
    low, high = (not_underflowed(np.copysign(np.abs(end) ** float(exponent), end), end) for end in ends)
    return Interval(down(low, LIBRARY), up(high, LIBRARY))


def power(a: Interval, b: Interval) -> Interval:
    """Any power. A negative base has one only for a whole exponent, or if either is infinite."""
    may_be_whole = np.floor(b.high) >= b.low
    signed = ((a.low < 0) & may_be_whole) | (a.low == -np.inf) | ((a.low == 0) & may_be_whole & (b.low < 0))
    size = absolute(a)
    bases = np.where(signed, size.low, np.maximum(a.low, 0)), np.where(signed, size.high, np.maximum(a.high, 0))
    corners = [(base + 0.0) ** exponent for base in bases for exponent in b[:2]]
    high = up(np.maximum(functools.reduce(np.maximum, corners), TINY), LIBRARY)
    low = np.where(signed, -high, down(functools.reduce(np.minimum, corners), LIBRARY))
    # NaN ** 0 and 1 ** NaN are 1.
    one = (a.maybe_nan & (b.low <= 0) & (b.high >= 0)) | (b.maybe_nan & (a.low <= 1) & (a.high >= 1))
    inherited = a.doubt | b.doubt | flag((a.high < 0) & ~signed, NAN)
    doubt = (
        np.where(one, MAYBE_NAN, inherited) | (a.low < 0) | np.isinf(high) | flag((a.low <= 0) & (b.low <= 0), ROUGH)
    )
    return Interval(np.where(one, np.minimum(low, 1), low), np.where(one, np.maximum(high, 1), high), doubt)


@strict
def remainder(a: Interval, b: Interval) -> Interval:
    """With the sign of `a`, as C's `fmod`, which is exact."""
    first, last, size = np.fmod(a.low, b.low), np.fmod(a.high, b.low), b.magnitude
    unbroken = (b.low == b.high) & ((a.high - a.low) * (1 + 2 * EPS) < size) & (first <= last)
    unbroken &= (a.low >= 0) | (a.high <= 0) | (a.magnitude < size)
    low = np.where(unbroken, first, np.maximum(np.minimum(a.low, 0), -size))
    high = np.where(unbroken, last, np.minimum(np.maximum(a.high, 0), size))
    doubt = flag(~unbroken, ROUGH) | ((b.low <= 0) & (b.high >= 0))
    return Interval.around(low, high)._replace(doubt=doubt)


def _round_half_away(x: np.ndarray) -> np.ndarray:
    whole = np.trunc(x)
    return np.where(np.abs(x - whole) >= 0.5, whole + np.sign(x), whole)


STEPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "round_even": np.rint,
    "round_away": _round_half_away,
    "sign": np.sign,
}


def step(a: Interval, name: str) -> Interval:
    low, high = STEPS[name](a.low), STEPS[name](a.high)
    return Interval(low, high, (a.doubt & NAN) | flag(low != high, ROUGH))


def wrap(a: Interval, limits: tuple[float, float]) -> Interval:
    """A whole number in a type with these limits. An overflow or a NaN may become any of its numbers."""
    fits = (a.low > limits[0]) & (a.high < limits[1]) & ~a.maybe_nan
    return Interval(np.where(fits, a.low, limits[0]), np.where(fits, a.high, limits[1]), np.where(fits, a.doubt, ROUGH))


def _truth(surely: np.ndarray, possibly: np.ndarray) -> Interval:
    return Interval(surely.astype(float), possibly.astype(float), flag(surely != possibly, ROUGH))


def _comparison(a: Interval, b: Interval, surely: np.ndarray, possibly: np.ndarray) -> Interval:
    return _truth(surely & ~(a.maybe_nan | b.maybe_nan), possibly & ~(a.is_nan | b.is_nan))


def less(a: Interval, b: Interval) -> Interval:
    return _comparison(a, b, a.high < b.low, a.low < b.high)


def less_equal(a: Interval, b: Interval) -> Interval:
    return _comparison(a, b, a.high <= b.low, a.low <= b.high)


def equal(a: Interval, b: Interval) -> Interval:
    return _comparison(a, b, (a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high))


def is_nan(a: Interval) -> Interval:
    return _truth(a.is_nan, a.maybe_nan)


def is_finite(a: Interval) -> Interval:
    return _truth(~a.maybe_nan, ~a.is_nan)


def logical_not(a: Interval) -> Interval:
    return _truth(a.high <= 0, a.low <= 0)


def select(test: Interval, a: Interval, b: Interval) -> Interval:
    """`a` where the test holds, and else `b`."""
    holds, fails = test.low > 0, test.high <= 0
    only_a, only_b = holds | (b.is_nan & ~fails), fails | (a.is_nan & ~holds)
    low = np.where(only_a, a.low, np.where(only_b, b.low, np.minimum(a.low, b.low)))
    high = np.where(only_a, a.high, np.where(only_b, b.high, np.maximum(a.high, b.high)))
    either = ((a.doubt | b.doubt) & MAYBE_NAN) | (a.doubt & b.doubt) | ROUGH
    return Interval(low, high, np.where(holds, a.doubt, np.where(fails, b.doubt, either)) | SURE)
