"""The zones of a flight plan in the plane of the search, and exact tests of legs against them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtabu.base.aliases import AnyArray
from jtabu.base.errors import InputError
from jtabu.problems.aircraft.geometry import Circles, Edges, Legs, root
from jtabu.problems.aircraft.planning.surface import Area, Surface
from jtabu.problems.aircraft.planning.zones import MOST_CORNERS, Zone
from jtabu.problems.aircraft.threats import at

_PIECE = 24  # sides that share a bounding circle
_GUARD = 2.5  # tolerances kept from a zone: one for its sides, one for the legs, and room for rounding


class Segments(NamedTuple):
    x0: AnyArray
    y0: AnyArray
    x1: AnyArray
    y1: AnyArray

    @staticmethod
    def joining(a: AnyArray, b: AnyArray) -> "Segments":
        return Segments(a[:, 0], a[:, 1], b[:, 0], b[:, 1])

    def pick(self, index: AnyArray | slice | tuple) -> "Segments":
        return Segments(*(field[index] for field in self))

    def nearest(self, x: AnyArray, y: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The way from the segment's nearest point to (x, y)."""
        xp = self.x0.__array_namespace__()
        dx, dy, x, y = self.x1 - self.x0, self.y1 - self.y0, x - self.x0, y - self.y0
        inverse = 1 / xp.where((dx == 0) & (dy == 0), 1, dx**2 + dy**2)
        share = xp.minimum(xp.maximum((x * dx + y * dy) * inverse, 0), 1)
        return x - share * dx, y - share * dy

    def squared_distance(self, x: AnyArray, y: AnyArray) -> AnyArray:
        east, north = self.nearest(x, y)
        return east**2 + north**2

    def straddled_by(self, other: "Segments") -> AnyArray:
        """Whether the other's ends lie on opposite sides of this one's line."""
        dx, dy = self.x1 - self.x0, self.y1 - self.y0
        first, second = ((y - self.y0) * dx > (x - self.x0) * dy for x, y in (other[:2], other[2:]))
        return first != second

    def gap(self, other: "Segments") -> AnyArray:
        """The distance between two; if they cross, minus the least move that parts them."""
        xp = self.x0.__array_namespace__()
        ours = xp.minimum(self.squared_distance(*other[:2]), self.squared_distance(*other[2:]))
        theirs = xp.minimum(other.squared_distance(*self[:2]), other.squared_distance(*self[2:]))
        least = root(xp.minimum(ours, theirs))
        return xp.where(self.straddled_by(other) & other.straddled_by(self), -least, least)


class Shapes(NamedTuple):
    """Zones as arrays. A zone that must be avoided has the weight 1."""

    circles: Circles
    edges: Edges

    @staticmethod
    def of(zones: Sequence[Zone]) -> "Shapes":
        circles, edges = [np.zeros((0, 4))], [np.zeros((0, 5))]
        for zone in zones:
            weight = 1.0 if zone.weight is None else zone.weight
            if zone.radius:
                circles.append(np.array([[*zone.rings[0][0], zone.radius, weight]]))
            else:
                edges += [np.column_stack([r, np.roll(r, -1, axis=0), np.full(len(r), weight)]) for r in zone.rings]
        return Shapes(Circles(*np.concatenate(circles).T), Edges(*np.concatenate(edges).T))

    @property
    def size(self) -> int:
        return len(self.circles.weight) + len(self.edges.weight)

    def weighted_length(self, legs: Legs) -> AnyArray:
        """For each leg."""
        parts = ((each.weight[:, None] * each.inside(legs)).sum(axis=0) for each in self if len(each.weight))
        return sum(parts, 0 * legs.length)


