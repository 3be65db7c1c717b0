"""The default solver's settings, and its choice between searching with gradients and without."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import ArrayLike, PyTree, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.status import Status
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver
from jtabu.solvers.basin import hopping
from jtabu.solvers.basin.discrete import rounds as discrete
from jtabu.solvers.basin.discrete.memory import usual_capacity
from jtabu.solvers.basin.merit import is_staged
from jtabu.solvers.basin.optax_descent import Optimiser
from jtabu.solvers.basin.portfolio import rounds

# Among many minima, restarts seldom return to the best. Then a run ends once it has made ten times the evaluations
# that its last real gain took, and at least so many for each variable. A descent in stages costs several plain ones.
_BARREN, _FEWEST_PLAIN, _FEWEST_STAGED = 10, 1500, 6000


def _optimiser(name: str, value: Unchecked) -> Optimiser:
    if not (hasattr(value, "init") and hasattr(value, "update")):
        raise InputTypeError(f"{name} must be an optax optimiser, such as optax.adam(0.01); got {value!r:.80}")
    return value


@solver
class BasinTabu(Solver):
    """Descend to a local minimum, remember it, move on, and give up descents that cannot win. The default solver.

    No paper describes it; it is basin hopping with a tabu list of minima. Where JAX can differentiate the problem it
    descends by BFGS, with limited memory beyond 256 variables. Elsewhere a portfolio takes turns: BFGS on
    differences, searches along the axes, and CMA-ES with a surrogate. With integers or choices it makes tabu moves on
    those, and descends in the continuous variables with them held.
    It meets constraints by an augmented Lagrangian, and not by the problem's `penalty`. Results also report
    `descents`, the number finished or given up.

    Args:
        gradient: Whether to use gradients where there are any. Turn it off for a function whose gradient says
            little, such as one with noise or steps.
        optimiser: An optax optimiser to descend with, in place of BFGS.
        tenure: How many minima are remembered.
        patience: With gradients: hops without a better minimum before the search starts elsewhere.
        tightness: The first stage's sharpness (for minimax) and weight (for constraints), in units of how much the
            objective varies over the box.
        batch: Without gradients: the points evaluated together, 4 + 3 ln n by default. Raise it to feed more workers.
        memory: With integers or choices: the places in the table of evaluated points, which are not paid for again.
            By default 65,536, or fewer if each point has many terms or constraints.

    Examples:
        >>> results = jtabu.solve(jtabu.problems.branin(), jtabu.BasinTabu(), max_evals=1000)
        >>> round(float(results.best.fun), 6)
        0.397887
    """

    penalised = False
    _tracks_gains = True

    gradient: bool = setting(True, checks.flag, static=True)
    optimiser: Optimiser | None = setting(None, _optimiser, static=True)
    tenure: int = setting(8, checks.integer(1, 4096), static=True)
    patience: int = setting(60, checks.count)
    tightness: float = setting(4.0, checks.positive)
    batch: int | None = setting(None, checks.integer(4, 4096), static=True)
    memory: int | None = setting(None, checks.integer(16, 2**28), static=True)

    @property
    def runs_in_step(self) -> int:  # type: ignore[override]
        # Without gradients, or with integers, runs are seldom at the same stage of the same method.
        return 32 if self.gradient and self.memory is None else 1

    @property
    def _hopping(self) -> hopping.Settings:
        return hopping.Settings(self.optimiser, self.tenure, self.patience, self.tightness)

    @property
    def _discrete(self) -> discrete.Settings:
        assert self.batch is not None and self.memory is not None
        return discrete.Settings(self.gradient, self.tightness, self.batch, self.memory)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        gradient = self.gradient and model.differentiable
        if self.optimiser is not None and not gradient:
            cause = "this problem has none (is it a black box?)" if self.gradient else "gradient is False"
            raise InputError(f"BasinTabu: an optax optimiser needs gradients, and {cause}; leave optimiser out")
        if self.optimiser is not None and model.variables.integer:
            raise InputError("BasinTabu: an optax optimiser cannot be used with integers or choices; leave it out")
        memory = (self.memory or usual_capacity(model)) if model.variables.integer else None
        return self.with_defaults(batch=rounds.usual_batch(model.n)).replace(gradient=gradient, memory=memory)

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[PyTree, Evaluator]:
        if self.memory is not None:
            return discrete.init(self._discrete, evaluator, x0, key)
        if self.gradient:
            return hopping.init(self._hopping, evaluator, x0, key)
        assert self.batch is not None
        return rounds.init(evaluator, x0, key, self.tightness, self.tenure, self.batch)

    def step(self, evaluator: Evaluator, state: PyTree, key: Array) -> tuple[PyTree, Evaluator]:
        if self.memory is not None:
            return discrete.step(self._discrete, evaluator, state, key)
        if self.gradient:
            return hopping.step(self._hopping, evaluator, state, key)
        return rounds.step(evaluator, state, key, self.tightness)

    def status(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        if self.memory is None:
            return Status.RUNNING
        return jnp.where(discrete.has_seen_all(evaluator, state), Status.CONVERGED, Status.RUNNING)

    def has_searched_enough(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        if self.memory is not None:
            return discrete.has_searched_enough(evaluator, state)
        nfev = evaluator.counters.nfev
        fewest = (_FEWEST_STAGED if is_staged(evaluator) else _FEWEST_PLAIN) * evaluator.model.n
        last_gain = self.last_gain(evaluator, state)
        is_barren = (nfev // _BARREN >= last_gain) & (nfev >= fewest) & (last_gain > 1)  # a plateau tells nothing
        return is_barren | (state.evidence.is_enough(nfev) if self.gradient else state.evidence.is_enough)

    def report(self, evaluator: Evaluator, state: PyTree) -> dict[str, Array]:
        return {"descents": state.descents}
