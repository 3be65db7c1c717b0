"""Every choice that depends on the hardware: the devices, the threads and the width of a block."""

import contextlib
import os

import jax

from jtabu.base import checks
from jtabu.functions.host import Host
from jtabu.search.layout import FEWEST_LANES, Layout
from jtabu.search.solver import Solver

_CACHE_BYTES = 3 * 2**18
_CPU_BLOCK_BYTES = 2**23
_MOST_SHARING_A_CALL = 1024  # runs, of a black box that takes many points at once
_SHARING_BLOCK_BYTES = 2**28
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


def choose_layout(runs: int, solver: Solver, run_bytes: int, host: Host, tuned: bool, as_released: bool) -> Layout:
    """Blocks that stay in a CPU's cache, or one wide block for each accelerator.

    On CPUs the width never depends on the number of cores or devices, because rounding can depend on it. For the same
    reason a printed method keeps the blocks of release 0.1.0, which `as_released` asks for too.
    """
    found = devices(waits_for_host=bool(host.sources))
    if found[0].platform != "cpu":
        share = 1 if host.sources else -(-runs // len(found))
        return Layout(max(1, min(share, _ACCELERATOR_WIDTH, _ACCELERATOR_BLOCK_BYTES // run_bytes)), tuned=False)
    is_free = tuned and not (as_released or solver._printed)
    alone = Layout(1, tuned, quick=is_free)
    if host.sources:
        gains_by_batches = is_free and all(source.box.takes_all_at_once for source in host.sources)
        width = min(runs, _MOST_SHARING_A_CALL, _SHARING_BLOCK_BYTES // run_bytes)
        return Layout(width, tuned) if gains_by_batches and width > 1 else alone
    width = solver.runs_in_step
    while width > FEWEST_LANES and (width >= runs or width * run_bytes > _CACHE_BYTES):
        width //= 2
    # A few runs go alone, so that every core has one and a single run's compilation serves them.
    is_few = width == 1 or runs <= (FEWEST_LANES if is_free else 1)
    return alone if is_few or width * run_bytes > _CPU_BLOCK_BYTES else Layout(width, tuned)
