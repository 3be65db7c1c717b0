"""Why a run stopped."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run stopped. The numbers are saved in result files, so they never change.

    Example:
        >>> jtabu.solve(jtabu.problems.branin(), "monte-carlo", runs=4, max_evals=1000).best.status
        <Status.MAX_EVALS: 3>
    """

    RUNNING = 0
    TARGET_REACHED = 1
    CONVERGED = 2
    MAX_EVALS = 3
    MAX_ITERS = 4
    MAX_SECONDS = 5
    CALLBACK = 6
    INTERRUPTED = 7
    STALLED = 8
    NO_FINITE_VALUE = 9
    INFEASIBLE = 10
    UNBOUNDED = 11
    TABLE_FULL = 12
    OBJECTIVE_ERROR = 13
    BOUND_REFUTED = 14
    SEARCHED_ENOUGH = 15

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    @property
    def is_failure(self) -> bool:
        """Whether a run that ends so has no success, whatever point it holds."""
        return self in _FAILURES


_FAILURES = (Status.NO_FINITE_VALUE, Status.INFEASIBLE, Status.UNBOUNDED, Status.OBJECTIVE_ERROR, Status.BOUND_REFUTED)

_MESSAGES = {
    Status.RUNNING: "The search is still running.",
    Status.TARGET_REACHED: "The target was reached.",
    Status.CONVERGED: "The method met its own stopping rule.",
    Status.MAX_EVALS: "The evaluation budget (max_evals) ran out.",
    Status.MAX_ITERS: "The iteration limit (max_iters) was reached.",
    Status.MAX_SECONDS: "The time limit (max_seconds) was reached.",
    Status.CALLBACK: "The callback stopped the search.",
    Status.INTERRUPTED: "The search was interrupted.",
    Status.STALLED: "The search stalled: it made no real gain in `stall` evaluations, or found no new point to try.",
    Status.SEARCHED_ENOUGH: (
        "More search is unlikely to pay: new starts have long brought nothing better. "
        "To search on, give max_evals or max_seconds."
    ),
    Status.NO_FINITE_VALUE: "No point gave a finite value; check the objective and the bounds.",
    Status.INFEASIBLE: "No feasible point was found; x is the least infeasible one, and maxcv its violation.",
    Status.UNBOUNDED: "The problem is unbounded: the objective falls without limit.",
    Status.TABLE_FULL: "The method's table is full; give it a larger one to search further.",
    Status.OBJECTIVE_ERROR: "The objective raised an error.",
    Status.BOUND_REFUTED: "A value fell below the problem's lower bound; correct lower_bound or lipschitz.",
}
