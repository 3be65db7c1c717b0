"""Refusing a function whose trace is not what a call of it computes."""

import contextlib
import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from jtabu.base.aliases import AnyArray
from jtabu.base.checks import is_traced, warn
from jtabu.base.errors import see
from jtabu.base.identity import identify
from jtabu.base.precision import as_the_caller_works
from jtabu.functions import arguments, randomness
from jtabu.functions.call import Call, UntraceableError
from jtabu.functions.tracing import Trace

Bounds = tuple[AnyArray, AnyArray]

_MOST_REMEMBERED = 1024
_vetted: set[tuple[object, str]] = set()


def vet(call: Call, program: ClosedJaxpr, trace: Trace, data: list[AnyArray], bounds: Bounds) -> None:
    """`program` is what `call` gave, and `trace` with `data` is the same, parted."""
    # Looking through the whole process is too slow for every call.
    key = (getattr(call.function, "__code__", type(call.function)), trace.identity.digest)
    found = [] if key in _vetted else randomness.live_objects(np.matrix, *randomness.GENERATORS)
    _require_steady(call, program, None if key in _vetted else found)

    special = [each for each in (*jax.tree.leaves(call.args), *found) if arguments.has_its_own_arithmetic(each)]
    if special and not is_traced((bounds, data)):
        _confirm_with_numpy(call, trace, data, bounds, type(special[0]).__name__)
    if draws := randomness.jax_draws(program.jaxpr):
        _warn_of_other_draws(call, draws)

    if len(_vetted) >= _MOST_REMEMBERED:
        _vetted.clear()
    _vetted.add(key)


def _require_steady(call: Call, program: ClosedJaxpr, watched: list[object] | None) -> None:
    """A second trace must be the same as the first, and must draw from none of the generators in `watched`."""
    again: list[ClosedJaxpr] = []
    draws = watched is not None and randomness.draws_on_the_host(lambda: again.append(call.traced()), watched)
    if draws or identify(again[0] if again else call.traced()).digest != identify(program).digest:
        cause = "it draws random numbers or reads other values that change from call to call"
        raise UntraceableError(f"JAX cannot trace {call.role} ({cause})", "fix them once, outside the function")


def _confirm_with_numpy(call: Call, trace: Trace, data: list[AnyArray], bounds: Bounds, kind: str) -> None:
    low, high = np.clip(-1e6, *bounds), np.clip(1e6, *bounds)
    x = (low + (high - low) * (np.arange(1, call.n + 1) * 0.618 % 1)).astype(call.dtype)  # no special point
    try:
        with warnings.catch_warnings(action="ignore"):
            parts = jax.tree.leaves(call.function(x.copy(), *call.args))
            own = np.hstack([np.asarray(part, float).ravel() for part in parts])
    except Exception:  # it needs JAX's arrays, so it has no other meaning
        return
    traced, rounding = np.ravel(trace.call(x, data)), np.finfo(call.dtype).eps ** 0.5
    scale = np.max(np.abs(own), where=np.isfinite(own), initial=0)
    if own.shape != traced.shape or not np.allclose(traced, own, rounding, rounding * scale, equal_nan=True):
        raise UntraceableError(
            f"{call.role} computes other values in JAX than in NumPy, where a {kind} has its own arithmetic",
            "give it plain arrays, from np.asarray, with no missing values",
        )


def _warn_of_other_draws(call: Call, draws: list[tuple[int, bool]]) -> None:
    with as_the_caller_works() as differs, contextlib.suppress(Exception):
        own_call = dataclasses.replace(call, dtype=jnp.result_type(float))
        differs = differs and draws != randomness.jax_draws(own_call.traced().jaxpr)
    if differs:
        warn(
            f"{call.role} calls jax.random, which draws other numbers in this search's {np.dtype(call.dtype)} than "
            "under your own JAX settings, so `fun` is not what your own call gives. Draw the numbers outside "
            "the function, or give each draw a dtype, as in jax.random.normal(key, shape, dtype=jnp.float32) "
            + see("float32")
        )
