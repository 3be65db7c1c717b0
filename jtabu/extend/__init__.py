"""All that is needed to write a solver outside the package, and to check it."""

from jtabu.extend.conformance import check_solver
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, setting, solver

__all__ = ["Evaluator", "Solver", "check_solver", "setting", "solver"]
