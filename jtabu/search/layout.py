"""How runs are laid out on a device. Every choice that depends on the hardware is made here."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jtabu.base import batching, checks
from jtabu.cpu.lanes import map_lanes
from jtabu.cpu.tiles import map_in_tiles

_NARROWEST = 8
_CACHE_BYTES = 3 * 2**18
_CPU_BLOCK_BYTES = 2**23
_ACCELERATOR_WIDTH = 2**14
_ACCELERATOR_BLOCK_BYTES = 2**30

# Each is used only if this version of XLA knows it.
_CPU_OPTIONS: dict[str, Any] = {
    # Keep the barriers that `fusion` places, and keep short reductions in one piece.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
    # The library's kernels cost more to enter than our small arrays take to reduce.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


class Layout(NamedTuple):
    """Runs advance in blocks of `width`, with the run axis last."""

    width: int
    platform: str
    tuned: bool = True

    @property
    def _has_lanes(self) -> bool:
        return self.tuned and self.platform == "cpu"

    @property
    def shape(self) -> tuple[int, ...]:
        """The run axis inside a program. A lone run has none, and keeps its real branches."""
        return (self.width,) if self.width > 1 else ()

    def inward(self, laned: Any) -> Any:
        return laned if self.shape else jax.tree.map(lambda leaf: leaf[..., 0], laned)

    def outward(self, laned: Any) -> Any:
        return laned if self.shape else jax.tree.map(lambda leaf: leaf[..., None], laned)

    def map(self, function: Callable[[Any, Any], Any], shared: Any, laned: Any) -> Any:
        """Apply `function(shared, one_run)` to each run of a block."""
        if not self.shape:
            return function(shared, laned)
        if self._has_lanes:
            return map_lanes(function, shared, laned)
        return batching.vmap_runs(function, shared, laned)

    def map_points(self, function: Callable[[Any], Any], points: Any) -> Any:
        """Apply `function`, which may hold a user's code, to each row."""
        if batching.vmap_keeps_meaning(batching.trace_one_point(function, points)):
            return self._vmap_points(function, points)
        return batching.one_point_at_a_time(function, points, jax.numpy.ones(len(points), bool))

    def map_wanted(self, function: Callable[[Any], Any], points: Array, wanted: Array, stand_in: Array) -> Any:
        """Like `map_points`, where only the wanted rows' results matter.

        The other rows may hold anything, so a function that loops, prints or calls back is not shown them.
        It may be shown `stand_in` in their place.
        """
        jaxpr = batching.trace_one_point(function, points)
        if not batching.vmap_keeps_meaning(jaxpr):
            return batching.one_point_at_a_time(function, points, wanted)
        if batching.has_loop(jaxpr):
            return batching.with_stand_in(functools.partial(self._vmap_points, function), points, wanted, stand_in)
        return self._vmap_points(function, points)

    def _vmap_points(self, function: Callable[[Any], Any], points: Any) -> Any:
        """`jax.vmap(function)(points)`. Where a CPU has one run to advance, its points take the lanes."""
        if self._has_lanes and self.width > 1:
            return map_in_tiles(function, points, self.width)
        if not self._has_lanes or len(points) < _NARROWEST:
            return jax.vmap(function)(points)
        results = map_lanes(lambda _, x: function(x), None, jax.lax.optimization_barrier(points.T))
        return jax.tree.map(lambda leaf: jax.numpy.moveaxis(leaf, -1, 0), jax.lax.optimization_barrier(results))

    @property
    def compiler_options(self) -> dict[str, Any]:
        return _known_cpu_options() if self._has_lanes else {}


PLAIN = Layout(1, "any", tuned=False)
"""No tuning: for code that runs under the user's own `jit` and `vmap`."""


def choose_layout(runs: int, lanes: int, bytes_per_run: int, devices: list[Any]) -> Layout:
    """Blocks that stay in a CPU's cache, or one wide block for each accelerator.

    On CPUs the width never depends on the number of cores or devices, because rounding can depend on it.
    """
    platform = devices[0].platform
    if platform != "cpu":
        share = -(-runs // len(devices))
        return Layout(max(1, min(share, _ACCELERATOR_WIDTH, _ACCELERATOR_BLOCK_BYTES // bytes_per_run)), platform)
    width = lanes
    while width > _NARROWEST and (width >= runs or width * bytes_per_run > _CACHE_BYTES):
        width //= 2
    return Layout(1 if runs == 1 or width * bytes_per_run > _CPU_BLOCK_BYTES else width, platform)


def is_tuned(wanted: bool | None) -> bool:
    """The `tuned` keyword, or else the environment's JTABU_TUNED."""
    if wanted is not None:
        return checks.flag("tuned", wanted)
    return checks.one_of("0", "1")("JTABU_TUNED", os.environ.get("JTABU_TUNED") or "1") == "1"


def devices(waits_for_host: bool = False) -> list[Any]:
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


@functools.cache
def _known_cpu_options() -> dict[str, Any]:
    with jax.default_device("cpu"):
        probe = jax.jit(lambda: 0).lower()
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            probe.compile({name: value})
        except (jax.errors.JaxRuntimeError, ValueError):
            continue
        known[name] = value
    return known
