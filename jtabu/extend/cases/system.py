"""Faults that no solver may have on a system. One watched problem serves all cases, so a solver compiles once."""

import jax
import numpy as np
from jax import Array

import jtabu
from jtabu.base.aliases import Unchecked
from jtabu.base.status import Status
from jtabu.extend.cases.tools import (
    SEEN,
    assert_state_is_kept,
    is_close,
    note,
)
from jtabu.extend.trial import Trial, case

WIDE = ((-1, 3), (-1, 3))


def quadratics(x: Array, a: float, b: float, c: float) -> Array:
    note(x)
    return a * x**2 + b * x + c


def solve(
    trial: Trial, a: float, b: float, c: float, *, bounds: Unchecked = WIDE, max_evals: int = 300, x0: Unchecked = None
) -> jtabu.Result:
    """One run on a x^2 + b x + c = 0 in each variable, checked against the points that the rows were given."""
    SEEN.clear()
    problem = jtabu.SystemProblem(bounds, eq=quadratics, args=(float(a), float(b), float(c)))
    result = jtabu.solve(problem, trial.solver, max_evals=max_evals, x0=x0, progress=False).best
    jax.effects_barrier()
    points = np.array(SEEN)
    assert result.nfev == len(points) <= max_evals
    assert np.all((points >= problem.bounds[:, 0]) & (points <= problem.bounds[:, 1]))
    if np.isfinite(c):
        residuals = a * result.x**2 + b * result.x + c
        assert is_close(result.fun, residuals @ residuals, atol=1e-14)
        assert is_close(result.fun, np.sum((a * points**2 + b * points + c) ** 2, axis=1).min(), atol=1e-14)
        assert is_close(result.maxcv, np.abs(residuals).max(), atol=1e-14)
    assert result.success == result.feasible
    assert not result.success or result.fun < 1e-24
    return result


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`init` and `step` must be traceable, and each step must keep the state's structure, shapes and dtypes."""
    assert_state_is_kept(trial, jtabu.SystemProblem(WIDE, eq=quadratics, args=(0.0, 1.0, -1.0)))


@case
def nfev_counts_the_calls_of_the_rows(trial: Trial) -> None:
    """Evaluate only through the evaluator, and always pass on the one that its latest call returned."""
    for budget in [1, 3, 7, 37, 300]:
        result = solve(trial, 0, 1, -1, max_evals=budget)
        assert result.success or result.status != Status.TARGET_REACHED


@case
def a_stationary_point_of_the_merit_is_not_a_root(trial: Trial) -> None:
    """The gradient of the merit vanishes at the start. Move on from there, or take "system" out of `kinds`."""
    result = solve(trial, 1, -2, 0, bounds=[(-1, 3), (0, 0)], x0=[1, 0], max_evals=3000)
    assert result.success
    assert result.status == Status.TARGET_REACHED
    assert min(abs(result.x[0]), abs(result.x[0] - 2)) < 1e-12


@case
def a_system_without_a_root_fails_with_its_least_residual(trial: Trial) -> None:
    """Keep lowering the merit even where it cannot reach 0, or take "system" out of `kinds`."""
    result = solve(trial, 1, 0, 1, bounds=[(-1, 3), (0, 0)])
    assert not result.success
    assert is_close(result.maxcv, 1, atol=trial.within(0.02))
    assert "infeasible by 1" in result.message


@case
def rows_without_a_value_fail(trial: Trial) -> None:
    """Where a row is NaN, the evaluator gives +inf. Carry on without raising, even if all values are so."""
    assert solve(trial, 1, 0, np.nan, max_evals=50).status == Status.NO_FINITE_VALUE
