"""The presentation of fronts."""

from pathlib import Path
from typing import cast

import numpy as np

import jtabu
from jtabu.base.aliases import Json
from jtabu.cli.tables import numbers, print_table
from jtabu.cli.views.scalar import View, print_ranking
from jtabu.files.writers import write_png
from jtabu.problems.antenna_array import Antenna
from jtabu.results.front_result import Fronts
from jtabu.results.result import Results
from jtabu.results.sweep_result import Outcome, Sweep, runs_of
from jtabu.results.tidy import numbered, write_columns
from jtabu.results.variables import with_variables

_MOST_POINTS = 9


class FrontView(View):
    labels: tuple[str, ...] | None = None
    """The objectives' names."""

    def show(self, outcome: Outcome, seconds: float) -> None:
        super().show(outcome, seconds)
        merged = outcome.best
        if count := len(merged.fun):
            shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
            remark = f"\n{len(shown)} of the {count} points; --out or --json gives them all, with x"
            print(remark if len(shown) < count else "")
            names = self.labels or [f"f{i + 1}" for i in range(merged.fun.shape[1])]
            print_table([*names, "run"], ([*map(numbers, merged.fun[i]), str(merged.found_by[i])] for i in shown))

    def show_settings(self, sweep: Sweep) -> None:
        rows = [[*map(numbers, settings.values()), numbers(score)] for settings, score in sweep.ranking()]
        print_ranking([*sweep.settings[0], f"median {sweep.score_name}"], rows)
        print()

    def summary(self, results: Results) -> list[tuple[str, str]]:
        merged, reference = results.best, results.reference
        size = f"{len(merged.fun)} point{'s' * (len(merged.fun) != 1)}"
        flag = " INFEASIBLE" if merged.maxcv and not merged.feasible else ""
        rows = [("merged front" if len(results) > 1 else "front", size + flag)]
        if merged.feasible:
            volume = _volume(merged.hypervolume(reference), merged.hypervolume_is_estimate)
            rows.append(("hypervolume", f"{volume} up to ({numbers(reference)})"))
        if merged.feasible and len(results) > 1:
            volumes = results.hypervolume()
            median, worst = (_volume(pick(volumes), results.hypervolume_is_estimate) for pick in (np.median, np.min))
            rows.append(("of one run", f"median {median}, worst {worst}"))
        if len(results) > 1 and not results.success.all():
            rows.append(("succeeded", f"{results.success.sum()} of {len(results)}"))
        if self.problem.constraints:
            rows.append(("largest violation", numbers(merged.maxcv)))
        jacobians = f", {np.median(results.njev):,.0f} with Jacobians" * bool(results.njev.any())
        effort = f"{np.median(results.nfev):,.0f} evaluations{jacobians}"
        rows.append(("median run" if len(results) > 1 else "effort", effort))
        return rows + [("stopped", message) for message in dict.fromkeys(results.message)]

    def details(self, results: Results) -> list[tuple[str, str]]:
        return []

    def json(self, outcome: Outcome) -> dict[str, Json]:
        results = runs_of(outcome)
        reference = results.reference
        volumes = {"best": results.best.hypervolume(reference), "runs": results.hypervolume().tolist()}
        estimated = results.best.hypervolume_is_estimate or results.hypervolume_is_estimate
        return {"hypervolume": {"reference": reference.tolist(), **volumes, "estimated": estimated}}

    def save(self, outcome: Outcome, folder: Path) -> None:
        merged = outcome.best
        columns = {"run": merged.found_by, "maxcv": merged.violations} | numbered("f", merged.fun)
        write_columns(folder / "front.csv", with_variables(columns, self.problem.space, merged.x))
        self.save_variables(outcome, folder)
        if isinstance(outcome, Sweep):
            write_png(folder / "heat_map.png", jtabu.plots.heat_map(outcome))
        write_png(folder / "front.png", jtabu.plots.front(cast(Fronts, runs_of(outcome)), labels=self.labels))


class AntennaView(FrontView):
    problem: Antenna

    labels = ("pattern error", "highest sidelobe (dB)")

    def save(self, outcome: Outcome, folder: Path) -> None:
        super().save(outcome, folder)
        merged = outcome.best
        # The design that by itself dominates the most.
        volumes = np.prod(np.maximum(self.problem.reference - merged.fun, 0), axis=1)
        write_png(folder / "pattern.png", jtabu.plots.pattern(self.problem, merged.x[np.argmax(volumes)]))


def _volume(value: float, estimated: bool) -> str:
    return f"{value:.3g} (an estimate)" if estimated else f"{value:.6g}"
