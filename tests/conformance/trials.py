"""Each conformance case, on each registered solver, as a test of its own."""

import pytest

from jtabu.extend.conformance import cases_for
from jtabu.solvers.registry import SOLVERS


def trials(kind, *, leave_out=(), optimised=None, dtype=""):
    """(solver's name, case's name), and the dtype if there is one. One process runs all of a solver's cases."""
    return [
        pytest.param(
            name,
            case,
            *[dtype] * bool(dtype),
            marks=[pytest.mark.xdist_group(type(solver).__name__ + dtype)]
            + [pytest.mark.optimised] * case.startswith(f"{kind}.{optimised}"),
        )
        for name, solver in SOLVERS.items()
        if name not in leave_out
        for case in cases_for(solver)
        if case.startswith(kind)
    ]
