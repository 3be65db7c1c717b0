"""The step with integers or choices. Three kinds of round take turns, each with a share of the evaluations.

A *walk* is a tabu search with the continuous variables nearly still. A *hop* changes the assignment of an elite point
to one that has not been tried, and descends from there; it gets past constraints that tie the two kinds of variable
together. An *evolution* moves everything at once. The other two end with a descent too.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.formulation.model import Measure
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import branch
from jtabu.solvers.basin.discrete import margin
from jtabu.solvers.basin.discrete.elite import Elite
from jtabu.solvers.basin.discrete.grid import DRAWS, MOVES_PER_VARIABLE, Grid
from jtabu.solvers.basin.discrete.held import Held
from jtabu.solvers.basin.discrete.memory import Marks, Memory, Remembering
from jtabu.solvers.basin.discrete.scores import Scored
from jtabu.solvers.basin.discrete.walk import Walk
from jtabu.solvers.basin.merit import Merit, best_feasible, is_staged
from jtabu.solvers.basin.portfolio.evolution import LARGEST_GENERATION, Evolution
from jtabu.solvers.basin.portfolio.rounds import usual_batch


class Kind(IntEnum):
    WALK = 0
    EVOLUTION = 1
    HOP = 2  # as a round's method: the descent


# By kind: with no continuous variable; with gradients or stages, where descents do most; and otherwise.
_SHARES_OF_INTEGERS, _SHARES_OF_DESCENTS, _SHARES = (12.0, 1.0, 0.0), (1.0, 1.0, 4.0), (1.0, 3.0, 2.0)
_LONGEST_PATIENCE = 60  # moves for each variable, of a walk with no continuous one
_REWARD = 0.8  # what is left of a kind's charges when it finds a new best
_MOST_EVOLVED = 128  # variables: beyond this, a covariance costs too much time and is learnt too slowly
_MOST_TRIALS = 9  # of a line search at once
_HEAVIER, _LIGHTER = 1.5, 0.8  # the penalty's weight, after an infeasible move and a feasible one
_WEIGHTS = (1e-6, 1e9)  # its limits, in units of the objective's spread
_HOPELESS = 0.1  # an evolution cannot win once its values differ by this part of their lag
_ROUNDING = 50  # values within so many units of rounding count as equal
_SAME_VALUE, _SAME_CONSTRAINED_VALUE = 1e-12, 1e-6  # a smaller relative gain earns no reward
_ELITE = 32
_CANDIDATES = 16  # for a hop
_SHAKEN = 0.2  # of hops also move the continuous variables
_FEWEST_EVALUATIONS, _PERSISTENCE = 1000, 4.0  # see `has_searched_enough`


class Settings(NamedTuple):
    gradient: bool
    tightness: float
    batch: int
    memory: int


class Round(NamedTuple):
    kind: Array
    method: Array
    best: Scored
    to_beat: Array  # the best feasible value when it began
    began: Array  # `nfev` then
    steps: Array


class Course(NamedTuple):
    """All of the state but its large tables, which a branch would copy."""

    round: Round
    walk: Walk
    evolution: Evolution | None
    held: Held | None  # with continuous variables
    elite: Elite
    merit: Merit  # as each descent begins
    weight: Array  # of the penalty in walks and evolutions
    charges: Array  # evaluations, by kind
    turns: Array
    last_gain: Array  # `nfev` after the last round that found a new best
    descents: Array


class State(NamedTuple):
    course: Course
    memory: Memory
    visited: Marks  # where walks have stood
    descended: Marks  # the assignments that have had a descent

    @property
    def descents(self) -> Array:
        return self.course.descents


def init(settings: Settings, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
    model, grid = evaluator.model, Grid.of(evaluator.model)
    x, zero, nfev = grid.snapped(x0), jnp.int32(0), evaluator.counters.nfev
    merit, remembering = Merit.measured(Remembering.of(evaluator, Memory.empty(model, settings.memory)), x, key)
    assert isinstance(remembering, Remembering)
    merit, is_mixed = merit.first(settings.tightness), not grid.integer.all()
    kind = jnp.int32(Kind.HOP if is_mixed and settings.gradient else Kind.WALK)
    evolves, one = model.n <= _MOST_EVOLVED, jnp.ones((), x.dtype)
    course = Course(
        round=Round(kind, kind, Scored.unknown(x, merit), jnp.inf * one, nfev, zero),
        walk=Walk.first(Scored.unknown(x, merit), bool(model.constraints)),
        evolution=margin.started(grid, model.coordinates, x, one, zero + 1, settings.batch) if evolves else None,
        held=Held.at(evaluator, x, merit, settings.gradient) if is_mixed else None,
        elite=Elite.empty(x, _ELITE),
        merit=merit,
        weight=merit.scale,
        charges=jnp.zeros(len(Kind), x.dtype),
        turns=jnp.zeros(len(Kind), jnp.int32),
        last_gain=nfev,
        descents=zero,
    )
    return State(course, remembering.memory, Marks.empty(), Marks.empty()), evaluator.at(remembering.counters)


def step(settings: Settings, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
    grid, course = Grid.of(evaluator.model), state.course
    points, wanted, draws = _sample(settings, evaluator, course, key)
    values, measures, remembering = Remembering.of(evaluator, state.memory).measure(points, wanted)
    evaluator = evaluator.at(remembering.counters)

    is_walking, is_descending = (course.round.method == kind for kind in (Kind.WALK, Kind.HOP))
    visited, descended = state.visited.added(course.walk.here.x * jnp.where(is_walking, 1, jnp.nan)), state.descended
    course = _told(settings, evaluator, course, visited, (points, draws, values, measures))
    has_ended = jnp.where(is_walking, course.walk.ended, _has_evolved(course))
    if (held := course.held) is not None:
        to_beat, before = course.round.to_beat, held
        descended = descended.added(grid.assignment(held.x) * jnp.where(is_descending, 1, jnp.nan))
        if settings.gradient:
            held, evaluator = branch(
                is_descending, evaluator, lambda evaluator: before.with_gradients(evaluator, to_beat, key), held
            )
        judged, has_descended = held.judged(evaluator, to_beat)
        held = tree_where(is_descending, judged, held)
        course, has_ended = course._replace(held=held), jnp.where(is_descending, has_descended, has_ended)

    def go_on() -> Course:
        return _without_tables(_advanced(settings, evaluator, course, visited, descended, jax.random.fold_in(key, 1)))

    advanced = lax.cond(has_ended, go_on, lambda: _without_tables(course))
    if advanced.evolution is not None and course.evolution is not None:
        advanced = advanced._replace(evolution=advanced.evolution.with_tables_of(course.evolution))
    return State(advanced, remembering.memory, visited, descended), evaluator


def has_seen_all(evaluator: Evaluator, state: State) -> Array:
    """Whether every point has been evaluated."""
    return ~state.memory.has_forgotten & (state.memory.total >= Grid.of(evaluator.model).size)


def has_searched_enough(evaluator: Evaluator, state: State) -> Array:
    """Whether the search has gone on in vain for several times as long as the best point took to find."""
    return evaluator.counters.nfev > _FEWEST_EVALUATIONS * evaluator.model.n + _PERSISTENCE * state.course.last_gain


def _without_tables(course: Course) -> Course:
    return course._replace(evolution=course.evolution and course.evolution.without_tables())


def _trials(settings: Settings, n: int) -> int:
    """A line search tries one length at a time, unless the batch was raised to feed workers."""
    return min(max(settings.batch - usual_batch(n), 1), _MOST_TRIALS)


def _sample(settings: Settings, evaluator: Evaluator, course: Course, key: Array) -> tuple[Array, Array, Array]:
    """A batch of points, which of them to evaluate, and the evolution's draws."""
    model, grid, batch = evaluator.model, Grid.of(evaluator.model), settings.batch
    every, zeros = jnp.ones(batch, bool), jnp.zeros((batch, model.n), model.dtype)

    def walking() -> tuple[Array, Array, Array]:
        return *course.walk.sample(grid, course.elite, batch, course.weight, key), zeros

    def evolving() -> tuple[Array, Array, Array]:
        if course.evolution is None:
            return zeros, ~every, zeros
        draws = course.evolution.draw(model.coordinates, key)
        return margin.points_of(grid, model.coordinates, course.evolution, draws), every, draws

    def descending() -> tuple[Array, Array, Array]:
        if course.held is None or settings.gradient:
            return zeros, ~every, zeros
        return *course.held.sample(model, batch, _trials(settings, model.n)), zeros

    return lax.switch(course.round.method, (walking, evolving, descending))


