"""DIRECT against SciPy's, for 100,000 evaluations."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

import jtabu
from experiments.report import forgo_the_cache, in_turn, machine, print_table, seconds
from jtabu.base.aliases import Unchecked


def our_rate(problem: jtabu.Problem, solver: str, **options: Unchecked) -> float:
    found: list[jtabu.Results] = []
    return 1 / seconds(lambda: found.append(jtabu.solve(problem, solver, **options))) * found[0].nfev.sum()


def their_rate(method: Callable[..., OptimizeResult], *arguments: object, **options: object) -> float:
    found: list[OptimizeResult] = []
    return 1 / seconds(lambda: found.append(method(*arguments, **options))) * found[0].nfev


def compared(name: str, ours: Callable[..., float], theirs: Callable[[], float]) -> list[str]:
    compiling = seconds(functools.partial(ours, max_iters=0))
    rates = in_turn({"ours": ours, "theirs": theirs})
    ratio = rates["ours"] / rates["theirs"]
    return [name, f"{rates['ours']:,.0f}", f"{rates['theirs']:,.0f}", f"{ratio:.1f}", f"{compiling:.1f}"]


def direct_row(name: str, problem: jtabu.Problem, fun: Callable[[np.ndarray], float]) -> list[str]:
    to_the_end = {"maxiter": 10**5, "locally_biased": False, "vol_tol": 0, "len_tol": 0}
    box = scipy.optimize.Bounds(*problem.bounds.T)
    theirs = functools.partial(their_rate, scipy.optimize.direct, fun, box, maxfun=100_000, **to_the_end)
    return compared(name, functools.partial(our_rate, problem, "direct", max_evals=100_000), theirs)


def main() -> None:
    def schwefel(x: np.ndarray) -> float:
        return np.sum(418.9828872724338 - x * np.sin(np.sqrt(np.abs(x))))

    forgo_the_cache()
    print(machine())
    rows = [
        direct_row("DIRECT, 10-variable Rosenbrock", jtabu.problems.rosenbrock(10), scipy.optimize.rosen),
        direct_row("DIRECT, 10-variable Schwefel", jtabu.problems.schwefel(10), schwefel),
    ]
    print_table("Evaluations per second", ["", "jtabu", "SciPy", "Ratio", "Compile time (s)"], rows)


if __name__ == "__main__":
    main()
