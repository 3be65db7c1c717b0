"""A study's statistics, rounded and worded for people."""

import math
from collections.abc import Iterator

import numpy as np

from jtabu.base.markup import Table, short
from jtabu.results.standing import Row, Standing

_LEGEND = {
    "IQR": "IQR: the distance between the quartiles.",
    "failed": "failed: runs without a feasible answer, or that raised an error. They rank last.",
    "success": "success: runs that reached the target or a root, with the exact 95% interval of that rate.",
    "ERT": "ERT: the evaluations spent per success.",
    "nfev": "nfev, njev: the mean evaluations and gradients of a run.",
    "points": "points: the mean size of a front. More points tend to give more hypervolume.",
    "p": "p: Mann-Whitney test against rank 1, Holm-corrected within the problem. Runs at the target tie.",
}


def describe(standings: list[Standing], problems: int, solvers: list[str]) -> tuple[list[Table], list[str]]:
    """A table for each of the problems that has a standing, then one of mean ranks; and the notes that go with them."""
    summaries = [list(standing.summary()) for standing in standings]
    cells = [[_cells(row, len(solvers) > 1) for row in summary] for summary in summaries]
    header = [name for name in (cells[0][0] if cells else ()) if any(row[name] for rows in cells for row in rows)]
    tables = [
        Table(_title(standing), header, [[row[name] for name in header] for row in rows])
        for standing, rows in zip(standings, cells, strict=True)
    ]
    legend = [line for name, line in _LEGEND.items() if name in header]
    return tables + _mean_ranks(summaries, solvers), [*_warnings(standings, problems * len(solvers)), *legend]


def _cells(row: Row, rivals: bool) -> dict[str, str]:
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


def _title(standing: Standing) -> str:
    runs, reference = len(next(iter(standing.results.values()))), standing.reference
    budget = "" if standing.max_evals is None else f" of at most {standing.max_evals:,} evaluations"
    volume = "" if reference is None else f", {standing.score_name} up to ({short(reference.tolist())})"
    target = "" if standing.target is None else f", target {standing.target:.10g}"
    return f"{standing.problem}: {runs:,} run{'s' * (runs > 1)}{budget}{volume}{target}"


def _mean_ranks(summaries: list[list[Row]], solvers: list[str]) -> list[Table]:
    ranks = [[row["rank"] for row in summary] for summary in summaries if len(summary) == len(solvers)]
    if len(ranks) < 2 or len(solvers) < 2:
        return []
    means = np.mean(ranks, axis=0)
    rows = [[solvers[i], f"{means[i]:.2f}"] for i in np.argsort(means, kind="stable")]
    return [Table(f"Over {len(ranks)} problems", ["solver", "mean rank"], rows)]


def _warnings(standings: list[Standing], planned: int) -> Iterator[str]:
    cells = [(standing, *cell) for standing in standings for cell in standing.results.items()]
    if len(cells) < planned:
        yield f"Unfinished: this is {len(cells)} of {planned} cells."
    for standing, solver, results in cells:
        cell = f"{solver} on {standing.problem}"
        if errors := [str(error) for error in getattr(results, "error", ()) if error]:
            yield f"Error in {len(errors)} of {len(results)} runs of {cell}: {errors[0]}"
        if standing.roots and (target := results.meta["limits"]["target"]) is not None:
            yield f"{cell} succeeds at a merit of {target:g}, as printed; no root is checked."
    if users := dict.fromkeys(solver for _, solver, results in cells if results.njev.any()):
        yield f"Gradients were used by {', '.join(users)}. Each counts as one evaluation, but tells more."
    elif cells:
        yield "No solver used gradients."
