"""When a round's method has finished, and what the portfolio learns from the round."""

import jax.numpy as jnp
from jax import Array

from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.merit import SLACK, best_feasible, is_staged, last_stage
from jtabu.solvers.basin.portfolio.schedule import Kind, restarts
from jtabu.solvers.basin.portfolio.state import Method, Part, Round, State

_SAME_PLACE = 0.002  # as a part of the box
_NARROW = 1e-6  # only so narrow an evolution has chosen its basin, since ripples can have any size
_ROUNDING = 50  # values within so many units of rounding count as equal
_SAME_VALUE = 1e-13  # and so do those within this part of a round's fall
_SAME_STAGED_VALUE = 1e-7  # or, where the merit has stages, of the objective's scale
_HOPELESS, _HOPELESS_FAR = 0.1, 0.4  # an evolution cannot win once its values differ by this part of their lag
_HOPELESS_PACE = 0.3  # nor a descent on differences, once its recent steps gain this part
_ROUGH = 1e-3  # a quick evolution has chosen its basin once its values differ by this part of its fall
_STEPS, _POLISH_STEPS, _STAGE_STEPS = 10, 2, 2  # times n + 10: a longer descent on differences is crawling
_STAGE_PACE = 0.01  # of the slack, because BFGS can be slow for some steps far from a stage's end


def has_finished(evaluator: Evaluator, state: State) -> Array:
    """Whether the method has no more to gain that would matter."""
    now, staged = state.round, is_staged(evaluator)
    lag, slack = now.reading.floor - now.value_to_beat, SLACK * now.merit.smoothing_width * staged

    # Until a second minimum is known, a restart may be on its slow way to the first, and that is worth knowing.
    least_pace = jnp.maximum(jnp.where(state.evidence.has_rivals, _HOPELESS_PACE * lag, 0), _STAGE_PACE * slack)
    has_descended = _has_given_out(state) | (state.descent.pace < least_pace)

    hopeless = jnp.where(now.kind == Kind.FAR, _HOPELESS_FAR, _HOPELESS) * lag
    rough = jnp.where(is_rough(now) & (lag < 0) & (not staged), _ROUGH * now.fall, 0)
    least_spread = jnp.max(jnp.stack([_rounding(now.reading.value), hopeless, rough, slack]))
    has_evolved = state.evolution.is_settled(jnp.where(now.reading.value < jnp.inf, least_spread, 0))
    return jnp.stack([has_descended, state.sweep.is_exhausted(now.u.size), has_evolved])[now.method]


def is_rough(now: Round) -> Array:
    """Whether this part of the round only looks for a basin, and leaves its bottom to a polish."""
    return (now.part == Part.SEARCH) & (now.kind != Kind.DIFFERENCES) & (now.kind != Kind.WIDE)


def is_in_known_basin(evaluator: Evaluator, state: State) -> Array:
    """Whether the method is at a minimum on the tabu list. Stages move the minima, so then none is tabu."""
    now, extent = state.round, 3 * state.evolution.radius
    reach = jnp.where(now.method == Method.DIFFERENCES, _SAME_PLACE, jnp.where(extent < _NARROW, _NARROW, 0))
    is_held = state.minima.holds(evaluator.model.coordinates, now.u, now.reading.value, reach)
    return is_held & (now.method != Method.AXES) & (not is_staged(evaluator))


def can_tighten(evaluator: Evaluator, now: Round) -> Array:
    can_win = now.reading.floor < now.value_to_beat
    return (now.kind != Kind.AXES) & can_win & (now.merit.stage < last_stage(evaluator))


def concluded(evaluator: Evaluator, state: State, is_known: Array) -> State:
    """The state with the finished round entered in the schedule, the tabu list and the evidence."""
    now, staged = state.round, is_staged(evaluator)
    paid = best_feasible(evaluator) < now.value_to_beat - _tolerance(evaluator, now)
    is_stuck = (now.method == Method.DIFFERENCES) & _has_given_out(state) & ~state.descent.converged
    is_stuck &= ~is_known & (not staged)

    is_at_best = jnp.max(evaluator.model.coordinates.apart(now.u, now.point_to_beat)) < 2 * _SAME_PLACE
    is_as_low = (now.fall > 0) & (jnp.abs(now.reading.floor - now.value_to_beat) <= _tolerance(evaluator, now))
    is_level = ~paid & (now.value_to_beat < jnp.inf) & ((is_at_best & (is_known | staged)) | is_as_low)
    # A round that was given up beside the best point must not make the way to the bottom tabu.
    has_arrived = (now.reading.floor <= now.value_to_beat) | is_as_low | ~is_at_best
    is_minimum = has_arrived & (now.method != Method.AXES) & ~is_stuck & ~is_known

    is_trial = restarts(now.kind) & (state.descents > 0)
    missed = is_trial & ~is_level & (now.kind != Kind.FAR)  # which is given up too soon to tell
    evidence = state.evidence.after(
        returned=is_trial & is_level,
        missed=missed,
        improved=paid,
        saw_rival=(state.descents > 0) & ~is_at_best & (paid | (missed & ~is_stuck)),
    )
    cost = evaluator.counters.nfev - now.began
    return state._replace(
        schedule=state.schedule.charged(now.kind, cost, paid=paid, wasted=is_stuck & (now.kind == Kind.DIFFERENCES)),
        minima=state.minima.with_minimum(now.u, now.reading.value, is_minimum),
        evidence=evidence,
        descents=state.descents + (now.kind != Kind.AXES),
    )


def _has_given_out(state: State) -> Array:
    now = state.round
    can_resume = (now.part == Part.POLISH) & (now.kind != Kind.AXES)
    most = (jnp.where(can_resume, _POLISH_STEPS, _STEPS) + _STAGE_STEPS * now.merit.stage) * (now.u.size + 10)
    return state.descent.ended | (state.descent.steps > most)


def _tolerance(evaluator: Evaluator, now: Round) -> Array:
    """The least difference between two minima's values that counts."""
    part = _SAME_STAGED_VALUE * now.merit.scale if is_staged(evaluator) else _SAME_VALUE * now.fall
    return jnp.where(now.value_to_beat < jnp.inf, jnp.fmax(part, 4 * _rounding(now.value_to_beat)), 0)


def _rounding(value: Array) -> Array:
    return _ROUNDING * jnp.finfo(value.dtype).eps * jnp.abs(value)
