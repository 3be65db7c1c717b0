"""What each aircraft of a flight plan must do, checked."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.problems.aircraft.mission import MOST_WAYPOINTS
from jtabu.problems.aircraft.planning.zones import PlaceCheck
from jtabu.problems.aircraft.threats import FARTHEST, at, check_keys, distance, is_list, point, points

MOST_AIRCRAFT = 20
MOST_VIAS = 50

OWN_KEYS = ("start", "end", "via", "speed", "depart", "arrive", "waypoints", "max_turn_deg", "min_leg")
"""An aircraft's keys. Given for the whole mission, they serve every aircraft that lacks them."""

_ANY_TIME = (-np.inf, np.inf)
_seconds = checks.number(0, FARTHEST)


@dataclasses.dataclass(frozen=True, eq=False)
class Rendezvous:
    point: np.ndarray
    window: tuple[float, float]
    radius: float  # with less than this left to fly, two aircraft may close in


@dataclasses.dataclass(frozen=True, eq=False)
class Aircraft:
    """Its *stops* are its start, its via points and its end, and a *stage* runs from one to the next."""

    name: str
    place: tuple[str | int, ...]  # the keys that lead to its table
    stops: np.ndarray
    labels: tuple[str, ...]
    windows: np.ndarray  # the earliest and the latest time at each stop
    speed: tuple[float, float] | None
    waypoints: int | np.ndarray | None  # in each stage, or the points to begin from
    max_turn_deg: float | None
    min_leg: float | None
    meets: bool  # whether it ends at the rendezvous

    def stop_key(self, stop: int) -> tuple[str | int, ...]:
        """The keys that lead to a stop."""
        if stop == len(self.stops) - 1:
            return ("rendezvous",) if self.meets else (*self.place, "end")
        return (*self.place, "via", stop - 1) if stop else (*self.place, "start")

    def about(self, stop: int) -> str:
        return f"{self.labels[stop]} {self.stops[stop].tolist()}" + f" of {self.name!r}" * bool(self.place)


def read_rendezvous(given: Unchecked, separation: float | None, check: PlaceCheck) -> Rendezvous:
    check_keys(given, ("point", "arrive", "radius"), ("point", "arrive"))
    with at("radius"):
        radius = distance("radius", given["radius"]) if "radius" in given else 3 * (separation or 0)
    return Rendezvous(_place(given, "point", check), _window(given), radius)


def read_fleet(
    name: str, shared: dict[str, Unchecked], given: Unchecked, rendezvous: Rendezvous | None, check: PlaceCheck
) -> tuple[Aircraft, ...]:
    """`shared` holds those of `OWN_KEYS` that were given for the whole mission."""
    if given is None:
        return (_read_aircraft(name, (), shared, rendezvous, check),)
    with at("aircraft"):
        if not isinstance(given, list | tuple) or not 1 <= len(given) <= MOST_AIRCRAFT:
            raise InputError(f"aircraft must list from 1 to {MOST_AIRCRAFT} tables, each under [[aircraft]] in a file")
    fleet: list[Aircraft] = []
    for i, entry in enumerate(given):
        own = str(entry.get("name") or "") if isinstance(entry, Mapping) else ""
        with at("aircraft", i, label=f"aircraft {own!r}" if own else f"aircraft {i + 1}"):
            check_keys(entry, ("name", *OWN_KEYS))
            if any(each.name == own for each in fleet):
                raise InputError("another aircraft has this name")
            fleet.append(
                _read_aircraft(own or f"aircraft {i + 1}", ("aircraft", i), {**shared, **entry}, rendezvous, check)
            )
    return tuple(fleet)


def _read_aircraft(
    name: str, place: tuple[str | int, ...], given: dict[str, Unchecked], meeting: Rendezvous | None, check: PlaceCheck
) -> Aircraft:
    with at("depart"):
        depart = _seconds("depart (in seconds)", given.get("depart", 0))
    stops = [("start", _place(given, "start", check), (depart, depart))]
    with at("via"):
        vias = given.get("via", ())
        if not is_list(vias) or len(vias) > MOST_VIAS:
            raise InputError(f"via must list at most {MOST_VIAS} points, each under [[via]] in a file")
        for i, via in enumerate(vias):
            with at(i, label=f"via {i + 1}"):
                via = {"point": via} if is_list(via) else via
                check_keys(via, ("point", "arrive", "name"))
                stops.append((str(via.get("name") or f"via {i + 1}"), _place(via, "point", check), _window(via)))
    meets = meeting is not None and "end" not in given
    if meeting and meets:
        if "arrive" in given:
            raise InputError("it ends at the rendezvous, whose window applies; remove its own arrive")
        stops.append(("rendezvous", meeting.point, meeting.window))
    else:
        stops.append(("end", _place(given, "end", check), _window(given)))
    labels, places, windows = zip(*stops, strict=True)

    speed = _speed(given) if "speed" in given else None
    if speed is None and (depart or np.isfinite(windows[1:]).any()):
        raise InputError("times need a speed: one number, or [slowest, fastest]")
    with at("max_turn_deg"):
        turn = given.get("max_turn_deg")
        turn = None if turn is None else checks.number(0, 180, above=True)("max_turn_deg", turn)
    with at("min_leg"):
        min_leg = checks.number(0, FARTHEST)("min_leg", given.get("min_leg", 0)) or None
    with at("waypoints"):
        waypoints = _waypoints(given.get("waypoints"), len(vias), check)
    return Aircraft(name, place, np.array(places), labels, np.array(windows), speed, waypoints, turn, min_leg, meets)


def _place(given: Mapping[str, Unchecked], key: str, check: PlaceCheck) -> np.ndarray:
    if key not in given:
        raise InputError(f"{key!r} is missing")
    with at(key):
        place = point(key, given[key])
        check(key, place[None])
        return place


def _window(given: Mapping[str, Unchecked]) -> tuple[float, float]:
    if "arrive" not in given:
        return _ANY_TIME
    with at("arrive"):
        if not is_list(window := given["arrive"]) or len(window) != 2:
            raise InputError(f"arrive must be [earliest, latest] in seconds, as in [0, 600]; got {window!r:.80}")
        earliest, latest = checks.each(_seconds)("arrive (in seconds)", window)
        if earliest > latest:
            raise InputError(f"arrive must be [earliest, latest], in that order; got {window!r:.80}")
        return earliest, latest


def _speed(given: Mapping[str, Unchecked]) -> tuple[float, float]:
    with at("speed"):
        speeds = checks.each(distance)("speed", given["speed"])
        if len(speeds) not in (1, 2) or speeds[0] > speeds[-1]:
            raise InputError(f"speed must be one number, or [slowest, fastest]; got {given['speed']!r:.80}")
        return speeds[0], speeds[-1]


def _waypoints(given: Unchecked, vias: int, check: PlaceCheck) -> int | np.ndarray | None:
    if not is_list(given):
        count = checks.integer(1, MOST_WAYPOINTS // (vias + 1))
        return None if given is None else count("waypoints (a count, or a list of points)", given)
    if vias:
        raise InputError("with via points, waypoints must be a count: how many lie between each and the next")
    guess = points("waypoints", given, 1, MOST_WAYPOINTS)
    check("the waypoint", guess)
    return guess
