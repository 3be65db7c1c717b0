"""A search whose points are evaluated elsewhere."""

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.batch.job import KEYWORDS, Job
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.calling import argument_at
from jtabu.functions.black_box import blackbox
from jtabu.functions.caller import Caller
from jtabu.results.result import Result
from jtabu.results.saved import Field
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver


class AskTell:
    """Minimise over a box by asking for points and telling their values.

    It makes the same run as `minimize(blackbox(fun), ...)` with the same arguments, and it can be pickled at any
    time. The arguments are those of `minimize`.

    Examples:
        >>> search = jtabu.AskTell([(-1, 1), (-1, 1)], "hj", max_evals=200)
        >>> while not search.done:
        ...     search.tell([np.sum((x - 0.3) ** 2) for x in search.ask()])
        >>> search.result.x.round(3)
        array([0.3, 0.3])
    """

    @checks.explains_keywords
    def __init__(
        self,
        bounds: Unchecked,
        solver: Solver | str | None = None,
        seed: int = 0,
        *,
        max_evals: int | None = None,
        max_iters: int | None = None,
        target: float | None = None,
        stall: int | None = None,
        x0: Unchecked = None,
        integrality: Unchecked = None,
    ) -> None:
        options = {name: value for name, value in locals().items() if name in KEYWORDS}
        problem = Problem(blackbox(_elsewhere), bounds, integrality=integrality, x0=x0, name="ask-tell")
        structure = problem.space.structure
        self._given = {"bounds": problem.bounds if structure is None else structure.tree, "solver": solver, **options}
        self._told: list[np.ndarray] = []
        self._job = Job(problem, [pick_solver(problem, solver)], **options)
        (self._block,) = self._job.plan()
        self._block.caller = self._asker = _Asker(self._job.host)
        self._block.keeps_snapshots = True
        self._run_to_the_next_question()

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._block.finished

    @property
    def result(self) -> Result:
        """The best of the values told so far."""
        return self._job.results([self._block], Status.RUNNING)[0]

    def ask(self) -> Field:
        """The points to evaluate next: the same until `tell`, and none once the search is done.

        They are the rows of an array; or if the bounds are a dict, a list with a dict for each.
        """
        space = self._job.problem.space
        points = space.x_at(self._asker.question[: 0 if self.done else None].reshape(-1, space.box.n))
        return [argument_at(space, x) for x in points] if space.is_named else argument_at(space, points)

    def tell(self, values: Unchecked) -> None:
        """Give one value for each point of `ask`, in order; NaN for one whose evaluation failed."""
        if self.done:
            raise InputError("the search is done, so there is nothing to tell; check `done` before each round")
        points = self._asker.question
        try:
            values = checks.as_floats(values).reshape(len(points))
        except (TypeError, ValueError):
            raise InputError(
                f"tell takes {len(points)} numbers, one for each point asked; got {values!r:.80}"
            ) from None
        self._told.append(values)
        record = self._block.record
        assert record is not None and record.snapshot is not None
        journal = [*record.snapshot.journal, *np.column_stack([points, values])]
        self._block.record = record._replace(snapshot=record.snapshot._replace(journal=journal))
        self._run_to_the_next_question()

    def _run_to_the_next_question(self) -> None:
        # An iteration that meets a point with no value halts. It is made again, from its start, once that is told.
        self._block.advance(1)
        while not (self.done or self._asker.halted):
            self._block.advance(1)

    def __getstate__(self) -> dict[str, Unchecked]:
        return {"given": self._given, "told": self._told}

    def __setstate__(self, state: dict[str, Unchecked]) -> None:
        self.__init__(**state["given"])  # type: ignore[misc]
        for values in state["told"]:
            self.tell(values)


class _Asker(Caller):
    question = np.zeros((0, 0))

    def evaluate(self, points: np.ndarray, runs: np.ndarray, rows: np.ndarray) -> None:
        self.question, self.halted = points, True


def _elsewhere(x: np.ndarray) -> float:
    raise AssertionError("the values of an ask-and-tell search are told, not computed")
