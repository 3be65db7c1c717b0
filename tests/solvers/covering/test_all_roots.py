import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jtabu
from jtabu import SystemProblem, all_roots
from jtabu.base.errors import InputError


def test_each_box_holds_the_root_that_mpmath_finds():
    roots = all_roots(jtabu.problems.himmelblau())
    assert (len(roots), roots.complete, roots.on_edge.any(), len(roots.undecided)) == (4, True, False, 0)
    with mp.workdps(40):
        for x, box in zip(roots.x, roots.boxes.tolist(), strict=True):
            exact = mp.findroot(lambda a, b: [a**2 + b - 11, a + b**2 - 7], x.tolist())
            assert all(low <= value <= high < low + 1e-13 for value, (low, high) in zip(exact, box, strict=True))


def test_random_polynomials_against_numpy():
    rng = np.random.default_rng(0)
    for _ in range(10):
        coefficients = rng.normal(size=8)
        known = np.sort([root.real for root in np.roots(coefficients) if not root.imag and abs(root) < 2])
        roots = all_roots(
            SystemProblem([(-2, 2)], eq=lambda x, c: sum(c[7 - k] * x**k for k in range(8)), args=coefficients)
        )
        assert roots.complete
        np.testing.assert_allclose(roots.x[:, 0], known, atol=1e-10)


def test_roots_on_cuts_and_on_bounds_come_once():
    roots = all_roots(SystemProblem([(-2, 2)] * 2, eq=lambda x: jnp.sin(np.pi * x)))
    np.testing.assert_allclose(roots.x, np.mgrid[-2:3, -2:3].reshape(2, -1).T, atol=1e-14)
    assert (roots.complete, roots.on_edge.sum()) == (True, 16)


@pytest.mark.parametrize(
    ("problem", "count"),
    [
        (SystemProblem([(1, 20)], eq=lambda x: jnp.tan(x) - x), 5),
        (SystemProblem([(-2, 2)], eq=lambda x: 1 / x - 1), 1),
        (SystemProblem([(-2, 2)], eq=lambda x: jnp.sqrt(x) - 0.5), 1),
        (SystemProblem([(-2, 2)], eq=lambda x: x**2 + 1e-12), 0),
        (SystemProblem([(-2, 2)], eq=lambda x: (x - 1) * (x - 1 - 1e-9)), 2),
        (SystemProblem([(-2, 2), (3, 3)], eq=lambda x: x[0] ** 2 - x[1]), 2),
        (SystemProblem({"k": jtabu.Real(1e-9, 1, log=True)}, eq=lambda p: jnp.sin(jnp.log(p["k"]) - 1)), 6),
        (jtabu.problems.system(2), 1),
        (jtabu.problems.system(10), 1),
        (jtabu.problems.system(11), 1),
    ],
)
def test_known_counts(problem, count):
    roots = all_roots(problem)
    assert (len(roots), roots.complete) == (count, True)


@pytest.mark.parametrize(
    ("eq", "proved", "unproved"),
    [
        (lambda x: [(x @ x - 1) * (x[0] - 1.5), (x @ x - 1) * (x[1] - 1.25)], [[1.5, 1.25]], [0.6, 0.8]),
        (lambda x: [x[0] * x[0] - 2 * x[0] + 1, x[1]], [], [1, 0]),
        (lambda x: [jnp.maximum(x[0], 0), x[1]], [], [-1, 0]),
        (lambda x: [jnp.where(x[0] > 0, x[0] + 1, x[0]), x[1]], [], [0, 0]),
    ],
)
def test_curves_double_roots_and_jumps_stay_undecided(eq, proved, unproved):
    roots = all_roots(SystemProblem([(-2, 2)] * 2, eq=eq), max_boxes=3000)
    assert (roots.complete, roots.x.round(9).tolist()) == (False, proved)
    assert np.all((roots.undecided[..., 0] <= unproved) & (unproved <= roots.undecided[..., 1]), axis=1).any()


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (jtabu.problems.branin(), "takes a jtabu.SystemProblem"),
        (jtabu.problems.system(9), "there are 1 and 4"),
        (SystemProblem([(0, 1)] * 2, eq=jnp.sort), "`sort`"),
        (SystemProblem([(0, 1)], eq=jtabu.blackbox(np.sin)), "black box"),
        (SystemProblem([jtabu.Integer(0, 3)], eq=jnp.sin), "continuous"),
    ],
)
def test_refusals(problem, words):
    with pytest.raises(InputError, match=words):
        all_roots(problem)
