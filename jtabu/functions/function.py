"""A user's function with its data, traced and checked at each call of jtabu."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jtabu.base.errors import InputError
from jtabu.base.indexing import stray_indices
from jtabu.formulation.box import Box
from jtabu.functions.black_box import BlackBox
from jtabu.functions.call import Call, first_that_traces, is_ours
from jtabu.functions.host import Slot, enlist
from jtabu.functions.tracing import Trace, part_from_data
from jtabu.functions.vetting import vet


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Function:
    """A checked function of x alone. Its data is traced, so new data of the same shape compiles nothing."""

    data: list[Any]
    trace: Trace | Slot = dataclasses.field(metadata={"static": True})

    def __call__(self, x: Array) -> Array:
        return self.trace.call(x, self.data)


def bind(
    function: Callable[..., Any], args: tuple[Any, ...], box: Box, dtype: Any, role: str, scalar: bool = False
) -> Function:
    """`function(x, *args)` for x in `box`. `role` names it in errors; `scalar` says what it should return."""
    if isinstance(function, BlackBox):
        slot = enlist(function, args, role, scalar)
        return Function([np.zeros(slot.shape, dtype), np.int32(0)], slot)
    call, program = first_that_traces(Call(function, args, box.n, dtype, role))
    for index, length in stray_indices(program.jaxpr):
        raise InputError(
            f"{role} reads index {index} of an array with {length} entries; "
            f"indices start at 0, and the bounds give x {box.n} entries"
        )
    # The catalogue's constants never change, so XLA may as well know them.
    trace, data = part_from_data(program, call.data, lift=not is_ours(function))
    if not is_ours(function):
        vet(call, program, trace, data, box)
    return Function(data, trace)
