"""Uniform random search, the baseline of the multilevel paper."""

from jax import Array

from jtabu.base import checks
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver


@solver
class MonteCarlo(Solver):
    """Evaluate the start, then points drawn uniformly from the box, in constant memory.

    Args:
        batch: The points drawn in each iteration.
    """

    batch: int = setting(64, checks.count, static=True)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[None, Evaluator]:
        return None, evaluator.value(x0)[1]

    def step(self, evaluator: Evaluator, state: None, key: Array) -> tuple[None, Evaluator]:
        return None, evaluator.values(evaluator.box.uniform(key, self.batch))[1]
