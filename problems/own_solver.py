"""A solver written outside the package: jtabu solve branin --solver problems/own_solver.py:Annealing"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jtabu.extend import Evaluator, Solver, setting, solver


class State(NamedTuple):
    x: jax.Array
    value: jax.Array
    temperature: jax.Array


@solver
class Annealing(Solver):
    """Simulated annealing: take every step down, and a step up with probability exp(-rise / temperature)."""

    temperature: float = setting(1.0, above=0)  # at the start, in the objective's units
    cooling: float = setting(0.995, above=0, high=1)  # multiplies the temperature at each step
    reach: float = setting(0.02, above=0)  # the median step, as a share of the box

    def init(self, evaluator: Evaluator, x0: jax.Array, key: jax.Array) -> tuple[State, Evaluator]:
        value, evaluator = evaluator.value(x0)
        return State(x0, value, jnp.asarray(self.temperature)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: jax.Array) -> tuple[State, Evaluator]:
        box, (move_key, accept_key) = evaluator.box, jax.random.split(key)

        # Cauchy steps are mostly short, and now and then cross the box.
        move = self.reach * box.width * jax.random.cauchy(move_key, state.x.shape, state.x.dtype)
        candidate = box.clip(state.x + move)
        value, evaluator = evaluator.value(candidate)

        # Metropolis's rule, without a subtraction, because both values may be +inf.
        allowed_rise = state.temperature * jax.random.exponential(accept_key, dtype=state.x.dtype)
        accepted = value <= state.value + allowed_rise

        x, value = jnp.where(accepted, candidate, state.x), jnp.where(accepted, value, state.value)
        return State(x, value, self.cooling * state.temperature), evaluator
