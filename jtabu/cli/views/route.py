"""The presentation of a route."""

from pathlib import Path

import numpy as np

import jtabu
from jtabu.base.aliases import Json
from jtabu.batch.meta import plain
from jtabu.cli.tables import numbers
from jtabu.cli.views.scalar import View
from jtabu.files.writers import write_png
from jtabu.problems.aircraft.alternatives import alternatives
from jtabu.problems.aircraft.mission import Mission, Route
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome, runs_of
from jtabu.results.tidy import write_columns

_MOST_ROUTES = 5
_MOST_LISTED = 12


class RouteView(View):
    problem: Mission

    runs = 16

    def details(self, results: Results) -> list[tuple[str, str]]:
        mission, best = self.problem, results.best
        route = mission.route(best.x)
        crossed = [f"{label}: {numbers(length)}" for label, length in self._crossed(route)]
        others = [f"{other.fun:.6g} (run {other.run})" for other in alternatives(mission, results, _MOST_ROUTES)[1:]]
        rows = [
            ("route", "acceptable" if best.feasible else self._verdict(route)),
            ("length", f"{route.length:.8g}"),
            ("zone costs", numbers(route.cost - route.length) * (route.cost > route.length)),
            ("incursion", f"{route.incursion:.6g} (allowed {mission.allowance(route.length):.3g})"),
            ("length inside", first_lines(crossed)),
            ("sharpest turn", f"{route.sharpest_turn:.6g} degrees{limit_note('at most', mission.max_turn_deg)}"),
            ("shortest leg", f"{route.shortest_leg:.6g}{limit_note('at least', mission.min_leg)}"),
            ("waypoints", first_lines([f"{x:.9g}, {y:.9g}" for x, y in route.points[1:-1]])),
            ("other ways", ", ".join(others)),
        ]
        return [row for row in rows if row[1]]

    def json(self, outcome: Outcome) -> dict[str, Json]:
        results = runs_of(outcome)
        route = self.problem.route(results.best.x)
        others = [other.run for other in alternatives(self.problem, results, _MOST_ROUTES)[1:]]
        return {"route": plain(route._asdict()) | {"acceptable": results.best.feasible, "runners_up": others}}

    def save(self, outcome: Outcome, folder: Path) -> None:
        best = outcome.best
        route = self.problem.route(best.x)
        names = ["start", *map(str, range(1, len(route.turns) + 1)), "end"]
        x, y = route.points.T
        columns = {"point": names, "x": x, "y": y, "leg": ["", *route.legs], "turn_deg": ["", *route.turns, ""]}
        write_columns(folder / "waypoints.csv", columns | {"acceptable": [best.feasible] * len(names)})
        write_png(folder / "map.png", jtabu.plots.route_map(self.problem, runs_of(outcome)))
        super().save(outcome, folder)

    def _crossed(self, route: Route) -> list[tuple[str, float]]:
        deepest = np.argsort(-route.inside)[: np.count_nonzero(route.inside)]
        threats = [(self.problem.threats[i].label, route.inside[i]) for i in deepest]
        return [("high ground", route.in_terrain)] * (route.in_terrain > 0) + threats

    def _verdict(self, route: Route) -> str:
        mission = self.problem
        faults = {
            "crosses threats": route.incursion - route.in_terrain > mission.allowance(route.length),
            "meets high ground": route.in_terrain > 0,
            "turns too sharply": route.sharpest_turn > (mission.max_turn_deg or 180),
            "has too short a leg": route.shortest_leg < (mission.min_leg or 0),
        }
        unseen = "passes too near high ground to be sure of clearing it" if mission.terrain else "is at a limit"
        unseen = "repeats a waypoint" if route.shortest_leg == 0 and mission.max_turn_deg else unseen
        return (
            "NOT ACCEPTABLE: no clear, flyable route was found. This is the least bad one; it "
            f"{' and '.join(fault for fault, holds in faults.items() if holds) or unseen}.\n"
            "If one should exist, try more waypoints, --runs or --max-evals."
        )


def limit_note(word: str, limit: float | None) -> str:
    return "" if limit is None else f" ({word} {limit:g})"


def first_lines(lines: list[str]) -> str:
    return "\n".join(lines[:_MOST_LISTED] + [f"... ({len(lines):,} in all)"] * (len(lines) > _MOST_LISTED))
