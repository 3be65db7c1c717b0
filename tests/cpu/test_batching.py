"""A function means in a search what it means alone, however the runs and the points are batched."""

import diffrax
import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jtabu
from jtabu.base import batching
from jtabu.search.layout import PLAIN, Layout

LAYOUTS = {
    "lanes": Layout(8, tuned=True),
    "alone": Layout(1, tuned=True),
    "vmap": Layout(8, tuned=False),
    "your vmap": PLAIN,
}


def count_to_one(step):
    """Never ends unless the step is positive."""
    return lax.while_loop(lambda total: ~(total >= 1), lambda total: total + step, 0 * step)


def guarded_loop(x):
    return lax.cond(x[0] > 0.01, count_to_one, jnp.negative, x[0])


def loop_in_a_loop(x):
    return lax.while_loop(lambda left: left > 0.01, lambda left: left - 0.3 * count_to_one(left), x[0])


def guarded_loop_in_a_derivative(x):
    @jax.custom_vjp
    def same(x):
        return x

    same.defvjp(lambda x: (x, x), lambda x, cotangent: (cotangent * guarded_loop(x),))
    return jax.grad(lambda x: same(x).sum())(x)


def guarded_loop_in_a_root(x):
    return lax.custom_root(lambda y: y - x[0], x[0], lambda *_: guarded_loop(x), lambda g, y: y / g(1.0))


def guarded_error(x):
    return lax.cond(x[0] > 0, lambda: jnp.log(equinox.error_if(x[0], x[0] <= 0, "no logarithm")), lambda: x[1])


def with_ref(x):
    total = jax.new_ref(jnp.zeros(2))
    total[0] += x[1]
    lax.cond(x[0] > 0, lambda: total.__setitem__(1, x[0]), lambda: None)
    return total[...]


def other_generator(x):
    return jax.random.uniform(jax.random.fold_in(jax.random.key(0, impl="rbg"), jnp.argmax(x)))


def mapped(layout, each, *rows):
    """`each(*one_run)` for 8 runs, on the last axis."""
    if layout.shape:
        return jax.jit(lambda rows: layout.map(lambda _, run: each(*run), None, rows))(rows)
    if layout is PLAIN:
        return jax.jit(jax.vmap(each, -1, -1))(*rows)
    return jax.jit(lambda rows: batching.one_run_at_a_time(lambda _, run: each(*run), None, rows))(rows)


def plainly(function, points):
    function = jax.jit(function)
    return np.stack([np.stack([function(x) for x in run]) for run in np.moveaxis(points, -1, 0)], -1)


@pytest.mark.parametrize(
    "function", [loop_in_a_loop, guarded_loop_in_a_derivative, guarded_loop_in_a_root, other_generator]
)
def test_what_may_not_be_batched(function):
    assert not batching.vmap_keeps_meaning(jax.make_jaxpr(function)(np.ones(2)).jaxpr)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("function", [guarded_loop, guarded_error, with_ref])
def test_what_vmap_would_change(function, layout):
    if function is with_ref and layout is PLAIN and jax.__version_info__ < (0, 12):
        pytest.skip("this version of JAX refuses to map a branch that writes to a ref")
    points = np.random.default_rng(0).uniform(-1, 1, (8, 2, 8)).astype(np.float32)
    got = mapped(layout, lambda rows: layout.map_points(function, rows), points)
    np.testing.assert_allclose(got, plainly(function, points), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_loop_sees_neither_unwanted_points_nor_nan(layout):
    points = np.random.default_rng(0).uniform(-1, 1, (8, 1, 8)).astype(np.float32)
    points[:2, 0, 0] = np.nan
    wanted = ~(points[:, 0] <= 0.01)
    wanted[0, 0] = False

    def each(rows, wanted):
        return layout.map_wanted(lambda x: count_to_one(x[0]), rows, wanted, stand_in=jnp.ones(1))

    expected = np.ceil(1 / points[:, 0]) * points[:, 0]
    np.testing.assert_allclose(mapped(layout, each, points, wanted)[wanted], expected[wanted], rtol=1e-5)


def test_ordinary_functions_stay_in_one_batch():
    def ordinary(x):
        table = jnp.outer(x, x) + jnp.eye(2)
        algebra = jnp.linalg.solve(table, x) + jnp.linalg.qr(table)[0] + jnp.linalg.svd(table, compute_uv=False)
        branch = lax.cond(
            x[0] > 0, lambda: lax.fori_loop(0, 3, lambda _, y: jax.nn.gelu(y), x), lambda: jnp.diag(table)
        )
        noise = jax.random.normal(jax.random.key(0)) + jnp.interp(x[0], x, x) + jax.scipy.special.logsumexp(x)
        return algebra + branch + noise + count_to_one(x[0])

    assert batching.vmap_keeps_meaning(jax.make_jaxpr(ordinary)(np.ones(2)).jaxpr)
    assert batching.vmap_keeps_meaning(jax.make_jaxpr(jax.jacfwd(ordinary))(np.ones(2)).jaxpr)


def assert_fun_is_f_of_x(function, results):
    with jax.enable_x64():
        function = jax.jit(function)
        np.testing.assert_allclose(results.fun, [function(x) for x in results.x], rtol=1e-9, atol=1e-14)


def test_a_guarded_loop_in_a_search():
    def function(x):
        return jnp.sum((x - 0.3) ** 2) + 1e-6 * guarded_loop(x)

    results = jtabu.solve(jtabu.Problem(function, [(-1, 1)] * 2), "hj", runs=8, max_evals=300)
    assert_fun_is_f_of_x(function, results)
    np.testing.assert_allclose(results.x, 0.3, atol=1e-2)


def decay_misfit(rate):
    times = np.linspace(0.25, 1, 4)
    term, saved = diffrax.ODETerm(lambda t, y, rate: -rate[0] * y), diffrax.SaveAt(ts=times)
    steps = diffrax.PIDController(rtol=1e-5, atol=1e-5)
    solution = diffrax.diffeqsolve(term, diffrax.Heun(), 0, 1, 0.1, 1.0, rate, saveat=saved, stepsize_controller=steps)
    return jnp.sum((solution.ys - np.exp(-0.7 * times)) ** 2)


def network_misfit(weights):
    network = equinox.nn.MLP(1, 1, 2, 1, jnp.tanh, use_bias=False, use_final_bias=False, key=jax.random.key(0))
    layers = weights[:2, None], weights[None, 2:]
    network = equinox.tree_at(lambda network: [layer.weight for layer in network.layers], network, layers)
    inputs = np.linspace(-1, 1, 5)[:, None]
    return jnp.sum((jax.vmap(network)(inputs) - np.tanh(0.7 * inputs)) ** 2)


# The default solver takes gradients, and costs most to compile.
@pytest.mark.parametrize(("runs", "solver"), [(8, "basin-tabu"), (64, "hj")])
@pytest.mark.parametrize(("misfit", "n"), [(decay_misfit, 1), (network_misfit, 4)])
def test_fits_through_other_libraries(misfit, n, runs, solver):
    results = jtabu.solve(jtabu.Problem(misfit, [(0, 2)] * n), solver, runs=runs, max_evals=100 * n)
    assert_fun_is_f_of_x(misfit, results)
    assert results.best.fun < 1e-5
