"""What `jtabu solve` and `jtabu sweep` do."""

import contextlib
import json
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from jtabu.api import solve
from jtabu.base.aliases import Unchecked
from jtabu.base.atomic import require_writable
from jtabu.base.errors import InputError
from jtabu.batch.workers import WorkersLostError
from jtabu.cli.cluster import connected
from jtabu.cli.grids import parse_grid
from jtabu.cli.out_folder import saving
from jtabu.cli.parsing import (
    configured,
    find_in_file,
    find_problem,
    parse_pairs,
    parse_start,
    parse_value,
    split_reference,
)
from jtabu.cli.views import view_of
from jtabu.files.python_file import describe_error
from jtabu.files.writers import as_json, write_runs
from jtabu.formulation.problem import Problem
from jtabu.results.result import Interrupted, Results
from jtabu.results.sweep_result import Sweep
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver
from jtabu.study.sweep import sweep


def search(given: Namespace) -> int:
    """Run the search, report it, and return the exit status."""
    options = {name: value for name in ("n", "case", "variant") if (value := getattr(given, name)) is not None}
    problem = find_problem(given.source, options | dict(parse_pairs("--with", given.with_)))
    view = view_of(problem)
    if given.out is not None:
        require_writable(given.out, "--out")
    began, interrupted = time.monotonic(), False
    try:
        with contextlib.redirect_stdout(sys.stderr):  # an objective may print
            outcome = _run(problem, _solver(problem, given), given, view.runs)
    except Interrupted as interruption:
        outcome, interrupted = interruption.results, True
        print("Interrupted: this is the best so far.", file=sys.stderr)
    except WorkersLostError as error:
        if error.results is None:
            raise
        outcome, interrupted = error.results, True
        print(f"Interrupted, so this is the best so far: {error}.", file=sys.stderr)
    except Exception as error:
        for file in (given.source, split_reference(given.solver or "")[0]):
            if line := describe_error(error, Path(file).expanduser()):
                raise InputError(line) from error
        raise

    def save_the_rest(folder: Path) -> None:
        write_runs(folder / "runs.csv", outcome)
        view.save(outcome, folder)

    outcome.meta["problem"].update(view.facts())
    with saving(given.out, lambda folder: outcome.save(folder / "result.npz"), save_the_rest):
        if given.json:
            print(json.dumps(as_json(outcome, view.json(outcome)), allow_nan=False), flush=True)
        else:
            view.show(outcome, time.monotonic() - began)
    return 130 if interrupted else int(not outcome.feasible.any())


def _solver(problem: Problem, given: Namespace) -> Solver:
    file, name = split_reference(given.solver or "")
    if name.lower().endswith(".py"):
        raise InputError(f"--solver needs the class as well as the file, as in {name}:MySolver")
    solver = find_in_file(Path(file).expanduser(), name) if file else given.solver
    if file and not isinstance(solver, Solver):
        raise InputError(f"{name} is a function, which only a study can run; --solver takes a jtabu.extend.Solver")
    return configured(pick_solver(problem, solver), given.paper, dict(parse_pairs("--set", given.set_)))


def _run(problem: Problem, solver: Solver, given: Namespace, default_runs: int) -> Results | Sweep:
    x0 = parse_start(given.x0)
    runs = parse_value(given.runs) if given.runs else len(x0) if np.ndim(x0) == 2 else default_runs
    shared = ("seed", "max_evals", "max_iters", "max_seconds", "target", "stall", "dtype")
    options: dict[str, Unchecked] = {name: getattr(given, name) for name in shared} | {"runs": runs, "x0": x0}
    with connected(given.cluster) as executor:
        options |= {"checkpoint": given.checkpoint, "executor": executor, "tuned": False if given.no_tuning else None}
        if "grid" not in given:
            return solve(problem, solver, **options)
        grid = parse_grid(given.grid, given.point)
        try:
            return sweep(problem, solver, grid, samples=given.samples, **options)
        except InputError as error:
            if "; got (" in str(error) and any("," in text for text in given.grid or ()):
                raise InputError(f"{error}. Commas make one tuple; repeat --grid for each value to try") from None
            raise