def _told(
    settings: Settings, evaluator: Evaluator, course: Course, visited: Marks, told: tuple[Array, Array, Array, Measure]
) -> Course:
    model, grid, now = evaluator.model, Grid.of(evaluator.model), course.round
    points, draws, values, measures = told
    batch = Scored.of(model, course.merit, points, values, measures)
    walk, has_moved = lax.cond(
        now.method == Kind.WALK,
        lambda: course.walk.told(grid, visited, batch, now.best, course.weight),
        lambda: (course.walk, jnp.array(False)),
    )
    evolves, evolution, held = now.method == Kind.EVOLUTION, course.evolution, course.held
    if evolution is not None:
        evolution = evolution.told(model.coordinates, draws, batch.penalised(course.weight), evolves)
        evolution = margin.with_margin(grid, model.coordinates, evolution)
    if (before := held) is not None and not settings.gradient:
        trials = _trials(settings, model.n)
        held = lax.cond(
            now.method == Kind.HOP, lambda: before.told(model, points, values, measures, trials), lambda: before
        )

    # The weight swings, so that the search crosses the boundary of the feasible region again and again.
    violation = jnp.where(evolves, batch.violation[jnp.argmin(batch.penalised(course.weight))], walk.here.violation)
    factor = jnp.where(violation > 0, _HEAVIER, _LIGHTER) ** jnp.where(evolves, 0.25, has_moved)
    weight = jnp.clip(course.weight * factor.astype(values.dtype), *(course.merit.scale * each for each in _WEIGHTS))
    now = now._replace(best=tree_where(batch.best().beats(now.best), batch.best(), now.best), steps=now.steps + 1)
    return course._replace(round=now, walk=walk, evolution=evolution, held=held, weight=weight)


