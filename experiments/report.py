"""What the experiments share: Markdown tables, timing, and a line about the machine."""

import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jtabu.batch.devices import thread_count


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Each row is printed as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def save_curves(path: str, x: np.ndarray, curves: Mapping[str, np.ndarray], **labels: Any) -> None:
    """The first curve is ours, and is drawn boldest."""
    from matplotlib.figure import Figure

    ax = (figure := Figure((7, 4), layout="constrained")).subplots()
    for place, (name, y) in enumerate(curves.items()):
        ax.plot(x, y, label=name, color=f"C{place - 1}" if place else "black", linewidth=1.5 if place else 2.5)
    ax.set(**labels)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def forgo_the_cache() -> None:
    """So that a time to compile is never that of loading an earlier process's search."""
    os.environ["JTABU_CACHE"] = "0"


def machine() -> str:
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
    return f"{platform.machine()}, {thread_count()} cores, {jax.default_backend()}, {versions}"


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turn(sides: Mapping[str, Callable[[], float]], repeats: int = 3) -> dict[str, float]:
    """The median of each side's measurement, taken in turn so that a noisy machine slows all alike."""
    rounds = [{name: measure() for name, measure in sides.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in sides}


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
