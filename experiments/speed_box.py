"""Box solvers on 10-variable Rastrigin, against SciPy's vectorised and evosax's differential evolution."""

import argparse
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jtabu
from experiments.report import in_turn, machine, peak_gigabytes, print_table, seconds
from experiments.speed_direct import our_rate
from jtabu.base.aliases import PyTree
from jtabu.base.precision import working_in

RUNS, BUDGET, POPULATION = 64, 20_000, 100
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
    from evosax.algorithms import DifferentialEvolution

    generations, values = 30, jax.vmap(PROBLEM.fun)

    def one_run(key: jax.Array) -> jax.Array:
        search = DifferentialEvolution(population_size=POPULATION, solution=jnp.zeros(10))
        params = search.default_params

        def generation(state: PyTree, key: jax.Array) -> tuple[PyTree, None]:
            points, state = search.ask(key, state, params)
            return search.tell(key, points, values(points), state, params)[0], None

        points = jax.random.uniform(key, (POPULATION, 10), minval=-5.12, maxval=5.12)
        state = search.init(key, points, values(points), params)
        return jax.lax.scan(generation, state, jax.random.split(key, generations))[0].best_fitness

    with working_in("float64"):
        keys = jax.random.split(jax.random.key(0), RUNS)
        compiled = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    return lambda: RUNS * POPULATION * (generations + 1) / seconds(lambda: compiled(keys).block_until_ready())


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
    os.environ["JTABU_CACHE"] = "0"
    print(machine())
    print_table(
        f"{RUNS} runs of {BUDGET:,} evaluations",
        ["Solver", "Millions a second", "Seconds (compiling)", "Times SciPy", "Times evosax", "Faster from, millions"],
        map(row, parser.parse_args().solvers),
    )
    print(f"\nPeak memory: {peak_gigabytes():.2f} GB.")


if __name__ == "__main__":
    main()
