"""Seeded random programs, batched in each way that a search batches them, against plain JAX on one point at a time.

JTABU_SEEDS=300 tries more programs, and JTABU_SEEDS=300:600 the next 300.
"""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental.buffer_callback import buffer_callback

from jtabu.base.batching import serves_requests
from jtabu.search.layout import PLAIN, Layout

SEEDS = range(*map(int, os.environ.get("JTABU_SEEDS", "4").split(":")))
N, WIDTH, POINTS = 4, 8, 2


@jax.custom_jvp
def with_own_jvp(x):
    return jnp.tanh(x)


@jax.custom_vjp
def with_own_vjp(x):
    return jnp.sin(x)


# These are not the true derivatives, so that dropping a rule shows.
with_own_jvp.defjvp(lambda primals, tangents: (with_own_jvp(*primals), tangents[0] * (2 + primals[0])))
with_own_vjp.defvjp(lambda x: (jnp.sin(x), x), lambda x, cotangent: (cotangent[::-1] * x,))


class Programs:
    """Each maker returns a function from N numbers to N numbers. Its choices are made once, not while it is traced."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        # JAX differentiates a `while_loop` only forwards, and a `custom_vjp` only backwards.
        self.mode = jax.jacfwd if seed % 2 else jax.jacrev

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def program(self, depth):
        leaves = self.arithmetic, self.reshaping, self.gather, self.scatter, self.algebra, self.custom, self.draw
        nests = (
            self.branch,
            self.scan,
            self.inner_vmap,
            self.call,
            self.loop if self.mode is jax.jacfwd else self.branch,
        )
        first = self.pick(*nests)(depth - 1) if depth else self.pick(*leaves)()
        second = self.pick(*leaves)() if self.random.random() < 0.6 else jnp.negative
        # The slope keeps entries distinct, since rounding may break a tie either way.
        slope = self.random.uniform(0.2, 0.4, N)
        return lambda x: jnp.arcsinh(second(jnp.arcsinh(first(x)) + slope * x)) + slope[::-1] * x

    def indices(self, count):
        """Fixed or each point's own, with some out of range."""
        fixed, dtype = self.random.integers(-N - 1, N + 2, count), self.pick(np.int8, np.int32, np.int64)
        return self.pick(lambda x: fixed, lambda x: (fixed + jnp.argmax(x)).astype(dtype))

    def arithmetic(self):
        w = self.random.normal(size=N)
        return self.pick(
            lambda x: jnp.sin(x * w) + jnp.cos(x[0]),
            lambda x: jnp.cos(jnp.tile(x, 2)[:, None] - jnp.tile(x * w, 2)).sum(0)[:N],
            lambda x: jnp.where(x > w, jnp.exp(-x * x), x**3),
            lambda x: jax.nn.softmax(x * w) + jax.nn.logsumexp(x),
            lambda x: jnp.cumsum(x * w) + lax.cumsum(x, reverse=True) + jnp.cumprod(x),
            lambda x: jnp.clip(x, -jnp.abs(w), x[0] ** 2) * x.max() + x.min() * x.prod(),
            lambda x: jnp.abs(jnp.fft.fft(x * w + 1j)),
            lambda x: jnp.nan_to_num(lax.stop_gradient(jnp.log(x) / (x > w)), nan=1, posinf=2, neginf=3) * x,
        )

    def reshaping(self):
        w = self.random.normal(size=N)
        return self.pick(
            lambda x: jnp.outer(x, w).T.reshape(2, -1)[1, ::2],
            lambda x: lax.reshape(jnp.outer(x, x * w), (N * N,), (1, 0))[3 : 3 + N],
            lambda x: lax.pad(x, x[1], [(-1, 1, 1)])[:N] + jnp.pad(x, 1)[2:],
            lambda x: jnp.sort(x * w) + jnp.roll(x, 1) + lax.top_k(x, 2)[0][1],
            lambda x: jnp.diag(jnp.outer(x, w)) + jnp.concatenate([x[:0], x[2:], w[:2]]),
            lambda x: jnp.convolve(x, w[:3], "same") + jnp.interp(x, np.sort(w), w),
        )

    def gather(self):
        at, mode = self.indices(N), self.pick("clip", "fill")
        return self.pick(
            lambda x: x.at[at(x)].get(mode=mode, fill_value=0.5),
            lambda x: jnp.outer(x, x + 1).at[at(x), jnp.argsort(x)].get(mode=mode, fill_value=0.5),
            lambda x: jnp.take_along_axis(jnp.outer(x, x + 1), at(x)[:, None], 1, mode="clip")[:, 0],
            lambda x: lax.dynamic_slice(jnp.tile(x, 3), (at(x)[0],), (N,)),
        )

    def scatter(self):
        at, mode, how = self.indices(3), self.pick("clip", "drop"), self.pick("add", "subtract", "min", "max")
        return self.pick(
            lambda x: getattr(x.at[at(x)], how)(x[1:] * 1.7, mode=mode),
            lambda x: x.at[at(x)[0]].set(x.sum(), mode=mode),
            lambda x: jax.vmap(lambda row, i: row.at[i].add(row[0], mode=mode))(jnp.outer(x[1:], x), at(x)).sum(0),
            lambda x: lax.dynamic_update_slice(jnp.outer(x, x), x[None, :2], tuple(at(x)[:2])).sum(0),
        )

    def algebra(self):
        w = self.random.normal(size=(N, N))

        def positive(x):
            return (w * x) @ (w * x).T + np.diag(np.arange(1.0, N + 1))

        return self.pick(
            lambda x: w @ x + x @ (w * x),
            lambda x: jnp.einsum("bij,bjk->kb", (w * x).reshape(2, 2, N), jnp.outer(x, x).reshape(2, N, 2)).ravel(),
            lambda x: jnp.linalg.solve(positive(x), x) + jnp.linalg.slogdet(positive(x))[1],
            lambda x: jnp.linalg.cholesky(positive(x)) @ x,
            lambda x: jnp.linalg.eigvalsh(positive(x)),
            lambda x: jnp.linalg.svd(positive(x), compute_uv=False),
            lambda x: jnp.diag(jnp.linalg.qr(positive(x))[1]) ** 2,
        )

    def custom(self):
        return self.pick(with_own_jvp, jax.nn.relu, with_own_vjp if self.mode is jax.jacrev else with_own_jvp)

    def draw(self):
        impl = self.pick("threefry2x32", "threefry2x32", "rbg")

        def noisy(x):
            key = jax.random.fold_in(jax.random.key(1, impl=impl), jnp.argmin(x))
            return x * jax.random.uniform(jax.random.split(key)[1], (N,))

        return noisy

    def branch(self, depth):
        first, second, cut = self.program(depth), self.program(0), self.random.normal() / 2
        return self.pick(
            lambda x: lax.cond(x[0] > cut, first, second, x),
            lambda x: lax.switch(jnp.argmax(x) - 1, [first, jnp.sin, second], x),
            lambda x: lax.cond(cut > 0, first, second, x),
            lambda x: lax.platform_dependent(x, tpu=second, default=first),
        )

    def scan(self, depth):
        body, rows, reverse = self.program(depth), self.random.normal(size=(2, N)), self.pick(False, True)

        def scanned(x):
            def step(carry, row):
                return (body(carry[0] + row[0]) * row[1], carry[1] + 1), carry[0] * x * carry[1]

            (last, _), stacked = lax.scan(step, (x, 0), (rows, x[:2]), reverse=reverse)
            return last + stacked[0] - 2 * stacked[1]

        return self.pick(scanned, lambda x: lax.fori_loop(0, 2, lambda i, y: body(y) + x[i], x))

    def loop(self, depth):
        body = self.program(depth)

        def halving(x):
            return lax.while_loop(lambda c: c[0] > 0.3, lambda c: (c[0] / 3, body(c[1])), (jnp.abs(x[0]), x))[1]

        return self.pick(halving, lambda x: lax.fori_loop(0, jnp.argmax(x[:3]), lambda i, y: body(y) + x[i], x))

    def inner_vmap(self, depth):
        # As many members as there are lanes or entries, so that a confusion of axes raises no error.
        inner, count, axis = self.program(depth), self.pick(2, N, WIDTH), self.pick(0, 1)
        scales = self.random.normal(size=(count, N))
        return lambda x: jax.vmap(inner, axis)(jnp.moveaxis(scales * x, 0, axis)).mean(0)

    def call(self, depth):
        return self.pick(jax.jit, jax.checkpoint)(self.program(depth))


