"""Every choice that depends on the hardware: the devices, the threads and the width of a block."""

import contextlib
import os

import jax

from jtabu.base import checks
from jtabu.search.layout import FEWEST_LANES, Layout
from jtabu.search.solver import Solver

_CACHE_BYTES = 3 * 2**18
_CPU_BLOCK_BYTES = 2**23
_ACCELERATOR_WIDTH = 2**14
_ACCELERATOR_BLOCK_BYTES = 2**30


def devices(waits_for_host: bool = False) -> list[jax.Device]:
    """All that JAX sees, unless the user has chosen one with `jax.default_device`.

    A search whose every step waits for a black box on the host would only lose time on an accelerator.
    """
    chosen = jax.config.values["jax_default_device"]
    found = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    if waits_for_host and found[0].platform != "cpu":
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            return jax.local_devices(backend="cpu")
    return found


def thread_count() -> int:
    """One host thread per core keeps a CPU busy; an accelerator needs one per device."""
    if devices()[0].platform != "cpu":
        return len(devices())
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def wants_tuning(tuned: bool | None) -> bool:
    """The `tuned` keyword, or else the environment's JTABU_TUNED."""
    if tuned is not None:
        return checks.flag("tuned", tuned)
    return checks.one_of("0", "1")("JTABU_TUNED", os.environ.get("JTABU_TUNED") or "1") == "1"


def choose_layout(runs: int, solver: Solver, bytes_per_run: int, devices: list[jax.Device], tuned: bool) -> Layout:
    """Blocks that stay in a CPU's cache, or one wide block for each accelerator.

    On CPUs the width never depends on the number of cores or devices, because rounding can depend on it.
    """
    if devices[0].platform != "cpu":
        share = -(-runs // len(devices))
        return Layout(max(1, min(share, _ACCELERATOR_WIDTH, _ACCELERATOR_BLOCK_BYTES // bytes_per_run)), tuned=False)
    width = solver.runs_in_step
    while width > FEWEST_LANES and (width >= runs or width * bytes_per_run > _CACHE_BYTES):
        width //= 2
    if runs > 1 and width * bytes_per_run <= _CPU_BLOCK_BYTES:
        return Layout(width, tuned)
    # A printed method keeps its answers to the last bit.
    return Layout(1, tuned, quick=tuned and not solver._printed)
