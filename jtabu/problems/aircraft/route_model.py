"""A mission as a compiled search sees it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import AnyArray
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Measure, Model, SmoothTerms
from jtabu.problems.aircraft.geometry import Circles, Edges, Legs, in_blocks, summed
from jtabu.problems.aircraft.terrain import Clearance
from jtabu.problems.aircraft.threats import Threat, as_arrays

MISSION_ALLOWANCE = 1e-4  # of the route's length
PAPER_ALLOWANCE = 0.1  # km

# Limits are tightened by this part, so that rounding in someone else's check cannot overturn "feasible".
_GUARD = 1e-8


class Zones(NamedTuple):
    """Threats, in blocks."""

    circles: Circles
    edges: Edges

    @staticmethod
    def of(threats: list[Threat]) -> "Zones":
        circles, edges = as_arrays(threats)
        return Zones(in_blocks(circles), in_blocks(edges))

    def weighted_length(self, legs: Legs) -> Array:
        def of_block(shapes: Circles | Edges) -> Array:
            return jnp.sum(shapes.weight[:, None] * shapes.inside(legs), axis=0)

        per_leg = summed(of_block, self.edges, summed(of_block, self.circles, jnp.zeros_like(legs.length)))
        return jnp.sum(per_leg)


def legs_of(x: Array, ends: Array) -> Legs:
    waypoints = x.reshape(-1, 2)
    return Legs.through(*(jnp.concatenate([ends[:1, i], waypoints[:, i], ends[1:, i]]) for i in (0, 1)))


def route_cost(x: Array, ends: Array, crossable: Zones) -> Array:
    """The route's length plus the cost of the zones that it crosses."""
    return _cost(legs_of(x, ends), crossable)


def _cost(legs: Legs, crossable: Zones) -> Array:
    return jnp.sum(legs.length) + crossable.weighted_length(legs)


@pytree
class RouteModel(Model):
    """A measure's `terms` are the cost and the violation.

    Its `le` rows are the incursion beyond the allowance; then, where the mission has them, the doubt about the
    terrain, each turn's excess in degrees, and each leg's lack as a part of the shortest allowed.
    """

    ends: Array
    crossable: Zones
    forbidden: Zones
    clearance: Clearance | None
    max_turn: Array | None
    min_leg: Array | None

    @jax.jit
    def measure(self, x: Array) -> Measure:
        legs = legs_of(x, self.ends)
        rows, violation = self.incursion(legs)
        if self.max_turn is not None:
            turns = legs.turns()
            rows.append(turns - self.max_turn * (1 - _GUARD))
            violation += self.turn_loss(jnp.maximum(turns - self.max_turn, 0))
        if self.min_leg is not None:
            rows.append(1 + _GUARD - legs.length / self.min_leg)
            violation += self.leg_loss(jnp.maximum(self.min_leg - legs.length, 0))
        fun = _cost(legs, self.crossable)
        return Measure(fun, jnp.stack([fun, violation]), jnp.hstack(rows), jnp.zeros(0, x.dtype))

    def smooth_terms(self, x: Array, measure: Measure) -> SmoothTerms:
        """A chord's length has infinite slope where the leg grazes the circle, so descents see its depth instead."""
        legs, (circles, edges) = legs_of(x, self.ends), self.forbidden
        circles = jax.tree.map(jnp.ravel, circles)
        rows = [jnp.where(circles.weight[:, None] > 0, circles.depth(legs), -1).ravel(), measure.le[1:]]
        if edges.weight.size:
            rows.append(summed(lambda block: jnp.sum(block.inside(legs), axis=0), edges, jnp.zeros_like(legs.length)))
        return SmoothTerms(measure.fun[None], jnp.concatenate(rows), measure.eq)

    def violation(self, measure: Measure) -> Array:
        return measure.terms[..., 1]

    @property
    def span(self) -> Array:
        """The distance from start to end, which makes the losses independent of the unit of length."""
        return jnp.hypot(*(self.ends[1] - self.ends[0]))

    def incursion(self, legs: Legs) -> tuple[list[AnyArray], Array]:
        """The rows for threats and terrain, and their part of the violation."""
        inside = self.forbidden.weighted_length(legs)
        rows: list[AnyArray] = [inside / jnp.sum(legs.length) - MISSION_ALLOWANCE * (1 - _GUARD)]
        if self.clearance is None:
            return rows, inside
        doubt = self.clearance.doubt(legs)
        return [*rows, doubt / self.span], inside + doubt

    def turn_loss(self, excess: Array) -> Array:
        return self.span * jnp.sum(excess) / 1000

    def leg_loss(self, lack: Array) -> Array:
        return jnp.sum(lack)


@pytree
class PaperRouteModel(RouteModel):
    """The violation of the paper's cost (2.2), for circles in km: rho = mu = the penalty's weight, nu = rho / 100."""

    sampling_step: AnyArray | None  # None for exact lengths

    def incursion(self, legs: Legs) -> tuple[list[AnyArray], Array]:
        def of_block(circles: Circles) -> tuple[Array, Array]:
            exact = circles.inside(legs)
            seen = exact if self.sampling_step is None else circles.inside_by_sampling(legs, self.sampling_step)
            return jnp.sum(exact, axis=0), jnp.sum(seen**3, axis=0)

        inside, cubes = summed(of_block, self.forbidden.circles, (jnp.zeros_like(legs.length),) * 2)
        return [jnp.sum(inside) - PAPER_ALLOWANCE * (1 - _GUARD)], jnp.sum(cubes)

    def turn_loss(self, excess: Array) -> Array:
        return jnp.sum(excess**2) / 100

    def leg_loss(self, lack: Array) -> Array:
        return jnp.sum(lack**2)
