"""The search with gradients: descend, judge the minimum, hop from the better one, and restart when that stalls."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.merit import SLACK, Merit, best_feasible, is_staged, last_stage
from jtabu.solvers.basin.minima import Minima
from jtabu.solvers.basin.optax_descent import OptaxDescent
from jtabu.solvers.basin.quasi_newton import QuasiNewton

if TYPE_CHECKING:
    from jtabu.solvers.basin.solver import BasinTabu

_SUBSTEPS = 4  # evaluations between two looks at the descent
_JUDGED = 3  # the stage at which a minimum is compared with the incumbent's
_LISTED = 1  # the stage whose end enters the tabu list
_SHARE_IN_ALL = 0.25  # of hops that move all coordinates

# In grains of the stage: how far above the incumbent's incumbents_value a descent may go on, and how far below a known basin frees it.
_LEEWAY, _ASPIRATION = 0.2, 0.1
# How near a known minimum is tabu. Smoothing leaves basins wide, but a plain objective's may lie close together.
_STAGED_RADIUS, _PLAIN_RADIUS = 0.02, 2e-4


class Incumbent(NamedTuple):
    """The lowest minimum since the last restart."""

    u: Array
    stage_values: Array  # its merit at the end of each stage, up to the one that judges
    stalls: Array  # hops since it was found


class State(NamedTuple):
    descent: Any
    merit: Merit
    stage_values: Array  # of this descent
    incumbent: Incumbent
    minima: Minima
    reach: Array  # the usual length of a hop in a few coordinates, and of one in all
    in_all: Array  # which kind this descent began with
    descents: Array


def init(settings: "BasinTabu", evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    merit, u = merit.first(settings.tightness), evaluator.model.coordinates.inward(x0)
    unknown = jnp.full(min(_JUDGED, last_stage(evaluator)) + 1, jnp.inf, u.dtype)
    reach, zero = jnp.array([0.3, 0.05], u.dtype), jnp.int32(0)
    descent = _descent(settings, evaluator, u, merit, reach[0])
    minima = Minima.empty(settings.tenure, u)
    return State(descent, merit, unknown, Incumbent(u, unknown, zero), minima, reach, jnp.array(False), zero), evaluator


def step(settings: "BasinTabu", evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
    descent, merit = state.descent, state.merit
    shape = (_SUBSTEPS, descent.u.size)
    # Uniform with variance 1: it compiles faster than a normal draw, and serves as well.
    noise = lax.cond(
        descent.gradient_free,
        lambda: jax.random.uniform(jax.random.fold_in(key, 2), shape, descent.u.dtype, -(3**0.5), 3**0.5),
        lambda: jnp.zeros(shape, descent.u.dtype),
    )

    def substep(carry: tuple[Any, Counters], noise: Array) -> tuple[tuple[Any, Counters], None]:
        descent, counters = carry
        tolerance = _tolerance(evaluator, state._replace(descent=descent))
        descent, stepped = descent.substep(evaluator.at(counters), merit, tolerance, noise)
        return (descent, stepped.counters), None

    (descent, counters), _ = lax.scan(substep, (descent, evaluator.counters), noise)
    evaluator = evaluator.at(counters)
    return _judge(settings, evaluator, state._replace(descent=descent), key), evaluator


def _tolerance(evaluator: Evaluator, state: State) -> Array:
    """The gain per substep below which a stage is over."""
    value = state.descent.reading.value
    rounding = 2 * jnp.finfo(value.dtype).eps * jnp.abs(value)
    if is_staged(evaluator):
        return jnp.maximum(rounding, SLACK * state.merit.smoothing_width)
    return jnp.maximum(rounding, SLACK * (value - state.incumbent.stage_values[0]))


def _judge(settings: "BasinTabu", evaluator: Evaluator, state: State, key: Array) -> State:
    """At the end of a stage, go on to the next or give this basin up."""
    descent, merit, incumbent, coordinates = state.descent, state.merit, state.incumbent, evaluator.model.coordinates
    value, floor, staged = descent.reading.value, descent.reading.floor, is_staged(evaluator)
    judged, stages = len(incumbent.stage_values) - 1, jnp.arange(len(incumbent.stage_values))
    stage_values = jnp.where(descent.settled & (stages == merit.stage), value, state.stage_values)

    # A plain descent may enter a known basin at any time; a staged one is compared at one stage only.
    at_listed_stage = descent.settled & (merit.stage == min(_LISTED, judged))
    aspiration = _ASPIRATION * merit.smoothing_width if staged else 1e-9 * jnp.abs(value)
    radius = _STAGED_RADIUS if staged else _PLAIN_RADIUS
    known = (at_listed_stage | (not staged)) & state.minima.holds(coordinates, descent.u, value + aspiration, radius)
    minima = state.minima.with_minimum(descent.u, value, at_listed_stage & ~known & (value < jnp.inf))

    incumbents_value = jnp.sum(jnp.where(stages == merit.stage, incumbent.stage_values, 0))
    promising = jnp.where(
        merit.stage < judged,
        value < incumbents_value + _LEEWAY * merit.smoothing_width,
        floor < best_feasible(evaluator),
    )
    goes_on = descent.settled & ~known & promising & (value < jnp.inf) & (merit.stage < last_stage(evaluator))
    over = known | (descent.settled & ~goes_on)
    improved = over & ~known & (stage_values[-1] < incumbent.stage_values[-1])
    incumbent = tree_where(
        improved, Incumbent(descent.u, stage_values, jnp.int32(0)), incumbent._replace(stalls=incumbent.stalls + over)
    )

    # Hops that fall back into a known basin were too short.
    widening = jnp.where(over & (jnp.arange(2) == state.in_all), jnp.where(known, 1.25, 0.95), 1)
    reach = jnp.clip(state.reach * widening, 1e-3, 1).astype(value.dtype)
    u, in_all, length = _hop(evaluator, incumbent.u, reach, key)
    restart = over & ((incumbent.stalls >= settings.patience) | (incumbent.stage_values[-1] == jnp.inf))
    u = lax.cond(restart, lambda: minima.rarely_visited(coordinates, jax.random.fold_in(key, 1)), lambda: u)
    unknown = jnp.full_like(stage_values, jnp.inf)
    incumbent = incumbent._replace(
        stage_values=jnp.where(restart, unknown, incumbent.stage_values), stalls=jnp.where(restart, 0, incumbent.stalls)
    )

    if staged:
        descent, merit = tree_where(
            goes_on, (descent.resumed(evaluator, merit), merit.next(descent.reading)), (descent, merit)
        )
    anew = _descent(settings, evaluator, u, merit, length), merit.first(settings.tightness), unknown, in_all
    descent, merit, stage_values, in_all = tree_where(over, anew, (descent, merit, stage_values, state.in_all))
    return State(descent, merit, stage_values, incumbent, minima, reach, in_all, state.descents + over)


def _hop(evaluator: Evaluator, u: Array, reach: Array, key: Array) -> tuple[Array, Array, Array]:
    """Move one to three coordinates, or else all of them by less. Returns the point, its kind and its reach."""
    n = u.size
    draws = jax.random.uniform(key, (n + 6,), u.dtype)
    signed, (kind, count, tail), picks = 2 * draws[:n] - 1, draws[n : n + 3], draws[n + 3 :]
    in_all = kind < _SHARE_IN_ALL
    picked = jnp.any((jnp.arange(n)[:, None] == (picks * n).astype(jnp.int32)) & (jnp.arange(3) <= 3 * count), axis=1)
    length = jnp.minimum(jnp.where(in_all, reach[1], reach[0]) / (2 * tail + 0.01), 1)
    return evaluator.model.coordinates.fold(u + jnp.where(in_all | picked, length * signed, 0)), in_all, length


def _descent(settings: "BasinTabu", evaluator: Evaluator, u: Array, merit: Merit, length: Array) -> Any:
    if settings.optimiser is not None:
        return OptaxDescent.at(settings.optimiser, u, evaluator.model.coordinates.outward(u), merit)
    return QuasiNewton.at(u, merit, length / 4)
