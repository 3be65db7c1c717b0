"""Every solver by its command-line name. A new line here joins the command line and the conformance suite."""

from jtabu.base import checks
from jtabu.base.errors import InputError, InputTypeError
from jtabu.formulation.problem import Problem
from jtabu.search.solver import Solver
from jtabu.solvers.basin.solver import BasinTabu
from jtabu.solvers.covering.solver import Covering
from jtabu.solvers.direct_search.direct import Direct
from jtabu.solvers.direct_search.ects import ECTS
from jtabu.solvers.direct_search.hooke_jeeves import HookeJeeves
from jtabu.solvers.direct_search.tabu_hooke_jeeves import TabuHookeJeeves
from jtabu.solvers.least_squares.solver import LeastSquaresTabu
from jtabu.solvers.monte_carlo import MonteCarlo
from jtabu.solvers.multilevel.solver import MultilevelTabu
from jtabu.solvers.pareto.vector_tabu import VectorTabu
from jtabu.solvers.polytope.bilinear import Bilinear
from jtabu.solvers.polytope.extreme_point import ExtremePointTabu
from jtabu.solvers.polytope.frank_wolfe import FrankWolfe
from jtabu.solvers.polytope.hybrid import HybridExtremePointTabu
from jtabu.solvers.systems.coordinate import CoordinateSearch
from jtabu.solvers.systems.directed import DirectedTabu
from jtabu.solvers.systems.nonmonotone import NonmonotoneTabu

SOLVERS: dict[str, Solver] = {
    "basin-tabu": BasinTabu(),
    "mlts": MultilevelTabu(),
    "monte-carlo": MonteCarlo(),
    "covering": Covering(),
    "hj": HookeJeeves(),
    "thj": TabuHookeJeeves(),
    "ects": ECTS(),
    "direct": Direct(),
    "direct-1": Direct(variant=1),
    "direct-2": Direct(variant=2),
    "coordinate": CoordinateSearch(),
    "dts": DirectedTabu(),
    "nm-cgsls": NonmonotoneTabu(),
    "lm-tabu": LeastSquaresTabu(),
    "vector-tabu": VectorTabu(),
    "epts": ExtremePointTabu(),
    "frank-wolfe": FrankWolfe(),
    "ubpa": Bilinear(),
    "hybrid-epts": HybridExtremePointTabu(),
}

DEFAULTS = {
    "scalar": "basin-tabu",
    "minimax": "basin-tabu",
    "system": "nm-cgsls",
    "least_squares": "lm-tabu",
    "pareto": "vector-tabu",
    "polytope": "hybrid-epts",
}
"""The solver for each kind of problem when the user names none."""


def pick_solver(problem: object, solver: object) -> Solver:
    """The solver that `solver` stands for, once it is known to treat `problem`."""
    if not isinstance(problem, Problem):
        raise InputTypeError(
            f"expected a problem, such as jtabu.Problem(fun, bounds); got {type(problem).__name__}. "
            "For a bare function, call jtabu.minimize(fun, bounds)"
        )
    if solver is None:
        solver = DEFAULTS["scalar" if problem.kind == "least_squares" and problem.constraints else problem.kind]
    if isinstance(solver, str):
        if solver not in SOLVERS:
            raise InputError(checks.unknown("solver", solver, SOLVERS))
        solver = SOLVERS[solver]
    if not isinstance(solver, Solver):
        hint = f"; call it, as in {solver.__name__}()" if isinstance(solver, type) else ""
        raise InputTypeError(f"solver must be a solver object or one of {', '.join(SOLVERS)}; got {solver!r}{hint}")
    if not _treats(solver, problem):
        able = ", ".join(name for name, other in SOLVERS.items() if _treats(other, problem))
        raise InputError(f"{type(solver).__name__} cannot treat a {problem.kind} problem; these can: {able}")
    return solver


def _treats(solver: Solver, problem: Problem) -> bool:
    """A sum of squares is one more scalar objective to a solver that knows no better."""
    return problem.kind in solver.kinds or (problem.kind == "least_squares" and "scalar" in solver.kinds)
