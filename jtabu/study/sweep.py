"""Running a solver over its settings and its problem's data."""

from collections.abc import Mapping, Sequence

from jtabu.base import checks
from jtabu.base.aliases import Json, Unchecked
from jtabu.base.errors import InputError
from jtabu.batch.job import KEYWORDS, Job, check_seed, run_numbers
from jtabu.batch.meta import plain
from jtabu.formulation.problem import Problem
from jtabu.results.front_result import sweep_of
from jtabu.results.sweep_result import Sweep
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver
from jtabu.study.data import DATA_KEYS, JointJob, variants
from jtabu.study.points import read_points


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

    Example:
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
        made = variants(problem, key, axes.get(key, values))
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
