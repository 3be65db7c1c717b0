"""A user's function with its data, traced and checked at each call of jtabu."""

import dataclasses

import jax
import numpy as np
from jax import Array

from jtabu.base.aliases import DType, PyTree, Unchecked, UserFunction
from jtabu.base.errors import InputError
from jtabu.base.indexing import stray_indices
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
