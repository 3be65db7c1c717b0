"""A flight plan's zones and boundary as they were given, checked."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.problems.aircraft.threats import (
    FARTHEST,
    at,
    check_keys,
    distance,
    is_list,
    point,
    points,
    read_each_threat,
)

MOST_CORNERS = 200_000  # of one outline, and of all that lie in the area searched

PlaceCheck = Callable[[str, np.ndarray], None]
"""Raises if any of the points, one a row, cannot be."""


@dataclasses.dataclass(frozen=True, eq=False)
class Zone:
    """A circle, or a polygon with holes. With no weight it must be avoided, or if it is an `inclusion`, never left.

    Once drawn in the plane of the search, outlines run anticlockwise and holes clockwise.
    """

    label: str
    rings: tuple[np.ndarray, ...]  # the centre alone, or the outline and then the holes
    radius: float = 0.0
    weight: float | None = None
    inclusion: bool = False


def read_zones(given: Unchecked, check: PlaceCheck) -> tuple[Zone, ...]:
    return read_each_threat(given, lambda entry, label: _read_zone(entry, label, check))


def read_boundary(given: Unchecked, check: PlaceCheck) -> tuple[Zone, ...]:
    """The shapes whose union the route stays in: from a list of corners, one shape's table, or a list of those."""
    is_several = is_list(given) and len(given) > 0 and all(isinstance(each, Mapping) for each in given)
    shapes = given if is_several else [given if isinstance(given, Mapping) else {"polygon": given}]
    return tuple(_read_zone(shape, "the boundary", check) for shape in shapes)


def _read_zone(entry: Unchecked, label: str, check: PlaceCheck) -> Zone:
    check_keys(entry, ("centre", "center", "radius", "polygon", "holes", "weight", "inclusion", "name"))
    with at("weight"):
        weight = None if entry.get("weight") is None else checks.number(0, FARTHEST)("weight", entry["weight"])
    with at("inclusion"):
        inclusion = checks.flag("inclusion", entry.get("inclusion", False))
        if inclusion and weight is not None:
            raise InputError("a zone that the route must stay inside takes no weight")
    shape = sorted(set(entry) - {"weight", "name", "inclusion"})
    if shape in (["polygon"], ["holes", "polygon"]):
        with at("polygon"):
            rings = [_ring("polygon", entry["polygon"], check)]
        with at("holes"):
            if not is_list(holes := entry.get("holes", ())):
                raise InputError(f"holes must be a list of lists of corners; got {holes!r:.80}")
            rings += [_ring(f"hole {i}", hole, check) for i, hole in enumerate(holes, start=1)]
        return Zone(label, tuple(rings), 0.0, weight, inclusion)
    if shape not in (["center", "radius"], ["centre", "radius"]):
        raise InputError(f"give either a centre and a radius, or a polygon; got {' and '.join(shape) or 'neither'}")
    with at(shape[0]):
        centre = point(shape[0], entry[shape[0]])[None]
        check(shape[0], centre)
    with at("radius"):
        return Zone(label, (centre,), distance("radius", entry["radius"]), weight, inclusion)


def _ring(name: str, given: Unchecked, check: PlaceCheck) -> np.ndarray:
    is_plain = isinstance(given, np.ndarray) and given.dtype == float and given.shape[1:] == (2,)
    if is_plain and 3 <= len(given) <= MOST_CORNERS and np.all(abs(given) <= FARTHEST):
        corners = given.copy()  # files hold too many corners to check one by one
    else:
        corners = points(name, given, 3, MOST_CORNERS)
    check(f"a corner of {name}", corners)
    return corners
