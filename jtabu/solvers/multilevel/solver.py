"""Multilevel tabu search (MLTS)."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.formulation.box import Box
from jtabu.formulation.model import MinimaxModel, Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.geometry import is_relative, length_unit, unit_vectors
from jtabu.solvers.multilevel.tabu_cubes import LevelCubes, TabuCubes

_LONGEST_RAY = 64  # in steps; a restart ends there even if that point is tabu

_Neighbours = tuple[Array, Array, Array, Evaluator]  # the moves, which of them hit a wall, and their values


class State(NamedTuple):
    x: Array
    on_wall: Array
    record: Array  # the lowest value on the walker's path; rejected neighbours do not count
    level: Array
    since: Array  # per level but the last: iterations since a higher one was used
    stalled: Array  # the same, but also since the last new record
    cubes: TabuCubes


class Stride(NamedTuple):
    """One level's view from the walker. Moves are in the units of `steps`; `scale` turns them into the user's."""

    box: Box
    x: Array
    inside: Array  # at a wall the walker has no neighbours, and restarts
    scale: Array
    step: Array
    cubes: LevelCubes

    def along(self, directions: Array, length: Array) -> tuple[Array, Array]:
        """Moves of `length` along unit directions, cut short at the wall, and which of them were."""
        speed = directions * self.scale
        room = jnp.where(speed > 0, self.box.high, self.box.low) - self.x
        reach = jnp.min(jnp.where(speed != 0, room / speed, jnp.inf), axis=-1)
        return jnp.minimum(reach, length)[..., None] * directions, reach <= length

    def point(self, move: Array) -> Array:
        return self.x + move * self.scale


@solver
class MultilevelTabu(Solver):
    """Multilevel tabu search: a walk with several step sizes, each with its own list of tabu cubes.

    Each iteration moves one step, uphill if need be, to the lowest neighbour outside the cubes round the
    level's last points. The next level's larger step is taken periodically, and sooner when the record
    stalls. At a wall, or when every neighbour is tabu, the walk restarts along a random ray. With no limit
    given it makes 10,000 iterations.

    After Kovačević-Vujčić, Čangalović, Ašić, Ivanović and Dražić (1999), "TABU search methodology in global
    optimization", Computers and Mathematics with Applications 37, 125-133.

    Args:
        steps: The step of each level, rising (the paper's A). By default 0.32%, 3.2% and 48% of each range,
            which are the paper's (0.02, 0.2, 3) on its box.
        periods: For each level but the last, the iterations after which a higher one is used (q).
            By default (4, 999), or (199,) with two levels.
        tenures: The length of each level's tabu list (L). By default (200, 100, 20), or (100, 20).
        cubes: The half-width of each level's tabu cubes (B). By default half the steps.
        stalls: As `periods`, counting only iterations without a new record (u). By default 40% of the periods.
        relative: Whether `steps` and `cubes` are fractions of each variable's range. By default, steps that
            you give are in your own units.
        form: "minimax" steers by the gradients of all terms (section 3); "general" by minus the gradient and
            random directions (section 2). By default the first, where the problem allows it.
        tolerance: Terms this close to the largest count as active (epsilon).
        segment_points: The points evaluated along each move. By default 10 in the minimax form, else 1.
        directions: The general form's random directions, each also tried in reverse. By default n, at most 10.
        gradient: Whether the general form uses the gradient, where JAX can find one.

    Examples:
        >>> problem = jtabu.problems.polyphase(2)
        >>> best = jtabu.solve(problem, jtabu.MultilevelTabu(), runs=4, max_iters=1000).best
        >>> print(f"{best.fun:.1f}")
        0.4
    """

    steps: tuple[float, ...] = setting(None, checks.each(checks.positive))
    periods: tuple[int, ...] = setting(None, checks.each(checks.count))
    tenures: tuple[int, ...] = setting(None, checks.each(checks.count), static=True)
    cubes: tuple[float, ...] = setting(None, checks.each(checks.positive))
    stalls: tuple[float, ...] = setting(None, checks.each(checks.positive))
    relative: bool = setting(None, checks.flag)
    form: str = setting(None, checks.one_of("minimax", "general"), static=True)
    tolerance: float = setting(1e-5, checks.number(0))
    segment_points: int = setting(None, checks.count, static=True)
    directions: int = setting(None, checks.count, static=True)
    gradient: bool = setting(True, checks.flag, static=True)

    @classmethod
    def polish(cls, step: float) -> Self:
        """The paper's local search: one level with a small step. Give it `x0=results.x, max_iters=500`."""
        return cls(steps=(step,))

    def check(self) -> None:
        counts = self._level_counts()
        if len(set(counts.values())) > 1 or 0 in counts.values():
            found = ", ".join(f"{name} has {len(getattr(self, name))}" for name in counts)
            raise InputError(
                "MultilevelTabu: steps, cubes and tenures need one entry per level, and periods and stalls one fewer, "
                f"as the last level's period is max_iters; but {found}"
            )
        if self.steps is not None and list(self.steps) != sorted(self.steps):
            raise InputError(f"MultilevelTabu: steps must rise from level to level; got {self.steps}")
        if self.cubes is not None and (self.steps is None or any(map(float.__ge__, self.cubes, self.steps))):
            raise InputError(f"MultilevelTabu: cubes {self.cubes} need steps that are larger; got steps={self.steps}")

    def _level_counts(self) -> dict[str, int]:
        fewer = {"steps": 0, "cubes": 0, "tenures": 0, "periods": 1, "stalls": 1}
        return {name: len(given) + fewer[name] for name in fewer if (given := getattr(self, name)) is not None}

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_iters": 10_000}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        gradient = self.gradient and model.differentiable
        has_term_gradients = gradient and model.kind == "minimax" and model.penalty is None
        if self.form == "minimax" and not has_term_gradients:
            raise InputError(
                "MultilevelTabu: form='minimax' needs an unconstrained MinimaxProblem with gradients; use 'general'"
            )
        form = self.form or ("minimax" if has_term_gradients else "general")
        levels = next(iter(self._level_counts().values()), 3)
        paper_steps = (0.02, 0.2, 3.0) if levels == 3 else np.geomspace(0.02, 3, levels)
        steps = self.steps or tuple(step / math.tau for step in paper_steps)
        periods = self.periods or ((199,) if levels == 2 else tuple(np.geomspace(4, 999, levels - 1).round()))
        return self.replace(
            steps=steps,
            periods=periods,
            tenures=self.tenures or {1: (100,), 2: (100, 20)}.get(levels, (200, *[100] * (levels - 2), 20)),
            cubes=self.cubes or tuple(step / 2 for step in steps),
            stalls=self.stalls or tuple(0.4 * period for period in periods),
            relative=is_relative(self.relative, self.steps),
            form=form,
            segment_points=self.segment_points or (10 if form == "minimax" else 1),
            directions=self.directions or min(model.n, 10),
            gradient=gradient,
        )

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        value, evaluator = evaluator.value(x0)
        zeros = jnp.zeros(len(self.periods), int)
        on_wall = jnp.any(evaluator.box.free & jnp.logical_or(*_at_walls(evaluator.box, x0)))
        cubes = TabuCubes.empty(self.tenures, x0.size)
        return State(x0, on_wall, value, jnp.zeros((), int), zeros, zeros, cubes), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        box, level = evaluator.box, state.level
        scale, step = length_unit(box, self.relative), jnp.stack(self.steps)[level]
        place = (state.x - box.low) / jnp.where(box.free, scale, 1)
        cubes = LevelCubes.around(state.cubes, self.tenures, level, place, step, jnp.stack(self.cubes)[level])
        stride = Stride(box, state.x, ~state.on_wall, scale, step, cubes)

        neighbours = self._minimax_neighbours if self.form == "minimax" else self._general_neighbours
        moves, hit_wall, values, evaluator = neighbours(evaluator, stride, key)
        values = jnp.where(cubes.forbid_each(moves), jnp.inf, values)
        best = jnp.argmin(values)
        stuck = values[best] == jnp.inf
        move, on_wall = lax.cond(stuck, lambda: _restart(stride, stuck, key), lambda: (moves[best], hit_wall[best]))

        shares = jnp.arange(1, self.segment_points + 1, dtype=move.dtype) / self.segment_points
        segment, evaluator = evaluator.values(stride.point(shares[:, None] * move), stuck | (self.segment_points > 1))
        lowest = jnp.minimum(jnp.min(segment), values[best])

        outranked = jnp.arange(len(self.periods)) < level  # the levels below the one just used
        since = jnp.where(outranked, 0, state.since + 1)
        stalled = jnp.where(outranked | (lowest < state.record), 0, state.stalled + 1)
        due = (since >= jnp.array(self.periods)) | (stalled >= jnp.array(self.stalls))
        due |= lowest == jnp.inf  # small steps would not lead out of a region without values
        return State(
            x=box.clip(stride.point(move)),
            on_wall=on_wall,
            record=jnp.minimum(lowest, state.record),
            level=jnp.max(jnp.where(due, jnp.arange(1, len(self.steps)), 0), initial=0),
            since=since,
            stalled=stalled,
            # Tied to the move, so that XLA writes the table after reading it, and need not copy it.
            cubes=cubes.with_walker(enter=~state.on_wall & ~jnp.isnan(move[0])),
        ), evaluator

    def _minimax_neighbours(self, evaluator: Evaluator, stride: Stride, key: Array) -> _Neighbours:
        """Lower the active term while lowering a nearly active one or raising another; prefer a new active term."""
        model = evaluator.model
        assert isinstance(model, MinimaxModel)
        value, here, jacobian, evaluator = evaluator.differentiate(lambda at: at.terms, stride.x, stride.inside)
        terms, (gradients, _) = here.terms, unit_vectors(jacobian * stride.scale)
        if model.absolute:
            terms, gradients = jnp.concatenate([terms, -terms]), jnp.concatenate([gradients, -gradients])
        active = jnp.argmax(terms)
        signs = jnp.where(jnp.arange(terms.size) == active, 0, jnp.where(here.fun - terms <= self.tolerance, -1, 1))
        sums = signs[:, None] * gradients - gradients[active]
        directions, usable = unit_vectors(sums, shortest=100 * jnp.finfo(sums.dtype).eps)

        moves, hit_wall = stride.along(directions, stride.step)
        values, there, evaluator = evaluator.measure(stride.point(moves), usable & jnp.isfinite(value))
        once_active = jnp.where(active < here.terms.size, 1, -1) * there.terms[:, active % here.terms.size]
        new_active = (once_active < there.fun) & jnp.isfinite(values)
        return moves, hit_wall, jnp.where(new_active | ~jnp.any(new_active), values, jnp.inf), evaluator

    def _general_neighbours(self, evaluator: Evaluator, stride: Stride, key: Array) -> _Neighbours:
        """Minus the gradient, and random directions with their opposites."""
        draws = jax.random.normal(jax.random.fold_in(key, 1), (self.directions, stride.x.size), stride.x.dtype)
        directions = jnp.concatenate([draws, -draws]) * stride.box.free
        if self.gradient:
            *_, gradient, evaluator = evaluator.gradient(stride.x, stride.inside)
            directions = jnp.concatenate([-(gradient * stride.scale)[None], directions])
        directions, usable = unit_vectors(directions)
        moves, hit_wall = stride.along(directions, stride.step)
        values, evaluator = evaluator.values(stride.point(moves), usable & stride.inside)
        return moves, hit_wall, values, evaluator


def _restart(stride: Stride, stuck: Array, key: Array) -> tuple[Array, Array]:
    """The first point that is not tabu, at whole steps along a random ray into the box; or where it meets the wall."""
    draw = jax.random.normal(key, stride.x.shape, stride.x.dtype)
    at_low, at_high = _at_walls(stride.box, stride.x)
    inward = jnp.where(at_low, jnp.abs(draw), jnp.where(at_high, -jnp.abs(draw), draw))
    direction, _ = unit_vectors(inward * stride.box.free)

    def blocked(steps: Array) -> Array:
        move, on_wall = stride.along(direction, steps * stride.step)
        # `stuck`, so that the other runs of a batch do not prolong the loop.
        return stuck & ~on_wall & (steps < _LONGEST_RAY) & stride.cubes.forbid(move)

    return stride.along(direction, lax.while_loop(blocked, lambda steps: steps + 1, jnp.int32(1)) * stride.step)


def _at_walls(box: Box, x: Array) -> tuple[Array, Array]:
    rounding = 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(box.low), jnp.abs(box.high))
    return x <= box.low + rounding, x >= box.high - rounding
