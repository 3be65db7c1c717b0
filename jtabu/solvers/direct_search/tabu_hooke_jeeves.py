"""Tabu search Hooke-Jeeves (THJ)."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.solver import NO_LIMIT, Solver, setting, solver
from jtabu.solvers.direct_search import line_search
from jtabu.solvers.geometry import is_relative, length_unit, unit_vectors

_REDRAWS = 10  # of a direction; tabu angles may cover them all, so the last draw stands


class Walk(NamedTuple):
    x: Array
    value: Array
    memory: Array  # newest first: directions travelled or, if they are continuous, the offsets of earlier points


class State(NamedTuple):
    walk: Walk
    span: Array
    iterations: Array
    settled: Array


@solver
class TabuHookeJeeves(Solver):
    """Tabu search Hooke-Jeeves: global line searches along random directions, then along their net move.

    An iteration is several cycles, each moving to the best of its line searches, and one search along the whole
    displacement. The reverse of a recent direction is tabu unless it beats the best value.

    After Al-Sultan and Al-Fawzan (1997), as described by Bartholomew-Biggs, Parkhurst and Wilson, "Global
    optimization approaches to an aircraft routing problem", sections 3.3 and 5.1.

    Args:
        directions: The line searches in a cycle (r). By default 2n.
        cycles: The cycles in an iteration (m).
        tenure: The length of the tabu list (t). By default 20, or 2 with continuous directions.
        span: Lines reach this far each way. By default half of each range.
        relative: Whether `span` and `tolerance` are fractions of each range. By default, a span that you give
            is in your own units.
        shrink: The factor on the span after an iteration that moved less than two sample spacings; 1 keeps it.
        tolerance: The search ends when an iteration moves less than this (epsilon) and the span cannot usefully
            shrink. By default 1e-8 of `span`.
        iterations: The search ends after this many iterations (K_max), counted afresh in each penalty cycle.
        samples: The samples on each line, an even number.
        continuous: Draw directions' entries from [-1, 1], not from {-1, 0, 1}, and make tabu those at a small
            angle to the lines from earlier points.
        cosine: A continuous direction is tabu above this absolute cosine. By default min(0.9, 1.6 / sqrt(n)).
        line_search: "sampling" with a parabolic fit, or one-dimensional "direct".

    Examples:
        >>> best = jtabu.solve(jtabu.problems.branin(), jtabu.TabuHookeJeeves(), runs=4, max_evals=3000).best
        >>> print(f"{best.fun:.3f}")
        0.398
    """

    directions: int = setting(None, checks.count)
    cycles: int = setting(4, checks.count)
    tenure: int = setting(None, checks.count, static=True)
    span: float = setting(None, checks.positive)
    relative: bool = setting(None, checks.flag)
    shrink: float = setting(0.25, checks.number(0, 1, above=True))
    tolerance: float = setting(None, checks.positive)
    iterations: int = setting(None, checks.count)
    samples: int = setting(20, checks.integer(2, 1000), static=True)
    continuous: bool = setting(False, checks.flag, static=True)
    cosine: float = setting(None, checks.fraction)
    line_search: str = setting("sampling", checks.one_of("sampling", "direct"), static=True)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """Two iterations with a fixed span: a sixth of each range, as 5 km is of the paper's 30."""
        lengths = {} if "span" in settings else {"span": 1 / 6, "tolerance": 1e-4 / 30, "relative": True}
        return cls(iterations=2, shrink=1, tolerance=1e-4).replace(**lengths | settings)

    def check(self) -> None:
        if self.samples % 2:
            raise InputError(f"TabuHookeJeeves: samples must be even, as half lie on each side; got {self.samples}")

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        span = 0.5 if self.span is None else self.span
        return self.replace(relative=is_relative(self.relative, self.span)).with_defaults(
            directions=2 * model.n,
            tenure=2 if self.continuous else 20,
            span=span,
            tolerance=1e-8 * span,
            iterations=NO_LIMIT,
            cosine=min(0.9, 1.6 / math.sqrt(model.n)),
        )

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        value, evaluator = evaluator.value(x0)
        walk = Walk(x0, value, jnp.zeros((self.tenure, x0.size), x0.dtype))
        return State(walk, jnp.asarray(self.span), jnp.zeros((), int), jnp.array(False)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        box, lines = evaluator.box, self.cycles * self.directions
        unit = length_unit(box, self.relative)
        search = line_search.by_sampling if self.line_search == "sampling" else line_search.by_direct
        start = state.walk.x

        def in_units(move: Array) -> Array:
            return move / jnp.where(box.free, unit, 1)

        def unfinished(carry: tuple[Array, Walk, Walk, Counters]) -> Array:
            return (carry[0] <= lines) & ~evaluator.at(carry[3]).spent

        def one_line(carry: tuple[Array, Walk, Walk, Counters]) -> tuple[Array, Walk, Walk, Counters]:
            number, walk, winner, counters = carry  # a cycle's lines all start at `walk`; `winner` is their best
            is_pattern = number == lines  # the last line follows the iteration's net move
            displacement = in_units(walk.x - start)
            longest = jnp.max(jnp.abs(displacement))
            drawn = self._direction(jax.random.fold_in(key, number), walk.memory, box.free)
            direction = jnp.where(is_pattern, displacement / jnp.where(longest > 0, longest, 1), drawn)
            reach = state.span * direction * unit
            t, value, after = search(evaluator.at(counters), walk.x, walk.value, reach, self.samples)

            x = box.clip(walk.x + t * reach)
            if self.continuous:
                tabu = jnp.array(False)  # already avoided when drawing
                memory = jnp.concatenate([jnp.zeros_like(x)[None], walk.memory[:-1]]) - in_units(x - walk.x)
            else:
                travelled = jnp.sign(t) * direction
                aspires = value < evaluator.at(counters).best_value
                tabu = jnp.any(jnp.all(walk.memory == -travelled, axis=1)) & ~aspires
                memory = jnp.where(is_pattern, walk.memory, jnp.concatenate([travelled[None], walk.memory[:-1]]))
            winner = tree_where(~tabu & (value < winner.value), Walk(x, value, memory), winner)
            cycle_ends = is_pattern | ((number + 1) % self.directions == 0)
            return number + 1, tree_where(cycle_ends, winner, walk), winner, after.counters

        first = (jnp.zeros((), int), state.walk, state.walk, evaluator.counters)
        _, walk, _, counters = lax.while_loop(unfinished, one_line, first)

        moved, spacing = jnp.linalg.norm(in_units(walk.x - start)), 2 * state.span / self.samples
        lost = walk.value == jnp.inf  # no finite value on any line: try elsewhere
        return State(
            walk=walk._replace(x=jnp.where(lost, box.uniform(jax.random.fold_in(key, lines + 1)), walk.x)),
            span=jnp.where(~lost & (moved < 2 * spacing), self.shrink * state.span, state.span),
            iterations=state.iterations + 1,
            settled=~lost & (moved < self.tolerance) & ((self.shrink == 1) | (spacing < self.tolerance)),
        ), evaluator.at(counters)

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return jnp.where(state.settled | (state.iterations >= self.iterations), Status.CONVERGED, Status.RUNNING)

    def _direction(self, key: Array, memory: Array, free: Array) -> Array:
        """A random direction, redrawn while it is zero or at a tabu angle."""
        recent, _ = unit_vectors(memory)

        def rejected(carry: tuple[Array, Array]) -> Array:
            tries, direction = carry
            tabu = jnp.any(jnp.abs(recent @ unit_vectors(direction)[0]) > self.cosine) if self.continuous else False
            return (tries <= _REDRAWS) & (jnp.all(direction == 0) | tabu)

        def draw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            entries = jax.random.uniform(jax.random.fold_in(key, carry[0]), free.shape, memory.dtype, -1, 1)
            return carry[0] + 1, jnp.where(free, entries if self.continuous else jnp.floor(1.5 * entries + 0.5), 0)

        return lax.while_loop(rejected, draw, (jnp.int32(0), jnp.zeros_like(memory[0])))[1]
