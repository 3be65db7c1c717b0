"""Uniform random search, the baseline of the multilevel paper."""

from jax import Array

from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver


@solver
class MonteCarlo(Solver):
    """Evaluate the start, then points drawn uniformly from the box, in constant memory.

    It is the baseline in the paper on multilevel tabu search by Kovačević-Vujčić and others.

    Args:
        batch: The points drawn in each iteration.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), jtabu.MonteCarlo(), runs=4, max_evals=1000)
        >>> results.nfev.tolist(), bool(results.best.fun < 0.5)
        ([1000, 1000, 1000, 1000], True)
    """

    batch: int = setting(64, low=1, static=True)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[None, Evaluator]:
        return None, evaluator.value(x0)[1]

    def step(self, evaluator: Evaluator, state: None, key: Array) -> tuple[None, Evaluator]:
        return None, evaluator.values(evaluator.box.uniform(key, self.batch))[1]
