"""The default solver at work beside a covering, since a good point closes boxes early."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import PyTree
from jtabu.base.pytree import strongly_typed
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.solver import BasinTabu

_EVEN_UNTIL = 10_000  # boxes; after that, the search's evaluations grow as the square root of their number


class Searching(NamedTuple):
    state: PyTree
    spent: Array  # evaluations

    @staticmethod
    def start(evaluator: Evaluator, x0: Array, key: Array) -> tuple["Searching", Evaluator]:
        state, after = _solver(evaluator).init(evaluator, x0, key)
        return Searching(strongly_typed(state), after.counters.nfev - evaluator.counters.nfev), after

    def catch_up(self, evaluator: Evaluator, head_start: int, key: Array) -> tuple["Searching", Evaluator]:
        """Search until it has had its share of the evaluations so far."""
        boxes, solver = evaluator.counters.nfev - self.spent, _solver(evaluator)
        until = boxes + head_start + jnp.minimum(boxes, jnp.sqrt(_EVEN_UNTIL * boxes.astype(float)))
        most_steps = until - evaluator.counters.nfev  # a step need not evaluate anything

        def is_due(loop: tuple[PyTree, Counters, Array]) -> Array:
            return (loop[1].nfev < until) & (loop[2] < most_steps) & ~evaluator.at(loop[1]).spent

        def step(loop: tuple[PyTree, Counters, Array]) -> tuple[PyTree, Counters, Array]:
            state, after = solver.step(evaluator.at(loop[1]), loop[0], jax.random.fold_in(key, loop[2]))
            return state, after.counters, loop[2] + 1

        state, counters, _ = lax.while_loop(is_due, step, (self.state, evaluator.counters, jnp.int32(0)))
        return Searching(state, counters.nfev - boxes), evaluator.at(counters)


def _solver(evaluator: Evaluator) -> BasinTabu:
    return BasinTabu().resolve_defaults(evaluator.model, None, None)
