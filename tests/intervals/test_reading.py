"""Array programs are read as JAX runs them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jtabu.intervals.derivatives import jacobian
from jtabu.intervals.tape import Tape
from tests.intervals.exact import graph_of

A = np.cos(np.arange(24.0)).reshape(4, 6) * (np.arange(6) != 2)
TABLE = np.array([3.0, 1, 4, 1, 5])


@jax.custom_jvp
def misleading(x):
    return x**3


misleading.defjvp(lambda primals, tangents: (primals[0] ** 3, 0 * tangents[0]))


@jax.custom_vjp
def backward(x):
    return jnp.sin(x)


backward.defvjp(lambda x: (jnp.sin(x), x), lambda x, bar: (bar * jnp.cos(x),))


def moves(x):
    m = x.reshape(2, 3)
    parts = [m.T[::-1], x[1::2], x[np.array([4, 0, 0])], jnp.pad(m, 1, constant_values=2.0), jnp.roll(x, 2)]
    parts += [jnp.tile(x[:2], 2), jnp.split(x, 3)[1], jnp.diag(x[:2]), jnp.tril(m), jnp.take(x, np.array([1, -1]))]
    parts += [x.at[np.array([1, 9])].get(mode="fill", fill_value=7.0), lax.dynamic_update_slice(x, x[:2], (3,))]
    parts += [x.at[2].set(1.0), x.at[np.array([0, 0, 8])].add(x[3:]), m.at[:, 1].multiply(x[:2]), x.at[1:3].max(0.1)]
    return parts


def sums(x):
    m = x.reshape(2, 3)
    parts = [A @ x, x @ x, m @ m.T, jnp.einsum("bi,bj->jbi", m, m), m.prod(0), m.max(1), x.min(), x.mean(), x.var()]
    parts += [jnp.cumsum(m, 1), jnp.cumprod(x), lax.cummax(x, reverse=True), jnp.linalg.norm(x), jnp.polyval(TABLE, x)]
    return parts + [
        jnp.sum(x[:0]),
        jnp.sum(x > 0),
        jnp.any(x > 0.9) ^ jnp.all(x < 0.5),
        jnp.linalg.inv(A @ A.T) @ x[:4],
    ]


def control(x):
    carry, stacked = lax.scan(lambda c, row: (c * row[0] + row[1], c + x[0]), x[1], (x, A[0]), reverse=True)
    parts = [carry, stacked, lax.fori_loop(0, 3, lambda i, c: c * x[i] + i, 1.0), lax.map(jnp.tanh, x)]
    parts += [lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] * x), (0, x))[1]]
    parts += [lax.cond(x[0] > 0, jnp.sqrt, jnp.negative, x[0]), jax.jit(backward)(x), jax.checkpoint(jnp.exp)(x)]
    return parts + [lax.switch((x[1] * 3).astype(int), [jnp.sin, jnp.cos, jnp.exp], x)]


def library(x):
    parts = [jax.nn.softplus(x), jax.nn.logsumexp(x), jax.nn.softmax(x), jax.nn.relu(x), jax.nn.gelu(x), jnp.sinc(x)]
    parts += [jnp.clip(x, -0.5, 0.2), jnp.hypot(x[0], x[1]), x % 0.3, jnp.nan_to_num(jnp.log(x)), lax.rsqrt(x + 2)]
    return parts + [jnp.asarray(TABLE)[(x * 7).astype(int)], jnp.asarray(A)[(x[0] * 4).astype(int)], jnp.log10(x + 2)]


def flat(program):
    return lambda x: jnp.concatenate([jnp.ravel(part).astype(float) for part in program(x)])


@pytest.mark.parametrize("program", [moves, sums, control, library])
def test_values_and_derivatives_at_points_are_jaxs(program):
    x, function = np.random.default_rng(0).uniform(-1, 1, (20, 6)), flat(program)
    graph, outputs = graph_of(function, 6)
    assert graph.obstacle(outputs) is None
    derivative = jax.jacrev if program is library else jax.jacfwd
    with jax.enable_x64():
        values = jax.jit(jax.vmap(function))(x)
        slopes = None if program is control else jax.jit(jax.vmap(derivative(function)))(x).reshape(len(x), -1)
    for nodes, wanted in [(outputs, values), (np.ravel(jacobian(graph, outputs)).tolist(), slopes)]:
        for end in Tape(graph, nodes).enclose(x.T, x.T)[:2] if wanted is not None else ():
            np.testing.assert_allclose(np.where(np.isnan(wanted), np.nan, end.T), wanted, rtol=1e-9, atol=1e-9)


def test_a_functions_own_derivative_is_not_believed():
    graph, outputs = graph_of(lambda x: misleading(x) + lax.stop_gradient(x), 1)
    slope = Tape(graph, jacobian(graph, outputs)[0]).enclose(np.array([[1.0]]), np.array([[2.0]]))
    np.testing.assert_allclose(np.ravel(slope[:2]), [4, 13])


def test_whole_numbers_are_exact_and_an_overflow_is_wide():
    def program(x):
        k = x.astype(int)
        return [k[0] // 3, k[0] % 3, x[0] % 2, k[0] * k[1] == 6, (x[0] + x[1] <= 1) * 1.0, k[0].astype(jnp.int8) * 50]

    x = np.mgrid[-7:8, -3:4].reshape(2, -1).astype(float)
    ranges = Tape(*graph_of(flat(program), 2, whole=True)).enclose(x, x)
    with jax.enable_x64():
        values = np.array(jax.jit(jax.vmap(flat(program), 1, 1))(x))
    np.testing.assert_array_equal([ranges.low[:-1], ranges.high[:-1]], [values[:-1]] * 2)
    assert np.all((ranges.low[-1] <= values[-1]) & (values[-1] <= ranges.high[-1]))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (jnp.sort, "`sort`"),
        (jax.scipy.special.gammaln, "`lgamma`"),
        (lambda x: jnp.abs(jnp.exp(1j * x)), "complex128"),
        (lambda x: x.astype(jnp.float32) ** 2, "float32"),
        (lambda x: lax.while_loop(lambda y: y[0] < 9, lambda y: 2 * y, x), "length depends on x"),
        (lambda x: x + jax.pure_callback(lambda: 1.0, jax.ShapeDtypeStruct((), float)), "`pure_callback`"),
    ],
)
def test_what_has_no_rule_is_named_and_bounds_nothing(function, words):
    graph, outputs = graph_of(function, 2)
    assert words in graph.obstacle(outputs)
    assert np.all(Tape(graph, outputs).enclose(np.ones((2, 1)), np.ones((2, 1))).high >= 1)
