"""What a sweep returns."""

import math
from collections.abc import Callable

import numpy as np

from jtabu.base import markup
from jtabu.base.aliases import Json, PathLike
from jtabu.results import saved, statistics, tidy
from jtabu.results.result import Result, Results, final_values, title_of
from jtabu.results.saved import Field

Statistic = Callable[[np.ndarray], float | np.floating]


class Sweep(tidy.Tabular):
    """Runs for each of several settings. `fun`, `x`, `nfev` and the rest have one axis per key, then runs.

    A list or a sample of settings has one axis for them all.
    Indexing by position on each axis, as in `sweep[0, 2]`, gives that setting's `Results`.

    Attributes:
        results: All runs in one list, setting after setting.
        shape: The length of each key's axis.
        settings: The swept values of each setting, in the order of `results`.

    Examples:
        >>> sweep = jtabu.sweep(jtabu.problems.branin(), "monte-carlo", {"batch": [64]}, runs=4, max_evals=1000)
        >>> sweep.fun.shape, sweep.best_settings
        ((1, 4), {'batch': 64})
    """

    score_name = "value"
    higher_is_better = False

    def __init__(self, results: Results) -> None:
        self.results, self.meta = results, results.meta
        self.shape: tuple[int, ...] = tuple(self.meta["sweep"]["shape"])
        self.settings: list[dict[str, Json]] = [_with_tuples(entry) for entry in self.meta["sweep"]["points"]]
        self._runs = len(results) // math.prod(self.shape)

    def __getattr__(self, name: str) -> Field:
        if name.startswith("_") or name == "results":
            raise AttributeError(name)
        column = getattr(self.results, name)
        if isinstance(column, list):
            column = np.fromiter(column, object, len(column))
        return column.reshape(*self.shape, self._runs, *column.shape[1:]) if isinstance(column, np.ndarray) else column

    def __getitem__(self, index: int | tuple[int, ...]) -> Results:
        position = np.arange(len(self.settings)).reshape(self.shape)[index]
        if np.ndim(position):
            raise IndexError(f"give one position for each of the sweep's {len(self.shape)} axes; got {index!r}")
        return self.at(int(position))

    def at(self, position: int) -> Results:
        """The runs of `settings[position]`."""
        chosen = self.results[position * self._runs : (position + 1) * self._runs]
        chosen.meta = {key: value for key, value in self.meta.items() if key != "sweep"}
        chosen.meta["settings"] = self.meta["sweep"]["fitted"][position]
        for part in self.meta["sweep"].get("problems", ()):
            if position in part["points"]:
                chosen.meta |= {"problem": part["problem"], "x0": part["x0"]}
        return chosen

    @property
    def grid(self) -> dict[str, list[Json]]:
        """The values along each axis; empty for a list or a sample of settings."""
        return {key: [_with_tuples(value) for value in values] for key, values in self.meta["sweep"]["grid"].items()}

    @property
    def best(self) -> Result:
        """The best single run of all."""
        return self.results.best

    @property
    def best_settings(self) -> dict[str, Json]:
        """The swept values that gave `best`. For the most reliable ones, see `ranking`."""
        return dict(self.settings[int(self.results.order[0]) // self._runs])

    def scores(self, statistic: Statistic = np.median) -> np.ndarray:
        """The statistic of each setting's `fun`, or of its hypervolumes, in the sweep's shape.

        A failed or infeasible run has the value +inf, and an infeasible front the hypervolume 0.
        """
        return np.array([statistic(row) for row in self._run_scores()], float).reshape(self.shape)

    def _run_scores(self) -> np.ndarray:
        return final_values(self.results).reshape(-1, self._runs)

    def ranking(self, statistic: Statistic = np.median) -> list[tuple[dict[str, Json], float]]:
        """Each setting with its score, best first."""
        scores = self.scores(statistic).ravel()
        return [(dict(self.settings[i]), float(scores[i])) for i in best_first(self, scores)]

    def to_markdown(self) -> str:
        """The settings, best median first, as Markdown."""
        return markup.as_markdown([ranking_table(self)])

    def to_latex(self) -> str:
        """The settings, best median first, as a LaTeX `tabular`."""
        return markup.as_latex([ranking_table(self)])

    def _tidy(self) -> tidy.Tidy:
        fronts = self.results.kind == "pareto"
        rows = np.array([len(x) if fronts else 1 for x in self.results.x]).reshape(-1, self._runs).sum(axis=1)
        return tidy.labelled(self.settings, rows, self.results._tidy())

    def save(self, path: PathLike) -> None:
        """Write this sweep to `path`, atomically, for `jtabu.load`."""
        saved.write(path, "sweep", self.results._columns, self.meta)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.settings)} settings of {', '.join(self.settings[0])}, {self._runs} runs each>"


Outcome = Results | Sweep
"""What `solve` or `sweep` returns."""


def runs_of(outcome: Outcome) -> Results:
    return outcome.results if isinstance(outcome, Sweep) else outcome


def best_first(sweep: Sweep, scores: np.ndarray) -> np.ndarray:
    """The positions of the settings that have these scores."""
    return np.argsort(-scores if sweep.higher_is_better else scores, kind="stable")


def ranking_table(sweep: Sweep) -> markup.Table:
    low, q1, median, q3, high = statistics.five_numbers(sweep._run_scores().T)
    best, worst = (high, low) if sweep.higher_is_better else (low, high)
    effort = (getattr(sweep.results, name).reshape(-1, sweep._runs).mean(axis=1) for name in ("nfev", "njev"))
    figures = np.column_stack([median, q1, q3, best, worst, *effort])
    rows = [
        [*map(markup.short, sweep.settings[i].values()), *(f"{figure:.6g}" for figure in figures[i])]
        for i in best_first(sweep, median)
    ]
    title = f"{title_of(sweep.results)}: {sweep.score_name} over {sweep._runs} runs"
    keys = list(sweep.settings[0])
    return markup.Table(title, [*keys, "median", "q1", "q3", "best", "worst", "nfev", "njev"], rows, len(keys))


def _with_tuples(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _with_tuples(entry) for key, entry in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
