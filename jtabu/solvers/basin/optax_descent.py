"""A descent by the user's optax optimiser, in the user's units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import choose, pytree, static
from jtabu.search.evaluator import Evaluator
from jtabu.solvers.basin.merit import Merit, Reading, read_with_gradient

_QUIET_TICKS = 30  # momentum carries such optimisers uphill for a while


class _Last(NamedTuple):
    x: Array
    gradient: Array


@pytree
class OptaxDescent:
    """It has the interface of `QuasiNewton`: `u` and `reading` are those of this stage's lowest point."""

    optimiser: Any = static()
    u: Array
    reading: Reading
    x: Array
    last: _Last
    memory: Any
    ticks: Array
    quiet: Array

    blind = False

    @staticmethod
    def at(optimiser: Any, u: Array, x: Array, merit: Merit) -> "OptaxDescent":
        zero, last = jnp.int32(0), _Last(x, jnp.zeros_like(x))
        memory = jax.tree.map(jnp.asarray, optimiser.init(x))
        return OptaxDescent(
            optimiser=optimiser, u=u, reading=merit.unread(), x=x, last=last, memory=memory, ticks=zero, quiet=zero
        )

    def resumed(self, evaluator: Evaluator, merit: Merit) -> "OptaxDescent":
        return OptaxDescent.at(self.optimiser, self.u, evaluator.model.chart.outward(self.u), merit)

    @property
    def settled(self) -> Array:
        lost = (self.ticks > 0) & (self.reading.value == jnp.inf)
        return lost | (self.quiet >= _QUIET_TICKS) | (self.ticks > 2000 + 100 * self.u.size)

    def tick(
        self, evaluator: Evaluator, merit: Merit, tolerance: Array, noise: Array
    ) -> tuple["OptaxDescent", Evaluator]:
        active, x = ~self.settled, self.x
        reading, gradient, evaluator = read_with_gradient(evaluator, merit, x, active)
        gradient = jnp.where(jnp.isfinite(gradient) & evaluator.box.free, gradient, 0)
        updates, memory = self._update(reading.value, gradient)
        gained = self.reading.value - reading.value
        u, lowest = choose(gained > 0, (evaluator.model.chart.inward(x), reading), (self.u, self.reading))
        return OptaxDescent(
            optimiser=self.optimiser,
            u=u,
            reading=lowest,
            x=evaluator.model.clip(x + updates.astype(x.dtype)),
            last=_Last(x, gradient),
            memory=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, self.memory),
            ticks=self.ticks + active,
            quiet=jnp.where((gained > tolerance) | (active & (self.ticks == 0)), 0, self.quiet + active),
        ), evaluator

    def _update(self, value: Array, gradient: Array) -> tuple[Array, Any]:
        if "ExtraArgs" not in type(self.optimiser).__name__:
            return self.optimiser.update(gradient, self.memory, self.x)
        # A line search inside the optimiser could not be counted, so it sees a model with the last step's curvature.
        step = self.x - self.last.x
        curvature = step @ (gradient - self.last.gradient) / (step @ step)
        curvature = jnp.where(curvature > 0, curvature, jnp.sqrt(gradient @ gradient))

        def model(x: Array) -> Array:
            return value + (gradient + curvature / 2 * (x - self.x)) @ (x - self.x)

        return self.optimiser.update(gradient, self.memory, self.x, value=value, grad=gradient, value_fn=model)
