"""A job: one problem, some solvers and their runs, checked and then carried out."""

import dataclasses
import importlib.metadata
import platform
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

import jtabu
from jtabu.base import checks, memory
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import read_dtype, working_in
from jtabu.base.status import Status
from jtabu.batch.block import Block, Work
from jtabu.batch.checkpoint import Checkpoint
from jtabu.batch.driver import Watch, compile_blocks, drive
from jtabu.batch.fingerprint import basis, digest_of_optimiser
from jtabu.batch.plan import gather_columns, plan_blocks
from jtabu.batch.program import Shared, run_key
from jtabu.batch.progress import compiling_notice, progress_bar
from jtabu.batch.recheck import recheck
from jtabu.batch.remote import drive_remotely
from jtabu.batch.workers import WORKERS_LOST, as_workers
from jtabu.search.layout import is_tuned
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.formulation.pareto import ParetoProblem
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import implied_target
from jtabu.functions.host import Host
from jtabu.results.front_result import results_of
from jtabu.results.result import Interrupted, Results
from jtabu.search.limits import Limits
from jtabu.search.loop import first_keys
from jtabu.search.solver import Solver

T = TypeVar("T")

# No run takes less, so an absurd count is refused before anything of that size is made.
_LEAST_BYTES_PER_RUN = 4096

