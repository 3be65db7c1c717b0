"""Vector tabu search, for several objectives."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.formulation.pareto import ParetoModel
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.pareto.archive import Points, dominates, new_archive, offer, spread
from jtabu.solvers.pareto.directed_search import Rules, directed_search

_share = checks.number(0, 1, above=True)


class State(NamedTuple):
    x: Array
    archive: Points
    tabu: Array
    intensifying: Array
    age: Array  # iterations in this phase
    fruitless: Array  # iterations since the archive last took a point
    cycle_grew: Array


@solver
class VectorTabu(Solver):
    """Vector tabu search: a walk that fills an archive of undominated points, refined by directed search.

    Each iteration evaluates neighbours at many step lengths and moves to the fittest that is not tabu. Phases of
    diversification and intensification alternate, each from a sparse part of the archive. The enhanced method
    also ranks neighbours by how many objectives they improve and by how much, and after each intensification
    takes steps v = pinv(J) d towards a direction d in objective space. All lengths are shares of each variable's
    range. With no limit given it makes 10,000 evaluations per variable.

    After Yang, Yang, Xiong and Ni, "A vector tabu search algorithm with enhanced searching ability for Pareto
    solutions and its application to multiobjective optimizations".

    Args:
        enhanced: False gives the original method, without the next three.
        improvement: Whether the improvement metric, equation (1), ranks neighbours.
        blend: Whether it is blended at random with the original fitness, as in equation (3), or used alone.
        directed: Whether to make directed searches.
        gradient: Whether J comes from automatic differentiation, where JAX can find it, or from `probes` points.
        archive: The most points in a run's front.
        neighbours: The points tried in one iteration.
        longest, shortest: The range of their step lengths.
        moved: The chance that a neighbour differs in each variable. It always differs in one.
        tenure, radius: How many recent points are tabu, and within what distance.
        sharing: The distance within which points crowd each other, as a share of each objective's range.
        period: The most iterations in one phase.
        stall: The iterations without a new archive point that end an intensification.
        narrowing: The factor on step lengths while intensifying.
        directed_evals: The evaluations after which a directed search ends.
        ends: The chance that it starts from the best point of one objective, to lengthen the front.
        aspiration: Whether a neighbour that dominates an archive member outranks all that do not.
        patience: The steps without progress that end a directed search.
        reach: Its longest step.
        adaptive: Whether its steps adapt their length and metric, or are drawn as in equation (8).
        contraction: The factor by which the metric shrinks across a valley that a step has overshot.
        damping: Of J's singular values, as a multiple of the largest. 0 gives pinv(J) d; a large one gives the
            direction of J'd, which still serves near the front, where J loses rank.
        probes: The points that estimate J when `gradient` is False.

    Example:
        >>> problem = jtabu.ParetoProblem(lambda x: [x[0] ** 2, (x[0] - 1) ** 2], [(-2, 2)])
        >>> front = jtabu.solve(problem, jtabu.VectorTabu(archive=20), max_evals=1000).best
        >>> front.fun.shape, front.fun.min(axis=0).round(2).tolist()
        ((20, 2), [0.0, 0.0])
    """

    kinds = ("pareto",)
    runs_in_step = 1
    penalised = False

    enhanced: bool = setting(True, checks.flag)
    improvement: bool = setting(True, checks.flag)
    blend: bool = setting(True, checks.flag)
    directed: bool = setting(True, checks.flag)
    gradient: bool = setting(True, checks.flag, static=True)
    archive: int = setting(100, checks.integer(2, 5000), static=True)
    neighbours: int = setting(20, checks.integer(2, 5000), static=True)
    longest: float = setting(1.0, _share)
    shortest: float = setting(1e-3, _share)
    moved: float = setting(0.01, checks.fraction)
    tenure: int = setting(10, checks.count, static=True)
    radius: float = setting(1e-5, checks.fraction)
    sharing: float = setting(0.05, checks.positive)
    period: int = setting(8, checks.count)
    stall: int = setting(5, checks.count)
    narrowing: float = setting(0.5, _share)
    directed_evals: int = setting(700, checks.count)
    ends: float = setting(0.3, checks.fraction)
    aspiration: bool = setting(True, checks.flag)
    patience: int = setting(100, checks.count)
    reach: float = setting(0.25, _share)
    adaptive: bool = setting(True, checks.flag)
    contraction: float = setting(0.4, _share)
    damping: float = setting(100.0, checks.number(0, 1000))
    probes: int = setting(10, checks.count, static=True)

    def check(self) -> None:
        if self.shortest > self.longest:
            raise InputError(f"VectorTabu: shortest ({self.shortest:g}) must not exceed longest ({self.longest:g})")

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """A few steps of equation (8) with the plain pseudo-inverse, and none of the mends."""
        walk = {"archive": 150, "longest": 0.5, "moved": 0.2, "radius": 1e-4, "period": 20, "narrowing": 0.1}
        steps = {"directed_evals": 15, "patience": 3, "reach": 0.05, "adaptive": False, "damping": 0.0}
        return cls(aspiration=False, ends=0.0).replace(**walk | steps | settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        assert isinstance(model, ParetoModel)
        if self.archive < model.k:
            raise InputError(f"VectorTabu: archive ({self.archive}) must hold the best of each of {model.k} objectives")
        return self.replace(gradient=self.gradient and model.differentiable, probes=min(self.probes, model.n))

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        values, measures, evaluator = evaluator.measure(x0[None])
        archive = new_archive(self.archive, Points.measured(evaluator.model, x0[None], values, measures))
        zero = jnp.zeros((), int)
        tabu = jnp.tile(x0, (self.tenure, 1))
        return State(x0, archive, tabu, jnp.array(False), zero, zero, jnp.array(False)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        move_key, blend_key, phase_key = jax.random.split(key, 3)
        box = evaluator.box
        points = self._neighbours(box, state, move_key)
        is_tabu = jnp.any(jnp.all(jnp.abs(points[:, None] - state.tabu) <= self.radius * box.width, axis=2), axis=1)
        values, measures, evaluator = evaluator.measure(points, ~is_tabu)
        neighbours = Points.measured(evaluator.model, points, values, measures)

        fitness = self._fitness(neighbours, state.archive, blend_key)
        x = points[jnp.argmax(fitness)]
        archive, grew = offer(state.archive, neighbours)
        state = state._replace(
            x=x,
            archive=archive,
            tabu=jnp.concatenate([x[None], state.tabu[:-1]]),
            age=state.age + 1,
            fruitless=jnp.where(grew, 0, state.fruitless + 1),
            cycle_grew=state.cycle_grew | grew,
        )

        phase_ends = (state.age >= self.period) | (state.intensifying & (state.fruitless >= self.stall))
        state, counters = lax.cond(
            phase_ends & state.intensifying & self.enhanced & self.directed,
            lambda: self._refined(evaluator, state, jax.random.fold_in(phase_key, 1)),
            lambda: (state, evaluator.counters),
        )
        state = lax.cond(phase_ends, lambda: self._next_phase(box, state, phase_key), lambda: state)
        return state, evaluator.at(counters)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        rows = jnp.argsort(state.archive.fun[:, 0])[:-1]  # the spare row sorts last
        return {"x": state.archive.x[rows], "fun": state.archive.fun[rows], "violations": state.archive.maxcv[rows]}

    def _neighbours(self, box: Box, state: State, key: Array) -> Array:
        """One point for each step length. The first has the longest."""
        draws = jax.random.uniform(key, (self.neighbours, 2 * box.n + 1), state.x.dtype)
        offsets, chances, pick = jnp.split(draws, [box.n, 2 * box.n], axis=1)
        surely = jnp.cumsum(box.free) - 1 == jnp.floor(pick * jnp.sum(box.free))
        lengths = self.longest * (self.shortest / self.longest) ** jnp.linspace(0, 1, self.neighbours)[:, None]
        lengths *= jnp.where(state.intensifying, self.narrowing, 1)
        steps = jnp.where(surely | (chances < self.moved), lengths * (2 * offsets - 1), 0)
        return box.clip(state.x + steps * box.width)

    def _fitness(self, neighbours: Points, archive: Points, key: Array) -> Array:
        """Equation (3); the highest is best."""
        known = jax.tree.map(lambda *parts: jnp.concatenate(parts), neighbours, archive)
        beaten_by = jnp.sum(dominates(known, neighbours), axis=0)
        fitness = 1 / (beaten_by + 2 - 1 / self._crowding(neighbours.fun, known.fun))
        rivals = neighbours.without(neighbours.shortfall > jnp.min(neighbours.shortfall))
        metric = improvement_metric(rivals.fun)
        r = jnp.where(self.blend, jax.random.uniform(key, dtype=fitness.dtype), 0)
        r = jnp.where(self.enhanced & self.improvement, r, 1)
        aspiring = rivals.usable & jnp.any(dominates(neighbours, archive) & archive.usable, axis=1)
        eligible = jnp.where(self.aspiration & jnp.any(aspiring), aspiring, rivals.usable)
        return jnp.where(eligible, r * fitness + (1 - r) * metric / jnp.maximum(jnp.max(metric), 1), -1)

    def _crowding(self, fun: Array, known: Array) -> Array:
        """For each row of `fun`, which is among `known`: 1, plus a share for each other point nearby."""
        scale = spread(known) * self.sharing
        distances = jnp.sqrt(sum(((a[:, None] - b) / s) ** 2 for a, b, s in zip(known.T, fun.T, scale, strict=True)))
        return jnp.maximum(jnp.sum(jnp.where(distances < 1, 1 - distances, 0), axis=0), 1)

    def _next_phase(self, box: Box, state: State, key: Array) -> State:
        """Start from a sparse part of the archive, or anywhere if a whole cycle has added nothing to it."""
        member_key, point_key = jax.random.split(key)
        sparseness = jnp.where(state.archive.usable, 1 / self._crowding(state.archive.fun, state.archive.fun), 0)
        member = jax.random.choice(member_key, len(sparseness), p=sparseness)
        afresh = ~jnp.any(state.archive.usable) | (state.intensifying & ~state.cycle_grew)
        return state._replace(
            x=jnp.where(afresh, box.uniform(point_key), state.archive.x[member]),
            intensifying=~state.intensifying,
            age=jnp.zeros_like(state.age),
            fruitless=jnp.zeros_like(state.age),
            cycle_grew=state.cycle_grew & ~state.intensifying,
        )

    def _refined(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Counters]:
        """A directed search, from the current point or from an end of the front."""
        end_key, walk_key = jax.random.split(key)
        chance, share = jax.random.uniform(end_key, (2,))
        bests = jnp.argmin(state.archive.fun, axis=0)
        x = jnp.where(chance < self.ends, state.archive.x[bests[(share * len(bests)).astype(int)]], state.x)
        rules = Rules(*(getattr(self, name) for name in Rules._fields))
        walk = directed_search(rules, evaluator, state.archive, x, walk_key)
        return state._replace(archive=walk.archive, cycle_grew=state.cycle_grew | walk.grew), walk.counters


def improvement_metric(fun: Array) -> Array:
    """Equation (1), for each row: every win over another row in an objective earns 1 plus its margin."""
    gains = (fun[:, None] - fun) / spread(fun)
    return jnp.sum(jnp.where((gains > 0) & (gains < jnp.inf), 1 + gains, 0), axis=(0, 2))
