"""Problems by solvers by seeds, at equal budgets."""

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from jtabu.api import solve
from jtabu.base import atomic, checks
from jtabu.base.aliases import DType, Json, PathLike, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.markup import one_line, short
from jtabu.batch.job import Job, check_seed
from jtabu.batch.meta import name_of
from jtabu.batch.progress import is_wanted
from jtabu.batch.workers import WORKERS_LOST, Workers
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import implied_target
from jtabu.results.result import Interrupted, Results
from jtabu.results.study_result import Study
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver
from jtabu.study.names import file_stem, named
from jtabu.study.outside import OutsideJob

Cell = tuple[str, str]
Work = Callable[[Workers | None], Results]

_EVALS_PER_VARIABLE = 10_000
_MOST_AT_ONCE = 64  # cells

check_budget = checks.integer(1, 2**53)


@checks.explains_keywords
def compare(
    problems: Unchecked,
    solvers: Unchecked,
    runs: int | Sequence[int] = 30,
    max_evals: int | Mapping[str, int] | None = None,
    *,
    seed: int = 0,
    stall: int | None = None,
    targets: float | Mapping[str, float] | None = None,
    name: str = "study",
    dtype: DType = "float64",
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    executor: Unchecked = None,
    tuned: bool | None = None,
) -> Study:
    """Run each solver on each problem, with the same budget and seeds, and gather the statistics.

    Args:
        problems: A list of problems, or a dict that gives them their names.
        solvers: A list or a dict of solver objects, command-line names and outside optimisers. An outside one is
            a function `f(fun, bounds, max_evals, seed)`. Its calls of `fun(x)` and `fun.with_gradient(x)` are
            counted, it is stopped at the budget, and the best point that it evaluated is its answer.
        runs: How many runs in each cell, or a list of run numbers.
        max_evals: The budget of each run: one number, or a dict by problem name. By default 10,000 per variable.
        seed: With a run's number, it fixes that run's random draws.
        stall: As for `solve`. An outside optimiser stops by its own rules.
        targets: The value, or for fronts the hypervolume, that counts as a success: one number, or a dict by
            problem name. It serves the statistics only, and no solver sees it. On a system it turns off the check
            for roots, and runs end at a merit of 1e-6.
        name: The title of reports.
        dtype, progress, tuned: As for `solve`.
        checkpoint: A folder. The same call resumes from it.
        executor: As for `solve`. An outside optimiser's runs are submitted to it one by one.

    Raises:
        ValueError: For bad input, before any evaluation.
        Interrupted: On Ctrl-C. Its `results` is a study of the finished cells.

    Examples:
        >>> def centre(fun, bounds, max_evals, seed):
        ...     fun(np.mean(bounds, axis=1))
        >>> study = jtabu.compare([jtabu.problems.branin()], ["monte-carlo", centre], runs=4, max_evals=1000)
        >>> [round(results.best.fun) for results in study.cells.values()]
        [0, 24]
    """
    problems, solvers = named("problems", problems, _problem_name), named("solvers", solvers, solver_name)
    plans = _plans(problems, _by_problem("max_evals", max_evals, problems), _by_problem("targets", targets, problems))
    shared = {"runs": runs, "seed": check_seed("seed", seed), "dtype": dtype}
    folder = None if checkpoint is None else _folder(checkpoint)
    executor = None if executor is None else Workers(executor)
    # Only our own solvers take these.
    ours: dict[str, Unchecked] = {"stall": stall, "tuned": tuned, "progress": progress if executor is None else False}

    def checked(problem: Problem, solver: Unchecked, plan: Json, file: Path | None) -> Work:
        """What runs one cell, once all that can be checked has been."""
        target = None if plan["target"] is None else problem.default_target
        options: dict[str, Unchecked] = shared | {"max_evals": plan["max_evals"], "target": target}
        if callable(solver) and not isinstance(solver, type):
            return OutsideJob(problem, solver, file, **options).carry_out
        Job(problem, [pick_solver(problem, solver)], **options, **ours)
        return lambda workers: solve(problem, solver, **options, **ours, checkpoint=file, executor=workers)

    waiting: dict[Cell, Work] = {}
    for problem, solver in itertools.product(problems, solvers):
        file = folder and folder / f"{file_stem(problem, solver)}.npz"
        try:
            waiting[problem, solver] = checked(problems[problem], solvers[solver], plans[problem], file)
        except InputError as error:
            raise type(error)(f"{solver} on {problem}: {error}") from error.__cause__

    cells: dict[Cell, Results] = {}
    meta = {"name": str(name), "problems": plans, "solvers": list(solvers)}

    def so_far() -> Study:
        return Study({cell: cells[cell] for cell in waiting if cell in cells}, meta)

    try:
        with contextlib.closing(_finished_cells(waiting, executor, is_wanted(progress))) as finished:
            cells.update(finished)
    except KeyboardInterrupt:
        raise Interrupted(so_far()) from None
    except WORKERS_LOST as error:
        vars(error)["results"] = so_far() if cells else None
        raise
    return so_far()


