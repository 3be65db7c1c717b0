"""Other minima that fit nearly as well as the best."""

import numpy as np

from jtabu.fitting.estimates import Estimates, estimate, margin
from jtabu.fitting.objective import CAREFUL, Ends, Objective

_MOST_TRIED, _MOST_TWINS = 24, 4  # twins have one cost, and a periodic model may have any number of them
_APART = 0.1  # standard errors
_UNFINISHED = 0.1  # the share of its cost that a rough descent may yet lose
_BRIEFLY = CAREFUL._replace(tolerance=1e-13, iterations=30)


def contenders(objective: Objective, best: Estimates, ends: Ends, absolute_sigma: bool) -> Ends:
    """Those of one curve's `ends` that may be other minima in the confidence region of `best`, lowest first."""
    highest = _highest(objective, best, absolute_sigma) * (1 + _UNFINISHED)
    ends = ends.take((ends.cost <= highest) & (ends.cost < np.inf))
    ends = ends.take(np.argsort(ends.cost))
    groups = np.cumsum(np.diff(ends.cost, prepend=-np.inf) > objective.leeway(ends.cost, ends.curve, 1e-4))
    # A parameter that is undetermined here may be what tells another minimum apart, but then the cost differs too.
    apart = _apart(objective, best)[0]
    is_elsewhere = np.any(np.abs(ends.p - best.ends.p) > apart, axis=1) | (groups > 1)
    kept: list[int] = []
    for row in np.lexsort((objective.region.distance(ends.p, ends.curve), groups)):
        twins = [each for each in kept if groups[each] == groups[row]]
        is_new = np.all(np.any(np.abs(ends.p[twins] - ends.p[row]) > apart, axis=1))
        if is_elsewhere[row] and is_new and len(twins) < _MOST_TWINS and len(kept) < _MOST_TRIED:
            kept.append(row)
    return ends.take(np.array(kept, int))


def alternatives(objective: Objective, best: Estimates, ends: Ends, absolute_sigma: bool) -> list[Estimates]:
    """`best` has one row, and `ends` are of its curve."""
    if not len((ends := contenders(objective, best, ends, absolute_sigma)).p):
        return []
    ends = objective.descend(ends.p, ends.curve, _BRIEFLY)
    ends = ends.take(ends.converged & (ends.cost <= _highest(objective, best, absolute_sigma)))
    found, kept = estimate(objective, ends, absolute_sigma), [best]
    for row in range(len(ends.p)):
        other = found.take(slice(row, row + 1))
        if all(_differ(objective, other, each) for each in kept):
            kept.append(other)
    return sorted(kept[1:], key=lambda each: float(f"{each.ends.cost[0]:.8g}"))


def _highest(objective: Objective, best: Estimates, absolute_sigma: bool) -> float:
    cost, curve = best.ends.cost, best.ends.curve
    return (cost + margin(objective, best, absolute_sigma) + objective.leeway(cost, curve, 1e-9))[0]


def _apart(objective: Objective, at: Estimates) -> np.ndarray:
    """By how much each parameter must differ to belong to another minimum."""
    return (
        _APART * at.errors
        + 1e-7 * np.abs(at.ends.p)
        + 1e-9 * objective.region.room(at.ends.p, at.ends.curve).reach(at.ends.p.T).T
    )


def _differ(objective: Objective, one: Estimates, other: Estimates) -> bool:
    gaps = np.abs(one.ends.p - other.ends.p)
    return bool(np.any(gaps > np.minimum(_apart(objective, one), _apart(objective, other))))
