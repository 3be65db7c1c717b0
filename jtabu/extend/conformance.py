"""Running the conformance cases on a solver."""

import importlib
import inspect
import traceback
from typing import get_args

from jtabu.base import checks
from jtabu.base.aliases import Kind
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import read_dtype
from jtabu.extend.trial import Case, Trial
from jtabu.search.solver import Solver


def check_solver(
    solver: Solver, *, only: str = "", dtype: str = "float64", tolerance: float = 0.1, strict: bool = False
) -> None:
    """Try a solver on the faults that no solver may have, for each of its `kinds` of problem.

    The cases compile about ten small searches. Those with constraints or black boxes are left out if the solver
    refuses such a problem in `resolve_defaults`, and those with black boxes also if it takes gradients.

    Args:
        solver: The solver, with the settings to try.
        only: Run just the cases whose names start with this, such as "scalar" or "scalar.constraints".
        dtype: "float64" or "float32", for the scalar cases.
        tolerance: How near it must come to the bottom of a bowl in [-1, 1]², within 8,000 evaluations.
        strict: Also ask what jtabu asks of its own solvers: to evaluate the start first, to leave a region without
            values, to ignore the objective's scale, and to meet tight tolerances under constraints.

    Raises:
        AssertionError: At the first case that fails, with its name and what to do.

    Examples:
        >>> @jtabu.extend.solver
        ... class Growing(jtabu.MonteCarlo):
        ...     def step(self, evaluator, state, key):
        ...         return jnp.zeros(3), evaluator
        >>> jtabu.extend.check_solver(Growing())
        Traceback (most recent call last):
        AssertionError: Growing fails the case scalar.the_state_keeps_its_shapes_and_types...
    """
    if not isinstance(solver, Solver):
        raise InputTypeError(f"check_solver takes a solver object, as in check_solver(MySolver()); got {solver!r}")
    if not __debug__:
        raise RuntimeError("check_solver relies on assert statements; run Python without -O")
    trial = Trial(solver, read_dtype(dtype).name, checks.positive("tolerance", tolerance), strict)
    cases = cases_for(solver)
    if not (chosen := [name for name in cases if name.startswith(only)]):
        raise InputError(checks.unknown("case", only, cases))
    for name in chosen:
        try:
            cases[name](trial)
        except Exception as error:
            if strict or not (cases[name].optional and _is_a_refusal(error)):
                advice = " ".join((inspect.getdoc(cases[name].run) or "").split())
                failure = f"{type(solver).__name__} fails the case {name}. {advice}\n\n{_described(error)}"
                raise AssertionError(failure) from error


def cases_for(solver: Solver) -> dict[str, Case]:
    """By name, in the order in which they run. They load only now, and chex with them."""
    if not (kinds := [kind for kind in get_args(Kind) if kind in solver.kinds]):
        raise InputError(f"{type(solver).__name__}.kinds must hold some of {get_args(Kind)}; got {solver.kinds!r}")
    modules = {kind: importlib.import_module(f"jtabu.extend.cases.{kind}") for kind in kinds}
    return {
        f"{kind}.{name}": case
        for kind, module in modules.items()
        for name, case in vars(module).items()
        if isinstance(case, Case)
    }


def _is_a_refusal(error: Exception) -> bool:
    frames = traceback.extract_tb(error.__traceback__)
    return isinstance(error, ValueError) and any(frame.name == "resolve_defaults" for frame in frames)


def _described(error: Exception) -> str:
    if str(error):
        return f"{type(error).__name__}: {str(error).strip()}"
    return f"{type(error).__name__} at: {traceback.extract_tb(error.__traceback__)[-1].line}"
