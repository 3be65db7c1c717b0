"""Every box solver on 10-variable Rastrigin, against SciPy's and evosax's differential evolution."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jtabu
from experiments.report import in_turn, machine, peak_gigabytes, print_table, seconds
from experiments.speed_routing import our_rate, their_rate
from jtabu.base.aliases import PyTree
from jtabu.base.precision import working_in
from jtabu.batch.devices import thread_count
from jtabu.search.layout import Layout

RUNS, BUDGET, POPULATION = 256, 20_000, 100
PROBLEM = jtabu.problems.rastrigin(10)
SOLVERS: dict[str, Any] = {
    "basin-tabu": "basin-tabu",
    "basin-tabu, no gradient": jtabu.BasinTabu(gradient=False),
    **{name: name for name in ("mlts", "monte-carlo", "hj", "thj", "ects", "coordinate", "dts", "direct")},
}


def rastrigin(x: np.ndarray) -> float:
    return np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)))


def scipy_rate(direct: bool) -> float:
    if direct:
        to_the_end = {"maxiter": 10**5, "locally_biased": False, "vol_tol": 0, "len_tol": 0}
        box = scipy.optimize.Bounds(*PROBLEM.bounds.T)
        return their_rate(scipy.optimize.direct, rastrigin, box, maxfun=BUDGET, **to_the_end)
    return their_rate(scipy.optimize.differential_evolution, rastrigin, PROBLEM.bounds, maxiter=40, tol=0, polish=False)


@functools.cache
def evosax_rate(dtype: str) -> Callable[[], float]:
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

    with working_in(dtype):
        keys = jax.random.split(jax.random.key(0), RUNS)
        compiled = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    return lambda: RUNS * POPULATION * (generations + 1) / seconds(lambda: compiled(keys).block_until_ready())


@functools.cache
def objective_seconds(with_gradient: bool) -> float:
    """For one evaluation alone, laid out as in a search and spread over the same cores."""
    layout, repeats = Layout(32, tuned=True), 5000

    def nudged(_: None, points: jax.Array) -> jax.Array:
        values, slopes = jax.vmap(jax.value_and_grad(PROBLEM.fun))(points)
        return points + 1e-9 * (values[:, None] + slopes if with_gradient else values[:, None])

    with working_in("float64"):
        points = np.random.default_rng(0).uniform(-5, 5, (8, 10, layout.width))
        loop = jax.jit(lambda x: jax.lax.fori_loop(0, repeats, lambda _, x: layout.map(nudged, None, x), x))
        compiled = loop.lower(points).compile(layout.compiler_options())
        elapsed = min(seconds(lambda: compiled(points).block_until_ready()) for _ in range(3))
    return elapsed / (repeats * 8 * layout.width * thread_count())


def row(name: str, with_float32: bool) -> list[str]:
    is_direct = name == "direct"  # it is deterministic, so one run is all there is
    ours = functools.partial(our_rate, PROBLEM, SOLVERS[name], runs=1 if is_direct else RUNS, max_evals=BUDGET)
    compiling = seconds(functools.partial(ours, max_iters=0))
    sides: dict[str, Callable[[], float]] = {"ours": ours, "scipy": functools.partial(scipy_rate, is_direct)}
    sides["evosax"] = evosax_rate("float64")
    if with_float32:
        sides["float32"] = functools.partial(ours, dtype="float32")
        sides["float32"]()
    rates = in_turn(sides)
    inside = objective_seconds(name == "basin-tabu") * (thread_count() if is_direct else 1) * rates["ours"]
    return [
        f"`{name}`" if isinstance(SOLVERS[name], str) else name,
        f"{rates['ours'] / 1e6:.2f}",
        f"{rates['float32'] / 1e6:.2f}" if with_float32 else "",
        f"{rates['ours'] / rates['scipy']:.{int(is_direct)}f}",
        "" if is_direct else f"{rates['ours'] / rates['evosax']:.1f}",
        f"{1 - inside:.0%}",
        f"{compiling:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=list(SOLVERS))
    parser.add_argument("--brief", action="store_true", help="leave out float32")
    given = parser.parse_args()
    print(machine())
    print_table(
        f"{RUNS} runs of up to {BUDGET:,} evaluations: millions of evaluations per second",
        ["Solver", "float64", "float32", "Times SciPy", "Times evosax", "Outside the objective", "Compile time (s)"],
        (row(name, not given.brief) for name in given.solvers),
    )
    print(f"\nPeak memory: {peak_gigabytes():.2f} GB.")


if __name__ == "__main__":
    main()
