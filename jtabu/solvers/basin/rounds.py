"""The search without gradients: rounds of four kinds take turns, and a kind that pays gets more of them."""

from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.evolution import LARGEST_GENERATION, Evolution
from jtabu.solvers.basin.merit import SLACK, Merit, Reading, best_feasible, is_staged, last_stage
from jtabu.solvers.basin.minima import Minima

if TYPE_CHECKING:
    from jtabu.solvers.basin.solver import BasinTabu


class Kind(IntEnum):
    AXES = 0  # change one coordinate of the best point at a time
    NEAR = 1  # descend from the best point, at a random scale
    FAR = 2  # a quick, narrow descent in a rarely visited region
    WIDE = 3  # a descent over the whole box, with a generation that grows each time


_SHARES = (1.0, 1.0, 1.5, 5.0)  # of the evaluations, by kind
_REWARD = 0.7  # what is left of a kind's charges when it finds a new best
_WIDE_STEP = 0.2
_GROWTH = 3  # of the wide generation
_AXIS_TRIES = 70  # per variable, without a gain
_RADIUS = 0.02  # the farthest that a known minimum makes tabu


class State(NamedTuple):
    kind: Array
    evolution: Evolution
    merit: Merit
    u: Array  # the lowest point of this stage
    reading: Reading
    value_to_beat: Array  # the best value when the round began
    last_gain: Array  # `nfev` at the last one along the axes
    spent: Array  # evaluations charged to each kind
    widest: Array  # batches in the last wide generation
    minima: Minima
    descents: Array


