"""The search without gradients: rounds of four kinds take turns, and a kind that pays gets more of them."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.evolution import LARGEST_GENERATION, Evolution
from jtabu.solvers.basin.merit import SLACK, Merit, Reading, best_feasible, is_staged, last_stage
from jtabu.solvers.basin.minima import Minima


class Kind(IntEnum):
    AXES = 0  # change one coordinate of the best point at a time
    NEAR = 1  # descend from the best point, at a random scale
    FAR = 2  # a quick, narrow descent in a rarely visited region
    WIDE = 3  # a descent over the whole box, with a generation that grows each time


_SHARES = (1.0, 1.0, 1.5, 5.0)  # of the evaluations, by kind
_REWARD = 0.7  # what is left of a kind's charges when it finds a new best
_WIDE_STEP, _POLISH_STEP = 0.2, 0.003  # as parts of the box
_GROWTH = 3  # of the wide generation
_AXIS_TRIES = 70  # per variable, without a gain
_RADIUS = 0.02  # the farthest that a known minimum makes tabu
_SMALL = _RADIUS / 30  # a descent this narrow has chosen its basin
_ROUNDING = 50  # values within so many units of rounding count as equal
_HOPELESS, _HOPELESS_FAR = 0.1, 0.4  # a descent cannot win once its values differ by this part of their lag
_REAL_GAIN = 1e-9  # relative: less than this earns no reward
_AXIS_TIGHTNESS = 1e4  # the axes have no stages, so their merit is sharp at once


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


def init(
    evaluator: Evaluator, x0: Array, key: Array, tightness: float, tenure: int, batch: int
) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    coordinates, one, inf = evaluator.model.coordinates, jnp.int32(1), jnp.full((), jnp.inf, x0.dtype)
    u = coordinates.inward(x0)
    return State(
        kind=jnp.int32(Kind.FAR),
        evolution=Evolution.at(coordinates.opened(u), jnp.asarray(_WIDE_STEP, u.dtype), one, batch),
        merit=merit.first(tightness),
        u=u,
        reading=merit.unread(),
        value_to_beat=inf,
        last_gain=evaluator.counters.nfev,
        spent=jnp.zeros(len(Kind), u.dtype),
        widest=one,
        minima=Minima.empty(tenure, u),
        descents=jnp.int32(0),
    ), evaluator


def step(evaluator: Evaluator, state: State, key: Array, tightness: float) -> tuple[State, Evaluator]:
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
    return _advance(evaluator, state, key, tightness), evaluator


def _axis_moves(points: Array, turn: Array) -> Array:
    """One coordinate each, in turn, by 1% to 100% of its range. Golden-ratio steps leave no length untried for long."""
    count, n = points.shape
    lap, axis = jnp.divmod(turn + jnp.arange(count), n)
    spun = ((lap.astype(jnp.uint32) * jnp.uint32(0x9E3779B9)) >> 8).astype(points.dtype) / 2**23 - 1
    return jnp.where(axis[:, None] == jnp.arange(n), (jnp.sign(spun) * 0.01 ** jnp.abs(spun))[:, None], 0)


def _advance(evaluator: Evaluator, state: State, key: Array, tightness: float) -> State:
    """At the end of a stage, go on to the next or begin another round."""
    on_axes, staged = state.kind == Kind.AXES, is_staged(evaluator)
    settled = _is_settled(state, staged)
    known = _is_in_known_basin(evaluator, state) & (not staged)
    can_win = state.reading.floor < state.value_to_beat
    tightens = ~on_axes & settled & can_win & (state.merit.stage < last_stage(evaluator))
    if staged:
        tightened = state.evolution.resumed(), state.merit.next(state.reading), state.merit.unread()
        evolution, merit, reading = tree_where(tightens, tightened, (state.evolution, state.merit, state.reading))
        state = state._replace(evolution=evolution, merit=merit, reading=reading)

    exhausted = evaluator.counters.nfev - state.last_gain > _AXIS_TRIES * state.u.size
    over = jnp.where(on_axes, exhausted, (settled | known) & ~tightens)

    def anew() -> State:
        return _light(_next_round(evaluator, state, known, jax.random.fold_in(key, 1), tightness))

    advanced = lax.cond(over, anew, lambda: _light(state))
    return advanced._replace(evolution=advanced.evolution.with_tables_of(state.evolution))


def _is_settled(state: State, staged: bool) -> Array:
    """Whether the descent's values differ too little to matter."""
    value, lag = state.reading.value, state.reading.floor - state.value_to_beat
    rounding = _ROUNDING * jnp.finfo(value.dtype).eps * jnp.abs(value)
    hopeless = jnp.where(state.kind == Kind.FAR, _HOPELESS_FAR, _HOPELESS) * lag
    tolerance = jnp.maximum(jnp.maximum(rounding, hopeless), SLACK * state.merit.smoothing_width * staged)
    return state.evolution.is_settled(jnp.where(value < jnp.inf, tolerance, 0))


