"""The presentation of any problem with one objective."""

import collections
from pathlib import Path

import numpy as np

import jtabu
from jtabu.base.aliases import Json
from jtabu.cli.tables import numbers, print_table
from jtabu.cli.views.proof import certificate
from jtabu.files.writers import write_png
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.space import Space
from jtabu.problems.radar import Polyphase
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome, Sweep, runs_of
from jtabu.results.variables import in_words

_MOST_SETTINGS = 20
_MOST_NAMED = 40  # variables with a line each


class View:
    """Subclasses add their own lines, JSON and files."""

    runs = 1
    """The runs when the command gives no count."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.title = problem, problem.name

    def facts(self) -> dict[str, Json]:
        """Further entries for the saved description of the problem."""
        return {}

    def stated(self, value: float) -> float:
        """A value of `fun` in the terms of whoever wrote the problem."""
        return value

    def show(self, outcome: Outcome, seconds: float) -> None:
        results = runs_of(outcome)
        count = f"{len(results):,} run{'s' * (len(results) > 1)}"
        print(f"{self.title}: {count} of {results.meta['solver']}, seed {results.seed}, {seconds:.1f} s\n")
        if isinstance(outcome, Sweep):
            self.show_settings(outcome)
        print_table(None, self.summary(results) + self.details(results))

    def show_settings(self, sweep: Sweep) -> None:
        medians, bests = sweep.scores().ravel(), sweep.scores(np.min).ravel()
        order = np.argsort(medians, kind="stable")
        rows = [
            [*map(numbers, sweep.settings[i].values()), *(numbers(self.stated(each[i])) for each in (medians, bests))]
            for i in order
        ]
        print_ranking([*sweep.settings[0], "median", "best"], rows)
        print(f"\nThe best run used {_best_settings(sweep)}\n\nOver the runs of all settings:")

    def summary(self, results: Results) -> list[tuple[str, str]]:
        best = results.best
        flag = " INFEASIBLE" if np.isfinite(best.fun) and not best.feasible else ""
        rows = [("best", f"{self.stated(best.fun):.10g} (run {best.run}){flag}")]
        if "lower_bound" in best.extra:
            rows += certificate(results, self.stated(1.0))
        if len(results) > 1 and best.feasible:
            values = np.where(results.feasible, results.fun, np.inf)
            rows += [("median", self._ranked(np.median(values))), ("worst", self._ranked(values.max()))]
        if len(results) > 1 and not results.success.all():
            rows.append(("succeeded", f"{results.success.sum()} of {len(results)}"))
        if best.maxcv or self.problem.constraints:
            rows.append(("largest violation", numbers(best.maxcv)))
        gradients = f", {np.median(results.njev):,.0f} with derivatives" * bool(results.njev.any())
        effort = f"{np.median(results.nfev):,.0f} evaluations{gradients}, {np.median(results.nit):,.0f} iterations"
        rows.append(("median run" if len(results) > 1 else "effort", effort))
        stops = collections.Counter(result.status.message if len(results) > 1 else result.message for result in results)
        return rows + [
            ("stopped", f"{message} ({count})" if len(stops) > 1 else message) for message, count in stops.items()
        ]

    def _ranked(self, value: float) -> str:
        return numbers(self.stated(value)) if value < np.inf else "no feasible answer"

    def details(self, results: Results) -> list[tuple[str, str]]:
        """The lines that describe the answer itself."""
        space, x = self.problem.space, results.best.x
        if not space.is_named or len(x) > _MOST_NAMED:
            return [("x", point_in_words(space, x))]
        return list(zip(space.names, in_words(space, x), strict=True))

    def json(self, outcome: Outcome) -> dict[str, Json]:
        """Further entries for `--json`."""
        return {}

    def save(self, outcome: Outcome, folder: Path) -> None:
        """The files of `--out` beyond the result and its runs."""
        if isinstance(outcome, Sweep):
            write_png(folder / "heat_map.png", jtabu.plots.heat_map(outcome))
            figure = jtabu.plots.convergence(outcome.at(outcome.settings.index(outcome.best_settings)))
            title = jtabu.plots.canvas.literal(f"With the best run's {_best_settings(outcome)}")
            figure.suptitle(title, size="medium", wrap=True)
        else:
            figure = jtabu.plots.convergence(outcome)
        write_png(folder / "convergence.png", figure)
        self.save_variables(outcome, folder)

    def save_variables(self, outcome: Outcome, folder: Path) -> None:
        if self.problem.space.structure is not None:
            write_png(folder / "variables.png", jtabu.plots.variables(runs_of(outcome)))


class RadarView(View):
    problem: Polyphase

    def save(self, outcome: Outcome, folder: Path) -> None:
        super().save(outcome, folder)
        write_png(folder / "sidelobes.png", jtabu.plots.sidelobes(self.problem, outcome.best.x))


def point_in_words(space: Space, x: np.ndarray) -> str:
    if space.structure is None:
        return numbers(x)
    pairs = zip(space.names, in_words(space, x), strict=True)
    return numbers([f"{name}={value}" if space.is_named else value for name, value in pairs])


def print_ranking(header: list[str], rows: list[list[str]]) -> None:
    print_table(header, rows[:_MOST_SETTINGS])
    if len(rows) > _MOST_SETTINGS:
        print(f"... and {len(rows) - _MOST_SETTINGS} more; --out or --json gives them all")


def _best_settings(sweep: Sweep) -> str:
    return " ".join(f"{key}={numbers(value, ',')}" for key, value in sweep.best_settings.items())
