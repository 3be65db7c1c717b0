"""DIRECT (dividing rectangles), on fixed arrays."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, DType, Unchecked
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.solver import NO_LIMIT, Solver, setting, solver

_TILE = 128  # rows are searched in tiles, so that finding the next chosen box does not scan the table
_FEWEST_ROWS, _DEFAULT_ROWS, _MOST_ROWS = 2**13, 2**17, 2**30  # a row's number must fit in 32 bits
_TIE = 450  # in units of rounding: 1e-13 in float64


class Table(NamedTuple):
    """One row per evaluation. A box's side along a variable is 3 ** -level in the unit cube."""

    centres: Array
    levels: Array
    values: Array  # +inf in unused rows; the largest float where the objective was not finite
    classes: Array  # the sum of the levels, which names the size, as a box's levels differ by at most 1
    used: Array
    cuts: Array  # per variable


class State(NamedTuple):
    table: Table
    region: Box
    iterations: Array
    record: Array  # the best value, and the rows used, at the last significant gain or aggressive iteration
    record_at: Array
    stalls: Array  # those that an aggressive iteration has answered
    status: Array


@solver
class Direct(Solver):
    """DIRECT: deterministic search that trisects every box which could hold the minimum for some Lipschitz constant.

    It starts from the centre and draws nothing at random, so seeds and `x0` make no difference unless
    `half_width` is set. With no limit given it makes 10,000 evaluations per variable, and at most 131,072.

    After Jones, Perttunen and Stuckman (1993), with the variants of Bartholomew-Biggs, Parkhurst and Wilson,
    "Global optimization approaches to an aircraft routing problem", section 3.5.

    Args:
        variant: 0 is the original. 1 leaves small boxes whole and, on a stall, divides the best box of every size;
            the third stall ends it. 2 does so too, but cuts a box along only one of its longest sides.
        epsilon: A box must promise to beat the best value by this fraction of it.
        iterations: The search ends after this many iterations (I_max), counted afresh in each penalty cycle.
        min_size: Boxes with this distance from centre to corner in the unit cube are left whole (delta_min).
            By default 0 in variant 0 and 1e-3 in the others.
        patience: The evaluations without a significant gain that make a stall. By default 100n.
        gain: The fraction of the best value that is a significant gain.
        half_width: Search only this far round the start, in your own units. Under constraints the region then
            follows each penalty cycle's answer.
        capacity: The most boxes. By default enough for `max_evals`, or 131,072 without it.

    Examples:
        >>> best = jtabu.solve(jtabu.problems.branin(), jtabu.Direct(), max_evals=500).best
        >>> print(f"{best.fun:.3f}")
        0.398
    """

    runs_in_step = 1

    variant: int = setting(0, checks.one_of(0, 1, 2))
    epsilon: float = setting(1e-4, checks.number(0))
    iterations: int = setting(None, checks.count)
    min_size: float = setting(None, checks.number(0))
    patience: int = setting(None, checks.count)
    gain: float = setting(1e-4, checks.number(0))
    half_width: float = setting(None, checks.positive)
    capacity: int = setting(None, checks.count, static=True)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """At most 64 iterations, or 128 in variant 2."""
        return cls(**{"iterations": 128 if settings.get("variant") == 2 else 64} | settings)

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_evals": min(10_000 * model.n, _DEFAULT_ROWS)}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        # A power of two, so that similar budgets share a compilation.
        rows = max(_FEWEST_ROWS, 2 ** (max_evals - 1).bit_length()) if max_evals else _DEFAULT_ROWS
        capacity, min_size = min(rows, _MOST_ROWS), 1e-3 * (self.variant > 0)
        return self.with_defaults(iterations=NO_LIMIT, min_size=min_size, patience=100 * model.n, capacity=capacity)

    def first_point(self, box: Box, x0: AnyArray) -> AnyArray:
        return self._region(box, jnp.asarray(x0)).centre

    def _region(self, box: Box, x0: Array) -> Box:
        return box if self.half_width is None else Box(box.clip(x0 - self.half_width), box.clip(x0 + self.half_width))

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        region, n = self._region(evaluator.box, x0), x0.size
        value, evaluator = evaluator.value(region.centre)
        rows = -(-(self.capacity + 2 * n) // _TILE) * _TILE  # a division writes 2n rows, used or not
        table = Table(
            centres=jnp.full((rows, n), 0.5, x0.dtype),
            levels=jnp.zeros((rows, n), jnp.int8),
            values=jnp.full(rows, jnp.inf, x0.dtype).at[0].set(_stored(value)),
            classes=jnp.zeros(rows, jnp.int32),
            used=jnp.int32(1),
            cuts=jnp.zeros(n, jnp.int32),
        )
        zero = jnp.int32(0)
        return State(table, region, zero, value, table.used, zero, jnp.int32(Status.RUNNING)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        aggressive = self._stalled(state)
        chosen = self._choose(state, aggressive).reshape(-1, _TILE)
        per_tile = jnp.sum(chosen, axis=1, dtype=jnp.int32)
        running_total = jnp.cumsum(per_tile)

        def unfinished(carry: tuple[Array, Table, Counters]) -> Array:
            done, table, counters = carry
            return (done < running_total[-1]) & (table.used < self.capacity) & ~evaluator.at(counters).spent

        def divide_next(carry: tuple[Array, Table, Counters]) -> tuple[Array, Table, Counters]:
            done, table, counters = carry
            tile = jnp.sum(running_total <= done)
            numbers = running_total[tile] - per_tile[tile] + jnp.cumsum(chosen[tile], dtype=jnp.int32)
            row = tile * _TILE + jnp.sum(numbers <= done)
            table, after = self._divide(evaluator.at(counters), state.region, table, row)
            return done + 1, table, after.counters

        done, table, counters = lax.while_loop(unfinished, divide_next, (jnp.int32(0), state.table, evaluator.counters))
        evaluator = evaluator.at(counters)

        gained = state.record - evaluator.best_value > self.gain * jnp.abs(evaluator.best_value)
        state = state._replace(
            table=table,
            iterations=state.iterations + 1,
            record=jnp.where(gained, evaluator.best_value, state.record),
            record_at=jnp.where(gained | aggressive, table.used, state.record_at),
            stalls=state.stalls + aggressive,
        )
        third_stall = self._stalled(state) & (state.stalls >= 2)
        over = (done == 0) | (state.iterations >= self.iterations) | third_stall
        status = jnp.select([over, table.used >= self.capacity], [Status.CONVERGED, Status.TABLE_FULL], Status.RUNNING)
        return state._replace(status=status.astype(jnp.int32)), evaluator

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return state.status

    def _stalled(self, state: State) -> Array:
        return (self.variant > 0) & (state.table.used - state.record_at >= self.patience)

    def _choose(self, state: State, aggressive: Array) -> Array:
        """Which rows to divide: the best of each potentially optimal size, with their ties."""
        table, dtype = state.table, state.table.values.dtype
        deepest = 30 if dtype == jnp.float64 else 13  # levels; a shorter side would be lost in rounding
        free, classes = jnp.sum(state.region.free), jnp.arange(deepest * state.region.n, dtype=jnp.int32)
        level, shorter = jnp.divmod(classes, jnp.maximum(free, 1))
        sizes = _third_to_the(level, dtype) * jnp.sqrt((free - shorter + shorter / 9).astype(dtype)) / 2

        lowest = jax.ops.segment_min(table.values, table.classes, classes.size)
        present = (lowest < jnp.inf) & (level < deepest) & (sizes > self.min_size)
        due = lax.cond(aggressive, lambda: present, lambda: potentially_optimal(sizes, lowest, present, self.epsilon))
        tied = jnp.minimum(lowest + _TIE * jnp.finfo(dtype).eps * jnp.abs(lowest), jnp.finfo(dtype).max)
        thresholds = jnp.append(jnp.where(due, tied, -jnp.inf), -jnp.inf)  # the last serves all deeper classes
        chosen = table.values <= thresholds.at[table.classes].get(mode="clip")

        def one_of_each_tie() -> Array:
            rows = jnp.arange(chosen.size, dtype=jnp.int32)
            firsts = jax.ops.segment_min(jnp.where(chosen, rows, chosen.size), table.classes, classes.size)
            return jnp.zeros_like(chosen).at[firsts].set(True, mode="drop")

        return lax.cond(self.variant == 2, one_of_each_tie, lambda: chosen)

    def _divide(self, evaluator: Evaluator, region: Box, table: Table, row: Array) -> tuple[Table, Evaluator]:
        """Sample both ways along the longest sides, and cut first where the samples are lowest."""
        # Read before the table is written, or XLA copies the whole table for every box.
        centre, levels = lax.optimization_barrier((table.centres[row], table.levels[row]))
        axes = jnp.arange(region.n)
        level = jnp.min(jnp.where(region.free, levels, jnp.iinfo(levels.dtype).max))
        longest = region.free & (levels == level)
        least_cut = jnp.argmin(jnp.where(longest, table.cuts, jnp.iinfo(table.cuts.dtype).max))
        cut = longest & ((self.variant != 2) | (axes == least_cut))

        # The k-th side that is cut gives samples 2k and 2k + 1, so the used samples come first.
        sides = (jnp.cumsum(cut) - 1 == axes[:, None]) & cut
        moves = jnp.stack([sides, sides], 1) * jnp.array([[1], [-1]]) * _third_to_the(level + 1, centre.dtype)
        centres, count = centre + moves.reshape(2 * region.n, region.n), jnp.sum(cut, dtype=jnp.int32)
        sampled = jnp.arange(2 * region.n) < 2 * count
        values, evaluator = evaluator.values(region.from_unit(centres), sampled)

        pairs = jnp.min(values.reshape(-1, 2), axis=1)
        no_later = (pairs < pairs[:, None]) | ((pairs == pairs[:, None]) & (axes <= axes[:, None]))
        child_levels = jnp.repeat(levels + jnp.any(no_later[:, :, None] & sides, axis=1), 2, axis=0)

        def appended(column: Array, children: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(column, children.astype(column.dtype), table.used, 0)

        return Table(
            centres=appended(table.centres, centres),
            levels=appended(table.levels, child_levels).at[row].set(levels + cut),
            values=appended(table.values, jnp.where(sampled, _stored(values), jnp.inf)),
            classes=appended(table.classes, child_levels.sum(1, dtype=jnp.int32)).at[row].add(count),
            used=table.used + 2 * count,
            cuts=table.cuts + cut,
        ), evaluator


def potentially_optimal(sizes: Array, values: Array, present: Array, epsilon: float) -> Array:
    """Which boxes have, for some Lipschitz constant K, the lowest bound f - K * size, and one worth reaching.

    A box without a finite value is ranked with the worst that has one, so that it is divided in the end.
    """
    finite = present & (values < jnp.finfo(values.dtype).max)
    worst = jnp.where(jnp.any(finite), jnp.max(jnp.where(finite, values, -jnp.inf)), 0)
    values = jnp.where(finite, values, worst)
    lowest = jnp.min(values)

    rise, run = values[:, None] - values, sizes[:, None] - sizes
    slopes = rise / run
    k_low = jnp.max(jnp.where(present & (run > 0), slopes, -jnp.inf), axis=1)
    k_high = jnp.min(jnp.where(present & (run < 0), slopes, jnp.inf), axis=1)
    beaten = jnp.any(present & (run == 0) & (rise > 0), axis=1)
    worthwhile = values - k_high * sizes <= lowest - epsilon * jnp.abs(lowest)
    return present & ~beaten & (k_high > 0) & (k_low <= k_high) & worthwhile


def _stored(values: Array) -> Array:
    return jnp.minimum(values, jnp.finfo(values.dtype).max)


def _third_to_the(level: Array, dtype: DType) -> Array:
    return jnp.asarray(3.0 ** -np.arange(32), dtype).at[level].get(mode="clip")
