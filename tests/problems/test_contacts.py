import json

import numpy as np
import pytest

import jtabu
from jtabu import problems
from tests.unoptimised import unoptimised  # noqa: F401

pytestmark = pytest.mark.xdist_group("contacts")


def test_a_block_pushed_low_slides():
    block = problems.block(-0.5)
    results = jtabu.solve(block, runs=8)
    assert results.success.all()
    np.testing.assert_allclose(block.velocity(results.x), [[1, 0, 0]] * 8, atol=1e-9)


def test_a_block_pushed_high_tips(command):
    status, out, _ = command("solve", "block", "--json")
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["velocity"], np.array([2, 1, -2]) / 3)
    np.testing.assert_allclose(json.loads(out)["forces"], np.array([[0, 0], [14, -5], [5, 1]]) / 13, atol=1e-12)
    assert "0.666667, 0.333333, -0.666667" in command("solve", "block")[1]


def test_the_hybrid_solves_problems_on_which_its_first_descent_stalls():
    for case in (48, 60, 88, 99, 252, 324, 671, 782):  # without jitter, the walk cycles on the last two
        results = jtabu.solve(problems.random_contact(3, case), runs=4)
        assert results.success.all()
        assert results.descents[0] > 0


def test_linear_complementarity():
    result = jtabu.solve(problems.lcp([[2, 1], [1, 2]], [-5, -6]), "epts", runs=4)
    assert result.success.all()
    np.testing.assert_allclose(result.x, [[4 / 3, 7 / 3]] * 4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"normals": [(0, 0)]}, "a normal is"), ({"friction": -1}, "negative"), ({"velocities": [0]}, "one .x, y. pair")],
)
def test_bad_contacts_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        problems.contact(**{"points": [(0, -1)], "normals": [(0, 1)], "friction": 1, "velocities": [(0, 0)]} | change)
