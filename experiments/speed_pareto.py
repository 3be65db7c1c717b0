"""32 runs of vector tabu search on ZDT1 against 32 of pymoo's NSGA-II.

python -m experiments.speed_pareto [--runs 32] [--peer-runs 4] [--max-evals 30000]
"""

import argparse

import numpy as np

import jtabu
from experiments.pareto import peer_front
from experiments.report import forgo_the_cache, in_turn, machine, peak_gigabytes, print_table, seconds
from jtabu.batch.devices import thread_count


def main() -> None:
    forgo_the_cache()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--peer-runs", type=int, default=4, help="NSGA-II runs to time; the time is scaled to --runs")
    parser.add_argument("--max-evals", type=int, default=30_000)
    given = parser.parse_args()
    problem, volumes = jtabu.problems.zdt(1), []

    def ours() -> None:
        volumes.append(np.median(jtabu.solve(problem, runs=given.runs, max_evals=given.max_evals).hypervolume()))

    def theirs() -> None:
        for seed in range(given.peer_runs):
            peer_front("nsga2", "zdt1", seed, given.max_evals)

    compiling = seconds(lambda: jtabu.solve(problem, runs=given.runs, max_evals=1))
    peer_front("nsga2", "zdt1", 0, 200)  # its imports are not timed either
    times = in_turn({"ours": lambda: seconds(ours), "theirs": lambda: seconds(theirs) * given.runs / given.peer_runs})
    print(machine())
    print_table(
        f"{given.runs} runs of {given.max_evals:,} evaluations on ZDT1",
        ["", "cores", "seconds", "share of NSGA-II's time"],
        [
            ["VectorTabu", thread_count(), f"{times['ours']:.1f}", f"{times['ours'] / times['theirs']:.3f}"],
            [f"NSGA-II, scaled from {given.peer_runs} runs", 1, f"{times['theirs']:.1f}", 1],
        ],
    )
    print(f"\nCompiling: {compiling:.1f} s. Peak memory: {peak_gigabytes():.2f} GB. Hypervolume: {volumes[-1]:.3f}.")


if __name__ == "__main__":
    main()
