"""Finding a fixed index beyond the end of an array. JAX would use the nearest entry, where NumPy raises an error."""

from collections.abc import Iterator
from typing import Any

from jax.extend.core import Jaxpr, Literal

from jtabu.base.aliases import Atom, aval_of


def stray_indices(jaxpr: Jaxpr) -> Iterator[tuple[int, int]]:
    """Each such index, with the length of its axis. Arrays of indices pass: masking their strays is common in JAX."""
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
