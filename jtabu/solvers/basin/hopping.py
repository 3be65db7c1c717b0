"""The search with gradients: descend, judge the minimum, hop from the better one, and restart when that stalls."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.merit import SLACK, Merit, best_feasible, is_staged, last_stage
from jtabu.solvers.basin.minima import Minima
from jtabu.solvers.basin.optax_descent import OptaxDescent, Optimiser
from jtabu.solvers.basin.quasi_newton import QuasiNewton

Descent = QuasiNewton | OptaxDescent

_SUBSTEPS = 4  # evaluations between two looks at the descent
_JUDGED = 3  # the stage at which a minimum is compared with the incumbent's
_LISTED = 1  # the stage whose end enters the tabu list
_SHARE_IN_ALL = 0.25  # of hops that move all coordinates
_WIDEN, _NARROW = 1.25, 0.95  # the reach, after a hop that fell back into a known basin and after one that did not

# In smoothing widths: how far above the incumbent a descent may go on, and how far below a known basin frees it.
_LEEWAY, _ASPIRATION = 0.2, 0.1
# How near a known minimum is tabu. Smoothing leaves basins wide, but a plain objective's may lie close together.
_STAGED_RADIUS, _PLAIN_RADIUS = 0.02, 2e-4


class Settings(NamedTuple):
    optimiser: Optimiser | None
    tenure: int
    patience: int
    tightness: float


class Incumbent(NamedTuple):
    """The lowest minimum since the last restart."""

    u: Array
    stage_values: Array  # its merit at the end of each stage, up to the one that judges
    stalls: Array  # hops since it was found


class State(NamedTuple):
    descent: Descent
    merit: Merit
    stage_values: Array  # of this descent
    incumbent: Incumbent
    minima: Minima
    reach: Array  # the usual length of a hop in a few coordinates, and of one in all
    in_all: Array  # which kind this descent began with
    descents: Array


def init(settings: Settings, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    merit, u = merit.first(settings.tightness), evaluator.model.coordinates.inward(x0)
    unknown = jnp.full(min(_JUDGED, last_stage(evaluator)) + 1, jnp.inf, u.dtype)
    reach, zero = jnp.array([0.3, 0.05], u.dtype), jnp.int32(0)
    descent = _descent(settings, evaluator, u, merit, reach[0])
    minima = Minima.empty(settings.tenure, u)
    return State(descent, merit, unknown, Incumbent(u, unknown, zero), minima, reach, jnp.array(False), zero), evaluator


def step(settings: Settings, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
    descent, merit = state.descent, state.merit
    shape = (_SUBSTEPS, descent.u.size)
    # Uniform with variance 1: it compiles faster than a normal draw, and serves as well.
    noise = lax.cond(
        descent.gradient_free,
        lambda: jax.random.uniform(jax.random.fold_in(key, 2), shape, descent.u.dtype, -(3**0.5), 3**0.5),
        lambda: jnp.zeros(shape, descent.u.dtype),
    )

    def substep(carry: tuple[Descent, Counters], noise: Array) -> tuple[tuple[Descent, Counters], None]:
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


def _judge(settings: Settings, evaluator: Evaluator, state: State, key: Array) -> State:
    """At the end of a stage, go on to the next, or give this basin up and hop."""
    descent, merit = state.descent, state.merit
    ends_stage = descent.settled & (jnp.arange(len(state.stage_values)) == merit.stage)
    state = state._replace(stage_values=jnp.where(ends_stage, descent.reading.value, state.stage_values))
    known, minima = _consult_tabu_list(evaluator, state)
    goes_on = descent.settled & ~known & _deserves_next_stage(evaluator, state)
    over = known | (descent.settled & ~goes_on)

    if is_staged(evaluator):
        tightened = descent.resumed(evaluator, merit), merit.next(descent.reading)
        descent, merit = tree_where(goes_on, tightened, (descent, merit))
    hopped = _hopped(settings, evaluator, state._replace(minima=minima), known, over, key)
    return tree_where(over, hopped, state._replace(descent=descent, merit=merit, minima=minima))


def _consult_tabu_list(evaluator: Evaluator, state: State) -> tuple[Array, Minima]:
    """Whether the descent is in a known basin, and the list with its minimum if that is new."""
    u, value, staged = state.descent.u, state.descent.reading.value, is_staged(evaluator)
    at_listed_stage = state.descent.settled & (state.merit.stage == min(_LISTED, last_stage(evaluator)))
    aspiration = _ASPIRATION * state.merit.smoothing_width if staged else 1e-9 * jnp.abs(value)
    radius = _STAGED_RADIUS if staged else _PLAIN_RADIUS
    # A plain descent may enter a known basin at any time; a staged one is compared at one stage only.
    known = (at_listed_stage | (not staged)) & state.minima.holds(
        evaluator.model.coordinates, u, value + aspiration, radius
    )
    return known, state.minima.with_minimum(u, value, at_listed_stage & ~known & (value < jnp.inf))


def _deserves_next_stage(evaluator: Evaluator, state: State) -> Array:
    """Early stages must keep up with the incumbent's; later ones must be able to beat the best point."""
    reading, merit, stages = state.descent.reading, state.merit, jnp.arange(len(state.stage_values))
    incumbents_value = jnp.sum(jnp.where(stages == merit.stage, state.incumbent.stage_values, 0))
    keeps_up = reading.value < incumbents_value + _LEEWAY * merit.smoothing_width
    promising = jnp.where(merit.stage < _JUDGED, keeps_up, reading.floor < best_feasible(evaluator))
    return promising & (reading.value < jnp.inf) & (merit.stage < last_stage(evaluator))


