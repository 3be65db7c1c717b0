"""Every solver by its command-line name. A new line here joins the command line and the conformance suite."""

import pkgutil
from collections.abc import Iterator, Mapping

from jtabu.base import checks
from jtabu.base.errors import InputError, InputTypeError
from jtabu.formulation.problem import Problem
from jtabu.search.solver import Solver

_CLASSES = {
    "basin-tabu": "basin.solver:BasinTabu",
    "mlts": "multilevel.solver:MultilevelTabu",
    "monte-carlo": "monte_carlo:MonteCarlo",
    "covering": "covering.solver:Covering",
    "hj": "direct_search.hooke_jeeves:HookeJeeves",
    "thj": "direct_search.tabu_hooke_jeeves:TabuHookeJeeves",
    "ects": "direct_search.ects:ECTS",
    "direct": "direct_search.direct:Direct",
    "direct-1": "direct_search.direct:Direct",
    "direct-2": "direct_search.direct:Direct",
    "coordinate": "systems.coordinate:CoordinateSearch",
    "dts": "systems.directed:DirectedTabu",
    "nm-cgsls": "systems.nonmonotone:NonmonotoneTabu",
    "lm-tabu": "least_squares.solver:LeastSquaresTabu",
    "vector-tabu": "pareto.vector_tabu:VectorTabu",
    "epts": "polytope.extreme_point:ExtremePointTabu",
    "frank-wolfe": "polytope.frank_wolfe:FrankWolfe",
    "ubpa": "polytope.bilinear:Bilinear",
    "hybrid-epts": "polytope.hybrid:HybridExtremePointTabu",
}
_SETTINGS = {"direct-1": {"variant": 1}, "direct-2": {"variant": 2}}


class _Registry(Mapping[str, Solver]):
    """A solver is imported when it is asked for, so that a first answer does not wait for all the others."""

    def __getitem__(self, name: str) -> Solver:
        return pkgutil.resolve_name(f"jtabu.solvers.{_CLASSES[name]}")(**_SETTINGS.get(name, {}))

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASSES)

    def __len__(self) -> int:
        return len(_CLASSES)


SOLVERS = _Registry()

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
        solver = DEFAULTS["scalar" if _needs_the_general_default(problem) else problem.kind]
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


def _needs_the_general_default(problem: Problem) -> bool:
    """The solvers of systems make no moves on integers, and that of least squares takes no constraints."""
    if problem.kind == "least_squares":
        return bool(problem.constraints)
    return problem.kind == "system" and bool(problem.space.kinds.integer)


def _treats(solver: Solver, problem: Problem) -> bool:
    """A sum of squares is one more scalar objective to a solver that knows no better."""
    return problem.kind in solver.kinds or (problem.kind == "least_squares" and "scalar" in solver.kinds)
