"""The shortest clear routes for one aircraft or several, on the Earth or a flat map, in time for their windows."""

import functools
import itertools
from collections.abc import Callable, Mapping

import jax
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import DType, Unchecked
from jtabu.base.errors import InputError, needs_extra
from jtabu.formulation.model import Model
from jtabu.formulation.penalty import Penalty
from jtabu.formulation.problem import Problem
from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.mission import MOST_WAYPOINTS
from jtabu.problems.aircraft.planning import prechecks
from jtabu.problems.aircraft.planning.airspace import Airspace, Segments
from jtabu.problems.aircraft.planning.fleet import Aircraft, read_fleet, read_rendezvous
from jtabu.problems.aircraft.planning.ground import Ground, Raster
from jtabu.problems.aircraft.planning.model import PACES, USUAL_PACE, FlightModel, Layout, total_cost
from jtabu.problems.aircraft.planning.report import Approach, Flight, Survey, closest_approach
from jtabu.problems.aircraft.planning.roadmap import Roadmap, with_count
from jtabu.problems.aircraft.planning.schedule import Schedule
from jtabu.problems.aircraft.planning.surface import Area, Surface
from jtabu.problems.aircraft.planning.zones import read_boundary, read_zones
from jtabu.problems.aircraft.terrain import read_terrain
from jtabu.problems.aircraft.threats import FARTHEST, at, check_keys, coordinate, distance

_FIRST_REACH, _WIDENINGS = 0.5, 3  # as a part of the span; and how often it grows when that is not enough
_SPARE_WAYPOINTS = 2  # in a stage, beyond those of its first route, for an aircraft that may have to leave that
_GROUND_SAMPLES = 512  # along a leg
_MOST_SIDES = 1000  # that a leg is tested against; beyond this, waypoints stay near the first route
_NARROWEST = 0.02  # that corridor's half-width, as a part of the span

GroundReader = Callable[[Area], Ground]


