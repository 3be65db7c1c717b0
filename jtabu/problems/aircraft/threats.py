"""A mission's threats, checked."""

import contextlib
import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.problems.aircraft.geometry import Circles, Edges, Legs

T = TypeVar("T")

MOST_THREATS = 100_000
MOST_CORNERS = 5_000  # of one polygon
FARTHEST = 1e12  # so that cubes of lengths fit in float32

coordinate = checks.number(-FARTHEST, FARTHEST)
distance = checks.number(0, FARTHEST, above=True)


class MissionError(InputError):
    """Bad input. `place` holds the keys and positions that lead to it, from which a reader finds its line."""

    def __init__(self, message: str, place: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.place = place


@contextlib.contextmanager
def at(*place: str | int, label: str = "") -> Iterator[None]:
    """Give errors that arise inside their place."""
    try:
        yield
    except InputError as error:
        raise MissionError(f"{label}: {error}" if label else str(error), place + getattr(error, "place", ())) from None


def check_keys(given: Unchecked, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table with keys from {', '.join(known)}; got {given!r:.80}")
    for key in given:
        if key not in known:
            raise MissionError(checks.unknown("key", key, known), (key,))
    for key in required:
        if key not in given:
            raise InputError(f"{key!r} is missing")


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def point(name: str, value: Unchecked) -> np.ndarray:
    if not is_list(value) or len(value) != 2:
        raise InputError(f"{name} must be two numbers, as in [3, 12.5]; got {value!r:.80}")
    return np.array([coordinate(f"each coordinate of {name}", each) for each in value])


def points(name: str, value: Unchecked, fewest: int, most: int) -> np.ndarray:
    if not is_list(value) or not fewest <= len(value) <= most:
        found = f"{len(value):,}" if is_list(value) else f"{value!r:.80}"
        raise InputError(f"{name} must list from {fewest} to {most:,} points, each as [x, y]; got {found}")
    return np.array([point(f"point {i} of {name}", each) for i, each in enumerate(value, start=1)])


@dataclasses.dataclass(frozen=True, eq=False)
class Threat:
    """A circle, or a polygon whose corners run anticlockwise. With no weight it must be avoided."""

    label: str
    weight: float | None
    points: np.ndarray  # the centre alone, or the corners
    radius: float = 0.0

    def holds(self, place: np.ndarray) -> bool:
        """Whether the point is inside, and not merely on the boundary."""
        offsets = self.points - place
        if self.radius:
            return bool(np.hypot(*offsets[0]) < self.radius * (1 - 1e-12))
        following = np.roll(offsets, -1, axis=0)
        angles = np.arctan2(_cross(offsets, following), np.sum(offsets * following, axis=1))
        return bool(offsets.any(axis=1).all() and np.all(abs(angles) < np.pi - 1e-12) and angles.sum() > np.pi)


def read_threats(given: Unchecked) -> tuple[Threat, ...]:
    return read_each_threat(given, _read_threat)


def read_each_threat(given: Unchecked, read: Callable[[Unchecked, str], T]) -> tuple[T, ...]:
    """`read(entry, label)` for each, with an error naming the threat."""
    if not isinstance(given, list | tuple):
        raise InputError(f"threats must be a list, each under [[threats]] in a file; got {given!r:.80}")
    if len(given) > MOST_THREATS:
        raise InputError(f"there are {len(given):,} threats, and the limit is {MOST_THREATS:,}")
    threats = []
    for i, entry in enumerate(given):
        name = str(entry.get("name") or "") if isinstance(entry, Mapping) else ""
        with at(i, label=f"threat {name!r}" if name else f"threat {i + 1}"):
            threats.append(read(entry, name or f"threat {i + 1}"))
    return tuple(threats)


def as_arrays(threats: Sequence[Threat]) -> tuple[Circles, Edges]:
    """The weight of a threat that must be avoided is 1 here."""
    circles, edges = [np.zeros((0, 4))], [np.zeros((0, 5))]
    for threat in threats:
        weight = 1.0 if threat.weight is None else threat.weight
        if threat.radius:
            circles.append(np.array([[*threat.points[0], threat.radius, weight]]))
        else:
            following = np.roll(threat.points, -1, axis=0)
            edges.append(np.column_stack([threat.points, following, np.full(len(following), weight)]))
    return Circles(*np.concatenate(circles).T), Edges(*np.concatenate(edges).T)


def lengths_inside(threats: Sequence[Threat], legs: Legs) -> np.ndarray:
    """How much of the route lies in each threat."""
    in_order = sorted(range(len(threats)), key=lambda i: not threats[i].radius)  # as `as_arrays` has them
    owners = np.repeat(np.array(in_order, int), [len(threats[i].points) for i in in_order])
    rows = np.concatenate([shapes.inside(legs).sum(axis=1) for shapes in as_arrays(threats)])
    lengths = np.bincount(owners, rows, len(threats))
    return np.where(lengths > 1e-12 * legs.length.sum(), lengths, 0.0)  # below that it is rounding


def _read_threat(entry: Unchecked, label: str) -> Threat:
    check_keys(entry, ("centre", "center", "radius", "polygon", "weight", "name"))
    with at("weight"):
        weight = None if entry.get("weight") is None else checks.number(0, FARTHEST)("weight", entry["weight"])
    shape = sorted(set(entry) - {"weight", "name"})
    if shape == ["polygon"]:
        with at("polygon"):
            return Threat(label, weight, simple_polygon(points("polygon", entry["polygon"], 3, MOST_CORNERS)))
    if shape not in (["center", "radius"], ["centre", "radius"]):
        raise InputError(f"give either a centre and a radius, or a polygon; got {' and '.join(shape) or 'neither'}")
    with at(shape[0]):
        centre = point(shape[0], entry[shape[0]])
    with at("radius"):
        return Threat(label, weight, centre[None], distance("radius", entry["radius"]))


def simple_polygon(corners: np.ndarray) -> np.ndarray:
    """The corners anticlockwise and without repeats, such as a last one that closes the outline."""
    corners = corners[np.any(corners != np.roll(corners, -1, axis=0), axis=1)]
    sides = np.roll(corners, -1, axis=0) - corners
    for i in range(len(corners) - 2):
        later = slice(i + 2, len(corners) - (i == 0))
        offsets, others = corners[later] - corners[i], sides[later]
        meet = _cross(sides[i], offsets) * _cross(sides[i], offsets + others) <= 0
        meet &= _cross(others, offsets) * _cross(others, offsets - sides[i]) <= 0
        for j in np.flatnonzero(meet):
            reach = np.array([offsets[j], offsets[j] + others[j]]) @ sides[i]
            if reach.max() >= 0 and reach.min() <= sides[i] @ sides[i]:  # sides on one line may still be apart
                raise InputError(
                    f"the polygon's sides from {corners[i].tolist()} and {corners[i + 2 + j].tolist()} meet; "
                    "list the corners in order round the outline"
                )
    area = np.sum(_cross(corners - corners[:1], sides))
    if abs(area) <= 1e-14 * np.sum(sides**2):
        raise InputError("the polygon has no area; give at least three corners that are not in line")
    return corners if area > 0 else corners[::-1]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
