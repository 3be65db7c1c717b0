"""Descent by a sequence of linear programs, each warm-started from the last."""

from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
from jax import Array

from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.formulation.polytope import PolytopeModel
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.polytope.pivoting import tolerances
from jtabu.solvers.polytope.vertex_walk import Decided, Move, VertexSolver, Walk, as_polytope, falls_for_ever, only_if

_STEEP = 1e6  # times the largest finite slope: what stands for an infinite one


class Descent(NamedTuple):
    x: Array
    value: Array
    cost: Array  # of the current linear program
    programs: Array  # how many have been set
    failures: Array  # how many in a row have brought no fall
    share: Array  # of the way to its vertex that the last line search went

    @staticmethod
    def at(x: Array) -> "Descent":
        """With no cost yet, so that the first iteration ends its program at once and sets a real one."""
        zero = jnp.zeros((), int)
        return Descent(x, jnp.full((), jnp.inf, x.dtype), jnp.zeros_like(x), zero, zero, jnp.ones((), x.dtype))

    def moved_to(self, evaluator: Evaluator, x: Array) -> tuple["Descent", Evaluator]:
        """At x, with the gradient there as the cost. An infinite slope, as of a square root at 0, becomes steep."""
        value, gradient, evaluator = evaluator.gradient(x)
        largest = jnp.max(jnp.where(jnp.isfinite(gradient), jnp.abs(gradient), 0))
        steep = _STEEP * jnp.where(largest > 0, largest, 1)
        cost = jnp.where(jnp.isnan(gradient), 0, jnp.clip(gradient, -steep, steep))
        fell = value + tolerances(x.dtype).noise * jnp.abs(value) < self.value
        failures = jnp.where(fell, 0, self.failures + 1)
        return Descent(x, value, cost, self.programs + 1, failures, self.share), evaluator


Advanced: TypeAlias = tuple[Descent, Array, Evaluator]


class DescentSolver(VertexSolver):
    """An iteration is one pivot of the current linear program, or the step that follows its end."""

    def advance(self, evaluator: Evaluator, descent: Descent, vertex: Array, ray: Array) -> Advanced:
        """The descent after a program has ended at `vertex`, or on a `ray` from it; and whether it has converged."""
        raise NotImplementedError

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        if not model.differentiable:
            raise InputError("descent needs a gradient, and JAX cannot find this objective's; use the solver epts")
        return self

    def begin(self, model: PolytopeModel, x: Array, vertex_value: Array) -> Descent:
        return Descent.at(x)

    def decide(self, evaluator: Evaluator, walk: Walk, own: Descent, key: Array) -> Decided[Descent]:
        model, tableau = as_polytope(evaluator.model), walk.tableau
        column, falling = tableau.price(model.form, own.cost, walk.lengths)
        move = Move.along(model, column, falling & jnp.isfinite(walk.lengths[column]))

        def end_program(evaluator: Evaluator) -> Decided[Descent]:
            ray = jnp.where(falling, tableau.edge(model.form, column), 0)
            ray *= -jnp.sign(jnp.sum(own.cost * ray))  # a line can be followed either way
            endless, evaluator = falls_for_ever(evaluator, own.x, own.value, ray, falling)
            descent, converged, evaluator = self.advance(evaluator, own, tableau.vertex(model.form), ray)
            return (move.unbounded(endless, ray).stopped(converged, Status.CONVERGED), descent), evaluator

        return only_if(~move.wanted, evaluator, end_program, (move, own))
