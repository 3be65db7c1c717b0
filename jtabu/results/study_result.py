"""What a comparison returns."""

import functools
import itertools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from jtabu.base import checks, markup
from jtabu.results import indicators, saved, statistics, study_tables, tidy
from jtabu.results.front_result import Fronts, results_of
from jtabu.results.iohanalyzer import iohanalyzer_columns
from jtabu.results.result import Columns, Results, final_values, times_to, times_to_success

Row = dict[str, Any]


class Study:
    """The runs of several solvers on several problems, with their statistics. `print(study)` shows the table.

    `study[problem, solver]` gives the `Results` of one cell, by the names in the table.

    Attributes:
        problems, solvers: The names, in the order given.
        cells: The results of each (problem, solver). After Ctrl-C it holds only the finished ones.
        meta: The study's name, and each problem's budget and target, as plain data.
    """

    def __init__(self, cells: dict[tuple[str, str], Results], meta: dict[str, Any]) -> None:
        self.cells, self.meta = cells, meta
        self.problems: list[str] = list(meta["problems"])
        self.solvers: list[str] = list(meta["solvers"])

    def __getitem__(self, cell: tuple[str, str]) -> Results:
        if cell not in self.cells:
            raise KeyError(f"no finished cell {cell!r}; give one of {self.problems} and one of {self.solvers}")
        return self.cells[cell]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self.cells)

    def on(self, problem: str) -> dict[str, Results]:
        """Each solver's results on one problem."""
        checks.one_of(*self.problems)("problem", problem)
        return {solver: self.cells[problem, solver] for solver in self.solvers if (problem, solver) in self.cells}

    def reference(self, problem: str) -> np.ndarray | None:
        """The one point from which all hypervolumes on `problem` are measured; None for a single objective."""
        fronts = [results for results in self.on(problem).values() if isinstance(results, Fronts)]
        if not fronts:
            return None
        if fronts[0].meta["problem"]["reference"] is not None:
            return fronts[0].reference
        return indicators.reference_beyond(np.concatenate([run._feasible_fun for each in fronts for run in each]))

    def scores(self, problem: str) -> dict[str, np.ndarray]:
        """Each solver's final values, +inf for a failed or infeasible run; or its hypervolumes, 0 for such a run."""
        reference = self.reference(problem)
        return {
            solver: final_values(results) if reference is None else results.success * results.hypervolume(reference)
            for solver, results in self.on(problem).items()
        }

    def _seeks_roots(self, problem: str) -> bool:
        """Whether `problem` is a system with no target, so that each run's own verdict counts."""
        cells = self.on(problem).values()
        is_system = any(results.meta["problem"]["kind"] == "system" for results in cells)
        return is_system and self.meta["problems"][problem]["target"] is None

    def _estimates(self, problem: str) -> bool:
        """Whether any hypervolume on `problem` is an estimate."""
        return any(isinstance(each, Fronts) and each.hypervolume_is_estimate for each in self.on(problem).values())

    @property
    def runs(self) -> list[Row]:
        """Each run's fields and score, and whether and when it reached the target."""
        return [row for standing in self._standings for row in standing.runs()]

    @property
    def summary(self) -> list[Row]:
        """The statistics of each cell, unrounded. docs/studies.md defines them."""
        return [row for standing in self._standings for row in standing.summary()]

    @property
    def tests(self) -> list[Row]:
        """The rank test of each pair of solvers on each problem."""
        return [dict(row) for standing in self._standings for row in standing.tests]

    def to_dataframe(self, table: str = "runs") -> Any:
        """A pandas frame of the "runs", the "summary" or the "tests". It needs the `pandas` extra."""
        return tidy.dataframe(self._tidy(table))

    def to_csv(self, path: str | os.PathLike[str], table: str = "runs") -> None:
        """Write a table of `to_dataframe` to `path`, atomically. It needs no pandas."""
        tidy.write_columns(path, self._tidy(table))

    def to_iohanalyzer(self, path: str | os.PathLike[str]) -> None:
        """Write the convergence of every run with one objective, as IOHanalyzer's "custom CSV"."""
        tidy.write_columns(path, iohanalyzer_columns(self.cells))

    def to_markdown(self) -> str:
        """The table, as Markdown."""
        return markup.as_markdown(*study_tables.describe(self))

    def to_latex(self) -> str:
        """The table, as LaTeX `tabular`s that need no package."""
        return markup.as_latex(*study_tables.describe(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this study to `path`, atomically, for `jtabu.load`."""
        columns = {
            f"{i}/{name}": column
            for i, results in enumerate(self.cells.values())
            for name, column in results._columns.items()
        }
        cells = [{"problem": cell[0], "solver": cell[1], "meta": results.meta} for cell, results in self.cells.items()]
        saved.write(path, "study", columns, self.meta | {"cells": cells})

    def __str__(self) -> str:
        return markup.as_text(*study_tables.describe(self))

    def __repr__(self) -> str:
        return f"<Study: {len(self.problems)} problems by {len(self.solvers)} solvers, {len(self.cells)} cells>"

    @functools.cached_property
    def _standings(self) -> list["_Standing"]:
        return [_Standing(self, problem) for problem in self.problems if self.on(problem)]

    def _tidy(self, table: str) -> tidy.Tidy:
        return tidy.from_rows(getattr(self, checks.one_of("runs", "summary", "tests")("table", table)))


class _Standing:
    """The solvers' runs on one problem, set against each other."""

    roots = estimates = False  # for studies pickled by release 0.1.0

    def __init__(self, study: Study, problem: str) -> None:
        self.problem, self.results, self.scores = problem, study.on(problem), study.scores(problem)
        self.given = study.meta["problems"][problem]
        self.target = self.given["target"]
        self.fronts = study.reference(problem) is not None
        # Costs fall as scores improve. They tie at the target, so that no test turns on the last digits beyond it.
        sign = -1 if self.fronts else 1
        self.floor = -np.inf if self.target is None else sign * self.target
        self.costs = {solver: np.maximum(sign * scores, self.floor) for solver, scores in self.scores.items()}
        self.roots, self.estimates = study._seeks_roots(problem), study._estimates(problem)
        if self.roots:
            self.costs = {solver: np.where(self.reached(solver), 0, costs) for solver, costs in self.costs.items()}

    @property
    def has_goal(self) -> bool:
        return self.roots or self.target is not None

    def times(self, solver: str) -> np.ndarray:
        results = self.results[solver]
        return times_to_success(results) if self.roots else times_to(results, self.target)

    def reached(self, solver: str) -> np.ndarray:
        if self.roots:
            return self.results[solver].success
        return (self.costs[solver] <= self.floor) & (self.results[solver].success | (not self.fronts))

    @functools.cached_property
    def tests(self) -> list[Row]:
        pairs = list(itertools.combinations(self.costs, 2))
        tests = [statistics.rank_test(self.costs[first], self.costs[second]) for first, second in pairs]
        adjusted = statistics.holm([test.p for test in tests]).tolist()
        return [
            {"problem": self.problem, "solver": first, "other": second, **test._asdict(), "p_holm": p}
            for (first, second), test, p in zip(pairs, tests, adjusted, strict=True)
        ]

    def summary(self) -> Iterator[Row]:
        places = dict(zip(self.costs, statistics.places(list(self.costs.values())).tolist(), strict=True))
        leader = min(places, key=places.__getitem__)
        p_holm = {frozenset((test["solver"], test["other"])): test["p_holm"] for test in self.tests}
        for solver, results in self.results.items():
            answered = results.success if self.fronts else np.isfinite(self.scores[solver])
            yield {
                "problem": self.problem,
                "solver": solver,
                "score": "estimated " * self.estimates + "hypervolume" if self.fronts else "value",
                "runs": len(results),
                "failed": int(np.sum(~answered)),
                **self._spread(self.scores[solver]),
                **self._success(solver),
                "max_evals": self.given["max_evals"],
                "nfev": float(results.nfev.mean()),
                "njev": float(results.njev.mean()),
                "gradients": bool(results.njev.any()),
                "points": float(np.mean([len(front) for front in results.fun])) if self.fronts else None,
                "rank": places[solver],
                "p_holm": p_holm.get(frozenset((solver, leader))),
            }

    def _spread(self, scores: np.ndarray) -> Row:
        low, q1, median, q3, high = (float(statistics.quantile(scores, share)) for share in np.linspace(0, 1, 5))
        best, worst = (high, low) if self.fronts else (low, high)
        std = float(scores.std(ddof=1)) if len(scores) > 1 and high < np.inf else None
        mean = float(scores.mean())
        return {"best": best, "q1": q1, "median": median, "q3": q3, "worst": worst, "mean": mean, "std": std}

    def _success(self, solver: str) -> Row:
        row = dict.fromkeys(("target", "successes", "success_rate", "success_low", "success_high", "ert"))
        if not self.has_goal:
            return row
        results, count = self.results[solver], int(self.reached(solver).sum())
        ert = None if self.fronts else statistics.expected_running_time(self.times(solver), results.nfev)
        values = (self.target, count, count / len(results), *statistics.success_interval(count, len(results)), ert)
        return dict(zip(row, values, strict=True))

    def runs(self) -> Iterator[Row]:
        for solver, results in self.results.items():
            columns = tidy.run_fields(results) | {"score": self.scores[solver]}
            if self.has_goal:
                columns["reached"] = self.reached(solver)
            if self.has_goal and not self.fronts:
                columns["nfev_to_target"] = self.times(solver)
            if hasattr(results, "error"):
                columns["error"] = results.error
            for values in zip(*(column.tolist() for column in columns.values()), strict=True):
                yield {"problem": self.problem, "solver": solver} | dict(zip(columns, values, strict=True))


def study_of(columns: Columns, meta: dict[str, Any]) -> Study:
    """The study that `Study.save` wrote."""
    parts: dict[int, Columns] = {}
    for entry, column in columns.items():
        number, _, name = entry.partition("/")
        parts.setdefault(int(number), {})[name] = column
    listed = enumerate(meta["cells"])
    cells = {(cell["problem"], cell["solver"]): results_of(parts[i], cell["meta"]) for i, cell in listed}
    return Study(cells, {key: value for key, value in meta.items() if key != "cells"})
