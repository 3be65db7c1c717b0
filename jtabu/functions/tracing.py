"""Tracing a function afresh, and parting its program from the numbers that it read.

No look at Python objects can tell whether a function's data has changed. Its traced program always can.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jtabu.base.aliases import PyTree, aval_of
from jtabu.base.batching import is_batchable
from jtabu.base.checks import is_traced
from jtabu.base.identity import Identity, equations, has_derivative_rules, identify

# A number in any other place, such as an exponent or a divisor, stays in the program: XLA makes much of knowing it.
_LIFTED_OPERANDS = dict.fromkeys(("add", "sub", "mul", "max", "min", "lt", "le", "gt", "ge"), (0, 1)) | {"div": (0,)}
_MOST_LIFTED = 128  # each is one more argument of the compiled search
_MOST_REMEMBERED = 1024

Transformation = Callable[..., Callable[..., PyTree]]
"""`jax.jacfwd` or `jax.jacrev`."""

_tracings = itertools.count(1)
_allowed: dict[tuple[str, Transformation], bool] = {}


@functools.cache
def _cache_context() -> Callable[[int], contextlib.AbstractContextManager[None]]:
    return jax.make_user_context(0)


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """JAX remembers what a `jit` function or a loop's body read at its first trace. In here it remembers nothing."""
    with _cache_context()(next(_tracings)):
        yield


class Trace:
    """A function of x and a list of data, as a program. Equal traces share their compiled searches."""

    def __init__(self, jaxpr: Jaxpr, constants: list[PyTree], x: jax.ShapeDtypeStruct, data: list[PyTree]) -> None:
        def user_function(x: Array, data: list[Array]) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, x, *data)[0]

        self.jaxpr, self.call = jaxpr, jax.jit(user_function)
        self.shape: tuple[int, ...] = aval_of(jaxpr.outvars[0]).shape
        self.has_effects = bool(jaxpr.effects)
        self._inputs = (x, [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in data])
        self._with_rules = (
            (self._derivative(jax.jacrev) or self._derivative(jax.jacfwd)) if has_derivative_rules(jaxpr) else None
        )
        self.identity: Identity = identify(jaxpr, constants, self._with_rules)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and other.identity == self.identity

    def __hash__(self) -> int:
        return hash(self.identity.digest)

    @functools.cached_property
    def lasting_digest(self) -> str | None:
        """What tells it apart in any process. None with a callback, or an operation whose meaning a library gives."""
        programs = [self.jaxpr, *([self._with_rules.jaxpr] if self._with_rules else [])]
        return self.identity.digest if all(map(is_batchable, programs)) and not self.identity.objects else None

    def allows(self, mode: Transformation) -> bool:
        """Whether `jax.jacfwd` or `jax.jacrev` works: callbacks allow neither, `while_loop` only the first."""
        key = (self.identity.digest, mode)
        if (allowed := _allowed.get(key)) is None:
            # Forward mode fails on a custom_vjp only when it is compiled.
            backward_only = any(equation.primitive.name == "custom_vjp_call" for equation in equations(self.jaxpr))
            if len(_allowed) >= _MOST_REMEMBERED:
                _allowed.clear()
            allowed = _allowed[key] = (mode is jax.jacrev or not backward_only) and self._derivative(mode) is not None
        return allowed

    def _derivative(self, mode: Transformation) -> ClosedJaxpr | None:
        try:
            return jax.make_jaxpr(mode(self.call))(*self._inputs)
        except (TypeError, ValueError, NotImplementedError):
            return None


def part_from_data(program: ClosedJaxpr, given: list[PyTree], lift: bool) -> tuple[Trace, list[PyTree]]:
    """`program` takes x and then `given`. With `lift`, the arrays and numbers that it holds become data too."""
    jaxpr = program.jaxpr
    x, *names = jaxpr.invars
    data, fixed_names, fixed = list(given), [], []
    for name, constant in zip(jaxpr.constvars, program.consts, strict=True):
        if is_traced(constant) or (lift and isinstance(constant, np.ndarray | jax.Array)):
            names.append(name)
            data.append(constant if isinstance(constant, jax.Array) else np.array(constant, aval_of(name).dtype))
        else:
            fixed_names.append(name)
            fixed.append(constant)

    def lifted(literal: Literal) -> Var:
        names.append(Var(literal.aval))
        data.append(np.array(literal.val, aval_of(literal).dtype))
        return names[-1]

    steps, places = list(jaxpr.eqns), [_places_of_numbers(equation) for equation in jaxpr.eqns]
    if lift and sum(map(len, places)) <= _MOST_LIFTED:
        for i, equation in enumerate(steps):
            if places[i]:
                operands = [lifted(name) if at in places[i] else name for at, name in enumerate(equation.invars)]
                steps[i] = equation.replace(invars=operands)
    # Only `eval_jaxpr` reads this program, so it needs no effects by the number of their input.
    parted = Jaxpr(fixed_names, [x, *names], jaxpr.outvars, steps, jaxpr.effects, jaxpr.debug_info.with_unknown_names())
    return Trace(parted, fixed, jax.ShapeDtypeStruct(aval_of(x).shape, aval_of(x).dtype), data), data


def _places_of_numbers(equation: JaxprEqn) -> list[int]:
    operands = ((at, equation.invars[at]) for at in _LIFTED_OPERANDS.get(equation.primitive.name, ()))
    return [
        at for at, name in operands if isinstance(name, Literal) and jnp.issubdtype(aval_of(name).dtype, jnp.floating)
    ]
