"""The life of one run, as pure functions: start, iterate, conclude."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import choose, pytree, static
from jtabu.base.status import Status
from jtabu.cpu.layout import PLAIN, Layout
from jtabu.formulation.model import Best, Model
from jtabu.formulation.penalty import Cycle
from jtabu.formulation.system import seeks_root
from jtabu.functions.host import slots_of
from jtabu.search.evaluator import Evaluator, Ledger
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
    ledger: Ledger
    state: Any
    status: Array
    idle: Array  # iterations since the last evaluation

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING

    @property
    def answer(self) -> Best:
        return self.ledger.best if self.ledger.roots is None else self.ledger.roots.answer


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
        ledger = Ledger.empty(x0)._replace(cycle=penalty and Cycle.first(penalty, x0))
        ledger = ledger._replace(**{"refused" if slots_of(self.model) else "nan_gradients": jnp.int32(0)})
        if seeks_root(self.model):
            ledger = self._with_weights(ledger, x0, jax.random.fold_in(start_key, 1), wanted)
            wanted &= ~_roots(ledger).found
        state, evaluator = self.solver.init(self._evaluator(ledger, wanted), x0, init_key)
        idle = jnp.zeros((), jnp.int32)
        return Run(evaluator.ledger, _strongly_typed(state), self._status(evaluator, state, idle), idle)

    def iterate(self, run: Run) -> Run:
        """One iteration. A finished run keeps its ledger and status, but its `state` is spoilt."""
        nit = run.ledger.nit + run.running
        evaluator = self._evaluator(run.ledger._replace(nit=nit), run.running)
        state, evaluator = self.solver.step(evaluator, run.state, jax.random.fold_in(self.key, nit))
        if evaluator.ledger.cycle is not None:
            state, evaluator = self._next_cycle_if_due(evaluator, state)
        idle = jnp.where(evaluator.ledger.nfev > run.ledger.nfev, 0, run.idle + 1)
        if evaluator.ledger.roots is not None:
            evaluator = _checked_if_due(evaluator, self.solver.status(evaluator, state) != Status.RUNNING)
        status = jnp.where(run.running, self._status(evaluator, state, idle), run.status)
        return Run(evaluator.ledger, state, status, idle)

    def conclude(self, run: Run) -> Outcome:
        ledger, best = run.ledger, run.answer
        finite = jnp.isfinite(best.fun)
        verdict = jnp.where(self.model.shortfall(best.maxcv) == 0, run.status, Status.INFEASIBLE)
        verdict = jnp.where(finite, verdict, Status.NO_FINITE_VALUE)
        feasible = finite & self.model.is_feasible(best.fun, best.maxcv, self.limits.target)
        cycles = {} if ledger.cycle is None else {"cycles": ledger.cycle.number, "penalised": ledger.cycle.value}
        warnings = {} if ledger.nan_gradients is None else {"nan_gradients": ledger.nan_gradients}
        checks = {}
        if ledger.roots is not None:
            feasible, checks = ledger.roots.found, {"root_checks": ledger.roots.checks}
        status = jnp.where(run.running | _is_failure(run.status), run.status, verdict)
        met_target = (self.limits.target == -jnp.inf) | (best.fun <= self.limits.target)
        return Outcome(
            x=best.x,
            fun=best.fun,
            nfev=ledger.nfev,
            njev=ledger.njev,
            nit=ledger.nit,
            status=status,
            success=feasible & met_target & ~_is_failure(status),
            feasible=feasible,
            maxcv=best.maxcv,
            extra=self.solver.report(self._evaluator(ledger, False), run.state) | warnings | cycles | checks,
        )

    def to_the_end(self, x0: Array, given: Any) -> Outcome:
        def advance(carry: tuple[Run, HistoryTable]) -> tuple[Run, HistoryTable]:
            run = self.iterate(carry[0])
            return run, carry[1].noted(run.answer)

        run = self.start(x0, given)
        history = HistoryTable.empty(self.model.dtype).noted(run.answer)
        run, history = lax.while_loop(lambda carry: carry[0].running, advance, (run, history))
        return self.conclude(run)._replace(history=history.padded())

    def _with_weights(self, ledger: Ledger, x0: Array, key: Array, wanted: Any) -> Ledger:
        """Begin the search for a root: try the start, and unless that settles it, learn the sizes of the rows."""
        box, roots = self.model.box, Roots.first(ledger.best, jax.eval_shape(self.model.measure, x0))
        evaluator = self._evaluator(ledger._replace(roots=roots), wanted)
        _, evaluator = evaluator.value(self.solver.first_point(box, x0))
        before = _roots(evaluator.ledger)
        counted = evaluator.afford(~before.found, SAMPLES)
        _, measures, evaluator = evaluator.measure(box.uniform(key, SAMPLES), counted)
        roots = _roots(evaluator.ledger)
        # A sample that happens to solve the system is passed over, so that the start still picks the solution.
        roots = roots._replace(found=before.found, answer=choose(roots.found, before.answer, roots.answer))
        return evaluator.ledger._replace(best=ledger.best, roots=roots.weighted(measures, counted))

    def _next_cycle_if_due(self, evaluator: Evaluator, state: Any) -> tuple[Any, Evaluator]:
        """The penalty sequence: when a minimisation ends infeasible, start another there with more weight."""
        ledger, cycle, penalty = evaluator.ledger, evaluator.ledger.cycle, self.model.penalty
        assert cycle is not None and penalty is not None
        evaluations = jnp.minimum(penalty.share * (self.limits.max_evals - cycle.nfev), _LONGEST_CYCLE * self.model.n)
        iterations = penalty.share * (self.limits.max_iters - cycle.nit)
        due = (ledger.nfev - cycle.nfev >= evaluations) | (ledger.nit - cycle.nit >= iterations)
        due |= self.solver.status(evaluator, state) != Status.RUNNING
        cycle = choose(due, cycle._replace(nfev=ledger.nfev, nit=ledger.nit), cycle)

        def start_again() -> tuple[Any, Ledger]:
            key = jax.random.fold_in(jax.random.fold_in(self.key, 0), cycle.number + 1)
            state, restarted = self.solver.init(evaluator.with_ledger(cycle=cycle.next(penalty)), cycle.x, key)
            return _strongly_typed(state), restarted.ledger

        again = due & self._needs_more_weight(cycle) & ~evaluator.spent
        state, ledger = lax.cond(again, start_again, lambda: (state, ledger._replace(cycle=cycle)))
        return state, evaluator.at(ledger)

    def _needs_more_weight(self, cycle: Cycle) -> Array:
        assert self.model.penalty is not None
        infeasible = (self.model.shortfall(cycle.maxcv) > 0) & (cycle.value < jnp.inf)
        return infeasible & (cycle.number < self.model.penalty.cycles)

    def _evaluator(self, ledger: Ledger, is_open: Any) -> Evaluator:
        model: Any = self.model
        if ledger.roots is not None:
            model = dataclasses.replace(model, weights=ledger.roots.weights)
        return Evaluator(
            model=model, max_evals=jnp.where(is_open, self.limits.max_evals, 0), ledger=ledger, layout=self.layout
        )

    def _status(self, evaluator: Evaluator, state: Any, idle: Array) -> Array:
        ledger, best = evaluator.ledger, evaluator.ledger.best
        own = jnp.asarray(self.solver.status(evaluator, state), jnp.int32)
        if ledger.cycle is not None:
            own = jnp.where(self._needs_more_weight(ledger.cycle), Status.RUNNING, own)
        refused = 0 if ledger.refused is None else ledger.refused
        reached = (best.fun <= self.limits.target) & (self.model.shortfall(best.maxcv) == 0)
        # Most decisive first. A method that met its own rule on its last evaluation may have been cut short.
        reasons = [
            (refused > 0, refused),
            (_is_failure(own), own),
            (reached if ledger.roots is None else ledger.roots.found, Status.TARGET_REACHED),
            (evaluator.spent, Status.MAX_EVALS),
            (own != Status.RUNNING, own),
            (ledger.nit >= self.limits.max_iters, Status.MAX_ITERS),
            (idle >= _LONGEST_IDLE, Status.STALLED),
        ]
        status = jnp.zeros((), jnp.int32)
        for holds, reason in reversed(reasons):
            status = jnp.where(holds, jnp.int32(reason), status)
        return status


def _checked_if_due(evaluator: Evaluator, solver_has_ended: Any) -> Evaluator:
    """Look for a root beside the lowest recent point; or beside the lowest of all, once the solver has ended."""
    ledger, roots, box = evaluator.ledger, _roots(evaluator.ledger), evaluator.box
    due = (roots.is_due(ledger.nfev) | solver_has_ended) & ~roots.found & ~evaluator.spent

    def advance(carry: tuple[Check, Ledger]) -> tuple[Check, Ledger]:
        check, before = carry[0], evaluator.at(carry[1])
        peaks = _roots(before.ledger).peaks
        points, wanted = check.points(box, peaks)
        values, measures, after = before.measure(points, wanted)
        told = check.told(box, peaks, points, roots.rows_of(measures), values < jnp.inf)
        # Half a round proves nothing.
        goes_on = (after.ledger.nfev - before.ledger.nfev == jnp.sum(wanted)) & ~_roots(after.ledger).found
        return choose(goes_on, told, Check.at(check.x, roots.is_equality, goes_on)), after.ledger

    first = Check.at(jnp.where(solver_has_ended, ledger.best.x, roots.candidate), roots.is_equality, due)
    check, last = lax.while_loop(lambda carry: carry[0].running, advance, (first, ledger))
    checked = _roots(last).after(check, ledger.nfev, last.nfev, last.nit)
    return evaluator.at(last._replace(best=ledger.best, roots=choose(due, checked, roots)))


def _roots(ledger: Ledger) -> Roots:
    assert ledger.roots is not None
    return ledger.roots


def first_keys(key: Array) -> Array:
    """A run's keys for drawing its start, and for its solver's `init`."""
    return jax.random.split(jax.random.fold_in(key, 0))


def _is_failure(status: Array) -> Array:
    return jnp.any(status == jnp.array([code for code in Status if code.is_failure], jnp.int32))


def _strongly_typed(state: Any) -> Any:
    return jax.tree.map(lambda leaf: lax.convert_element_type(leaf, jnp.result_type(leaf)), state)
