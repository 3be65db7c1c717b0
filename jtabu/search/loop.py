"""The life of one run, as pure functions: start, iterate, conclude."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import pytree, static, tree_where
from jtabu.base.status import Status
from jtabu.search.layout import PLAIN, Layout
from jtabu.formulation.model import Best, Model
from jtabu.formulation.penalty import Cycle
from jtabu.formulation.system import seeks_root
from jtabu.functions.host import slots_of
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.history import HistoryTable
from jtabu.search.limits import Limits
from jtabu.search.root_check import Check
from jtabu.search.roots import SAMPLES, Roots
from jtabu.search.solver import Solver

# So that a method which stops evaluating cannot wait for its evaluation budget for ever.
_LONGEST_IDLE = 10_000
# Evaluations per variable, so that the penalty rises even when only time limits the run.
_LONGEST_CYCLE = 10_000


class Run(NamedTuple):
    counters: Counters
    state: Any
    status: Array
    idle: Array  # iterations since the last evaluation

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
    history: Any = None


@pytree
class Search:
    """All that decides one run's course."""

    model: Model
    solver: Solver
    limits: Limits
    key: Array
    layout: Layout = static(default=PLAIN)

    def start(self, x0: Array, given: Any, wanted: Any = True) -> Run:
        """Begin at `x0` if it is `given`. A run that is not `wanted` only pads a block, and evaluates nothing."""
        start_key, init_key = first_keys(self.key)
        x0 = self.model.clip(jnp.where(given, x0, self.model.draw_start(start_key)))
        penalty = self.model.penalty if self.solver.penalised else None
        counters = Counters.empty(x0)._replace(cycle=penalty and Cycle.first(penalty, x0))
        counters = counters._replace(**{"refused" if slots_of(self.model) else "nan_gradients": jnp.int32(0)})
        if seeks_root(self.model):
            counters = self._with_weights(counters, x0, jax.random.fold_in(start_key, 1), wanted)
            wanted &= ~_roots(counters).found
        state, evaluator = self.solver.init(self._evaluator(counters, wanted), x0, init_key)
        idle = jnp.zeros((), jnp.int32)
        return Run(evaluator.counters, _strongly_typed(state), self._status(evaluator, state, idle), idle)

    def iterate(self, run: Run) -> Run:
        """One iteration. A finished run keeps its counters and status, but its `state` is spoilt."""
        nit = run.counters.nit + run.running
        evaluator = self._evaluator(run.counters._replace(nit=nit), run.running)
        state, evaluator = self.solver.step(evaluator, run.state, jax.random.fold_in(self.key, nit))
        if evaluator.counters.cycle is not None:
            state, evaluator = self._next_cycle_if_due(evaluator, state)
        idle = jnp.where(evaluator.counters.nfev > run.counters.nfev, 0, run.idle + 1)
        if evaluator.counters.roots is not None:
            evaluator = _checked_if_due(evaluator, self.solver.status(evaluator, state) != Status.RUNNING)
        status = jnp.where(run.running, self._status(evaluator, state, idle), run.status)
        return Run(evaluator.counters, state, status, idle)

    def conclude(self, run: Run) -> Outcome:
        counters, best = run.counters, run.answer
        finite = jnp.isfinite(best.fun)
        verdict = jnp.where(self.model.shortfall(best.maxcv) == 0, run.status, Status.INFEASIBLE)
        verdict = jnp.where(finite, verdict, Status.NO_FINITE_VALUE)
        feasible = finite & self.model.is_feasible(best.fun, best.maxcv, self.limits.target)
        cycles = {} if counters.cycle is None else {"cycles": counters.cycle.number, "penalised": counters.cycle.value}
        warnings = {} if counters.nan_gradients is None else {"nan_gradients": counters.nan_gradients}
        checks = {}
        if counters.roots is not None:
            feasible, checks = counters.roots.found, {"root_checks": counters.roots.checks}
        status = jnp.where(run.running | _is_failure(run.status), run.status, verdict)
        met_target = (self.limits.target == -jnp.inf) | (best.fun <= self.limits.target)
        return Outcome(
            x=best.x,
            fun=best.fun,
            nfev=counters.nfev,
            njev=counters.njev,
            nit=counters.nit,
            status=status,
            success=feasible & met_target & ~_is_failure(status),
            feasible=feasible,
            maxcv=best.maxcv,
            extra=self.solver.report(self._evaluator(counters, False), run.state) | warnings | cycles | checks,
        )

    def to_the_end(self, x0: Array, given: Any) -> Outcome:
        def advance(carry: tuple[Run, HistoryTable]) -> tuple[Run, HistoryTable]:
            run = self.iterate(carry[0])
            return run, carry[1].noted(run.answer)

        run = self.start(x0, given)
        history = HistoryTable.empty(self.model.dtype).noted(run.answer)
        run, history = lax.while_loop(lambda carry: carry[0].running, advance, (run, history))
        return self.conclude(run)._replace(history=history.padded())

    def _with_weights(self, counters: Counters, x0: Array, key: Array, wanted: Any) -> Counters:
        """Begin the search for a root: try the start, and unless that settles it, learn the sizes of the rows."""
        box, roots = self.model.box, Roots.first(counters.best, jax.eval_shape(self.model.measure, x0))
        evaluator = self._evaluator(counters._replace(roots=roots), wanted)
        _, evaluator = evaluator.value(self.solver.first_point(box, x0))
        before = _roots(evaluator.counters)
        counted = evaluator.afford(~before.found, SAMPLES)
        _, measures, evaluator = evaluator.measure(box.uniform(key, SAMPLES), counted)
        roots = _roots(evaluator.counters)
        # A sample that happens to solve the system is passed over, so that the start still picks the solution.
        roots = roots._replace(found=before.found, answer=tree_where(roots.found, before.answer, roots.answer))
        return evaluator.counters._replace(best=counters.best, roots=roots.weighted(measures, counted))

    def _next_cycle_if_due(self, evaluator: Evaluator, state: Any) -> tuple[Any, Evaluator]:
        """The penalty sequence: when a minimisation ends infeasible, start another there with more weight."""
        counters, cycle, penalty = evaluator.counters, evaluator.counters.cycle, self.model.penalty
        assert cycle is not None and penalty is not None
        evaluations = jnp.minimum(penalty.share * (self.limits.max_evals - cycle.nfev), _LONGEST_CYCLE * self.model.n)
        iterations = penalty.share * (self.limits.max_iters - cycle.nit)
        due = (counters.nfev - cycle.nfev >= evaluations) | (counters.nit - cycle.nit >= iterations)
        due |= self.solver.status(evaluator, state) != Status.RUNNING
        cycle = tree_where(due, cycle._replace(nfev=counters.nfev, nit=counters.nit), cycle)

        def start_again() -> tuple[Any, Counters]:
            key = jax.random.fold_in(jax.random.fold_in(self.key, 0), cycle.number + 1)
            state, restarted = self.solver.init(evaluator.with_counters(cycle=cycle.next(penalty)), cycle.x, key)
            return _strongly_typed(state), restarted.counters

        again = due & self._needs_more_weight(cycle) & ~evaluator.spent
        state, counters = lax.cond(again, start_again, lambda: (state, counters._replace(cycle=cycle)))
        return state, evaluator.at(counters)

    def _needs_more_weight(self, cycle: Cycle) -> Array:
        assert self.model.penalty is not None
        infeasible = (self.model.shortfall(cycle.maxcv) > 0) & (cycle.value < jnp.inf)
        return infeasible & (cycle.number < self.model.penalty.cycles)

    def _evaluator(self, counters: Counters, is_open: Any) -> Evaluator:
        model: Any = self.model
        if counters.roots is not None:
            model = dataclasses.replace(model, weights=counters.roots.weights)
        return Evaluator(
            model=model, max_evals=jnp.where(is_open, self.limits.max_evals, 0), counters=counters, layout=self.layout
        )

    def _status(self, evaluator: Evaluator, state: Any, idle: Array) -> Array:
        counters, best = evaluator.counters, evaluator.counters.best
        own = jnp.asarray(self.solver.status(evaluator, state), jnp.int32)
        if counters.cycle is not None:
            own = jnp.where(self._needs_more_weight(counters.cycle), Status.RUNNING, own)
        refused = 0 if counters.refused is None else counters.refused
        reached = (best.fun <= self.limits.target) & (self.model.shortfall(best.maxcv) == 0)
        # Most decisive first. A method that met its own rule on its last evaluation may have been cut short.
        reasons = [
            (refused > 0, refused),
            (_is_failure(own), own),
            (reached if counters.roots is None else counters.roots.found, Status.TARGET_REACHED),
            (evaluator.spent, Status.MAX_EVALS),
            (own != Status.RUNNING, own),
            (counters.nit >= self.limits.max_iters, Status.MAX_ITERS),
            (idle >= _LONGEST_IDLE, Status.STALLED),
        ]
        status = jnp.zeros((), jnp.int32)
        for holds, reason in reversed(reasons):
            status = jnp.where(holds, jnp.int32(reason), status)
        return status


