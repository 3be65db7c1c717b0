"""Aircraft routing: the shortest flyable way between two points that keeps out of threats."""

from typing import NamedTuple

import jax
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import DType, PyTree, Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.model import Model
from jtabu.formulation.penalty import Penalty
from jtabu.formulation.problem import Problem
from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.route_model import MISSION_ALLOWANCE, RouteModel, Zones, route_cost
from jtabu.problems.aircraft.terrain import read_terrain
from jtabu.problems.aircraft.threats import at, distance, is_list, lengths_inside, point, points, read_threats

MOST_WAYPOINTS = 500

_MARGIN = 0.25  # round the threats, as a part of the longer side of the area that they fill


class Route(NamedTuple):
    """A route measured by exact geometry."""

    points: np.ndarray
    """The start, the waypoints and the end, one row each."""
    length: float
    cost: float
    """The length plus the cost of the zones that may be crossed: a result's `fun`."""
    inside: np.ndarray
    """The length inside each threat, in the mission's order."""
    in_terrain: float
    """The length in ground at or above the altitude, by dense sampling."""
    incursion: float
    """The length inside threats that must be avoided, plus `in_terrain`."""
    legs: np.ndarray
    """The length of each leg."""
    turns: np.ndarray
    """The degrees turned at each waypoint."""
    sharpest_turn: float
    shortest_leg: float

    @property
    def waypoints(self) -> np.ndarray:
        """`points`, by the name that a flight plan's routes have for them."""
        return self.points


