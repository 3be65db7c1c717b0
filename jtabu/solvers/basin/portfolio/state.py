"""What the portfolio carries from one batch to the next."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.solvers.basin.merit import Merit, Reading
from jtabu.solvers.basin.minima import Minima
from jtabu.solvers.basin.portfolio.axes import Sweep
from jtabu.solvers.basin.portfolio.differences import Descent
from jtabu.solvers.basin.portfolio.evidence import Evidence
from jtabu.solvers.basin.portfolio.evolution import Evolution
from jtabu.solvers.basin.portfolio.schedule import Kind, Schedule
from jtabu.solvers.basin.portfolio.surrogate import Surrogate


class Method(IntEnum):
    DIFFERENCES = 0
    AXES = 1
    EVOLUTION = 2


class Part(IntEnum):
    """A round that has found a new best may go on in further parts."""

    SEARCH = 0  # by its kind's own method
    POLISH = 1  # on differences, which is the quickest way down a smooth basin
    RESUMED = 2  # by the evolution again, if the basin was not smooth


class Round(NamedTuple):
    kind: Array
    part: Array
    merit: Merit
    u: Array  # the lowest point of this stage
    reading: Reading
    first_value: Array  # the round's first finite one
    value_to_beat: Array  # the best value when the round began
    point_to_beat: Array
    began: Array  # `nfev` then

    @property
    def method(self) -> Array:
        return jnp.where(self.part == Part.POLISH, Method.DIFFERENCES, jnp.minimum(self.kind, Kind.NEAR))

    @property
    def fall(self) -> Array:
        return self.first_value - self.reading.value

    def with_lowest(self, points: Array, readings: Reading) -> "Round":
        lowest = jnp.argmin(readings.value)
        u, reading = jax.tree.map(lambda rows: rows[lowest], (points, readings))
        u, reading = tree_where(reading.value < self.reading.value, (u, reading), (self.u, self.reading))
        first_value = jnp.where(self.first_value < jnp.inf, self.first_value, reading.value)
        return self._replace(u=u, reading=reading, first_value=first_value)


class State(NamedTuple):
    round: Round
    descent: Descent
    sweep: Sweep
    evolution: Evolution
    surrogate: Surrogate
    schedule: Schedule
    minima: Minima
    evidence: Evidence
    descents: Array
    scale: Array  # how much the objective varies over the box