@dataclasses.dataclass(frozen=True, eq=False)
class Airspace:
    """A route that begins outside the zones, and keeps its `standoff` from each of their `sides`, is clear."""

    area: Area
    zones: tuple[Zone, ...]  # as drawn in the plane
    sources: tuple[int, ...]  # the place of each among the mission's threats, or -1 for the boundary
    sides: Segments  # of the zones that must be avoided; a circle has one, of no length
    standoff: np.ndarray
    owners: np.ndarray  # each side's place in `zones`

    @staticmethod
    def of(
        surface: Surface, threats: Sequence[Zone], boundary: Sequence[Zone], margin: float, area: Area
    ) -> "Airspace":
        guard = _GUARD * surface.tolerance
        near = area.padded(1.1 * margin + area.size / 100)
        drawn: list[tuple[Zone, int]] = []
        for i, threat in enumerate(threats):
            with at("threats", i, label=f"threat {threat.label.removeprefix('threat ')!r}"):
                parts = surface.drawn_outside([threat], near) if threat.inclusion else surface.drawn(threat, near)
            drawn += [(part, i) for part in parts if _overlaps(part, near)]
        with at("boundary", label="boundary"):
            drawn += [(part, -1) for part in (surface.drawn_outside(boundary, near) if boundary else ())]

        rows = [np.zeros((0, 6))]
        for i, (zone, _) in enumerate(drawn):
            for ring in zone.rings if zone.weight is None else ():
                following, room = np.roll(ring, -1, axis=0), margin * (not zone.inclusion)
                farthest = np.maximum(np.hypot(*ring.T), np.hypot(*following.T)) + zone.radius + 1.1 * room
                standoff = zone.radius + room * surface.stretch(farthest[:, None]) + guard
                rows.append(np.column_stack([ring, following, standoff, np.full(len(ring), i)]))
        *ends, standoff, owners = np.concatenate(rows).T.copy()
        if sum(len(ring) for zone, _ in drawn for ring in zone.rings) > MOST_CORNERS:
            raise InputError(f"the zones near the route have over {MOST_CORNERS:,} corners; simplify them or set reach")
        zones, sources = tuple(zone for zone, _ in drawn), tuple(source for _, source in drawn)
        return Airspace(area, zones, sources, Segments(*ends), standoff, owners.astype(int))

    def shapes(self, crossable: bool) -> Shapes:
        return Shapes.of([zone for zone in self.zones if (zone.weight is not None) == crossable])

    def zone_at(self, place: np.ndarray) -> tuple[Zone, bool] | None:
        """A zone that forbids the point, and whether it is inside it or only too near."""
        x0, y0, x1, y1 = self.sides
        spans = (y0 > place[1]) != (y1 > place[1])
        crosses = spans & (((x1 - x0) * (place[1] - y0) > (place[0] - x0) * (y1 - y0)) == (y1 > y0))
        if (odd := np.flatnonzero(np.bincount(self.owners[crosses]) % 2)).size:
            return self.zones[odd[0]], True
        away = np.sqrt(self.sides.squared_distance(*place))
        if (near := np.flatnonzero(away <= self.standoff)).size:
            zone = self.zones[self.owners[near[0]]]
            return zone, bool(away[near[0]] < zone.radius)
        return None

    def keeps_off(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether each leg from `a` to `b` keeps its standoff from every side."""
        legs, clear = Segments.joining(a, b), np.arange(len(a))
        is_clear = np.ones(len(a), bool)
        remaining = legs
        for count, first in enumerate(range(0, len(self.standoff), _PIECE)):
            sides, standoff = self.sides.pick(slice(first, first + _PIECE)), self.standoff[first : first + _PIECE]
            ends = np.column_stack([np.append(sides.x0, sides.x1), np.append(sides.y0, sides.y1)])
            middle = np.mean(Area.round(ends), axis=0)
            radius = np.hypot(*(ends - middle).T).max() + standoff.max()
            near = clear[remaining.squared_distance(*middle) <= radius**2]
            near = near[is_clear[near]]
            for part in np.array_split(near, len(near) // 1000 + 1) if near.size else ():
                is_clear[part] = np.all(legs.pick((part, None)).gap(sides) > standoff, axis=1)
            if count % 8 == 0:
                clear = np.flatnonzero(is_clear)
                remaining = legs.pick(clear)
        return is_clear


def _overlaps(zone: Zone, area: Area) -> bool:
    low, high = Area.round(zone.rings[0]).padded(zone.radius).within(area)
    return bool(np.all(low <= high))
