"""Enclosures of roots, exponentials, logarithms, and trigonometric and hyperbolic functions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jtabu.intervals.arithmetic import not_underflowed, strict
from jtabu.intervals.interval import EPS, LIBRARY, NAN, ROUGH, TINY, Interval, down, flag, up

_SPECIAL = 2.0**-40  # SciPy's erfc is good only to 6e-14
_PI = math.nextafter(math.pi, 4)
_ALL, _UNIT, _POSITIVE = (-np.inf, np.inf), (-1.0, 1.0), (0.0, np.inf)


class Monotone(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    domain: tuple[float, float] = _ALL
    values: tuple[float, float] = _ALL
    inverse: str | None = None
    falls: bool = False
    underflows: bool = False  # whether a positive value may be computed as 0
    error: float = LIBRARY


MONOTONE = {
    "sqrt": Monotone(np.sqrt, _POSITIVE, _POSITIVE, error=EPS),
    "cbrt": Monotone(np.cbrt),
    "exp": Monotone(np.exp, values=_POSITIVE, inverse="log", underflows=True),
    "exp2": Monotone(np.exp2, values=_POSITIVE, inverse="log2", underflows=True),
    "expm1": Monotone(np.expm1, values=(-1, np.inf), inverse="log1p"),
    "log": Monotone(np.log, _POSITIVE, inverse="exp"),
    "log2": Monotone(np.log2, _POSITIVE, inverse="exp2"),
    "log1p": Monotone(np.log1p, (-1, np.inf), inverse="expm1"),
    "logistic": Monotone(special.expit, values=(0, 1), underflows=True),
    "asin": Monotone(np.arcsin, _UNIT),
    "acos": Monotone(np.arccos, _UNIT, (0, _PI), falls=True),
    "atan": Monotone(np.arctan),
    "sinh": Monotone(np.sinh, inverse="asinh"),
    "cosh": Monotone(np.cosh, _POSITIVE, (1, np.inf), inverse="acosh"),  # of an absolute value
    "tanh": Monotone(np.tanh, values=_UNIT, inverse="atanh"),
    "asinh": Monotone(np.arcsinh, inverse="sinh"),
    "acosh": Monotone(np.arccosh, (1, np.inf), _POSITIVE, inverse="cosh"),
    "atanh": Monotone(np.arctanh, _UNIT, inverse="tanh"),
    "erf": Monotone(special.erf, values=_UNIT, error=_SPECIAL),
    "erfc": Monotone(special.erfc, values=(0, 2), falls=True, underflows=True, error=_SPECIAL),
}


@strict
def monotone(a: Interval, name: str) -> Interval:
    rule = MONOTONE[name]
    (first, last), ends = rule.domain, (a.high, a.low) if rule.falls else (a.low, a.high)
    low, high = (rule.function(end if rule.domain == _ALL else np.clip(end, first, last)) for end in ends)
    low, high = down(low, rule.error), up(np.maximum(high, TINY) if rule.underflows else high, rule.error)
    doubt = flag((a.high < first) | (a.low > last), NAN) | (a.low < first) | (a.high > last)
    return Interval(np.maximum(low, rule.values[0]), np.minimum(high, rule.values[1]), doubt)


def _may_pass(a: Interval, phase: float, period: float) -> np.ndarray:
    """Whether it may hold (phase + k) * period for a whole k."""
    first, last = a.low / period - phase, a.high / period - phase
    return np.floor(last + 4 * EPS * (np.abs(last) + 1)) >= first - 4 * EPS * (np.abs(first) + 1)


def _wave(a: Interval, function: np.ufunc, crest: float) -> Interval:
    first, last = function(a.low), function(a.high)
    low = np.where(_may_pass(a, crest + 0.5, math.tau), -1, down(np.minimum(first, last), LIBRARY))
    high = np.where(_may_pass(a, crest, math.tau), 1, up(np.maximum(first, last), LIBRARY))
    return Interval(np.maximum(low, -1), np.minimum(high, 1))


@strict
def sin(a: Interval) -> Interval:
    return _wave(a, np.sin, 0.25)


@strict
def cos(a: Interval) -> Interval:
    return _wave(a, np.cos, 0)


@strict
def tan(a: Interval) -> Interval:
    pole = _may_pass(a, 0.5, math.pi)
    low, high = np.where(pole, -np.inf, np.tan(a.low)), np.where(pole, np.inf, np.tan(a.high))
    return Interval(down(low, LIBRARY), up(high, LIBRARY))


@strict
def atan2(y: Interval, x: Interval) -> Interval:
    """Away from the origin and the cut along the negative axis, the extreme angles are those of corners."""
    cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    corners = np.array([not_underflowed(np.arctan2(b, a), b) for b in y[:2] for a in x[:2]])
    low, high = down(corners.min(axis=0), LIBRARY), up(corners.max(axis=0), LIBRARY)
    return Interval(np.where(cut, -_PI, low), np.where(cut, _PI, high), flag(cut, ROUGH))


@strict
def x_log_x(a: Interval) -> Interval:
    """As one function, since the product of the two ranges is unbounded next to 0."""
    low, high = np.maximum(a.low, 0), np.maximum(a.high, 0)
    first, last = special.xlogy(low, low), special.xlogy(high, high)
    least = np.where((low < 0.3679) & (high > 0.3678), -1 / math.e, np.minimum(first, last))
    doubt = flag(a.high < 0, NAN) | (a.low <= 0)
    return Interval(down(least, LIBRARY), up(np.maximum(first, last), LIBRARY), doubt)
