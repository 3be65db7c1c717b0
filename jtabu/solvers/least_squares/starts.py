"""Where descents start. Like `descent`, this serves a compiled search, and NumPy with a last axis across starts."""

from typing import NamedTuple

from jtabu.base.aliases import AnyArray, ArrayLike
from jtabu.formulation.box import Box
from jtabu.solvers.least_squares.triangles import namespace

_DECADES_BELOW_A_BOUND = 5
_UNIFORM_STARTS = 0.3  # their share; the others have some small variables
_MOST_REDRAWN = 0.6  # the share of the variables in a hop


class Draws(NamedTuple):
    """Uniform numbers in [0, 1), one of each for each variable."""

    place: AnyArray
    decades: AnyArray
    fewer_decades: AnyArray
    is_small: AnyArray
    is_redrawn: AnyArray
    share_small: AnyArray  # only the first is used
    share_redrawn: AnyArray  # likewise


def start_within(box: Box, draws: Draws) -> AnyArray:
    """Some starts are uniform in the box. Others try each order of magnitude, as generous bounds hide small values."""
    uniform = box.low + draws.place * box.width
    small = uniform * 10 ** (-_DECADES_BELOW_A_BOUND * draws.decades * draws.fewer_decades)
    is_small = draws.is_small < 2 * (draws.share_small[0] - _UNIFORM_STARTS)
    return namespace(uniform).where(is_small & (small > box.low) & (small < box.high), small, uniform)


def hop(fresh: AnyArray, best: AnyArray, draws: Draws, wanted: ArrayLike) -> AnyArray:
    """`best` with some of its variables, and at least one, as in `fresh`. That mends one wrong part of a model."""
    xp = namespace(fresh)
    order = xp.where(fresh == best, 2, draws.is_redrawn)
    is_redrawn = (order <= order.min(0)) | (order < _MOST_REDRAWN * draws.share_redrawn[0])
    return xp.where(wanted & ~is_redrawn, best, fresh)
