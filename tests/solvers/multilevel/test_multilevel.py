import jax
import numpy as np
import pytest

import jtabu
from jtabu import MultilevelTabu
from jtabu.batch import program
from jtabu.solvers.multilevel.tabu_cubes import LevelCubes, TabuCubes
from tests.plain import SQUARE, assert_same, bowl, polyphase_terms

pytestmark = pytest.mark.xdist_group("bowl")
PROBLEM = jtabu.problems.polyphase(4)


def signed_terms(x):
    return np.concatenate([polyphase_terms(x), -polyphase_terms(x)])


def plain_walk(x, steps, periods, tenures, iterations):
    """Sections 2 and 3 of the paper, up to the first restart: after each iteration, the lowest value evaluated."""
    cubes, level, since, stalled = [[] for _ in steps], 0, np.zeros(len(periods)), np.zeros(len(periods))
    record = lowest = signed_terms(x).max()
    for _ in range(iterations):
        terms = signed_terms(x)
        active = terms.argmax()
        gradients = np.array([signed_terms(x + 1e-30j * axis).imag for axis in np.eye(len(x))]).T
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
        sums = [-gradients[active]]
        sums += [
            g * (-1 if terms[active] - t <= 1e-5 else 1) - gradients[active]
            for g, t in zip(np.delete(gradients, active, 0), np.delete(terms, active), strict=True)
        ]
        points = [x + steps[level] * d / np.linalg.norm(d) for d in sums if np.linalg.norm(d) > 1e-12]
        good = [y for y in points if signed_terms(y).argmax() != active] or points
        free = [y for y in good if all(np.abs(y - centre).max() > steps[level] / 2 for centre in cubes[level])]
        if not free or np.min(points) < 0 or np.max(points) > 2 * np.pi:
            return
        following = min(free, key=lambda y: signed_terms(y).max())
        on_segment = min(signed_terms(x + (following - x) * k / 10).max() for k in range(1, 11))
        lowest = min(lowest, on_segment, *(signed_terms(y).max() for y in points))
        cubes[level] = [*cubes[level], x][-tenures[level] :]
        below = np.arange(len(periods)) < level
        since, stalled = np.where(below, 0, since + 1), np.where(below | (on_segment < record), 0, stalled + 1)
        level = max([0, *(np.flatnonzero((since >= periods) | (stalled >= 0.4 * np.array(periods))) + 1)])
        x, record = following, min(record, on_segment)
        yield lowest


def test_follows_a_plain_numpy_version():
    settings = {"steps": (0.01, 0.05, 0.3), "periods": (4, 20)}
    starts = np.random.default_rng(0).uniform(1.5, 4.5, (8, 4))
    walks = [list(plain_walk(x, **settings, tenures=(200, 100, 20), iterations=40)) for x in starts]
    assert sum(map(len, walks)) > 150
    for iterations in range(1, 41):
        results = jtabu.solve(PROBLEM, MultilevelTabu(**settings), runs=8, x0=starts, max_iters=iterations)
        for fun, walk in zip(results.fun, walks, strict=True):
            if iterations <= len(walk):
                assert fun == pytest.approx(walk[iterations - 1], abs=1e-9)


def test_reaches_the_papers_value_and_the_polish_the_certified_optimum():
    results = jtabu.solve(PROBLEM, MultilevelTabu(steps=(0.03, 1.5), periods=(99,)), runs=8, x0="centre")
    assert (results.nit == 10_000).all()
    assert 0.0559 < results.best.fun <= 0.0599
    np.testing.assert_allclose(results.fun, [signed_terms(x).max() for x in results.x], atol=1e-9, rtol=0)
    polished = jtabu.solve(PROBLEM, MultilevelTabu.polish(0.002), runs=8, x0=results.x, max_iters=500)
    assert np.all(polished.fun <= results.fun)
    assert polished.best.fun == pytest.approx(0.0560, abs=3e-4)


def test_five_levels_without_gradients():
    solver = MultilevelTabu(steps=(1e-3, 3e-3, 0.01, 0.05, 0.5), periods=(3, 8, 20, 1000), gradient=False)
    result = jtabu.minimize(bowl, SQUARE, solver=solver, max_iters=20_000)
    assert result.njev == 0
    assert result.fun < 1e-5


def test_a_sweep_of_sixteen_settings_compiles_once_and_matches_single_solves():
    grid = {"steps": [(s, 0.2, 3) for s in (0.01, 0.02, 0.03, 0.04)], "periods": [(4, q) for q in (9, 19, 29, 39)]}
    compiled = program.program_for.cache_info().misses
    sweep = jtabu.sweep(PROBLEM, "mlts", grid, runs=20, max_iters=60)
    assert (sweep.fun.shape, sweep.x.shape) == ((4, 4, 20), (4, 4, 20, 4))
    alone = jtabu.solve(PROBLEM, MultilevelTabu(steps=(0.02, 0.2, 3), periods=(4, 29)), runs=40, max_iters=60)
    assert program.program_for.cache_info().misses <= compiled + 1
    assert_same(sweep[1, 2], alone[:20])


@pytest.mark.parametrize("origin", [0.0, 2**31 / 10_000])  # the second is where the ticks wrap round
def test_the_integer_tabu_test_differs_from_the_plain_one_only_at_a_cubes_edge(origin):
    random, tenures = np.random.default_rng(1), (40, 25, 7)
    moves, visited = random.uniform(-0.5, 0.5, (2000, 3)), random.uniform(-2, 2, (30, 3))
    distances = np.abs(moves[:, None] - visited[-25:]).max(axis=2).min(axis=1)
    clear = np.abs(distances - 0.6) > 4e-4
    assert 0.1 < np.mean(distances <= 0.6) < 0.9

    def around(cubes, level, place):
        return LevelCubes.around(cubes, tenures, level, jax.numpy.asarray(origin + place), 1.0, jax.numpy.array(0.6))

    with jax.enable_x64():
        cubes = around(TabuCubes.empty(tenures, 3), 0, np.zeros(3)).with_walker(True)
        for place in visited:
            cubes = around(cubes, 1, place).with_walker(True)
        level = around(cubes, 1, np.zeros(3))
        for tabu in (level.forbid_each(moves), jax.vmap(level.forbid)(moves)):
            np.testing.assert_array_equal(tabu[clear], (distances <= 0.6)[clear])
