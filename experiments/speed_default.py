"""A race by the clock on a polyphase code: one run of the default solver, compiling included, beside the peers."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jtabu
from experiments import evosax_peer
from experiments.default_solver import LOWEST_KNOWN, STRONGEST
from experiments.peers import PEERS, ProblemMeter, best_of
from experiments.report import forgo_the_cache, machine, print_table, save_curves, seconds
from jtabu.results.result import best_after

Peer = Callable[[ProblemMeter, np.random.Generator], None]


def batched_peers(problem: jtabu.MinimaxProblem) -> dict[str, Peer]:
    """Those that can take a whole population in one compiled call. Their compiling is not timed."""
    values = jax.jit(jax.vmap(lambda x: jnp.abs(problem.terms(x)).max()))
    first, advanced = (jax.jit(step) for step in evosax_peer.whole_run(values, problem.bounds, 100))

    def scipy_de(meter: ProblemMeter, rng: np.random.Generator) -> None:
        def noted(columns: np.ndarray) -> np.ndarray:
            meter.count()
            meter.note((found := np.asarray(values(columns.T))).min())
            return found

        options = {"vectorized": True, "updating": "deferred", "polish": False, "maxiter": 10**9}
        optimize.differential_evolution(noted, problem.bounds, rng=rng, **options)

    def evosax_de(meter: ProblemMeter, rng: np.random.Generator) -> None:
        state = first(jax.random.key(rng.integers(2**31)))
        while np.ptp(np.asarray(state.fitness)) > 1e-9:
            meter.count()
            state = advanced(state, jax.random.key(rng.integers(2**31)))
            meter.note(float(state.best_fitness))

    advanced(first(jax.random.key(0)), jax.random.key(0)), values(np.zeros((15 * problem.n, problem.n)))
    return {"SciPy DE, vectorised": scipy_de, "evosax DE": evosax_de}


def our_gains(problem: jtabu.Problem, seed: int, compiling: float, limit: float, goal: float) -> list[Any]:
    gains, began = [], time.perf_counter() - compiling

    def noted(so_far: jtabu.Results) -> bool:
        gains.append((0, time.perf_counter() - began, so_far.fun.min()))
        return bool(so_far.fun.min() <= goal)

    jtabu.solve(problem, seed=seed, max_seconds=max(limit - compiling, 0.1), callback=noted)
    return gains


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=14)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--plot", help="a file for the progress")
    given = parser.parse_args()
    forgo_the_cache()
    problem, goal = jtabu.problems.polyphase(given.n), LOWEST_KNOWN[given.n] + 1e-3
    compiling = seconds(lambda: jtabu.solve(problem, max_iters=0))
    gains = {"jtabu": [our_gains(problem, seed, compiling, given.seconds, goal) for seed in range(given.seeds)]}

    jax.config.update("jax_enable_x64", True)
    for name, peer in ({each: PEERS[each] for each in STRONGEST} | batched_peers(problem)).items():
        for seed in range(given.seeds):
            best_of(peer, meter := ProblemMeter(problem, np.inf, seconds=given.seconds).until(goal), seed)
            gains.setdefault(name, []).append(meter.gains)

    times = np.linspace(0, given.seconds, 301)[1:]
    medians = {
        name: np.median([best_after(when, values, times) for _, when, values in map(np.transpose, runs)], axis=0)
        for name, runs in gains.items()
    }
    print(f"{machine()}. Compiling took {compiling:.1f} s.")
    print_table(
        f"Polyphase, n = {given.n}: medians of {given.seeds} runs",
        ["Method", f"Value after {given.seconds:g} s", f"Seconds to {goal:.3f}"],
        (
            [name, f"{values[-1]:.3f}", f"{times[values <= goal][0]:.1f}" if values[-1] <= goal else "not reached"]
            for name, values in medians.items()
        ),
    )
    if given.plot:
        labels = {"xlabel": "Seconds, with jtabu's compiling", "ylabel": "Largest sidelobe", "ylim": (0.3, 2)}
        save_curves(given.plot, times, medians, title=f"A radar code of {given.n} phases", **labels)


if __name__ == "__main__":
    main()
