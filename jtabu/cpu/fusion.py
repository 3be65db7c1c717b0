"""Which intermediate arrays to keep in memory.

XLA's CPU compiler fuses cheap-looking operations into whatever reads them, and so recomputes them
for every element of a broadcast. These rules say where to stop it with a barrier.
"""

import math

from jax import lax
from jax.extend.core import JaxprEqn

from jtabu.base.aliases import Atom
from jtabu.cpu.lane_rules import Value

_VIEWS = {"broadcast_in_dim", "copy", "reshape", "slice", "squeeze", "stop_gradient", "transpose"}
# These read their input repeatedly or out of order.
_REREADING = {"cumsum", "dot_general", "transpose"}
# These stop their readers from being vectorised.
_IRREGULAR = {"concatenate", "stack", "pad", "gather", "dynamic_slice"}
_COSTLY = {"div", "sqrt", "rsqrt", "cumsum", "dot_general", "reduce_sum", "reduce_max", "reduce_min", "random_bits"}

_WORTH_KEEPING = 3  # operations per element, for an array that is read twice
_WORTH_VECTORISING = 16
_SMALLEST_KEPT = 4  # elements per run; a kernel of its own costs more than recomputing fewer


def as_input(equation: JaxprEqn, name: Atom, value: Value) -> Value:
    """The input, kept in memory if `equation` would compute it repeatedly."""
    kind, size = equation.primitive.name, max(map(_size, equation.outvars), default=0)
    repeats = kind in _REREADING or (size >= 2 * _size(name) and kind not in ("concatenate", "stack", "pad"))
    # XLA does not vectorise what it fuses into a concatenation.
    repeats |= kind == "concatenate" and value.work >= _WORTH_VECTORISING
    return kept(value) if repeats and size >= _SMALLEST_KEPT else value


def as_output(equation: JaxprEqn, inputs: list[Value], value: Value) -> Value:
    """The output with its cost, or kept in memory if it would slow its readers."""
    kind = equation.primitive.name
    work = sum(operand.work for operand in inputs) + (kind not in _VIEWS) + _WORTH_KEEPING * (kind in _COSTLY)
    value = value._replace(work=work)
    return kept(value) if kind in _IRREGULAR and _is_large(value) else value


def shared_by(readers: int, value: Value) -> Value:
    return kept(value) if readers > 1 and value.work >= _WORTH_KEEPING and _is_large(value) else value


def kept(value: Value) -> Value:
    return Value(lax.optimization_barrier(value.array), True) if value.laned and value.work else value


def _is_large(value: Value) -> bool:
    return value.laned and math.prod(value.array.shape[:-1]) >= _SMALLEST_KEPT


def _size(name: Atom) -> int:
    return math.prod(getattr(name.aval, "shape", ()))
