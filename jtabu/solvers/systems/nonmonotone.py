"""The nonmonotone combination of global and local searches (nm-CGSLS)."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.roots import LOW_MERIT
from jtabu.search.solver import NO_LIMIT, setting, solver
from jtabu.solvers.systems import directed
from jtabu.solvers.systems.coordinate import per_variable

_CAUTIOUS = 2.0**-6  # of the first step: so short that a search stays in the basin where it starts
_ROUNDS = 4  # of so many global searches, one is the usual kind, and follows a low merit to its end


class State(NamedTuple):
    search: directed.State
    merits: Array  # where the latest searches ended, newest first
    accuracy: Array  # the current tolerance, as a share of the first
    searches: Array
    global_searches: Array


@solver
class NonmonotoneTabu(directed.DirectedTabu):
    """nm-CGSLS, for systems: coordinate searches while the merit falls, directed tabu search when it does not.

    After each search, the next is local if the merit is at most `decrease` times the largest of the last
    `window` + 1, and global otherwise. The tolerance tightens from search to search. It needs no derivatives.
    Results also hold `searches`, the number completed (the paper's k), and `global_searches`, the number begun.

    After Algorithm 1 of the paper that introduced nm-CGSLS.

    Args:
        decrease: The factor by which the merit must fall (the paper's gamma_1).
        window: How many earlier merits count beside the last (s_max); 0 makes the test monotone.
        first_tolerance: The step at which the first search ends (eta_0). By default 1% of each range.
        tightening: The factor from each tolerance to the next (gamma_2), down to `tolerance`.
        max_searches: The most searches (k_max). By default only the run's limits end it.
        polls: The most polls in one search. By default 10n.
        mended: False, as in `paper`, allows 15n searches, opens each at `first_step`, and starts each global one
            at the current point with empty memories.
        first_step, tolerance, gauss_newton: As for `CoordinateSearch`.
        moves, patience, longest_walk, stride, tabu_radius, region_radius, tenure, elite, regions: As for
            `DirectedTabu`.

    Examples:
        >>> circle_and_line = jtabu.SystemProblem([(0, 5)] * 2, eq=lambda x: [x @ x - 25, x[1] - x[0] - 1])
        >>> jtabu.solve(circle_and_line, jtabu.NonmonotoneTabu(), runs=1, target=1e-12).best.x.round(3)
        array([3., 4.])
    """

    kinds = ("system",)  # the test of decrease is a ratio, which suits only a merit whose least value is 0

    decrease: float = setting(0.995, checks.number(0, 1, above=True))
    window: int = setting(5, checks.integer(0), static=True)
    first_tolerance: float = setting(None, checks.positive)
    tightening: float = setting(0.1, checks.number(0, 1, above=True))
    max_searches: int = setting(None, checks.count)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """As printed: the first step is 0.01 and the tolerance falls from 0.1 to 1e-6, whatever the box."""
        return super().paper(**{"first_tolerance": 0.1} | settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        resolved = self.with_defaults(polls=10 * model.n, max_searches=NO_LIMIT if self.mended else 15 * model.n)
        return directed.DirectedTabu.resolve_defaults(resolved, model, max_evals, max_iters)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        search, evaluator = super().init(evaluator, x0, key)
        local = search._replace(walk=search.walk._replace(moves_left=jnp.zeros_like(search.walk.moves_left)))
        # Mended, the window opens at +inf, so no basin is left before steps of every size were tried in it.
        merits = jnp.full(self.window + 1, jnp.inf if self.mended else search.descent.value, x0.dtype)
        return State(local, merits, jnp.ones((), x0.dtype), jnp.int32(0), jnp.int32(0)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        search, evaluator = self._advance(evaluator, state.search, key)
        state, box = state._replace(search=search), evaluator.box
        tolerance = state.accuracy * per_variable(box, self.first_tolerance, 0.01)
        following = self._next_search(state)
        if self.mended and evaluator.model.seeks_root:
            following = self._past_false_roots(box, state, following, jax.random.fold_in(key, 2))
        return tree_where(self._has_ended(box, search.descent, tolerance), following, state), evaluator

    def _past_false_roots(self, box: Box, state: State, following: State, key: Array) -> State:
        """Every walk would lead back to a flat tail, which ends at a wall or a low merit. So start at random."""
        descent = state.search.descent
        stuck = (descent.value <= LOW_MERIT**2) & (state.global_searches % _ROUNDS > 0)
        gave_up = (following.global_searches > state.global_searches) & (following.global_searches % _ROUNDS > 0)
        at_wall = jnp.any(box.free & ((descent.x <= box.low) | (descent.x >= box.high)))
        leaves = (descent.value == 0) | stuck | (gave_up & (at_wall | (descent.value <= LOW_MERIT)))
        fresh = descent.again(_CAUTIOUS)._replace(x=box.uniform(key), value=jnp.full_like(descent.value, jnp.inf))
        merits, accuracy = jnp.full_like(state.merits, jnp.inf), jnp.ones_like(state.accuracy)
        search = state.search._replace(descent=fresh)
        restarted = State(search, merits, accuracy, following.searches, state.global_searches + 1)
        return tree_where(leaves, restarted, following)

    def _next_search(self, state: State) -> State:
        descent = state.search.descent
        local = descent.value <= self.decrease * jnp.max(state.merits)
        merits, accuracy = jnp.append(descent.value, state.merits[:-1]), state.accuracy * self.tightening
        reopened = descent.again(jnp.minimum(4 * descent.scale, 1) if self.mended else 1)
        if self.mended:
            merits, accuracy = jnp.where(local, merits, jnp.inf), jnp.where(local, accuracy, 1)
        search = tree_where(local, state.search._replace(descent=reopened), self._next_round(state.search))
        return State(search, merits, accuracy, state.searches + 1, state.global_searches + ~local)

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return jnp.where(state.searches >= self.max_searches, Status.CONVERGED, Status.RUNNING)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        return {"searches": state.searches, "global_searches": state.global_searches}
