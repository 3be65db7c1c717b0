"""BasinTabu, with its defaults, beside other libraries' optimisers. Needs the `peers` extra."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import jtabu
from experiments import cec2006
from experiments.peers import PEERS, Meter, ProblemMeter, best_of
from experiments.report import machine, print_table
from jtabu import problems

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
_NO_GRADIENT = jtabu.BasinTabu(gradient=False)


def _values(problem: jtabu.Problem, solver: Any, runs: int, budget: int) -> np.ndarray:
    results = jtabu.solve(problem, solver, runs=runs, max_evals=budget)
    return np.where(results.feasible, results.fun, np.inf)


def _peers(
    problem: jtabu.Problem, runs: int, budget: int, weight: float = 0.0, enough: float = -np.inf
) -> Iterator[np.ndarray]:
    for peer in PEERS:
        seeds = range(1 if peer == "DIRECT" else runs)
        yield np.array([best_of(peer, ProblemMeter(problem, budget, weight).until(enough), seed) for seed in seeds])


def lowest(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[Any]]:
        for n in given.sizes or LOWEST_KNOWN:
            results = jtabu.solve(problems.polyphase(n), runs=32 if n < 15 else given.runs, max_evals=400_000)
            best, known = results.best, LOWEST_KNOWN[n]
            if best.fun < known - 1e-6:
                print(f"A lower value for n = {n}: {best.fun!r} at {best.x.tolist()}")
            reached = f"{np.sum(results.fun < known + 1e-4)} of {len(results)}"
            yield [n, f"{known:.6f}", f"{best.fun:.6f}", f"{np.median(results.fun):.6f}", reached]

    print_table("Polyphase, 400,000 evaluations", ["n", "Lowest known", "Best", "Median", "Runs within 1e-4"], rows())


def polyphase(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        cases = (
            (problems.polyphase(10), 32),
            (problems.polyphase(20), 32),
            (problems.polyphase(20, variant="cec2011"), 25),
        )
        for problem, runs in cases:
            plain = jtabu.MinimaxProblem(problem.terms, problem.bounds, absolute=problem.absolute)
            sides = ((problem, None), (plain, None), (plain, _NO_GRADIENT))
            ours = [_values(each, solver, runs, 150_000) for each, solver in sides]
            print(f"{problem.name}: mean {ours[0].mean():.4f}; {np.sum(ours[0] <= 0.5)} of {runs} runs at or below 0.5")
            yield [
                problem.name,
                *(f"{np.median(each):.3f}" for each in (*ours, *_peers(problem, given.peer_runs, 150_000))),
            ]

    header = ["Problem", "BasinTabu", "without the phases", "and without gradients", *PEERS]
    print_table(f"Median after 150,000 evaluations ({given.peer_runs} runs of each peer)", header, rows())


def routing(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        for case, shortest in SHORTEST_CLEAR.items():
            problem = problems.routing(case)
            ours = _values(problem, None, 32, 25_000)
            near = f"{np.sum(ours <= shortest + 0.062)} of 32"
            medians = (f"{np.median(each):.2f}" for each in (ours, *_peers(problem, given.peer_runs, 25_000, 10.0)))
            yield [str(case), f"{shortest:.3f}", f"{ours.min():.3f}", near, *medians]

    header = ["Problem", "Shortest clear", "Our best", "Our runs within 62 m", "BasinTabu", *PEERS]
    print_table(f"Routes in km, medians after 25,000 evaluations ({given.peer_runs} runs of each peer)", header, rows())


def constrained(given: argparse.Namespace) -> None:
    from pymoo.problems import get_problem

    def rows() -> Iterator[list[str]]:
        for name in (f"g{number}" for number in (1, *range(3, 12))):  # `experiments.descent` has all 24
            problem, optimum = cec2006.CASES[name].problem(name), np.ravel(get_problem(name).pareto_front())[0]
            sides = (
                _values(problem, None, 25, 100_000),
                *_peers(problem, given.peer_runs, 100_000, 1e5, optimum + 1e-3 * abs(optimum)),
            )
            errors = ((np.median(each) - optimum) / abs(optimum) for each in sides)
            yield [
                name,
                *("infeasible" if error == np.inf else "met" if error <= 1e-3 else f"{error:.2%}" for error in errors),
            ]

    title = f"CEC 2006: is the median within 0.1% after 100,000 evaluations? ({given.peer_runs} runs of each peer)"
    print_table(title, ["Problem", "BasinTabu", *PEERS], rows())


def bbob(given: argparse.Namespace) -> None:
    import cocoex

    def share(side: str, n: int) -> float:
        errors = []
        for number in range(1, 25):
            for instance in range(11, 11 + given.peer_runs):  # the defaults were tuned on 1 to 5
                fun, bounds = cocoex.BareProblem("bbob", number, n, instance), np.array([(-5.0, 5.0)] * n)
                # As COCO does, stop paying once the last target is met: nothing more can be scored.
                enough, seed = fun.best_value() + BBOB_TARGETS[-1] / 2, 100 * number + instance
                if side in PEERS:
                    best = best_of(side, Meter(fun, bounds, given.budget * n).until(enough), seed)
                else:
                    budget = given.budget * n
                    best = jtabu.minimize(jtabu.blackbox(fun), bounds, max_evals=budget, seed=seed, target=enough).fun
                errors.append(best - fun.best_value())
        return float(np.mean(np.array(errors)[:, None] <= BBOB_TARGETS))

    sides = ["BasinTabu", *([] if given.alone else PEERS)]
    rows = ([n, *(f"{share(side, n):.3f}" for side in sides)] for n in given.sizes or (2, 5, 10, 20))
    title = f"COCO bbob as a black box: targets after {given.budget:,} n evaluations, {given.peer_runs} instances"
    print_table(title, ["n", *sides], rows)


PARTS: Sequence[Callable[[argparse.Namespace], None]] = (lowest, polyphase, routing, constrained, bbob)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=[part.__name__ for part in PARTS], help="by default, all")
    parser.add_argument("--peer-runs", type=int, default=3, help="runs of each peer; for bbob, instances")
    parser.add_argument("--runs", type=int, default=256, help="for `lowest`, from n = 15")
    parser.add_argument("--sizes", type=int, nargs="+", help="numbers of variables, for `lowest` and `bbob`")
    parser.add_argument("--budget", type=int, default=2000, help="evaluations for each variable, for `bbob`")
    parser.add_argument("--alone", action="store_true", help="without the peers, for `bbob`")
    given = parser.parse_args()
    print(machine())
    for part in PARTS:
        if given.part in (None, part.__name__):
            part(given)


if __name__ == "__main__":
    main()
