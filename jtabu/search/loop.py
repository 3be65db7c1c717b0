"""The life of one run, as pure functions: start, iterate, conclude."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import AnyArray, ArrayLike, PyTree
from jtabu.base.pytree import pytree, static, strongly_typed
from jtabu.base.status import Status
from jtabu.formulation.model import Best, Model
from jtabu.formulation.penalty import Cycle
from jtabu.search import penalty_sequence, root_search
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.history import History, HistoryTable
from jtabu.search.layout import PLAIN, Layout
from jtabu.search.limits import Limits
from jtabu.search.solver import Solver
from jtabu.search.stall import last_real_gain

# So that a method which stops evaluating cannot wait for its evaluation budget for ever.
_LONGEST_IDLE = 10_000


class Run(NamedTuple):
    """Where a run stands. In a block, each leaf has a last axis across runs; the history's have a first one."""

    counters: Counters
    state: PyTree  # the solver's
    status: Array
    idle: Array  # iterations since the last evaluation
    history: PyTree = None  # a `HistoryTable`, kept by whoever repeats the iterations

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING

    @property
    def answer(self) -> Best:
        return self.counters.best if self.counters.roots is None else self.counters.roots.answer


class Outcome(NamedTuple):
    """A run's numbers, as `jtabu.run` returns them. The fields are those of `Result`."""

    x: Array
    fun: Array
    nfev: Array
    njev: Array
    nit: Array
    status: Array
    success: Array
    feasible: Array
    maxcv: Array
    extra: dict[str, Array]
    history: History | None = None


