"""Multilevel tabu search on polyphase codes against the C yardstick: speed, compile time, scaling and memory."""

import argparse
import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

import jtabu
from experiments.minimax import paper_solver
from experiments.report import forgo_the_cache, in_turn, machine, peak_gigabytes, print_table, seconds
from experiments.yardstick import run_c
from jtabu.base.aliases import Unchecked

SOLVER = paper_solver(10)


def plain_terms(x: Array) -> Array:
    """The formula as a user would write it: one cosine for each pair of phases."""
    phases = jnp.append(0, jnp.cumsum(x))
    r, j = jnp.arange(1, 2 * x.size)[:, None], jnp.arange(1, x.size + 1)
    cosines = jnp.where(j > r // 2, jnp.cos(phases[j] - phases[jnp.abs(r - j)]), 0)
    return cosines.sum(axis=1) + 0.5 * (r[:, 0] % 2 == 0)


def timed(problem: jtabu.Problem, runs: int, iterations: int, **options: Unchecked) -> float:
    return seconds(lambda: jtabu.solve(problem, SOLVER, runs=runs, x0="centre", max_iters=iterations, **options))


def against_c(name: str, problem: jtabu.Problem, iterations: int, dtype: str = "float64") -> list[str]:
    compiling = timed(problem, 256, 1, dtype=dtype)
    sides: dict[str, Any] = {
        "C": lambda: run_c(problem.n, SOLVER, 16, iterations).microseconds,
        "ours": lambda: timed(problem, 256, iterations, dtype=dtype) / 256 / iterations * 1e6,
    }
    times = in_turn(sides, 5)
    return [
        name,
        dtype,
        f"{times['ours']:.1f}",
        f"{times['C']:.1f}",
        f"{times['C'] / times['ours']:.2f}",
        f"{compiling:.1f}",
    ]


def main() -> None:
    forgo_the_cache()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brief", action="store_true", help="only n = 10 in float64")
    brief, polyphase = parser.parse_args().brief, jtabu.problems.polyphase
    built_in, plain = polyphase(10), jtabu.MinimaxProblem(plain_terms, [(0, math.tau)] * 10, absolute=True)
    cases: list[Any] = [("n = 10", built_in, 2000), ("n = 10, written plainly", plain, 1000)]
    if not brief:
        cases += [("n = 10", built_in, 2000, "float32"), ("n = 20", polyphase(20), 300), ("n = 40", polyphase(40), 60)]
    print(machine())
    print_table(
        "MLTS on polyphase, 256 runs: microseconds per iteration of one run",
        ["Problem", "Precision", "jtabu, all cores", "C in float64, one core", "Ratio", "Compile time (s)"],
        (against_c(*case) for case in cases),
    )
    if brief:
        return

    sizes = {"base": (256, 60), "runs": (2560, 60), "iterations": (256, 600)}
    times = in_turn({name: functools.partial(timed, built_in, *size) for name, size in sizes.items()})
    rows = [[f"Time for ten times the {name}", f"{times[name] / times['base']:.1f}"] for name in ("runs", "iterations")]
    for count in (15, 150):
        timed(built_in, 4096, count)
        rows.append([f"Peak memory after 4,096 runs of {count} iterations (GB)", f"{peak_gigabytes():.2f}"])
    rows.append(["Compile time at n = 64 (s)", f"{timed(polyphase(64), 256, 0):.1f}"])
    print_table("Scaling", ["Measure", "Figure"], rows)


if __name__ == "__main__":
    main()