@pytest.mark.parametrize("seed", SEEDS)
def test_values_and_derivatives_are_plain_jaxs(seed):
    programs = Programs(seed)
    program = programs.program(depth=programs.pick(1, 2, 2, 3))
    points = programs.random.normal(size=(POINTS, N, WIDTH))
    function = jax.jit(programs.mode(lambda x: (program(x),) * 2, has_aux=True))
    # Runs in lanes, a lone run's points in lanes, or no tuning.
    layout = programs.pick(*[Layout(WIDTH, tuned=True)] * 4, Layout(1, tuned=True), PLAIN._replace(width=WIDTH))

    def batched(points):
        if layout.shape:
            return layout.map(lambda _, rows: layout.map_points(function, rows), None, points)
        results = layout.map_points(function, points.transpose(0, 2, 1).reshape(-1, N))
        return [jnp.moveaxis(leaf.reshape(POINTS, WIDTH, *leaf.shape[1:]), 1, -1) for leaf in results]

    with jax.enable_x64():
        derivatives, values = jax.device_get(jax.jit(batched, compiler_options=layout.compiler_options())(points))
        for point, run in np.ndindex(POINTS, WIDTH):
            derivative, value = function(points[point, :, run])
            assert np.isfinite(value).all()
            np.testing.assert_allclose(values[point, ..., run], value, rtol=1e-8, atol=1e-10)
            np.testing.assert_allclose(derivatives[point, ..., run], derivative, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lone_runs_kernels_compute_what_plain_jax_does(seed):
    programs = Programs(seed)
    program = programs.program(depth=programs.pick(1, 2, 2, 3))
    function, layout = programs.mode(lambda x: (program(x),) * 2, has_aux=True), Layout(1, tuned=True, quick=True)
    ask = buffer_callback(echo, jax.ShapeDtypeStruct((N,), float), has_side_effect=True) if seed % 3 else jnp.copy

    def twice(ask, x, unread):
        def once(loop):
            x = ask(jnp.tanh(loop[1]))
            return loop[0] + 1, x + function(x)[1], function(x)[0]

        return lax.while_loop(lambda loop: loop[0] < 2, once, (0, x, jnp.zeros((N, N))))

    arguments = programs.random.normal(size=N), (np.ones(3), np.ones(0))
    with jax.enable_x64():
        in_kernels = jax.jit(partial(layout.call, partial(twice, ask)), compiler_options=layout.compiler_options())
        for ours, plain in zip(in_kernels(*arguments), jax.jit(partial(twice, jnp.copy))(*arguments), strict=True):
            np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-7)


@serves_requests
def echo(context, reply, request):
    np.asarray(reply)[...] = np.asarray(request)
