"""The time to solve a system from many random starts: one batch of nm-CGSLS against a loop over SciPy's least squares.

python -m experiments.speed_systems [RUNS [CASE ...]]
"""

import sys

import numpy as np

import jtabu
from experiments.report import forgo_the_cache, in_turn, machine, print_table, seconds
from experiments.systems import BUDGET, TARGET, LeastSquares
from jtabu import problems


def timed(case: int, runs: int) -> list[str]:
    problem = problems.system(case)
    peer = LeastSquares(problem)
    starts = np.random.default_rng(0).uniform(problem.box.low, problem.box.high, (runs, problem.n))
    compiling = seconds(lambda: jtabu.solve(problem, runs=runs, max_evals=1, target=TARGET))

    def ours() -> None:
        jtabu.solve(problem, runs=runs, x0=starts, max_evals=BUDGET, target=TARGET)

    def theirs() -> None:
        rng = np.random.default_rng(1)
        for start in starts:
            peer.run(start, rng)

    times = in_turn({"ours": lambda: seconds(ours), "theirs": lambda: seconds(theirs)})
    return [f"P{case}", f"{compiling:.1f}", f"{times['ours']:.3f}", f"{times['theirs']:.3f}"]


def main(runs: int = 128, *cases: int) -> None:
    forgo_the_cache()
    print(machine())
    print_table(
        f"Seconds for {runs} runs from random starts",
        ["System", "Compiling, once", "`NonmonotoneTabu`, all cores", "`least_squares`, restarted, one core"],
        (timed(case, runs) for case in cases or (8, 10, 12)),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
