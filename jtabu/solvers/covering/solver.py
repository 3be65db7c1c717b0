"""Exact covering: branch and bound over boxes."""

import math
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.formulation.bounding import ROUNDING, Bounding
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.covering.row_queue import RowQueue

_TOLERANCE, _BATCH, _TABLE_BYTES = 1e-5, 256, 2**26  # the defaults
_DIVING = 1 / 8  # the share of a batch that goes depth first while the table has room
_HALVINGS = 32  # of each side, for which half of the default table has room


class State(NamedTuple):
    queue: RowQueue  # the open boxes, a row each: low, high, bound
    floor: Array  # the least bound of any closed box
    tolerance: Array
    refuted: Array  # whether a value was found below a bound that should hold for it


@solver
class Covering(Solver):
    """Exact covering: branch and bound, which proves how far its answer can be from the global minimum.

    The problem must give `lower_bound(low, high)` or `lipschitz`. Each iteration halves some open boxes,
    evaluates each half at its centre, and closes those whose bound shows that they hold nothing better than
    the best point. It works mainly breadth first until its table is half full, and then depth first. However
    the run stops, no point has a value below its result's `lower_bound`, and `gap` is `fun` minus that. With no
    limit given it makes up to 100,000,000 evaluations.

    After the implicit enumeration in section 5 of Kovačević-Vujčić, Čangalović, Ašić, Ivanović and Dražić (1999),
    "TABU search methodology in global optimization", Computers and Mathematics with Applications 37, 125-133.

    Args:
        tolerance: The gap at which it stops, in the objective's units. By default 1e-5, or that share of the
            first box's gap if this is under 1.
        batch: The boxes halved in each iteration. By default 256, or fewer above 15 variables.
        capacity: The most open boxes. By default those that fill 67 MB, and at least 64 * n * batch.

    Examples:
        >>> best = jtabu.solve(jtabu.problems.polyphase(2), jtabu.Covering()).best
        >>> print(f"{best.lower_bound:.3f} <= minimum <= {best.fun:.3f}")
        0.385 <= minimum <= 0.385
    """

    kinds = ("scalar", "minimax")
    runs_in_step = 1
    needs_bounds: ClassVar[bool] = True

    tolerance: float = setting(None, checks.positive)
    batch: int = setting(None, checks.integer(1, 2**20), static=True)
    capacity: int = setting(None, checks.integer(2), static=True)

    def check(self) -> None:
        if self.batch and self.capacity and self.capacity < 2 * self.batch:
            raise InputError(f"Covering: capacity must be at least twice batch ({self.batch}); got {self.capacity}")

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_evals": 100_000_000}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        if model.bounding is None:
            raise InputError(
                "Covering needs to know how low the objective can be on a box, and this problem does not say; "
                "give Problem or MinimaxProblem lower_bound= or lipschitz=, or use a heuristic solver"
            )
        if model.constraints:
            raise InputError(
                "Covering cannot treat constraints, because its bounds say nothing about which boxes are feasible; "
                "use another solver, or drop them: a lower bound without them holds with them too"
            )
        if model.dtype != jnp.float64:
            raise InputError(
                f"Covering needs float64, because rounding in {model.dtype} exceeds the margin that keeps its bounds "
                "valid; use dtype='float64', or for jtabu.run switch on jax_enable_x64"
            )
        depth = 2 * _HALVINGS * model.n
        room = self.capacity or _TABLE_BYTES // (8 * (2 * model.n + 1))
        batch = self.batch or max(1, min(_BATCH, room // depth))
        return self.replace(batch=batch, capacity=self.capacity or max(room, batch * depth))

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        bounding = _bounding(evaluator)
        low, high = region = bounding.region
        (_, value), evaluator = evaluator.values(jnp.stack([x0, bounding.point(region.centre)]))
        bound = _lowered(bounding.bound(low, high, value, value))
        first_gap = jnp.clip(jnp.nan_to_num(value - bound, nan=1), 0, 1)
        tolerance = _TOLERANCE * first_gap if self.tolerance is None else self.tolerance
        queue = RowQueue.of_one(jnp.hstack([low, high, bound]), self.capacity)
        state = State(queue, jnp.full_like(bound, jnp.inf), jnp.asarray(tolerance), jnp.array(False))
        return state._replace(refuted=_refutes(state, evaluator.best_value, bound)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        bounding, n = _bounding(evaluator), evaluator.box.n
        boxes, present, queue = state.queue.take(self.batch)
        low, high, divisible = _halves(boxes[:, :n], boxes[:, n:-1], bounding.weights)
        inherited = jnp.tile(jnp.where(present, boxes[:, -1], jnp.inf), 2)  # each half starts with its box's bound

        wanted = divisible & _may_improve(state, evaluator, inherited)
        values, evaluator = evaluator.values(evaluator.map(bounding.point, Box(low, high).centre), wanted)
        enough = evaluator.best_value - _allowance(state, evaluator.best_value)  # a bound this high closes a box
        rows = jnp.column_stack([low, high, values])
        own = evaluator.map(lambda row: bounding.bound(row[:n], row[n:-1], row[-1], enough), rows)
        bounds = jnp.where(wanted, jnp.maximum(inherited, _lowered(own)), inherited)

        kept = wanted & _may_improve(state, evaluator, bounds)
        halves = jnp.column_stack([low, high, bounds])[_lowest_first(values, kept)]
        # Breadth first raises the lower bound steadily. Depth first finds good points, and needs little room.
        count, crowded = jnp.sum(kept), queue.length >= self.capacity // 2 - self.batch
        depth_first = jnp.where(crowded, count, jnp.minimum(count, math.ceil(_DIVING * self.batch)))
        return state._replace(
            queue=queue.put(halves, count, in_front=depth_first),
            floor=jnp.minimum(state.floor, jnp.min(jnp.where(kept, jnp.inf, bounds))),
            refuted=state.refuted | jnp.any(_refutes(state, values, bounds)),
        ), evaluator

    def status(self, evaluator: Evaluator, state: State) -> Array:
        # A box too small to halve is closed whatever its bound, and may leave the gap open.
        ending = jnp.where(_may_improve(state, evaluator, state.floor), Status.STALLED, Status.CONVERGED)
        full = state.queue.length + self.batch > self.capacity
        status = jnp.where(state.queue.length == 0, ending, jnp.where(full, Status.TABLE_FULL, Status.RUNNING))
        return jnp.where(state.refuted, Status.BOUND_REFUTED, status)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        still_open = jnp.min(state.queue.rows[:, -1], where=state.queue.used, initial=jnp.inf)
        best = evaluator.best_value
        lower_bound = jnp.where(state.refuted, -jnp.inf, jnp.minimum(jnp.minimum(still_open, state.floor), best))
        gap = jnp.where(best < jnp.inf, best - lower_bound, jnp.inf)
        return {"lower_bound": lower_bound, "gap": gap, "open_boxes": state.queue.length, "refuted": state.refuted}


def _bounding(evaluator: Evaluator) -> Bounding:
    assert evaluator.model.bounding is not None
    return evaluator.model.bounding


def _halves(low: Array, high: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The corners of all lower halves and then all upper ones, and whether each is smaller than its box."""
    middle = Box(low, high).centre
    divisible = (low < middle) & (middle < high)
    side = jnp.argmax(jnp.where(divisible, (high - low) * weights, -1), axis=1)
    cut = jnp.arange(low.shape[1]) == side[:, None]
    lows = jnp.concatenate([low, jnp.where(cut, middle, low)])
    highs = jnp.concatenate([jnp.where(cut, middle, high), high])
    return lows, highs, jnp.tile(jnp.any(divisible, axis=1), 2)


def _lowered(bound: Array) -> Array:
    """With the margin for rounding. NaN bounds nothing."""
    return jnp.where(jnp.isnan(bound), -jnp.inf, bound * (1 - ROUNDING * jnp.sign(bound)))


def _allowance(state: State, value: Array) -> Array:
    """The tolerance, unless the margin for rounding would keep the gap above it."""
    return jnp.maximum(state.tolerance, 10 * ROUNDING * jnp.where(value < jnp.inf, jnp.abs(value), 0))


def _may_improve(state: State, evaluator: Evaluator, bounds: Array) -> Array:
    return evaluator.best_value - bounds > _allowance(state, evaluator.best_value)


def _refutes(state: State, values: Array, bounds: Array) -> Array:
    return bounds - values > _allowance(state, values)


def _lowest_first(values: Array, kept: Array) -> Array:
    """An order with the kept boxes first, by rising value, so that a depth-first search dives towards good points."""
    # XLA sorts plain integers several times faster than keys with a payload, so the position rides in the low bits.
    positions = 2 ** (len(values) - 1).bit_length()
    bits = lax.bitcast_convert_type(values, jnp.int64)
    keys = jnp.where(kept, jnp.where(bits < 0, bits ^ (2**63 - 1), bits), 2**63 - 1)
    return jnp.sort(keys & -positions | jnp.arange(len(values))) & (positions - 1)
