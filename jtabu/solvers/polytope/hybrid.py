"""Hybrid extreme point tabu search."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import setting, solver
from jtabu.solvers.polytope.bilinear import Bilinear
from jtabu.solvers.polytope.descent import Descent
from jtabu.solvers.polytope.extreme_point import ExtremePointTabu, PivotMemory
from jtabu.solvers.polytope.frank_wolfe import FrankWolfe
from jtabu.solvers.polytope.vertex_walk import Decided, Move, State, Walk, as_polytope, only_if

_DESCENTS = {"frank-wolfe": FrankWolfe(), "ubpa": Bilinear()}


class Cycle(NamedTuple):
    number: Array
    descending: Array
    descent: Descent
    memory: PivotMemory
    cut_at: Array  # the lowest value at which a descent was cut short


@solver
class HybridExtremePointTabu(ExtremePointTabu):
    """Hybrid extreme point tabu search: descent by linear programs, then tabu pivots to a new region, in turn.

    Each cycle descends to a local minimum, then runs `ExtremePointTabu` with a short improvement phase until its
    first diversification ends. Frequencies carry over between cycles. An iteration is one pivot of either phase,
    or one step of the descent. With no limit given it makes 2,000 + 20 N iterations, for N variables and slacks;
    a linear program ends with the first descent. Results report the completed cycles as `descents`.

    After Blue and Bennett (1998), "Hybrid extreme point tabu search", European Journal of Operational Research
    106, 676-688.

    Args:
        descent: "ubpa" or "frank-wolfe". By default the first, where the problem allows it.
        longest_descent: The most linear programs in one descent.
        stall: As for `ExtremePointTabu`, but short. The other settings are that solver's.

    Examples:
        >>> # A concave objective on the unit square, cut by x + y <= 1.5.
        >>> problem = jtabu.PolytopeProblem.quadratic([[-2, 0], [0, -4]], [0, 0], [[1, 1]], [1.5], bounds=(0, 1))
        >>> jtabu.solve(problem, jtabu.HybridExtremePointTabu(), max_iters=50).best.x.round(3)
        array([0.5, 1. ])
    """

    stall: int = setting(3, checks.count)
    descent: str = setting(None, checks.one_of(*_DESCENTS), static=True)
    longest_descent: int = setting(20, checks.count)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        descent = self.descent or ("frank-wolfe" if as_polytope(model).second_block is None else "ubpa")
        _DESCENTS[descent].resolve_defaults(model, max_evals, max_iters)
        return super().resolve_defaults(model, max_evals, max_iters).replace(descent=descent)

    def begin(self, model: PolytopeModel, x: Array, vertex_value: Array) -> Cycle:  # type: ignore[override]
        memory = super().begin(model, x, vertex_value)
        return Cycle(jnp.zeros((), int), jnp.asarray(True), Descent.at(x), memory, jnp.full((), jnp.inf, x.dtype))

    def decide(self, evaluator: Evaluator, walk: Walk, own: Cycle, key: Array) -> Decided[Cycle]:  # type: ignore[override]
        model = as_polytope(evaluator.model)
        if model.quadratic is not None and model.quadratic.Q is None:  # a linear program: one descent solves it
            (move, descent), evaluator = _DESCENTS[self.descent].decide(evaluator, walk, own.descent, key)
            return (move, own._replace(descent=descent, number=own.number + (move.status != Status.RUNNING))), evaluator
        choice = Move.along(model), own
        choice, evaluator = only_if(own.descending, evaluator, lambda e: self._descend(e, walk, own, key), choice)
        return only_if(~own.descending, evaluator, lambda e: self._search(e, walk, own, key), choice)

    def report(self, evaluator: Evaluator, state: State) -> dict[str, Array]:
        return super().report(evaluator, state) | {"descents": state.own.number}

    def _descend(self, evaluator: Evaluator, walk: Walk, cycle: Cycle, key: Array) -> Decided[Cycle]:
        (move, descent), evaluator = _DESCENTS[self.descent].decide(evaluator, walk, cycle.descent, key)
        converged, cut = move.status == Status.CONVERGED, descent.programs > self.longest_descent
        cycle = cycle._replace(descent=descent)

        def hand_over(evaluator: Evaluator) -> tuple[Cycle, Evaluator]:
            """Tabu search starts at the last program's vertex, which the descent may have stopped short of."""
            value, evaluator = evaluator.value(walk.tableau.vertex(as_polytope(evaluator.model).form))
            lowest = descent.value <= cycle.cut_at
            cut_at = jnp.where(lowest, jnp.where(converged, jnp.inf, descent.value), cycle.cut_at)
            memory = cycle.memory.restarted(value)
            return Cycle(cycle.number + 1, jnp.asarray(False), descent, memory, cut_at), evaluator

        cycle, evaluator = only_if(converged | cut, evaluator, hand_over, cycle)
        return (move.resumed(converged), cycle), evaluator

    def _search(self, evaluator: Evaluator, walk: Walk, cycle: Cycle, key: Array) -> Decided[Cycle]:
        (move, memory), evaluator = super().decide(evaluator, walk, cycle.memory, key)
        model, only_vertex = as_polytope(evaluator.model), move.status == Status.CONVERGED
        over = only_vertex | (cycle.memory.diversifying & ~memory.diversifying)
        length = jnp.where(move.wanted, walk.lengths[move.column], 0)
        arrival = walk.tableau.vertex(model.form) + length * walk.tableau.edge(model.form, move.column)
        # A minimum between vertices takes Frank-Wolfe long, so every other descent resumes one that holds the record.
        unfinished = cycle.cut_at <= evaluator.best_value
        start = jnp.where(unfinished & (only_vertex | (cycle.number % 2 == 0)), evaluator.best_x, arrival)
        descent = tree_where(over, Descent.at(start), cycle.descent)
        cycle = cycle._replace(descending=over, descent=descent, memory=memory)
        return (move.resumed(only_vertex & unfinished), cycle), evaluator
