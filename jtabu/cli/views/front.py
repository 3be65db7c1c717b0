"""The presentation of fronts."""

from pathlib import Path
from typing import Any

import numpy as np

from jtabu.cli.tables import numbers, print_table
from jtabu.cli.views.scalar import View
from jtabu.files.fronts import write_front
from jtabu.results.sweep_result import Sweep

_MOST_POINTS = 9
_MOST_SETTINGS = 20


class FrontView(View):
    labels: tuple[str, ...] | None = None
    """The objectives' names."""

    def show(self, outcome: Any, seconds: float) -> None:
        super().show(outcome, seconds)
        merged = outcome.best
        if count := len(merged.fun):
            shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
            print(
                f"\n{len(shown)} of the {count} points; --out or --json gives them all, with x" * (len(shown) < count)
            )
            names = self.labels or [f"f{i + 1}" for i in range(merged.fun.shape[1])]
            print_table([*names, "run"], ([*map(numbers, merged.fun[i]), str(merged.found_by[i])] for i in shown))

    def show_settings(self, sweep: Sweep) -> None:
        ranking = sweep.ranking()
        rows = [[*map(numbers, settings.values()), numbers(score)] for settings, score in ranking[:_MOST_SETTINGS]]
        print_table([*sweep.settings[0], f"median {sweep.score_name}"], rows)
        if len(ranking) > _MOST_SETTINGS:
            print(f"... and {len(ranking) - _MOST_SETTINGS} more; --out or --json gives them all")
        print()

    def summary(self, results: Any) -> list[tuple[str, str]]:
        merged, reference = results.best, results.reference
        size = f"{len(merged.fun)} point{'s' * (len(merged.fun) != 1)}"
        rows = [
            (
                "merged front" if len(results) > 1 else "front",
                size + " INFEASIBLE" * bool(merged.maxcv and not merged.feasible),
            )
        ]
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
        rows.append(
            ("median run" if len(results) > 1 else "effort", f"{np.median(results.nfev):,.0f} evaluations{jacobians}")
        )
        return rows + [("stopped", message) for message in dict.fromkeys(results.message)]

    def details(self, results: Any) -> list[tuple[str, str]]:
        return []

    def json(self, outcome: Any) -> dict[str, Any]:
        results = outcome.results if isinstance(outcome, Sweep) else outcome
        reference = results.reference
        volumes = {"best": results.best.hypervolume(reference), "runs": results.hypervolume().tolist()}
        estimated = results.best.hypervolume_is_estimate or results.hypervolume_is_estimate
        return {"hypervolume": {"reference": reference.tolist(), **volumes, "estimated": estimated}}

    def save(self, outcome: Any, folder: Path) -> None:
        from jtabu.plots import front, heat_map
        from jtabu.plots.canvas import save

        write_front(folder / "front.csv", outcome.best)
        if isinstance(outcome, Sweep):
            save(heat_map(outcome), folder / "heat_map.png")
            outcome = outcome.results
        save(front(outcome, labels=self.labels), folder / "front.png")


class AntennaView(FrontView):
    labels = ("pattern error", "highest sidelobe (dB)")

    def save(self, outcome: Any, folder: Path) -> None:
        from jtabu.plots import pattern
        from jtabu.plots.canvas import save

        super().save(outcome, folder)
        merged = outcome.best
        # The design that by itself dominates the most.
        volumes = np.prod(np.maximum(self.problem.reference - merged.fun, 0), axis=1)
        save(pattern(self.problem, merged.x[np.argmax(volumes)]), folder / "pattern.png")


def _volume(value: float, estimated: bool) -> str:
    return f"{value:.3g} (an estimate)" if estimated else f"{value:.6g}"
