"""Directed tabu search (DTS)."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import ArrayLike, PyTree
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import branch, setting, solver
from jtabu.solvers.geometry import unit_vectors
from jtabu.solvers.systems.coordinate import CoordinateSearch, Descent, per_variable
from jtabu.solvers.systems.directed_memory import Minima, RankedList, Regions, squared_radii

_DRAWS = 16  # candidates for each diversification
_MINIMA = 8  # how many local searches' ends are remembered
_STRIDE, _TABU_RADIUS, _REGION_RADIUS = 0.1, 0.01, 0.15  # the defaults, as shares of each range
_ROUGH = 2.0**-10  # the share of its first step at which a descent that sets no record is given up


class Walk(NamedTuple):
    """The exploration, with the point that it will hand to the coordinate search."""

    x: Array
    value: Array  # +inf if x has none, or has yet to be evaluated
    heading: Array
    diversify: Array  # whether the next move starts in a new region
    length: Array  # moves since the last diversification
    stalled: Array  # the same, but also since the last new pick
    moves_left: Array | int  # before the coordinate search
    pick: Array
    pick_value: Array
    tabu: RankedList
    regions: Regions


class State(NamedTuple):
    walk: Walk
    descent: Descent
    minima: Minima


@solver
class DirectedTabu(CoordinateSearch):
    """Directed tabu search: a coarse walk steered by memories, then a coordinate search. It needs no derivatives.

    Each move tries one point along each axis and, if none is lower, two along the descent direction that they
    suggest. It goes to the lowest outside the tabu regions, uphill if need be. A walk that stalls starts again
    outside the regions visited so far. After `moves` moves, a coordinate search refines the lowest point that is not
    near a known minimum, and the next round begins.

    After Hedar and Fukushima (2006), European Journal of Operational Research 170, in the simplified form
    that nm-CGSLS uses.

    Args:
        moves: The moves before each coordinate search. By default 10n.
        patience: The moves without a new best after which the walk starts elsewhere. By default 2n.
        longest_walk: The moves after which it does so in any case. By default 5n.
        stride: The mean length of a move. By default 10% of each range.
        tabu_radius: The radius of the tabu regions; the semi-tabu ones have twice that. By default 1% of each range.
        region_radius: The radius of the visited regions. By default 15% of each range.
        tenure: The length of the tabu list. By default 5n.
        elite: How many of its points can stay for their low value. By default 2n.
        regions: How many visited regions are remembered.
        mended: False, as in `paper`, ends the run after one round, whose coordinate search has 10n polls.
        first_step, tolerance, polls, gauss_newton: As for `CoordinateSearch`.

    Examples:
        >>> best = jtabu.solve(jtabu.problems.branin(), jtabu.DirectedTabu(), runs=4, max_evals=1000).best
        >>> print(f"{best.fun:.3f}")
        0.398
    """

    moves: int = setting(None, checks.count)
    patience: int = setting(None, checks.count)
    longest_walk: int = setting(None, checks.count)
    stride: float = setting(None, checks.positive)
    tabu_radius: float = setting(None, checks.positive)
    region_radius: float = setting(None, checks.positive)
    tenure: int = setting(None, checks.count, static=True)
    elite: int = setting(None, checks.count)
    regions: int = setting(64, checks.count, static=True)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        n, resolved = model.n, super().resolve_defaults(model, max_evals, max_iters)
        return resolved.with_defaults(moves=10 * n, patience=2 * n, longest_walk=5 * n, tenure=5 * n, elite=2 * n)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[PyTree, Evaluator]:
        descent, evaluator = super().init(evaluator, x0, key)
        return State(self._first_walk(descent), descent, Minima.empty(_MINIMA, x0)), evaluator

    def step(self, evaluator: Evaluator, state: PyTree, key: Array) -> tuple[PyTree, Evaluator]:
        state, evaluator = self._advance(evaluator, state, key)
        if self.mended:
            box, descent = evaluator.box, state.descent
            looser = jnp.where(descent.value > evaluator.best_value, _ROUGH * self._first_step(box), 0)
            state = tree_where(self._has_ended(box, descent, looser), self._next_round(state), state)
        return state, evaluator

    def status(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        return Status.RUNNING if self.mended else super().status(evaluator, state.descent)

    def _first_walk(self, descent: Descent) -> Walk:
        x, value, zero = descent.x, descent.value, jnp.int32(0)
        memories = RankedList.empty(self.tenure, x), Regions.empty(self.regions, x)
        return Walk(x, value, jnp.zeros_like(x), jnp.bool_(False), zero, zero, self.moves, x, value, *memories)

    def _next_round(self, state: State) -> State:
        """Explore again. As printed, that is from where the descent ended, with empty memories."""
        walk, descent, minima = state
        if not self.mended:
            return State(self._first_walk(descent), descent.again(), minima)
        no_pick = jnp.full_like(walk.pick_value, jnp.inf)
        walk = walk._replace(diversify=jnp.bool_(True), moves_left=self.moves, pick_value=no_pick)
        return State(walk, descent.again(), minima.entered(descent.x, descent.value))

    def _advance(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        """One move of the walk, or one poll of the coordinate search that follows it."""
        walk, descent, minima = state
        exploring = jnp.greater(walk.moves_left, 0)
        polling = ~exploring
        # Runs that advance together may take either branch anyway, so each masks its own evaluations.
        walk, evaluator = branch(exploring, evaluator, lambda e: self._move(e, state, key, exploring), walk)
        descent, evaluator = branch(polling, evaluator, lambda e: self._poll(e, descent, key, polling), descent)
        # The walk keeps no rows, so for Gauss-Newton moves the first poll evaluates the pick again.
        value = jnp.full_like(walk.pick_value, jnp.inf) if self.gauss_newton else walk.pick_value
        descent = tree_where(exploring, descent._replace(x=walk.pick, value=value), descent)
        return State(walk, descent, minima), evaluator

    def _move(self, evaluator: Evaluator, state: State, key: Array, where: Array) -> tuple[Walk, Evaluator]:
        """The adaptive pattern search: trials along the axes, then along the approximate descent direction."""
        box, walk, minima = evaluator.box, state.walk, state.minima
        stride, tabu_radius = per_variable(box, self.stride, _STRIDE), per_variable(box, self.tabu_radius, _TABU_RADIUS)
        region_radius = per_variable(box, self.region_radius, _REGION_RADIUS)
        walk = lax.cond(walk.diversify, lambda: _diversified(box, walk, region_radius, key), lambda: walk)
        x, tabu = walk.x, walk.tabu
        draws = jax.random.uniform(jax.random.fold_in(key, 1), (2, box.n + 1), x.dtype, -1, 1)
        random_heading, jitter = draws[0, 1:], draws[1, 1:] / 4

        heading = jnp.where(jnp.any(walk.heading != 0), walk.heading, random_heading) * box.free
        moves = box.clip(x + _axis_moves(walk, heading, stride * (1 + jitter), tabu_radius)) - x
        allowed = (moves != 0) & ~tabu.forbids_along_axes(x, moves, tabu_radius)
        trials = x + jnp.eye(box.n + 1, box.n, -1, dtype=x.dtype) * moves
        values, evaluator = evaluator.values(trials, where & jnp.append(walk.value == jnp.inf, allowed))
        value, trials, values = jnp.minimum(walk.value, values[0]), trials[1:], values[1:]

        descended = jnp.min(values) < value
        rises = jnp.where((values < jnp.inf) & (value < jnp.inf), values - value, 0)
        downhill = -jnp.sign(moves) * rises / jnp.maximum(jnp.max(jnp.abs(rises)), jnp.finfo(x.dtype).tiny)
        downhill, _ = unit_vectors(jnp.where(jnp.any(downhill != 0), downhill, random_heading * box.free))
        lengths = 1 + jnp.array([-0.5, 0.5], x.dtype) * jnp.abs(draws[:, 0])
        further = box.clip(x + lengths[:, None] * downhill * stride)
        allowed = jnp.any(further != x, axis=1) & ~tabu.forbids(further, tabu_radius)
        further_values, evaluator = evaluator.values(further, where & ~descended & allowed)
        trials, values = jnp.concatenate([trials, further]), jnp.concatenate([values, further_values])

        best = jnp.argmin(values)
        y, y_value = trials[best], values[best]
        lowest, lowest_value = tree_where(value <= y_value, (x, value), (y, y_value))
        new_pick = (lowest_value < walk.pick_value) & ~minima.attract(lowest, lowest_value, region_radius)
        length, stalled = walk.length + 1, jnp.where(new_pick, 0, walk.stalled + 1)
        return Walk(
            x=y,
            value=y_value,
            heading=jnp.where(descended, heading, downhill),
            diversify=(y_value == jnp.inf) | (stalled >= self.patience) | (length >= self.longest_walk),
            length=length,
            stalled=stalled,
            moves_left=walk.moves_left - 1,
            pick=jnp.where(new_pick | (walk.pick_value == jnp.inf), lowest, walk.pick),
            pick_value=jnp.where(new_pick, lowest_value, walk.pick_value),
            tabu=tabu.entered(x, value, self.elite),
            regions=walk.regions.visited(x, region_radius),
        ), evaluator


def _axis_moves(walk: Walk, heading: Array, lengths: Array, tabu_radius: Array) -> Array:
    """One move along each axis, the way of `heading`; but from inside semi-tabu regions, out of them."""
    offsets = walk.x - walk.tabu.points
    squares = squared_radii(offsets, 2 * tabu_radius)
    near = walk.tabu.used & (squares > 0) & (squares < 1)
    heading = jnp.where(jnp.any(near), jnp.sum(jnp.where(near[:, None], offsets, 0), axis=0), heading)
    clear = tabu_radius * (1 + 2 * jnp.sqrt(jnp.max(jnp.where(near, squares, 0))))
    return jnp.where(heading < 0, -1, 1) * jnp.maximum(lengths, jnp.where(jnp.any(near), clear, 0))


def _diversified(box: Box, walk: Walk, region_radius: Array, key: Array) -> Walk:
    x, zero = walk.regions.first_outside(box.uniform(key, _DRAWS), region_radius), jnp.int32(0)
    unknown = jnp.full_like(walk.value, jnp.inf)
    return walk._replace(x=x, value=unknown, heading=jnp.zeros_like(x), length=zero, stalled=zero)
