"""The conformance cases for several objectives, on every registered solver that takes them."""

import pytest

from jtabu.extend import check_solver
from jtabu.solvers.registry import SOLVERS
from tests.conformance.trials import trials


@pytest.mark.parametrize(("name", "case"), trials("pareto", optimised="values_that_are_not_finite"))
def test_case(name, case):
    check_solver(SOLVERS[name], only=case, tolerance=0.05, strict=True)