def _plans(
    problems: dict[str, Unchecked], budgets: dict[str, Unchecked], targets: dict[str, Unchecked]
) -> dict[str, dict[str, Json]]:
    plans = {}
    for name, problem in problems.items():
        _problem_name(problem)
        budget = check_budget("max_evals", budgets.get(name, _EVALS_PER_VARIABLE * problem.n))
        plans[name] = {"max_evals": budget, "target": check_target(problem, targets.get(name))}
    return plans


def check_target(problem: Problem, target: Unchecked) -> float | None:
    own = problem.default_target
    if target is None:
        return implied_target(problem)
    target = checks.number()("a target", target)
    if own is not None and target < own:
        raise InputError(f"runs on {problem.name} end once it is solved to {own:g}, so its target cannot be lower")
    return target


def _by_problem(keyword: str, given: Unchecked, problems: dict[str, Unchecked]) -> dict[str, Unchecked]:
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(problems, given)
    for name in given:
        if str(name) not in problems:
            raise InputError(f"{keyword}: {checks.unknown('problem', name, problems)}")
    return {str(name): value for name, value in given.items()}


def _problem_name(problem: object) -> str:
    if not isinstance(problem, Problem):
        raise InputTypeError(f"each problem must be one such as jtabu.Problem(fun, bounds); got {problem!r:.80}")
    return problem.name


def solver_name(solver: Unchecked) -> str:
    """A solver object is named by its class and the settings that differ from the defaults."""
    if not isinstance(solver, Solver):
        return name_of(solver) if callable(solver) else "default" if solver is None else str(solver)
    defaults = type(solver)().settings
    changes = [f"{key}={short(value)}" for key, value in solver.settings.items() if value != defaults[key]]
    return type(solver).__name__ + f"({'; '.join(changes)})" * bool(changes)


def _folder(checkpoint: Unchecked) -> Path:
    if not isinstance(checkpoint, str | os.PathLike) or Path(checkpoint).expanduser().is_file():
        raise InputError(f"a study's checkpoint must be a folder, which gets files for each cell; got {checkpoint}")
    atomic.require_writable(folder := Path(checkpoint).expanduser(), "checkpoint")
    return folder


def _finished_cells(
    waiting: Mapping[Cell, Work], workers: Workers | None, announce: bool
) -> Generator[tuple[Cell, Results], None, None]:
    """Each cell with its results: in turn here, or side by side on workers. Closing the generator stops the others."""

    def say(number: int, cell: Cell) -> None:
        if announce:
            print(one_line(f"[{number}/{len(waiting)}] {cell[1]} on {cell[0]}"), file=sys.stderr)

    if workers is None:
        for number, (cell, carry_out) in enumerate(waiting.items(), start=1):
            say(number, cell)
            yield cell, carry_out(None)
        return
    # A cell is often a single block, which would keep only one worker busy.
    pool = ThreadPoolExecutor(_MOST_AT_ONCE, "jtabu-cell")
    try:
        running = {pool.submit(carry_out, workers): cell for cell, carry_out in waiting.items()}
        for number, future in enumerate(as_completed(running), start=1):
            say(number, running[future])
            yield running[future], future.result()
    finally:
        workers.close()
        pool.shutdown(cancel_futures=True)
