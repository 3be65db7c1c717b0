"""A descent by the user's optax optimiser, in the user's units."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import PyTree
from jtabu.base.pytree import pytree, static, tree_where
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.basin.anchored import coordinates_of
from jtabu.solvers.basin.merit import Merit, Reading, read_with_gradient
from jtabu.solvers.basin.probing import with_probes

_QUIET_SUBSTEPS = 30  # momentum carries such optimisers uphill for a while
_LINE_SEARCH_WEIGHT = 15  # but a fruitless line search counts as this many


class Optimiser(Protocol):
    def init(self, params: Array, /) -> PyTree: ...
    def update(self, gradient: Array, state: PyTree, params: Array, /, **extra: object) -> tuple[Array, PyTree]: ...


class _Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array


class _Tally(NamedTuple):
    """What each evaluation changes, be it the descent's own or its line search's."""

    counters: Counters
    u: Array
    reading: Reading
    last: _Point


@pytree
class OptaxDescent:
    """It has the interface of `QuasiNewton`: `u` and `reading` are those of this stage's lowest point."""

    optimiser: Optimiser = static()
    u: Array
    reading: Reading
    x: Array
    last: _Point
    memory: PyTree
    substeps: Array
    quiet: Array

    gradient_free = False

    @staticmethod
    def at(optimiser: Optimiser, evaluator: Evaluator, u: Array, merit: Merit) -> "OptaxDescent":
        x, zero, reading = coordinates_of(evaluator.model).outward(u), jnp.int32(0), merit.unread()
        last, memory = _Point(x, reading.value, jnp.zeros_like(x)), jax.tree.map(jnp.asarray, optimiser.init(x))
        return OptaxDescent(
            optimiser=optimiser, u=u, reading=reading, x=x, last=last, memory=memory, substeps=zero, quiet=zero
        )

    def resumed(self, evaluator: Evaluator, merit: Merit) -> "OptaxDescent":
        return OptaxDescent.at(self.optimiser, evaluator, self.u, merit)

    @property
    def settled(self) -> Array:
        lost = (self.substeps > 0) & (self.reading.value == jnp.inf)
        return lost | (self.quiet >= _QUIET_SUBSTEPS) | (self.substeps > 2000 + 100 * self.u.size)

    def substep(
        self, evaluator: Evaluator, merit: Merit, tolerance: Array, noise: Array
    ) -> tuple["OptaxDescent", Evaluator]:
        active, fresh = ~self.settled, self.substeps == 0

        def probe(tally: _Tally, x: Array, where: Array = active) -> tuple[_Tally, tuple[Array, Array]]:
            tally = _probed(evaluator, merit, tally, x, where)
            return tally, (tally.last.value, tally.last.gradient)

        is_new = fresh | jnp.any(self.x != self.last.x)  # a line search usually ends at its last point
        before, here = probe(_Tally(evaluator.counters, self.u, self.reading, self.last), self.x, active & is_new)
        after, update = with_probes(lambda objective: self._update(objective, *here), probe, before)
        updates, memory = update

        has_gained = fresh | (self.reading.value - after.reading.value > tolerance)
        weight = jnp.where(after.counters.nfev > before.counters.nfev, _LINE_SEARCH_WEIGHT, 1).astype(jnp.int32)
        return OptaxDescent(
            optimiser=self.optimiser,
            u=after.u,
            reading=after.reading,
            x=evaluator.model.clip(self.x + updates.astype(self.x.dtype)),
            last=after.last,
            memory=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, self.memory),
            substeps=self.substeps + active,
            quiet=jnp.where(active & has_gained, 0, self.quiet + active * weight),
        ), evaluator.at(after.counters)

    def _update(self, objective: Callable[[Array], Array], value: Array, gradient: Array) -> tuple[Array, PyTree]:
        if "ExtraArgs" not in type(self.optimiser).__name__:
            return self.optimiser.update(gradient, self.memory, self.x)
        return self.optimiser.update(gradient, self.memory, self.x, value=value, grad=gradient, value_fn=objective)


def _probed(evaluator: Evaluator, merit: Merit, tally: _Tally, x: Array, where: Array) -> _Tally:
    """Evaluate the point of the box nearest to `x`. Beyond a bound the merit is flat, and at one it only leads in."""
    box, inside = evaluator.box, evaluator.model.clip(x)
    reading, gradient, evaluator = read_with_gradient(evaluator.at(tally.counters), merit, inside, where)
    is_held = (x != inside) | ((x == box.low) & (gradient > 0)) | ((x == box.high) & (gradient < 0))
    point = _Point(x, reading.value, jnp.where(jnp.isfinite(gradient) & ~is_held, gradient, 0))
    found = coordinates_of(evaluator.model).inward(inside), reading
    u, lowest = tree_where(reading.value < tally.reading.value, found, (tally.u, tally.reading))
    return _Tally(evaluator.counters, u, lowest, tree_where(where, point, tally.last))
