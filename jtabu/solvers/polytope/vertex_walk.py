"""What the solvers over a polyhedron share: a walk from vertex to vertex, one pivot an iteration."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import AnyArray, ArrayLike, PyTree
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, branch
from jtabu.solvers.polytope.pivoting import Tableau, lowest_vertex, refactorisation_period, tolerances

T = TypeVar("T")

_PIVOTS_PER_VARIABLE = 20  # ample for one linear program
_PIVOTS_TO_A_RANDOM_START = 100
_SMALL_PIVOT = 1e-6  # beside the largest entry of its column
_FAR = 1e6  # a ray is probed this many times farther out than x, and as many times again


class Walk(NamedTuple):
    tableau: Tableau
    lengths: Array  # of each edge; +inf for a ray
    leaving: Array  # the variable that leaves at its end
    curvatures: Array  # d'Qd for each edge d, if the objective is quadratic


class Move(NamedTuple):
    """What an iteration decides."""

    column: Array
    wanted: Array
    status: Array
    ray: Array  # along which the objective falls without limit; otherwise 0

    @staticmethod
    def along(model: Model, column: ArrayLike = 0, wanted: ArrayLike = False) -> "Move":
        running = jnp.asarray(Status.RUNNING, jnp.int32)
        return Move(jnp.asarray(column, int), jnp.asarray(wanted), running, jnp.zeros(model.n, model.dtype))

    def stopped(self, where: ArrayLike, status: Status) -> "Move":
        return self._replace(status=jnp.where(where & (self.status == Status.RUNNING), jnp.int32(status), self.status))

    def resumed(self, where: Array) -> "Move":
        return self._replace(status=jnp.where(where, jnp.int32(Status.RUNNING), self.status))

    def unbounded(self, where: Array, ray: Array) -> "Move":
        unit = jnp.where(where, ray / jnp.max(jnp.abs(ray)), 0)
        return self.stopped(where, Status.UNBOUNDED)._replace(ray=unit)


Decided: TypeAlias = tuple[tuple[Move, T], Evaluator]  # T is the solver's own state


class State(NamedTuple):
    walk: Walk
    move: Move  # the last one
    own: PyTree  # the subclass's


class VertexSolver(Solver):
    """A subclass has a state of its own, and chooses each pivot."""

    kinds = ("polytope",)
    penalised: ClassVar[bool] = False
    runs_in_step: ClassVar[int] = 1  # runs are in different phases, and one tableau is work enough

    def begin(self, model: PolytopeModel, x: Array, vertex_value: Array) -> PyTree:
        """The solver's own state at the start x, which may not be the walk's vertex."""
        raise NotImplementedError

    def decide(self, evaluator: Evaluator, walk: Walk, own: PyTree, key: Array) -> Decided[PyTree]:
        """The next move, and the solver's own state after it."""
        raise NotImplementedError

    def default_limits(self, model: Model) -> dict[str, int]:
        return {"max_iters": 2000 + _PIVOTS_PER_VARIABLE * len(as_polytope(model).form.free)}

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        model, given = as_polytope(evaluator.model), ~jnp.isnan(x0[0])
        random_cost = jax.random.normal(key, x0.shape, x0.dtype) / jnp.where(model.form.scale == 0, 1, model.form.scale)
        most_pivots = jnp.where(given, _PIVOTS_PER_VARIABLE * len(model.form.free), _PIVOTS_TO_A_RANDOM_START)
        tableau = lowest_vertex(model.form, jnp.where(given, _towards_face(model, x0), random_cost), most_pivots)
        vertex = model.clip(tableau.vertex(model.form))

        x = jnp.where(given, x0, vertex)
        evaluator = evaluator.with_counters(best=evaluator.counters.best._replace(x=x))
        apart = jnp.any(x != vertex)
        values, evaluator = evaluator.values(jnp.stack([x, vertex]), jnp.stack([jnp.asarray(True), apart]))
        walk = Walk(tableau, *tableau.ratio_tests(model.form), _curvatures(model, tableau))
        move = Move.along(model).stopped(model.form.empty, Status.INFEASIBLE)
        return State(walk, move, self.begin(model, x, jnp.where(apart, values[1], values[0]))), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        (move, own), evaluator = self.decide(evaluator, state.walk, state.own, key)
        walk = _moved(evaluator, state.walk, move)
        singular = ~jnp.all(jnp.isfinite(walk.tableau.values))
        return State(walk, move.stopped(singular, Status.STALLED), own), evaluator

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return state.move.status

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        return {"ray": state.move.ray}