class FlightPlan(Problem):
    """A mission with any of: a place on the Earth, a margin, a boundary, times, via points or several aircraft.

    `fun` is the length of all routes plus the cost of the zones that may be crossed. A point x holds the free
    waypoints in the plane of the search, so read it with `route` or `routes`. This is a planning aid, and is not
    certified for flight.

    Args:
        start, end: Points. With a `crs` they are [longitude, latitude], and lengths are metres.
        threats: As for `Mission`. A polygon may also have "holes", and a zone with "inclusion" is never left.
        crs: "EPSG:4326" for the Earth, which needs the `geo` extra. By default the map is flat.
        margin: The distance to keep from threats that must be avoided.
        boundary: The corners of a polygon to stay inside, or a dict as for a threat.
        altitude: Of level flight; on the Earth, in metres above mean sea level.
        terrain: As for `Mission`, and optionally a "clearance" above the ground and the grid's own "crs".
        speed: One speed, or (slowest, fastest), in lengths per second.
        depart, arrive: The time at the start, and the window (earliest, latest) at the end, in seconds.
        via: Points to pass in order, each a dict with a "point", and optionally an "arrive" and a "name".
        waypoints: How many lie between each fixed point and the next, or a list of points to begin from.
            By default, as many as the way seems to need.
        max_turn_deg, min_leg: As for `Mission`.
        aircraft: A dict for each, with a "name" and its own start, end, speed, depart, arrive, via, waypoints,
            max_turn_deg or min_leg. What it lacks comes from the arguments above.
        separation: The distance that any two keep while both are flying.
        rendezvous: A dict with the "point" and the "arrive" of the aircraft that have no end, and optionally a
            "radius" within which they may close in.
        reach: How far routes may go beyond the rectangle round the fixed points. By default, as far as seems needed.
        name, penalty: As for `Problem`.

    Examples:
        >>> plan = jtabu.FlightPlan((8.0, 47.0), (8.1, 47.0), crs="EPSG:4326", speed=(15, 25), arrive=(400, 420))
        >>> route = plan.route(plan.x0)
        >>> round(route.length), round(float(route.times[-1])), route.waypoints[-1].tolist()
        (7606, 410, [8.1, 47.0])
    """

    unused: tuple[str, ...] = ()
    """The features of its files that are no zones, by name."""

    @checks.explains_keywords
    def __init__(
        self,
        start: Unchecked = None,
        end: Unchecked = None,
        threats: Unchecked = (),
        *,
        crs: str | None = None,
        margin: float = 0.0,
        boundary: Unchecked = None,
        altitude: float | None = None,
        terrain: Unchecked = None,
        speed: Unchecked = None,
        depart: float | None = None,
        arrive: Unchecked = None,
        via: Unchecked = None,
        waypoints: Unchecked = None,
        max_turn_deg: float | None = None,
        min_leg: float | None = None,
        aircraft: Unchecked = None,
        separation: float | None = None,
        rendezvous: Unchecked = None,
        reach: float | None = None,
        name: str = "mission",
        penalty: Penalty | None = None,
    ) -> None:
        with at("crs"):
            kind = surface_for(crs)
        with at("margin"):
            self.margin = checks.number(0, FARTHEST)("margin", margin)
        with at("separation"):
            self.separation = (
                None if separation is None else checks.number(0, FARTHEST)("separation", separation) or None
            )
        with at("rendezvous", label="rendezvous"):
            self.rendezvous = None if rendezvous is None else read_rendezvous(rendezvous, self.separation, kind.check)
        shared = {"start": start, "end": end, "via": via, "speed": speed, "depart": depart, "arrive": arrive}
        shared |= {"waypoints": waypoints, "max_turn_deg": max_turn_deg, "min_leg": min_leg}
        shared = {key: value for key, value in shared.items() if value is not None}
        self.aircraft = read_fleet(str(name), shared, aircraft, self.rendezvous, kind.check)
        with at("threats"):
            self.threats = read_zones(threats, kind.check)
        with at("boundary", label="boundary"):
            self.boundary = () if boundary is None else read_boundary(boundary, kind.check)
        self.surface = kind(np.vstack([_fixed_points(each) for each in self.aircraft]))
        prechecks.check_fleet(self.surface, self.aircraft, self.separation, self.rendezvous)
        with at("altitude"):
            self.altitude = None if altitude is None else coordinate("altitude", altitude)
        with at("terrain", label="terrain"):
            read_ground = None if terrain is None else self._ground_reader(terrain)
        with at("reach"):
            reach = None if reach is None else distance("reach", reach)

        self.survey, ways = self._explore(read_ground, reach)
        self.has_first_route = all(way is not None for stages in ways for way in stages)
        """Whether a clear way was found before the search, turns and times apart."""
        guesses = [self._guess(each, stages) for each, stages in zip(self.aircraft, ways, strict=True)]
        self.layout = Layout(
            stops=self.surface.to_plane(np.vstack([each.stops for each in self.aircraft])),
            curvature=np.asarray(self.surface.curvature),
            counts=tuple(tuple(map(len, stages)) for stages in guesses),
            paced=tuple(
                bool(self.separation and each.speed and each.speed[0] < each.speed[1]) for each in self.aircraft
            ),
        )
        free = np.vstack([stage for stages in guesses for stage in stages]).clip(*self.area)
        paces = sum(len(counts) * paced for counts, paced in zip(self.layout.counts, self.layout.paced, strict=True))
        x0 = np.append(free, np.full(paces, USUAL_PACE))
        width, self._near_sides = self._corridor(x0, may_narrow=self.has_first_route and reach is None)
        low, high = Area(free - width, free + width).within(self.area)
        bounds = np.vstack([np.column_stack([low.ravel(), high.ravel()]), np.tile(PACES, (paces, 1))])
        args = (self.layout, self.survey.airspace.shapes(crossable=True))
        super().__init__(total_cost, bounds, args=args, x0=x0, name=name, constraint_tol=0, penalty=penalty)

    @property
    def crs(self) -> str | None:
        """ "EPSG:4326", or None on a flat map."""
        return self.surface.crs

    @property
    def area(self) -> Area:
        """The part of the plane that is searched."""
        return self.survey.ground.area if self.survey.ground else self.survey.airspace.area

    def route(self, x: Unchecked, aircraft: str | int | None = None) -> Flight:
        """Measure one aircraft's route. Where there are several, give its name, or its place counted from 0."""
        names = [each.name for each in self.aircraft]
        if aircraft is None and len(names) > 1:
            raise InputError(
                f"there are {len(names)} aircraft; name one, as in route(x, {names[0]!r}), or use routes(x)"
            )
        if aircraft not in (None, *names, *range(len(names))):
            raise InputError(checks.unknown("aircraft", aircraft, names))
        return self.routes(x)[names.index(aircraft) if isinstance(aircraft, str) else aircraft or 0]

    def routes(self, x: Unchecked) -> tuple[Flight, ...]:
        """Measure each aircraft's route. They are acceptable if none has `faults`."""
        flights = self._flights(x)
        for approach in self._approaches(flights) if self.separation else ():
            if approach.distance < (self.separation or 0):
                for i, flight in enumerate(flights):
                    for other in set(approach.aircraft) - {flight.name} if flight.name in approach.aircraft else ():
                        fault = f"comes within {approach.distance:.6g} of {other!r} at {approach.time:.6g} s"
                        flights[i] = flight._replace(faults=(*flight.faults, fault))
        return tuple(flights)

    def approaches(self, x: Unchecked) -> list[Approach]:
        """The closest approach of each two aircraft that fly at once, nearest first, until they close in to meet."""
        return self._approaches(self._flights(x))

    def model(self, dtype: DType) -> Model:
        airspace, ground, owners = self.survey.airspace, self.survey.ground, self.layout.owners
        rounding = 16 * np.finfo(dtype).eps
        blur = rounding * np.abs(self.area).max()
        count = self._near_sides.shape[1]
        step = 2 ** max(count.bit_length() - 2, 2)  # sides repeat up to a round count, so that few need compiling
        near = np.pad(self._near_sides, ((0, 0), (0, -count % step)), "edge")
        turns = np.array([each.max_turn_deg or 360.0 for each in self.aircraft])[owners]
        min_legs = np.array([each.min_leg or 0.0 for each in self.aircraft])[owners]
        data = {
            "layout": self.layout,
            "crossable": self.args[1],
            "sides": airspace.sides.pick(near),
            "standoff": airspace.standoff[near] + blur,
            "clearance": ground and ground.clearance,
            "max_turn": np.where(np.diff(owners), 360, turns[:-1]) if turns.min() < 360 else None,
            "min_leg": np.where(min_legs, min_legs + blur, -self.area.size) if min_legs.any() else None,
            "schedule": Schedule.of(self.aircraft) if self.separation or any(map(_has_window, self.aircraft)) else None,
            "separation": self.separation,
            "closing": self.rendezvous.radius if self.rendezvous else 0.0,
            "span": self._span,
            "tolerance": self.surface.tolerance + blur,
            "error": self.surface.length_error(self.area) + rounding,
        }
        data = jax.tree.map(lambda leaf: np.asarray(leaf, dtype if np.result_type(leaf).kind == "f" else None), data)
        data |= {"samples": _GROUND_SAMPLES, "penalty": self.penalty.traced(dtype)}
        return FlightModel(**vars(super().model(dtype)) | data)

    @functools.cached_property
    def _fixed(self) -> Area:
        return Area.round(self.surface.to_plane(np.vstack([_fixed_points(each) for each in self.aircraft])))

    @property
    def _span(self) -> float:
        return float(np.hypot(*(self._fixed.high - self._fixed.low)))

    def _ground_reader(self, given: Unchecked) -> GroundReader:
        """A file's reader gives "rasters" in place of the heights."""
        grid = ("rasters",) if isinstance(given, Mapping) and "rasters" in given else ("heights", "corner", "cell")
        check_keys(given, (*grid, "crs", "altitude", "clearance", "nodata_height"), grid)
        with at("altitude"):
            if "altitude" in given:
                if self.altitude not in (None, coordinate("altitude", given["altitude"])):
                    raise InputError("the altitude differs from the mission's; give it once")
                self.altitude = float(given["altitude"])
            if self.altitude is None:
                raise InputError("'altitude' is missing")
        with at("clearance"):
            limit = self.altitude - checks.number(0, FARTHEST)("clearance", given.get("clearance", 0))
        with at("nodata_height"):
            nodata = coordinate("nodata_height", given["nodata_height"]) if "nodata_height" in given else None
        rasters = given.get("rasters")
        if rasters is None:
            plain = read_terrain({key: given[key] for key in grid} | {"altitude": limit})
            heights = np.where(np.isfinite(plain.heights), plain.heights, np.nan)[::-1]
            rasters = [Raster.of(heights, plain.corner.tolist(), plain.cell.tolist(), given.get("crs"))]
        return lambda area: Ground.under(area, self.surface, rasters, limit, nodata)

    def _explore(
        self, read_ground: GroundReader | None, reach: float | None
    ) -> tuple[Survey, list[list[np.ndarray | None]]]:
        """What lies in an area that is wide enough, and a first route for each stage of each aircraft."""
        width = reach or max(
            _FIRST_REACH * self._span, 3 * (self.separation or 0), *map(self._room_to_wander, self.aircraft)
        )
        found = None
        for _ in range(1 if reach else 1 + _WIDENINGS):
            area = self._fixed.padded(width).within(self.surface.limits)
            try:
                airspace = Airspace.of(self.surface, self.threats, self.boundary, self.margin, area)
                with at("terrain", label="terrain"):
                    ground = read_ground(area) if read_ground else None
            except InputError:
                if found is None:
                    raise
                break  # the wider area is beyond some limit, so the last one stands
            if found and ground and found[0].ground and ground.area.size < 1.1 * found[0].ground.area.size:
                break
            survey = Survey(self.surface, self.threats, self.margin, airspace, ground)
            prechecks.check_stops(survey, self.aircraft)
            ways = [self._ways(survey, each) for each in self.aircraft]
            needed = max(_widest_shortcut(way) for stages in ways for way in stages)
            if needed < np.inf or found is None or any(way is None for stages in found[1] for way in stages):
                found = survey, ways
            if needed <= width:
                break
            width = 4 * width if needed == np.inf else 1.1 * needed
        assert found is not None
        return found

    def _ways(self, survey: Survey, aircraft: Aircraft) -> list[np.ndarray | None]:
        stops, ground = self.surface.to_plane(aircraft.stops), survey.ground
        if isinstance(aircraft.waypoints, np.ndarray):
            return [np.vstack([stops[0], self.surface.to_plane(aircraft.waypoints), stops[1]])]
        ways = []
        for a, b in itertools.pairwise(stops):
            standoff = 0.0
            if ground:  # what the model asks of the longest leg, unless the ends themselves have less room
                standoff = np.hypot(*(b - a)) / (2 * _GROUND_SAMPLES) + ground.spacing / 2
                standoff = min(standoff + 2 * self.surface.tolerance, 0.9 * ground.room(np.array([a, b])).min())
            roadmap = Roadmap(survey.airspace, ground, standoff, ground.area if ground else survey.airspace.area)
            ways.append(roadmap.way(a, b, aircraft.waypoints))
        return ways

    def _guess(self, aircraft: Aircraft, ways: list[np.ndarray | None]) -> list[np.ndarray]:
        """The free waypoints of each stage."""
        stops = self.surface.to_plane(aircraft.stops)
        paths = [stops[i : i + 2] if way is None else way for i, way in enumerate(ways)]
        if isinstance(aircraft.waypoints, np.ndarray):
            return [paths[0][1:-1]]
        turns = np.asarray(Legs.through(*np.vstack([*(path[:-1] for path in paths), stops[-1]]).T).turns())
        more = np.pad(turns // (aircraft.max_turn_deg or 360), 1)  # to round each point within the limit
        spare = _SPARE_WAYPOINTS if self.separation or self._room_to_wander(aircraft) else bool(aircraft.max_turn_deg)
        guess, first = [], 0
        for path in paths:
            wanted = max(len(path) - 2 + spare + min(more[first : first + len(path)].sum(), 20), 1)
            if aircraft.min_leg:  # too many would make the route wander
                fit = np.hypot(*np.diff(path, axis=0).T).sum() // aircraft.min_leg - 1
                wanted = min(wanted, max(fit, len(path) - 2, 1))
            count = aircraft.waypoints or int(min(wanted, MOST_WAYPOINTS))
            guess.append(with_count(path, count, aircraft.max_turn_deg)[1:-1])
            first += len(path) - 1
        return guess

    def _corridor(self, x0: np.ndarray, may_narrow: bool) -> tuple[float, np.ndarray]:
        """How far a waypoint may move along each axis, and the sides that each leg can then meet."""
        airspace = self.survey.airspace
        if len(airspace.standoff) <= _MOST_SIDES or not may_narrow:
            return np.inf, np.arange(len(airspace.standoff))[None]
        paths = [np.asarray(self.layout.points(x0))[path] for path in self.layout.paths]
        legs = (Segments(*a, *b) for path in paths for a, b in itertools.pairwise(path))
        room = np.array([leg.gap(airspace.sides) - airspace.standoff for leg in legs])
        needed = max(_NARROWEST * self._span, 3 * (self.separation or 0), *map(self._room_to_wander, self.aircraft))
        width = max(np.sort(room, axis=1)[:, _MOST_SIDES].min() / 1.5, needed)  # 1.5 covers a square's diagonal
        return width, np.argsort(room, axis=1)[:, : np.sum(room <= 1.5 * width, axis=1).max()]

    def _room_to_wander(self, aircraft: Aircraft) -> float:
        """To turn round, and to use up time before a window."""
        legs = aircraft.waypoints + 1 if isinstance(aircraft.waypoints, int) else 4
        direct = np.cumsum(self.surface.distance(aircraft.stops[:-1], aircraft.stops[1:]))
        flown = (aircraft.windows[1:, 0] - aircraft.windows[0, 0]).clip(0) * (aircraft.speed or (0,))[0]
        return max(np.sqrt(np.maximum(flown**2 - direct**2, 0)).max() / 2, (aircraft.min_leg or 0) * legs / 2)

    def _flights(self, x: Unchecked) -> list[Flight]:
        x = np.asarray(x, float)
        if x.shape != (self.n,):
            raise InputError(f"x must have shape ({self.n},), as a result's x has; got {x.shape}")
        self.box.check_inside(x, "x")  # zones beyond the area are not drawn
        points = self.surface.from_plane(np.asarray(self.layout.points(x)))
        points[self.layout.free :] = np.vstack([each.stops for each in self.aircraft])
        paths = [points[path] for path in self.layout.paths]
        legs = np.concatenate([self.surface.distance(path[:-1], path[1:]) for path in paths])
        times = np.asarray(Schedule.of(self.aircraft).times(self.layout.membership @ legs, self.layout.paces(x)))
        return [
            self.survey.flight(each, paths[i], self.layout.stop_places(i), times[-len(each.stops) :, i])
            for i, each in enumerate(self.aircraft)
        ]

    def _approaches(self, flights: list[Flight]) -> list[Approach]:
        timed = []
        for i, (aircraft, flight) in enumerate(zip(self.aircraft, flights, strict=True)):
            if flight.times is not None and flight.speeds is not None:
                closes = np.inf
                if self.rendezvous and aircraft.meets:
                    last_stop = flight.times[self.layout.stop_places(i)[-2]]
                    closes = max(flight.times[-1] - self.rendezvous.radius / flight.speeds[-1], last_stop)
                timed.append((flight, closes))
        pairs = itertools.combinations(timed, 2)
        found = (closest_approach(self.surface, (a, b), max(first, second)) for (a, first), (b, second) in pairs)
        return sorted(filter(None, found), key=lambda approach: approach.distance)


def surface_for(crs: Unchecked) -> type[Surface]:
    if crs is None:
        return Surface
    if str(crs).upper().replace(" ", "") not in ("EPSG:4326", "4326", "WGS84", "OGC:CRS84"):
        raise InputError(
            f'crs must be "EPSG:4326", for [longitude, latitude]; got {crs!r:.60}. For projected points, leave it out'
        )
    try:
        from jtabu.problems.aircraft.planning.earth import Earth
    except ImportError:
        raise InputError(f"a mission on the Earth {needs_extra('geo')}") from None
    return Earth


def _fixed_points(aircraft: Aircraft) -> np.ndarray:
    return (
        np.vstack([aircraft.stops, aircraft.waypoints])
        if isinstance(aircraft.waypoints, np.ndarray)
        else aircraft.stops
    )


def _has_window(aircraft: Aircraft) -> bool:
    return bool(np.isfinite(aircraft.windows[1:]).any())


def _widest_shortcut(way: np.ndarray | None) -> float:
    """How far beyond its ends a shorter route could go: it stays in an ellipse round them."""
    if way is None:
        return np.inf
    length, direct = np.hypot(*np.diff(way, axis=0).T).sum(), np.hypot(*(way[-1] - way[0]))
    return float(np.sqrt(max(length**2 - direct**2, 0)) / 2)
