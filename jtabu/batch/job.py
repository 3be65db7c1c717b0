"""A job: one problem, some solvers and their runs, checked and then carried out."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import numpy as np

from jtabu.base import checks, memory
from jtabu.base.aliases import AnyArray, Json, PathLike, Unchecked
from jtabu.base.errors import InputError, InputTypeError, see
from jtabu.base.precision import read_dtype, working_in
from jtabu.base.status import Status
from jtabu.batch.block import Block, by_problem, columns_of
from jtabu.batch.checkpoint import Checkpoint
from jtabu.batch.devices import choose_layout, devices, wants_tuning
from jtabu.batch.driver import compile_blocks, drive
from jtabu.batch.fingerprint import basis, digest_of_optimiser, digests_of_own_code
from jtabu.batch.meta import describe, plain
from jtabu.batch.plan import cut_into_blocks
from jtabu.batch.progress import compiling_notice, progress_bar
from jtabu.batch.recheck import recheck
from jtabu.batch.remote import drive_remotely
from jtabu.batch.workers import WORKERS_LOST, as_workers
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.description import describe_space
from jtabu.functions.host import Host
from jtabu.results.front_result import results_of
from jtabu.results.result import Interrupted, Results
from jtabu.results.variables import in_users_units
from jtabu.search.limits import Limits
from jtabu.search.loop import Search, first_keys, run_key
from jtabu.search.solver import Solver

T = TypeVar("T")

# No run takes less, so an absurd count is refused before anything of that size is made.
_LEAST_BYTES_PER_RUN = 4096

_NAN_GRADIENTS = (
    "the gradient of {} is NaN where its value is finite, which can make a search far dearer. The usual cause is a "
    "norm or a square root of 0, or a jnp.where whose unused side is undefined. Make the input safe first, as in "
    "jnp.where(d > 0, jnp.sqrt(jnp.where(d > 0, d, 1)), 0); or use no gradients, with BasinTabu(gradient=False) "
    + see("nan-gradients")
)

check_seed = checks.integer(0, 2**63 - 1)


class Job:
    """Each solver's runs on one problem, in that order. Making it checks everything. `solve` explains the keywords."""

    def __init__(
        self,
        problem: Problem,
        solvers: Sequence[Solver],
        *,
        runs: int | Sequence[int] = 1,
        seed: int = 0,
        x0: Unchecked = None,
        max_evals: int | None = None,
        max_iters: int | None = None,
        target: float | None = None,
        stall: int | None = None,
        max_seconds: float | None = None,
        dtype: Unchecked = "float64",
        progress: bool | None = None,
        callback: Callable[[Unchecked], object] | None = None,
        checkpoint: PathLike | None = None,
        executor: Unchecked = None,
        tuned: bool | None = None,
    ) -> None:
        self.problem, self.given_solvers, self.dtype = problem, solvers, read_dtype(dtype)
        self.progress, self.callback, self.checkpoint, self.tuned = progress, callback, checkpoint, wants_tuning(tuned)
        self.seed, self._has_warned = check_seed("seed", seed), False
        self.max_seconds = None if max_seconds is None else checks.positive("max_seconds", max_seconds)
        if callback is not None and not callable(callback):
            raise InputTypeError(f"callback must be a function of the results so far; got {callback!r}")
        self.numbers = run_numbers(runs, len(solvers))
        self.x0 = x0 = problem.x0 if x0 is None else problem.check_start(x0)
        if x0 is not None and x0.ndim == 2 and len(x0) not in (1, len(self.numbers)):
            raise InputError(f"x0 has {len(x0)} rows for {len(self.numbers)} runs; give one point, or one row per run")
        self.workers = None if executor is None else as_workers(executor)

        self.host = Host()
        with working_in(self.dtype), self.host.gathering(self._first_point):
            limits = Limits(max_evals, max_iters, target, stall).checked(problem, solvers[0])
            self.model = problem.model(self.dtype).aimed_at(limits.target)
            self.limits = limits = limits.or_defaults(solvers[0], self.model) if max_seconds is None else limits
            self.solvers = [each.resolve_defaults(self.model, limits.max_evals, limits.max_iters) for each in solvers]
        self.meta: dict[str, Json] = describe(problem, type(solvers[0]).__name__, self.solvers[0].settings) | {
            "seed": self.seed,
            "x0": plain(x0 if x0 is None else np.where(np.isnan(x0), np.array(None), x0)),
            "limits": limits._asdict() | {"max_seconds": self.max_seconds},
            "dtype": self.dtype.name,
            "tuned": self.tuned,
            "device": devices(waits_for_host=bool(self.host.sources))[0].platform,
        }
        self.meta["problem"] |= describe_space(problem.space)

    def plan(self, as_released: bool = False) -> list[Block]:
        starts = self.problem.space.starts(self.x0, self.seed, self.numbers)
        with working_in(self.dtype):
            first = Search(
                model=self.model,
                limits=self.limits.traced(self.dtype),
                solver=self.solvers[0],
                key=self._seed_words,
                number=np.asarray(self.numbers[0], np.uint32),
                x0=starts[0].astype(self.dtype),
                has_x0=np.bool_(self.x0 is not None),
                wanted=np.True_,
            )
            layout = functools.partial(choose_layout, host=self.host, tuned=self.tuned, as_released=as_released)
            cuts = cut_into_blocks(first, self.solvers, self.numbers, starts, layout)
            return [Block(self.problem, self.host, *cut) for cut in cuts]

    def carry_out(self, present: Callable[[Results], T]) -> T:
        """Run the job. `present` shapes the results for the caller and for the callback."""
        checkpoint = self._open_checkpoint()
        blocks = list(checkpoint.blocks) if checkpoint else self.plan()
        try:
            reason = self._drive(blocks, checkpoint, present)
        except WORKERS_LOST as error:
            if any(block.record for block in blocks):
                vars(error)["results"] = present(self.results(blocks, Status.INTERRUPTED))
            raise
        for group in by_problem(blocks):
            recheck(group[0].search.model, columns_of(group))
        if reason == Status.INTERRUPTED:
            raise Interrupted(present(self.results(blocks, reason)))
        return present(self.results(blocks, reason))

    def results(self, blocks: Sequence[Block], unfinished: Status = Status.RUNNING) -> Results:
        columns = in_users_units(columns_of(blocks), self.problem.space)
        status = np.where(columns["status"] == Status.RUNNING, unfinished.value, columns["status"])
        return results_of(columns | {"status": status.astype(np.int32)}, self.meta)

    def identity(self) -> dict[str, Json]:
        """What a checkpoint must share with this job, beside the problem's functions."""
        optimisers = [each for solver in self.given_solvers if (each := solver.settings.get("optimiser"))]
        return {
            "bounds": self.meta["problem"]["bounds"],
            "the variables": repr(self.meta["problem"].get("variables")),
            "solver": self.meta["solver"],
            "the solver's code": digests_of_own_code(self.given_solvers[0]),
            "settings": plain(self.given_solvers[0].settings),
            f"the optimiser, as {basis()}": list(map(digest_of_optimiser, optimisers)),
            "the sweep's settings": self.meta.get("sweep", {}).get("points"),
            "runs": self.numbers.tolist(),
            **{name: self.meta[name] for name in ("seed", "x0", "dtype")},
        }

    def _open_checkpoint(self) -> Checkpoint | None:
        """With the blocks that it was stored in, if release 0.1.0 cut the job in another way."""
        if self.checkpoint is None:
            return None
        checkpoint = Checkpoint(self.checkpoint, self.plan(), self.meta, self.identity())
        if checkpoint.has_other_blocks:
            return Checkpoint(self.checkpoint, self.plan(as_released=True), self.meta, self.identity())
        return checkpoint

    def _drive(self, blocks: list[Block], checkpoint: Checkpoint | None, present: Callable[[Results], T]) -> Status:
        """Returns why unfinished runs stopped."""
        if not (waiting := [block for block in blocks if not block.finished]):
            return Status.RUNNING
        if self.workers is None:
            with compiling_notice(self.progress):
                compile_blocks(waiting)

        def after_round() -> bool:
            redraw()
            self._warn_of_nan_gradients(blocks)
            # Before workers have begun every run, a report would have to be compiled here.
            if self.callback is None or (self.workers and not all(block.record for block in blocks)):
                return False
            with contextlib.suppress(StopIteration):
                return bool(self.callback(present(self.results(blocks))))
            return True

        after_block = checkpoint.save_if_due if checkpoint else lambda: None
        with progress_bar(self.progress, blocks, self.limits, self.max_seconds) as redraw:
            try:
                if self.workers is None:
                    return drive(waiting, self.max_seconds, after_block, after_round)
                return drive_remotely(waiting, self.workers, self.max_seconds, after_block, after_round)
            finally:
                if checkpoint:
                    checkpoint.save()

    def _warn_of_nan_gradients(self, blocks: Sequence[Block]) -> None:
        counts = (block.record.columns.get("nan_gradients", 0) for block in blocks if block.record)
        if not self._has_warned and any(map(np.any, counts)):
            self._has_warned = True
            checks.warn(_NAN_GRADIENTS.format(self.problem.name), RuntimeWarning)

    @property
    def _seed_words(self) -> np.ndarray:
        return np.array(divmod(self.seed, 2**32), np.uint32)

    def _first_point(self) -> AnyArray:
        solver, box = self.given_solvers[0], self.problem.space.search_box.inside(self.dtype)
        if self.x0 is None:
            key = run_key(self._seed_words, np.uint32(self.numbers[0]))
            x0 = jax.jit(type(box).uniform)(box, first_keys(key)[0])
        else:
            x0 = box.clip(self.problem.space.starts(self.x0, self.seed, self.numbers)[0].astype(self.dtype))
        if any(np.any(each.keep_feasible) for each in self.problem.constraints):
            interior = self.problem._interior(self.dtype)
            x0 = x0 if interior is None else box.clip(interior.pulled_in(x0))
        return solver.first_point(box, x0)


KEYWORDS = inspect.getfullargspec(Job).kwonlyargs


def run_numbers(runs: Unchecked, settings: int) -> np.ndarray:
    listed = isinstance(runs, range | list | tuple) or np.ndim(runs) == 1
    count = len(runs) if listed else checks.integer(1, 2**53)("runs (a count, or a list of run numbers)", runs)
    memory.require_memory(count * settings * _LEAST_BYTES_PER_RUN, count * settings)
    if not listed:
        return np.arange(count)
    numbers = checks.each(checks.integer(0, 2**32 - 1))("runs", runs)
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError("runs must list at least one run number, and none twice")
    return np.array(numbers)
