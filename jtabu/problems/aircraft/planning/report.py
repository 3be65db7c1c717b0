"""A flight plan's routes, measured on the surface itself and not as the search saw them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.planning.airspace import Airspace, Segments, Shapes
from jtabu.problems.aircraft.planning.fleet import Aircraft
from jtabu.problems.aircraft.planning.ground import Ground
from jtabu.problems.aircraft.planning.surface import Surface
from jtabu.problems.aircraft.planning.zones import Zone

_PIECE = 0.01  # radians of the Earth: a leg is followed in pieces no longer than this
_SAMPLES_PER_CELL = 20
_NARROWINGS = 20  # each to a quarter
_ROUNDING = 1e-9


class Flight(NamedTuple):
    """One aircraft's route. On the Earth, lengths are metres along the ellipsoid."""

    name: str
    waypoints: np.ndarray
    """In the mission's coordinates, one a row, with the start, the via points and the end."""
    labels: tuple[str, ...]
    """A name or a number for each of them."""
    length: float
    cost: float
    """The length plus the cost of the zones that may be crossed."""
    inside: np.ndarray
    """The length inside each threat, in the mission's order; for an inclusion, the length outside it."""
    in_terrain: float
    """The length over ground that is unknown or too high, by dense sampling."""
    incursion: float
    """The length in threats that must be avoided and outside the boundary, plus `in_terrain`."""
    nearest_zone: float
    """The least distance to a threat that must be avoided; infinite if there is none near the mission."""
    highest_ground: float
    """By dense sampling; NaN without terrain."""
    legs: np.ndarray
    """The length of each leg."""
    turns: np.ndarray
    """The degrees turned at each point but the first and the last."""
    sharpest_turn: float
    shortest_leg: float
    speeds: np.ndarray | None
    """On each leg; None if the aircraft has no speed."""
    times: np.ndarray | None
    """At each waypoint, in seconds."""
    faults: tuple[str, ...]
    """What makes it unacceptable, in words."""


class Approach(NamedTuple):
    """When two aircraft are closest."""

    aircraft: tuple[str, str]
    distance: float
    time: float