@pytree
class Search:
    """All that decides a run's course. The runs of a block share `model` and `limits`, and differ in the rest."""

    model: Model
    limits: Limits
    solver: Solver
    key: AnyArray  # the run's own; or with `number`, the two words of the seed
    number: AnyArray | None = None
    x0: AnyArray
    has_x0: ArrayLike  # if not, the run draws its start
    wanted: ArrayLike = True  # a run that only pads a block evaluates nothing
    earlier: Counters | None = None  # of a stored run whose state is of no use; it goes on from `x0`, its answer
    earlier_front: AnyArray | None = None
    layout: Layout = static(default=PLAIN)

    def with_own_key(self) -> "Search":
        return dataclasses.replace(self, key=run_key(self.key, self.number), number=None)

    def start(self) -> Run:
        start_key, init_key = first_keys(self.key)
        x0 = self.model.clip(jnp.where(self.has_x0, self.x0, self.model.draw_start(start_key)))
        x0 = self.model.pulled_in(x0) if self.model.kept_rows.any() else x0
        counters, wanted = self._first_counters(x0), self.wanted
        if self.model.seeks_root:
            first, key = jnp.asarray(self.solver.first_point(self.model.box, x0)), jax.random.fold_in(start_key, 1)
            counters, is_solved = root_search.begin(self._evaluator(counters, wanted), first, key)
            wanted &= ~is_solved

        state, evaluator = self.solver.init(self._evaluator(counters, wanted), x0, init_key)
        if self.earlier_front is not None:  # its points were counted when they were found
            open_evaluator = evaluator.with_counters(nfev=0 * evaluator.counters.nfev)
            state, _ = self.solver.recall(open_evaluator, state, jnp.asarray(self.earlier_front))
        evaluator, idle = self._with_last_gain(evaluator), jnp.zeros((), jnp.int32)
        return Run(evaluator.counters, strongly_typed(state), self._status(evaluator, state, idle), idle)

    def iterate(self, run: Run) -> Run:
        """One iteration. A finished run keeps its counters and status, but its `state` is spoilt."""
        nit = run.counters.nit + run.running
        evaluator = self._evaluator(run.counters._replace(nit=nit), run.running)
        state, evaluator = self.solver.step(evaluator, run.state, jax.random.fold_in(self.key, nit))
        if evaluator.counters.cycle is not None:
            state, evaluator = penalty_sequence.next_cycle_if_due(self.solver, evaluator, state, self.limits, self.key)
        idle = jnp.where(evaluator.counters.nfev > run.counters.nfev, 0, run.idle + 1)
        if evaluator.counters.roots is not None:
            evaluator = root_search.check_if_due(evaluator, self.solver.status(evaluator, state) != Status.RUNNING)
        evaluator = self._with_last_gain(evaluator)
        status = jnp.where(run.running, self._status(evaluator, state, idle), run.status)
        return Run(evaluator.counters, state, status, idle)

    def conclude(self, run: Run) -> Outcome:
        counters, best = run.counters, run.answer
        finite = jnp.isfinite(best.fun)
        verdict = jnp.where(self.model.shortfall(best.maxcv) == 0, run.status, Status.INFEASIBLE)
        verdict = jnp.where(finite, verdict, Status.NO_FINITE_VALUE)
        status = jnp.where(run.running | _is_failure(run.status), run.status, verdict)
        feasible = finite & self.model.is_feasible(best.fun, best.maxcv, self.limits.target)
        feasible = feasible if counters.roots is None else counters.roots.found
        met_target = (self.limits.target == -jnp.inf) | (best.fun <= self.limits.target)

        extra = self.solver.report(self._evaluator(counters, False), run.state) | counters.report()
        return Outcome(
            # A solver whose answer is more than its best point, such as a front, reports its own.
            x=extra.pop("x", best.x),
            fun=extra.pop("fun", best.fun),
            nfev=counters.nfev,
            njev=counters.njev,
            nit=counters.nit,
            status=status,
            success=feasible & met_target & ~_is_failure(status),
            feasible=feasible,
            maxcv=jnp.where(finite, best.maxcv, jnp.nan) if self.model.constraints else best.maxcv,
            extra=extra,
        )

    def to_the_end(self) -> Outcome:
        def noted(run: Run, history: HistoryTable) -> Run:
            return run._replace(history=history.noted(run.answer))

        run = noted(self.start(), HistoryTable.empty(self.model.dtype))
        run = lax.while_loop(lambda run: run.running, lambda run: noted(self.iterate(run), run.history), run)
        return self.conclude(run)._replace(history=run.history.padded())

    def _first_counters(self, x0: Array) -> Counters:
        zero, penalty = jnp.zeros((), int), self.model.penalty if self.solver.penalised else None
        counters = self.earlier or Counters(zero, zero, zero, Best.none(x0))
        last_gain = counters.best if self.limits.stall is not None or self.solver._tracks_gains else None
        counters = counters._replace(cycle=penalty and Cycle.first(penalty, x0), last_gain=last_gain)
        if self.model.black_boxes:
            return counters._replace(refused=jnp.int32(0))
        # Looking at a derivative changes how XLA rounds it, and a printed method keeps its answers to the last bit.
        return counters if self.solver._printed else counters._replace(nan_gradients=jnp.int32(0))

    def _with_last_gain(self, evaluator: Evaluator) -> Evaluator:
        if (last := evaluator.counters.last_gain) is None:
            return evaluator
        return evaluator.with_counters(last_gain=last_real_gain(self.model, last, evaluator.counters.best))

    def _evaluator(self, counters: Counters, is_open: ArrayLike) -> Evaluator:
        model = self.model if counters.roots is None else self.model.weighted(counters.roots.weights)
        max_evals = jnp.where(is_open, self.limits.max_evals, 0)
        return Evaluator(model=model, max_evals=max_evals, counters=counters, layout=self.layout)

    def _status(self, evaluator: Evaluator, state: PyTree, idle: Array) -> Array:
        counters, best = evaluator.counters, evaluator.counters.best
        own = jnp.asarray(self.solver.status(evaluator, state), jnp.int32)
        if counters.cycle is not None:
            own = jnp.where(penalty_sequence.needs_more_weight(self.model, counters.cycle), Status.RUNNING, own)
        refused = 0 if counters.refused is None else counters.refused
        reached = (best.fun <= self.limits.target) & (self.model.shortfall(best.maxcv) == 0)
        stalled = idle >= _LONGEST_IDLE
        if self.limits.stall is not None:
            stalled |= counters.nfev - self.solver.last_gain(evaluator, state) >= self.limits.stall
        has_answer = (best.fun < jnp.inf) & (self.model.shortfall(best.maxcv) == 0)
        has_enough = self.limits.automatic & has_answer & self.solver.has_searched_enough(evaluator, state)
        # Most decisive first. A method that met its own rule on its last evaluation may have been cut short.
        reasons = [
            (refused > 0, refused),
            (_is_failure(own), own),
            (reached if counters.roots is None else counters.roots.found, Status.TARGET_REACHED),
            (evaluator.spent, Status.MAX_EVALS),
            (own != Status.RUNNING, own),
            (counters.nit >= self.limits.max_iters, Status.MAX_ITERS),
            (stalled, Status.STALLED),
            (has_enough, Status.SEARCHED_ENOUGH),
        ]
        status = jnp.zeros((), jnp.int32)
        for holds, reason in reversed(reasons):
            status = jnp.where(holds, jnp.int32(reason), status)
        return status


def run_key(seed_words: AnyArray, number: ArrayLike | None) -> Array:
    key = jax.random.wrap_key_data(jnp.asarray(seed_words), impl="threefry2x32")
    return key if number is None else jax.random.fold_in(key, number)


def first_keys(key: AnyArray) -> Array:
    """A run's keys for drawing its start, and for its solver's `init`."""
    return jax.random.split(jax.random.fold_in(key, 0))


def _is_failure(status: Array) -> Array:
    return jnp.any(status == jnp.array([code for code in Status if code.is_failure], jnp.int32))