def _has_evolved(course: Course) -> Array:
    if (evolution := course.evolution) is None:
        return jnp.array(True)
    lowest = course.round.best.feasible_fun
    tolerance = jnp.fmax(
        _ROUNDING * jnp.finfo(lowest.dtype).eps * jnp.abs(lowest), _HOPELESS * (lowest - course.round.to_beat)
    )
    is_level = (lowest < jnp.inf) & (jnp.abs(evolution.level - lowest) <= tolerance)
    return is_level | evolution.is_settled(jnp.zeros_like(lowest))


def _advanced(
    settings: Settings, evaluator: Evaluator, course: Course, visited: Marks, descended: Marks, key: Array
) -> Course:
    """When a method has ended: descend from its best point if that could pay, or else begin another round."""
    grid, now = Grid.of(evaluator.model), course.round
    anew = _next_round(settings, evaluator, _concluded(evaluator, course), visited, descended, key)
    if course.held is None:
        return anew
    is_untried = ~descended.holds(grid.assignment(now.best.x[None]))[0]
    descends = (now.method != Kind.HOP) & (is_untried | (now.best.feasible_fun < now.to_beat))
    held = Held.at(evaluator, now.best.x, course.merit, settings.gradient)
    return tree_where(descends, course._replace(round=now._replace(method=jnp.int32(Kind.HOP)), held=held), anew)


def _concluded(evaluator: Evaluator, course: Course) -> Course:
    now, nfev, best = course.round, evaluator.counters.nfev, best_feasible(evaluator)
    x, value = now.best.x, now.best.feasible_fun
    if course.held is not None:
        x, value = tree_where(now.method == Kind.HOP, (course.held.x, course.held.reading.value), (x, value))
    runner_up = course.elite.values[1]
    size = jnp.abs(best) + jnp.where(runner_up < jnp.inf, jnp.abs(runner_up - best), 0)
    least_gain = _SAME_CONSTRAINED_VALUE * jnp.abs(best) if is_staged(evaluator) else _SAME_VALUE * size
    is_own, paid = jnp.arange(len(Kind)) == now.kind, best + least_gain < now.to_beat
    # A round that finds all its points in the memory must still give way.
    charges = course.charges + is_own * jnp.maximum(nfev - now.began, now.steps).astype(x.dtype)
    return course._replace(
        elite=course.elite.with_point(Grid.of(evaluator.model), x, value),
        charges=jnp.where(is_own & paid, _REWARD * charges, charges),
        turns=course.turns + is_own,
        last_gain=jnp.where(paid, nfev, course.last_gain),
        descents=course.descents + 1,
    )