def _hopped(settings: Settings, evaluator: Evaluator, state: State, known: Array, over: Array, key: Array) -> State:
    """The start of the next descent: near the incumbent, or far away once the patience is spent."""
    incumbent, zero, unknown = state.incumbent, jnp.int32(0), jnp.full_like(state.stage_values, jnp.inf)
    improved = ~known & (state.stage_values[-1] < incumbent.stage_values[-1])
    challenger = Incumbent(state.descent.u, state.stage_values, zero)
    incumbent = tree_where(improved, challenger, incumbent._replace(stalls=incumbent.stalls + 1))

    widening = jnp.where(jnp.arange(2) == state.in_all, jnp.where(known, _WIDEN, _NARROW), 1)
    reach = jnp.clip(state.reach * widening, 1e-3, 1).astype(state.reach.dtype)
    near, in_all, length = _hop(evaluator, incumbent.u, reach, key)

    restart = over & ((incumbent.stalls >= settings.patience) | (incumbent.stage_values[-1] == jnp.inf))
    coordinates = evaluator.model.coordinates
    u = lax.cond(restart, lambda: state.minima.rarely_visited(coordinates, jax.random.fold_in(key, 1)), lambda: near)
    incumbent = tree_where(restart, Incumbent(incumbent.u, unknown, zero), incumbent)
    descent, merit = _descent(settings, evaluator, u, state.merit, length), state.merit.first(settings.tightness)
    return State(descent, merit, unknown, incumbent, state.minima, reach, in_all, state.descents + 1)


def _hop(evaluator: Evaluator, u: Array, reach: Array, key: Array) -> tuple[Array, Array, Array]:
    """Move one to three coordinates, or else all of them by less. Returns the point, its kind and its reach."""
    n = u.size
    draws = jax.random.uniform(key, (n + 6,), u.dtype)
    signed, (kind, count, tail), picks = 2 * draws[:n] - 1, draws[n : n + 3], draws[n + 3 :]
    in_all = kind < _SHARE_IN_ALL
    picked = jnp.any((jnp.arange(n)[:, None] == (picks * n).astype(jnp.int32)) & (jnp.arange(3) <= 3 * count), axis=1)
    length = jnp.minimum(jnp.where(in_all, reach[1], reach[0]) / (2 * tail + 0.01), 1)
    return evaluator.model.coordinates.fold(u + jnp.where(in_all | picked, length * signed, 0)), in_all, length


def _descent(settings: Settings, evaluator: Evaluator, u: Array, merit: Merit, length: Array) -> Descent:
    if settings.optimiser is not None:
        return OptaxDescent.at(settings.optimiser, u, evaluator.model.coordinates.outward(u), merit)
    return QuasiNewton.at(u, merit, length / 4)
