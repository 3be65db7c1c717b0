"""To most solvers the largest of several terms is one more scalar objective, so few cases are needed here."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.extend.cases.scalar import BUDGET, no_bound
from jtabu.extend.cases.tools import SQUARE, assert_state_is_kept
from jtabu.extend.trial import Trial, case


def distances(x: Array) -> Array:
    return jnp.concatenate([x - 0.3, 0.3 - x])


@case
def the_state_keeps_its_shapes_and_types(trial: Trial) -> None:
    """`step` must return a state with the structure, shapes and dtypes that `init` gave it."""
    assert_state_is_kept(trial, jtabu.MinimaxProblem(distances, SQUARE, **no_bound(trial)))


@case
def the_largest_term_is_lowered(trial: Trial) -> None:
    """The objective has a kink at its minimum. If the method needs a smooth one, take "minimax" out of `kinds`."""
    problem = jtabu.MinimaxProblem(distances, SQUARE, **no_bound(trial))
    result = jtabu.solve(problem, trial.solver, max_evals=BUDGET).best
    np.testing.assert_allclose(result.x, 0.3, atol=trial.near)
    np.testing.assert_allclose(result.fun, np.abs(result.x - 0.3).max(), atol=1e-12)
