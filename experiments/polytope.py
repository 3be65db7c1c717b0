"""Extreme point tabu search on contact problems and, given their folders, on published programs.

python -m experiments.polytope [--quadratic DIR] [--linear DIR]
"""

import argparse
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jtabu
from experiments.report import machine, print_table
from jtabu.cli.parsing import find_problem
from jtabu.formulation.polytope import PolytopeProblem

RUNS = 64
STALLED_PROBLEMS = 30

# The optima quoted for the Netlib collection, and the textbook values of the two cycling examples.
LINEAR_OPTIMA = {
    "afiro.mps": -464.75314286,
    "sc50a.mps": -64.575077059,
    "adlittle.mps": 225494.96316,
    "kb2.mps": -1749.9001299,
    "blend.mps": -30.812149846,
    "degen2.mps": -1435.178,
    "beale.json": -0.05,
    "kuhn.json": -2.0,
}


def quadratic_rows(folder: Path) -> Iterator[list[Any]]:
    for path in sorted(folder.glob("*.json")):
        problem, optimum = find_problem(str(path), {}), json.loads(path.read_text())["f_star"]
        runs = [jtabu.solve(problem, solver, runs=RUNS) for solver in ("frank-wolfe", "epts", "hybrid-epts")]
        hits = [np.sum((np.abs(each.fun / optimum - 1) <= 1e-7) & (each.maxcv <= 1e-8)) for each in runs]
        found_at = max(each.nit[np.argmax(each.fun <= each.fun[-1] + 1e-7 * abs(optimum))] for each in runs[-1].history)
        yield [path.stem, problem.n, f"{optimum:.7g}", *hits, f"{found_at} of {runs[-1].nit.max()}"]


def linear_rows(folder: Path) -> Iterator[list[Any]]:
    for name, optimum in LINEAR_OPTIMA.items():
        runs = jtabu.solve(find_problem(str(folder / name), {}), runs=4)
        error = np.abs(runs.fun / optimum - 1).max()
        yield [name, f"{runs.best.fun:.11g}", f"{error:.0e}", f"{runs.maxcv.max():.0e}", runs.nit.max()]


def block_rows() -> Iterator[list[Any]]:
    for height in (-0.5, 0.5):
        problem = jtabu.problems.block(height)
        runs = jtabu.solve(problem, runs=RUNS)
        velocities = problem.velocity(runs.x)
        spread = np.ptp(velocities, axis=0).max()
        yield [height, runs.success.sum(), ", ".join(f"{v:.6g}" for v in velocities[0].round(12) + 0), f"{spread:.0e}"]


def stalled_problems(contacts: int) -> Iterator[tuple[int, PolytopeProblem]]:
    """The generated problems on which one run of UBPA stops above 0."""
    for case in itertools.count():
        problem = jtabu.problems.random_contact(contacts, case)
        if not jtabu.solve(problem, "ubpa").best.success:
            yield case, problem


def stalled_rows() -> Iterator[list[Any]]:
    cases, problems = zip(*itertools.islice(stalled_problems(3), STALLED_PROBLEMS), strict=True)
    yield [f"ubpa (it solved the other {cases[-1] + 1 - len(cases)} cases)", 0, "", ""]
    for solver in ("epts", "hybrid-epts"):
        runs = [jtabu.solve(problem, solver).best for problem in problems]
        iterations = [run.nit for run in runs]
        yield [solver, sum(run.success for run in runs), f"{np.median(iterations):g}", max(iterations)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quadratic", type=Path, metavar="DIR", help="JSON problems with their optimum as f_star")
    parser.add_argument("--linear", type=Path, metavar="DIR", help=f"a folder with {', '.join(LINEAR_OPTIMA)}")
    given = parser.parse_args()
    print(machine())
    header = ["finger's height", f"solved, of {RUNS}", "velocity", "spread between runs"]
    print_table("The pushed block", header, block_rows())
    header = ["solver", "solved", "median iterations", "most"]
    print_table(f"{STALLED_PROBLEMS} contact problems on which UBPA stalls, from its start", header, stalled_rows())
    if given.linear:
        header = ["problem", "value", "relative error", "violation", "iterations"]
        print_table("Linear programs, worst of 4 runs", header, linear_rows(given.linear))
    if given.quadratic:
        header = [
            "problem",
            "n",
            "optimum",
            "Frank-Wolfe",
            "EPTS",
            "hybrid",
            "iterations that the slowest hybrid run needed",
        ]
        print_table(f"Runs of {RUNS} that reach the optimum, feasible to 1e-8", header, quadratic_rows(given.quadratic))


if __name__ == "__main__":
    main()