class Mission(Problem):
    """Find the shortest route from `start` to `end`. A point x holds the waypoints, as x1, y1, x2, y2, ...

    `fun` is the length plus the cost of the zones that may be crossed. A route is feasible when at most 1e-4 of
    its length is inside the other threats, it clears the terrain, and it keeps the limits on turns and legs.

    Args:
        start, end: Points (x, y), in any one unit of length.
        threats: Dicts with a "centre" and a "radius", or with a "polygon" of corners. One with a "weight" may be
            crossed at that cost per unit length. Each may have a "name".
        waypoints: How many, to begin from the straight line; or a list of points to begin from.
        max_turn_deg: The sharpest turn allowed at a waypoint.
        min_leg: The shortest leg allowed.
        terrain: A dict of "heights" (northern row first, NaN where unknown), the grid's south-west "corner",
            the size of a "cell", and the "altitude". The route stays on the grid, over known ground below that.
        reach: How far each coordinate may move from the guess. By default, far enough to pass round every threat.
        name, penalty: As for `Problem`.

    Examples:
        >>> mission = jtabu.Mission((0, 0), (8, 0), [{"centre": (4, 0), "radius": 2}], waypoints=1)
        >>> straight, round_it = mission.route([4, 0]), mission.route([4, 3])
        >>> round(straight.incursion, 4), round(round_it.incursion, 4), round(round_it.length, 4)
        (4.0, 0.0, 10.0)
    """

    @checks.explains_keywords
    def __init__(
        self,
        start: Unchecked,
        end: Unchecked,
        threats: Unchecked = (),
        *,
        waypoints: Unchecked = 5,
        max_turn_deg: float | None = None,
        min_leg: float | None = None,
        terrain: Unchecked = None,
        reach: float | None = None,
        name: str = "mission",
        penalty: Penalty | None = None,
    ) -> None:
        self.max_turn_deg = _optional("max_turn_deg", max_turn_deg, checks.number(0, 180, above=True))
        self.min_leg = _optional("min_leg", min_leg, checks.number(0, 1e12)) or None
        with at("threats"):
            self.threats = read_threats(threats)
        with at("terrain", label="terrain"):
            self.terrain = None if terrain is None else read_terrain(terrain)
        self.start, self.end = self._open_point("start", start), self._open_point("end", end)
        with at("end"):
            if np.all(self.start == self.end):
                raise InputError("start and end are the same point; plan a round trip as two missions")
        with at("waypoints"):
            guess = self._guess(waypoints)
        bounds = self._bounds(guess, _optional("reach", reach, distance))
        crossable = Zones.of([threat for threat in self.threats if threat.weight is not None])
        self._forbidden = Zones.of([threat for threat in self.threats if threat.weight is None])
        args = (np.array([self.start, self.end]), crossable)
        super().__init__(route_cost, bounds, args=args, x0=guess.ravel(), name=name, constraint_tol=0, penalty=penalty)

    def route(self, x: Unchecked) -> Route:
        """Measure the route through the waypoints `x`."""
        waypoints = np.asarray(x, float)
        if waypoints.shape not in ((self.n,), (self.n // 2, 2)):
            raise InputError(f"x must hold {self.n // 2} waypoints, in shape ({self.n},); got {waypoints.shape}")
        path = np.vstack([self.start, waypoints.reshape(-1, 2), self.end])
        legs = Legs.through(*path.T)
        inside = lengths_inside(self.threats, legs)
        weights = np.array([threat.weight for threat in self.threats], float)  # NaN for one that must be avoided
        in_terrain = self.terrain.length_inside(path) if self.terrain else 0.0
        # Where waypoints coincide, the whole turn goes to the last of them.
        moving, turns = np.flatnonzero(legs.length), np.zeros(len(path) - 2)
        turns[moving[1:] - 1] = Legs(*(field[moving] for field in legs)).turns()
        return Route(
            points=path,
            length=float(legs.length.sum()),
            cost=float(legs.length.sum() + np.nansum(weights * inside)),
            inside=inside,
            in_terrain=in_terrain,
            incursion=float(inside[np.isnan(weights)].sum() + in_terrain),
            legs=np.asarray(legs.length),
            turns=turns,
            sharpest_turn=float(turns.max()),
            shortest_leg=float(legs.length.min()),
        )

    def allowance(self, length: float) -> float:
        """How much of an acceptable route of this length may be inside threats."""
        return MISSION_ALLOWANCE * length

    def model(self, dtype: DType) -> Model:
        return RouteModel(**self._route_parts(dtype))

    def _route_parts(self, dtype: DType) -> dict[str, PyTree]:
        data = {
            "ends": self.args[0],
            "crossable": self.args[1],
            "forbidden": self._forbidden,
            "clearance": self.terrain and self.terrain.clearance,
            "max_turn": self.max_turn_deg,
            "min_leg": self.min_leg,
        }
        data = jax.tree.map(lambda leaf: np.asarray(leaf, dtype if np.result_type(leaf).kind == "f" else None), data)
        return vars(super().model(dtype)) | data | {"penalty": self.penalty.traced(dtype)}

    def _open_point(self, name: str, value: Unchecked) -> np.ndarray:
        with at(name):
            place = point(name, value)
            for threat in self.threats:
                if threat.weight is None and threat.holds(place):
                    raise InputError(
                        f"{name} {place.tolist()} is inside {threat.label!r}, which must be avoided; "
                        "move one of them, or give the threat a weight so that it may be crossed"
                    )
            self._require_on_grid(name, place)
            if self.terrain and self.terrain.ground(place[None])[0] >= self.terrain.altitude:
                raise InputError(
                    f"the ground at {name} {place.tolist()} is unknown or reaches the altitude of "
                    f"{self.terrain.altitude:g}; move the {name} or fly higher"
                )
            return place

    def _require_on_grid(self, name: str, place: np.ndarray) -> None:
        if self.terrain and not self.terrain.covers(place):
            raise InputError(
                f"{name} {place.tolist()} is off the terrain grid, which runs from {self.terrain.corner.tolist()} "
                f"to {self.terrain.far_corner.tolist()}; use the grid's coordinates, or a larger grid"
            )

    def _guess(self, waypoints: Unchecked) -> np.ndarray:
        if not is_list(waypoints):
            count = checks.integer(1, MOST_WAYPOINTS)("waypoints (a count, or a list of points)", waypoints)
            return np.linspace(self.start, self.end, count + 2)[1:-1]
        guess = points("waypoints", waypoints, 1, MOST_WAYPOINTS)
        for i, place in enumerate(guess, start=1):
            self._require_on_grid(f"waypoint {i}", place)
        return guess

    def _bounds(self, guess: np.ndarray, reach: float | np.ndarray | None) -> np.ndarray:
        if reach is None:
            places = [self.start, self.end, guess]
            places += [threat.points + side * threat.radius for threat in self.threats for side in (-1, 1)]
            places += [self.terrain.corner, self.terrain.far_corner] if self.terrain else []
            low, high = np.vstack(places).min(axis=0), np.vstack(places).max(axis=0)
            margin = max(_MARGIN * np.max(high - low), (self.min_leg or 0) * (len(guess) + 1) / 2)
            reach = np.maximum(guess - low, high - guess) + margin
        low, high = guess - reach, guess + reach
        if self.terrain:
            low, high = np.maximum(low, self.terrain.corner), np.minimum(high, self.terrain.far_corner)
        return np.column_stack([low.ravel(), high.ravel()])


def _optional(name: str, value: Unchecked, check: checks.Check) -> float | None:
    with at(name):
        return None if value is None else check(name, value)
