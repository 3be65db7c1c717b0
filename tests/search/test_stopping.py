"""`stall`, and carrying runs on when their stored state is of no use."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import Status
from tests.plain import SQUARE, assert_same


def bowl(x, scale, shift):
    return scale * jnp.sum((x - 0.3) ** 2) + shift


def solve(scale=1.0, shift=0.0, **options):
    problem = jtabu.Problem(bowl, SQUARE, args=(scale, shift))
    return jtabu.solve(problem, "monte-carlo", **{"runs": 4, "max_evals": 10**6} | options)


def test_a_run_ends_so_many_evaluations_after_its_last_gain():
    for run in solve(stall=500):
        assert (run.status, run.success) == (Status.STALLED, True)
        assert "stall" in run.message
        assert 500 <= run.nfev - run.history.nfev[-1] < 500 + jtabu.MonteCarlo().batch


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0.0), (1e30, 0.0), (1.0, -1e6)])
def test_the_rule_knows_no_units(scale, shift):
    np.testing.assert_array_equal(solve(scale, shift, stall=500).nfev, solve(stall=500).nfev)


def test_gains_within_rounding_are_not_real():
    assert solve(1e-15, 1.0, stall=640).nfev.tolist() == [641] * 4


def test_every_door_takes_it(command):
    branin, expected = jtabu.problems.branin(), {"max_evals": 10**6, "stall": 100}
    assert (jtabu.sweep(branin, "monte-carlo", {"batch": [64]}, **expected).status == Status.STALLED).all()
    (cell,) = jtabu.compare([branin], ["monte-carlo"], runs=1, **expected).cells.values()
    assert cell.status[0] == Status.STALLED
    out = command("solve", "branin", "--solver", "monte-carlo", "--runs", 1, "--stall", 100, "--json")[1]
    assert (json.loads(out)["best"]["status"], json.loads(out)["best"]["nfev"]) == ("stalled", cell.nfev[0])
    with pytest.raises(ValueError, match="stall must be a whole number from 1"):
        solve(stall=0)


def test_a_longer_stall_carries_a_checkpoint_on_as_if_unbroken(tmp_path):
    solve(stall=500, checkpoint=tmp_path / "job.npz")
    assert_same(solve(stall=5000, checkpoint=tmp_path / "job.npz"), solve(stall=5000))


def test_runs_whose_state_is_of_no_use_keep_their_answers_counts_and_histories(tmp_path):
    stalled, reports = solve(stall=500, checkpoint=tmp_path / "job.npz"), []
    with pytest.warns(UserWarning, match="carry on from their best points"):
        resumed = solve(max_evals=20_000, checkpoint=tmp_path / "job.npz", callback=reports.append)
    np.testing.assert_array_equal(reports[0].nit, stalled.nit + 1)
    assert resumed.nfev.tolist() == [20_000] * 4
    for before, after in zip(stalled, resumed, strict=True):
        assert after.fun <= before.fun
        np.testing.assert_array_equal(after.history.fun[: len(before.history.fun)], before.history.fun)
