"""`map_lanes` against `jax.vmap`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jtabu.cpu.lanes import map_lanes
from jtabu.cpu.parameters import are_known
from jtabu.search.layout import Layout


def shapes(matrix, x):
    table = jnp.outer(x, x[::-1]) + matrix
    padded = jnp.pad(table, ((1, 0), (0, 2)), constant_values=3.0), jnp.pad(x, 1, constant_values=x[0])
    joined = jnp.stack([x, matrix[0]]), jnp.concatenate([x, matrix[1]]), jnp.tile(x, 2), jnp.split(x, [1, 4])
    return table.T.reshape(3, -1)[:, ::2], padded, joined, jnp.roll(x, 2), jnp.diag(x), jnp.sort(table, axis=0)


def reductions(matrix, x):
    long = jnp.outer(jnp.arange(120.0), x).ravel()[:, None] * x
    short = x.sum(), x.prod(), x.max(), x.min(), (x > 0).any(), (x > 0).all(), x.argmin(), x.cumsum(), jnp.cumprod(x)
    return short, long.max(0), long.sum(), long[:40].cumsum(0), lax.cumsum(x, reverse=True), x[:0].sum()


def lookups(matrix, x):
    i, order = jnp.argmax(x), jnp.argsort(x)
    reads = x[i], x[order], matrix[i], (matrix * x)[order, i], x[np.array([5, 0, 0])], lax.dynamic_slice(x, (i,), (3,))
    return reads, x.at[i + 3].get(mode="fill"), x[i + 3], x.at[i].set(0), x.at[order].add(matrix[0])


def writes(matrix, x):
    i, table, places = jnp.argmax(x), jnp.outer(jnp.tile(x, 4), x), np.array([5, 0, 0, 2])
    cases = (
        (table, x[None], (4 * i, 0)),
        (table, matrix[:2, :2], (30 * i, i)),
        (jnp.tile(matrix, 2), x[:2, None], (i, 3)),
    )
    fixed = x.at[places[2:]].set(x[:2]), matrix.at[places].add(x), table.at[1, places].add(2.0)
    return [lax.dynamic_update_slice(*case) for case in cases], fixed, jax.grad(lambda x: x[places].prod())(x)


def products(matrix, x):
    table, long = matrix * x, jnp.tile(x, 5)
    batched = jnp.einsum("bij,bjk->bki", table.reshape(2, 3, 6), table.reshape(2, 6, 3))
    solved = jnp.linalg.solve(table + 9 * jnp.eye(6), x)
    return matrix @ x, x @ matrix, table @ table.T, long @ long, jnp.tile(matrix, 5) @ long, batched, solved


def waves(matrix, x):
    scalars = sum(jnp.cos(x[i] - x[j]) for i in range(4) for j in range(i))
    return (
        scalars,
        jnp.sin(jnp.cos(x) + jnp.sin(matrix[0])),
        jnp.cos(1e12 * x[0]),
        jax.grad(lambda x: jnp.sin(x).prod())(x),
    )


def pairs(case, matrix, x):
    i, j = np.random.default_rng(0).integers(0, 6, (2, 9, 9))
    angles = {
        "picked": lambda: x[i] - x[j],
        "outer": lambda: x[:, None] + matrix[0],
        "by each run's own order": lambda: x[jnp.argsort(x)[i]] + 1.0,
        "huge": lambda: jnp.round(x)[i] - (2.0**50 * jnp.round(x))[j],
        "filled": lambda: x.at[i + 3].get(mode="fill", fill_value=1e17) - x[j],
    }[case]()
    return jnp.sin(angles), jnp.cos(angles), angles


def control(matrix, x):
    doubled = lax.while_loop(lambda c: jnp.abs(c[0]).sum() < 50, lambda c: (2 * c[0], c[1] + 1), (x, 0))
    branch = lax.switch(jnp.argmax(x[:3]), [jnp.sin, lambda x: x * matrix[0], jax.nn.relu], x)
    never = lax.cond(x[0] > 99, lambda: matrix[0], lambda: x), lax.cond(matrix[0, 0] > 0, jnp.exp, jnp.tanh, x)
    scanned = lax.scan(lambda c, rows: (c * rows[0] + rows[1] * x, c.sum()), matrix[0], (matrix, x), reverse=True)
    return doubled, branch, never, scanned, lax.fori_loop(0, 3, lambda i, c: c + x[i], 0.0)


def draws(matrix, x):
    key = jax.random.fold_in(jax.random.key(3), jnp.argmax(x))
    first, second = jax.random.split(key)
    many = jax.vmap(lambda key: jax.random.normal(key, (2,)))(jax.random.split(second, 3))
    return (
        jax.random.uniform(first, (2, 3)),
        jax.random.bits(key, (3,), "uint32"),
        jax.random.randint(key, (), 0, 9),
        many,
    )


def inner_loops(matrix, x):
    def shrink(row):
        return lax.while_loop(lambda c: jnp.abs(c[0]) > 0.1, lambda c: (c[0] / 2, 0.9 * c[1]), (row[0], row))[1]

    return jax.vmap(shrink)(matrix * x), jax.vmap(shrink)(jnp.outer(jnp.arange(8.0), x))


def narrow_types(matrix, x):
    i, long = jnp.argmax(x), jnp.tile(x, 50)
    written = [lax.dynamic_update_slice(long, x[:2], ((20 * i).astype(dtype),)) for dtype in ("int8", "uint8")]
    halves = jnp.array([2048, 1, 1, 1, 1, 0], "float16") @ jnp.sign(x).astype("float16")
    return written, halves


def settings(matrix, x):
    key = jax.random.fold_in(jax.random.key(3), jnp.argmax(x))
    with jax.threefry_partitionable(False):
        drawn = jax.random.uniform(key, (3,))
    return drawn, lax.platform_dependent(x, tpu=lambda x: jnp.linalg.eigvals(matrix * x).real, default=jnp.exp)


def not_finite(matrix, x):
    odd = jnp.where(x > 1, jnp.nan, jnp.where(x < -1, x * jnp.inf, x))
    reduced = odd.max(), odd.min(), odd.argmin(), odd.sum(), odd.cumsum(), jnp.sort(odd), jnp.eye(6) @ odd
    return reduced, jnp.sin(odd), jnp.cos(odd[:, None] - odd)


PAIRS = [
    pytest.param(functools.partial(pairs, case), id=case)
    for case in ("picked", "outer", "by each run's own order", "huge", "filled")
]


def empty(matrix, x):
    i, none = jnp.argmax(x), (matrix * x)[:, :0]
    reads = none[i], none[np.array([1, 0])], lax.dynamic_slice(none, (i, i), (2, 0))
    return reads, lax.dynamic_update_slice(none, none[:1], (i, i)), jnp.sin(none), none @ none.T


ODD = [empty, inner_loops, narrow_types, settings, not_finite]


@pytest.mark.parametrize(
    "function", [shapes, reductions, lookups, writes, products, waves, control, draws, *PAIRS, *ODD]
)
def test_agrees_with_vmap(function):
    random = np.random.default_rng(0)
    matrix, xs = random.normal(size=(6, 6)), random.normal(size=(6, 8))
    with jax.enable_x64():
        ours = jax.jit(lambda *a: map_lanes(function, *a), compiler_options=Layout(8, True).compiler_options())(
            matrix, xs
        )
        theirs = jax.jit(jax.vmap(function, (None, -1), -1))(matrix, xs)
    for got, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(np.array(got, float), np.array(expected, float), rtol=1e-11, atol=1e-13)


def test_a_parameter_from_a_later_jax_is_not_ignored():
    (equation,) = jax.make_jaxpr(jnp.transpose)(np.ones((2, 3))).eqns
    assert are_known(equation)
    assert not are_known(equation.replace(params=equation.params | {"conjugate": True}))


def test_a_table_too_large_for_int32_is_left_to_vmap():
    def traced(length):
        def read_and_write(_, table):
            return lax.dynamic_update_slice(table, lax.dynamic_slice(table, (table[0],), (1,)), (table[1],))

        shape = jax.ShapeDtypeStruct((length, 8), np.int32)
        return str(jax.make_jaxpr(lambda tables: map_lanes(read_and_write, None, tables))(shape))

    assert f"[{8 * 2**27}]" in traced(2**27)
    assert f"[{8 * 2**29}]" not in traced(2**29)


def test_a_tiny_loop_with_a_barrier_compiles():
    def tiny(_, x):
        return lax.fori_loop(0, 3, lambda _, x: lax.optimization_barrier((x + 1, x))[0], x)

    compiled = jax.jit(lambda x: map_lanes(tiny, None, x), compiler_options=Layout(2, True).compiler_options())
    assert compiled(np.zeros(2, np.float32)).tolist() == [3, 3]
