"""nm-CGSLS on the test systems: printed against mended form, beside SciPy's least squares.

python -m experiments.systems [CASE ...]
"""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import least_squares

import jtabu
from experiments.report import machine, print_table
from jtabu import problems
from jtabu.base.precision import working_in

RUNS, BUDGET, TARGET = 30, 30_000, 1e-6
UNSOLVABLE = 13
FORMS = {
    "Printed": jtabu.NonmonotoneTabu.paper(),
    "Mended, no Gauss-Newton": jtabu.NonmonotoneTabu(gauss_newton=False),
    "Mended (default)": jtabu.NonmonotoneTabu(),
}


def _rows_of_case(kind: str, cases: tuple[int, ...]) -> Callable[[Array, int], Array]:
    def rows(x: Array, position: int) -> Array:
        measures = [problems.system(case).model(x.dtype).measure(x) for case in cases]
        each = [getattr(measure, kind) for measure in measures]
        return jnp.stack([jnp.pad(one, (0, max(map(len, each)) - len(one))) for one in each])[position]

    return rows


def sharing_a_program(cases: Iterable[int]) -> dict[int, jtabu.SystemProblem]:
    """The same systems, with rows of zeros added so that those of one size differ only in their data.

    Compilation is nearly all the cost of these small problems, and this way each size is compiled once.
    """
    listed = {case: problems.system(case) for case in cases}
    shared: dict[int, Any] = {}
    for n in {problem.n for problem in listed.values()}:
        group = tuple(case for case, problem in listed.items() if problem.n == n)
        eq, le = _rows_of_case("eq", group), _rows_of_case("le", group)
        shared |= {case: jtabu.SystemProblem(listed[case].bounds, eq, le, args=i) for i, case in enumerate(group)}
    return shared


class Ending(NamedTuple):
    merit: float
    nfev: int


class _Stop(Exception):
    pass


class LeastSquares:
    """SciPy's method on the residuals, under our rules: it stops at the target, and its differences count."""

    def __init__(self, problem: jtabu.SystemProblem) -> None:
        self.bounds = problem.bounds.T
        with working_in(np.float64):
            model = problem.model(np.float64)
            self.residuals = jax.jit(lambda x: model.measure(x).terms).lower(self.bounds[0]).compile()

    def run(self, x0: np.ndarray, restarts: np.random.Generator | None = None) -> Ending:
        """One descent from `x0`; with `restarts`, then others from random points while the budget lasts."""
        merit, nfev = np.inf, 0

        def counted(x: np.ndarray) -> np.ndarray:
            nonlocal merit, nfev
            residuals = np.array(self.residuals(x))
            merit, nfev = min(merit, float(residuals @ residuals)), nfev + 1
            if merit <= TARGET or nfev >= BUDGET:
                raise _Stop
            return residuals

        with working_in(np.float64), contextlib.suppress(_Stop):
            least_squares(counted, x0, bounds=self.bounds)
            while restarts is not None:
                least_squares(counted, restarts.uniform(*self.bounds), bounds=self.bounds)
        return Ending(merit, nfev)


def cell(merits: Sequence[float] | np.ndarray, nfev: Sequence[int] | np.ndarray) -> str:
    """Runs solved / their median evaluations; or, if none was, the median merit."""
    solved = np.asarray(merits) <= TARGET
    if not solved.any():
        return f"0 (M = {np.median(merits):.5g})"
    return f"{solved.sum()} / {np.median(np.asarray(nfev)[solved]):,.0f}"


def table_rows(case: int, padded: jtabu.SystemProblem) -> Iterator[list[str]]:
    problem = problems.system(case)
    peer, rng = LeastSquares(problem), np.random.default_rng(case)
    for start in [*problem.starts, None]:
        x0 = (
            rng.uniform(problem.box.low, problem.box.high, (RUNS, problem.n))
            if start is None
            else np.tile(start, (RUNS, 1))
        )
        ours = [jtabu.solve(padded, form, runs=RUNS, x0=x0, max_evals=BUDGET, target=TARGET) for form in FORMS.values()]
        once = [peer.run(x) for x in x0] if start is None else [peer.run(start)] * RUNS
        cells = [cell(each.fun, each.nfev) for each in ours] + [cell(*zip(*once, strict=True))]
        tried = list(zip(x0, once, strict=True))[: 3 if case == UNSOLVABLE else RUNS]  # those spend the whole budget
        again = [peer.run(x, rng) if first.merit > TARGET else first for x, first in tried]
        yield [f"P{case}", describe(start), *cells, cell(*zip(*again, strict=True))]


def describe(start: np.ndarray | None) -> str:
    if start is None:
        return "random"
    return f"all {start[0]:g}" if len(start) > 3 and np.ptp(start) == 0 else ", ".join(f"{v:g}" for v in start)


def main(cases: list[int]) -> None:
    print(machine())
    padded = sharing_a_program(cases)
    print_table(
        f"Runs solved of {RUNS} / their median evaluations, with a budget of {BUDGET:,}",
        ["System", "Start", *FORMS, "`least_squares`", "The same, restarted"],
        (row for case in cases for row in table_rows(case, padded[case])),
    )
    print_table(
        f"With no target: the runs of {RUNS} that find a root from random starts",
        ["System", "Roots"],
        ([f"P{case}", jtabu.solve(padded[case], runs=RUNS, max_evals=BUDGET).success.sum()] for case in cases),
    )
    roots = jtabu.solve(problems.himmelblau(), runs=RUNS).distinct()
    print_table(
        f"Himmelblau's equations: the distinct solutions of {RUNS} runs",
        ["x", "Merit"],
        ([root.x.round(4), f"{root.fun:.1e}"] for root in roots),
    )


if __name__ == "__main__":
    main([int(case) for case in sys.argv[1:]] or list(range(1, 14)))
