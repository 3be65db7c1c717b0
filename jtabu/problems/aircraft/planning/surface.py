"""What is flown over, and the plane in which it is searched. This is the flat map; `earth.py` has the ellipsoid."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtabu.base.errors import InputError
from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.planning.zones import Zone
from jtabu.problems.aircraft.threats import MOST_CORNERS, Threat, simple_polygon

RIM = np.linspace(0, 360, 720, endpoint=False)
"""The bearings of the corners of a polygon that stands for a circle."""


class Area(NamedTuple):
    """A rectangle of the plane."""

    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def round(places: np.ndarray) -> "Area":
        return Area(places.min(axis=0), places.max(axis=0))

    def padded(self, width: float) -> "Area":
        return Area(self.low - width, self.high + width)

    def within(self, other: "Area") -> "Area":
        return Area(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def holds(self, places: np.ndarray) -> np.ndarray:
        return np.all((places >= self.low) & (places <= self.high), axis=-1)

    @property
    def size(self) -> float:
        return float(np.max(self.high - self.low))

    @property
    def corners(self) -> np.ndarray:
        """Anticlockwise."""
        return np.array([self.low, [self.high[0], self.low[1]], self.high, [self.low[0], self.high[1]]])


class Surface:
    """A flat map, which is its own plane. Points are in the mission's coordinates unless a name says otherwise."""

    crs: str | None = None
    curvature = 0.0
    """One over the radius of the sphere whose gnomonic projection the plane is."""
    limits = Area(np.full(2, -np.inf), np.full(2, np.inf))
    """The part of the plane that may be searched."""

    def __init__(self, stops: np.ndarray) -> None:
        self.tolerance = 1e-6 * Area.round(stops).size
        """How far a line in the plane may lie from the one that it stands for."""

    @staticmethod
    def check(name: str, places: np.ndarray) -> None:
        """Any finite point will do."""

    def to_plane(self, places: np.ndarray) -> np.ndarray:
        return places

    def from_plane(self, places: np.ndarray) -> np.ndarray:
        return places

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.linalg.norm(b - a, axis=-1)

    def between(self, a: np.ndarray, b: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The points that lie a share of the way from `a` to `b`."""
        return a + share[..., None] * (b - a)

    def turns(self, path: np.ndarray) -> np.ndarray:
        """The degrees turned at each inner point."""
        return np.asarray(Legs.through(*path.T).turns())

    def stretch(self, in_plane: np.ndarray) -> np.ndarray:
        """The most by which the plane magnifies a short distance at each of its points."""
        return 1 + self.curvature**2 * np.sum(in_plane**2, axis=-1)

    def length_error(self, area: Area) -> float:
        """The most by which the search may mistake a length, as a part of it, or an angle, in radians."""
        return 1e-8

    def drawn(self, zone: Zone, area: Area) -> list[Zone]:
        """In the plane, at least the part of a zone that is in the area."""
        if zone.radius:
            return [zone]
        if max(map(len, zone.rings)) > MOST_CORNERS:
            raise InputError(f"on a flat map a polygon may have at most {MOST_CORNERS:,} corners")
        outline, *holes = map(simple_polygon, zone.rings)
        if not all(Threat(zone.label, None, outline).holds(corner) for hole in holes for corner in hole):
            raise InputError("a hole is not inside the polygon")
        return [dataclasses.replace(zone, rings=(outline, *(hole[::-1] for hole in holes)))]

    def drawn_outside(self, shapes: Sequence[Zone], area: Area) -> list[Zone]:
        """In the plane, at least the part of the area that is in none of the shapes."""
        if len(shapes) > 1:
            raise InputError("on a flat map the boundary is one shape")
        (shape,) = self.drawn(shapes[0], area)
        rings = shape.rings
        if shape.radius:
            rings = (rings[0] + shape.radius * np.column_stack([np.cos(np.radians(RIM)), np.sin(np.radians(RIM))]),)
        frame = Area.round(np.vstack([*area, rings[0]])).padded(area.size).corners
        return [Zone(shape.label, (frame, *(ring[::-1] for ring in rings)), inclusion=True)]

    def grid_map(self, crs: str | None) -> "GridMap":
        """The way from the mission's coordinates to those of a terrain grid."""
        return GridMap()


class GridMap:
    """For a grid in the mission's own coordinates."""

    period = 0.0
    """After which the grid's x repeats, if it does."""

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return places
