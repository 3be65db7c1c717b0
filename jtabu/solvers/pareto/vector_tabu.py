"""Vector tabu search, for several objectives."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.pytree import tree_where
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.formulation.pareto import ParetoModel
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.pareto.archive import Points, dominates, new_archive, offer, spread
from jtabu.solvers.pareto.directed_search import Rules, directed_search
from jtabu.solvers.pareto.progress import Milestone
from jtabu.solvers.pareto.relinking import one_variable, relinked_points

_share = checks.number(0, 1, above=True)

_WITHOUT_ADDITIONS = {"relinked": 0, "by_volume": False, "folded": False, "paced": False}
_FIRST_STEPS = 250  # the first directed search waits for the cost of so many steps, enough to learn a metric
_MOST_ODDS, _MOST_ODDS_BY_PROBES = 4.0, 0.25  # evaluations for directed search to one for the walk; probes are dear
_AFTER_NO_GAIN, _LEAST_ODDS = 0.7, 0.1  # a slow fall, since a search's gains come rarely and are large
_LEAST_WAIT, _WAIT_PER_VARIABLE = 1000, 200  # evaluations without a gain: enough to try each variable at each length


class Pace(NamedTuple):
    """When directed search has its next turn."""

    odds: Array
    due: Array  # an `nfev`


class State(NamedTuple):
    x: Array
    archive: Points
    tabu: Array
    intensifying: Array
    age: Array  # iterations in this phase
    fruitless: Array  # iterations since the archive last took a point
    cycle_grew: Array
    gained: Milestone | None  # at the last real gain; None if no rule for stopping reads it
    pace: Pace | None


@solver
class VectorTabu(Solver):
    """Vector tabu search: a walk that fills an archive of undominated points, refined by directed search.

    Each iteration evaluates neighbours at many step lengths and moves to the fittest that is not tabu. Phases of
    diversification and intensification alternate, each from a sparse part of the archive. The enhanced method
    also ranks neighbours by how many objectives they improve and by how much, and after each intensification
    takes steps v = pinv(J) d towards a direction d in objective space. By default each iteration also tries points
    made from members of the archive. All lengths are shares of each variable's range.

    With no limit given, a run ends once its front has made no real gain for as many evaluations as it had made at
    the last one, and for at least 1,000 plus 200 per variable; or else after 10,000 evaluations per variable.

    After Yang, Yang, Xiong and Ni, "A vector tabu search algorithm with enhanced searching ability for Pareto
    solutions and its application to multiobjective optimizations".

    Args:
        enhanced: False leaves out the paper's three enhancements, which come next.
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
        directed_evals: The evaluations after which a directed search ends. By default 1,500, or without gradients
            the cost of 300 steps.
        ends: The chance that it starts from the best point of one objective, to lengthen the front.
        aspiration: Whether a neighbour that dominates an archive member outranks all that do not.
        patience: The steps without progress that end a directed search.
        reach: Its longest step. By default 0.25, or 0.1 without gradients.
        adaptive: Whether its steps adapt their length and metric, or are drawn as in equation (8).
        contraction: The factor by which the metric shrinks across a valley that a step has overshot.
        damping: Of J's singular values, as a multiple of the largest. 0 gives pinv(J) d; a large one gives the
            direction of J'd, which still serves near the front, where J loses rank.
        probes: The points that estimate J when `gradient` is False. A metric needs one for each variable.
        relinked: The points in each iteration that are made from members of the archive, by path relinking.
        by_volume: Whether a full archive drops the point that adds least hypervolume, for up to three objectives,
            or else the most crowded.
        folded: Whether a directed search with a metric turns back smoothly at the bounds, or is clipped to them.
        paced: Whether directed searches get a share of the evaluations that falls while they gain nothing, or else
            follow each intensification. A paced search lasts no longer than the run before it.

    Examples:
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
    directed_evals: int = setting(None, checks.count)
    ends: float = setting(0.3, checks.fraction)
    aspiration: bool = setting(True, checks.flag)
    patience: int = setting(300, checks.count)
    reach: float = setting(None, _share)
    adaptive: bool = setting(True, checks.flag)
    contraction: float = setting(0.4, _share)
    damping: float = setting(100.0, checks.number(0, 1000))
    probes: int = setting(100, checks.count, static=True)
    relinked: int = setting(20, checks.integer(0, 5000), static=True)
    by_volume: bool = setting(True, checks.flag, static=True)
    folded: bool = setting(True, checks.flag, static=True)
    paced: bool = setting(True, checks.flag, static=True)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(_WITHOUT_ADDITIONS | state)  # a pickle older than these settings keeps its method

    def check(self) -> None:
        if self.shortest > self.longest:
            raise InputError(f"VectorTabu: shortest ({self.shortest:g}) must not exceed longest ({self.longest:g})")

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """A few steps of equation (8) with the plain pseudo-inverse, and none of the mends."""
        walk = {"archive": 150, "longest": 0.5, "moved": 0.2, "radius": 1e-4, "period": 20, "narrowing": 0.1}
        steps = {"directed_evals": 15, "patience": 3, "reach": 0.05, "adaptive": False, "damping": 0.0}
        return cls(aspiration=False, ends=0.0, probes=10).replace(**_WITHOUT_ADDITIONS | walk | steps | settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        assert isinstance(model, ParetoModel)
        if self.archive < model.k:
            raise InputError(f"VectorTabu: archive ({self.archive}) must hold the best of each of {model.k} objectives")
        known = self.replace(gradient=self.gradient and model.differentiable, probes=min(self.probes, model.n))
        if known.gradient:
            return known.with_defaults(directed_evals=1500, reach=0.25)
        return known.with_defaults(directed_evals=300 * known._step_cost, reach=0.1)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        values, measures, evaluator = evaluator.measure(x0[None])
        archive = new_archive(self.archive, Points.measured(evaluator.model, x0[None], values, measures))
        zero = jnp.zeros((), int)
        tabu = jnp.tile(x0, (self.tenure, 1))
        nfev, may_stall = evaluator.counters.nfev, evaluator.counters.last_gain is not None
        gained = Milestone.of(archive, nfev) if may_stall or not self._printed else None
        due = nfev.astype(x0.dtype) + _FIRST_STEPS * self._step_cost
        pace = Pace(jnp.full_like(due, self._most_odds), due) if self.paced else None
        return State(x0, archive, tabu, jnp.array(False), zero, zero, jnp.array(False), gained, pace), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        move_key, blend_key, phase_key = jax.random.split(key, 3)
        box = evaluator.box
        points = self._neighbours(box, state, move_key)
        if self.relinked:
            relinked = relinked_points(state.archive, box, self.relinked, jax.random.fold_in(move_key, 1))
            points = jnp.concatenate([points, relinked])
        is_tabu = jnp.any(jnp.all(jnp.abs(points[:, None] - state.tabu) <= self.radius * box.width, axis=2), axis=1)
        values, measures, evaluator = evaluator.measure(points, ~is_tabu)
        tried = Points.measured(evaluator.model, points, values, measures)
        neighbours = jax.tree.map(lambda leaf: leaf[: self.neighbours], tried)

        fitness = self._fitness(neighbours, state.archive, blend_key)
        x = points[jnp.argmax(fitness)]
        archive, grew = offer(state.archive, tried, self.by_volume)
        state = state._replace(
            x=x,
            archive=archive,
            tabu=jnp.concatenate([x[None], state.tabu[:-1]]),
            age=state.age + 1,
            fruitless=jnp.where(grew, 0, state.fruitless + 1),
            cycle_grew=state.cycle_grew | grew,
        )

        phase_ends = (state.age >= self.period) | (state.intensifying & (state.fruitless >= self.stall))
        is_due = phase_ends & state.intensifying if state.pace is None else evaluator.counters.nfev >= state.pace.due
        state, counters = lax.cond(
            is_due & self.enhanced & self.directed,
            lambda: self._refined(evaluator, state, jax.random.fold_in(phase_key, 1)),
            lambda: (state, evaluator.counters),
        )
        state = lax.cond(phase_ends, lambda: self._next_phase(box, state, phase_key), lambda: state)
        if state.gained is not None:
            now = Milestone.of(state.archive, counters.nfev)
            state = state._replace(gained=tree_where(now.gains_on(state.gained), now, state.gained))
        return state, evaluator.at(counters)

    def has_searched_enough(self, evaluator: Evaluator, state: State) -> Array:
        if self._printed:
            return jnp.array(False)
        last = self.last_gain(evaluator, state)
        return evaluator.counters.nfev - last >= jnp.maximum(last, _LEAST_WAIT + _WAIT_PER_VARIABLE * evaluator.box.n)

    def last_gain(self, evaluator: Evaluator, state: State) -> Array:
        assert state.gained is not None
        return state.gained.nfev

    def recall(self, evaluator: Evaluator, state: State, points: Array) -> tuple[State, Evaluator]:
        is_repeat = jnp.any(jnp.tril(jnp.all(points[:, None] == points, axis=2), -1), axis=1)
        values, measures, evaluator = evaluator.measure(points, ~is_repeat)
        archive, _ = offer(state.archive, Points.measured(evaluator.model, points, values, measures), self.by_volume)
        gained = state.gained and Milestone.of(archive, state.gained.nfev)
        return state._replace(archive=archive, gained=gained), evaluator

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        rows = jnp.argsort(state.archive.fun[:, 0])[:-1]  # the spare row sorts last
        return {"x": state.archive.x[rows], "fun": state.archive.fun[rows], "violations": state.archive.maxcv[rows]}

    @property
    def _step_cost(self) -> int:
        """The evaluations in one step of a directed search."""
        return 1 if self.gradient else 1 + self.probes

    @property
    def _most_odds(self) -> float:
        return _MOST_ODDS if self.gradient else _MOST_ODDS_BY_PROBES

    def _neighbours(self, box: Box, state: State, key: Array) -> Array:
        """One point for each step length. The first has the longest."""
        draws = jax.random.uniform(key, (self.neighbours, 2 * box.n + 1), state.x.dtype)
        offsets, chances, pick = jnp.split(draws, [box.n, 2 * box.n], axis=1)
        lengths = self.longest * (self.shortest / self.longest) ** jnp.linspace(0, 1, self.neighbours)[:, None]
        lengths *= jnp.where(state.intensifying, self.narrowing, 1)
        steps = jnp.where(one_variable(box, pick) | (chances < self.moved), lengths * (2 * offsets - 1), 0)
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
        began, pace = evaluator.counters.nfev, state.pace
        if pace is not None:
            rules = rules._replace(directed_evals=jnp.minimum(self.directed_evals, began))
        walk = directed_search(rules, evaluator, state.archive, x, walk_key)
        if pace is not None:
            ended = walk.counters.nfev
            has_paid = Milestone.of(walk.archive, ended).gains_on(Milestone.of(state.archive, began))
            odds = jnp.where(has_paid, self._most_odds, jnp.maximum(pace.odds * _AFTER_NO_GAIN, _LEAST_ODDS))
            pace = Pace(odds, ended + (ended - began) / odds)
        return state._replace(archive=walk.archive, cycle_grew=state.cycle_grew | walk.grew, pace=pace), walk.counters


def improvement_metric(fun: Array) -> Array:
    """Equation (1), for each row: every win over another row in an objective earns 1 plus its margin."""
    gains = (fun[:, None] - fun) / spread(fun)
    return jnp.sum(jnp.where((gains > 0) & (gains < jnp.inf), 1 + gains, 0), axis=(0, 2))
