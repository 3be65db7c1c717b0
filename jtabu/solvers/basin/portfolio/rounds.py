"""The portfolio's step: evaluate a batch for the method whose round it is, and go on when that method has finished.

The first round descends on differences, which finishes a smooth problem with one minimum. The second searches along
the axes, which finishes a separable one. Only then does the evolution strategy have its turn.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.formulation.coordinates import Coordinates
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.merit import Merit, Reading, best_feasible, is_staged
from jtabu.solvers.basin.minima import Minima
from jtabu.solvers.basin.portfolio import endings
from jtabu.solvers.basin.portfolio.axes import Sweep
from jtabu.solvers.basin.portfolio.differences import Descent
from jtabu.solvers.basin.portfolio.evidence import Evidence
from jtabu.solvers.basin.portfolio.evolution import Evolution
from jtabu.solvers.basin.portfolio.schedule import Kind, Schedule, drawn_in, restarts
from jtabu.solvers.basin.portfolio.state import Method, Part, Round, State
from jtabu.solvers.basin.portfolio.surrogate import Surrogate

_CENTRAL = 0.2  # the first descent may begin at the start's image in this middle part of the box, if that is lower
_MOST_TRIALS = 9  # of a line search at once
_AXIS_POLISH = 0.001  # the first step of a polish after the axes
_LIGHTEST = 1e-4  # see `_first_merit`
_AXIS_TIGHTNESS = 1e4  # the axes have no stages, so their merit is sharp at once


def usual_batch(n: int) -> int:
    """The usual generation of CMA-ES."""
    return 4 + int(3 * math.log(n))


def init(
    evaluator: Evaluator, x0: Array, key: Array, tightness: float, tenure: int, batch: int
) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    u, inf = evaluator.model.coordinates.inward(x0), jnp.full((), jnp.inf, x0.dtype)
    value = inf if is_staged(evaluator) else best_feasible(evaluator)
    central = jnp.where(evaluator.box.free, 0.5 + (u - 0.5) * _CENTRAL, u)
    kind, part, reading = jnp.int32(Kind.DIFFERENCES), jnp.int32(Part.SEARCH), merit.unread()._replace(value=value)
    return State(
        round=Round(kind, part, merit.first(tightness), u, reading, value, inf, u, evaluator.counters.nfev),
        descent=Descent.at(u, value, central),
        sweep=Sweep.empty(u, batch),
        evolution=Evolution.at(u, jnp.ones_like(inf), jnp.int32(1), batch),
        surrogate=Surrogate.empty(u, batch),
        schedule=Schedule.empty(u),
        minima=Minima.empty(tenure, u),
        evidence=Evidence.none(),
        descents=jnp.int32(0),
        scale=merit.scale,
    ), evaluator


def step(evaluator: Evaluator, state: State, key: Array, tightness: float) -> tuple[State, Evaluator]:
    coordinates = evaluator.model.coordinates
    draws = state.surrogate.offer(state.evolution, state.evolution.draw(coordinates, key))
    points, wanted = _sample(coordinates, state, draws)
    readings, evaluator = _read(evaluator, state.round.merit, points, wanted)
    state = _told(coordinates, state, draws, points, readings)
    return _advance(evaluator, state, jax.random.fold_in(key, 1), tightness), evaluator


def _trials(state: State) -> int:
    """A line search tries one length at a time, unless the batch was raised to feed workers."""
    return min(max(state.evolution.batch - usual_batch(state.round.u.size), 1), _MOST_TRIALS)


def _sample(coordinates: Coordinates, state: State, draws: Array) -> tuple[Array, Array]:
    """A batch of points in the unit cube, and which of them to evaluate."""
    every = jnp.ones(len(draws), bool)
    by_method = (
        lambda: state.descent.sample(coordinates, len(draws), _trials(state)),
        lambda: (state.sweep.sample(state.round.u, draws), every),
        lambda: (coordinates.closed(state.evolution.place(draws)), every & ~state.surrogate.stands_in),
    )
    return lax.switch(state.round.method, by_method)


def _read(evaluator: Evaluator, merit: Merit, points: Array, wanted: Array) -> tuple[Reading, Evaluator]:
    """The merit at each point: +inf where it is not finite, or was not evaluated."""
    model = evaluator.model
    x = jax.vmap(model.coordinates.outward)(points)
    values, measures, evaluator = evaluator.measure(x, wanted)
    readings = jax.vmap(lambda x, measure: merit.read(model.smooth_terms(x, measure)))(x, measures)
    is_usable = (values < jnp.inf) & jnp.isfinite(readings.value)
    return readings._replace(value=jnp.where(is_usable, readings.value, jnp.inf)), evaluator


def _told(coordinates: Coordinates, state: State, draws: Array, points: Array, readings: Reading) -> State:
    now, values = state.round, readings.value
    descent = lax.cond(
        now.method == Method.DIFFERENCES,
        lambda: state.descent.told(coordinates, values, _trials(state)),
        lambda: state.descent,
    )
    sweep = lax.cond(
        now.method == Method.AXES,
        lambda: state.sweep.told(coordinates, now.u, now.reading.value, points, values),
        lambda: state.sweep,
    )
    evolves = now.method == Method.EVOLUTION
    evolution = state.evolution.told(coordinates, draws, state.surrogate.ranking(draws, values), evolves)
    surrogate = lax.cond(
        evolves,
        lambda: state.surrogate.told(coordinates, state.evolution, evolution, draws, values),
        lambda: state.surrogate,
    )
    now = now.with_lowest(points, readings)
    return state._replace(round=now, descent=descent, sweep=sweep, evolution=evolution, surrogate=surrogate)


def _advance(evaluator: Evaluator, state: State, key: Array, tightness: float) -> State:
    """When the method has finished, go on to the round's next stage or part, or else to another round."""
    light = state._replace(evolution=state.evolution.without_tables())
    is_known = endings.is_in_known_basin(evaluator, state)

    def go_on() -> State:
        anew = _next_round(evaluator, endings.concluded(evaluator, state, is_known), key, tightness)
        goes_on, continued = _next_stage(evaluator, state) if is_staged(evaluator) else _next_part(evaluator, state)
        chosen = tree_where(goes_on & ~is_known, continued, anew)
        return chosen._replace(evolution=chosen.evolution.without_tables())

    advanced = lax.cond(endings.has_finished(evaluator, state) | is_known, go_on, lambda: light)
    return advanced._replace(evolution=advanced.evolution.with_tables_of(state.evolution))