def _next_round(
    settings: Settings, evaluator: Evaluator, course: Course, visited: Marks, descended: Marks, key: Array
) -> Course:
    """Of the kind that is furthest behind its share."""
    model, grid = evaluator.model, Grid.of(evaluator.model)
    of_mixed = _SHARES_OF_DESCENTS if settings.gradient or is_staged(evaluator) else _SHARES
    shares = np.array(_SHARES_OF_INTEGERS if course.held is None else of_mixed, model.dtype)
    shares[Kind.EVOLUTION] *= course.evolution is not None
    kind = jnp.argmin(jnp.where(shares > 0, course.charges / np.where(shares > 0, shares, 1), jnp.inf)).astype(
        jnp.int32
    )

    far_key = jax.random.fold_in(key, 1)
    far, best = grid.snapped(model.pulled_in(model.box.uniform(far_key))), grid.snapped(evaluator.counters.best.x)
    draws = jax.random.uniform(key, (_CANDIDATES + 1, model.n + DRAWS + 4), model.dtype)
    chances = draws[-1, : model.n + 4]
    walk, evolution = _next_walk(grid, course, visited, best, far, chances), course.evolution
    if evolution is not None:
        evolution = _next_evolution(evaluator, course.turns[Kind.EVOLUTION], best, far, chances, settings.batch)
    held = course.held and Held.at(
        evaluator, _hop(grid, course.elite, descended, far, draws), course.merit, settings.gradient
    )
    now = Round(
        kind, kind, Scored.unknown(best, course.merit), best_feasible(evaluator), evaluator.counters.nfev, jnp.int32(0)
    )
    return course._replace(round=now, walk=walk, evolution=evolution, held=held)


def _next_walk(grid: Grid, course: Course, visited: Marks, best: Array, far: Array, chances: Array) -> Walk:
    """From the best point, if no walk has been there; or else with a random part of its variables drawn afresh."""
    (part, tenure, patience, _), n, count = chances[:4], best.size, int(grid.integer.sum())
    is_redrawn = (chances[4:] < 1.5 * part) & visited.holds(best[None])[0]
    most_patience = 1 if course.held is not None else _LONGEST_PATIENCE
    patience = n * most_patience**patience
    tenure, patience = (each.astype(jnp.int32) for each in (1 + tenure * count / 2, patience))
    return course.walk.restarted(jnp.where(is_redrawn, far, best), tenure, patience)


def _next_evolution(
    evaluator: Evaluator, turns: Array, best: Array, far: Array, chances: Array, batch: int
) -> Evolution:
    """In turn: over the middle of the box, with a generation that grows each time; and from the best point."""
    model, is_wide = evaluator.model, turns % 2 == 0
    middle = model.box.centre + (far - model.box.centre) / 2
    batches = jnp.where(
        is_wide, jnp.minimum(1.5 ** (turns // 2).astype(best.dtype), LARGEST_GENERATION), 1 + 2 * chances[0]
    )
    step = jnp.where(is_wide, 0.2, 0.2 * 0.03 ** chances[1])
    x = jnp.where(is_wide, middle, best)
    return margin.started(Grid.of(model), model.coordinates, x, step, jnp.round(batches).astype(jnp.int32), batch)


def _hop(grid: Grid, elite: Elite, descended: Marks, far: Array, draws: Array) -> Array:
    """A neighbour of an elite point, whose assignment has had no descent; or failing that, with other real values."""
    chances, draws = draws[-1], draws[:-1]
    members, strides = elite.drawn(draws[:, :3].T)
    numbers = np.flatnonzero(np.tile(grid.integer, MOVES_PER_VARIABLE)).astype(np.int32)
    moves = jnp.asarray(numbers)[(draws[:, 3] * len(numbers)).astype(jnp.int32)]
    candidates = grid.neighbours(members, moves, strides, draws[:, 4:])
    is_free = ~descended.holds(grid.assignment(candidates))

    (shake, reach, part), picks = chances[-3:], jnp.where(grid.integer, jnp.inf, chances[: far.size])
    is_shaken = (shake < _SHAKEN) | ~is_free.any()
    x = jnp.where(shake < _SHAKEN, members[0], candidates[jnp.argmax(is_free)])
    is_picked = is_shaken & (picks <= jnp.maximum(part, jnp.min(picks)))
    return jnp.where(is_picked, x + (far - x) * 0.02 ** (reach**2), x)
