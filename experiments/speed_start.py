"""Whole scripts' time to one answer, as multiples of the floor: importing JAX and compiling the function's gradient."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile

from experiments.report import machine, print_table, seconds

_FUNCTION = "def f(x): return xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2{})\n"
_PLAIN, _EDITED = _FUNCTION.format(""), _FUNCTION.format(" + xp.tanh(x[1:] - 1) ** 2")
_JAX, _NUMPY = "import jax, jax.numpy as xp\n", "import numpy as xp\n"
_SOLVE = "import jtabu\nassert jtabu.minimize({}, [(-5, 5)] * 5).fun < 1e-8"
_ANNEAL = "from scipy.optimize import dual_annealing\ndual_annealing(f, [(-5, 5)] * 5, seed=0)"
_MAIN_JOB = ["-m", "jtabu", "solve", "polyphase", "--n", "10", "--runs", "256"]
# In this order, since each finds in the cache what the earlier ones left.
SCRIPTS = {
    "The floor": ["-c", _JAX + _PLAIN + "jax.jit(jax.value_and_grad(f))(xp.ones(5))"],
    "SciPy's dual annealing": ["-c", _NUMPY + _PLAIN + _ANNEAL],
    "`minimize`, with an empty cache": ["-c", _JAX + _PLAIN + _SOLVE.format("f")],
    "The same script again": ["-c", _JAX + _PLAIN + _SOLVE.format("f")],
    "After an edit of the function": ["-c", _JAX + _EDITED + _SOLVE.format("f")],
    "A first black box": ["-c", _NUMPY + _PLAIN + _SOLVE.format("jtabu.blackbox(f)")],
    "Another black box of the same size": ["-c", _NUMPY + _EDITED + _SOLVE.format("jtabu.blackbox(f)")],
    "The job of `make run`, with an empty cache": _MAIN_JOB,
}


def one_turn(is_first: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JTABU_CACHE": cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def timed(arguments: list[str]) -> float:
            return seconds(lambda: subprocess.check_output([sys.executable, *arguments], env=environment))

        timed(["-c", "import scipy.optimize; from jtabu import solve"])  # fills Python's own caches
        return {name: timed(each) for name, each in SCRIPTS.items() if is_first or each is not _MAIN_JOB}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3)
    turns = [one_turn(turn == 0) for turn in range(parser.parse_args().turns)]
    times = {name: statistics.median(turn[name] for turn in turns if name in turn) for name in SCRIPTS}
    print(machine())
    rows = ([name, f"{time:.2f}", f"{time / times['The floor']:.1f}"] for name, time in times.items())
    print_table("The first answer", ["Script", "Seconds", "Floors"], rows)


if __name__ == "__main__":
    main()
