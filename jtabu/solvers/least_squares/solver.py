"""The default solver for sums of squares."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, ArrayLike
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.variables.kinds import mask
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import NO_LIMIT, Solver, setting, solver
from jtabu.solvers.least_squares import starts
from jtabu.solvers.least_squares.descent import Descent, Room, advance, begin
from jtabu.solvers.least_squares.minima import SAME_COST, Minima
from jtabu.solvers.least_squares.triangles import triangle

_FIRST_DAMPING, _RESTART_DAMPING = 1e-2, 1.0
_ROUGH = 1e-6  # the tolerance of a descent that is not the lowest so far
_ITERATIONS, _ITERATIONS_OF_THE_LOWEST = 10, 200  # for each variable, and two more

RETURNS, SOONER = 12, 8
"""So many returns of fresh starts to the best minimum show a wide basin, and divide the patience by so much."""


class State(NamedTuple):
    descent: Descent
    minima: Minima
    x0: Array
    record: Array  # the lowest cost at which a descent has ended
    descents: Array  # how many have
    gained_at: Array  # `descents` when the record last fell
    returns: Array
    is_hop: Array


@solver
class LeastSquaresTabu(Solver):
    """Levenberg-Marquardt descents from many starts, with a tabu list of minima. The default for least squares.

    Steps come from QR factors, so the condition number is not squared. After the descent from the start, fresh starts
    take turns with hops that redraw some variables of the best point. A descent is given up when it comes to a listed
    minimum, or crawls above the best one. Where JAX has no Jacobian, differences give it, at n more evaluations.
    A descent holds integers and choices, which change at restarts. Results also report `descents`, and the listed
    `minima` with their `minima_fun`, lowest first and +inf in unused rows.

    Args:
        restarts: The most descents after the first. With 0 the search is local.
        patience: With no limit given, the run ends after this many descents for each variable have brought nothing
            better; or after an eighth of that, if fresh starts keep coming back to the best minimum.
        tenure: How many minima are listed.
        gradient: Whether to use JAX's Jacobian where there is one.

    Examples:
        >>> valley = jtabu.LeastSquaresProblem(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [(-2, 2), (-2, 2)])
        >>> jtabu.solve(valley, jtabu.LeastSquaresTabu(restarts=0), x0=[-1.2, 1]).best.x.round(6)
        array([1., 1.])
    """

    kinds = ("least_squares",)
    runs_in_step = 1  # each run has factors of its own to find

    restarts: int = setting(NO_LIMIT, checks.integer(0))
    patience: int = setting(80, checks.integer(1, 10**6))
    tenure: int = setting(16, checks.integer(1, 4096), static=True)
    gradient: bool = setting(True, checks.flag, static=True)

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_evals": 10_000 * model.n * (1 if self.gradient and model.differentiable else model.n + 1)}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        if model.constraints:
            raise InputError("LeastSquaresTabu takes bounds but no other constraints; use the solver basin-tabu")
        return self.replace(gradient=self.gradient and model.differentiable)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        descent, zero = begin(x0, _FIRST_DAMPING), jnp.int32(0)
        minima = Minima.none(x0, self.tenure)
        return State(descent, minima, x0, jnp.asarray(descent.cost), zero, zero, zero, jnp.bool_(False)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        box, trial = evaluator.box, state.descent.trial
        usual = getattr(box, "usual", box)  # where a side is open, only a part of the box is likely
        room, whole = Room(box.low, box.high, usual.width), mask(evaluator.model.variables.integer, box.n)
        held = Room(jnp.where(whole, trial, box.low), jnp.where(whole, trial, box.high), usual.width)
        cost, columns, evaluator = (_derived if self.gradient else _differenced)(evaluator, state.descent, held)
        factor = triangle(jnp.where(jnp.isfinite(columns), columns, 0))

        is_lowest = jnp.minimum(cost, state.descent.cost) < state.record * (1 - SAME_COST)
        eps = jnp.finfo(cost.dtype).eps
        descent = advance(state.descent, cost, factor, held, jnp.where(is_lowest, 4 * eps, max(_ROUGH, 40 * eps)))
        is_long = descent.iterations >= jnp.where(is_lowest, _ITERATIONS_OF_THE_LOWEST, _ITERATIONS) * (trial.size + 2)
        is_tabu = ~is_lowest & jnp.any(state.minima.near(descent) & (state.minima.cost <= descent.cost))

        state = state._replace(descent=descent)

        def restarted() -> State:
            draws = starts.Draws(*jax.random.uniform(key, (len(starts.Draws._fields), trial.size), trial.dtype))
            ended = _with_end_noted(state, room, whole)
            is_hop = (ended.descents % 2 == 0) & (ended.record < jnp.inf)
            start = starts.hop(starts.start_within(usual, draws), evaluator.best_x, draws, is_hop)
            return ended._replace(descent=begin(box.clip(jnp.asarray(start)), _RESTART_DAMPING), is_hop=is_hop)

        return lax.cond(descent.ended | is_long | is_tabu, restarted, lambda: state), evaluator

    def status(self, evaluator: Evaluator, state: State) -> ArrayLike:
        return jnp.where(state.descents > self.restarts, Status.CONVERGED, Status.RUNNING)

    def has_searched_enough(self, evaluator: Evaluator, state: State) -> ArrayLike:
        waited = (state.descents - state.gained_at) * jnp.where(state.returns >= RETURNS, SOONER, 1)
        return waited >= self.patience * jnp.sum(evaluator.box.free)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        order = jnp.argsort(state.minima.cost)
        return {
            "descents": state.descents,
            "minima": state.minima.x[order],
            "minima_fun": state.minima.cost[order],
        }


def _with_end_noted(state: State, room: Room, whole: AnyArray) -> State:
    descent = state.descent
    rounding = 100 * descent.rounding
    has_gained = descent.cost < state.record * (1 - SAME_COST) - rounding
    # Many starts end on a plateau, where part of the model has no effect, and that is no sign of a good minimum.
    pivots = jnp.abs(jnp.diagonal(descent.factor)[:-1]) * room.reach(descent.x)
    is_firm = jnp.all((pivots > 1e-3 * jnp.sqrt(descent.cost)) | (room.high <= room.low) | whole)
    has_returned = (descent.cost <= state.record * (1 + 1e-3) + rounding) & (descent.cost < jnp.inf) & is_firm
    return state._replace(
        minima=state.minima.with_end_of(descent, state.x0, room.reach(state.x0)),
        record=jnp.minimum(state.record, descent.cost),
        descents=state.descents + 1,
        gained_at=jnp.where(has_gained, state.descents + 1, state.gained_at),
        returns=jnp.where(has_gained, 0, state.returns + (has_returned & ~state.is_hop)),
    )


def _derived(evaluator: Evaluator, descent: Descent, room: Room) -> tuple[Array, Array, Evaluator]:
    """The trial's cost, and the columns of its Jacobian followed by its residuals."""
    cost, measure, jacobian, after = evaluator.differentiate(lambda measure: measure.terms, jnp.asarray(descent.trial))
    # Far starts overflow many a sound model, and an entry that is NaN is only left out, so there is nothing to warn of.
    after = after.with_counters(nan_gradients=evaluator.counters.nan_gradients)
    jacobian = jnp.where((room.high > room.low)[:, None], jacobian.T, 0)
    return cost, jnp.concatenate([jacobian, measure.terms[None]]), after


def _differenced(evaluator: Evaluator, descent: Descent, room: Room) -> tuple[Array, Array, Evaluator]:
    x, free = descent.trial, room.high > room.low
    # Near 0 a variable's size says nothing, and the move that would matter to the residuals stands in for it.
    telling = jnp.where(descent.slopes > 0, jnp.sqrt(descent.cost) / descent.slopes, 0)
    size = jnp.maximum(jnp.abs(x), jnp.minimum(telling, room.typical))
    step = jnp.sqrt(jnp.finfo(x.dtype).eps) * jnp.where(size > 0, size, room.typical)
    is_upward = (x + step <= room.high) | (room.high - x > x - room.low)
    moved = jnp.clip(x + jnp.where(is_upward, step, -step), room.low, room.high)

    points = jnp.concatenate([x[None], jnp.where(jnp.eye(x.size, dtype=bool), moved, x)])
    costs, measures, evaluator = evaluator.measure(points, jnp.concatenate([jnp.ones(1, bool), free]))
    residuals, others = measures.terms[:1], measures.terms[1:]
    jacobian = jnp.where((costs[1:] < jnp.inf)[:, None], (others - residuals) / (moved - x)[:, None], 0)
    return costs[0], jnp.concatenate([jacobian, residuals]), evaluator
