"""Hooke-Jeeves, THJ, ECTS and DIRECT, beyond the conformance suite."""

import jax
import numpy as np
import pytest

import jtabu
from jtabu import ECTS, Direct, HookeJeeves, Status, TabuHookeJeeves, problems
from jtabu.solvers.direct_search.direct import potentially_optimal

pytestmark = pytest.mark.xdist_group("direct search")


def branin(x):
    a, b = x
    return (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def plain_hooke_jeeves(x, step, tolerance, classic):
    seen = []

    def f(x):
        seen.append(branin(x))
        return seen[-1]

    def explore(x, value):
        for axis in np.eye(2):
            for trial in (x + step * axis, x - step * axis):
                if (trial_value := f(trial)) < value:
                    x, value = trial, trial_value
                    break
        return x, value

    value = f(x)
    while step >= tolerance:
        found, lower = explore(x, value)
        if lower >= value:
            step /= 2
        while lower < value:
            pattern, x, value = 2 * found - x, found, lower
            if classic:
                found, lower = explore(pattern, f(pattern))
            elif (at_pattern := f(pattern)) < value:
                x, value, lower = pattern, at_pattern, at_pattern
    return min(seen), len(seen)


@pytest.mark.parametrize("make", [HookeJeeves, HookeJeeves.paper])
def test_hooke_jeeves_follows_a_plain_version(make):
    solver = make(first_step=0.5, tolerance=1e-4)
    result = jtabu.solve(problems.branin(), solver, x0=[1.0, 8.0]).best
    fun, nfev = plain_hooke_jeeves(np.array([1.0, 8.0]), 0.5, 1e-4, solver.explore_pattern)
    assert (result.fun, result.nfev, result.status) == (pytest.approx(fun, abs=1e-12), nfev, Status.CONVERGED)


def test_thj_as_printed_spends_21_evaluations_on_each_of_its_162_lines():
    result = jtabu.solve(problems.rastrigin(10), TabuHookeJeeves.paper()).best
    assert (result.nfev, result.nit, result.status) == (1 + 162 * 21, 2, Status.CONVERGED)


def test_the_proposed_thj_finds_the_camels_minimum():
    solver = TabuHookeJeeves(continuous=True, line_search="direct")
    results = jtabu.solve(problems.six_hump_camel(), solver, runs=8, max_evals=5000)
    assert np.median(results.fun) == pytest.approx(-1.0316285, abs=1e-5)


def test_continuous_directions_avoid_the_tabu_angle():
    solver = TabuHookeJeeves(continuous=True, cosine=0.5)
    memory, keys = np.array([[2.0, 0, 0], [0, 0, 0]], np.float32), jax.random.split(jax.random.key(0), 300)
    directions = jax.vmap(lambda key: solver._direction(key, memory, np.ones(3, bool)))(keys)
    cosines = np.abs(directions[:, 0]) / np.linalg.norm(directions, axis=1)
    assert np.mean(cosines <= 0.5) > 0.99


def test_ects_ends_after_one_round_as_printed_and_goes_on_by_default():
    printed, mended = (
        jtabu.solve(problems.goldstein_price(), s, runs=8, max_evals=5000) for s in (ECTS.paper(), ECTS())
    )
    assert (printed.status == Status.CONVERGED).all()
    assert printed.nfev.max() <= 11 + 4 * 200
    np.testing.assert_allclose(mended.fun, 3, atol=1e-4)


# Evaluations and iterations to come within 0.01% of the minimum: Jones, Perttunen and Stuckman (1993).
@pytest.mark.parametrize(
    ("problem", "minimum", "nfev", "nit"),
    [
        (problems.shekel(5), -10.1531996790582, 155, 15),
        (problems.shekel(7), -10.4029405668187, 145, 15),
        (problems.shekel(10), -10.536409816692, 145, 15),
        (problems.hartman(3), -3.86278214782076, 199, 14),
        (problems.hartman(6), -3.32236801141551, 571, 21),
        (problems.branin(), 0.397887357729738, 195, 15),
        (problems.goldstein_price(), 3, 191, 14),
        (problems.six_hump_camel(), -1.03162845348988, 285, 13),
        (problems.shubert(), -186.730908831024, 2967, 135),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_direct_gives_the_published_counts(problem, minimum, nfev, nit):
    result = jtabu.solve(problem, Direct(), target=minimum + 1e-4 * abs(minimum), max_evals=8000).best
    assert (result.nfev, result.nit) == (nfev, nit)
    assert result.fun >= minimum - 1e-9


def test_directs_variants():
    def solve(solver, **limits):
        return jtabu.solve(problems.branin(), solver, max_evals=8000, **limits).best

    assert [solve(Direct(variant=variant), max_iters=1).nfev for variant in (0, 1, 2)] == [5, 5, 3]
    assert (solve(Direct.paper()).nit, solve(Direct()).status) == (64, Status.MAX_EVALS)
    for variant in (1, 2):
        result = solve(Direct(variant=variant))
        assert result.status == Status.CONVERGED
        assert 3 * 200 < result.nfev < 3000
        assert result.fun == pytest.approx(0.397887, abs=1e-3)


def test_direct_searches_round_the_start_and_says_when_its_table_is_full():
    result = jtabu.solve(problems.branin(), Direct(half_width=1.0, capacity=100), x0=[0, 10]).best
    assert result.status == Status.TABLE_FULL
    np.testing.assert_allclose(result.x, [-1, 9], atol=0.05)


def test_potential_optimality_agrees_with_trying_many_constants():
    random, slopes = np.random.default_rng(0), np.geomspace(1e-4, 1e4, 200_000)[:, None]
    for _ in range(20):
        sizes, values = random.choice([0.1, 0.2, 0.4, 0.7, 1.0], 12).astype("f4"), random.normal(size=12).astype("f4")
        chosen = potentially_optimal(jax.numpy.array(sizes), jax.numpy.array(values), np.ones(12, bool), 0.0)
        assert set(np.flatnonzero(chosen)) == set(np.argmin(values - slopes * sizes, axis=1))
