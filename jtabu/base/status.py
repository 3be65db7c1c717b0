"""Why a run stopped."""

from enum import IntEnum
from typing import Self


class Status(IntEnum):
    """Why a run stopped. The numbers are saved in result files, so they never change.

    Examples:
        >>> jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000).best.status
        <Status.MAX_EVALS: 3>
    """

    RUNNING = 0, "The search is still running."
    TARGET_REACHED = 1, "The target was reached."
    CONVERGED = 2, "The method met its own stopping rule."
    MAX_EVALS = 3, "The evaluation budget (max_evals) ran out."
    MAX_ITERS = 4, "The iteration limit (max_iters) was reached."
    MAX_SECONDS = 5, "The time limit (max_seconds) was reached."
    CALLBACK = 6, "The callback stopped the search."
    INTERRUPTED = 7, "The search was interrupted."
    STALLED = 8, "The search stalled: it made no real gain in `stall` evaluations, or found no new point to try."
    NO_FINITE_VALUE = 9, "No point gave a finite value; check the objective and the bounds."
    INFEASIBLE = 10, "No feasible point was found; x is the least infeasible one, and maxcv its violation."
    UNBOUNDED = 11, "The problem is unbounded: the objective falls without limit."
    TABLE_FULL = 12, "The method's table is full; give it a larger one to search further."
    OBJECTIVE_ERROR = 13, "The objective raised an error."
    BOUND_REFUTED = 14, "A value fell below the problem's lower bound; correct lower_bound or lipschitz."
    SEARCHED_ENOUGH = (
        15,
        "More search is unlikely to pay: new starts have long brought nothing better. "
        "To search on, give max_evals or max_seconds.",
    )

    _message: str

    def __new__(cls, number: int, message: str = "") -> Self:
        status = int.__new__(cls, number)
        status._value_, status._message = number, message
        return status

    @property
    def message(self) -> str:
        return self._message

    @property
    def is_failure(self) -> bool:
        """Whether a run that ends so has no success, whatever point it holds."""
        return self in _FAILURES


_FAILURES = (Status.NO_FINITE_VALUE, Status.INFEASIBLE, Status.UNBOUNDED, Status.OBJECTIVE_ERROR, Status.BOUND_REFUTED)
