"""Enhanced continuous tabu search (ECTS)."""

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
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import NO_LIMIT, Solver, branch, setting, solver
from jtabu.solvers.geometry import is_relative, length_unit, unit_vectors

_OUTER_RADIUS, _OUTER_PER_INNER = 0.25, 1000  # the paper's largest shell, and its ratio to the smallest
_FINAL_PATIENCE = 2.5  # intensification waits 5n steps for a gain, where `patience` is 2n


class Phase(NamedTuple):
    x: Array
    value: Array
    tabu: Array  # the last points left, newest first; +inf in an empty slot
    intensifying: Array
    zoom: Array  # the shells and the tabu radius, as a share of those for diversification
    steps: Array
    idle: Array  # steps without a new promising point or, when intensifying, without a gain
    lowest: Array


class State(NamedTuple):
    phase: Phase
    promising: Array
    promising_values: Array
    rounds: Array


@solver
class ECTS(Solver):
    """Enhanced continuous tabu search: a walk on concentric shells that lists promising points and refines the best.

    Each iteration draws one neighbour in each shell, away from recent points, and moves to the lowest, even
    uphill. Diversification lists points that are lower than all their neighbours; intensification then searches
    round the best of them in shrinking shells.

    After Chelouah and Siarry (2000), as described by Bartholomew-Biggs, Parkhurst and Wilson, "Global optimization
    approaches to an aircraft routing problem", section 3.4.

    Args:
        shells: The number of shells (eta). By default min(10, 2n).
        outer_radius: The largest shell in diversification. By default a quarter of each range.
        inner_radius: The smallest. By default a thousandth of the largest.
        intensify_radius: The largest shell as intensification begins. By default a quarter of `outer_radius`.
        tabu_radius: The ball round each listed point (d_t). By default `inner_radius`.
        promising_radius: The least distance between promising points (d_p). By default `inner_radius`.
        relative: Whether the radii are fractions of each range. By default they are in your own units if you give
            `outer_radius`, and fractions otherwise.
        tenure: The length of the tabu list.
        promising: The length of the promising list.
        steps: The most steps in each phase. By default 50n.
        patience: Diversification ends after this many steps without a new promising point. Intensification halves
            its shells after as many without a gain, and ends after 2.5 times as many. By default 2n.
        redraws: How often a tabu neighbour is drawn again before it is dropped.
        rounds: How many times both phases run, each time from a new uniform point. By default, until a limit.

    Examples:
        >>> best = jtabu.solve(jtabu.problems.branin(), jtabu.ECTS(), runs=4, max_evals=3000).best
        >>> print(f"{best.fun:.2f}")
        0.40
    """

    shells: int = setting(None, checks.integer(2, 10_000), static=True)
    outer_radius: float = setting(None, checks.positive)
    inner_radius: float = setting(None, checks.positive)
    intensify_radius: float = setting(None, checks.positive)
    tabu_radius: float = setting(None, checks.number(0))
    promising_radius: float = setting(None, checks.number(0))
    relative: bool = setting(None, checks.flag)
    tenure: int = setting(7, checks.count, static=True)
    promising: int = setting(10, checks.count, static=True)
    steps: int = setting(None, checks.count)
    patience: int = setting(None, checks.count)
    redraws: int = setting(1, checks.integer(0, 1000))
    rounds: int = setting(None, checks.count)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """One round, whose intensification starts no wider than the smallest shell, and so can only polish."""
        given = cls(**settings)
        inner = given.inner_radius or (given.outer_radius or _OUTER_RADIUS) / _OUTER_PER_INNER
        return cls(rounds=1, redraws=10, intensify_radius=inner).replace(**settings)

    def check(self) -> None:
        if (self.inner_radius or 0) >= (outer := self.outer_radius or _OUTER_RADIUS):
            raise InputError(f"ECTS: inner_radius ({self.inner_radius}) must be below outer_radius ({outer})")

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        outer = _OUTER_RADIUS if self.outer_radius is None else self.outer_radius
        inner = outer / _OUTER_PER_INNER if self.inner_radius is None else self.inner_radius
        return self.replace(relative=is_relative(self.relative, self.outer_radius)).with_defaults(
            shells=min(10, 2 * model.n),
            outer_radius=outer,
            inner_radius=inner,
            intensify_radius=outer / 4,
            tabu_radius=inner,
            promising_radius=inner,
            steps=50 * model.n,
            patience=2 * model.n,
            rounds=NO_LIMIT,
        )

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        points = jnp.concatenate([x0[None], evaluator.box.uniform(key, self.promising)])
        values, evaluator = evaluator.values(points)
        diversifying = self._phase(x0, values[0], intensifying=False)
        return State(diversifying, points[1:], values[1:], jnp.zeros((), int)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        phase, promising, promising_values, rounds = state
        draw_key, start_key, init_key = jax.random.split(key, 3)
        neighbours, allowed = self._neighbours(evaluator, phase, draw_key)
        values, evaluator = evaluator.values(neighbours, allowed)
        best = jnp.argmin(values)
        x, value = tree_where(values[best] < jnp.inf, (neighbours[best], values[best]), (phase.x, phase.value))

        is_new = ~self._near(evaluator, phase.x[None], promising, self.promising_radius)[0]
        is_low = (phase.value < values[best]) & (phase.value < jnp.mean(promising_values))
        listed = ~phase.intensifying & is_new & is_low
        replaced = listed & (jnp.arange(self.promising) == jnp.argmax(promising_values))
        promising = jnp.where(replaced[:, None], phase.x, promising)
        promising_values = jnp.where(replaced, phase.value, promising_values)

        idle = jnp.where(listed | (phase.intensifying & (value < phase.lowest)), 0, phase.idle + 1)
        halve = phase.intensifying & (idle > 0) & (idle % self.patience == 0)
        tabu = jnp.concatenate([phase.x[None], phase.tabu[:-1]])
        zoom = jnp.where(halve, phase.zoom / 2, phase.zoom)
        phase = Phase(x, value, tabu, phase.intensifying, zoom, phase.steps + 1, idle, jnp.minimum(value, phase.lowest))

        over = (phase.steps >= self.steps) | (idle >= jnp.where(phase.intensifying, _FINAL_PATIENCE, 1) * self.patience)
        rounds, chosen = rounds + (over & phase.intensifying), jnp.argmin(promising_values)
        refining = self._phase(promising[chosen], promising_values[chosen], intensifying=True)
        carried_on = State(tree_where(over, refining, phase), promising, promising_values, rounds)

        def new_round(evaluator: Evaluator) -> tuple[State, Evaluator]:
            fresh, evaluator = self.init(evaluator, evaluator.box.uniform(start_key), init_key)
            return fresh._replace(rounds=rounds), evaluator

        return branch((rounds > state.rounds) & (rounds < self.rounds), evaluator, new_round, carried_on)

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return jnp.where(state.rounds >= self.rounds, Status.CONVERGED, Status.RUNNING)

    def _phase(self, x: Array, value: Array, intensifying: bool) -> Phase:
        zoom = jnp.asarray(self.intensify_radius / self.outer_radius if intensifying else 1, x.dtype)
        tabu, zero = jnp.full((self.tenure, x.size), jnp.inf, x.dtype), jnp.zeros((), int)
        return Phase(x, value, tabu, jnp.array(intensifying), zoom, zero, zero, value)

    def _neighbours(self, evaluator: Evaluator, phase: Phase, key: Array) -> tuple[Array, Array]:
        """One point in each shell, and which of them are not tabu."""
        box, shape = evaluator.box, (self.shells, phase.x.size)
        ratios = (self.outer_radius / self.inner_radius) ** jnp.linspace(0, 1, self.shells, dtype=phase.x.dtype)
        outer = phase.zoom * self.inner_radius * ratios
        inner = jnp.concatenate([jnp.zeros_like(outer[:1]), outer[:-1]])

        def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tries, points, allowed = carry
            direction_key, radius_key = jax.random.split(jax.random.fold_in(key, tries))
            directions, _ = unit_vectors(jax.random.normal(direction_key, shape, outer.dtype) * box.free)
            radii = jax.random.uniform(radius_key, outer.shape, outer.dtype, inner, outer)
            drawn = box.clip(phase.x + radii[:, None] * directions * length_unit(box, self.relative))
            points = jnp.where(allowed[:, None], points, drawn)
            return tries + 1, points, ~self._near(evaluator, points, phase.tabu, phase.zoom * self.tabu_radius)

        start = (jnp.int32(0), jnp.zeros(shape, outer.dtype), jnp.zeros(self.shells, bool))
        return lax.while_loop(lambda carry: (carry[0] <= self.redraws) & ~jnp.all(carry[2]), redraw, start)[1:]

    def _near(self, evaluator: Evaluator, points: Array, centres: Array, radius: Array | float) -> Array:
        per_unit = 1 / jnp.where(evaluator.box.free, length_unit(evaluator.box, self.relative), 1)
        return jnp.any(jnp.sum(((points[:, None] - centres) * per_unit) ** 2, axis=-1) < radius**2, axis=-1)