def _next_stage(evaluator: Evaluator, state: State) -> tuple[Array, State]:
    """Whether the round is worth a tighter merit, and the state with it."""
    now = state.round
    return endings.can_tighten(evaluator, now), state._replace(
        round=now._replace(merit=now.merit.next(now.reading), reading=now.merit.unread()),
        descent=state.descent.resumed(),
        evolution=state.evolution.resumed(),
        surrogate=Surrogate.empty(now.u, state.evolution.batch),
    )


def _next_part(evaluator: Evaluator, state: State) -> tuple[Array, State]:
    """Whether the round has another part, and the state in it."""
    now = state.round
    needs_polish = endings.is_rough(now) & (best_feasible(evaluator) < now.value_to_beat)
    resumes = (now.part == Part.POLISH) & (now.kind != Kind.AXES) & ~state.descent.converged
    length = jnp.where(now.kind == Kind.AXES, _AXIS_POLISH, state.evolution.radius)
    descent = Descent.at(now.u, now.reading.value, now.u, length)
    return needs_polish | resumes, state._replace(round=now._replace(part=now.part + 1), descent=descent)


def _next_round(evaluator: Evaluator, state: State, key: Array, tightness: float) -> State:
    coordinates, best, batch = evaluator.model.coordinates, best_feasible(evaluator), state.evolution.batch
    far_key, middle_key, step_key, merit_key = jax.random.split(key, 4)
    # Where there seem to be few minima, cheap restarts settle the question before the dear ones begin.
    is_confirming = (state.schedule.turns[Kind.NEAR] > 0) & state.evidence.is_within_reach
    kind = jnp.where(is_confirming, jnp.int32(Kind.DIFFERENCES), state.schedule.next_kind(best < jnp.inf))

    best_u = coordinates.inward(evaluator.counters.best.x)
    far = coordinates.fold(drawn_in(state.minima.rarely_visited(coordinates, far_key), kind, middle_key))
    if evaluator.model.interior is not None:
        far = coordinates.inward(evaluator.model.pulled_in(coordinates.outward(far)))
    u = jnp.where(restarts(kind), far, best_u)
    merit = _first_merit(state, kind, merit_key, tightness)
    value = jnp.where((kind == Kind.AXES) & (not is_staged(evaluator)), best, jnp.inf)
    reading, nfev = merit.unread()._replace(value=value), evaluator.counters.nfev
    return state._replace(
        round=Round(kind, jnp.int32(Part.SEARCH), merit, u, reading, value, best, best_u, nfev),
        descent=Descent.at(u, value, u),
        sweep=state.sweep.resumed(),
        evolution=Evolution.at(coordinates.opened(u), *state.schedule.generation(kind, step_key), batch),
        surrogate=Surrogate.empty(u, batch),
    )


def _first_merit(state: State, kind: Array, key: Array, tightness: float) -> Merit:
    """Restarts vary the constraints' weight, as a few huge values in the box make it too stiff to move along them."""
    merit, scale = state.round.merit, state.scale
    if merit.le_scale.size + merit.eq_scale.size:
        chance = jnp.maximum(jax.random.uniform(key, (), scale.dtype, -0.5, 1), 0)
        merit = merit._replace(scale=scale * _LIGHTEST ** (chance * restarts(kind)))
    return merit.first(tightness * jnp.where(kind == Kind.AXES, _AXIS_TIGHTNESS, 1).astype(scale.dtype))