def init(settings: "BasinTabu", evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    coordinates, one, inf = evaluator.model.coordinates, jnp.int32(1), jnp.full((), jnp.inf, x0.dtype)
    u = coordinates.inward(x0)
    assert settings.batch is not None
    return State(
        kind=jnp.int32(Kind.FAR),
        evolution=Evolution.at(coordinates.opened(u), jnp.asarray(_WIDE_STEP, u.dtype), one, settings.batch),
        merit=merit.first(settings.tightness),
        u=u,
        reading=merit.unread(),
        value_to_beat=inf,
        last_gain=evaluator.counters.nfev,
        spent=jnp.zeros(len(Kind), u.dtype),
        widest=one,
        minima=Minima.empty(settings.tenure, u),
        descents=jnp.int32(0),
    ), evaluator


def step(settings: "BasinTabu", evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
    model, merit, on_axes = evaluator.model, state.merit, state.kind == Kind.AXES
    coordinates = model.coordinates
    draws, points = state.evolution.sample(coordinates, key)
    points = jnp.where(on_axes, coordinates.fold(state.u + _axis_moves(points, evaluator.counters.nfev)), points)
    x = jax.vmap(coordinates.outward)(points)
    values, measures, evaluator = evaluator.measure(x)
    readings = jax.vmap(lambda x, measure: merit.read(model.smooth_terms(x, measure)))(x, measures)
    values = jnp.where((values < jnp.inf) & jnp.isfinite(readings.value), readings.value, jnp.inf)

    lowest = jnp.argmin(values)
    gained = values[lowest] < state.reading.value
    u, reading = tree_where(
        gained, jax.tree.map(lambda rows: rows[lowest], (points, readings)), (state.u, state.reading)
    )
    state = state._replace(
        evolution=state.evolution.told(coordinates, draws, values, ~on_axes),
        u=u,
        reading=reading,
        last_gain=jnp.where(gained, evaluator.counters.nfev, state.last_gain),
        spent=state.spent + (jnp.arange(len(Kind)) == state.kind) * len(values),
    )
    return _judge(settings, evaluator, state, key), evaluator


def _axis_moves(points: Array, turn: Array) -> Array:
    """One coordinate each, in turn, by 1% to 100% of its range. Golden-ratio steps leave no length untried for long."""
    count, n = points.shape
    lap, axis = jnp.divmod(turn + jnp.arange(count), n)
    spun = ((lap.astype(jnp.uint32) * jnp.uint32(0x9E3779B9)) >> 8).astype(points.dtype) / 2**23 - 1
    return jnp.where(axis[:, None] == jnp.arange(n), (jnp.sign(spun) * 0.01 ** jnp.abs(spun))[:, None], 0)


def _judge(settings: "BasinTabu", evaluator: Evaluator, state: State, key: Array) -> State:
    """At the end of a stage, go on to the next or begin another round."""
    evolution, merit, value, staged = state.evolution, state.merit, state.reading.value, is_staged(evaluator)
    on_axes, rounding = state.kind == Kind.AXES, 50 * jnp.finfo(value.dtype).eps * jnp.abs(value)
    # A descent whose values differ by far less than they lie above the best cannot win.
    hopeless = jnp.where(state.kind == Kind.FAR, 0.4, 0.1) * (state.reading.floor - state.value_to_beat)
    tolerance = jnp.maximum(jnp.maximum(rounding, hopeless), SLACK * merit.smoothing_width * staged)
    settled = evolution.is_settled(jnp.where(value < jnp.inf, tolerance, 0))
    radius = jnp.minimum(3 * evolution.radius, _RADIUS)
    known = (evolution.radius < _RADIUS / 30) & state.minima.holds(evaluator.model.coordinates, state.u, value, radius)
    known &= not staged
    goes_on = ~on_axes & settled & (state.reading.floor < state.value_to_beat) & (merit.stage < last_stage(evaluator))
    if staged:
        tightened = evolution.resumed(), merit.next(state.reading), merit.unread()
        evolution, merit, reading = tree_where(goes_on, tightened, (evolution, merit, state.reading))
        state = state._replace(evolution=evolution, merit=merit, reading=reading)
    exhausted = evaluator.counters.nfev - state.last_gain > _AXIS_TRIES * state.u.size
    over = jnp.where(on_axes, exhausted, (settled | known) & ~goes_on)

    def anew() -> State:
        return _light(_next_round(settings, evaluator, state, known, jax.random.fold_in(key, 1)))

    judged = lax.cond(over, anew, lambda: _light(state))
    return judged._replace(evolution=judged.evolution.with_tables_of(state.evolution))


def _light(state: State) -> State:
    return state._replace(evolution=state.evolution.without_tables())


def _next_round(settings: "BasinTabu", evaluator: Evaluator, state: State, known: Array, key: Array) -> State:
    coordinates, best, kinds = evaluator.model.coordinates, best_feasible(evaluator), jnp.arange(len(Kind))
    was_on_axes, dtype = state.kind == Kind.AXES, best.dtype
    paid = best < state.value_to_beat - 1e-9 * jnp.abs(best)
    spent = jnp.where(paid & (kinds == state.kind) & (state.descents > 0), state.spent * _REWARD, state.spent)
    minima = state.minima.with_minimum(state.u, state.reading.value, ~was_on_axes & ~known)

    kind = jnp.argmin(spent / jnp.asarray(_SHARES, dtype)).astype(jnp.int32)
    polish = was_on_axes & paid
    kind = jnp.where(polish, Kind.NEAR, jnp.where(best < jnp.inf, kind, jnp.maximum(kind, Kind.FAR)))
    widest = jnp.where(kind == Kind.WIDE, jnp.minimum(state.widest * _GROWTH, LARGEST_GENERATION), state.widest).astype(
        jnp.int32
    )
    chance = jax.random.uniform(key, (), dtype)
    step = jnp.where(kind == Kind.NEAR, 0.1 * 0.05**chance, _WIDE_STEP * jnp.where(kind == Kind.FAR, 0.1**chance, 1))
    step = jnp.where(polish, 0.003, step)
    batches = jnp.where(kind == Kind.WIDE, widest, jnp.where((kind == Kind.NEAR) & ~polish, 2, 1))
    far = minima.rarely_visited(coordinates, jax.random.fold_in(key, 1))
    far = jnp.where(kind == Kind.WIDE, 0.5 + (far - 0.5) * 0.5, far)
    u = jnp.where(kind >= Kind.FAR, far, coordinates.inward(evaluator.counters.best.x))

    merit = state.merit.first(settings.tightness * jnp.where(kind == Kind.AXES, 1e4, 1).astype(dtype))
    reading = merit.unread()
    if not is_staged(evaluator):
        reading = reading._replace(value=jnp.where(kind == Kind.AXES, best, jnp.inf))
    evolution = Evolution.at(coordinates.opened(u), step, batches.astype(jnp.int32), state.evolution.values.shape[1])
    nfev, descents = evaluator.counters.nfev, state.descents + ~was_on_axes
    return State(kind, evolution, merit, u, reading, best, nfev, spent, widest, minima, descents)
