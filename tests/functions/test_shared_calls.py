"""A black box that takes many points at once gets those of all runs in one call."""

import numpy as np
import pytest

import jtabu
from jtabu import Status
from tests.plain import SQUARE

pytestmark = pytest.mark.xdist_group("shared calls")
RUNS = 5


class Recorded:
    def __init__(self, fails=lambda x: False):
        self.calls, self.fails = [], fails

    def __call__(self, x):
        self.calls.append(x)
        if self.fails(x):
            raise RuntimeError("no licence")
        return np.sum((x - 0.3) ** 2, axis=1)


def solve(fun, solver="hj", **options):
    problem = jtabu.Problem(jtabu.blackbox(fun, vectorized="rows"), SQUARE)
    return jtabu.solve(problem, solver, **{"runs": RUNS, "max_evals": 150} | options)


@pytest.mark.parametrize("solver", ["hj", "thj", "ects"])  # these ask inside branches and loops
def test_the_runs_are_those_that_take_turns_and_only_counted_points_are_seen(solver):
    shared, in_turn = Recorded(), Recorded()
    ours, theirs = solve(shared, solver), solve(in_turn, solver, tuned=False)
    assert sum(map(len, shared.calls)) == ours.nfev.sum()
    assert len(shared.calls) < len(in_turn.calls) / 2
    assert ours.nfev.tolist() == theirs.nfev.tolist()
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    np.testing.assert_array_equal(ours.fun, Recorded()(ours.x))


def test_an_error_ends_only_the_run_whose_point_caused_it():
    starts = np.array([[0.2, 0.2], [0.1, 0.4], [-0.9, -0.9], [0.4, 0.1], [0.5, 0.5]])
    results, whole = solve(Recorded(lambda x: np.any(x.sum(axis=1) < -1.5)), x0=starts), solve(Recorded(), x0=starts)
    assert [run.status == Status.OBJECTIVE_ERROR for run in results] == [False, False, True, False, False]
    assert "no licence" in results[2].error
    np.testing.assert_array_equal(np.delete(results.x, 2, 0), np.delete(whole.x, 2, 0))


def test_an_error_before_any_value_reaches_the_caller():
    broken = Recorded(lambda x: True)
    with pytest.raises(RuntimeError, match="no licence"):
        solve(broken)
    assert len(broken.calls) == 2


@pytest.mark.parametrize("stop", ["budget", "Ctrl-C"])
def test_a_checkpoint_carries_on_exactly_and_pays_for_no_point_twice(tmp_path, stop):
    fun, path = Recorded(), tmp_path / "job.npz"

    def interrupted(x):
        if len(fun.calls) == 11:
            raise KeyboardInterrupt
        return fun(x)

    if stop == "budget":
        solve(fun, max_evals=37, checkpoint=path)
    else:
        with pytest.raises(KeyboardInterrupt):
            solve(interrupted, checkpoint=path)
    resumed, whole = solve(fun, checkpoint=path), solve(Recorded())
    np.testing.assert_array_equal(resumed.x, whole.x)
    assert resumed.nfev.tolist() == whole.nfev.tolist()
    assert sum(map(len, fun.calls)) == whole.nfev.sum() + 1  # one point shows that the function is the same
