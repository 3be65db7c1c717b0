"""The presentation of a flight plan's routes."""

import functools
from pathlib import Path

import numpy as np

import jtabu
from jtabu.base.aliases import Json
from jtabu.base.errors import WrongValueError
from jtabu.base.markup import one_line
from jtabu.batch.meta import plain
from jtabu.cli.tables import numbers, print_table
from jtabu.cli.views.route import first_lines, limit_note
from jtabu.cli.views.scalar import View
from jtabu.files.geographic.ground_station import USUAL_HEIGHT
from jtabu.files.geographic.routes import write_routes
from jtabu.files.geographic.tracks import NOTICE
from jtabu.files.writers import write_png
from jtabu.problems.aircraft.planning.fleet import Aircraft
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.aircraft.planning.report import Flight
from jtabu.results.result import Result, Results
from jtabu.results.sweep_result import Outcome, runs_of
from jtabu.results.tidy import from_rows, write_columns

_FORMATS = {"longitude": ".7f", "latitude": ".7f", "x": ".9g", "y": ".9g", "turn_deg": ".1f"}


class FlightsView(View):
    problem: FlightPlan

    runs = 8

    def show(self, outcome: Outcome, seconds: float) -> None:
        super().show(outcome, seconds)
        for aircraft, flight in zip(self.problem.aircraft, self._flights(outcome.best), strict=True):
            print(f"\n{one_line(flight.name)}\n" if len(self.problem.aircraft) > 1 else "")
            print_table(None, self._measures(aircraft, flight))
            print()
            points = self._points(flight)
            cells = [[_cell(value, _FORMATS.get(key, ".6g")) for key, value in row.items()] for row in points]
            print_table(list(points[0]), cells)
        print(f"\n{NOTICE}")

    def details(self, results: Results) -> list[tuple[str, str]]:
        plan, best = self.problem, results.best
        rows = [("route", "acceptable" if best.feasible else self._verdict(self._flights(best)))]
        for aircraft, distance, time in plan.approaches(best.x)[:1]:
            kept = f"{distance:.6g}{self._metres}{limit_note('at least', plan.separation)}"
            rows.append(("closest approach", f"{kept}, between {aircraft[0]!r} and {aircraft[1]!r} at {time:.6g} s"))
        if plan.crs and plan.altitude is None:
            rows.append(("altitude", f"not given, so a .plan file flies {USUAL_HEIGHT:g} m above its home position"))
        elif plan.altitude is not None:
            rows.append(("altitude", f"{plan.altitude:g}" + " m above mean sea level" * bool(plan.crs)))
        return rows + [("not avoided", first_lines(list(plan.unused)))] * bool(plan.unused)

    def json(self, outcome: Outcome) -> dict[str, Json]:
        plan, best = self.problem, runs_of(outcome).best
        routes = [plain(flight._asdict()) | {"acceptable": best.feasible} for flight in self._flights(best)]
        approaches = [plain(approach._asdict()) for approach in plan.approaches(best.x)]
        one = {"route": routes[0]} if len(routes) == 1 else {}
        return one | {"routes": routes, "approaches": approaches, "crs": plan.crs, "unused": list(plan.unused)}

    def save(self, outcome: Outcome, folder: Path) -> None:
        best = outcome.best
        flights = self._flights(best)
        rows = [
            row | {"aircraft": each.name, "acceptable": best.feasible} for each in flights for row in self._points(each)
        ]
        write_columns(folder / "waypoints.csv", from_rows(rows))
        if self.problem.crs:
            write_routes(folder, self.problem, flights, best.feasible)
        write_png(folder / "map.png", jtabu.plots.route_map(self.problem, best))
        super().save(outcome, folder)

    @property
    def _metres(self) -> str:
        return " m" * bool(self.problem.crs)

    def _flights(self, best: Result) -> tuple[Flight, ...]:
        flights = _routes(self.problem, tuple(best.x.tolist()))
        if best.feasible and (faults := _faults(flights)):
            raise WrongValueError(
                f"the search accepted a route, but {faults}. This is a fault in jtabu: please report it"
            )
        return flights

    def _measures(self, aircraft: Aircraft, flight: Flight) -> list[tuple[str, str]]:
        plan, metres = self.problem, self._metres
        deepest = np.argsort(-flight.inside)[: np.count_nonzero(flight.inside)]
        crossed = [f"{one_line(plan.threats[i].label)}: {numbers(flight.inside[i])}{metres}" for i in deepest]
        rows = [
            ("length", f"{flight.length:.8g}{metres}"),
            ("zone costs", numbers(flight.cost - flight.length) * (flight.cost > flight.length)),
            ("incursion", f"{flight.incursion:.6g}{metres}"),
            ("length inside", first_lines(crossed)),
        ]
        if np.isfinite(flight.nearest_zone):
            rows.append(
                ("nearest zone", f"{flight.nearest_zone:.6g}{metres}{limit_note('at least', plan.margin or None)}")
            )
        if ground := plan.survey.ground:
            rows.append(("highest ground", f"{flight.highest_ground:.6g}{metres}{limit_note('below', ground.limit)}"))
        rows.append(
            ("sharpest turn", f"{flight.sharpest_turn:.6g} degrees{limit_note('at most', aircraft.max_turn_deg)}")
        )
        rows.append(("shortest leg", f"{flight.shortest_leg:.6g}{metres}{limit_note('at least', aircraft.min_leg)}"))
        if flight.times is not None:
            opens, closes = aircraft.windows[-1]
            rows.append(
                ("arrival", f"{flight.times[-1]:.6g} s" + f" ({opens:g} to {closes:g})" * bool(closes < np.inf))
            )
        return [row for row in rows if row[1]]

    def _points(self, flight: Flight) -> list[dict[str, object]]:
        """A row for each waypoint, with the leg that leads to it."""
        axes = ("longitude", "latitude") if self.problem.crs else ("x", "y")
        columns = {"point": flight.labels, **dict(zip(axes, flight.waypoints.T, strict=True))}
        columns |= {"leg": [None, *flight.legs], "turn_deg": [None, *flight.turns, None]}
        if flight.speeds is not None:
            columns |= {"speed": [None, *flight.speeds], "time_s": flight.times}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _verdict(self, flights: tuple[Flight, ...]) -> str:
        faults = _faults(flights) or "it is too near a zone, high ground or a limit to be sure of it"
        advice = "more waypoints, --runs or --max-evals" + " or a larger reach" * (not self.problem.has_first_route)
        return (
            f"NOT ACCEPTABLE: no clear, flyable route was found. In the least bad one, {faults}.\n"
            f"If one should exist, try {advice}."
        )


@functools.lru_cache(maxsize=1)
def _routes(plan: FlightPlan, x: tuple[float, ...]) -> tuple[Flight, ...]:
    return plan.routes(x)


def _faults(flights: tuple[Flight, ...]) -> str:
    names = [repr(flight.name) if len(flights) > 1 else "the aircraft" for flight in flights]
    return "; ".join(
        f"{name} {' and '.join(each.faults)}" for name, each in zip(names, flights, strict=True) if each.faults
    )


def _cell(value: object, form: str) -> str:
    return one_line(value) if isinstance(value, str) else "" if value is None else format(value, form)
