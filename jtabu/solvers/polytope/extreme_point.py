"""Extreme point tabu search (EPTS). Its rules take NumPy arrays too, since tree fitting pivots on the host."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import setting, solver
from jtabu.solvers.polytope.neighbours import score_in_closed_form, tried_on_rays
from jtabu.solvers.polytope.vertex_walk import Decided, Move, VertexSolver, Walk, as_polytope, only_if

_LARGE = 500  # variables, slacks included
_LONG_AGO = -(2**30)  # so that no variable starts tabu
_ROUNDINGS = 1000  # a smaller fall, in units of the last place, is noise
_PRIME = 32749


class Pivots(NamedTuple):
    """The edges at a vertex."""

    entering: AnyArray
    leaving: AnyArray
    finite: AnyArray  # whether the edge ends at a vertex
    values: AnyArray  # the objective there; +inf if it was not scored


class PivotMemory(NamedTuple):
    value: AnyArray  # at the current vertex
    iteration: AnyArray
    changed: AnyArray  # recency: when each variable last entered or left
    frequency: AnyArray  # for how many iterations each has been basic
    listed: AnyArray  # the candidate list: each edge's score when it was made; +inf for those not on it
    list_length: AnyArray  # when it was made
    diversifying: AnyArray
    since: AnyArray  # pivots since the phase began, or since the value last fell well
    reference: AnyArray  # the value then

    @staticmethod
    def empty(variables: int, edges: int, value: AnyArray) -> "PivotMemory":
        xp = value.__array_namespace__()
        zero, counts = xp.zeros((), "int32"), xp.zeros(variables, "int32")
        unlisted = xp.full(edges, np.inf, value.dtype)
        return PivotMemory(value, zero, counts + _LONG_AGO, counts, unlisted, zero, zero > 0, zero, value)

    def restarted(self, value: AnyArray) -> "PivotMemory":
        """At another vertex, with only the frequencies kept."""
        fresh = self.empty(len(self.changed), len(self.listed), value)
        return fresh._replace(iteration=self.iteration, frequency=self.frequency)


@solver
class ExtremePointTabu(VertexSolver):
    """Extreme point tabu search: simplex pivots, uphill if need be, steered by recency and frequency.

    A pivot is tabu if its entering variable left lately or its leaving variable entered lately, unless it beats
    the best value. When progress stalls, the search diversifies: it penalises variables that have often been
    basic, until the objective falls again. It needs no gradient. An iteration is one pivot, and each neighbour
    scored is one evaluation. With no limit given it makes 2,000 + 20 N iterations, for N variables and slacks.

    After Blue and Bennett (1998), "Hybrid extreme point tabu search", European Journal of Operational Research
    106, 676-688.

    Args:
        entry_tenure: For how many pivots a variable that left may not enter. By default the square root of the
            number of edges at a vertex, at least 3.
        exit_tenure: For how many a variable that entered may not leave. By default a quarter of that, at least 1.
        tenure_factor: What multiplies both tenures while diversifying.
        stall: The pivots without a good fall after which it diversifies. By default 0.2 N, or 0.03 N above
            500 variables; at least 10.
        improvement: A good fall, as a fraction of the value.
        longest_diversification: The most pivots in one diversification. By default 0.1 N, at least 10.
        penalty: The weight of the frequencies, in units of the largest change that a pivot would make.
        jitter: How much noise, from 0 to 1, the tenures and frequencies get while diversifying. Without it, as in
            `paper()`, the walk can repeat itself for ever.
        relist_below: The candidate list is remade when it falls below this fraction of its first length.

    Examples:
        >>> # A concave objective on the unit square, cut by x + y <= 1.5.
        >>> problem = jtabu.PolytopeProblem.quadratic([[-2, 0], [0, -4]], [0, 0], [[1, 1]], [1.5], bounds=(0, 1))
        >>> jtabu.solve(problem, jtabu.ExtremePointTabu(), max_iters=20).best.x.round(3)
        array([0.5, 1. ])
    """

    entry_tenure: int = setting(None, checks.integer(0, 10**6))
    exit_tenure: int = setting(None, checks.integer(0, 10**6))
    tenure_factor: float = setting(2.0, checks.positive)
    stall: int = setting(None, checks.count)
    improvement: float = setting(0.01, checks.fraction)
    longest_diversification: int = setting(None, checks.count)
    penalty: float = setting(10.0, checks.number(0))
    jitter: float = setting(1.0, checks.fraction)
    relist_below: float = setting(0.25, checks.fraction)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        return cls(jitter=0.0).replace(**settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        form = as_polytope(model).form
        return self.sized(len(form.free), len(form.nonbasic))

    def sized(self, variables: int, edges: int) -> Self:
        """A copy with the defaults that depend on the problem filled in."""
        tenure = max(3, math.ceil(math.sqrt(edges))) if self.entry_tenure is None else self.entry_tenure
        return self.with_defaults(
            entry_tenure=tenure,
            exit_tenure=(jnp.maximum if checks.is_traced(tenure) else max)(1, tenure // 4),
            stall=max(10, math.ceil((0.03 if variables > _LARGE else 0.2) * variables)),
            longest_diversification=max(10, math.ceil(0.1 * variables)),
        )

    def begin(self, model: PolytopeModel, x: Array, vertex_value: Array) -> PivotMemory:
        return PivotMemory.empty(len(model.form.free), len(model.form.nonbasic), vertex_value)

    def decide(self, evaluator: Evaluator, walk: Walk, own: PivotMemory, key: Array) -> Decided[PivotMemory]:
        model, tableau, best = as_polytope(evaluator.model), walk.tableau, evaluator.best_value
        x, finite = tableau.vertex(model.form), jnp.isfinite(walk.lengths)
        pivots = Pivots(tableau.nonbasic, walk.leaving, finite, jnp.full_like(walk.lengths, jnp.inf))
        if model.quadratic is None:
            memory, rays = own, ~finite
            values, evaluator = self._score_by_list(evaluator, walk, x, memory, pivots)
        else:
            value, values, rays, evaluator = score_in_closed_form(evaluator, walk, x)
            memory = own._replace(value=value)
        pivots = pivots._replace(values=values)
        edge, _, listed = self.pick(memory, pivots, best)

        move = Move.along(model, edge, finite.any())
        move, evaluator = only_if(
            rays.any(), evaluator, lambda e: tried_on_rays(e, walk, x, memory.value, rays, move, key), move
        )
        move = move.stopped(~finite.any(), Status.CONVERGED)  # there is no other vertex
        return (move, self.remember(listed, pivots, edge, tableau.row_of >= 0)), evaluator

    def pick(self, memory: PivotMemory, pivots: Pivots, best: AnyArray) -> tuple[AnyArray, AnyArray, PivotMemory]:
        """The edge to take, whether the candidate list gave it, and the memory with its list up to date."""
        xp, noise = memory.listed.__array_namespace__(), _ROUNDINGS * np.finfo(memory.listed.dtype).eps
        here, scored = xp.where(memory.value < np.inf, memory.value, 0), pivots.finite & (pivots.values < np.inf)
        change = xp.where(scored, pivots.values - here, 0)

        # Frequency: while diversifying, a pivot pays for bringing in a variable that has often been basic.
        largest = xp.abs(change).max()
        weight = self.penalty * xp.where(largest > 0, largest, 1)
        overuse = (memory.frequency[pivots.entering] - memory.frequency[pivots.leaving]).astype(change.dtype)
        luck = _scrambled(memory.iteration, pivots.entering).astype(change.dtype) / _PRIME - 0.5
        penalty = weight * (overuse / (memory.iteration + 1) + self.jitter * luck)
        score = change + xp.where(memory.diversifying, penalty, 0)

        # Recency: a pivot is tabu until both its variables' tenures have run out.
        stretch = xp.where(memory.diversifying, self.tenure_factor * (1 + 2 * self.jitter * luck), 1)
        tabu_for = xp.maximum(
            memory.changed[pivots.entering] - memory.iteration + stretch * self.entry_tenure,
            memory.changed[pivots.leaving] - memory.iteration + stretch * self.exit_tenure,
        )
        aspiring = pivots.values + noise * xp.abs(here) < best
        allowed = scored & ((tabu_for <= 0) | aspiring)
        improving = scored & (score < -noise * xp.abs(here))

        # The best candidate; failing that, the best allowed pivot, uphill if need be; or else the one freed soonest.
        ready = self._candidates(memory) & improving & allowed
        from_list = ready.any()
        fallback = xp.where(allowed.any(), xp.where(allowed, score, np.inf), xp.where(pivots.finite, tabu_for, np.inf))
        edge = xp.argmin(xp.where(from_list, xp.where(ready, memory.listed, np.inf), fallback))
        listed = xp.where(from_list, memory.listed, xp.where(improving, score, np.inf))
        listed = xp.where(xp.arange(len(listed)) == edge, np.inf, listed)
        length = xp.where(from_list, memory.list_length, improving.sum(dtype="int32"))
        return edge, from_list, memory._replace(listed=listed, list_length=length)

    def remember(self, memory: PivotMemory, pivots: Pivots, edge: AnyArray, is_basic: AnyArray) -> PivotMemory:
        """Record the pivot, and switch between improvement and diversification when it is time."""
        xp, noise = memory.listed.__array_namespace__(), _ROUNDINGS * np.finfo(memory.listed.dtype).eps
        value, variables, iteration = pivots.values[edge], xp.arange(len(memory.changed)), memory.iteration + 1
        swapped = (variables == pivots.entering[edge]) | (variables == pivots.leaving[edge])
        fell_well = ~memory.diversifying & (value + self.improvement * xp.abs(value) < memory.reference)
        since = xp.where(fell_well, 0, memory.since + 1)
        fell = value + noise * xp.abs(value) < memory.value
        switch = xp.where(memory.diversifying, fell | (since >= self.longest_diversification), since >= self.stall)
        return memory._replace(
            value=value,
            iteration=iteration,
            changed=xp.where(swapped, iteration, memory.changed),
            frequency=memory.frequency + is_basic,
            listed=xp.where(switch, np.inf, memory.listed),
            diversifying=memory.diversifying ^ switch,
            since=xp.where(switch, 0, since),
            reference=xp.where(switch | fell_well, value, memory.reference),
        )

    def _candidates(self, memory: PivotMemory) -> AnyArray:
        """The edges on the list; none once it has grown too short."""
        on_list = memory.listed < np.inf
        return on_list & (on_list.sum() >= self.relist_below * memory.list_length)

    def _score_by_list(
        self, evaluator: Evaluator, walk: Walk, x: Array, memory: PivotMemory, pivots: Pivots
    ) -> tuple[Array, Evaluator]:
        """Evaluate the candidates, and the other neighbours only if no candidate will do."""
        form, best, candidates = as_polytope(evaluator.model).form, evaluator.best_value, self._candidates(memory)
        points = x + jnp.where(pivots.finite, walk.lengths, 0)[:, None] * walk.tableau.edges(form).T
        values, evaluator = evaluator.values(points, candidates & pivots.finite)
        _, from_list, _ = self.pick(memory, pivots._replace(values=values), best)
        others, evaluator = only_if(
            ~from_list, evaluator, lambda e: e.values(points, ~candidates & pivots.finite), pivots.values
        )
        return jnp.minimum(values, others), evaluator


def _scrambled(iteration: AnyArray, variables: AnyArray) -> AnyArray:
    """Numbers below `_PRIME` that look random, far cheaper than a draw. They fit in 32 bits throughout."""
    mixed = (iteration % _PRIME * 20011 + variables % _PRIME * 7919) % _PRIME
    return mixed * mixed % _PRIME * mixed % _PRIME
