"""Compile a lone run's whole loop as one kernel, or with a black box as one on each side of a request.

XLA's runtime enters each of a loop's kernels on its own, which takes twenty times as long as a small search's
arithmetic. A call that is marked as small becomes one piece of machine code. JAX 0.10 aborts the process if such a
call holds an operation that it cannot emit, or has an input that nothing reads, so both are ruled out here.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxpr_as_fun

from jtabu.base.aliases import Atom, PyTree, aval_of
from jtabu.base.batching import is_request
from jtabu.base.identity import equations
from jtabu.cpu.lane_rules import ELEMENTWISE, bind
from jtabu.cpu.schedule import variables
from jtabu.cpu.waves import with_waves_kept

_LARGEST = 2**16  # elements of an array: larger work is worth sharing between cores
_LARGEST_BUNDLED = 500
_EMITTED = set(ELEMENTWISE) | set(
    """
    argmax argmin broadcast_in_dim concatenate cond cummax cummin cumprod cumsum custom_jvp_call custom_vjp_call
    dot_general dynamic_slice dynamic_update_slice gather iota jit log2 pad platform_index random_bits random_fold_in
    random_split random_unwrap random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reshape rev
    scan scatter scatter-add slice split squeeze stack tile transpose unstack while
    """.split()  # noqa: SIM905
)

Known = dict[Atom, Array]


def in_kernels(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    if all(map(_fits, equations(program.jaxpr))):
        results = _replay(with_waves_kept(program), *jax.tree.leaves(arguments))
    else:
        results = jax.core.eval_jaxpr(program.jaxpr, program.consts, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _replay(program: ClosedJaxpr, *inputs: Array) -> list[Array]:
    jaxpr = program.jaxpr
    known: Known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))
    last_read = {name: i for i, step in enumerate(jaxpr.eqns) for name in variables(step.invars)}
    last_read |= dict.fromkeys(variables(jaxpr.outvars), len(jaxpr.eqns))
    done = 0
    for has_requests, members in itertools.groupby(jaxpr.eqns, lambda step: bool(step.effects)):
        steps = list(members)
        done += len(steps)
        if has_requests:
            for step in steps:
                if step.primitive.name == "while":
                    results = _loop(step, [_read(known, name) for name in step.invars])
                    known.update(zip(step.outvars, results, strict=True))
                else:
                    _apply([_with_kernels_inside(step)], known)
        else:
            wanted = [name for step in steps for name in step.outvars if last_read.get(name, -1) >= done]
            known.update(zip(wanted, _as_one_kernel(steps, known, wanted), strict=True))
    return [_read(known, name) for name in jaxpr.outvars]


def _with_kernels_inside(step: JaxprEqn) -> JaxprEqn:
    def rewritten(program: ClosedJaxpr) -> ClosedJaxpr:
        return jax.make_jaxpr(functools.partial(_replay, program))(*program.in_avals)

    if step.primitive.name == "cond":
        return step.replace(params=step.params | {"branches": tuple(map(rewritten, step.params["branches"]))})
    if step.primitive.name == "scan":
        return step.replace(params=step.params | {"jaxpr": rewritten(step.params["jaxpr"])})
    return step


def _loop(step: JaxprEqn, inputs: list[Array]) -> list[Array]:
    """A loop with requests. Its small arrays travel as one of each type, or XLA would copy each on its own thread."""
    body_start = step.params["cond_nconsts"]
    carry_start = body_start + step.params["body_nconsts"]
    shapes = [aval_of(name) for name in step.outvars]
    bundles: dict[Hashable, list[int]] = {}
    for i, shape in enumerate(shapes):
        is_small = shape.size <= _LARGEST_BUNDLED and not jnp.issubdtype(shape.dtype, jax.dtypes.extended)
        bundles.setdefault(str(shape.dtype) if is_small else i, []).append(i)

    def bundled(carry: list[Array]) -> list[Array]:
        parts = ([carry[i] for i in places] for places in bundles.values())
        return [jnp.concatenate([jnp.ravel(part) for part in each]) if len(each) > 1 else each[0] for each in parts]

    def apart(arrays: Sequence[Array]) -> list[Array]:
        carry = {}
        for array, places in zip(arrays, bundles.values(), strict=True):
            parts = lax.split(array, [shapes[i].size for i in places]) if len(places) > 1 else [array]
            carry.update({i: part.reshape(shapes[i].shape) for i, part in zip(places, parts, strict=True)})
        return [carry[i] for i in range(len(shapes))]

    def test(arrays: list[Array]) -> Array:
        return jaxpr_as_fun(step.params["cond_jaxpr"])(*inputs[:body_start], *apart(arrays))[0]

    def body(*arrays: Array) -> list[Array]:
        return bundled(jaxpr_as_fun(step.params["body_jaxpr"])(*inputs[body_start:carry_start], *apart(arrays)))

    first = bundled(inputs[carry_start:])
    return apart(lax.while_loop(test, lambda arrays: _replay(jax.make_jaxpr(body)(*arrays), *arrays), first))


def _as_one_kernel(steps: list[JaxprEqn], known: Known, wanted: Sequence[Atom]) -> list[Array]:
    read = dict.fromkeys(name for step in steps for name in variables(step.invars) if name in known)
    given = [name for name in read if aval_of(name).size]

    @jax.jit
    def kernel(inputs: list[Array]) -> tuple[list[Array], Array]:
        inner: Known = {name: jnp.zeros_like(aval_of(name)) for name in read if not aval_of(name).size}
        inner.update(zip(given, inputs, strict=True))
        _apply(steps, inner)
        witness = functools.reduce(jnp.logical_xor, map(_glance, inputs), jnp.array(True))
        return [inner[name] for name in wanted], witness

    # The barrier hides constants, which XLA would fold into the kernel. The witness reads all the other inputs.
    results, witness = kernel(lax.optimization_barrier([known[name] for name in given]))
    if given:  # the mark goes to the call that made the witness
        witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier((results, witness))[0]


def _glance(array: Array) -> Array:
    """A truth value that cannot be known without reading the array."""
    array = jax.random.key_data(array) if jnp.issubdtype(array.dtype, jax.dtypes.prng_key) else array
    return lax.slice(array, (0,) * array.ndim, (1,) * array.ndim).reshape(()).astype(bool)


def _apply(steps: Iterable[JaxprEqn], known: Known) -> None:
    for step in steps:
        with step.ctx.manager:
            results = bind(step, *(_read(known, name) for name in step.invars))
        known.update(zip(step.outvars, results if step.primitive.multiple_results else [results], strict=True))


def _read(known: Known, name: Atom) -> Array:
    return name.val if isinstance(name, Literal) else known[name]  # type: ignore[return-value]


def _fits(step: JaxprEqn) -> bool:
    is_known = step.primitive.name in _EMITTED or is_request(step)
    return is_known and all(map(_is_plain, (*step.invars, *step.outvars)))


def _is_plain(name: Atom) -> bool:
    if not isinstance(name.aval, jax.core.ShapedArray) or aval_of(name).size > _LARGEST:
        return False
    dtype = aval_of(name).dtype
    if jnp.issubdtype(dtype, jax.dtypes.extended):
        return str(dtype) == "key<fry>"
    return dtype in (np.float32, np.float64) or dtype.kind in "biu"
