"""Bad input is refused before any work, with its cause and a remedy."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jtabu
from jtabu.batch import program
from tests.plain import SQUARE, bowl

PROBLEM = jtabu.Problem(bowl, SQUARE)


def overwrite(x):
    x[0] = 1
    return x.sum()


def minimize(fun=bowl, bounds=SQUARE, **options):
    return lambda: jtabu.minimize(fun, bounds, **options)


def solve(fun=bowl, **options):
    return lambda: jtabu.solve(jtabu.Problem(fun, SQUARE, **options))


CASES = {
    "one .* pair per variable.*shape \\(2,\\)": minimize(bounds=(0, 1)),
    "one .* pair per variable": minimize(bounds=None),
    r"x\[0\].*open side needs a start.*finite": minimize(bounds=[(None, 1)]),
    "too far apart": minimize(bounds=[(-1e308, 1e308)]),
    r"x0 has shape \(3,\).*2 variables": minimize(x0=[0, 0, 0]),
    r"x0\[1\] = nan": minimize(x0=[0, np.nan]),
    "x0 has 3 rows for 2 runs": minimize(x0=np.zeros((3, 2)), runs=2),
    "cannot trace.*jax.numpy": solve(lambda x: np.linalg.norm(x)),
    "cannot trace the objective": solve(lambda x: math.sin(x[0])),
    "cannot trace.*jnp.where": solve(lambda x: x[0] if x[0] > 0 else x[1]),
    r"cannot trace.*\.at.*jtabu.blackbox": solve(overwrite),
    "returned NoneType": minimize(lambda x: None),
    "complex.*jnp.abs": minimize(lambda x: jnp.exp(1j * x[0])),
    "must be a function": minimize(3),
    "unknown solver 'mlst'. Did you mean 'mlts'": minimize(solver="mlst"),
    r"call it, as in MonteCarlo\(\)": minimize(solver=jtabu.MonteCarlo),
    "unknown keyword 'maxiter'. Did you mean 'max_iters'": minimize(maxiter=3),
    "unknown keyword 'run'. Did you mean 'runs'": lambda: jtabu.solve(PROBLEM, run=3),
    "unknown keyword 'step'. Did you mean 'steps'": lambda: jtabu.MultilevelTabu(step=1),
    "jtabu.minimize": lambda: jtabu.solve(bowl),
    "max_evals must be a whole number from 1": minimize(max_evals=0),
    "max_evals must be .* to 2,147,483,647": minimize(max_evals=2**31, dtype="float32"),
    "max_iters must be a whole number": minimize(max_iters=2.5),
    "seed must be a whole number": minimize(seed=-1),
    "target must be a finite number": minimize(target=np.nan),
    "max_seconds must be .* above 0": minimize(max_seconds=0),
    "dtype must be": minimize(dtype="float16"),
    "callback must be a function": minimize(callback=3),
    "runs .* whole number": minimize(runs=0),
    "none twice": minimize(runs=[1, 1]),
    "GB of memory.*fewer runs": minimize(runs=10**12),
    "GB of memory.*smaller tables": minimize(bounds=SQUARE * 500, solver=jtabu.MultilevelTabu(tenures=(10**9, 1, 1))),
    "steps must be .* above 0": lambda: jtabu.MultilevelTabu(steps=(0, 1)),
    "steps must rise": lambda: jtabu.MultilevelTabu(steps=(2, 1)),
    "one fewer.*steps has 2, periods has 2": lambda: jtabu.MultilevelTabu(steps=(1, 2), periods=(4, 10_000)),
    "cubes .* need steps that are larger": lambda: jtabu.MultilevelTabu(steps=(1,), cubes=(1,)),
    "form='minimax' needs": minimize(solver=jtabu.MultilevelTabu(form="minimax")),
    "n must be a whole number from 2": lambda: jtabu.problems.polyphase(1),
    "at least one value for 'steps'": lambda: jtabu.sweep(PROBLEM, "mlts", {"steps": []}),
    "unknown keyword 'period'": lambda: jtabu.sweep(PROBLEM, "mlts", {"period": [3]}),
    "must be a NonlinearConstraint": minimize(constraints=bowl),
    "one of 'ineq', 'eq'": minimize(constraints={"type": "le", "fun": bowl}),
    "2 columns": minimize(constraints=LinearConstraint([1, 1, 1], 0, 1)),
    "no value can meet": minimize(constraints=NonlinearConstraint(bowl, 1, 0)),
    "returns 1 values but has 2 limits": minimize(constraints=NonlinearConstraint(bowl, [0, 0], 1)),
    r"cannot trace constraints\[0\]": solve(constraints=NonlinearConstraint(np.linalg.norm, 0, 1)),
}


@pytest.mark.parametrize("message", CASES)
def test_refused(message):
    compiled = program.program_for.cache_info().misses
    with pytest.raises(ValueError, match=message):
        CASES[message]()
    assert program.program_for.cache_info().misses == compiled
