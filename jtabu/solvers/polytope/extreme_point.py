"""Extreme point tabu search (EPTS)."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import setting, solver
from jtabu.solvers.polytope.pivot_memory import PivotMemory, Pivots, Rules
from jtabu.solvers.polytope.pivoting import tolerances
from jtabu.solvers.polytope.vertex_walk import Move, VertexSolver, Walk, falls_for_ever, model_of, only_if

_LARGE = 500  # variables, slacks included


@solver
class ExtremePointTabu(VertexSolver):
    """Extreme point tabu search: simplex pivots, uphill if need be, steered by recency and frequency.

    A pivot is tabu if its entering variable left lately or its leaving variable entered lately, unless it beats
    the best value. When progress stalls, the search diversifies: it penalises variables that have often been
    basic, until the objective falls again. It needs no gradient. An iteration is one pivot, and each neighbour
    scored is one evaluation. With no limit given it makes 2,000 + 20 N iterations, for N variables and slacks.

    After Blue and Bennett (1998), "Hybrid extreme point tabu search", European Journal of Operational Research
    106, 676-688.

    Args:
        entry_tenure: For how many pivots a variable that left may not enter. By default the square root of the
            number of edges at a vertex, at least 3.
        exit_tenure: For how many a variable that entered may not leave. By default a quarter of that, at least 1.
        tenure_factor: What multiplies both tenures while diversifying.
        stall: The pivots without a good fall after which it diversifies. By default 0.2 N, or 0.03 N above
            500 variables; at least 10.
        improvement: A good fall, as a fraction of the value.
        longest_diversification: The most pivots in one diversification. By default 0.1 N, at least 10.
        penalty: The weight of the frequencies, in units of the largest change that a pivot would make.
        jitter: How much noise, from 0 to 1, the tenures and frequencies get while diversifying. Without it, as in
            `paper()`, the walk can repeat itself for ever.
        relist_below: The candidate list is remade when it falls below this fraction of its first length.
    """

    entry_tenure: int = setting(None, checks.integer(0, 10**6))
    exit_tenure: int = setting(None, checks.integer(0, 10**6))
    tenure_factor: float = setting(2.0, checks.positive)
    stall: int = setting(None, checks.count)
    improvement: float = setting(0.01, checks.fraction)
    longest_diversification: int = setting(None, checks.count)
    penalty: float = setting(10.0, checks.number(0))
    jitter: float = setting(1.0, checks.fraction)
    relist_below: float = setting(0.25, checks.fraction)

    @classmethod
    def paper(cls, **settings: Any) -> Self:
        return cls(jitter=0.0).replace(**settings)

    @property
    def rules(self) -> Rules:
        return Rules(*(getattr(self, name) for name in Rules._fields))

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        assert isinstance(model, PolytopeModel)
        return self.sized(len(model.form.free), len(model.form.nonbasic))

    def sized(self, variables: int, edges: int) -> Self:
        """A copy with the defaults that depend on the problem filled in."""
        tenure = max(3, math.ceil(math.sqrt(edges))) if self.entry_tenure is None else self.entry_tenure
        defaults = {
            "entry_tenure": tenure,
            "exit_tenure": (jnp.maximum if checks.is_traced(tenure) else max)(1, tenure // 4),
            "stall": max(10, math.ceil((0.03 if variables > _LARGE else 0.2) * variables)),
            "longest_diversification": max(10, math.ceil(0.1 * variables)),
        }
        return self.with_defaults(**defaults)

    def begin(self, model: PolytopeModel, x: Array, vertex_value: Array) -> Any:
        return PivotMemory.empty(len(model.form.free), len(model.form.nonbasic), vertex_value)

    def tree_where(self, evaluator: Evaluator, walk: Walk, own: Any, key: Array) -> tuple[tuple[Move, Any], Evaluator]:
        model, tableau, best = model_of(evaluator), walk.tableau, evaluator.best_value
        x, finite = tableau.vertex(model.form), jnp.isfinite(walk.lengths)
        pivots = Pivots(tableau.nonbasic, walk.leaving, finite, jnp.full_like(walk.lengths, jnp.inf))
        if model.quadratic is None:
            memory, suspects = own, ~finite
            values, evaluator = self._score_by_list(evaluator, walk, x, memory, pivots)
        else:
            value, values, suspects, evaluator = _score_in_closed_form(evaluator, walk, x)
            memory = own._replace(value=value)
        pivots = pivots._replace(values=values)
        edge, _, listed = memory.pick(self.rules, pivots, best)

        move = Move.along(model, edge, finite.any())
        move, evaluator = only_if(
            suspects.any(), evaluator, lambda e: _tried_on_rays(e, walk, x, memory.value, suspects, move, key), move
        )
        move = move.stopped(~finite.any(), Status.CONVERGED)  # there is no other vertex
        return (move, listed.after(self.rules, pivots, edge, tableau.row_of >= 0)), evaluator

    def _score_by_list(
        self, evaluator: Evaluator, walk: Walk, x: Array, memory: PivotMemory, pivots: Pivots
    ) -> tuple[Array, Evaluator]:
        """Evaluate the candidates, and the other neighbours only if no candidate will do."""
        form, best, candidates = model_of(evaluator).form, evaluator.best_value, memory.candidates(self.rules)
        points = x + jnp.where(pivots.finite, walk.lengths, 0)[:, None] * walk.tableau.edges(form).T
        values, evaluator = evaluator.values(points, candidates & pivots.finite)
        _, from_list, _ = memory.pick(self.rules, pivots._replace(values=values), best)
        others, evaluator = only_if(
            ~from_list, evaluator, lambda e: e.values(points, ~candidates & pivots.finite), pivots.values
        )
        return jnp.minimum(values, others), evaluator


def _score_in_closed_form(evaluator: Evaluator, walk: Walk, x: Array) -> tuple[Array, Array, Array, Evaluator]:
    """A quadratic's value here and at every neighbour, f + t g'd + t^2 d'Qd / 2, and the rays that may sink."""
    model, finite = model_of(evaluator), jnp.isfinite(walk.lengths)
    assert model.quadratic is not None
    gradient = model.quadratic.times(x) + model.quadratic.c
    value = jnp.sum(x * (gradient + model.quadratic.c)) / 2 + model.quadratic.const
    slopes, counted = walk.tableau.slopes(model.form, gradient), evaluator.afford(finite, len(finite))
    values = jnp.where(counted, value + walk.lengths * (slopes + walk.lengths * walk.curvatures / 2), jnp.inf)

    def record_lowest(evaluator: Evaluator) -> tuple[None, Evaluator]:
        """From the problem's own data, so that no drift reaches an answer."""
        edge = jnp.argmin(values)
        return None, evaluator.value(x + walk.lengths[edge] * walk.tableau.edge(model.form, edge))[1]

    nfev, best = evaluator.counters.nfev + counted.sum(), evaluator.counters.best
    lower = values.min() + tolerances(x.dtype).noise * jnp.abs(value) < best.fun
    promising = counted.any() & (lower | (model.shortfall(best.maxcv) > 0))
    _, evaluator = only_if(promising, evaluator.with_counters(nfev=nfev - 1), record_lowest, None)
    suspects = ~finite & ((walk.curvatures < 0) | (slopes < 0) | model.form.free[walk.tableau.nonbasic])
    return value, values, suspects, evaluator.with_counters(nfev=nfev)


def _tried_on_rays(
    evaluator: Evaluator, walk: Walk, x: Array, value: Array, rays: Array, move: Move, key: Array
) -> tuple[Move, Evaluator]:
    """Look for unboundedness along one of the rays at random, or along all if the walk ends here."""
    form = model_of(evaluator).form
    # Each ray, and then backwards each that is half of a line.
    rays = jnp.concatenate([rays, rays & form.free[walk.tableau.nonbasic]])
    order = jax.random.uniform(key, rays.shape)

    def try_next(state: tuple[Array, Move, Any]) -> tuple[Array, Move, Any]:
        left, move, counters = state
        i = jnp.argmax(jnp.where(left, order, -1))
        backwards, column = jnp.divmod(i, len(walk.lengths))
        ray = (1 - 2 * backwards) * walk.tableau.edge(form, column)
        endless, after = falls_for_ever(evaluator.at(counters), x, value, ray, True)
        left &= (jnp.arange(len(left)) != i) & ~endless & ~move.wanted
        return left, move.unbounded(endless, ray), after.counters

    _, move, counters = jax.lax.while_loop(lambda state: state[0].any(), try_next, (rays, move, evaluator.counters))
    return move, evaluator.at(counters)
