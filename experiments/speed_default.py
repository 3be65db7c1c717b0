"""The default solver's race to a good polyphase code."""

import argparse

import numpy as np

import jtabu
from experiments.default_solver import LOWEST_KNOWN
from experiments.peers import PEERS, ProblemMeter, best_of
from experiments.report import machine, print_table, seconds

_HANDICAP = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=14)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    problem, goal = jtabu.problems.polyphase(given.n), LOWEST_KNOWN[given.n] + 1e-3

    def reached(so_far: jtabu.Results) -> bool:
        return bool(so_far.fun.min() <= goal)

    compiling = seconds(lambda: jtabu.solve(problem, max_iters=0))
    searches = [
        seconds(lambda seed=seed: jtabu.solve(problem, seed=seed, max_seconds=600, callback=reached))  # type: ignore[misc]
        for seed in range(given.seeds)
    ]
    ours = compiling + float(np.median(searches))

    def peer_row(peer: str) -> list[str]:
        seeds = range(1 if peer == "DIRECT" else given.seeds)
        bests = [best_of(peer, ProblemMeter(problem, np.inf, seconds=_HANDICAP * ours).until(goal), s) for s in seeds]
        return [
            peer,
            f"{_HANDICAP * ours:.1f}",
            f"{sum(best <= goal for best in bests)} of {len(bests)}",
            f"{np.median(bests):.3f}",
        ]

    print(machine())
    first = [f"BasinTabu, one run ({compiling:.1f} s of it compiling)", f"{ours:.1f}", "median", f"{goal:.3f} or less"]
    print_table(
        f"Polyphase, n = {given.n}: coming within 1e-3 of the lowest known value",
        ["Method", "Seconds", "Reached it", "Median value"],
        (first if peer is None else peer_row(peer) for peer in (None, *PEERS)),
    )


if __name__ == "__main__":
    main()
