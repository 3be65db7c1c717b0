"""What a search returns."""

import dataclasses
import operator
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Json, Kind, PathLike, Unchecked
from jtabu.base.status import Status
from jtabu.formulation.variables.description import described_space
from jtabu.formulation.variables.space import Space
from jtabu.results import saved, tidy
from jtabu.results.saved import Columns, Field
from jtabu.results.variables import with_variables
from jtabu.search.history import History

FIELDS = ("run", "seed", "fun", "maxcv", "feasible", "success", "status", "nfev", "njev", "nit")
"""What every table shows of a run."""


@dataclasses.dataclass(frozen=True, eq=False)
class Result(tidy.Tabular):
    """One run, with SciPy's field names. What a solver reports beyond them is in `extra`, and also an attribute.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000)
        >>> run = results[2]
        >>> run.run, run.nfev, run.success, run.x.shape
        (2, 1000, True, (2,))
    """

    x: np.ndarray
    """The best point evaluated: flat, in the order in which the bounds were written, with a choice as its index."""
    fun: Field
    """The objective at `x`; +inf if no point gave a finite value."""
    nfev: int
    """Evaluations of the objective, one for each derivative included."""
    njev: int
    """Gradients or Jacobians."""
    nit: int
    """Iterations."""
    status: Status
    """Why the run stopped."""
    success: bool
    """Whether the answer is finite, is feasible, and meets `target` if there was one; or is a system's root."""
    feasible: bool
    """Whether the answer is finite and feasible."""
    maxcv: float
    """The largest violation of a constraint at `x`."""
    seed: int
    """The seed of the call."""
    run: int
    """The run's number: `solve(..., seed=r.seed, runs=[r.run])` repeats it."""
    history: History = dataclasses.field(repr=False)
    """How the best value fell."""
    extra: dict[str, Field] = dataclasses.field(default_factory=dict, repr=False)
    _problem: dict[str, Json] | None = dataclasses.field(default=None, repr=False, kw_only=True)  # as `meta` has it

    @property
    def params(self) -> Field:
        """`x` in the form of the bounds, with ints for integers and the chosen options themselves."""
        return self._space.params(self.x)

    @property
    def _space(self) -> Space:
        return described_space(self._problem or {"bounds": [(-np.inf, np.inf)] * self.x.shape[-1]})

    @property
    def message(self) -> str:
        """`status` in words."""
        if self.status == Status.OBJECTIVE_ERROR and self.extra.get("error"):
            return f"The run raised an error. {self.error}"
        if self.status == Status.TARGET_REACHED and "root_checks" in self.extra:
            return "A root was found."
        if self.extra.get("lower_bound") == np.inf:
            return "The problem is proved infeasible: no point meets its constraints and has a finite value."
        if self.success or self.status.is_failure:
            return self.status.message
        if not np.any(np.isfinite(self.fun)):
            return f"{self.status.message} {Status.NO_FINITE_VALUE.message}"
        lack = "The target was not reached." if self.feasible else f"The answer is infeasible by {self.maxcv:.3g}."
        if "root_checks" in self.extra:
            lack = "No root was confirmed." + f" {lack}" * (self.maxcv > 0)
        return f"{self.status.message} {lack}"

    def __getattr__(self, name: str) -> Field:
        try:
            return self.__dict__["extra"][name]
        except KeyError:
            raise AttributeError(f"this result has no {name!r}") from None

    def _tidy(self) -> tidy.Tidy:
        x = np.atleast_2d(self.x)
        fields, objectives = fields_of(self), {}
        if self.x.ndim == 2:
            objectives = tidy.numbered("f", fields.pop("fun"))
            fields |= {"run": self.extra.get("found_by", self.run), "maxcv": self.violations}
        table: tidy.Tidy = {name: np.full(len(x), value) for name, value in fields.items()}
        return with_variables(table | objectives, self._space, x)


_STANDARD = {field.name for field in dataclasses.fields(Result)}


