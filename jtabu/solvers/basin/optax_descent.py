"""A descent by the user's optax optimiser, in the user's units."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import PyTree
from jtabu.base.pytree import pytree, static, tree_where
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.merit import Merit, Reading, read_with_gradient

_QUIET_SUBSTEPS = 30  # momentum carries such optimisers uphill for a while


class Optimiser(Protocol):
    def init(self, params: Array, /) -> PyTree: ...
    def update(self, gradient: Array, state: PyTree, params: Array, /, **extra: object) -> tuple[Array, PyTree]: ...


class _Last(NamedTuple):
    x: Array
    gradient: Array


@pytree
class OptaxDescent:
    """It has the interface of `QuasiNewton`: `u` and `reading` are those of this stage's lowest point."""

    optimiser: Optimiser = static()
    u: Array
    reading: Reading
    x: Array
    last: _Last
    memory: PyTree
    substeps: Array
    quiet: Array

    gradient_free = False

    @staticmethod
    def at(optimiser: Optimiser, u: Array, x: Array, merit: Merit) -> "OptaxDescent":
        zero, last = jnp.int32(0), _Last(x, jnp.zeros_like(x))
        memory = jax.tree.map(jnp.asarray, optimiser.init(x))
        return OptaxDescent(
            optimiser=optimiser, u=u, reading=merit.unread(), x=x, last=last, memory=memory, substeps=zero, quiet=zero
        )

    def resumed(self, evaluator: Evaluator, merit: Merit) -> "OptaxDescent":
        return OptaxDescent.at(self.optimiser, self.u, evaluator.model.coordinates.outward(self.u), merit)

    @property
    def settled(self) -> Array:
        lost = (self.substeps > 0) & (self.reading.value == jnp.inf)
        return lost | (self.quiet >= _QUIET_SUBSTEPS) | (self.substeps > 2000 + 100 * self.u.size)

    def substep(
        self, evaluator: Evaluator, merit: Merit, tolerance: Array, noise: Array
    ) -> tuple["OptaxDescent", Evaluator]:
        active, x = ~self.settled, self.x
        reading, gradient, evaluator = read_with_gradient(evaluator, merit, x, active)
        gradient = jnp.where(jnp.isfinite(gradient) & evaluator.box.free, gradient, 0)
        updates, memory = self._update(reading.value, gradient)
        gained = self.reading.value - reading.value
        u, lowest = tree_where(gained > 0, (evaluator.model.coordinates.inward(x), reading), (self.u, self.reading))
        return OptaxDescent(
            optimiser=self.optimiser,
            u=u,
            reading=lowest,
            x=evaluator.model.clip(x + updates.astype(x.dtype)),
            last=_Last(x, gradient),
            memory=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, self.memory),
            substeps=self.substeps + active,
            quiet=jnp.where((gained > tolerance) | (active & (self.substeps == 0)), 0, self.quiet + active),
        ), evaluator

    def _update(self, value: Array, gradient: Array) -> tuple[Array, PyTree]:
        if "ExtraArgs" not in type(self.optimiser).__name__:
            return self.optimiser.update(gradient, self.memory, self.x)
        # A line search inside the optimiser could not be counted, so it sees a model with the last step's curvature.
        step = self.x - self.last.x
        curvature = step @ (gradient - self.last.gradient) / (step @ step)
        curvature = jnp.where(curvature > 0, curvature, jnp.sqrt(gradient @ gradient))

        def model(x: Array) -> Array:
            return value + (gradient + curvature / 2 * (x - self.x)) @ (x - self.x)

        return self.optimiser.update(gradient, self.memory, self.x, value=value, grad=gradient, value_fn=model)
