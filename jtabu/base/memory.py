"""Fitting a job into memory, or refusing it before it starts."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import jax
import psutil

from jtabu.base.errors import InputError

T = TypeVar("T")

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_LARGEST_WAVE_BYTES = 2**30


class TooBigError(InputError, MemoryError):
    """The job needs more memory than there is."""


def available_bytes() -> int:
    """The least of what the machine, its container, `ulimit -v` and the accelerator leave."""
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    if device := jax.local_devices()[0].memory_stats():
        limits.append(device.get("bytes_limit", limits[0]) * jax.local_device_count())
    return min(limits)


def in_waves(blocks: Sequence[T], state_bytes: Callable[[T], int]) -> list[list[T]]:
    """Groups of blocks whose states fit in memory together."""
    room = min(available_bytes() // 4, _LARGEST_WAVE_BYTES * jax.local_device_count())
    waves: list[list[T]] = []
    left = 0
    for block in blocks:
        if state_bytes(block) > left:
            waves.append([])
            left = room
        waves[-1].append(block)
        left -= state_bytes(block)
    return waves


def require_memory(needed: int, runs: int) -> None:
    available = available_bytes()
    if needed > available:
        raise TooBigError(
            f"{runs:,} run{'s' * (runs != 1)} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is free; use fewer runs per call, fewer variables or smaller tables"
        )
