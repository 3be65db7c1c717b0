"""The statistics of a study on one of its problems."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from jtabu.base.aliases import Json
from jtabu.results import indicators, statistics
from jtabu.results.result import Results, final_values, run_fields, times_to, times_to_success
from jtabu.results.saved import Field

Row = dict[str, Field]


class Standing:
    """The solvers' runs on one problem, set against each other."""

    def __init__(self, problem: str, results: dict[str, Results], given: dict[str, Json]) -> None:
        self.problem, self.results = problem, results
        self.target, self.max_evals = given["target"], given["max_evals"]
        kinds = {each.kind for each in results.values()}
        self.fronts = "pareto" in kinds
        self.roots = "system" in kinds and self.target is None  # then each run's own verdict counts
        self.has_goal = self.roots or self.target is not None
        self.sign = -1 if self.fronts else 1  # a cost is a score times this, so that lower is better
        self.floor = -np.inf if self.target is None else self.sign * self.target

    @functools.cached_property
    def reference(self) -> np.ndarray | None:
        if not self.fronts:
            return None
        first, *_ = cells = self.results.values()
        if first.meta["problem"]["reference"] is not None:
            return first.reference
        return indicators.reference_beyond(np.concatenate([run._feasible_fun for each in cells for run in each]))

    @functools.cached_property
    def scores(self) -> dict[str, np.ndarray]:
        return {
            solver: results.success * results.hypervolume(self.reference) if self.fronts else final_values(results)
            for solver, results in self.results.items()
        }

    @property
    def score_name(self) -> str:
        if not self.fronts:
            return "value"
        return "estimated " * any(each.hypervolume_is_estimate for each in self.results.values()) + "hypervolume"

    def costs(self, solver: str) -> np.ndarray:
        """They tie at the goal, so that no test turns on the last digits beyond it."""
        costs = np.maximum(self.sign * self.scores[solver], self.floor)
        return np.where(self.results[solver].success, 0, costs) if self.roots else costs

    def times(self, solver: str) -> np.ndarray:
        results = self.results[solver]
        return times_to_success(results) if self.roots else times_to(results, self.target)

    def reached(self, solver: str) -> np.ndarray:
        if self.roots:
            return self.results[solver].success
        return (self.costs(solver) <= self.floor) & (self.results[solver].success | (not self.fronts))

    @functools.cached_property
    def tests(self) -> list[Row]:
        pairs = list(itertools.combinations(self.results, 2))
        tests = [statistics.rank_test(self.costs(first), self.costs(second)) for first, second in pairs]
        adjusted = statistics.holm([test.p for test in tests]).tolist()
        return [
            {"problem": self.problem, "solver": first, "other": second, **test._asdict(), "p_holm": p}
            for (first, second), test, p in zip(pairs, tests, adjusted, strict=True)
        ]

    def summary(self) -> Iterator[Row]:
        places = dict(zip(self.results, statistics.places([*map(self.costs, self.results)]).tolist(), strict=True))
        leader = min(places, key=places.__getitem__)
        p_holm = {frozenset((test["solver"], test["other"])): test["p_holm"] for test in self.tests}
        for solver, results in self.results.items():
            answered = results.success if self.fronts else np.isfinite(self.scores[solver])
            yield {
                "problem": self.problem,
                "solver": solver,
                "score": self.score_name,
                "runs": len(results),
                "failed": int(np.sum(~answered)),
                **self._spread(self.scores[solver]),
                **self._success(solver),
                "max_evals": self.max_evals,
                "nfev": float(results.nfev.mean()),
                "njev": float(results.njev.mean()),
                "gradients": bool(results.njev.any()),
                "points": float(np.mean([len(front) for front in results.fun])) if self.fronts else None,
                "rank": places[solver],
                "p_holm": p_holm.get(frozenset((solver, leader))),
            }

    def _spread(self, scores: np.ndarray) -> Row:
        low, q1, median, q3, high = statistics.five_numbers(scores).tolist()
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
            columns = run_fields(results) | {"score": self.scores[solver]}
            if self.has_goal:
                columns["reached"] = self.reached(solver)
            if self.has_goal and not self.fronts:
                columns["nfev_to_target"] = self.times(solver)
            if hasattr(results, "error"):
                columns["error"] = results.error
            for values in zip(*(column.tolist() for column in columns.values()), strict=True):
                yield {"problem": self.problem, "solver": solver} | dict(zip(columns, values, strict=True))
