"""The conformance cases for a system."""

import pytest

from jtabu.extend import check_solver
from jtabu.solvers.registry import SOLVERS
from tests.conformance.trials import trials

# These see only the merit, which to them is an objective like those of the scalar suite.
MERIT_ONLY = ("monte-carlo", "hj", "thj", "ects", "direct", "direct-1", "direct-2")


@pytest.mark.parametrize(("name", "case"), trials("system", leave_out=MERIT_ONLY))
def test_case(name, case):
    check_solver(SOLVERS[name], only=case, strict=True)
