"""What a run does beside its solver's steps when it seeks a root: it weighs the rows, and checks candidates."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import ArrayLike
from jtabu.base.pytree import tree_where
from jtabu.formulation.model import Best
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.root_check import Check
from jtabu.search.roots import SAMPLES, Roots


def begin(evaluator: Evaluator, x0: Array, key: Array) -> tuple[Counters, Array]:
    """Try the start, and unless that solves the system, learn the sizes of the rows. Also returns whether it does."""
    unevaluated = Best.none(evaluator.counters.best.x)
    roots = Roots.first(evaluator.counters.best, jax.eval_shape(evaluator.model.measure, x0))
    _, evaluator = evaluator.with_counters(roots=roots).value(x0)
    before = _roots(evaluator.counters)

    counted = evaluator.afford(~before.found, SAMPLES)
    _, measures, evaluator = evaluator.measure(evaluator.box.uniform(key, SAMPLES), counted)
    roots = _roots(evaluator.counters)
    # A sample that happens to solve the system is passed over, so that the start still picks the solution.
    roots = roots._replace(found=before.found, answer=tree_where(roots.found, before.answer, roots.answer))
    return evaluator.counters._replace(best=unevaluated, roots=roots.weighted(measures, counted)), before.found


def check_if_due(evaluator: Evaluator, solver_has_ended: ArrayLike) -> Evaluator:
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
