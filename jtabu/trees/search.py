"""The greedy start, Frank-Wolfe, extreme point tabu search and their hybrid, on a tree's polyhedron."""

from typing import NamedTuple

import numpy as np

from jtabu.base.aliases import AnyArray
from jtabu.search.solver import Solver
from jtabu.solvers.polytope.extreme_point import ExtremePointTabu, PivotMemory, Pivots
from jtabu.solvers.polytope.hybrid import HybridExtremePointTabu
from jtabu.trees.decision import Decision, Edges
from jtabu.trees.objective import TreeError, arrivals

_LONGEST_FIRST_DESCENT = 100  # linear programs
_LEAST_FALL = 1e-6  # a descent ends when a step gains less than this share of the value
_ZERO = 1e-9  # an error this small means that the tree separates the classes
_LONGEST_DIVERSIFICATION = 10  # pivots


class Visit(NamedTuple):
    """A tree, in the order of merit: a better optimum can be a worse classifier, down to the trivial tree."""

    misclassified: int
    value: float
    weights: np.ndarray


class TreeSearch:
    """One run. `points` has full column rank and spans the constant, so a score is `points @ weights`."""

    def __init__(
        self, points: np.ndarray, second_class: np.ndarray, decisions: int, random: np.random.RandomState
    ) -> None:
        self.points, self.random, self.error = points, random, TreeError(second_class, decisions)
        self.decisions = [Decision(points, signs, random) for signs in self.error.signs]
        self.lowest, self.pivots = np.inf, 0
        self.kept = Visit(len(points) + 1, np.inf, self.vertex)
        self._grow_greedily()
        self._visit(self.vertex)

    @property
    def vertex(self) -> np.ndarray:
        return np.array([decision.weights for decision in self.decisions])

    def run(self, solver: Solver, most_pivots: int, by_count: bool, longest_stride: int) -> None:
        """`solver` is a `FrankWolfe`, an `ExtremePointTabu` or a hybrid, and lends its settings."""
        hybrid = solver if isinstance(solver, HybridExtremePointTabu) else None
        if hybrid or not isinstance(solver, ExtremePointTabu):
            self._descend(_LONGEST_FIRST_DESCENT)
        if not isinstance(solver, ExtremePointTabu):
            return
        edges, variables = 2 * self.vertex.size, sum(2 * len(decision.rows) for decision in self.decisions)
        # Nearly all variables are errors far from any margin, so the phases' lengths go by the edges.
        tabu = solver.with_defaults(longest_diversification=_LONGEST_DIVERSIFICATION).sized(edges, edges)
        best: AnyArray = self._rank(self.vertex @ self.points.T, by_count)
        memory = PivotMemory.empty(variables, edges, best)
        while self.pivots < most_pivots and self.lowest > _ZERO:
            stride = round(longest_stride ** self.random.uniform()) if memory.diversifying else 1
            before, memory = memory, self._pivot(tabu, memory, best, by_count, stride)
            if hybrid and before.diversifying and not memory.diversifying:
                self._descend(hybrid.longest_descent)
                memory = memory.restarted(self._rank(self.vertex @ self.points.T, by_count))
            best = min(best, memory.value, key=float)

    def _grow_greedily(self) -> None:
        """From the root down, the plane with the least sum of both classes' mean errors among the points there."""
        second = self.error.second_class
        for node, (decision, signs) in enumerate(zip(self.decisions, self.error.signs, strict=True)):
            here = arrivals(self.vertex @ self.points.T)[node]
            sizes = np.maximum(np.bincount(second[here], minlength=2), 1)
            decision.minimise(here * ((signs < 0) == second) / sizes[second.astype(int)])

    def _descend(self, most_programs: int) -> None:
        """Frank-Wolfe. Its linear program falls apart into one for each decision."""
        weights = self.vertex
        errors, value = self._visit(weights)
        for _ in range(most_programs):
            for decision, costs in zip(self.decisions, self.error.gradient(errors), strict=True):
                decision.minimise(costs)
            towards, _ = self._visit(self.vertex)
            weights = weights + self.error.best_share(errors, towards) * (self.vertex - weights)
            before, (errors, value) = value, self._visit(weights)
            if value >= before * (1 - _LEAST_FALL) or value <= _ZERO:
                return

    def _pivot(
        self, tabu: ExtremePointTabu, memory: PivotMemory, best: AnyArray, by_count: bool, stride: int
    ) -> PivotMemory:
        scores, parts = list(self.vertex @ self.points.T), [decision.edges(stride) for decision in self.decisions]
        values = [
            self._rank([*scores[:node], part.weights @ self.points.T, *scores[node + 1 :]], by_count)
            for node, part in enumerate(parts)
        ]
        edges, per_node = Edges(*map(np.concatenate, zip(*parts, strict=True))), len(parts[0].finite)
        firsts = np.cumsum([0, *(2 * len(decision.rows) for decision in self.decisions[:-1])]).repeat(per_node)
        pivots = Pivots(edges.entering + firsts, edges.leaving + firsts, edges.finite, np.concatenate(values))
        edge, _, memory = tabu.pick(memory, pivots, best)
        memory = tabu.remember(memory, pivots, edge, np.concatenate([each.is_basic for each in self.decisions]))
        self.decisions[edge // per_node].pivot(int(edge), edges.leaving[edge] // 2)
        self.pivots += 1
        self._visit(self.vertex)
        return memory

    def _rank(self, scores: list[np.ndarray], by_count: bool) -> np.ndarray:
        return 1.0 * self.error.misclassified(scores) if by_count else self.error.value(self.error.errors(scores))

    def _visit(self, weights: np.ndarray) -> tuple[list[np.ndarray], float]:
        scores = list(weights @ self.points.T)
        errors = self.error.errors(scores)
        visit = Visit(int(self.error.misclassified(scores)), float(self.error.value(errors)), weights)
        self.kept, self.lowest = min(self.kept, visit, key=lambda each: each[:2]), min(self.lowest, visit.value)
        return errors, visit.value