def _checked_if_due(evaluator: Evaluator, solver_has_ended: Any) -> Evaluator:
    """Look for a root beside the lowest recent point; or beside the lowest of all, once the solver has ended."""
    counters, roots, box = evaluator.counters, _roots(evaluator.counters), evaluator.box
    due = (roots.is_due(counters.nfev) | solver_has_ended) & ~roots.found & ~evaluator.spent

    def advance(carry: tuple[Check, Counters]) -> tuple[Check, Counters]:
        check, before = carry[0], evaluator.at(carry[1])
        peaks = _roots(before.counters).peaks
        points, wanted = check.points(box, peaks)
        values, measures, after = before.measure(points, wanted)
        told = check.told(box, peaks, points, roots.rows_of(measures), values < jnp.inf)
        # Half a round proves nothing.
        goes_on = (after.counters.nfev - before.counters.nfev == jnp.sum(wanted)) & ~_roots(after.counters).found
        return tree_where(goes_on, told, Check.at(check.x, roots.is_equality, goes_on)), after.counters

    first = Check.at(jnp.where(solver_has_ended, counters.best.x, roots.candidate), roots.is_equality, due)
    check, last = lax.while_loop(lambda carry: carry[0].running, advance, (first, counters))
    checked = _roots(last).after(check, counters.nfev, last.nfev, last.nit)
    return evaluator.at(last._replace(best=counters.best, roots=tree_where(due, checked, roots)))


def _roots(counters: Counters) -> Roots:
    assert counters.roots is not None
    return counters.roots


def first_keys(key: Array) -> Array:
    """A run's keys for drawing its start, and for its solver's `init`."""
    return jax.random.split(jax.random.fold_in(key, 0))


def _is_failure(status: Array) -> Array:
    return jnp.any(status == jnp.array([code for code in Status if code.is_failure], jnp.int32))


def _strongly_typed(state: Any) -> Any:
    return jax.tree.map(lambda leaf: lax.convert_element_type(leaf, jnp.result_type(leaf)), state)