class Survey(NamedTuple):
    """What routes are measured against."""

    surface: Surface
    threats: Sequence[Zone]
    margin: float
    airspace: Airspace
    ground: Ground | None

    def flight(self, aircraft: Aircraft, path: np.ndarray, stops: np.ndarray, stop_times: np.ndarray) -> Flight:
        """`stops` says which points of the path are the aircraft's own."""
        legs = self.surface.distance(path[:-1], path[1:])
        moving, turns = np.flatnonzero(legs), np.zeros(len(path) - 2)
        turns[moving[1:] - 1] = self.surface.turns(path[[*moving, -1]])  # of coinciding points, the last takes the turn
        track = self.track(path, np.ceil(legs * self.surface.curvature / _PIECE))
        *in_threats, outside = self._lengths_inside(track)
        inside, nearest = np.array(in_threats), self._nearest_zone(track)
        weights = np.array([threat.weight for threat in self.threats], float)  # NaN for one that must be avoided
        flown, heights = self.profile(path)
        is_high = ~(heights < self.ground.limit) if self.ground else np.zeros(len(flown), bool)
        in_terrain = float(np.trapezoid(is_high.astype(float), flown))

        labels = [str(i) for i in range(len(path))]
        for stop, label in zip(stops, aircraft.labels, strict=True):
            labels[stop] = label
        speeds = times = None
        if aircraft.speed:
            reached = np.append(0, np.cumsum(legs))
            times = np.interp(reached, reached[stops], stop_times)
            speeds = np.repeat(np.diff(reached[stops]) / np.diff(stop_times), np.diff(stops)).clip(*aircraft.speed)

        crossed = [self.threats[i] for i in np.flatnonzero(np.isnan(weights) & (inside > 0)).tolist()]
        faults = [f"{'leaves' if zone.inclusion else 'crosses'} {zone.label!r}" for zone in crossed]
        faults += ["leaves the boundary"] * bool(outside > 0)
        faults += ["comes within the margin of a zone"] * bool(nearest < self.margin and not crossed)
        faults += ["meets high or unknown ground"] * (in_terrain > 0)
        faults += ["turns too sharply"] * bool(turns.max() > (aircraft.max_turn_deg or 180))
        faults += ["has too short a leg"] * bool(legs.min() < (aircraft.min_leg or 0))
        faults += _missed_windows(aircraft, stop_times)
        return Flight(
            name=aircraft.name,
            waypoints=path,
            labels=tuple(labels),
            length=float(legs.sum()),
            cost=float(legs.sum() + np.nansum(weights * inside)),
            inside=inside,
            in_terrain=in_terrain,
            incursion=float(inside[np.isnan(weights)].sum() + outside + in_terrain),
            nearest_zone=0.0 if any(not zone.inclusion for zone in crossed) else nearest,
            highest_ground=float(np.fmax.reduce(heights)),
            legs=legs,
            turns=turns,
            sharpest_turn=float(turns.max()),
            shortest_leg=float(legs.min()),
            speeds=speeds,
            times=times,
            faults=tuple(faults),
        )

    def track(self, path: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The path with each leg cut into so many equal pieces."""
        parts = [path[:1]]
        for (a, b), count in zip(itertools.pairwise(path), pieces, strict=True):
            parts += [self.surface.between(a, b, np.arange(1, count) / max(count, 1)), b[None]]
        return np.concatenate(parts)

    def profile(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Distances along the path, and the height of the ground at each: NaN where it is unknown."""
        reached = np.append(0, np.cumsum(self.surface.distance(path[:-1], path[1:])))
        if self.ground is None:
            return reached, np.full(len(path), np.nan)
        cells = abs(np.diff(self.ground.in_cells(path), axis=0)).sum(axis=1)
        pieces = np.clip(np.ceil(_SAMPLES_PER_CELL * cells), 200, 200_000)
        flown = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), reached)
        return flown, self.ground.height(self.track(path, pieces))

    def _lengths_inside(self, track: np.ndarray) -> np.ndarray:
        """In each threat, and last, outside the boundary."""
        legs, lengths = Legs.through(*self.surface.to_plane(track).T), np.zeros(len(self.threats) + 1)
        true = self.surface.distance(track[:-1], track[1:])
        scale = true / np.where(legs.length > 0, legs.length, 1)
        for zone, source in zip(self.airspace.zones, self.airspace.sources, strict=True):
            lengths[source] += sum(shapes.inside(legs).sum(axis=0) for shapes in Shapes.of([zone])) @ scale
        return np.where(lengths > 1e-11 * true.sum(), lengths, 0.0)  # below that it is rounding

    def _nearest_zone(self, track: np.ndarray) -> float:
        """Nearest points are found in the plane, and the distance between them is taken on the surface."""
        airspace, surface, nearest = self.airspace, self.surface, np.inf
        counts = np.flatnonzero([not airspace.zones[owner].inclusion for owner in airspace.owners])
        if not counts.size:
            return nearest
        sides, owners = airspace.sides.pick(counts), airspace.owners[counts]
        drawn = np.array([zone.radius for zone in airspace.zones])[owners]
        true = np.array([self.threats[i].radius if i >= 0 else 0 for i in airspace.sources])[owners] * (drawn > 0)
        in_plane, corners = surface.to_plane(track), np.column_stack(sides[:2])
        for a, b in itertools.pairwise(in_plane):
            pairs = [(corners - np.column_stack(Segments(*a, *b).nearest(*corners.T)), corners)]
            pairs += [
                (np.broadcast_to(end, corners.shape), end - np.column_stack(sides.nearest(*end))) for end in (a, b)
            ]
            for on_route, on_zone in pairs:
                best = np.argsort(np.hypot(*(on_route - on_zone).T) - drawn)[:8]
                apart = surface.distance(surface.from_plane(on_route[best]), surface.from_plane(on_zone[best]))
                nearest = min(nearest, float(np.min(apart - true[best])))
        return max(nearest, 0.0)


def closest_approach(surface: Surface, pair: tuple[Flight, Flight], until: float) -> Approach | None:
    """None if they are never in the air together.

    Between two waypoints of either, their distance falls and then rises, so narrowing in finds its least to rounding.
    """
    schedules = [flight.times for flight in pair if flight.times is not None]
    first, last = max(times[0] for times in schedules), min(until, *(times[-1] for times in schedules))
    if first > last:
        return None

    def position(flight: Flight, times: np.ndarray, now: np.ndarray) -> np.ndarray:
        progress = np.interp(now, times, np.arange(len(times)))
        leg = np.minimum(progress.astype(int), len(times) - 2)
        return surface.between(flight.waypoints[leg], flight.waypoints[leg + 1], progress - leg)

    def distance(now: np.ndarray) -> np.ndarray:
        return surface.distance(*(position(flight, times, now) for flight, times in zip(pair, schedules, strict=True)))

    breaks = np.unique(np.concatenate(schedules).clip(first, last))
    low, high = breaks, np.append(breaks[1:], last)
    for _ in range(_NARROWINGS):
        times = np.linspace(low, high, 9)
        least, step = times[distance(times).argmin(axis=0), np.arange(len(low))], (high - low) / 8
        low, high = np.maximum(least - step, low), np.minimum(least + step, high)
    distances = distance(low)
    return Approach((pair[0].name, pair[1].name), float(distances.min()), float(low[distances.argmin()]))


def _missed_windows(aircraft: Aircraft, times: np.ndarray) -> list[str]:
    missed = []
    for label, (earliest, latest), time in zip(aircraft.labels, aircraft.windows, times, strict=True):
        if not earliest - _ROUNDING * time <= time <= latest + _ROUNDING * time:
            how = (
                f"{time - latest:.6g} s late at its fastest"
                if time > latest
                else f"{earliest - time:.6g} s early at its slowest"
            )
            missed.append(f"misses the window of {earliest:g} to {latest:g} s at {label!r}, being {how}")
    return missed