def as_polytope(model: Model) -> PolytopeModel:
    assert isinstance(model, PolytopeModel)
    return model


def only_if(
    condition: AnyArray, evaluator: Evaluator, work: Callable[[Evaluator], tuple[T, Evaluator]], otherwise: T
) -> tuple[T, Evaluator]:
    """`work`'s result; or `otherwise` at no cost, as also once the budget is spent."""
    return branch(condition & ~evaluator.spent, evaluator, work, otherwise)


def falls_for_ever(
    evaluator: Evaluator, x: Array, value: AnyArray, ray: Array, where: Array | bool
) -> tuple[Array, Evaluator]:
    """Whether the objective has no floor along a ray: exactly for a quadratic, otherwise by two distant points."""
    quadratic = as_polytope(evaluator.model).quadratic
    if quadratic is None:
        reach = _FAR * (1 + jnp.max(jnp.abs(x))) / jnp.max(jnp.abs(ray))
        where &= jnp.isfinite(reach) & jnp.isfinite(value)
        values, probed = evaluator.values(x + reach * jnp.stack([ray, _FAR * ray]), where)
        far, farther = value - values
        endless = (far > 1e-3 * jnp.abs(value)) & (farther > far * _FAR / 2)
        return where & endless, probed.with_counters(best=evaluator.counters.best)  # so far out, rounding is no answer
    sizes, flat = jax.tree.map(jnp.abs, quadratic), tolerances(x.dtype).pivot
    bend, bend_terms = quadratic.times(ray), sizes.times(jnp.abs(ray))
    curvature, level = jnp.sum(ray * bend), flat * jnp.sum(jnp.abs(ray) * bend_terms)
    slope = jnp.sum(x * bend + ray * quadratic.c)
    sinks = slope < -flat * jnp.sum(jnp.abs(x) * bend_terms + jnp.abs(ray) * sizes.c)
    return where & ((curvature < -level) | ((curvature <= level) & sinks)), evaluator


def _towards_face(model: PolytopeModel, x: Array) -> Array:
    """A linear cost that is lowest on the smallest face that holds x: the sum of the constraints tight there."""
    polyhedron, near = model.polyhedron, tolerances(x.dtype).pivot
    unit = jnp.where(model.form.scale == 0, 1, jnp.abs(model.form.scale))
    tight = polyhedron.rows(x)[0] >= -near * (jnp.abs(polyhedron.A_ub) @ jnp.abs(x))
    norms = jnp.sum(jnp.abs(polyhedron.A_ub) * unit, axis=1)
    slack = near * jnp.max(jnp.abs(x) / unit) * unit
    on_bounds = (x <= model.box.low + slack).astype(x.dtype) - (x >= model.box.high - slack)
    return on_bounds / unit - jnp.where(tight & (norms > 0), 1 / norms, 0) @ polyhedron.A_ub


def _curvatures(model: PolytopeModel, tableau: Tableau) -> Array:
    if model.quadratic is None or model.quadratic.Q is None:
        return jnp.zeros(len(tableau.nonbasic), model.dtype)
    edges = tableau.edges(model.form)
    return jnp.sum(edges * model.quadratic.times(edges), axis=0)


def _moved(evaluator: Evaluator, walk: Walk, move: Move) -> Walk:
    model, before, curvatures = as_polytope(evaluator.model), walk.tableau, walk.curvatures
    form, leaving = model.form, walk.leaving[move.column]
    tableau = before.pivoted(form, move.column, leaving, move.wanted)
    row, down = before.row_of[leaving], before.table[:, move.column]
    if model.quadratic is not None and model.quadratic.Q is not None:
        # Edge j becomes d_j - r_j d, with d the edge taken and r the new pivot row; d itself becomes -r d.
        products = before.slopes(form, model.quadratic.times(before.edge(form, move.column)))
        r, taken = tableau.table[row], jnp.arange(len(curvatures)) == move.column
        updated = jnp.where(taken, 0, curvatures - 2 * r * products) + r**2 * products[move.column]
        curvatures = jnp.where(move.wanted, updated, curvatures)

    def afresh() -> tuple[Tableau, Array]:
        fresh = tableau.refactorised(form)
        return fresh, _curvatures(model, fresh)

    shaky = move.wanted & (down[row] < _SMALL_PIVOT * jnp.max(jnp.abs(down)))
    due = shaky | (evaluator.counters.nit % refactorisation_period(form) == 0)
    tableau, curvatures = lax.cond(due & ~evaluator.spent, afresh, lambda: (tableau, curvatures))
    lengths, leaving = tableau.ratio_tests(form)
    return Walk(tableau, lengths, leaving, curvatures)
