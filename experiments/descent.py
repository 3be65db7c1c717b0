"""BasinTabu's search with gradients on problems that it was not built for, and when it stops by itself."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jtabu
from experiments import cec2006, nist
from experiments.report import machine, peak_gigabytes, print_table
from jtabu import problems

# By atoms: the lowest known energy (Wales and Doye, 1997), and a budget.
CLUSTERS = {13: (-44.326801, 20_000), 19: (-72.659782, 20_000), 26: (-108.315616, 100_000), 38: (-173.928427, 200_000)}


def _reached(problem: jtabu.Problem, target: float, runs: int, budget: int) -> tuple[jtabu.Results, list[str]]:
    """The runs, which stop at the target; how many reach it; and the median run's evaluations."""
    results = jtabu.solve(problem, runs=runs, max_evals=budget, target=target)
    median = np.median(np.where(results.success, results.nfev, np.inf))
    return results, [f"{np.sum(results.success)} of {runs}", f"{median:,.0f}" if median < np.inf else "not reached"]


def clusters(given: argparse.Namespace) -> None:
    rows = (
        [atoms, lowest, f"{budget:,}", *_reached(problems.lennard_jones(atoms), lowest + 1e-5, 32, budget)[1]]
        for atoms, (lowest, budget) in CLUSTERS.items()
    )
    print_table("Lennard-Jones clusters", ["Atoms", "Lowest known", "Budget", "Runs", "Median evaluations"], rows)


def constrained(given: argparse.Namespace) -> None:
    def rows() -> Iterator[list[Any]]:
        for name in given.only or cec2006.CASES:
            best = cec2006.BEST_KNOWN[name]
            results, reached = _reached(cec2006.CASES[name].benchmark(name), best + 1e-3 * abs(best), 25, 500_000)
            error = (np.median(np.where(results.feasible, results.fun, np.inf)) - best) / abs(best)
            yield [name, f"{np.sum(results.feasible)} of 25", *reached, f"{error:.3%}"]

    header = ["Problem", "Feasible", "Within 0.1%", "Median evaluations", "Median error"]
    print_table("CEC 2006 within 500,000 evaluations", header, rows())


def large(given: argparse.Namespace) -> None:
    def chain(x: Any, weights: Any, centre: Any) -> Any:
        return jnp.sum(weights * (jnp.sqrt(1 + (x - centre) ** 2) - 1)) + jnp.sum(jnp.diff(x - centre) ** 2)

    n = 100_000
    weights, centre = np.logspace(0, 2, n), np.cos(np.arange(n))
    result = jtabu.minimize(chain, [(-5, 5)] * n, args=(weights, centre), max_evals=500)
    print(f"{n:,} variables, 500 evaluations: x is off by {np.abs(result.x - centre).max():.0e}")
    print(f"Peak memory: {peak_gigabytes():.2f} GB")


def _catalogue() -> list[jtabu.Problem]:
    """Each problem with one objective and smooth terms, as it comes by default."""
    names = "ackley branin goldstein_price griewank hartman lennard_jones polyphase rastrigin rosenbrock routing"
    return [getattr(problems, name)() for name in f"{names} schwefel shekel shubert six_hump_camel".split()]


def _compared(problem: jtabu.Problem, runs: int, seed: int, slack: tuple[float, float]) -> np.ndarray:
    """A row for each run: its share of the evaluations, whether it is as good, and its value with no limit and with."""
    free, full = (jtabu.solve(problem, runs=runs, seed=seed, max_evals=limit) for limit in (None, 10_000 * problem.n))
    is_as_good = free.fun <= full.fun + slack[0] * np.abs(full.fun) + slack[1]
    return np.column_stack([free.nfev / full.nfev, is_as_good, free.fun, full.fun])


def stopping(given: argparse.Namespace) -> None:
    import cocoex

    def boxed(number: int, instance: int) -> np.ndarray:
        problem = jtabu.Problem(jtabu.blackbox(cocoex.BareProblem("bbob", number, 5, instance)), [(-5, 5)] * 5)
        return _compared(problem, 1, 100 * number + instance, (1e-9, 1e-8))

    fits = list(nist.fits(given.nist)) if given.nist else []
    smooth = [_compared(each, 4, 1, (1e-6, 1e-12)) for each in [*(problem for problem, _ in fits), *_catalogue()]]
    groups = {"With gradients": smooth, "bbob": [boxed(number, each) for each in (12, 13) for number in range(1, 25)]}
    runs = {name: np.vstack(parts) for name, parts in groups.items()}
    rows = (
        [name, len(each), f"{each[:, 1].mean():.1%}", f"{np.median(each[:, 0]):.0%}"] for name, each in runs.items()
    )
    print_table("With no limit", ["Problems", "Runs", "As good as 10,000 n", "Median share of those"], rows)
    if fits:
        solved = sum(np.mean(each[:, 2:] <= rss, axis=0) for each, (_, rss) in zip(smooth, fits, strict=False))
        print("Fits solved in a run: {:.1f} with no limit, {:.1f} in 10,000 n".format(*np.ravel(solved)))


def main() -> None:
    parts = {part.__name__: part for part in (large, clusters, constrained, stopping)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default, all")
    parser.add_argument("--nist", type=Path, help="for `stopping`: the folder of NIST's nonlinear regression files")
    parser.add_argument("--only", nargs="+", choices=cec2006.CASES, help="for `constrained`: these problems")
    given = parser.parse_args()
    print(machine())
    for name, part in parts.items():
        if given.part in (None, name):
            part(given)


if __name__ == "__main__":
    main()
