"""Measures of fronts. moocore is imported on first use, so that scalar searches never load it."""

import numpy as np
from numpy.typing import ArrayLike

from jtabu.base.errors import InputError

_MARGIN = 0.1  # of each objective's range, between its worst value and the reference point
# The most points for an exact hypervolume, by objectives: its cost grows about as points ** (objectives / 2).
_MOST_EXACT = {4: 20_000, 5: 3000, 6: 400, 7: 150, 8: 70, 9: 45, 10: 35, 11: 25, 12: 20}
_ALWAYS_EXACT = 12
_DIRECTIONS = 2**16
_MOST_OBJECTIVES = 31  # moocore's limit
_DRAWS = 2**12


def is_estimated(front: np.ndarray) -> bool:
    """Whether the hypervolume of `front` is too dear to compute exactly."""
    points, objectives = front.shape
    if objectives > _MOST_OBJECTIVES:
        return points > 1
    return objectives > 3 and points > _MOST_EXACT.get(objectives, _ALWAYS_EXACT)


def hypervolume(front: np.ndarray, reference: ArrayLike) -> float:
    import moocore

    point = _rows("reference", reference, front.shape[1])
    if len(point) != 1:
        raise InputError(f"reference must be one point; got {len(point)}")
    inside = front[np.all(front < point, axis=1)]
    if len(inside) <= 1:
        return float(np.prod(point - inside, axis=1).sum())
    if not is_estimated(front):
        return float(moocore.hypervolume(front, ref=point[0]))
    # Scaled to the unit cube, because the directions are spread evenly whatever the objectives' units.
    sides = point[0] - inside.min(axis=0)
    boxes = (point - inside) / sides
    if len(sides) > _MOST_OBJECTIVES:
        return float(np.prod(sides) * _union_of(boxes))
    share = moocore.hv_approx(-boxes, ref=np.zeros(len(sides)), nsamples=_DIRECTIONS, method="Rphi-FWE+")
    return float(np.prod(sides) * share)


def _union_of(boxes: np.ndarray) -> float:
    """Karp and Luby's estimate for boxes with a corner at 0: each draw counts by how few boxes hold it."""
    rng, volumes = np.random.default_rng(0), boxes.prod(axis=1)
    if not volumes.any():
        return 0.0
    draws = rng.choice(boxes, _DRAWS, p=volumes / volumes.sum()) * rng.random((_DRAWS, boxes.shape[1]))
    return float(volumes.sum() * np.mean([1 / np.all(draw <= boxes, axis=1).sum() for draw in draws]))


def igd(front: np.ndarray, true_front: ArrayLike) -> float:
    import moocore

    points = _rows("true_front", true_front, front.shape[1])
    if not len(points):
        raise InputError("true_front must hold at least one point")
    return float(moocore.igd(front, ref=points)) if len(front) else np.inf


def dominated_count(front: np.ndarray, rivals: ArrayLike) -> int:
    rivals = _rows("the other front", rivals, front.shape[1])
    return sum(bool(np.any(np.all(rivals <= point, axis=1) & np.any(rivals < point, axis=1))) for point in front)


def undominated(points: np.ndarray) -> np.ndarray:
    """The positions of the rows that no other dominates, with one of any equal rows, by rising objectives."""
    import moocore

    rows = np.flatnonzero(moocore.is_nondominated(points)) if len(points) else np.zeros(0, int)
    return rows[np.lexsort(points[rows].T[::-1])]


def reference_beyond(points: np.ndarray) -> np.ndarray:
    """The worst value of each objective plus a tenth of its range; plus 1 if it has none."""
    if not len(points):
        return np.zeros(points.shape[1])
    extent = np.ptp(points, axis=0)
    return points.max(axis=0) + np.where(extent > 0, _MARGIN * extent, 1)


def _rows(name: str, given: ArrayLike, objectives: int) -> np.ndarray:
    rule = f"{name} needs {objectives} finite numbers for each point, one per objective; got {given!r:.80}"
    try:
        rows = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(rule) from None
    if rows.shape[1:] != (objectives,) or not np.isfinite(rows).all():
        raise InputError(rule)
    return rows
