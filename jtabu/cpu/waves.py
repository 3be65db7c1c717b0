"""Compute each sine and cosine of a lone run once.

XLA's CPU compiler takes them for cheap, and computes them again for every element that reads one. A barrier would
stop that, but cannot stand inside a kernel. A call that may not be inlined can.
"""

from collections.abc import Callable

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive
from jax.interpreters import mlir

from jtabu.base.aliases import PyTree
from jtabu.base.identity import equations
from jtabu.cpu.parameters import are_known


def _in_a_call(wave: Callable[[Array], Array]) -> Primitive:
    primitive = Primitive(f"kept_{wave.__name__}")
    primitive.def_abstract_eval(lambda x: x)
    called = mlir.lower_fun(lambda x: set_xla_metadata(jax.jit(wave)(x), inlineable="false"), multiple_results=False)
    mlir.register_lowering(primitive, called)
    return primitive


_KEPT = {"sin": _in_a_call(lax.sin), "cos": _in_a_call(lax.cos)}


def with_waves_kept(program: PyTree) -> PyTree:
    """A traced program, or a parameter that may hold one. The result can be compiled, but not transformed."""
    if type(program) is tuple:
        return tuple(map(with_waves_kept, program))
    jaxpr = program.jaxpr if isinstance(program, ClosedJaxpr) else program
    # One without any stays the same object, which JAX lowers once for all its uses.
    if not isinstance(jaxpr, Jaxpr) or not any(step.primitive.name in _KEPT for step in equations(jaxpr)):
        return program
    rewritten = jaxpr.replace(eqns=[_kept_in(step) for step in jaxpr.eqns])
    return rewritten if jaxpr is program else program.replace(jaxpr=rewritten)


def _kept_in(step: JaxprEqn) -> JaxprEqn:
    if step.primitive.name in _KEPT and are_known(step):
        return step.replace(primitive=_KEPT[step.primitive.name], params={})
    return step.replace(params={name: with_waves_kept(value) for name, value in step.params.items()})
