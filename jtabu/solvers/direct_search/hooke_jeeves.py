"""The Hooke-Jeeves pattern search."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.geometry import is_relative, length_unit


class State(NamedTuple):
    x: Array
    value: Array
    step: Array
    pattern: Array  # the last move, or 0 if there is none to repeat


@solver
class HookeJeeves(Solver):
    """Hooke-Jeeves pattern search: a local method that needs no gradients.

    Each iteration explores one step either way along each axis in turn, keeping any gain, and then repeats the
    whole move. The step is halved when no axis gains.

    After Hooke and Jeeves (1961), as described by Bartholomew-Biggs, Parkhurst and Wilson, "Global optimization
    approaches to an aircraft routing problem", section 3.1.

    Args:
        first_step: The step at the start (kappa). By default a tenth of each range.
        tolerance: The search ends when the step falls below this (delta). By default 1e-8 of `first_step`.
        relative: Whether these lengths are fractions of each range. By default, a step that you give is in
            your own units.
        explore_pattern: Explore round the pattern point before judging it, so that strides lengthen along a
            valley. The paper judges the point itself.

    Examples:
        >>> bowl = jtabu.Problem(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [(-5, 5)] * 2)
        >>> jtabu.solve(bowl, jtabu.HookeJeeves(first_step=0.5), x0=[4, 4], runs=1).best.x.round(3)
        array([ 1., -2.])
    """

    first_step: float = setting(None, checks.positive)
    tolerance: float = setting(None, checks.positive)
    relative: bool = setting(None, checks.flag)
    explore_pattern: bool = setting(True, checks.flag)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """The pattern point is kept only if it is itself lower."""
        return cls(**{"explore_pattern": False} | settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        step = 0.1 if self.first_step is None else self.first_step
        relative = is_relative(self.relative, self.first_step)
        return self.replace(first_step=step, relative=relative).with_defaults(tolerance=1e-8 * step)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[State, Evaluator]:
        value, evaluator = evaluator.value(x0)
        return State(x0, value, jnp.asarray(self.first_step), jnp.zeros_like(x0)), evaluator

    def step(self, evaluator: Evaluator, state: State, key: Array) -> tuple[State, Evaluator]:
        box = evaluator.box
        steps = state.step * length_unit(box, self.relative)
        lost = state.value == jnp.inf  # no finite value yet, so no direction either: try elsewhere
        jumps = lost | jnp.any(state.pattern != 0)
        pattern_point = jnp.where(lost, box.uniform(key), box.clip(state.x + state.pattern))
        pattern_value, evaluator = evaluator.value(pattern_point, jumps)

        here, there = (state.x, state.value), (pattern_point, pattern_value)
        on_trial = jumps & ~lost & self.explore_pattern  # to be judged only after exploring round it
        base, base_value = tree_where(~on_trial & (pattern_value < state.value), there, here)
        origin = tree_where(on_trial, there, (base, base_value))
        x, value, evaluator = _explore(evaluator, *origin, steps)

        better = value < base_value
        # A move far below the step comes from rounding or clipping, and repeating it would only creep.
        pattern = jnp.where(better & jnp.any(jnp.abs(x - base) > steps / 2), x - base, 0)
        step = jnp.where(better | on_trial | lost, state.step, state.step / 2)
        return State(*tree_where(better, (x, value), (base, base_value)), step, pattern), evaluator

    def status(self, evaluator: Evaluator, state: State) -> Array:
        return jnp.where(state.step < self.tolerance, Status.CONVERGED, Status.RUNNING)


def _explore(evaluator: Evaluator, x: Array, value: Array, steps: Array) -> tuple[Array, Array, Evaluator]:
    """Try +step on each axis, and -step where that fails, each from the best point so far."""

    def probe(number: Array, carry: tuple[Array, Array, Array, Counters]) -> tuple[Array, Array, Array, Counters]:
        x, value, just_gained, counters = carry
        backwards = number % 2 == 1
        move = jnp.where(jnp.arange(x.size) == number // 2, jnp.where(backwards, -steps, steps), 0)
        trial = evaluator.box.clip(x + move)
        trial_value, after = evaluator.at(counters).value(trial, jnp.any(trial != x) & ~(backwards & just_gained))
        gained = trial_value < value
        return *tree_where(gained, (trial, trial_value), (x, value)), gained, after.counters

    x, value, _, counters = lax.fori_loop(0, 2 * x.size, probe, (x, value, jnp.array(False), evaluator.counters))
    return x, value, evaluator.at(counters)
