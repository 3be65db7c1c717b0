"""A study's statistics, rounded and worded for people."""

import collections
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jtabu.base.markup import Table, short

if TYPE_CHECKING:
    from jtabu.results.study_result import Study

_LEGEND = {
    "IQR": "IQR: the distance between the quartiles.",
    "failed": "failed: runs without a feasible answer, or that raised an error. They rank last.",
    "success": "success: runs that reached the target or a root, with the exact 95% interval of that rate.",
    "ERT": "ERT: the evaluations spent per success.",
    "nfev": "nfev, njev: the mean evaluations and gradients of a run.",
    "points": "points: the mean size of a front. More points tend to give more hypervolume.",
    "p": "p: Mann-Whitney test against rank 1, Holm-corrected within the problem. Runs at the target tie.",
}


def describe(study: "Study") -> tuple[list[Table], list[str]]:
    """A table for each problem, then one of mean ranks; and the notes that go with them."""
    summary = study.summary
    cells = [_cells(row, len(study.solvers) > 1) for row in summary]
    header = [name for name in (cells[0] if cells else ()) if any(each[name] for each in cells)]
    rows = collections.defaultdict(list)
    for row, each in zip(summary, cells, strict=True):
        rows[row["problem"]].append([each[name] for name in header])
    tables = [Table(_title(study, problem), header, rows[problem]) for problem in rows]
    legend = [line for name, line in _LEGEND.items() if name in header]
    return tables + _mean_ranks(study, summary), [*_warnings(study, summary), *legend]


def _cells(row: dict[str, Any], rivals: bool) -> dict[str, str]:
    timed, p = row["successes"] is not None, row["p_holm"]
    return {
        "solver": row["solver"],
        "best": f"{row['best']:.6g}",
        "median": f"{row['median']:.6g}",
        "IQR": f"{row['q3'] - row['q1']:.2g}" if math.isfinite(row["q3"]) else "inf",
        "failed": str(row["failed"] or ""),
        "success": f"{row['successes']}/{row['runs']}" if timed else "",
        "95%": f"{100 * row['success_low']:.0f}-{row['success_high']:.0%}" if timed else "",
        "ERT": _count(row["ert"]),
        "nfev": _count(row["nfev"]),
        "njev": _count(row["njev"]),
        "points": _count(row["points"]),
        "rank": f"{row['rank']:g}" * rivals,
        "p": "" if p is None else f"{p:.2g}",
    }


def _count(value: float | None) -> str:
    return "" if value is None else f"{value:.2g}" if value < 10 else f"{value:,.0f}"


def _title(study: "Study", problem: str) -> str:
    given, reference = study.meta["problems"][problem], study.reference(problem)
    runs = len(next(iter(study.on(problem).values())))
    budget = "" if given["max_evals"] is None else f" of at most {given['max_evals']:,} evaluations"
    score = "estimated " * study._estimates(problem) + "hypervolume"
    volume = "" if reference is None else f", {score} up to ({short(reference.tolist())})"
    target = "" if given["target"] is None else f", target {given['target']:.10g}"
    return f"{problem}: {runs:,} run{'s' * (runs > 1)}{budget}{volume}{target}"


def _mean_ranks(study: "Study", summary: list[dict[str, Any]]) -> list[Table]:
    complete = [problem for problem in study.problems if len(study.on(problem)) == len(study.solvers)]
    if len(complete) < 2 or len(study.solvers) < 2:
        return []
    ranks = {(row["problem"], row["solver"]): row["rank"] for row in summary}
    means = {solver: np.mean([ranks[problem, solver] for problem in complete]) for solver in study.solvers}
    rows = [[solver, f"{means[solver]:.2f}"] for solver in sorted(means, key=means.__getitem__)]
    return [Table(f"Over {len(complete)} problems", ["solver", "mean rank"], rows)]


def _warnings(study: "Study", summary: list[dict[str, Any]]) -> list[str]:
    planned, notes = len(study.problems) * len(study.solvers), []
    if len(study.cells) < planned:
        notes.append(f"Unfinished: this is {len(study.cells)} of {planned} cells.")
    for (problem, solver), results in study.cells.items():
        if errors := [str(error) for error in getattr(results, "error", ()) if error]:
            notes.append(f"Error in {len(errors)} of {len(results)} runs of {solver} on {problem}: {errors[0]}")
        if study._seeks_roots(problem) and (target := results.meta["limits"]["target"]) is not None:
            notes.append(f"{solver} on {problem} succeeds at a merit of {target:g}, as printed; no root is checked.")
    if users := dict.fromkeys(row["solver"] for row in summary if row["gradients"]):
        notes.append(f"Gradients were used by {', '.join(users)}. Each counts as one evaluation, but tells more.")
    elif summary:
        notes.append("No solver used gradients.")
    return notes