_NAN_GRADIENTS = (
    "the gradient of {} is NaN where its value is finite, which can make a search far dearer. The usual cause is a "
    "norm or a square root of 0, or a jnp.where whose unused side is undefined. Make the input safe first, as in "
    "jnp.where(d > 0, jnp.sqrt(jnp.where(d > 0, d, 1)), 0); or use no gradients, with BasinTabu(gradient=False)"
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that `solve` and `sweep` share; `solve` documents them."""

    runs: Any = 1
    seed: int = 0
    x0: Any = None
    max_evals: int | None = None
    max_iters: int | None = None
    target: float | None = None
    max_seconds: float | None = None
    dtype: Any = "float64"
    progress: bool | None = None
    callback: Callable[[Any], Any] | None = None
    checkpoint: Any = None
    executor: Any = None
    tuned: bool | None = None


class Job:
    """Each solver's runs on one problem, in that order. Making it checks everything."""

    def __init__(self, problem: Problem, solvers: Sequence[Solver], options: Options) -> None:
        self.problem, self.options, self._has_warned = problem, options, False
        self.dtype = read_dtype(options.dtype)
        seed = checks.integer(0, 2**63 - 1)("seed", options.seed)
        self.max_seconds = None if options.max_seconds is None else checks.positive("max_seconds", options.max_seconds)
        if options.callback is not None and not callable(options.callback):
            raise InputTypeError(f"callback must be a function of the results so far; got {options.callback!r}")
        tuned = is_tuned(options.tuned)
        self.numbers = run_numbers(options.runs, len(solvers))
        self.x0 = x0 = problem.x0 if options.x0 is None else problem.check_start(options.x0)
        if x0 is not None and x0.ndim == 2 and len(x0) not in (1, len(self.numbers)):
            raise InputError(f"x0 has {len(x0)} rows for {len(self.numbers)} runs; give one point, or one row per run")

        self.executor = None if options.executor is None else as_workers(options.executor)
        self._seed_words, self._given_solvers = np.array(divmod(seed, 2**32), np.uint32), solvers

        host, target = Host(), target_for(problem, solvers[0], options.target)
        with working_in(self.dtype), host.gathering(lambda: self._first_point(solvers[0])):
            limits = Limits(options.max_evals, options.max_iters, target).checked()
            model = problem.model(self.dtype).aimed_at(target)
            self.limits = limits = with_defaults(limits, solvers[0], model) if self.max_seconds is None else limits
            self.solvers = [solver.resolve_defaults(model, limits.max_evals, limits.max_iters) for solver in solvers]
            self.work = Work(problem, host, Shared(model, limits.traced(self.dtype), self._seed_words), tuned)
        self.meta: dict[str, Any] = describe(problem, type(solvers[0]).__name__, self.solvers[0].settings) | {
            "seed": seed,
            "x0": plain(x0),
            "limits": limits._asdict() | {"max_seconds": self.max_seconds},
            "dtype": self.dtype.name,
            "tuned": tuned,
            "device": self.work.devices[0].platform,
        }

    def plan(self) -> list[Block]:
        with working_in(self.dtype):
            return plan_blocks(self.work, self.solvers, self.numbers, self.x0)

    def carry_out(self, present: Callable[[Results], T]) -> T:
        """Run the job. `present` shapes the results for the caller and for the callback."""
        blocks, options = self.plan(), self.options
        checkpoint = None
        if options.checkpoint is not None:
            checkpoint = Checkpoint(options.checkpoint, blocks, self.meta, self._identity())
        reason = Status.RUNNING
        if waiting := [block for block in blocks if not block.finished]:
            if self.executor is None:
                with compiling_notice(options.progress):
                    compile_blocks(waiting)
            with progress_bar(options.progress, blocks, self.limits, self.max_seconds) as redraw:

                def after_block() -> None:
                    if checkpoint:
                        checkpoint.save_if_due()

                def after_round() -> bool:
                    redraw()
                    self._warn_of_nan_gradients(blocks)
                    # Before workers have begun every run, a report would have to be compiled here.
                    if options.callback is None or (self.executor and not all(block.record for block in blocks)):
                        return False
                    try:
                        return bool(options.callback(present(self.results(blocks))))
                    except StopIteration:
                        return True

                try:
                    reason = self._drive(waiting, Watch(after_block, after_round))
                except WORKERS_LOST as error:
                    if any(block.record for block in blocks):
                        vars(error)["results"] = present(self.results(blocks, Status.INTERRUPTED))
                    raise
                finally:
                    if checkpoint:
                        checkpoint.save()
        results = self.results(blocks, reason)
        for work in dict.fromkeys(block.work for block in blocks):
            if not work.host.sources:
                own = [block for block in blocks if block.work is work]
                recheck(
                    work.shared.model, gather_columns([each.columns() for each in own], [each.rows for each in own])
                )
        if reason == Status.INTERRUPTED:
            raise Interrupted(present(results))
        return present(results)

    def results(self, blocks: Sequence[Block], unfinished: Status = Status.RUNNING) -> Results:
        columns = gather_columns([block.columns() for block in blocks], [block.rows for block in blocks])
        status = np.where(columns["status"] == Status.RUNNING, unfinished.value, columns["status"])
        return results_of(columns | {"status": status.astype(np.int32)}, self.meta)

    def _warn_of_nan_gradients(self, blocks: Sequence[Block]) -> None:
        counts = (block.record.columns.get("nan_gradients", 0) for block in blocks if block.record)
        if not self._has_warned and any(map(np.any, counts)):
            self._has_warned = True
            checks.warn(_NAN_GRADIENTS.format(self.problem.name), RuntimeWarning)

    def _drive(self, blocks: Sequence[Block], watch: Watch) -> Status:
        if self.executor is None:
            return drive(blocks, self.max_seconds, watch)
        return drive_remotely(blocks, self.executor, self.max_seconds, watch)

    def _first_point(self, solver: Solver) -> Any:
        box = self.problem.box.inside(self.dtype)
        if self.x0 is None:
            key = run_key(self._seed_words, np.uint32(self.numbers[0]))
            return solver.first_point(box, jax.jit(Box.uniform)(box, first_keys(key)[0]))
        return solver.first_point(box, box.clip(np.atleast_2d(self.x0)[0].astype(self.dtype)))

    def _identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this job, beside the problem's functions."""
        sweep = self.meta.get("sweep", {})
        optimisers = [each for solver in self._given_solvers if (each := solver.settings.get("optimiser"))]
        return {
            "bounds": self.meta["problem"]["bounds"],
            "solver": self.meta["solver"],
            "settings": plain(self._given_solvers[0].settings),
            f"the optimiser, as {basis()}": list(map(digest_of_optimiser, optimisers)),
            "the sweep's settings": sweep.get("points"),
            "runs": self.numbers.tolist(),
            **{name: self.meta[name] for name in ("seed", "x0", "dtype")},
        }


def target_for(problem: Problem, solver: Solver, target: Any) -> Any:
    if target is not None and isinstance(problem, ParetoProblem):
        raise InputError("target is for a single objective; stop a search for a front with max_evals or a callback")
    return implied_target(problem, solver._printed) if target is None else target


def with_defaults(limits: Limits, solver: Solver, model: Model) -> Limits:
    if limits.max_evals is None and limits.max_iters is None:
        return limits._replace(**solver.default_limits(model))
    return limits


def run_numbers(runs: Any, settings: int) -> np.ndarray:
    listed = isinstance(runs, range | list | tuple) or np.ndim(runs) == 1
    count = len(runs) if listed else checks.integer(1, 2**53)("runs (a count, or a list of run numbers)", runs)
    memory.require_memory(count * settings * _LEAST_BYTES_PER_RUN, count * settings)
    if not listed:
        return np.arange(count)
    numbers = checks.each(checks.integer(0, 2**32 - 1))("runs", runs)
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError("runs must list at least one run number, and none twice")
    return np.array(numbers)


def describe(problem: Problem, solver: str, settings: dict[str, Any]) -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "problem": {
            "name": problem.name,
            "kind": problem.kind,
            "bounds": problem.bounds.tolist(),
            "constraint_tol": problem.constraint_tol,
            **({"reference": plain(problem.reference)} if isinstance(problem, ParetoProblem) else {}),
        },
        "solver": solver,
        "settings": plain(settings),
        "versions": {"jtabu": jtabu.__version__, "python": platform.python_version(), **versions},
        "device": jax.default_backend(),
    }


def plain(value: Any) -> Any:
    """`value` as JSON would give it back; what JSON cannot hold is described in words."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if type(value) in (list, tuple, range):
        return [plain(entry) for entry in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
