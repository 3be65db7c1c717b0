"""Arrays of intervals, and rounding them outwards."""

from typing import NamedTuple

import numpy as np

from jtabu.base.aliases import Unchecked

EPS = 2.0**-52
"""Twice the relative error of a sum, a product, a quotient or a square root."""

LIBRARY = 2.0**-47
"""The relative error allowed to NumPy's elementary functions: at least 32 units in the last place."""

HUGE = float(np.finfo(float).max)

TINY = 2.0**-500
"""An end is 0 or at least this large. No sum or product of two then underflows, so flushing to zero changes nothing."""

MAYBE_NAN, NAN, ROUGH = np.uint8(1), np.uint8(3), np.uint8(4)
"""The bits of `doubt`: undefined or infinite somewhere on the box; undefined on all of it; not continuous on it."""

SURE = np.uint8(0)


class Interval(NamedTuple):
    """Every value that is not NaN lies in [low, high]. `low` is never +inf, `high` never -inf, and neither is NaN."""

    low: np.ndarray
    high: np.ndarray
    doubt: np.ndarray | np.uint8 = SURE

    @staticmethod
    def around(low: np.ndarray, high: np.ndarray) -> "Interval":
        """From any numbers, which are taken as exact."""
        return Interval(-_representable(-low), _representable(high))

    @property
    def maybe_nan(self) -> np.ndarray:
        return np.not_equal(self.doubt & MAYBE_NAN, 0)

    @property
    def is_nan(self) -> np.ndarray:
        return np.equal(self.doubt & NAN, NAN)

    @property
    def is_regular(self) -> np.ndarray:
        """Where it is finite and continuous, so that its derivative bounds its slopes."""
        return np.equal(self.doubt, 0)

    @property
    def magnitude(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)

    def centre_and_radius(self) -> tuple[np.ndarray, np.ndarray]:
        """A ball that holds it. An unbounded one has a radius of inf."""
        centre = np.nan_to_num(self.low / 2 + self.high / 2, nan=0, posinf=0, neginf=0)
        return centre, up(np.maximum(centre - self.low, self.high - centre))

    def at(self, *index: Unchecked) -> "Interval":
        doubt = self.doubt[index] if isinstance(self.doubt, np.ndarray) and self.doubt.ndim else self.doubt
        return Interval(self.low[index], self.high[index], doubt)


def up(value: np.ndarray, error: float = EPS) -> np.ndarray:
    """Above the number that `value` approximates to a relative `error`. NaN gives inf, and an exact 0 stays 0."""
    value = np.fmin(value, np.inf)
    np.maximum(value, -HUGE, out=value)
    size = np.abs(value)
    small = size < TINY
    size *= error
    value += size
    if small.any():
        np.copyto(value, (value > 0) * (2 * TINY), where=small)
    return value


def down(value: np.ndarray, error: float = EPS) -> np.ndarray:
    value = up(-value, error)
    return np.subtract(0, value, out=value)


def flag(where: np.ndarray, bits: np.uint8) -> np.ndarray:
    return where * bits


def _representable(high: np.ndarray) -> np.ndarray:
    """The next upper end at or above `high`. It reads the sign from the bits, as a processor may see 0 there."""
    high = np.maximum(np.asarray(high, float), -HUGE, where=np.isinf(high), out=np.array(high, float))
    return np.where(np.abs(high) < TINY, (high.view(np.int64) > 0) * TINY, high)
