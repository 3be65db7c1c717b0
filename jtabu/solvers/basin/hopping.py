"""The search with gradients: descend, judge the minimum, hop from the better one, and restart when that stalls."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.anchored import coordinates_of, corner, lengths_at
from jtabu.solvers.basin.evidence import Evidence
from jtabu.solvers.basin.merit import SLACK, Merit, Reading, best_feasible, is_staged, last_stage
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

    @property
    def is_unset(self) -> Array:
        return self.stage_values[-1] == jnp.inf


class Trail(NamedTuple):
    """What is noted of a descent as it goes."""

    start: Array  # its value after one substep
    first: Reading  # where its first stage ended
    listed: Array  # the point at which it last consulted the tabu list
    stage_values: Array

    @staticmethod
    def at(u: Array, merit: Merit, stages: int) -> "Trail":
        unread = merit.unread()
        return Trail(unread.value, unread, u, jnp.full(stages, unread.value))


class State(NamedTuple):
    descent: Descent
    merit: Merit
    trail: Trail
    incumbent: Incumbent
    minima: Minima
    reach: Array  # the usual length of a hop in a few coordinates, and of one in all
    in_all: Array  # which kind this descent began with
    descents: Array
    evidence: Evidence


def init(settings: Settings, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
    merit, evaluator = Merit.measured(evaluator, x0, key)
    merit, u = merit.first(settings.tightness), coordinates_of(evaluator.model).inward(x0)
    trail, reach = Trail.at(u, merit, min(_JUDGED, last_stage(evaluator)) + 1), jnp.array([0.3, 0.05], u.dtype)
    return State(
        descent=_descent(settings, evaluator, u, merit, reach[0]),
        merit=merit,
        trail=trail,
        incumbent=Incumbent(u, trail.stage_values, jnp.int32(0)),
        minima=Minima.empty(settings.tenure, u),
        reach=reach,
        in_all=jnp.array(False),
        descents=jnp.int32(0),
        evidence=Evidence.none(u),
    ), evaluator


def step(settings: Settings, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
    descent, merit = state.descent, state.merit
    shape = (_SUBSTEPS, descent.u.size)
    # Uniform with variance 1: it compiles faster than a normal draw, and serves as well.
    noise = lax.cond(
        descent.gradient_free,
        lambda: jax.random.uniform(jax.random.fold_in(key, 2), shape, descent.u.dtype, -(3**0.5), 3**0.5),
        lambda: jnp.zeros(shape, descent.u.dtype),
    )

    def substep(carry: tuple[Descent, Counters], noise: Array) -> tuple[tuple[Descent, Counters], Array]:
        descent, counters = carry
        tolerance = _tolerance(evaluator, state._replace(descent=descent))
        descent, stepped = descent.substep(evaluator.at(counters), merit, tolerance, noise)
        return (descent, stepped.counters), descent.reading.value

    (descent, counters), values = lax.scan(substep, (descent, evaluator.counters), noise)
    evaluator = evaluator.at(counters)
    trail = _noted(evaluator, state.trail, descent, merit.stage, values[0])
    return _judge(settings, evaluator, state._replace(descent=descent, trail=trail), key), evaluator


def _tolerance(evaluator: Evaluator, state: State) -> Array:
    """The gain per substep below which a stage is over."""
    value = state.descent.reading.value
    rounding = 2 * jnp.finfo(value.dtype).eps * jnp.abs(value)
    if is_staged(evaluator):
        return jnp.maximum(rounding, SLACK * state.merit.smoothing_width)
    return jnp.maximum(rounding, SLACK * (value - state.incumbent.stage_values[0]))


def _noted(evaluator: Evaluator, trail: Trail, descent: Descent, stage: Array, earlier_value: Array) -> Trail:
    ends_stage = descent.settled & (jnp.arange(len(trail.stage_values)) == stage)
    return Trail(
        start=jnp.where(trail.start < jnp.inf, trail.start, earlier_value),
        first=tree_where(stage == 0, descent.reading, trail.first),
        listed=jnp.where(stage <= _LISTED, descent.u, trail.listed),
        stage_values=jnp.where(ends_stage, descent.reading.value, trail.stage_values),
    )


def _judge(settings: Settings, evaluator: Evaluator, state: State, key: Array) -> State:
    """At the end of a stage, go on to the next, or give this basin up and hop."""
    descent, merit = state.descent, state.merit
    known, minima = _consult_tabu_list(evaluator, state)
    goes_on = descent.settled & ~known & _deserves_next_stage(evaluator, state)
    over = known | (descent.settled & ~goes_on)

    if is_staged(evaluator):
        tightened = descent.resumed(evaluator, merit), merit.next(descent.reading)
        descent, merit = tree_where(goes_on, tightened, (descent, merit))
    hopped = _hopped(settings, evaluator, state._replace(minima=minima), known, over, key)
    return tree_where(over, hopped, state._replace(descent=descent, merit=merit, minima=minima))


def _basin_radius(evaluator: Evaluator, u: Array) -> Array:
    return (_STAGED_RADIUS if is_staged(evaluator) else _PLAIN_RADIUS) * lengths_at(coordinates_of(evaluator.model), u)


def _consult_tabu_list(evaluator: Evaluator, state: State) -> tuple[Array, Minima]:
    """Whether the descent is in a known basin, and the list with its minimum if that is new."""
    u, value, staged = state.descent.u, state.descent.reading.value, is_staged(evaluator)
    at_listed_stage = state.descent.settled & (state.merit.stage == min(_LISTED, last_stage(evaluator)))
    aspiration = _ASPIRATION * state.merit.smoothing_width if staged else 1e-9 * jnp.abs(value)
    is_near = state.minima.holds(coordinates_of(evaluator.model), u, value + aspiration, _basin_radius(evaluator, u))
    # A plain descent may enter a known basin at any time; a staged one is compared at one stage only.
    known = (at_listed_stage | (not staged)) & is_near
    return known, state.minima.with_minimum(u, value, at_listed_stage & ~known & (value < jnp.inf))


def _deserves_next_stage(evaluator: Evaluator, state: State) -> Array:
    """Early stages must keep up with the incumbent's; later ones must be able to beat the best point."""
    reading, merit, stages = state.descent.reading, state.merit, jnp.arange(len(state.trail.stage_values))
    incumbents_value = jnp.sum(jnp.where(stages == merit.stage, state.incumbent.stage_values, 0))
    keeps_up = reading.value < incumbents_value + _LEEWAY * merit.smoothing_width
    promising = jnp.where(merit.stage < _JUDGED, keeps_up, reading.floor < best_feasible(evaluator))
    return promising & (reading.value < jnp.inf) & (merit.stage < last_stage(evaluator))


