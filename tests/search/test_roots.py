"""With no target, success means a root. The systems differ only in their data, so they share one compilation."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import Status
from jtabu.search.limits import Limits
from jtabu.solvers.registry import SOLVERS

pytestmark = pytest.mark.xdist_group("roots")

ROOT_2 = 2**0.5
# A row in x, its range and its root, or None. Every system also has the row y = x / 4, in other units.
ROWS = {
    "simple": (lambda x: x**2 - 2, (0, 5), ROOT_2),
    "wide box": (lambda x: x**2 - 2, (0, 1e6), ROOT_2),
    "tiny": (lambda x: x**2 - 1e-18, (0, 1), 1e-9),
    "double": (lambda x: (x**2 - 2) ** 2, (0, 3), ROOT_2),
    "on a bound": (lambda x: x**2 - 2, (0, ROOT_2), ROOT_2),
    "flat tail": (lambda x: (x - 1) * jnp.exp(-x), (0, 30), 1),
    "edge of zeros": (lambda x: jnp.maximum(x - 1, 0), (0, 3), "at most 1"),
    "no real root": (lambda x: x**2 + 1, (-1e4, 1e4), None),
    "near miss": (lambda x: x**2 + 1e-9, (-10, 10), None),
    "underflow": (lambda x: jnp.exp(-x), (0, 2000), None),
    "pole": (lambda x: 1 / (x - 1), (0, 3), None),
    "jump": (lambda x: jnp.where(x > 1, x, x - 1.001), (0, 3), None),
    "beyond a bound": (lambda x: x + 1e-9, (0, 1), None),
}


def equations(point, which, units, gap):
    x, y = point
    row = jnp.stack([row(x) for row, _, _ in ROWS.values()])[which]
    return units * jnp.stack([row, y - x / 4, y - x / 4 + gap])


def system(name, units=(1, 1, 1), gap=0.0):
    side = ROWS[name][1]
    args = (np.array(list(ROWS).index(name)), np.array(units, float), gap)
    return jtabu.SystemProblem([side, side], eq=equations, args=args)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-15,) * 3, (1e15,) * 3, (1e15, 1e-15, 1), (1e-15, 1e15, 1e-15)])
@pytest.mark.parametrize("name", ROWS)
def test_success_means_a_root_in_any_units(name, units):
    root, problem = ROWS[name][2], system(name, units)
    results = [jtabu.solve(problem, seed=seed, max_evals=20_000 if root else 1500)[0] for seed in range(2)]
    for result in results:
        assert result.success == result.feasible == (root is not None)
        assert result.history.fun[-1] == result.fun
        if root is None:
            assert "No root was confirmed" in result.message
        else:
            x, y = result.x
            assert x <= 1 + 1e-12 if isinstance(root, str) else x == pytest.approx(root, rel=1e-9, abs=0)
            assert y == pytest.approx(x / 4, rel=1e-9, abs=1e-20)


def test_a_least_squares_minimum_is_no_root_and_keeps_its_unscaled_merit():
    result = jtabu.solve(system("simple", (1e-15,) * 3, gap=1e-3), max_evals=1500).best
    assert not result.success
    assert (result.fun, result.maxcv) == pytest.approx((2 * 5e-19**2, 5e-19), rel=1e-6, abs=0)


def test_a_check_that_the_budget_cuts_short_proves_nothing():
    whole = jtabu.solve(system("simple")).best
    assert jtabu.solve(system("simple"), max_evals=whole.nfev).best.success
    cut = jtabu.solve(system("simple"), max_evals=whole.nfev - 1).best
    assert (cut.nfev, cut.success, cut.status) == (whole.nfev - 1, False, Status.MAX_EVALS)


def test_a_checkpoint_goes_on_as_if_it_had_never_stopped(tmp_path):
    whole = jtabu.solve(system("double")).best
    jtabu.solve(system("double"), max_evals=whole.nfev - 5, checkpoint=tmp_path / "job.npz")
    resumed = jtabu.solve(system("double"), checkpoint=tmp_path / "job.npz").best
    assert (resumed.nfev, resumed.x.tolist()) == (whole.nfev, whole.x.tolist())


def test_a_sweep_scores_a_root_0_and_a_miss_more_whatever_their_units():
    large, small = system("simple", (1e15,) * 3), system("near miss", (1e-15,) * 3)
    for problem, solved in ((large, True), (small, False)):
        sweep = jtabu.sweep(problem, None, {"decrease": [0.9]}, max_evals=500)
        assert (sweep.scores()[0] == 0) == solved


@pytest.mark.parametrize("name", [name for name, solver in SOLVERS.items() if "system" in solver.kinds])
def test_only_a_papers_solver_has_a_target_by_default(name):
    problem, default, printed = system("simple"), SOLVERS[name], type(SOLVERS[name]).paper()
    for copy in (lambda s: s, lambda s: s.replace(), lambda s: pickle.loads(pickle.dumps(s))):
        assert [Limits().checked(problem, copy(solver)).target for solver in (default, printed)] == [None, 1e-6]
    assert Limits().checked(problem, jax.tree.map(lambda leaf: leaf, printed)).target == 1e-6
