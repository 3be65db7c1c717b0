"""When a function may be batched, and how to map it when it may not.

A batch runs both sides of a branch for every member, and a loop's body until the last member is done. Arithmetic
takes no harm from that, since the unwanted results are dropped. But a loop may never end on the values that its
guard keeps from it, and a callback may raise. Such a function is applied to one member at a time.
"""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.extend.core import Jaxpr, JaxprEqn, Primitive, jaxprs_in_params, primitives

from jtabu.base.aliases import PyTree

Callback = TypeVar("Callback")

# JAX's own operations. Callbacks are not among them, nor those of other libraries, which may act on a batch as a whole.
_PUBLIC = {
    each for module in (primitives, lax, lax.linalg) for each in vars(module).values() if isinstance(each, Primitive)
}
_PRIVATE = {"empty", "geqp3", "geqrf", "platform_index", "random_clone", "random_unwrap", "random_wrap"}
# Under `vmap` these draw other numbers, or fail.
_UNBATCHABLE = {"rng_bit_generator", "rng_uniform", "select_and_scatter", "create_token", "after_all"}
# How long these take depends on their operands' values, and need not be finite.
_LOOPS = {"while", "svd", "eig", "schur", "igamma", "igammac", "igamma_grad_a", "random_gamma"}
_REFS = {"new_ref", "empty_ref", "get", "swap", "addupdate"}


def is_batchable(jaxpr: Jaxpr) -> bool:
    """Whether each operation, taken alone, is known to mean the same in a batch."""
    return all(_is_batchable(equation) for equation, _ in _equations(jaxpr))


def serves_requests(callback: Callback) -> Callback:
    """Marks a callback that can serve a whole batch. It takes one table, and skips the rows that end in 0."""
    vars(callback)["serves_requests"] = True
    return callback


def is_request(equation: JaxprEqn) -> bool:
    return getattr(equation.params.get("callback"), "serves_requests", False) is True


def has_loop(jaxpr: Jaxpr) -> bool:
    return any(equation.primitive.name in _LOOPS for equation, _ in _equations(jaxpr))


def vmap_keeps_meaning(jaxpr: Jaxpr) -> bool:
    """For a user's function, whose loops, unlike a solver's, need not end on every input."""
    has_guarded_loop = any(guarded and equation.primitive.name in _LOOPS for equation, guarded in _equations(jaxpr))
    return is_batchable(jaxpr) and not has_guarded_loop


def one_point_at_a_time(function: Callable[[Array], PyTree], points: Array, wanted: Array) -> PyTree:
    """`function` of each wanted row, and zeros for the others.

    This stays a loop with real branches under a `vmap`. It is not `is_batchable`, so runs that use it take turns too.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(points[0])

    # What the function closes over is passed in, because `sequential_vmap` can map only its arguments.
    def each(constants: list[Array], points: Array, wanted: Array) -> list[Array]:
        def evaluate(x: Array) -> list[Array]:
            return jax.core.eval_jaxpr(program.jaxpr, constants, x)

        def blank(_: Array) -> list[Array]:
            return [jnp.zeros_like(shape) for shape in jax.tree.leaves(shapes)]

        return lax.map(lambda row: lax.cond(row[1], evaluate, blank, row[0]), (points, wanted))

    # JAX 0.10 cannot compile a ref inside `sequential_vmap`.
    has_refs = any(equation.primitive.name in _REFS for equation, _ in _equations(program.jaxpr))
    apply = each if has_refs and jax.__version_info__ < (0, 12) else sequential_vmap(each)
    return jax.tree.unflatten(jax.tree.structure(shapes), apply(list(program.consts), points, wanted))


def with_stand_in(batch: Callable[[Array], PyTree], points: Array, wanted: Array, stand_in: Array) -> PyTree:
    """`batch(points)`, for a function that must not see unwanted rows, nor NaN, on which its loops may never end."""
    has_nan = jnp.any(jnp.isnan(points), axis=1)

    def undefined(leaf: Array) -> Array:
        rows = (wanted & has_nan).reshape(-1, *[1] * (leaf.ndim - 1))
        return jnp.where(rows, jnp.nan, leaf) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(undefined, batch(jnp.where((wanted & ~has_nan)[:, None], points, stand_in)))


def one_run_at_a_time(function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, laned: PyTree) -> PyTree:
    """`function(shared, one_run)` for each run. `laned` and the result have runs last."""
    runs_first = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), laned)
    results = lax.map(lambda run: function(shared, run), runs_first)
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), results)


def vmap_runs(function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, laned: PyTree) -> PyTree:
    """Like `one_run_at_a_time`, through `jax.vmap` where that means the same."""
    if not is_batchable(jax.make_jaxpr(function)(shared, one_run(laned)).jaxpr):
        return one_run_at_a_time(function, shared, laned)
    return jax.vmap(function, (None, -1), -1)(shared, laned)


def trace_one_point(function: Callable[[Array], PyTree], points: Array) -> Jaxpr:
    return jax.make_jaxpr(function)(jax.ShapeDtypeStruct(points.shape[1:], points.dtype)).jaxpr


def one_run(laned: PyTree) -> PyTree:
    """The shapes of `laned` without their last axis."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[:-1], leaf.dtype), laned)


def _equations(jaxpr: Jaxpr, guarded: bool = False) -> Iterator[tuple[JaxprEqn, bool]]:
    """Those at any depth, each with whether a branch or a loop's test decides if it runs."""
    for equation in jaxpr.eqns:
        yield equation, guarded
        guards = equation.primitive.name in ("cond", "while") and not equation.params.get("branches_platforms")
        for inner in _inner_jaxprs(equation):
            yield from _equations(inner, guarded or guards)


def _inner_jaxprs(equation: JaxprEqn) -> list[Jaxpr]:
    if not _is_composite(equation):
        return list(jaxprs_in_params(equation.params))
    expand = functools.partial(equation.primitive.to_lojax, **equation.params)
    return [jax.make_jaxpr(expand)(*(name.aval for name in equation.invars)).jaxpr]


def _is_composite(equation: JaxprEqn) -> bool:
    """Newer versions of JAX trace some functions, such as `searchsorted` and `custom_root`, as one operation."""
    maker = type(equation.params.get("_prim")).__module__
    return equation.primitive.name == "call_hi_primitive" and maker.startswith("jax.")


def _is_batchable(equation: JaxprEqn) -> bool:
    kind = equation.primitive.name
    is_known = (equation.primitive in _PUBLIC or kind in _PRIVATE) and kind not in _UNBATCHABLE
    return (is_known or _is_composite(equation)) and not equation.effects and not _has_other_keys(equation)


def _has_other_keys(equation: JaxprEqn) -> bool:
    """Only the default generator is known to draw the same numbers under `vmap`; "rbg" does not."""
    dtypes = (getattr(name.aval, "dtype", float) for name in equation.invars)
    return any(jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and str(dtype) != "key<fry>" for dtype in dtypes)