def _hopped(settings: Settings, evaluator: Evaluator, state: State, known: Array, over: Array, key: Array) -> State:
    """The start of the next descent: near the incumbent, or far away once the patience is spent."""
    model, incumbent, zero = evaluator.model, state.incumbent, jnp.int32(0)
    gain = incumbent.stage_values[-1] - state.trail.stage_values[-1]
    # Where minima form a continuum, as when a cluster turns, only the value shows that a hop fell back.
    fell_back = known | (jnp.abs(gain) < state.evidence.noise(state.descent.reading.value))
    improved = ~fell_back & (gain > 0)
    challenger = Incumbent(state.descent.u, state.trail.stage_values, zero)
    incumbent = tree_where(improved, challenger, incumbent._replace(stalls=incumbent.stalls + 1))
    evidence = _weighed(evaluator, state)
    merit, has_changed = _stiffened(evaluator, state)

    widening = jnp.where(jnp.arange(2) == state.in_all, jnp.where(fell_back, _WIDEN, _NARROW), 1)
    reach = jnp.clip(state.reach * widening, 1e-3, 1).astype(state.reach.dtype)
    near, in_all, length = _hop(evaluator, incumbent.u, reach, key)

    # A chain that begins in the best basin would only repeat the hops of the one that found it.
    repeats = state.incumbent.is_unset & (evidence.returns > state.evidence.returns)
    restart = over & ((incumbent.stalls >= settings.patience) | incumbent.is_unset | repeats | has_changed)

    def far() -> Array:
        coordinates = coordinates_of(model)
        u = state.minima.rarely_visited(coordinates, jax.random.fold_in(key, 1), corner(coordinates))
        return coordinates.inward(model.pulled_in(coordinates.outward(u))) if model.interior is not None else u

    u = lax.cond(restart, far, lambda: near)
    trail = Trail.at(u, merit, len(incumbent.stage_values))
    return State(
        descent=_descent(settings, evaluator, u, merit, length),
        merit=merit.first(settings.tightness),
        trail=trail,
        incumbent=tree_where(restart, Incumbent(incumbent.u, trail.stage_values, zero), incumbent),
        minima=state.minima,
        reach=reach,
        in_all=in_all,
        descents=state.descents + 1,
        evidence=evidence._replace(has_returned=evidence.has_returned & ~restart),
    )


