"""BasinTabu against known optima, and against SciPy where the optimum is not known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from pymoo.problems import get_problem
from scipy import optimize

import jtabu
from experiments import cec2006
from jtabu import problems
from jtabu.formulation.box import Box
from jtabu.formulation.coordinates import Coordinates
from tests.plain import SQUARE, bowl, polyphase_terms


def test_it_is_the_default_and_finds_the_proved_polyphase_optimum():
    result = jtabu.solve(problems.polyphase(5), max_evals=20_000)
    assert result.meta["solver"] == "BasinTabu"
    assert result.best.fun == pytest.approx(0.337087, abs=1e-6)
    assert result.best.fun == pytest.approx(np.abs(polyphase_terms(result.best.x)).max(), abs=1e-9)
    assert 0 < result.best.njev < result.best.nfev


def test_it_finds_the_route_that_the_paper_missed():
    mission = problems.routing(8)
    routes = [mission.route(jtabu.solve(mission, runs=[run], max_evals=25_000).best.x) for run in range(3)]
    route = min(routes, key=lambda route: route.length)
    assert route.length < 40.25
    assert route.incursion < 0.1
    assert route.sharpest_turn <= 31
    assert route.shortest_leg >= 1


@pytest.mark.parametrize("name", cec2006.CASES)
def test_the_constrained_benchmark_is_pymoos(name):
    case, theirs = cec2006.CASES[name], get_problem(name)
    np.testing.assert_allclose(np.transpose(case.bounds), theirs.bounds(), atol=1e-5)
    for x in np.random.default_rng(0).uniform(*theirs.bounds(), (3, theirs.n_var)):
        fun, le, eq = theirs.evaluate(x, return_values_of=["F", "G", "H"])
        with jax.enable_x64():
            assert float(case.fun(x)) == pytest.approx(fun[0], rel=1e-9)
            parts = [rows(x) for rows in (case.le, case.eq) if rows]
            ours = np.hstack(jax.tree.leaves(parts))
        np.testing.assert_allclose(np.sort(ours), np.sort(np.hstack([le, eq])), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", sorted(set(cec2006.CASES) - {"g20"}))
def test_the_best_known_values_are_pymoos(name):
    """Equalities held only to 1e-4 allow slightly lower values."""
    assert cec2006.BEST_KNOWN[name] == pytest.approx(np.ravel(get_problem(name).pareto_front())[0], rel=6e-4)


def test_equalities_with_large_multipliers():
    result = jtabu.solve(cec2006.CASES["g5"].problem("g5"), max_evals=10_000).best
    assert result.success
    assert result.fun == pytest.approx(5126.4981, abs=1e-3)


def awkward(x, kind):
    """A rotated, narrow valley whose gradient is good (0), NaN (1) or zero (2)."""
    y = jnp.array([[0.6, 0.8], [-0.8, 0.6]]) @ (x - 0.3)
    value = y[0] ** 2 + 1e4 * y[1] ** 2
    trap = jnp.sqrt(jnp.where(kind == 1, 0 * x[0], 1.0)) - (kind != 1)
    return jnp.where(kind == 2, jax.lax.stop_gradient(value), value) + trap


@pytest.mark.xdist_group("awkward")
@pytest.mark.parametrize("kind", [0.0, 1.0, 2.0])
def test_a_useless_gradient_does_not_stop_it(kind):
    result = jtabu.minimize(awkward, SQUARE, args=(kind,), max_evals=4000)
    np.testing.assert_allclose(result.x, 0.3, atol=1e-4)


def test_an_optax_optimiser_descends():
    result = jtabu.minimize(bowl, SQUARE, solver=jtabu.BasinTabu(optimiser=optax.adam(0.05)), max_evals=600)
    np.testing.assert_allclose(result.x, 0.3, atol=1e-2)
    assert result.njev == result.nfev - 1


def test_an_optimiser_without_gradients_is_refused():
    with pytest.raises(ValueError, match="needs gradients"):
        jtabu.minimize(jtabu.blackbox(np.sum), SQUARE, solver=jtabu.BasinTabu(optimiser=optax.sgd(0.1)))


@pytest.mark.xdist_group("five-variable black boxes")
def test_without_gradients_it_learns_an_ill_conditioned_shape():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    ellipsoid = jtabu.blackbox(lambda x: np.sum(np.logspace(0, 6, 5) * (rotation @ (x - 1)) ** 2))
    assert jtabu.minimize(ellipsoid, [(-5, 5)] * 5, max_evals=3000).fun < 1e-8
    assert jtabu.minimize(jtabu.blackbox(optimize.rosen), [(-5, 5)] * 5, max_evals=10_000).fun < 1e-8


@pytest.mark.xdist_group("five-variable black boxes")
def test_without_gradients_it_solves_a_separable_function_with_many_minima():
    rastrigin = jtabu.blackbox(lambda x: np.sum((x - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1)))))
    assert jtabu.minimize(rastrigin, [(-5, 5)] * 5, max_evals=10_000).fun < 1e-8


def test_a_batch_gives_the_distinct_minima():
    minima = jtabu.solve(problems.branin(), runs=16, max_evals=500).distinct()
    expected = [(-np.pi, 12.275), (np.pi, 2.275), (3 * np.pi, 2.475)]
    np.testing.assert_allclose(sorted(map(tuple, minima.x)), expected, atol=1e-4)


def test_charts_map_back_and_pull_gradients():
    rng = np.random.default_rng(0)
    with jax.enable_x64():
        for coordinates in (
            Coordinates(box=Box(np.full(4, -2.0), np.arange(4.0))),
            problems.polyphase(4).model(np.float64).coordinates,
        ):
            u, gradient = rng.uniform(size=4), rng.normal(size=4)
            np.testing.assert_allclose(coordinates.inward(coordinates.outward(u)), u, atol=1e-12)
            np.testing.assert_allclose(coordinates.closed(coordinates.opened(u / 20)), u / 20, atol=1e-12)
            np.testing.assert_allclose(
                coordinates.pull(gradient), gradient @ jax.jacfwd(coordinates.outward)(u), atol=1e-12
            )
