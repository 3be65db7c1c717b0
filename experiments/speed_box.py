"""Box solvers on 10-variable Rastrigin, against SciPy's vectorised and evosax's differential evolution."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.optimize

import jtabu
from experiments import evosax_peer
from experiments.report import forgo_the_cache, in_turn, machine, peak_gigabytes, print_table, seconds
from experiments.speed_direct import our_rate
from jtabu.base.precision import working_in

RUNS, BUDGET = 64, 20_000
PROBLEM = jtabu.problems.rastrigin(10)
SOLVERS: dict[str, Any] = {
    "basin-tabu": "basin-tabu",
    "basin-tabu, no gradient": jtabu.BasinTabu(gradient=False),
    **{name: name for name in ("mlts", "thj", "ects", "dts")},
}


def rastrigin(columns: np.ndarray) -> np.ndarray:
    return np.sum(columns**2 + 10 * (1 - np.cos(2 * np.pi * columns)), axis=0)


def scipy_rate() -> float:
    options = {"vectorized": True, "updating": "deferred", "maxiter": 99, "tol": 0, "polish": False}
    return 150 * 100 / seconds(lambda: scipy.optimize.differential_evolution(rastrigin, PROBLEM.bounds, **options))


@functools.cache
def evosax_rate() -> Callable[[], float]:
    generations = 30
    with working_in("float64"):
        first, advanced = evosax_peer.whole_run(jax.vmap(PROBLEM.fun), PROBLEM.bounds, generations)
        keys = jax.random.split(jax.random.key(0), RUNS)
        compiled = jax.jit(jax.vmap(lambda key: advanced(first(key), key).best_fitness)).lower(keys).compile()
    evaluations = RUNS * evosax_peer.population(PROBLEM.n) * (generations + 1)
    return lambda: evaluations / seconds(lambda: compiled(keys).block_until_ready())


def row(name: str) -> list[str]:
    ours = functools.partial(our_rate, PROBLEM, SOLVERS[name], runs=RUNS, max_evals=BUDGET)
    compiling = seconds(functools.partial(ours, max_iters=0))
    rates = in_turn({"ours": ours, "scipy": scipy_rate, "evosax": evosax_rate()})
    saving = 1 / max(rates["scipy"], rates["evosax"]) - 1 / rates["ours"]
    return [
        f"`{name}`",
        f"{rates['ours'] / 1e6:.2f}",
        f"{compiling + RUNS * BUDGET / rates['ours']:.1f} ({compiling:.1f})",
        *(f"{rates['ours'] / rates[peer]:.1f}" for peer in ("scipy", "evosax")),
        f"{compiling / saving / 1e6:.1f}" if saving > 0 else "never",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=list(SOLVERS))
    forgo_the_cache()
    print(machine())
    print_table(
        f"{RUNS} runs of {BUDGET:,} evaluations",
        ["Solver", "Millions a second", "Seconds (compiling)", "Times SciPy", "Times evosax", "Faster from, millions"],
        map(row, parser.parse_args().solvers),
    )
    print(f"\nPeak memory: {peak_gigabytes():.2f} GB.")


if __name__ == "__main__":
    main()
