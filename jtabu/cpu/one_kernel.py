"""Compile a lone run's whole loop as one kernel, on versions of JAX that do not do so by themselves.

JAX 0.10 enters each of a loop's kernels on its own, which takes twenty times as long as a small search's arithmetic.
A call that is marked as small becomes one piece of machine code. XLA aborts the process if such a call holds an
operation that it cannot emit, or has an input that nothing reads, so both are ruled out here.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import JaxprEqn

from jtabu.base.aliases import Atom, PyTree, aval_of
from jtabu.base.identity import equations
from jtabu.cpu.lane_rules import ELEMENTWISE

_LARGEST = 2**13  # elements of an array: larger work is worth sharing between cores
_EMITTED = set(ELEMENTWISE) | set(
    """
    argmax argmin broadcast_in_dim concatenate cond cummax cummin cumprod cumsum custom_jvp_call custom_vjp_call
    dot_general dynamic_slice dynamic_update_slice gather iota jit pad random_bits random_fold_in random_split
    random_unwrap random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reshape rev scan scatter
    scatter-add slice split squeeze stack tile transpose unstack while
    """.split()  # noqa: SIM905
)


def call(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`, where those are the compiled program's own inputs: XLA would fold a constant away."""
    if jax.__version_info__ >= (0, 11):
        return function(*arguments)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    leaves = jax.tree.leaves(arguments)

    def evaluate(leaves: list[Array]) -> PyTree:
        return jax.tree.unflatten(jax.tree.structure(shapes), jax.core.eval_jaxpr(program.jaxpr, program.consts, *leaves))

    if program.effects or not all(map(_fits, equations(program.jaxpr))) or not all(map(_is_plain, program.jaxpr.invars)):
        return evaluate(leaves)

    @jax.jit
    def kernel(inputs: list[Array]) -> tuple[PyTree, Array]:
        rest = iter(inputs)
        whole = [next(rest) if leaf.size else np.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        return evaluate(whole), functools.reduce(jnp.logical_xor, map(_glance, inputs))

    results, witness = kernel([leaf for leaf in leaves if leaf.size])
    witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")  # marks the call that made it
    return lax.optimization_barrier((results, witness))[0]


def _glance(array: Array) -> Array:
    """A truth value that cannot be known without reading the array."""
    array = jax.random.key_data(array) if jnp.issubdtype(array.dtype, jax.dtypes.prng_key) else array
    return lax.slice(array, (0,) * array.ndim, (1,) * array.ndim).reshape(()).astype(bool)


def _fits(equation: JaxprEqn) -> bool:
    return equation.primitive.name in _EMITTED and all(map(_is_plain, (*equation.invars, *equation.outvars)))


def _is_plain(name: Atom) -> bool:
    if not isinstance(name.aval, jax.core.ShapedArray) or aval_of(name).size > _LARGEST:
        return False
    dtype = aval_of(name).dtype
    if jnp.issubdtype(dtype, jax.dtypes.extended):
        return str(dtype) == "key<fry>"
    return dtype in (np.float32, np.float64) or dtype.kind in "biu"
