"""A descent in the continuous variables, with the integers and choices held."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.formulation.box import Box
from jtabu.formulation.coordinates import Coordinates
from jtabu.formulation.model import Measure, Model
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.anchored import coordinates_of
from jtabu.solvers.basin.discrete.grid import Grid
from jtabu.solvers.basin.merit import SLACK, Merit, Reading, is_staged, last_stage
from jtabu.solvers.basin.portfolio.differences import Descent
from jtabu.solvers.basin.quasi_newton import QuasiNewton

_SUBSTEPS = 4
_FIRST_STEP = 0.05  # as a part of the box
_JUDGED = 2  # the first stage whose end tells enough to rank an assignment
_HOPELESS_PACE = 0.1  # a descent on differences cannot win once its recent steps gain this part of its lag
_STAGE_PACE = 0.01  # of the slack
_STEPS = 4  # times n + 10: a longer descent on differences is crawling


class Held(NamedTuple):
    x: Array  # the lowest point of this stage
    reading: Reading
    merit: Merit
    descent: QuasiNewton | Descent
    before: Reading  # at the end of the last stage

    @staticmethod
    def at(evaluator: Evaluator, x: Array, merit: Merit, gradient: bool) -> "Held":
        unread = merit.unread()
        if gradient:
            pinned = _pinned(evaluator, x)
            u = coordinates_of(pinned.model).inward(x)
            return Held(x, unread, merit, QuasiNewton.at(pinned, u, merit, jnp.asarray(_FIRST_STEP, x.dtype)), unread)
        u = _coordinates(evaluator.model).inward(x[_continuous(evaluator.model)])
        return Held(x, unread, merit, Descent.at(u, unread.value, u, _FIRST_STEP), unread)

    def with_gradients(self, evaluator: Evaluator, to_beat: Array, key: Array) -> tuple["Held", Evaluator]:
        pinned = _pinned(evaluator, self.x)

        def substep(carry: tuple[QuasiNewton, Counters], noise: Array) -> tuple[tuple[QuasiNewton, Counters], None]:
            descent, counters = carry
            value = descent.reading.value
            slack = SLACK * (self.merit.smoothing_width if is_staged(evaluator) else value - to_beat)
            tolerance = jnp.fmax(2 * jnp.finfo(value.dtype).eps * jnp.abs(value), slack)
            descent, stepped = descent.substep(pinned.at(counters), self.merit, tolerance, noise)
            return (descent, stepped.counters), None

        assert isinstance(self.descent, QuasiNewton)
        noise = jax.random.uniform(key, (_SUBSTEPS, self.x.size), self.x.dtype, -(3**0.5), 3**0.5)
        (descent, counters), _ = lax.scan(substep, (self.descent, evaluator.counters), noise)
        x = coordinates_of(pinned.model).outward(descent.u)
        return self._replace(x=x, reading=descent.reading, descent=descent), evaluator.at(counters)

    def sample(self, model: Model, batch: int, trials: int) -> tuple[Array, Array]:
        """Without gradients: a batch of points, and which of them are wanted."""
        assert isinstance(self.descent, Descent)
        coordinates = _coordinates(model)
        u, wanted = self.descent.sample(coordinates, batch, trials)
        return jnp.tile(self.x, (batch, 1)).at[:, _continuous(model)].set(coordinates.outward(u)), wanted

    def told(self, model: Model, points: Array, values: Array, measures: Measure, trials: int) -> "Held":
        assert isinstance(self.descent, Descent)
        readings = jax.vmap(lambda x, measure: self.merit.read(model.smooth_terms(x, measure)))(points, measures)
        merits = jnp.where((values < jnp.inf) & jnp.isfinite(readings.value), readings.value, jnp.inf)
        lowest = jax.tree.map(lambda rows: rows[jnp.argmin(merits)], (points, readings))
        x, reading = tree_where(jnp.min(merits) < self.reading.value, lowest, (self.x, self.reading))
        return self._replace(x=x, reading=reading, descent=self.descent.told(_coordinates(model), merits, trials))

    def judged(self, evaluator: Evaluator, to_beat: Array) -> tuple["Held", Array]:
        """At the end of a stage, go on to the next if that could beat `to_beat`. Also returns whether it has ended."""
        descent, merit, staged = self.descent, self.merit, is_staged(evaluator)
        if isinstance(descent, QuasiNewton):
            settled = descent.settled
        else:
            slack = _STAGE_PACE * SLACK * merit.smoothing_width * staged
            least_pace = jnp.fmax(_HOPELESS_PACE * (self.reading.floor - to_beat), slack)
            is_crawling = descent.steps > (_STEPS + merit.stage) * (descent.u.size + 10)
            settled = descent.ended | is_crawling | (descent.pace < least_pace)
        if not staged:
            return self, settled
        can_win = (self.reading.floor < to_beat) | (merit.stage < _JUDGED)
        goes_on = settled & can_win & (self.reading.value < jnp.inf) & (merit.stage < last_stage(evaluator))
        resumed = descent.resumed(evaluator, merit) if isinstance(descent, QuasiNewton) else descent.resumed()
        # A row's spread over all assignments can dwarf its spread within this one, and then it would never bind.
        tolerance = evaluator.model.constraint_tol
        stiffer, _ = merit.next(self.reading).stiffened(self.before, self.reading, tolerance, jnp.array(True))
        tightened = Held(self.x, merit.unread(), stiffer, resumed, self.reading)
        return tree_where(goes_on, tightened, self), settled & ~goes_on


def _continuous(model: Model) -> np.ndarray:
    return np.setdiff1d(np.arange(model.n), model.variables.integer)


def _coordinates(model: Model) -> Coordinates:
    return Coordinates(box=Box(*(side[_continuous(model)] for side in model.box)))


def _pinned(evaluator: Evaluator, x: Array) -> Evaluator:
    """With a box that fixes the integers of `x`."""
    integer = Grid.of(evaluator.model).integer
    box = Box(*(jnp.where(integer, x, side) for side in evaluator.box))
    return dataclasses.replace(evaluator, model=dataclasses.replace(evaluator.model, box=box))
