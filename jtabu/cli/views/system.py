"""The presentation of a system of equations and inequalities."""

from pathlib import Path
from typing import Any

import numpy as np

from jtabu.cli.tables import numbers
from jtabu.cli.views.scalar import View
from jtabu.files.writers import write_csv
from jtabu.results.result import Results
from jtabu.results.sweep_result import Sweep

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
        solutions = results.distinct()
        if not solutions:
            closest = [("closest x", numbers(results.best.x))] * bool(np.isfinite(results.best.fun))
            return [*closest, ("solutions", "none found, which does not prove that there is none")]
        rows = [(f"solution {i}", numbers(x)) for i, x in enumerate(solutions.x[:_MOST_SOLUTIONS], start=1)]
        if len(solutions) > _MOST_SOLUTIONS:
            rows.append(("", f"... and {len(solutions) - _MOST_SOLUTIONS} more; --out or --json gives them all"))
        return rows + [("", "more runs, as with --runs 32, may find others")] * (len(results) == 1)

    def json(self, outcome: Results | Sweep) -> dict[str, Any]:
        found = _solutions(outcome)
        return {"solutions": [{"x": r.x.tolist(), "fun": r.fun, "maxcv": r.maxcv, "run": r.run} for r in found]}

    def save(self, outcome: Results | Sweep, folder: Path) -> None:
        header = ["run", "fun", "maxcv", *(f"x{i + 1}" for i in range(self.problem.n))]
        write_csv(folder / "solutions.csv", header, ([r.run, r.fun, r.maxcv, *r.x] for r in _solutions(outcome)))
        super().save(outcome, folder)


def _solutions(outcome: Results | Sweep) -> Results:
    return (outcome.results if isinstance(outcome, Sweep) else outcome).distinct()
