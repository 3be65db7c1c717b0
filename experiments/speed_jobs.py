"""What checkpoints cost, how two Dask workers scale, and the memory of a very large sweep."""

import itertools
import os
import tempfile
from pathlib import Path

import numpy as np

import jtabu
from experiments.report import in_turn, machine, peak_gigabytes, print_table, seconds
from jtabu.base.aliases import Unchecked

PROBLEM = jtabu.problems.rastrigin(10)


def timed(max_evals: int = 150_000, **options: Unchecked) -> float:
    return seconds(lambda: jtabu.solve(PROBLEM, runs=256, max_evals=max_evals, **options))


def checkpoint_cost(max_evals: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder) / f"{number}.npz" for number in itertools.count())
        timed(max_evals=1, checkpoint=next(paths))
        times = in_turn(
            {"plain": lambda: timed(max_evals), "saved": lambda: timed(max_evals, checkpoint=next(paths))}, 5
        )
    return f"{times['saved'] / times['plain'] - 1:+.1%} of {times['plain']:.1f} s"


def _pin(core: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def worker_scaling() -> str:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        workers = list(client.nthreads())
        for worker, core in zip(workers, sorted(os.sched_getaffinity(0)), strict=False):
            client.run(_pin, core, workers=[worker])
        one, two = (client.get_executor(pure=False, workers=workers[:count]) for count in (1, 2))
        timed(max_evals=1, executor=two)
        times = in_turn({"one": lambda: timed(executor=one), "two": lambda: timed(executor=two)})
    return f"{times['one'] / times['two']:.2f}"


def main() -> None:
    print(machine())
    grid = {"first_step": np.linspace(0.1, 2, 100).tolist()}
    sweeping = seconds(lambda: jtabu.sweep(PROBLEM, "hj", grid, runs=1000, max_evals=200))
    rows = [
        ["A sweep of 100,000 runs of 200 evaluations", f"{sweeping:.0f} s, {peak_gigabytes():.2f} GB"],
        ["The cost of checkpoints, 256 runs of 150,000 evaluations", checkpoint_cost(150_000)],
        ["The same with 5,000 evaluations", checkpoint_cost(5000)],
        ["The speed of two one-core Dask workers over one's, on the longer job", worker_scaling()],
    ]
    print_table("Large jobs", ["Measure", "Figure"], rows)


if __name__ == "__main__":
    main()
