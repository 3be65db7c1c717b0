"""The entry points: `minimize`, `solve` and `run`."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jtabu.base import checks
from jtabu.base.aliases import ArrayLike, DType, PathLike, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError, see
from jtabu.base.forks import refuse_if_forked
from jtabu.base.precision import read_dtype, working_in
from jtabu.batch.job import KEYWORDS, Job
from jtabu.batch.plan import as_arrays
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.calling import bind_in
from jtabu.functions.black_box import BlackBox, blackbox
from jtabu.functions.call import UntraceableError
from jtabu.results import saved
from jtabu.results.restore import restore
from jtabu.results.result import Result, Results
from jtabu.results.variables import warn_if_unbounded
from jtabu.search.limits import Limits
from jtabu.search.loop import Outcome, Search
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver


@checks.explains_keywords
def solve(
    problem: Problem,
    solver: Solver | str | None = None,
    *,
    runs: int | Sequence[int] = 1,
    seed: int = 0,
    x0: Unchecked = None,
    max_evals: int | None = None,
    max_iters: int | None = None,
    target: float | None = None,
    stall: int | None = None,
    max_seconds: float | None = None,
    dtype: DType = "float64",
    progress: bool | None = None,
    callback: Callable[[Results], object] | None = None,
    checkpoint: PathLike | None = None,
    executor: Unchecked = None,
    tuned: bool | None = None,
) -> Results:
    """Make many independent runs of a solver on a problem.

    With none of `max_evals`, `max_iters` and `max_seconds`, a run makes at most 10,000 evaluations per variable,
    unless its solver says otherwise. With no `target` or `stall` either, the default solvers stop sooner, once more
    search is unlikely to pay.

    Args:
        problem: What to minimise.
        solver: A solver object or its command-line name; by default, the one for this kind of problem.
        runs: How many runs, or a list of run numbers: `runs=[17]` repeats that one.
        seed: With a run's number, it fixes all that run's random draws.
        x0: The start: one point, one row per run, or "centre". By default the problem's own, or else a
            uniform point for each run.
        max_evals: The most evaluations in each run.
        max_iters: The most iterations in each run.
        target: A run stops once it has a feasible value this low, and succeeds only if it does.
        stall: A run stops after this many evaluations without a real gain, with `Status.STALLED`, which is a success.
        max_seconds: The wall time for the whole call, compilation apart. Such a stop is not repeatable.
        dtype: "float64" or "float32". Your own JAX settings are left alone.
        progress: Whether to show a bar on standard error; by default, when that is a terminal.
        callback: Called with the results so far after each chunk of iterations. Returning True, or raising
            `StopIteration`, stops the search.
        checkpoint: A file in which the job is saved as it runs. The same call resumes from it, and a higher
            limit carries a finished job on.
        executor: A `dask.distributed` client or a `concurrent.futures` executor, whose workers make the runs.
        tuned: False batches the runs with plain `jax.vmap`, in place of the CPU tuning. So does JTABU_TUNED=0.

    Raises:
        ValueError: For bad input, before any evaluation.
        Interrupted: On Ctrl-C. It is a `KeyboardInterrupt` that holds the results so far.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000)
        >>> results.x.shape, results.best.fun < 0.5
        ((4, 2), True)
    """
    options = {name: value for name, value in locals().items() if name in KEYWORDS}
    return _carried_out(Job(problem, [pick_solver(problem, solver)], **options))


def minimize(
    fun: UserFunction,
    bounds: Unchecked,
    *,
    x0: Unchecked = None,
    integrality: Unchecked = None,
    args: Unchecked = (),
    constraints: Unchecked = (),
    constraint_tol: float = 1e-6,
    solver: Solver | str | None = None,
    seed: int = 0,
    max_evals: int | None = None,
    max_iters: int | None = None,
    **options: Unchecked,
) -> Result:
    """Minimise `fun(x, *args)` over a box, in the manner of `scipy.optimize`.

    `fun`, `bounds`, `integrality`, `args` and the constraints are as for `Problem`. The other keywords, and any in
    `options`, are those of `solve`. With `runs`, the best run is returned. A function that JAX cannot trace, such as
    most written with NumPy, runs as a black box, with a warning.

    Examples:
        >>> result = jtabu.minimize(lambda x: jnp.sum((x - 0.3) ** 2), [(-1, 1), (-1, 1)], max_evals=200)
        >>> result.x.round(6)
        array([0.3, 0.3])
    """
    stated = {"integrality": integrality, "args": args, "constraints": constraints, "constraint_tol": constraint_tol}
    checks.refuse_unknown("minimize", options, [*stated, "solver", *KEYWORDS])
    problem = Problem(fun, bounds, x0=x0, **stated)
    options |= {"seed": seed, "max_evals": max_evals, "max_iters": max_iters}
    solvers, job = [pick_solver(problem, solver)], None
    # A job calls a black-box constraint once to learn its shape, so it must not be made twice.
    if not any(isinstance(each.fun, BlackBox) for each in problem.constraints):
        with contextlib.suppress(UntraceableError):
            job = Job(problem, solvers, **options)
    if job is None:
        _box_what_cannot_be_traced(problem, read_dtype(options.get("dtype", "float64")))
        job = Job(problem, solvers, **options)
    return _carried_out(job).best


def _carried_out(job: Job) -> Results:
    results = job.carry_out(lambda results: results)
    warn_if_unbounded(job.problem.space, results.x)
    return results


def _box_what_cannot_be_traced(problem: Problem, dtype: DType) -> None:
    errors = []

    def usable(function: UserFunction, args: tuple[Unchecked, ...], role: str) -> UserFunction:
        try:
            if not isinstance(function, BlackBox):
                bind_in(problem.space, function, args, dtype, role)
        except UntraceableError as error:
            errors.append(error)
            return blackbox(function)
        return function

    with working_in(dtype):
        problem.fun = usable(problem.fun, problem.args, "the objective")
        problem.constraints = tuple(
            each if each.is_linear else each._replace(fun=usable(each.fun, each.args, f"constraints[{i}]"))
            for i, each in enumerate(problem.constraints)
        )
    if errors:
        advice = f"For speed and gradients, {errors[0].remedy}. To keep it as it is, wrap it in jtabu.blackbox"
        checks.warn(f"{errors[0].reason}, so it runs as a black box. {advice} {see('tracing-errors')}")


@checks.explains_keywords
def run(
    problem: Problem,
    solver: Solver | str | None,
    key: jax.Array,
    *,
    x0: Unchecked = None,
    max_evals: ArrayLike | None = None,
    max_iters: ArrayLike | None = None,
    target: ArrayLike | None = None,
    stall: ArrayLike | None = None,
) -> Outcome:
    """One run as a pure function, for use under your own `jax.jit` or `jax.vmap`, in your own precision.

    The key, the start, the problem's data, the limits and the solver's numbers may all be traced. The key
    `jax.random.fold_in(jax.random.key(seed), i)` gives the draws of run `i` of `solve(..., seed=seed)`.

    Returns:
        A pytree with the numbers of `Result`. Its `history` has a fixed length, with +inf for `fun` in unused rows.
        So has a front: `x` and `fun` have a row for each place in the archive, the used ones first.

    Examples:
        >>> import jax
        >>> def one_run(key):
        ...     return jtabu.run(jtabu.problems.branin(), "monte-carlo", key, max_evals=100)
        >>> jax.vmap(one_run)(jax.random.split(jax.random.key(0), 3)).nfev.tolist()
        [100, 100, 100]
    """
    refuse_if_forked()
    solver = pick_solver(problem, solver)
    dtype = jnp.result_type(float)
    limits = Limits(max_evals, max_iters, target, stall).checked(problem, solver)
    model = problem.model(dtype).aimed_at(limits.target)
    limits = limits.or_defaults(solver, model)
    known = (None if checks.is_traced(limit) else limit for limit in limits[:2])
    solver = as_arrays(solver.resolve_defaults(model, *known), dtype)
    x0 = problem.x0 if x0 is None else problem.check_start(x0)
    if x0 is not None and x0.ndim != 1:
        raise InputError(f"run takes one start, but x0 has shape {x0.shape}; use jax.vmap for several")
    start = jnp.zeros(model.n, dtype) if x0 is None else jnp.asarray(problem.space.place_of(x0), dtype)
    limits, key = limits.traced(dtype), _typed_key(key)
    has_x0 = x0 is not None and (~jnp.isnan(start) if problem.space.is_named else True)
    outcome = _to_the_end(Search(model=model, limits=limits, solver=solver, key=key, x0=start, has_x0=has_x0))
    return outcome._replace(x=problem.space.x_at(outcome.x))


_to_the_end = jax.jit(Search.to_the_end)


def _typed_key(key: Unchecked) -> jax.Array:
    if getattr(key, "dtype", None) == jnp.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(key)
    if not isinstance(key, jax.Array) or not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) or key.shape:
        raise InputTypeError(f"key must be one random key, such as jax.random.key(0); got {key!r:.80}")
    return key


def load(path: PathLike) -> Any:  # noqa: ANN401  (the file decides)
    """Read the `Results`, `Sweep` or `Study` that `save` wrote to `path`. Nothing in the file is executed.

    An `--out` folder gives its `result.npz`. A checkpoint gives the `Results` of the runs that it had begun.

    Examples:
        >>> jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000).save("runs.npz")
        >>> len(jtabu.load("runs.npz"))
        4
    """
    if os.path.isdir(os.path.expanduser(path)):
        path = os.path.join(path, "result.npz")
    return restore(os.fspath(path), saved.read(path))
