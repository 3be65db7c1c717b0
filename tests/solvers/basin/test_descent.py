"""The search with gradients: its curvature, its lengths, its line searches, and when it stops."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize
from scipy.spatial.distance import pdist

import jtabu
from experiments import cec2006
from jtabu import problems
from jtabu.solvers.basin.curvature import Lesson, Limited
from jtabu.solvers.basin.probing import with_probes


def rosenbrock(x, shift=0.0, scale=1.0, bend=1.0):
    """With no bend it is a quadratic."""
    return shift + scale * jnp.sum(100 * (x[1:] - x[:-1] * (1 + bend * (x[:-1] - 1))) ** 2 + (1 - x[:-1]) ** 2)


def test_limited_memory_is_scipys_on_the_newest_pairs_scale():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(11, 20))
    y, vector = s * np.logspace(0, 2, 20), rng.normal(size=20)
    with jax.enable_x64():
        curvature = Limited.unknown(jnp.zeros(20))
        for pair in zip(s, y, strict=True):
            curvature = curvature.after(Lesson(*pair, True, True, None, None, False))
        ours = curvature.times(jnp.asarray(vector))
    scale = s[-1] @ y[-1] / (y[-1] @ y[-1])
    np.testing.assert_allclose(ours, scale * optimize.LbfgsInvHessProduct(s[-8:], scale * y[-8:]).matvec(vector))


def test_too_many_variables_for_a_matrix():
    def hills(x, weights, centre):
        return jnp.sum(weights * (jnp.sqrt(1 + (x - centre) ** 2) - 1))

    weights, centre = np.logspace(0, 1, 20_000), np.linspace(-6, 6, 20_000)
    result = jtabu.minimize(hills, [(-5, 5)] * 20_000, args=(weights, centre), max_evals=150)
    np.testing.assert_allclose(result.x, np.clip(centre, -5, 5), atol=1e-4)


@pytest.mark.xdist_group("rosenbrock")
@pytest.mark.parametrize(
    "bounds", [[(-1e7, 1e7)] * 5, [(-1e30, 1e30)] * 5, [(-1e7, 1e7), (-3, 3), (0, 1e12), (-1e20, 2), (-1e3, 1e9)]]
)
def test_a_wide_box_does_not_waste_the_start(bounds):
    theirs = optimize.minimize(optimize.rosen, np.zeros(5), jac=optimize.rosen_der, method="L-BFGS-B")
    ours = jtabu.minimize(rosenbrock, bounds, args=(0.0, 1.0, 1.0), x0=np.zeros(5), max_evals=theirs.nfev * 3 // 2)
    assert ours.fun <= theirs.fun


@pytest.mark.xdist_group("rosenbrock")
@pytest.mark.parametrize(("shift", "scale"), [(0.0, 1.0), (1e6, 1.0), (0.0, 1e-12), (-1e15, 1e12)])
def test_with_no_limit_it_stops_whatever_the_units(shift, scale):
    result = jtabu.minimize(rosenbrock, [(-5, 10)] * 5, args=(shift, scale, 0.0))
    assert result.status == jtabu.Status.SEARCHED_ENOUGH
    assert result.nfev <= 2000
    np.testing.assert_allclose(result.x, 1, atol=1e-3)
    assert jtabu.minimize(rosenbrock, [(-5, 10)] * 5, args=(shift, scale, 0.0), max_evals=6000).nfev == 6000


@pytest.mark.xdist_group("rosenbrock")
def test_a_plateau_is_no_evidence():
    assert jtabu.minimize(rosenbrock, [(-5, 10)] * 5, args=(1.0, 0.0, 0.0)).nfev == 50_000


def test_a_line_search_sees_the_objective_and_every_call_is_counted():
    seen = []

    def watched(x):
        jax.debug.callback(lambda x: seen.append(np.array(x)), x)
        return rosenbrock(x)

    problem, solver = jtabu.Problem(watched, [(-5, 5)] * 5), jtabu.BasinTabu(optimiser=optax.lbfgs())
    jtabu.solve(problem, solver, max_evals=1)  # the first use may try the function out
    for budget in (2, 3, 7, 70):
        seen.clear()
        result = jtabu.solve(problem, solver, x0=np.zeros(5), max_evals=budget).best
        jax.effects_barrier()
        assert len(seen) == result.nfev == budget
        assert result.fun == pytest.approx(min(map(optimize.rosen, seen)), abs=1e-5)  # a callback may get float32
    assert result.fun < 1e-12


def test_probes_leave_a_line_search_as_optax_runs_it():
    optimiser, x = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(30)), jnp.zeros(3)
    value, gradient = jax.value_and_grad(rosenbrock)(x)

    def update(objective):
        return optimiser.update(gradient, optimiser.init(x), x, value=value, grad=gradient, value_fn=objective)

    calls, (ours, _) = with_probes(update, lambda calls, x: (calls + 1, jax.value_and_grad(rosenbrock)(x)), 0)
    theirs, state = update(rosenbrock)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert calls == state[1].info.num_linesearch_steps > 1


def test_a_call_that_cannot_be_counted_is_refused():
    with pytest.raises(ValueError, match="cannot be counted"):
        with_probes(lambda objective: jax.lax.map(objective, jnp.ones((2, 3))), None, 0)


def test_it_finds_the_icosahedron():
    result = jtabu.solve(problems.lennard_jones(13), max_evals=10_000).best
    distances = pdist(result.x.reshape(-1, 3))
    assert result.fun == pytest.approx(4 * np.sum(distances**-12 - distances**-6), abs=1e-9)
    assert result.fun == pytest.approx(-44.326801, abs=1e-6)


def test_a_row_whose_scale_the_sample_overrates():
    result = jtabu.solve(cec2006.CASES["g2"].benchmark("g2"), max_evals=100_000).best
    assert np.prod(result.x) >= 0.75 - 1e-12
    assert result.fun < -0.79
