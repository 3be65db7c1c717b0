"""The presentation of a system of equations and inequalities."""

from pathlib import Path

import numpy as np

from jtabu.base.aliases import Json
from jtabu.cli.tables import numbers
from jtabu.cli.views.scalar import View, point_in_words
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome, runs_of
from jtabu.results.tidy import write_columns
from jtabu.results.variables import as_plain_data, with_variables

_MOST_SOLUTIONS = 10


class SystemView(View):
    def summary(self, results: Results) -> list[tuple[str, str]]:
        best, target = results.best, results.meta["limits"]["target"]
        rule = "checked to be roots" if target is None else f"merit at most {target:g}"
        rows = [
            ("solved", f"{results.success.sum()} of {len(results)} ({rule})"),
            ("best merit", f"{best.fun:.6g} (run {best.run})"),
        ]
        if np.isfinite(best.fun):
            rows.append(("largest violation", numbers(best.maxcv)))
        return rows + [row for row in super().summary(results) if row[0] in ("median run", "effort", "stopped")]

    def details(self, results: Results) -> list[tuple[str, str]]:
        solutions, space = results.distinct(), self.problem.space
        if not solutions:
            closest = [("closest x", point_in_words(space, results.best.x))] * bool(np.isfinite(results.best.fun))
            return [*closest, ("solutions", "none found, which does not prove that there is none")]
        rows = [
            (f"solution {i}", point_in_words(space, x)) for i, x in enumerate(solutions.x[:_MOST_SOLUTIONS], start=1)
        ]
        if len(solutions) > _MOST_SOLUTIONS:
            rows.append(("", f"... and {len(solutions) - _MOST_SOLUTIONS} more; --out or --json gives them all"))
        return rows + [("", "more runs, as with --runs 32, may find others")] * (len(results) == 1)

    def json(self, outcome: Outcome) -> dict[str, Json]:
        found = runs_of(outcome).distinct()
        solutions = [{"x": r.x.tolist(), "fun": r.fun, "maxcv": r.maxcv, "run": r.run} for r in found]
        if self.problem.space.structure is not None:
            solutions = [each | {"params": as_plain_data(p)} for each, p in zip(solutions, found.params, strict=True)]
        return {"solutions": solutions}

    def save(self, outcome: Outcome, folder: Path) -> None:
        found = runs_of(outcome).distinct()
        columns = {"run": found.run, "fun": found.fun, "maxcv": found.maxcv}
        write_columns(folder / "solutions.csv", with_variables(columns, self.problem.space, found.x))
        super().save(outcome, folder)
