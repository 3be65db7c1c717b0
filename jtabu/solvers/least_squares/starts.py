"""Where descents start. Like `descent`, this serves a compiled search, and NumPy with a last axis across starts."""

from typing import NamedTuple

from jtabu.base.aliases import AnyArray, ArrayLike
from jtabu.formulation.box import Box
from jtabu.formulation.least_squares import Hints
from jtabu.solvers.least_squares.descent import Room
from jtabu.solvers.least_squares.triangles import namespace

_DECADES_BELOW_A_BOUND = 5
_SIGN_CHANGES = 0.15
_LANDMARKS = 0.15  # their share of the draws, for each decade of doubt
_FAR = 0.4  # of the largest exponent: a bound beyond that stands for none


class Draws(NamedTuple):
    """Uniform numbers in [0, 1), one of each for each variable."""

    place: AnyArray
    size: AnyArray
    sign: AnyArray
    manner: AnyArray
    landmark: AnyArray
    kept: AnyArray
    shared: AnyArray  # only the first is used
    share_kept: AnyArray  # likewise


def plain_hints(box: Box) -> Hints:
    """For a box of which nothing more is known."""
    zeros = 0 * box.low
    return Hints(guess=zeros, decades=zeros, log=zeros > 0, whole=zeros > 0, landmarks=zeros[:0])


def room_of(box: Box, hints: Hints) -> Room:
    xp = namespace(box.low)
    typical = xp.where(hints.decades > 0, _size(box, hints), xp.where(hints.log, box.low, box.width))
    return Room(box.low, box.high, typical)


def fresh_start(box: Box, hints: Hints, draws: Draws) -> AnyArray:
    """Some starts are uniform in the box. Others try each order of magnitude, as generous bounds hide small values."""
    xp = namespace(draws.place)
    uniform = box.low + draws.place * box.width
    small = uniform * 10 ** (-_DECADES_BELOW_A_BOUND * draws.size * draws.sign)
    bounded = xp.where((draws.manner < 2 * draws.shared[0] - 0.6) & _is_inside(box, small), small, uniform)

    low, high = (xp.where(hints.log & (hints.decades == 0), side, 1) for side in box)
    bounded = xp.where(hints.log, low * (high / low) ** draws.place, bounded)

    anchor, size = _anchor(box), _size(box, hints)
    side = xp.where((hints.guess < anchor) | (box.high <= anchor), -1, 1)
    away = side * size * 10 ** (2 * hints.decades * draws.shared[0] * (draws.place - draws.size))
    turned = (draws.sign < xp.where(hints.guess == anchor, 0.5, _SIGN_CHANGES)) & _is_inside(box, anchor - away)
    x = xp.where(hints.decades > 0, anchor + xp.where(turned, -away, away), bounded)

    if count := len(hints.landmarks):
        landmark = hints.landmarks[(draws.landmark * count).astype(int)]
        is_due = draws.manner > 1 - _LANDMARKS * xp.maximum(hints.decades, 1)
        x = xp.where(is_due & _is_inside(box, landmark), landmark, x)
    whole = xp.where(hints.decades > 0, xp.round(x), xp.floor(box.low + draws.place * (box.width + 1)))
    return xp.clip(xp.where(hints.whole, whole, x), box.low, box.high)


def hop(fresh: AnyArray, best: AnyArray, draws: Draws, wanted: ArrayLike) -> AnyArray:
    """`best` with some of its variables, and at least one, as in `fresh`. That mends one wrong part of a model."""
    xp = namespace(draws.kept)
    order = xp.where(fresh == best, 2, draws.kept)
    is_new = (order <= order.min(0)) | (order < 0.6 * draws.share_kept[0])
    return xp.where(wanted & ~is_new, best, fresh)


def _anchor(box: Box) -> AnyArray:
    """The one bound of a variable that is open on the other side, and 0 for one that has none."""
    xp = namespace(box.low)
    far = xp.finfo(box.low.dtype).max ** _FAR
    return xp.where(box.low > -far, box.low, xp.where(box.high < far, box.high, 0))


def _size(box: Box, hints: Hints) -> AnyArray:
    xp, anchor = namespace(box.low), _anchor(box)
    return xp.where(hints.guess != anchor, abs(hints.guess - anchor), xp.where(anchor != 0, abs(anchor), 1))


def _is_inside(box: Box, x: AnyArray) -> AnyArray:
    return (x > box.low) & (x < box.high)
