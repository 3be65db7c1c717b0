"""BasinTabu, with its defaults, beside other libraries' optimisers. Needs the `peers` extra."""

import argparse
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import jtabu
from experiments import cec2006
from experiments.peers import PEERS, Meter, ProblemMeter, best_of
from experiments.report import machine, print_table, save_curves
from jtabu import problems
from jtabu.results.result import best_after

# The lowest values that long multistart descents have found, for n = 2..20. Covering proves them up to n = 9.
LOWEST_KNOWN = dict(
    enumerate(
        (0.385159, 0.260964, 0.055972, 0.337087, 0.455550, 0.496285, 0.385443, 0.320758, 0.406706, 0.365595)
        + (0.461842, 0.449998, 0.433750, 0.438820, 0.372858, 0.465920, 0.489929, 0.451599, 0.466702),
        start=2,
    )
)
SHORTEST_CLEAR = dict.fromkeys(range(1, 5), 37.417) | dict.fromkeys(range(5, 9), 40.188)
BBOB_TARGETS = 10.0 ** np.linspace(2, -8, 51)
STRONGEST = ("SLSQP", "pycma", "fcmaes")  # under constraints, and on minimax problems


def _values(problem: jtabu.Problem, runs: int, budget: int) -> np.ndarray:
    results = jtabu.solve(problem, runs=runs, max_evals=budget)
    return np.where(results.feasible, results.fun, np.inf)


def _peers(
    problem: jtabu.Problem, runs: int, budget: int, weight: float = 0.0, enough: float = -np.inf
) -> Iterator[np.ndarray]:
    for peer in map(PEERS.__getitem__, STRONGEST):
        meters = (ProblemMeter(problem, budget, weight).until(enough) for _ in range(runs))
        yield np.array([best_of(peer, meter, seed) for seed, meter in enumerate(meters)])


def lowest(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[Any]]:
        for n in given.sizes or LOWEST_KNOWN:
            results = jtabu.solve(problems.polyphase(n), runs=given.runs, max_evals=400_000)
            best, known = results.best, LOWEST_KNOWN[n]
            if best.fun < known - 1e-6:
                print(f"A lower value for n = {n}: {best.fun!r} at {best.x.tolist()}")
            reached = f"{np.sum(results.fun < known + 1e-4)} of {len(results)}"
            yield [n, f"{known:.6f}", f"{best.fun:.6f}", f"{np.median(results.fun):.6f}", reached]

    print_table("Polyphase, 400,000 evaluations", ["n", "Lowest known", "Best", "Median", "Runs within 1e-4"], rows())


def routing(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        for case, shortest in SHORTEST_CLEAR.items():
            problem = problems.routing(case)
            ours = _values(problem, 32, 25_000)
            near = f"{np.sum(ours <= shortest + 0.062)} of 32"
            medians = (f"{np.median(each):.2f}" for each in (ours, *_peers(problem, given.peer_runs, 25_000, 10.0)))
            yield [str(case), f"{shortest:.3f}", f"{ours.min():.3f}", near, *medians]

    header = ["Problem", "Shortest clear", "Our best", "Our runs within 62 m", "BasinTabu", *STRONGEST]
    print_table(f"Routes in km, medians after 25,000 evaluations ({given.peer_runs} runs of each peer)", header, rows())


def constrained(given: argparse.Namespace) -> None:
    from pymoo.problems import get_problem

    def rows() -> Iterator[list[str]]:
        for name in (f"g{number}" for number in (1, *range(3, 12))):  # `experiments.descent` has all 24
            problem, optimum = cec2006.CASES[name].problem(name), np.ravel(get_problem(name).pareto_front())[0]
            sides = (
                _values(problem, 25, 20_000),
                *_peers(problem, given.peer_runs, 20_000, 1e5, optimum + 1e-3 * abs(optimum)),
            )
            errors = ((np.median(each) - optimum) / abs(optimum) for each in sides)
            yield [
                name,
                *("infeasible" if error == np.inf else "met" if error <= 1e-3 else f"{error:.2%}" for error in errors),
            ]

    title = f"CEC 2006: is the median within 0.1% after 20,000 evaluations? ({given.peer_runs} runs of each peer)"
    print_table(title, ["Problem", "BasinTabu", *STRONGEST], rows())


def bbob(given: argparse.Namespace) -> None:
    import cocoex

    def progress(side: str, n: int) -> np.ndarray:
        """The share of targets that are reached after each of `budgets`."""
        shares = []
        for number, instance in itertools.product(range(1, 25), range(11, 11 + given.peer_runs)):
            fun, bounds = cocoex.BareProblem("bbob", number, n, instance), np.array([(-5.0, 5.0)] * n)
            # As COCO does, stop paying once the last target is met: nothing more can be scored.
            enough, seed = fun.best_value() + BBOB_TARGETS[-1] / 2, 100 * number + instance
            meter = Meter(fun, bounds, given.budget * n)
            if side in PEERS:
                best_of(PEERS[side], meter.until(enough), seed)
            else:
                jtabu.minimize(jtabu.blackbox(meter), bounds, max_evals=given.budget * n, seed=seed, target=enough)
            spent, _, values = np.transpose(meter.gains)
            errors = best_after(spent, values, budgets * n) - fun.best_value()
            shares.append(np.mean(errors[:, None] <= BBOB_TARGETS, axis=1))
        return np.mean(shares, axis=0)

    budgets, curves = np.union1d(np.geomspace(2, given.budget, 60).round(), [100]), {}
    sides = ["jtabu", *([] if given.alone else PEERS)]

    def rows() -> Iterator[list[Any]]:
        for n in given.sizes or (5, 10):
            curves.update({side: progress(side, n) for side in sides})
            for budget in (100, given.budget):
                yield [n, f"{budget:,} n", *(f"{curves[side][budgets == budget][0]:.3f}" for side in sides)]

    print_table(f"COCO bbob as a black box, {given.peer_runs} instances", ["n", "Evaluations", *sides], rows())
    if given.plot:
        labels = {"xlabel": "Evaluations for each variable", "ylabel": "Share of targets reached", "xscale": "log"}
        save_curves(given.plot, budgets, curves, title=f"COCO bbob in {(given.sizes or [10])[-1]} variables", **labels)


PARTS: Sequence[Callable[[argparse.Namespace], None]] = (lowest, routing, constrained, bbob)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=[part.__name__ for part in PARTS], help="by default, all")
    parser.add_argument("--peer-runs", type=int, default=3, help="runs of each peer; for bbob, instances from 11")
    parser.add_argument("--runs", type=int, default=32, help="for `lowest`")
    parser.add_argument("--sizes", type=int, nargs="+", help="numbers of variables, for `lowest` and `bbob`")
    parser.add_argument("--budget", type=int, default=2000, help="evaluations for each variable, for `bbob`")
    parser.add_argument("--alone", action="store_true", help="without the peers, for `bbob`")
    parser.add_argument("--plot", help="a file for the progress on `bbob`, at the last size")
    given = parser.parse_args()
    print(machine())
    for part in PARTS:
        if given.part in (None, part.__name__):
            part(given)


if __name__ == "__main__":
    main()