def _is_in_known_basin(evaluator: Evaluator, state: State) -> Array:
    radius = state.evolution.radius
    reach = jnp.minimum(3 * radius, _RADIUS)
    return (radius < _SMALL) & state.minima.holds(evaluator.model.coordinates, state.u, state.reading.value, reach)


def _light(state: State) -> State:
    return state._replace(evolution=state.evolution.without_tables())


def _next_round(evaluator: Evaluator, state: State, known: Array, key: Array, tightness: float) -> State:
    """Begin a round of the kind that is furthest behind its share. A gain along the axes is polished first."""
    coordinates, best, kinds = evaluator.model.coordinates, best_feasible(evaluator), jnp.arange(len(Kind))
    was_on_axes, dtype = state.kind == Kind.AXES, best.dtype
    paid = best < state.value_to_beat - _REAL_GAIN * jnp.abs(best)
    spent = jnp.where(paid & (kinds == state.kind) & (state.descents > 0), state.spent * _REWARD, state.spent)
    minima = state.minima.with_minimum(state.u, state.reading.value, ~was_on_axes & ~known)

    kind = jnp.argmin(spent / jnp.asarray(_SHARES, dtype)).astype(jnp.int32)
    polish = was_on_axes & paid
    kind = jnp.where(polish, Kind.NEAR, jnp.where(best < jnp.inf, kind, jnp.maximum(kind, Kind.FAR)))
    widest = jnp.where(kind == Kind.WIDE, jnp.minimum(state.widest * _GROWTH, LARGEST_GENERATION), state.widest)

    chance = jax.random.uniform(key, (), dtype)
    step = jnp.where(kind == Kind.NEAR, 0.1 * 0.05**chance, _WIDE_STEP * jnp.where(kind == Kind.FAR, 0.1**chance, 1))
    step = jnp.where(polish, _POLISH_STEP, step)
    batches = jnp.where(kind == Kind.WIDE, widest, jnp.where((kind == Kind.NEAR) & ~polish, 2, 1))
    far = minima.rarely_visited(coordinates, jax.random.fold_in(key, 1))
    far = jnp.where(kind == Kind.WIDE, 0.5 + (far - 0.5) * 0.5, far)
    u = jnp.where(kind >= Kind.FAR, far, coordinates.inward(evaluator.counters.best.x))

    merit = state.merit.first(tightness * jnp.where(kind == Kind.AXES, _AXIS_TIGHTNESS, 1).astype(dtype))
    reading = merit.unread()
    if not is_staged(evaluator):
        reading = reading._replace(value=jnp.where(kind == Kind.AXES, best, jnp.inf))
    evolution = Evolution.at(coordinates.opened(u), step, batches.astype(jnp.int32), state.evolution.values.shape[1])
    nfev, descents = evaluator.counters.nfev, state.descents + ~was_on_axes
    return State(kind, evolution, merit, u, reading, best, nfev, spent, widest.astype(jnp.int32), minima, descents)
