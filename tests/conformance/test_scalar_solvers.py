"""The conformance cases for a scalar problem, on every registered solver that takes one."""

import pytest

from jtabu.extend import check_solver
from jtabu.solvers.registry import SOLVERS
from tests.conformance.trials import trials

# How near to a bowl's bottom each method must come.
# Random search comes within 0.03; the others named stop at a set step length.
NEAR = {"monte-carlo": 0.03, "mlts": 4e-3, "direct-1": 2e-3, "direct-2": 2e-3, "ects": 1e-4}
NEAR_BY_DEFAULT = {"float64": 2e-6, "float32": 5e-4}

# Covering has a suite of its own, in which its lower bound must hold too.
TRIALS = [
    trial
    for dtype in NEAR_BY_DEFAULT
    for trial in trials("scalar", leave_out=["covering"], optimised="values_that_are_not_finite", dtype=dtype)
]


@pytest.mark.parametrize(("name", "case", "dtype"), TRIALS)
def test_case(name, case, dtype):
    if dtype == "float32" and case.startswith(("scalar.new_seeds", "scalar.ask_and_tell", "scalar.the_state")):
        pytest.skip("the float64 case covers it")
    tolerance = max(NEAR.get(name, 0), NEAR_BY_DEFAULT[dtype])
    check_solver(SOLVERS[name], only=case, dtype=dtype, tolerance=tolerance, strict=True)
