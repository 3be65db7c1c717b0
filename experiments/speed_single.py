"""What one run costs for each evaluation, what a black box adds, and what a few runs gain from a second core."""

import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

import jtabu
from experiments.report import in_turn, machine, print_table, seconds
from jtabu.base.aliases import Unchecked

N, BUDGET = 5, 20_000
BOUNDS = [(-5.0, 5.0)] * N
_FEW_RUNS = """
import os, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
import jtabu
problem = jtabu.problems.rastrigin(10)
jtabu.solve(problem, max_evals=10)
for runs in (2, 8):
    began = time.perf_counter()
    jtabu.solve(problem, runs=runs, max_evals=600_000 // runs)
    print(time.perf_counter() - began)
"""


class Timed:
    """Rastrigin's function in NumPy, of one point or of one in each row. It counts its own time and calls."""

    def __init__(self) -> None:
        self.seconds, self.calls, self.points = 0.0, 0, 0

    def __call__(self, x: np.ndarray) -> Unchecked:
        began = time.perf_counter()
        values = np.sum(x**2 - 10 * np.cos(2 * np.pi * x), axis=-1)
        self.calls, self.points = self.calls + 1, self.points + x.size // N
        self.seconds += time.perf_counter() - began
        return values


def overhead(search: Callable[[Timed], object]) -> float:
    """Microseconds outside the function, for each evaluation."""
    fun = Timed()
    return (seconds(lambda: search(fun)) - fun.seconds) / fun.points * 1e6


def with_fcmaes(fun: Timed) -> None:
    from fcmaes import cmaescpp
    from scipy.optimize import Bounds

    while fun.points < BUDGET:
        cmaescpp.minimize(fun, Bounds(*np.transpose(BOUNDS)), max_evaluations=BUDGET - fun.points, workers=1)


def boxed(fun: Timed) -> None:
    jtabu.minimize(jtabu.blackbox(fun), BOUNDS, max_evals=BUDGET)


def traced(gradient: bool) -> float:
    def rosenbrock(x: Unchecked) -> Unchecked:
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    solver, budget = jtabu.BasinTabu(gradient=gradient), 10 * BUDGET
    return seconds(lambda: jtabu.minimize(rosenbrock, BOUNDS, solver=solver, max_evals=budget)) / budget * 1e6


def radar() -> float:
    return seconds(lambda: jtabu.solve(jtabu.problems.polyphase(N), max_evals=BUDGET)) / BUDGET * 1e6


def many_runs() -> list[list[str]]:
    funs = {True: Timed(), False: Timed()}

    def search(together: bool) -> float:
        problem = jtabu.Problem(jtabu.blackbox(funs[together], vectorized="rows"), BOUNDS)
        groups: list[Unchecked] = [64] if together else [[run] for run in range(64)]
        return seconds(lambda: [jtabu.solve(problem, runs=runs, max_evals=1000) for runs in groups])

    times = warmed({"together": functools.partial(search, True), "in turn": functools.partial(search, False)})
    return [
        [name, f"{fun.points / fun.calls:.0f}", f"{times[name]:.2f}"]
        for name, fun in zip(times, funs.values(), strict=True)
    ]


def few_runs() -> list[list[str]]:
    def timed(cores: int) -> list[float]:
        return list(map(float, subprocess.check_output([sys.executable, "-c", _FEW_RUNS.format(cores=cores)]).split()))

    gains = np.median([np.divide(timed(1), timed(2)) for _ in range(3)], axis=0)
    return [[str(runs), f"{gain:.2f}"] for runs, gain in zip((2, 8), gains, strict=True)]


def warmed(sides: dict[str, Callable[[], float]]) -> dict[str, float]:
    in_turn(sides, 1)
    return in_turn(sides)


def main() -> None:
    print(machine())
    sides: dict[str, Callable[[], float]] = {
        "`basin-tabu` on a JAX function, with the function's own time": functools.partial(traced, True),
        "The same without gradients": functools.partial(traced, False),
        "With gradients on a polyphase code, which is full of sines": radar,
        "`basin-tabu` on a black box": functools.partial(overhead, boxed),
        "fcmaes's CMA-ES on the same": functools.partial(overhead, with_fcmaes),
    }
    rows = ([name, f"{each:.1f}"] for name, each in warmed(sides).items())
    print_table(f"One run in {N} variables", ["Search", "Microseconds for each evaluation"], rows)
    title = "64 runs of 1,000 evaluations of a vectorised black box"
    print_table(title, ["Runs", "Points in a call", "Seconds"], many_runs())
    if hasattr(os, "sched_setaffinity"):
        print_table("A few long runs", ["Runs", "Speed on two cores over one"], few_runs())


if __name__ == "__main__":
    main()