class Results(Sequence[Result], tidy.Tabular):
    """Many runs. Each field of `Result` is an attribute here too, with runs first; indexing gives single runs.

    Attributes:
        meta: The problem's name and bounds, the solver and its settings, the seed, the limits and the
            library versions, as plain data.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000)
        >>> len(results), results.x.shape
        (4, (4, 2))
        >>> bool(results.best.fun == results.fun.min())
        True
    """

    x: Field
    fun: Field
    nfev: np.ndarray
    njev: np.ndarray
    nit: np.ndarray
    status: np.ndarray
    success: np.ndarray
    feasible: np.ndarray
    maxcv: np.ndarray
    run: np.ndarray

    def __init__(self, columns: Columns, meta: dict[str, Json]) -> None:
        self._columns, self.meta = columns, meta

    def __getattr__(self, name: str) -> Field:
        try:
            return self.__dict__["_columns"][name]
        except KeyError:
            raise AttributeError(f"these results have no {name!r}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._columns]

    def __len__(self) -> int:
        return len(self.run)

    def __iter__(self) -> Iterator[Result]:
        return (self[i] for i in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> "Results": ...
    def __getitem__(self, index: Unchecked) -> "Result | Results":
        if isinstance(index, slice) or np.ndim(index) == 1:
            rows = np.arange(len(self))[index]
            return type(self)({name: take(column, rows) for name, column in self._columns.items()}, self.meta)
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no run at position {index}; these results hold {len(self)}")
        row = {name: _plain(column[index]) for name, column in self._columns.items()}
        row |= {"status": Status(row["status"]), "history": _history(row["history"]), "seed": self.seed}
        extra = {name: row.pop(name) for name in list(row) if name not in _STANDARD}
        return self._single(**row, extra=extra, _problem=self.meta["problem"])

    def _single(self, **fields: Field) -> Result:
        return Result(**fields)

    @property
    def kind(self) -> Kind:
        """The kind of problem that was solved."""
        return self.meta["problem"]["kind"]

    @property
    def params(self) -> list[Field]:
        """Each run's `params`."""
        return list(map(self._space.params, self.x))

    @property
    def _space(self) -> Space:
        return described_space(self.meta["problem"])

    @property
    def seed(self) -> int:
        """The seed of the call."""
        return self.meta["seed"]

    @property
    def history(self) -> list[History]:
        """Each run's history."""
        return [_history(rows) for rows in self._columns["history"]]

    @property
    def message(self) -> list[str]:
        """Each run's message."""
        return [result.message for result in self]

    @property
    def order(self) -> np.ndarray:
        """The runs' positions, best first: feasible ones by `fun`, then the others by their violation."""
        violation = self.kind == "system" or self.maxcv  # a system's `fun` measures it
        return np.lexsort((self.fun, np.where(self.feasible, 0, violation), ~np.isfinite(self.fun)))

    @property
    def best(self) -> Result:
        """The run with the lowest `fun` among the feasible, or else with the least `maxcv`."""
        return self[int(self.order[0])]

    def distinct(self, apart: float = 1e-2) -> "Results":
        """The feasible runs, best first, leaving out each whose `x` is near that of a better one.

        Args:
            apart: Two points are near if no variable differs by more than this fraction of its range, on its
                own scale. Points that differ in an integer or a choice are never near.
        """
        space = self._space
        places, widths = space.place_of(self.x), np.where(space.integer, 0, space.usual_box.width)
        reach = checks.number(0)("apart", apart) * np.where(np.isfinite(widths), widths, 1)
        kept: list[int] = []
        for i in self.order[self.feasible[self.order]]:
            if np.all(np.any(np.abs(places[kept] - places[i]) > reach, axis=1)):
                kept.append(i)
        return self[np.array(kept, int)]

    def save(self, path: PathLike) -> None:
        """Write these results to `path`, atomically, for `jtabu.load`."""
        saved.write(path, "results", self._columns, self.meta)

    def _tidy(self) -> tidy.Tidy:
        if self.kind != "pareto":
            return with_variables(run_fields(self), self._space, self.x)
        fronts = [front._tidy() for front in self]
        return {name: tidy.joined([front[name] for front in fronts]) for name in (fronts[0] if fronts else ())}

    def __repr__(self) -> str:
        best = f", best {self.best.fun:.6g}" if len(self) else ""
        return f"<Results: {len(self)} runs of {title_of(self)}{best}>"


def title_of(results: Results) -> str:
    return f"{results.meta['solver']} on {results.meta['problem']['name']}"


def fields_of(result: Result) -> dict[str, Field]:
    return {name: getattr(result, name) for name in FIELDS} | {"status": result.status.name.lower()}


def run_fields(results: Results) -> Columns:
    """The standard fields of each run. A front's size stands in for its `fun`."""
    columns = {name: getattr(results, name) for name in FIELDS}
    columns["seed"] = np.full(len(results), results.seed)
    columns["status"] = np.array([Status(code).name.lower() for code in results.status], object)
    if results.kind == "pareto":
        columns["points"] = np.array([len(front) for front in columns.pop("fun")], int)
    return columns


def final_values(results: Results) -> np.ndarray:
    """Each run's `fun`, or +inf if it failed or is infeasible. An unsolved system keeps its merit.

    A checked root counts as 0, so that rounding in large rows never ranks it behind a flat tail.
    """
    values = _usable_values(results)
    seeks_roots = results.kind == "system" and results.meta["limits"]["target"] is None
    return np.where(results.success, 0, np.maximum(values, np.finfo(float).tiny)) if seeks_roots else values


def _usable_values(results: Results) -> np.ndarray:
    failed = np.isin(results.status, [status for status in Status if status.is_failure])
    counts = (results.feasible | (results.kind == "system")) & ~failed
    return np.where(counts, results.fun, np.inf).astype(float)


def best_after(moments: np.ndarray, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """A run's best value at each of `limits`, given when each new best came; +inf before the first."""
    return np.append(np.inf, values)[np.searchsorted(moments, limits, side="right")]


def curves_of(results: Results, budgets: np.ndarray) -> np.ndarray:
    """Each run's best feasible value after each of `budgets` evaluations; +inf while it has none."""
    return np.array([best_after(nfev, values, budgets) for nfev, values in _descents(results)])


def times_to(results: Results, target: float) -> np.ndarray:
    """The evaluations after which each run's history first shows `target` or less; +inf if it never does."""
    return np.array([nfev[values <= target].astype(float).min(initial=np.inf) for nfev, values in _descents(results)])


def times_to_success(results: Results) -> np.ndarray:
    """For runs that end when they succeed: the evaluations of each that did, and +inf for the others."""
    return np.where(results.success, results.nfev, np.inf)


def _descents(results: Results) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each run's counts and feasible values, which end at its final value. A run with none has no descent."""
    tolerance = results.meta["problem"]["constraint_tol"]
    for history, final, spent in zip(results.history, _usable_values(results), results.nfev, strict=True):
        counts = ((history.maxcv <= tolerance) | (results.kind == "system")) & (final < np.inf)
        yield np.append(history.nfev[counts], spent), np.append(history.fun[counts], final)


def take(column: Field, rows: Sequence[int] | np.ndarray) -> Field:
    return [column[i] for i in rows] if isinstance(column, list) else column[rows]


def _plain(value: Field) -> Field:
    return value.item() if np.ndim(value) == 0 else np.array(value)


def _history(rows: np.ndarray) -> History:
    return History(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2].copy(), rows[:, 3].copy())


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a search. `results` holds what the call would have returned, as far as it came.

    Examples:
        >>> try:
        ...     results = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000)
        ... except jtabu.Interrupted as interruption:
        ...     results = interruption.results
        >>> len(results)
        4
    """

    def __init__(self, results: object) -> None:
        super().__init__("the search was interrupted; the best so far is in this exception's `results`")
        self.results: Any = results  # a `Results`, a `Sweep` or a `Study`, as the call was
