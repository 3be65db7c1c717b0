"""The presentation of a problem over a polyhedron."""

import numpy as np

from jtabu.base.aliases import Json
from jtabu.base.status import Status
from jtabu.cli.tables import numbers
from jtabu.cli.views.scalar import View
from jtabu.files.program import MpsProblem
from jtabu.formulation.polytope import PolytopeProblem
from jtabu.formulation.problem import Problem
from jtabu.problems.contacts import Contact
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome


class PolytopeView(View):
    problem: PolytopeProblem

    runs = 8

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._maximises = isinstance(problem, MpsProblem) and problem.maximises
        if self._maximises:
            self.title = problem.name.removesuffix(" (negated)") + " (maximised)"

    def facts(self) -> dict[str, Json]:
        return {"maximises": True} if self._maximises else {}

    def stated(self, value: float) -> float:
        return 0.0 - value if self._maximises else value

    def details(self, results: Results) -> list[tuple[str, str]]:
        problem, best = self.problem, results.best
        if unbounded := [result for result in results if result.status == Status.UNBOUNDED]:
            return [("unbounded along", numbers(unbounded[0].ray + 0.0)), ("a feasible x", numbers(unbounded[0].x))]
        if isinstance(problem, Contact):
            if not best.success:
                verdict = "none found" if best.feasible else "none: there is no equilibrium, or the body jams"
                return [("motion", verdict)]
            normal, friction = _tidy(problem.forces(best.x)).T
            return [
                ("velocity (vx, vy, omega)", numbers(_tidy(problem.velocity(best.x)))),
                ("normal forces", numbers(normal)),
                ("friction forces", numbers(friction)),
            ]
        rows = super().details(results)
        if isinstance(problem, MpsProblem):
            named = [f"{name} = {numbers(x)}" for name, x in zip(problem.variables, best.x, strict=True) if x]
            rest = "; the rest are 0" * (len(named) < problem.n)
            rows = [("x", numbers(named) + rest if named else "all 0")]
        if best.feasible and not self._is_vertex(best.x):
            rows.append(("note", "x is not a vertex; these methods reach such minima slowly, so it may be inexact"))
        return rows

    def json(self, outcome: Outcome) -> dict[str, Json]:
        problem, x = self.problem, outcome.best.x
        if isinstance(problem, Contact) and outcome.best.success:
            return {"velocity": problem.velocity(x).tolist(), "forces": problem.forces(x).tolist()}
        if isinstance(problem, MpsProblem):
            return {"variables": problem.variables, "negated": problem.maximises}
        return {}

    def _is_vertex(self, x: np.ndarray) -> bool:
        A_ub, b_ub, A_eq, _, box = self.problem.polyhedron
        near = 1e-9 * np.abs(x).max()
        inside = (x > box.low + near) & (x < box.high - near)
        tight = np.vstack([A_ub[b_ub - A_ub @ x <= near * np.abs(A_ub).sum(1)], A_eq])[:, inside]
        return bool((np.linalg.matrix_rank(tight) if tight.size else 0) == inside.sum())


def _tidy(values: np.ndarray) -> np.ndarray:
    """Without the remains of rounding, which would print as -2e-17."""
    return np.where(np.abs(values) > 1e-12 * np.abs(values).max(), values, 0.0)
