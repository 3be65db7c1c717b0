"""A route as the geographic formats show it."""

from typing import NamedTuple

import numpy as np

from jtabu.base.markup import one_line
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.aircraft.planning.report import Flight

FORMAT_VERSION = 1
NOTICE = "A planning aid, not certified for flight."

_MOST_HALVINGS = 14


class Track(NamedTuple):
    flight: Flight
    acceptable: bool
    altitude: float | None
    points: np.ndarray
    """The waypoints, with longitudes from -180 up to 180."""
    line: np.ndarray
    """With further points, so that straight lines in longitude and latitude follow the legs."""

    @staticmethod
    def of(plan: FlightPlan, flight: Flight, acceptable: bool) -> "Track":
        surface, line = plan.surface, flight.waypoints
        for _ in range(_MOST_HALVINGS):
            true = surface.between(line[:-1], line[1:], np.array(0.5))
            drawn = line[:-1] + _wrapped(np.diff(line, axis=0)) / 2
            strays = surface.distance(true, drawn) > surface.tolerance / 4
            line = np.insert(line, np.flatnonzero(strays) + 1, true[strays], axis=0)
        return Track(flight, acceptable, plan.altitude, _wrapped(flight.waypoints), _wrapped(line))

    @property
    def title(self) -> str:
        return one_line(self.flight.name) + " (NOT ACCEPTABLE)" * (not self.acceptable)

    @property
    def summary(self) -> str:
        height = "No altitude was given" if self.altitude is None else f"At {self.altitude:g} m above mean sea level"
        return f"{self.flight.length:.1f} m long. {height}. {NOTICE}"

    def timing(self, point: int) -> str:
        times, speeds = self.flight.times, self.flight.speeds
        if times is None or speeds is None:
            return ""
        return f"At {times[point]:.1f} s" + f", arriving at {speeds[point - 1]:.2f} m/s" * (point > 0)


def _wrapped(places: np.ndarray) -> np.ndarray:
    return places - np.floor((places + 180) / 360) * [360, 0]
