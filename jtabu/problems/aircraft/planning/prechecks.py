"""Refusing, before any search, a flight plan that no route can meet."""

import itertools
from collections.abc import Sequence

import numpy as np

from jtabu.problems.aircraft.planning.fleet import Aircraft, Rendezvous
from jtabu.problems.aircraft.planning.report import Survey
from jtabu.problems.aircraft.planning.surface import Surface
from jtabu.problems.aircraft.threats import MissionError


def check_fleet(
    surface: Surface, fleet: Sequence[Aircraft], separation: float | None, meeting: Rendezvous | None
) -> None:
    for aircraft in fleet:
        _check_stages(surface, aircraft)
    if meeting and not any(aircraft.meets for aircraft in fleet):
        raise MissionError(
            "no aircraft goes to the rendezvous; leave out the end of those that should", ("rendezvous",)
        )
    if not separation:
        return
    if len(fleet) < 2 or not all(aircraft.speed for aircraft in fleet):
        raise MissionError("a separation needs two or more [[aircraft]], each with a speed", ("separation",))
    for a, b in itertools.combinations(fleet, 2):
        names = f"{a.name!r} and {b.name!r}"
        if a.windows[0, 0] == b.windows[0, 0] and surface.distance(a.stops[0], b.stops[0]) <= separation:
            cause = f"{names} start together within the separation; move one, or let it depart later"
            raise MissionError(cause, b.stop_key(0))
        longest_wait = max(a.windows[-1, 1] - b.windows[-1, 0], b.windows[-1, 1] - a.windows[-1, 0])
        fastest = max(each.speed[1] for each in (a, b) if each.speed)
        both_fly = max(a.windows[0, 0], b.windows[0, 0]) <= min(a.windows[-1, 0], b.windows[-1, 0])
        apart = surface.distance(a.stops[-1], b.stops[-1]) + longest_wait * fastest
        if both_fly and apart < separation and not (a.meets and b.meets):
            cause = (
                f"{names} cannot arrive in their windows and keep the separation; to let them meet, use [rendezvous]"
            )
            raise MissionError(cause, b.stop_key(len(b.stops) - 1))


def check_stops(survey: Survey, fleet: Sequence[Aircraft]) -> None:
    for aircraft in fleet:
        for stop, place in enumerate(aircraft.stops):
            if cause := _why_closed(survey, place):
                raise MissionError(f"{aircraft.about(stop)} {cause}", aircraft.stop_key(stop))


def _check_stages(surface: Surface, aircraft: Aircraft) -> None:
    earliest = aircraft.windows[0, 0]
    for stop, length in enumerate(surface.distance(aircraft.stops[:-1], aircraft.stops[1:]), start=1):
        where, (opens, closes) = aircraft.stop_key(stop), aircraft.windows[stop]
        if length <= surface.tolerance:
            raise MissionError(f"{aircraft.about(stop)} is the same point as the one before; add a via point", where)
        if aircraft.speed is None:
            continue
        slowest, fastest = aircraft.speed
        earliest += length / fastest
        if earliest > closes:
            raise MissionError(
                f"the window of {opens:g} to {closes:g} s at {aircraft.about(stop)} is impossible: flying straight "
                f"at its top speed of {fastest:g}, the aircraft gets there at {earliest:.6g} s",
                where,
            )
        if opens == closes and slowest == fastest:
            raise MissionError(
                "at one fixed speed, a window needs some width; widen it, or give a range of speeds", where
            )
        earliest = max(earliest, opens)


def _why_closed(survey: Survey, place: np.ndarray) -> str | None:
    in_plane, ground = survey.surface.to_plane(place), survey.ground
    if found := survey.airspace.zone_at(in_plane):
        zone, is_inside = found
        if zone.inclusion:
            label = zone.label if zone.label == "the boundary" else repr(zone.label)
            return f"is {'outside' if is_inside else 'on the edge of'} {label}, which the route must stay inside"
        where = "inside" if is_inside else "within the margin of" if survey.margin else "on the edge of"
        return f"is {where} {zone.label!r}, which must be avoided"
    if ground is None:
        return None
    height = ground.height(place[None])[0]
    if np.isnan(height):
        return "is off the terrain grid, or over a cell with no height"
    if height >= ground.limit:
        return f"is over ground at {height:.6g}, and the altitude less the clearance is {ground.limit:g}; fly higher"
    if ground.room(in_plane[None])[0] <= 0:
        return "is too near high ground or the grid's edge to be sure of clearing it; move it, or fly higher"
    return None