def _weighed(evaluator: Evaluator, state: State) -> Evidence:
    """The evidence, with the descent that has just ended."""
    evidence, trail, value = state.evidence, state.trail, state.descent.reading.value
    lowest_start = jnp.minimum(jnp.where(state.incumbent.is_unset, trail.start, jnp.inf), evidence.lowest_start)
    apart = coordinates_of(evaluator.model).apart(trail.listed, evidence.u)
    is_near = jnp.all(apart < 2 * _basin_radius(evaluator, trail.listed))
    evidence = evidence._replace(lowest_start=lowest_start)
    return evidence.after(trail.listed, value, best_feasible(evaluator), is_near, value < trail.start)


def _stiffened(evaluator: Evaluator, state: State) -> tuple[Merit, Array]:
    """The merit, with more weight on the rows that let this descent escape below every feasible point for good."""
    if not state.merit.le_scale.size + state.merit.eq_scale.size:
        return state.merit, jnp.array(False)
    merit, first, best = state.merit, state.trail.first, best_feasible(evaluator)
    is_last = merit.stage == last_stage(evaluator)
    stiffer, has_changed = merit.stiffened(first, state.descent.reading, evaluator.model.constraint_tol, is_last)
    has_escaped = has_changed & (merit.stage >= _JUDGED) & (first.value < best) & (best < jnp.inf)
    return tree_where(has_escaped, stiffer, merit), has_escaped


def _hop(evaluator: Evaluator, u: Array, reach: Array, key: Array) -> tuple[Array, Array, Array]:
    """Move one to three coordinates, or else all of them by less. Returns the point, its kind and its reach."""
    n = u.size
    draws = jax.random.uniform(key, (n + 6,), u.dtype)
    signed, (kind, count, tail), picks = 2 * draws[:n] - 1, draws[n : n + 3], draws[n + 3 :]
    in_all = kind < _SHARE_IN_ALL
    picked = jnp.any((jnp.arange(n)[:, None] == (picks * n).astype(jnp.int32)) & (jnp.arange(3) <= 3 * count), axis=1)
    length = jnp.minimum(jnp.where(in_all, reach[1], reach[0]) / (2 * tail + 0.01), 1)
    return coordinates_of(evaluator.model).fold(u + jnp.where(in_all | picked, length * signed, 0)), in_all, length


def _descent(settings: Settings, evaluator: Evaluator, u: Array, merit: Merit, length: Array) -> Descent:
    if settings.optimiser is not None:
        return OptaxDescent.at(settings.optimiser, evaluator, u, merit)
    return QuasiNewton.at(evaluator, u, merit, length / 4)
