"""Lets code that expects a pure objective, such as an optax line search, call one that counts its evaluations.

The code is traced with a placeholder for the objective. Its program is then run again, with a tally threaded through
its loops and branches to each place where the placeholder stands.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, Var, jaxprs_in_params

from jtabu.base.errors import InputError

Tally = TypeVar("Tally")
Answer = TypeVar("Answer")
Probe = Callable[[Tally, Array], tuple[Tally, Sequence[Array]]]
"""From a tally and x to the new tally, and the value and gradient at x."""

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}

_probe = Primitive("probe")
_probe.multiple_results = True
_probe.def_abstract_eval(lambda x: (x.update(shape=()), x))


@jax.custom_jvp
def _placeholder(x: Array) -> Array:
    return _probe.bind(x)[0]


@_placeholder.defjvp
def _slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, gradient = _probe.bind(*primals)
    return value, gradient @ tangents[0]


def with_probes(
    code: Callable[[Callable[[Array], Array]], Answer], probe: Probe[Tally], tally: Tally
) -> tuple[Tally, Answer]:
    """`code(objective)`, in which each call of the objective or its gradient is one call of `probe`."""
    program, shapes = jax.make_jaxpr(lambda: code(lambda x: _placeholder(x)), return_shape=True)()
    tally, outputs = _run(probe, program, tally, [])
    return tally, jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _run(probe: Probe[Tally], program: ClosedJaxpr, tally: Tally, inputs: Sequence[Array]) -> tuple[Tally, list[Array]]:
    jaxpr = program.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(name: Var | Literal) -> Array:
        return jnp.asarray(name.val, getattr(name.aval, "dtype", None)) if isinstance(name, Literal) else known[name]

    for equation in jaxpr.eqns:
        tally, outputs = _apply(probe, equation, tally, [read(name) for name in equation.invars])
        known.update(zip(equation.outvars, outputs, strict=True))
    return tally, [read(name) for name in jaxpr.outvars]


def _apply(probe: Probe[Tally], equation: JaxprEqn, tally: Tally, inputs: list[Array]) -> tuple[Tally, Sequence[Array]]:
    primitive, params = equation.primitive, equation.params
    if primitive is _probe:
        return probe(tally, *inputs)
    if not any(_has_probe(inner) for inner in jaxprs_in_params(params)):
        outputs = primitive.bind(*inputs, **primitive.get_bind_params(params))
        return tally, outputs if primitive.multiple_results else [outputs]
    if primitive.name in _CALLS:
        return _run(probe, params[_CALLS[primitive.name]], tally, inputs)
    if primitive.name == "cond":
        branches = [functools.partial(_run, probe, branch) for branch in params["branches"]]
        return lax.switch(inputs[0], branches, tally, inputs[1:])
    if primitive.name == "while" and not _has_probe(params["cond_jaxpr"].jaxpr):
        body_start, carry_start = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return lax.while_loop(
            lambda loop: _run(probe, params["cond_jaxpr"], loop[0], inputs[:body_start] + loop[1])[1][0],
            lambda loop: _run(probe, params["body_jaxpr"], loop[0], inputs[body_start:carry_start] + loop[1]),
            (tally, inputs[carry_start:]),
        )
    raise InputError(
        f"BasinTabu: the optimiser calls value_fn where its evaluations cannot be counted (in a JAX {primitive.name}); "
        "call it in the body of a lax.while_loop, as optax's own line searches do"
    )


def _has_probe(jaxpr: Jaxpr) -> bool:
    return any(each.primitive is _probe or any(map(_has_probe, jaxprs_in_params(each.params))) for each in jaxpr.eqns)
