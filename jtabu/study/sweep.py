"""Running a solver over its settings and its problem's data."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Json, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.batch.block import Block
from jtabu.batch.job import KEYWORDS, Job, check_seed, run_numbers
from jtabu.batch.meta import plain
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.description import describe_space
from jtabu.results.front_result import sweep_of
from jtabu.results.sweep_result import Sweep
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver
from jtabu.study.names import named
from jtabu.study.points import read_points

DATA_KEYS = ("args", "problem")
_MOST_SHOWN = 8


def sweep(
    problem: Problem,
    solver: Solver | str | None,
    grid: Mapping[str, Unchecked] | Sequence[Mapping[str, Unchecked]],
    *,
    samples: int | None = None,
    **options: Unchecked,
) -> Sweep:
    """Run a grid, a list or a random sample of settings, each with the same seeds.

    Settings and data that differ only in numbers share one compilation; each further shape costs one more.

    Args:
        problem: What to minimise.
        solver: The solver; its settings hold wherever `grid` does not name them.
        grid: The values to try for each setting, such as `{"periods": [(4, 499), (4, 999)]}`, for every
            combination; or a list of dicts, for just those. The key "args" varies the problem's data, and the key
            "problem" takes whole problems of the same kind and size.
        samples: Run this many settings, drawn from `grid` with `seed`. A setting may then be given a SciPy
            distribution in place of a list.
        options: The keywords of `solve`; `runs` is per setting.

    Examples:
        >>> sweep = jtabu.sweep(jtabu.problems.branin(), "hj", {"first_step": [0.1, 1, 5]}, runs=2)
        >>> sweep.fun.shape, round(sweep.best.fun, 4)
        ((3, 2), 0.3979)
    """
    checks.refuse_unknown("sweep", options, ["samples", *KEYWORDS])
    base = pick_solver(problem, solver)
    samples = None if samples is None else checks.count("samples", samples)
    seed = check_seed("seed", options.get("seed", 0))
    points, axes = read_points(grid, samples, seed, lambda count: run_numbers(options.get("runs", 1), count))
    keys = list(dict.fromkeys(key for point in points for key in point))
    solvers = [base.replace(**{key: point[key] for key in point if key not in DATA_KEYS}) for point in points]
    shown = [{key: getattr(each, key, None) for key in keys} for each in solvers]
    record: dict[str, Json] = {"shape": [len(values) for values in axes.values()] or [len(points)]}

    if set(DATA_KEYS) <= set(keys):
        raise InputError("sweep over 'args' or over 'problem', not both")
    if key := next((key for key in keys if key in DATA_KEYS), None):
        values = [point.get(key, problem.args if key == "args" else problem) for point in points]
        made = _variants(problem, key, axes.get(key, values))
        for entry, value in zip(shown, values, strict=True):
            entry[key] = made[id(value)][0]
        if axes:
            axes[key] = [made[id(value)][0] for value in axes[key]]
        job: Job = (joint := JointJob([made[id(value)][1] for value in values], solvers, **options))
        record["problems"] = [
            {"points": group, "problem": part.meta["problem"], "x0": part.meta["x0"]} for part, group in joint.parts
        ]
    else:
        job = Job(problem, solvers, **options)
    fitted = [each.settings for each in job.solvers]
    job.meta["sweep"] = record | plain({"grid": axes, "points": shown, "fitted": fitted})
    del job.meta["settings"]
    return job.carry_out(sweep_of)


def _variants(problem: Problem, key: str, values: Sequence[Unchecked]) -> dict[int, tuple[Json, Problem]]:
    """The label and the problem for each value of a data key, by the value's `id`."""
    distinct = list({id(value): value for value in values}.values())
    if key == "args":
        labels = [_label(value, i) for i, value in enumerate(distinct)]
        problems = [_with_args(problem, value) for value in distinct]
    else:
        problems = [_alike(problem, value) for value in distinct]
        labels = list(named("problems", problems, lambda each: each.name))
    return {id(value): pair for value, pair in zip(distinct, zip(labels, problems, strict=True), strict=True)}


def _label(args: Unchecked, position: int) -> Json:
    parts = args if isinstance(args, tuple) else (args,)
    small = len(parts) <= _MOST_SHOWN and all(np.isscalar(part) or getattr(part, "ndim", 1) == 0 for part in parts)
    return plain(parts[0] if len(parts) == 1 else parts) if small else f"data {position}"


def _with_args(problem: Problem, args: Unchecked) -> Problem:
    # These keep other things that were worked out from their data, which new `args` would not reach.
    if type(problem).__module__.startswith("jtabu.problems") or getattr(problem, "_quadratic", None) is not None:
        raise InputError(f"{problem.name} builds its own args; sweep over {{'problem': [one for each case]}} instead")
    changed = copy.copy(problem)
    changed.args = args if isinstance(args, tuple) else (args,)
    return changed


def _alike(problem: Problem, other: object) -> Problem:
    if not isinstance(other, Problem):
        raise InputTypeError(f"each value of 'problem' must be a problem; got {other!r:.80}")
    shared = ("kind", "n", "reference", "default_target")
    if any(getattr(other, name, None) != getattr(problem, name, None) for name in shared):
        raise InputError(
            f"the problems of a sweep need one kind, size and reference point, but {other!r} differs from "
            f"{problem!r}; use jtabu.compare for them"
        )
    if describe_space(other.space) != describe_space(problem.space):
        raise InputError(
            f"the problems of a sweep need the same variables, but those of {other!r} differ; use jtabu.compare"
        )
    return other


class JointJob(Job):
    """Solver i on problem i. The blocks of all problems advance together, and equal shapes share a compilation."""

    def __init__(self, problems: Sequence[Problem], solvers: Sequence[Solver], **options: Unchecked) -> None:
        super().__init__(problems[0], solvers[:1], **options)
        groups: dict[Problem, list[int]] = {}
        for position, problem in enumerate(problems):
            groups.setdefault(problem, []).append(position)
        self.parts = [(Job(each, [solvers[i] for i in group], **options), group) for each, group in groups.items()]
        fitted = {i: solver for job, group in self.parts for i, solver in zip(group, job.solvers, strict=True)}
        self.given_solvers, self.solvers = solvers, [fitted[i] for i in range(len(solvers))]

    def identity(self) -> dict[str, Json]:
        return super().identity() | {"the sweep's problems": self.meta["sweep"]["problems"]}

    def plan(self, as_released: bool = False) -> list[Block]:
        blocks, runs = [], len(self.numbers)
        for job, group in self.parts:
            for block in job.plan(as_released):
                setting, run = np.divmod(block.rows, runs)
                block.rows = np.array(group)[setting] * runs + run
                blocks.append(block)
        return blocks
