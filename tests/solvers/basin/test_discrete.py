"""The default solver with integers and choices, against enumeration and published optima."""

import itertools
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jtabu
from experiments import mixed
from jtabu import Choice, Integer, Real
from jtabu.base.precision import working_in
from jtabu.solvers.basin.discrete.grid import DRAWS, Grid
from jtabu.solvers.basin.discrete.memory import Memory, keys_of

SPACE = {"rate": Real(1e-6, 1, log=True), "layers": Integer(1, 8), "act": Choice(["relu", "tanh", "gelu"])}


def loss(p):
    """The best rate depends on the layers, so no move in them alone pays at the end."""
    off = math.log10(p["rate"]) + p["layers"] / 2
    return 5 * off**2 + 0.1 * (p["layers"] - 6) ** 2 + {"relu": 0.3, "tanh": 0.5, "gelu": 0}[p["act"]]


@pytest.fixture(scope="module")
def tuned():
    seen = []
    return jtabu.minimize(jtabu.blackbox(lambda p: seen.append(p) or loss(p)), SPACE, max_evals=1500), seen


def test_a_black_box_is_solved_and_sees_no_point_twice(tuned):
    result, seen = tuned
    assert result.params == {"rate": pytest.approx(1e-3), "layers": 6, "act": "gelu"}
    assert result.fun == loss(result.params)
    assert len({tuple(p.values()) for p in seen}) == len(seen) == result.nfev == 1500


def test_ask_and_tell_gives_names_and_makes_the_same_run(tuned):
    search, asked = jtabu.AskTell(SPACE, max_evals=150), []
    while not search.done:
        asked += search.ask()
        search.tell([loss(p) for p in search.ask()])
    search = pickle.loads(pickle.dumps(search))
    assert asked == tuned[1][:150]
    assert (search.result.params, search.ask()) == (min(asked, key=loss), [])


def test_knapsacks_reach_the_enumerated_optimum():
    for seed in range(5):
        problem, least = mixed.random_knapsack(seed, 6, 4)
        result = jtabu.solve(problem, max_evals=3000, target=least).best
        assert (result.fun, result.maxcv) == (least, 0)
        assert result.fun == -problem.args[0] @ result.params


def test_a_small_grid_is_searched_whole_and_then_the_search_ends():
    problem, least = mixed.random_knapsack(0, 6, 1)
    bounds = [Integer(0, 1)] * 5 + [Integer(0, 0)]
    small = jtabu.Problem(problem.fun, bounds, args=problem.args, constraints=problem.constraints)
    result = jtabu.solve(small, max_evals=3000, target=least - 1).best
    points = np.array(list(itertools.product(*[(0, 1)] * 5, [0])))
    fits = points @ problem.constraints[0].matrix[0] <= problem.constraints[0].high
    assert (result.nfev, result.status) == (32, jtabu.Status.CONVERGED)
    assert result.fun == -np.max(points[fits] @ problem.args[0])


def test_the_pressure_vessel_reaches_its_published_optimum_with_gradients():
    results = jtabu.solve(mixed.DESIGNS["Pressure vessel"].problem(), runs=2, max_evals=20_000, target=6059.7204)
    assert results.njev.all()
    np.testing.assert_allclose(results.fun, 6059.714335, rtol=2e-6)
    np.testing.assert_allclose(results.x, [[13, 7, 42.0984456, 176.6365958]] * 2, rtol=1e-5)


def test_a_row_that_is_huge_at_other_assignments_still_binds():
    spring = mixed.DESIGNS["Coil spring"]
    assert jtabu.solve(spring.problem(), runs=6, max_evals=25_000, target=spring.reached).success.all()


def test_moves_stay_on_the_grid_and_reach_every_neighbour():
    bounds = [Integer(0, 1), Integer(-3, 9), Integer(4, 4), Choice(["a", "b", "c", "d", "e"]), (0, 1)]
    centre, draws = np.array([1.0, 2, 4, 0, 0.5]), np.random.default_rng(0).random((4000, 5 + DRAWS))
    with working_in(np.float64):
        model = jtabu.Problem(lambda x: x[0], bounds).model(np.float64)
        moves = jax.jit(lambda: Grid.of(model).neighbours(centre, jnp.arange(4000), 0 * draws[:, :5], draws))
        points = np.asarray(moves())
    assert [set(column) for column in points.T[:4]] == [{0, 1}, set(range(-3, 10)), {4}, set(range(5))]
    assert 0 <= points[:, 4].min() < 0.3 < 0.7 < points[:, 4].max() <= 1
    assert np.sum(points != centre, axis=1).max() == 2


def test_a_full_memory_forgets_its_oldest_points_and_never_misremembers():
    points = np.arange(40, dtype=np.float32)[:, None]

    @jax.jit
    def recalled():
        memory, keys = Memory.empty(jtabu.Problem(jnp.sum, [Integer(0, 99)]).model(np.float32), 16), keys_of(points)
        for part in np.split(np.arange(40), 4):
            memory = memory.with_rows(keys[part], np.tile(points[part], 2), part != 35)
        return *memory.looked_up(keys), memory.has_forgotten

    is_known, rows, has_forgotten = map(np.asarray, recalled())
    assert np.flatnonzero(is_known).tolist() == rows[is_known, 0].tolist() == [*range(23, 35), *range(36, 40)]
    assert has_forgotten


def test_an_optax_optimiser_is_refused():
    with pytest.raises(ValueError, match="optax optimiser cannot be used with integers"):
        jtabu.minimize(jnp.sum, [Integer(0, 3), (0, 1)], solver=jtabu.BasinTabu(optimiser=optax.adam(0.1)))
