"""The penalty sequence: when a minimisation ends infeasible, another starts there with more weight."""

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import AnyArray, PyTree
from jtabu.base.pytree import strongly_typed, tree_where
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.penalty import Cycle
from jtabu.search.evaluator import Evaluator
from jtabu.search.limits import Limits
from jtabu.search.solver import Solver, branch

# Evaluations per variable, so that the penalty rises even when only time limits the run.
_LONGEST_CYCLE = 10_000


def next_cycle_if_due(
    solver: Solver, evaluator: Evaluator, state: PyTree, limits: Limits, key: AnyArray
) -> tuple[PyTree, Evaluator]:
    model, counters = evaluator.model, evaluator.counters
    cycle, penalty = counters.cycle, model.penalty
    assert cycle is not None and penalty is not None
    evaluations = jnp.minimum(penalty.share * (limits.max_evals - cycle.nfev), _LONGEST_CYCLE * model.n)
    iterations = penalty.share * (limits.max_iters - cycle.nit)
    due = (counters.nfev - cycle.nfev >= evaluations) | (counters.nit - cycle.nit >= iterations)
    due |= solver.status(evaluator, state) != Status.RUNNING
    cycle = tree_where(due, cycle._replace(nfev=counters.nfev, nit=counters.nit), cycle)

    def start_again(evaluator: Evaluator) -> tuple[PyTree, Evaluator]:
        cycle_key = jax.random.fold_in(jax.random.fold_in(key, 0), cycle.number + 1)
        state, evaluator = solver.init(evaluator.with_counters(cycle=cycle.next(penalty)), cycle.x, cycle_key)
        return strongly_typed(state), evaluator

    again = due & needs_more_weight(model, cycle) & ~evaluator.spent
    return branch(again, evaluator.with_counters(cycle=cycle), start_again, state)


def needs_more_weight(model: Model, cycle: Cycle) -> Array:
    assert model.penalty is not None
    infeasible = (model.shortfall(cycle.maxcv) > 0) & (cycle.value < jnp.inf)
    return infeasible & (cycle.number < model.penalty.cycles)
