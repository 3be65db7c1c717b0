"""The presentation of a formula: a checked assignment, a proof that there is none, or neither."""

from pathlib import Path

from jtabu.base.aliases import Json
from jtabu.cli.views.scalar import View
from jtabu.files.writers import write_text
from jtabu.problems.formula import Formula
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome, runs_of
from jtabu.solvers.covering.gap_log import proved_bound


class FormulaView(View):
    problem: Formula

    def details(self, results: Results) -> list[tuple[str, str]]:
        satisfiable, assignment = self._verdict(results)
        if assignment is not None:
            return [
                ("satisfiable", f"yes, checked against every clause ({len(self.problem.clauses):,})"),
                ("assignment", " ".join(map(str, assignment))),
            ]
        if satisfiable is False:
            return [("satisfiable", "no: the lower bound is above 0")]
        remedy = "a larger budget" if "lower_bound" in results.best.extra else "--runs 64 or --solver covering"
        return [
            ("satisfiable", "unknown"),
            ("assignment", f"none found, which does not prove that there is none; try {remedy}"),
        ]

    def json(self, outcome: Outcome) -> dict[str, Json]:
        return dict(zip(("satisfiable", "assignment"), self._verdict(outcome), strict=True))

    def save(self, outcome: Outcome, folder: Path) -> None:
        satisfiable, assignment = self._verdict(outcome)
        text = f"s { {True: 'SATISFIABLE', False: 'UNSATISFIABLE', None: 'UNKNOWN'}[satisfiable] }\n"
        if assignment is not None:
            text += f"v {' '.join(map(str, assignment))} 0\n"
        write_text(folder / "assignment.txt", text)
        super().save(outcome, folder)

    def _verdict(self, outcome: Outcome) -> tuple[bool | None, list[int] | None]:
        results = runs_of(outcome)
        # A point's signs can satisfy the clauses while its value is still high, so every run is tried.
        for x in results.x[results.order]:
            if (assignment := self.problem.assignment(x)) is not None:
                return True, assignment
        return (False if proved_bound(results) > 0 else None), None
