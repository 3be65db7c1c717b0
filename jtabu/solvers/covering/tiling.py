"""A covering of a problem in two variables, coarse enough to draw."""

from typing import NamedTuple

import numpy as np

from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.formulation.problem import Problem
from jtabu.functions.host import Host
from jtabu.solvers.covering.host import pruner_for

_HALVINGS = 14  # of a box, which is then a few pixels wide


class Tiles(NamedTuple):
    """Boxes that fill the region, one a row, in the user's units."""

    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray  # inf where no point is feasible
    is_open: np.ndarray  # whether it may hold a lower value than the best


def tiling(problem: Problem, best: float) -> Tiles:
    if problem.n != 2 or problem.kind not in ("scalar", "minimax") or problem.space.kinds.open:
        raise InputError("boxes can be drawn only for a problem with one objective and two bounded variables")
    with working_in(np.float64), Host().gathering(lambda: problem.space.search_box.centre):
        pruner = pruner_for(problem.model(np.float64))
    (low, high), whole, parts = (side.T for side in pruner.region), pruner.whole.T, []
    for left in reversed(range(_HALVINGS + 1)):
        bound = pruner.bounds(low, high)
        is_open = bound < best
        widths = (high - low) / np.where(pruner.region.free, pruner.region.width, 1).T
        is_halved = is_open & (left > 0) & widths.any(axis=1)
        parts.append([each[~is_halved] for each in (low, high, bound, is_open)])
        low, high, cut = low[is_halved], high[is_halved], np.eye(2, dtype=bool)[widths[is_halved].argmax(axis=1)]
        middle = np.where(whole, np.floor((low + high) / 2), (low + high) / 2)
        low, high = np.vstack([low, np.where(cut, middle + whole, low)]), np.vstack([np.where(cut, middle, high), high])
    low, high, bound, is_open = map(np.concatenate, zip(*parts, strict=True))
    return Tiles(problem.space.x_at(low) - whole / 2, problem.space.x_at(high) + whole / 2, bound, is_open)
