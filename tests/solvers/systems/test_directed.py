import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu import problems
from jtabu.solvers.systems.directed_memory import RankedList, Regions

pytestmark = pytest.mark.xdist_group("DirectedTabu")


def test_the_tabu_list_drops_the_point_of_least_worth():
    length, elite, values = 7, 4, np.random.default_rng(0).permutation(60).astype(np.float32)
    tabu, entered, kept = RankedList.empty(length, jnp.zeros(1)), jax.jit(RankedList.entered), []
    for value in values:
        tabu = entered(tabu, value[None], value, elite)
        if len(kept) == length:  # newest first
            recency = (length - 1 - np.arange(length)) / (length - 1)
            worth = np.maximum(recency, np.maximum(elite - 1 - np.argsort(np.argsort(kept)), 0) / (elite - 1))
            (dropped,) = set(kept) - set(np.array(tabu.values))
            assert worth[kept.index(dropped)] == pytest.approx(worth.min())
            kept.remove(dropped)
        kept.insert(0, value)
        np.testing.assert_array_equal(np.array(tabu.points)[np.argsort(np.array(tabu.by_age)), 0][: len(kept)], kept)
    assert min(kept) == 0


def test_tabu_regions_are_ellipsoids_round_the_listed_points():
    rng, radius = np.random.default_rng(0), np.array([0.3, 0.6, 0.9])
    tabu = RankedList(rng.random((4, 3)), np.array([1, 2, np.inf, 3]), None, None)
    x, moves = rng.random((100, 3)), rng.normal(0, 0.3, (100, 3))
    trials = x[:, None] + moves[:, None] * np.eye(3)
    inside = (np.linalg.norm((trials[:, :, None] - tabu.points[[0, 1, 3]]) / radius, axis=-1) < 1).any(axis=-1)
    assert 0.2 < inside.mean() < 0.8
    np.testing.assert_array_equal(jax.jit(jax.vmap(lambda y: tabu.forbids(y, radius)))(trials), inside)
    np.testing.assert_array_equal(jax.jit(jax.vmap(lambda *a: tabu.forbids_along_axes(*a, radius)))(x, moves), inside)


def test_regions_count_visits_and_repel_further_when_much_visited():
    regions, radius, visited = Regions.empty(2, jnp.zeros(1)), np.ones(1), jax.jit(Regions.visited)
    for x in (0, 0.9, -0.5, 10, 0.1, 0.2, 4):  # the last finds the table full
        regions = visited(regions, np.array([x], float), radius)
    assert (regions.centres.tolist(), regions.visits.tolist()) == ([[0], [10]], [6, 1])
    first_outside = jax.jit(regions.first_outside)
    assert first_outside(np.array([[1.125], [11.125], [5]]), radius) == 11.125
    assert first_outside(np.array([[0.875], [10.875], [0.5]]), radius) == 10.875


def test_it_finds_the_deepest_of_shekels_wells_from_inside_another():
    for seed in range(10):
        result = jtabu.solve(problems.shekel(5), "dts", x0=[8] * 4, seed=seed, max_evals=20_000, target=-10.153).best
        assert result.success
        np.testing.assert_allclose(result.x, 4, atol=0.01)
