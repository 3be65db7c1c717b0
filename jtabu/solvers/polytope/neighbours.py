"""What lies along the edges at a vertex: a quadratic's values at their ends, and rays on which an objective sinks."""

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import AnyArray
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.polytope.pivoting import tolerances
from jtabu.solvers.polytope.vertex_walk import Move, Walk, as_polytope, falls_for_ever, only_if


def score_in_closed_form(evaluator: Evaluator, walk: Walk, x: Array) -> tuple[Array, Array, Array, Evaluator]:
    """A quadratic's value here and at every neighbour, f + t g'd + t^2 d'Qd / 2, and the rays that may sink."""
    model, finite = as_polytope(evaluator.model), jnp.isfinite(walk.lengths)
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


def tried_on_rays(
    evaluator: Evaluator, walk: Walk, x: Array, value: AnyArray, rays: Array, move: Move, key: Array
) -> tuple[Move, Evaluator]:
    """Look for unboundedness along one of the rays at random, or along all if the walk ends here."""
    form = as_polytope(evaluator.model).form
    # Each ray, and then backwards each that is half of a line.
    rays = jnp.concatenate([rays, rays & form.free[walk.tableau.nonbasic]])
    order = jax.random.uniform(key, rays.shape)

    def try_next(state: tuple[Array, Move, Counters]) -> tuple[Array, Move, Counters]:
        left, move, counters = state
        i = jnp.argmax(jnp.where(left, order, -1))
        backwards, column = jnp.divmod(i, len(walk.lengths))
        ray = (1 - 2 * backwards) * walk.tableau.edge(form, column)
        endless, after = falls_for_ever(evaluator.at(counters), x, value, ray, True)
        left &= (jnp.arange(len(left)) != i) & ~endless & ~move.wanted
        return left, move.unbounded(endless, ray), after.counters

    _, move, counters = jax.lax.while_loop(lambda state: state[0].any(), try_next, (rays, move, evaluator.counters))
    return move, evaluator.at(counters)
