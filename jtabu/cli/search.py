"""What `jtabu solve` and `jtabu sweep` do."""

import json
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from jtabu.api import solve
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.cli import parsing
from jtabu.cli.out_folder import saving
from jtabu.cli.running import carry_out, connected
from jtabu.cli.views import view_of
from jtabu.cli.views.proof import ShownGap, prove_roots
from jtabu.files.writers import as_json, write_runs
from jtabu.formulation.polytope import PolytopeProblem
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import SystemProblem
from jtabu.results.result import Results
from jtabu.results.sweep_result import Sweep
from jtabu.solvers.covering.polytopes import in_a_box
from jtabu.solvers.covering.solver import Covering
from jtabu.study.sweep import sweep


def search(given: Namespace) -> int:
    """Run the search, report it, and return the exit status."""
    options = {name: value for name in ("n", "case", "variant") if (value := getattr(given, name)) is not None}
    problem = parsing.find_problem(given.source, options | dict(parsing.parse_pairs("--with", given.with_)))
    if isinstance(problem, SystemProblem) and given.solver == "covering" and "grid" not in given:
        return prove_roots(problem, given)
    view, log, began = view_of(problem), ShownGap(), time.monotonic()
    if isinstance(problem, PolytopeProblem) and given.solver == "covering":
        problem = in_a_box(problem)
    scripts = (Path(file).expanduser() for file in (given.source, parsing.split_reference(given.solver or "")[0]))
    so_far = "this is the best so far"
    outcome, interrupted = carry_out(lambda: _run(problem, given, view.runs, log), given.out, scripts, so_far)

    def save_the_rest(folder: Path) -> None:
        write_runs(folder / "runs.csv", outcome)
        view.save(outcome, folder)
        if log.seconds and isinstance(outcome, Results):
            log.save(problem, outcome, folder)

    outcome.meta["problem"].update(view.facts())
    with saving(given.out, lambda folder: outcome.save(folder / "result.npz"), save_the_rest):
        if given.json:
            print(json.dumps(as_json(outcome, view.json(outcome)), allow_nan=False), flush=True)
        else:
            view.show(outcome, time.monotonic() - began)
    return 130 if interrupted else int(not outcome.feasible.any())


def _run(problem: Problem, given: Namespace, default_runs: int, log: ShownGap) -> Results | Sweep:
    solver = parsing.find_solver(problem, given.solver, given.paper, given.set_)
    is_proof = isinstance(solver, Covering)
    default_runs = 1 if is_proof else default_runs
    x0 = parsing.parse_start(given.x0, problem)
    runs = parsing.parse_value(given.runs) if given.runs else len(x0) if np.ndim(x0) == 2 else default_runs
    shared = ("seed", "max_evals", "max_iters", "max_seconds", "target", "stall", "dtype")
    options: dict[str, Unchecked] = {name: getattr(given, name) for name in shared} | {"runs": runs, "x0": x0}
    with connected(given.cluster) as executor:
        options |= {"checkpoint": given.checkpoint, "executor": executor, "tuned": False if given.no_tuning else None}
        if "grid" not in given:
            return solve(problem, solver, callback=log if is_proof else None, **options)
        grid = parsing.parse_grid(given.grid, given.point)
        try:
            return sweep(problem, solver, grid, samples=given.samples, **options)
        except InputError as error:
            if "; got (" in str(error) and any("," in text for text in given.grid or ()):
                raise InputError(f"{error}. Commas make one tuple; repeat --grid for each value to try") from None
            raise
