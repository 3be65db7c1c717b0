"""A user's function with its data, traced and checked at each call of jtabu."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, Literal

from jtabu.base.aliases import Atom, DType, PyTree, Unchecked, UserFunction, aval_of
from jtabu.base.errors import InputError
from jtabu.functions.black_box import BlackBox
from jtabu.functions.call import Call, first_that_traces, is_ours
from jtabu.functions.host import Slot, enlist
from jtabu.functions.tracing import Trace, part_from_data
from jtabu.functions.vetting import Bounds, vet


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Function:
    """A checked function of x alone. Its data is traced, so new data of the same shape compiles nothing."""

    data: list[PyTree]
    trace: Trace | Slot = dataclasses.field(metadata={"static": True})

    def __call__(self, x: Array) -> Array:
        return self.trace.call(x, self.data)


def bind(
    function: UserFunction, args: tuple[Unchecked, ...], bounds: Bounds, dtype: DType, role: str, scalar: bool = False
) -> Function:
    """`function(x, *args)` for x within `bounds`. `role` names it in errors; `scalar` says what it should return."""
    if isinstance(function, BlackBox):
        slot = enlist(function, args, role, scalar)
        return Function([np.zeros(slot.shape, dtype), np.int32(0)], slot)
    call, program = first_that_traces(Call(function, args, len(bounds[0]), dtype, role))
    for index, length in stray_indices(program.jaxpr):
        raise InputError(
            f"{role} reads index {index} of an array with {length} entries; "
            f"indices start at 0, and the bounds give x {len(bounds[0])} entries"
        )
    # The catalogue's constants never change, so XLA may as well know them.
    trace, data = part_from_data(program, call.data, lift=not is_ours(function))
    if not is_ours(function):
        vet(call, program, trace, data, bounds)
    return Function(data, trace)


def stray_indices(jaxpr: Jaxpr) -> Iterator[tuple[int, int]]:
    """Each fixed index beyond an array's end, where JAX would use the nearest entry, with the length of its axis.

    Arrays of indices pass: masking their strays is common in JAX.
    """
    makers = {name: equation for equation in jaxpr.eqns for name in equation.outvars}

    def inputs_of(name: Atom, kind: str) -> list[Any]:
        maker = None if isinstance(name, Literal) else makers.get(name)
        return maker.invars if maker is not None and maker.primitive.name == kind else []

    for equation in jaxpr.eqns:
        if equation.primitive.name in ("jit", "pjit"):
            yield from stray_indices(equation.params["jaxpr"].jaxpr)
        elif equation.primitive.name == "dynamic_slice":
            array, *starts = equation.invars
            for start, size, length in zip(starts, equation.params["slice_sizes"], aval_of(array).shape, strict=True):
                # `x[i]` starts at `select_n(i < 0, i, i + length)`.
                choice = inputs_of(start, "select_n")
                test = inputs_of(choice[0], "lt") if choice and size == 1 else []
                if test and isinstance(test[0], Literal) and not -length <= test[0].val < length:
                    yield int(test[0].val), length
