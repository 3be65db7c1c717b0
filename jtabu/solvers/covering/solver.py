"""Exact covering: branch and bound over boxes."""

import math
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.formulation.bounding import ROUNDING, GivenBounding
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.covering.host import NoIntervalsError, prune_on_host, pruner_for
from jtabu.solvers.covering.row_queue import RowQueue
from jtabu.solvers.covering.rows import whole_variables
from jtabu.solvers.covering.searching import Searching

_TOLERANCE, _BATCH, _TABLE_BYTES = 1e-5, 256, 2**26  # the defaults
_INTERVAL_BATCH, _NUMBERS_PER_BATCH = 2048, 2**20
_DIVING = 1 / 8  # the share of a batch that goes depth first while the table has room
_HALVINGS = 32  # of each side, for which half of the default table has room
_HEAD_START = 200  # the search's evaluations for each variable, before the first box is halved


class State(NamedTuple):
    queue: RowQueue  # the open boxes, a row each: low, high, with intervals the side to halve, and the bound
    floor: Array  # the least bound of any closed box
    tolerance: Array
    refuted: Array  # whether a value was found below a bound that should hold for it
    searching: Searching | None = None


@solver
class Covering(Solver):
    """Exact covering: branch and bound, which proves how far its answer can be from the global minimum.

    It bounds the problem's own functions by interval arithmetic, and uses its `lower_bound` or `lipschitz` too.
    Each iteration halves some open boxes, evaluates a point in each half, and closes those that can hold no feasible
    point better than the best one. The default solver searches beside it. However the run stops, no feasible point
    has a value below its result's `lower_bound`, and `gap` is `fun` minus that. A `lower_bound` of inf proves that
    no point is feasible. With no limit given it makes up to 100,000,000 evaluations.

    After the implicit enumeration in section 5 of Kovačević-Vujčić, Čangalović, Ašić, Ivanović and Dražić (1999),
    "TABU search methodology in global optimization", Computers and Mathematics with Applications 37, 125-133.

    Args:
        tolerance: The gap at which it stops, in the objective's units. By default 1e-5, or less in proportion if
            the objective is seen to vary by less than 1.
        relative_tolerance: It also stops at a gap of this share of the size of `fun`.
        intervals: Whether to use interval arithmetic. By default it does wherever it can.
        search: Whether the default solver searches beside it. By default it does, except on a black box.
        batch: The boxes halved in each iteration. By default 2048 with intervals and 256 without, or fewer for a
            large problem.
        capacity: The most open boxes. By default those that fill 67 MB, and at least 64 * n * batch.

    Examples:
        >>> problem = jtabu.Problem(lambda x: jnp.sum(x**2 + jnp.sin(5 * x)), [(-3, 3)] * 2)
        >>> best = jtabu.solve(problem, jtabu.Covering()).best
        >>> print(f"{best.lower_bound:.3f} <= minimum <= {best.fun:.3f}")
        -1.817 <= minimum <= -1.817
    """

    kinds = ("scalar", "minimax")
    runs_in_step = 1
    penalised = False
    needs_bounds: ClassVar[bool] = True

    tolerance: float = setting(None, checks.positive)
    relative_tolerance: float = setting(None, checks.number(0, 1))
    intervals: bool = setting(None, checks.flag, static=True)
    search: bool = setting(None, checks.flag, static=True)
    batch: int = setting(None, checks.integer(1, 2**20), static=True)
    capacity: int = setting(None, checks.integer(2), static=True)

    def check(self) -> None:
        if self.batch and self.capacity and self.capacity < 2 * self.batch:
            raise InputError(f"Covering: capacity must be at least twice batch ({self.batch}); got {self.capacity}")

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_evals": 100_000_000}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        if model.dtype != jnp.float64:
            raise InputError(
                f"Covering needs float64, because rounding in {model.dtype} exceeds the margin that keeps its bounds "
                "valid; use dtype='float64', or for jtabu.run switch on jax_enable_x64"
            )
        if model.variables.open:
            raise InputError("Covering cannot cover a range with an open side; give every variable finite bounds")
        size = self._size_of_intervals(model)
        depth = 2 * _HALVINGS * model.n
        room = self.capacity or _TABLE_BYTES // (8 * (2 * model.n + 1))
        usual = _BATCH if size is None else int(np.clip(_NUMBERS_PER_BATCH // size, 16, _INTERVAL_BATCH))
        batch = self.batch or max(1, min(usual, room // depth))
        resolved = self.with_defaults(search=not (self._printed or model.black_boxes))
        capacity = self.capacity or max(room, batch * depth)
        return resolved.replace(intervals=size is not None, batch=batch, capacity=capacity)

    def _size_of_intervals(self, model: Model) -> int | None:
        """The numbers that interval arithmetic needs for each box, or None if it is not to be used."""
        is_needed = model.bounding is None or bool(model.constraints)
        is_allowed = model.bounding is None or model.bounding.allows_intervals
        if self.intervals is False and is_needed:
            raise InputError("Covering needs intervals=True for constraints, or without lower_bound= or lipschitz=")
        if self.intervals is False or not is_allowed or (self._printed and not is_needed and not self.intervals):
            return None
        try:
            return pruner_for(model).size
        except NoIntervalsError as error:
            if not (is_needed or self.intervals):
                return None
            remedy = "write it without that, or give Problem or MinimaxProblem lower_bound= or lipschitz="
            if model.constraints and "the objective" not in str(error):
                remedy = (
                    "write it without that, or drop the constraints: a lower bound without them holds with them too"
                )
            raise InputError(f"Covering cannot bound this problem by interval arithmetic: {error}; {remedy}") from None

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        model, searching = evaluator.model, None
        bounding, whole = model.bounding, whole_variables(model)
        if bounding is None:
            low, high = (
                jnp.where(whole, jnp.ceil(model.box.low), model.box.low),
                jnp.where(whole, jnp.floor(model.box.high), model.box.high),
            )
            _, evaluator = evaluator.value(x0)
            bound, first_gap = jnp.full((), -jnp.inf, x0.dtype), None
        else:
            low, high = region = bounding.region
            (_, value), evaluator = evaluator.values(jnp.stack([x0, bounding.point(region.centre)]))
            bound = _lowered(bounding.bound(low, high, value, value))
            first_gap = value - bound
        own, least_value, row = bound, evaluator.best_value, jnp.hstack([low, high, bound])
        if self.intervals:
            root, spread = prune_on_host(model, low[None], high[None], jnp.ones(1, bool), _incumbent(evaluator))
            _, evaluator = evaluator.values(jnp.asarray(root.point))
            row = jnp.hstack([root.low[0], root.high[0], root.side, jnp.maximum(bound, root.bound)])
            first_gap = spread if first_gap is None else first_gap
        if self.search:
            searching, searched = Searching.start(evaluator, x0, key)
            evaluator = searched.with_counters(nan_gradients=evaluator.counters.nan_gradients)
        tolerance = (
            _TOLERANCE * jnp.clip(jnp.nan_to_num(first_gap, nan=1), 0, 1) if self.tolerance is None else self.tolerance
        )
        queue = RowQueue.of_one(row, self.capacity)
        state = State(queue, jnp.full_like(least_value, jnp.inf), jnp.asarray(tolerance), jnp.array(False), searching)
        return state._replace(refuted=_refutes(state, least_value, own)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        model, n = evaluator.model, evaluator.box.n
        bounding = model.bounding
        if state.searching is not None:
            head_start = 0 if isinstance(bounding, GivenBounding) else _HEAD_START * n
            searching, searched = state.searching.catch_up(evaluator, head_start, key)
            # The proof does not need the search's gradients, so there is nothing to warn of.
            evaluator = searched.with_counters(nan_gradients=evaluator.counters.nan_gradients)
            state = state._replace(searching=searching)

        boxes, present, queue = state.queue.take(self.batch)
        whole = Box(boxes[:, :n], boxes[:, n : 2 * n])
        sides = boxes[:, -2] if bounding is None or self.intervals else _longest_sides(whole, bounding.weights)
        low, high = _halves(whole, sides, whole_variables(model))
        bounds = jnp.tile(jnp.where(present, boxes[:, -1], jnp.inf), 2)  # each half starts with its box's bound
        wanted = jnp.tile(sides >= 0, 2) & self._may_improve(state, evaluator, bounds)

        points, plan = Box(low, high).centre, []
        if self.intervals:
            pruned, _ = prune_on_host(model, low, high, wanted, _incumbent(evaluator))
            low, high, proved, points, next_sides = map(jnp.asarray, pruned)
            bounds, plan = jnp.maximum(bounds, proved), [next_sides]
        if bounding is None:
            values, evaluator = evaluator.values(points, wanted)
        else:
            values, own, evaluator = self._own_bounds(evaluator, state, Box(low, high), points, wanted)
            bounds = jnp.maximum(bounds, own)
            state = state._replace(refuted=state.refuted | jnp.any(_refutes(state, values, own if plan else bounds)))

        kept = wanted & self._may_improve(state, evaluator, bounds)
        halves = jnp.column_stack([low, high, *plan, bounds])[
            _lowest_first(bounds if model.constraints else values, kept)
        ]
        # Breadth first raises the lower bound steadily. Depth first finds good points, and needs little room.
        count, crowded = jnp.sum(kept), queue.length >= self.capacity // 2 - self.batch
        depth_first = jnp.where(crowded, count, jnp.minimum(count, math.ceil(_DIVING * self.batch)))
        return state._replace(
            queue=queue.put(halves, count, in_front=depth_first),
            floor=jnp.minimum(state.floor, jnp.min(jnp.where(kept, jnp.inf, bounds))),
        ), evaluator

    def _own_bounds(
        self, evaluator: Evaluator, state: State, boxes: Box, points: Array, wanted: Array
    ) -> tuple[Array, Array, Evaluator]:
        """A value in each box, and the problem's own bound on it."""
        bounding, n = evaluator.model.bounding, evaluator.box.n
        assert bounding is not None
        points = boxes.centre if bounding.needs_centre else points
        values, evaluator = evaluator.values(evaluator.map(bounding.point, points), wanted)
        enough = _incumbent(evaluator) - self._allowance(state, _incumbent(evaluator))  # a bound this high closes a box
        rows = jnp.column_stack([*boxes, values])
        own = evaluator.map(lambda row: bounding.bound(row[:n], row[n:-1], row[-1], enough), rows)
        return values, jnp.where(wanted, _lowered(own), -jnp.inf), evaluator

    def status(self, evaluator: Evaluator, state: State) -> Array:
        # A box too small to halve is closed whatever its bound, and may leave the gap open.
        ending = jnp.where(self._may_improve(state, evaluator, state.floor), Status.STALLED, Status.CONVERGED)
        full = state.queue.length + self.batch > self.capacity
        is_over = (state.queue.length == 0) | (self.intervals & (state.floor == -jnp.inf))  # as at a pole
        status = jnp.where(is_over, ending, jnp.where(full, Status.TABLE_FULL, Status.RUNNING))
        return jnp.where(state.refuted, Status.BOUND_REFUTED, status)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        still_open = jnp.min(state.queue.rows[:, -1], where=state.queue.used, initial=jnp.inf)
        best = _incumbent(evaluator)
        lower_bound = jnp.where(state.refuted, -jnp.inf, jnp.minimum(jnp.minimum(still_open, state.floor), best))
        gap = jnp.where(best < jnp.inf, best - lower_bound, jnp.inf)
        return {"lower_bound": lower_bound, "gap": gap, "open_boxes": state.queue.length, "refuted": state.refuted}

    def _allowance(self, state: State, value: Array) -> Array:
        return _allowance(state, value, 0 if self.relative_tolerance is None else self.relative_tolerance)

    def _may_improve(self, state: State, evaluator: Evaluator, bounds: Array) -> Array:
        best = _incumbent(evaluator)
        return best - bounds > self._allowance(state, best)


def _incumbent(evaluator: Evaluator) -> Array:
    """The lowest value of a feasible point so far."""
    best = evaluator.counters.best
    return jnp.where(evaluator.model.shortfall(best.maxcv) == 0, best.fun, jnp.inf)


def _longest_sides(boxes: Box, weights: Array) -> Array:
    """For each box, the side to halve, or -1 if none can be."""
    divisible = (boxes.low < boxes.centre) & (boxes.centre < boxes.high)
    return jnp.where(divisible.any(axis=1), jnp.argmax(jnp.where(divisible, boxes.width * weights, -1), axis=1), -1)


def _halves(boxes: Box, sides: Array, whole: np.ndarray) -> tuple[Array, Array]:
    """The corners of all lower halves and then all upper ones."""
    low, high = boxes
    middle = jnp.where(whole, jnp.floor(boxes.centre), boxes.centre)
    cut = jnp.arange(low.shape[1]) == sides[:, None]
    lows = jnp.concatenate([low, jnp.where(cut, middle + whole, low)])
    return lows, jnp.concatenate([jnp.where(cut, middle, high), high])


def _lowered(bound: Array) -> Array:
    """With the margin for rounding. NaN bounds nothing."""
    return jnp.where(jnp.isnan(bound), -jnp.inf, bound * (1 - ROUNDING * jnp.sign(bound)))


def _allowance(state: State, value: Array, share: Array | float = 0) -> Array:
    """The tolerance, unless that share of the value is more, or the margin for rounding would keep the gap above it."""
    size = jnp.where(value < jnp.inf, jnp.abs(value), 0)
    return jnp.maximum(state.tolerance, jnp.maximum(share, 10 * ROUNDING) * size)


def _refutes(state: State, values: Array, bounds: Array) -> Array:
    return bounds - values > _allowance(state, values)


def _lowest_first(values: Array, kept: Array) -> Array:
    """An order with the kept boxes first, by rising value, so that a depth-first search dives towards good points."""
    # XLA sorts plain integers several times faster than keys with a payload, so the position rides in the low bits.
    positions = 2 ** (len(values) - 1).bit_length()
    bits = lax.bitcast_convert_type(values, jnp.int64)
    keys = jnp.where(kept, jnp.where(bits < 0, bits ^ (2**63 - 1), bits), 2**63 - 1)
    return jnp.sort(keys & -positions | jnp.arange(len(values))) & (positions - 1)
