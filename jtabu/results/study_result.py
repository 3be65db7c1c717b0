"""What a comparison returns."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jtabu.base import checks, markup
from jtabu.base.aliases import Json, PathLike
from jtabu.results import saved, study_tables, tidy
from jtabu.results.front_result import results_of
from jtabu.results.result import Columns, Results, curves_of
from jtabu.results.standing import Row, Standing
from jtabu.search.history import slot_ends

if TYPE_CHECKING:
    import pandas

_Standing = Standing  # its name in studies pickled by release 0.1.0


class Study:
    """The runs of several solvers on several problems, with their statistics. `print(study)` shows the table.

    `study[problem, solver]` gives the `Results` of one cell, by the names in the table.

    Attributes:
        problems, solvers: The names, in the order given.
        cells: The results of each (problem, solver). After Ctrl-C it holds only the finished ones.
        meta: The study's name, and each problem's budget and target, as plain data.

    Examples:
        >>> study = jtabu.compare({"branin": jtabu.problems.branin()}, ["monte-carlo"], runs=4, max_evals=1000)
        >>> study["branin", "monte-carlo"].nfev.tolist()
        [1000, 1000, 1000, 1000]
        >>> study.summary[0]["failed"]
        0
    """

    def __init__(self, cells: dict[tuple[str, str], Results], meta: dict[str, Json]) -> None:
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
        return self._standing(problem).reference

    def scores(self, problem: str) -> dict[str, np.ndarray]:
        """Each solver's final values, +inf for a failed or infeasible run; or its hypervolumes, 0 for such a run."""
        return self._standing(problem).scores

    @property
    def runs(self) -> list[Row]:
        """Each run's fields and score, and whether and when it reached the target."""
        return [row for standing in self._begun for row in standing.runs()]

    @property
    def summary(self) -> list[Row]:
        """The statistics of each cell, unrounded. docs/studies.md defines them."""
        return [row for standing in self._begun for row in standing.summary()]

    @property
    def tests(self) -> list[Row]:
        """The rank test of each pair of solvers on each problem."""
        return [dict(row) for standing in self._begun for row in standing.tests]

    def to_dataframe(self, table: str = "runs") -> "pandas.DataFrame":
        """A pandas frame of the "runs", the "summary" or the "tests". It needs the `pandas` extra."""
        return tidy.dataframe(self._tidy(table))

    def to_csv(self, path: PathLike, table: str = "runs") -> None:
        """Write a table of `to_dataframe` to `path`, atomically. It needs no pandas."""
        tidy.write_columns(path, self._tidy(table))

    def to_iohanalyzer(self, path: PathLike) -> None:
        """Write the convergence of every run with one objective, as IOHanalyzer's "custom CSV"."""
        tidy.write_columns(path, _iohanalyzer_columns(self.cells))

    def to_markdown(self) -> str:
        """The table, as Markdown."""
        return markup.as_markdown(*self._tables())

    def to_latex(self) -> str:
        """The table, as LaTeX `tabular`s that need no package."""
        return markup.as_latex(*self._tables())

    def save(self, path: PathLike) -> None:
        """Write this study to `path`, atomically, for `jtabu.load`."""
        columns = {
            f"{i}/{name}": column
            for i, results in enumerate(self.cells.values())
            for name, column in results._columns.items()
        }
        cells = [{"problem": cell[0], "solver": cell[1], "meta": results.meta} for cell, results in self.cells.items()]
        saved.write(path, "study", columns, self.meta | {"cells": cells})

    def __str__(self) -> str:
        return markup.as_text(*self._tables())

    def __repr__(self) -> str:
        return f"<Study: {len(self.problems)} problems by {len(self.solvers)} solvers, {len(self.cells)} cells>"

    def _standing(self, problem: str) -> Standing:
        return Standing(problem, self.on(problem), self.meta["problems"][problem])

    @functools.cached_property
    def _begun(self) -> list[Standing]:
        """The standing on each problem that has a finished cell."""
        return [self._standing(problem) for problem in self.problems if self.on(problem)]

    def _tables(self) -> tuple[list[markup.Table], list[str]]:
        return study_tables.describe(self._begun, len(self.problems), self.solvers)

    def _tidy(self, table: str) -> tidy.Tidy:
        return tidy.from_rows(getattr(self, checks.one_of("runs", "summary", "tests")("table", table)))


def study_of(columns: Columns, meta: dict[str, Json]) -> Study:
    """The study that `Study.save` wrote."""
    parts: dict[int, Columns] = {}
    for entry, column in columns.items():
        number, _, name = entry.partition("/")
        parts.setdefault(int(number), {})[name] = column
    listed = enumerate(meta["cells"])
    cells = {(cell["problem"], cell["solver"]): results_of(parts[i], cell["meta"]) for i, cell in listed}
    return Study(cells, {key: value for key, value in meta.items() if key != "cells"})


def _iohanalyzer_columns(cells: dict[tuple[str, str], Results]) -> Columns:
    """Convergence data in the form that IOHanalyzer's `read_pure_csv` takes.

    That reader sets runs side by side by evaluation count, and fills a gap in a run with a later value. So every
    run gets a row at every count. The columns have its own names, in the order that its upload page assumes.
    """
    columns: Columns = {name: [] for name in ("neval", "fval", "fname", "algname", "dim", "run")}
    for (problem, solver), results in cells.items():
        if results.kind == "pareto":
            continue
        budgets = slot_ends(max(1, results.nfev.max()))
        values, dimension = curves_of(results, budgets).ravel(), len(results.meta["problem"]["bounds"])
        columns["neval"] += np.tile(budgets, len(results)).tolist()
        columns["fval"] += [value if value < np.inf else "Inf" for value in values.tolist()]
        columns["run"] += np.repeat(results.run, len(budgets)).tolist()
        for name, value in (("fname", problem), ("algname", solver), ("dim", dimension)):
            columns[name] += [value] * len(values)
    return columns
