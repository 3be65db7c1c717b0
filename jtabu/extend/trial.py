"""What a conformance case is, and what it is given."""

from collections.abc import Callable
from typing import NamedTuple

from jtabu.search.solver import Solver


class Trial(NamedTuple):
    """A solver, and how much is asked of it; `check_solver` explains the fields."""

    solver: Solver
    dtype: str
    near: float
    strict: bool

    @property
    def rounding(self) -> float:
        return 1e-12 if self.dtype == "float64" else 1e-4

    @property
    def must_use_the_start(self) -> bool:
        """A solver that names another first point, as DIRECT does, uses neither the start nor the seed."""
        return self.strict and type(self.solver).first_point is Solver.first_point

    def within(self, tight: float) -> float:
        """A tolerance that holds as it stands only in a strict trial."""
        return tight if self.strict else max(tight, self.near)


class Case(NamedTuple):
    run: Callable[[Trial], None]
    optional: bool = False  # whether a solver may refuse its problem

    def __call__(self, trial: Trial) -> None:
        self.run(trial)


def case(run: Callable[[Trial], None]) -> Case:
    return Case(run)


def optional_case(run: Callable[[Trial], None]) -> Case:
    return Case(run, optional=True)
