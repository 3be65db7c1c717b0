"""How runs, and a run's points, are mapped on a device. This is the one door to the CPU tuning."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base import batching
from jtabu.base.aliases import PyTree
from jtabu.cpu import kernels, lanes, options, tiles

FEWEST_LANES = 8
"""Fewer runs or points than this do not fill a CPU's vector registers."""

OfPoint = Callable[[Array], PyTree]


class Layout(NamedTuple):
    """Runs advance in blocks of `width`, with the run axis last. With `tuned`, the CPU tuning stands for `vmap`."""

    width: int
    tuned: bool
    quick: bool = False  # for a lone run: compile sooner and run faster, though with other rounding

    @property
    def shape(self) -> tuple[int, ...]:
        """The run axis. A lone run has none, and keeps its real branches."""
        return (self.width,) if self.width > 1 else ()

    def compiler_options(self, lowered: str | None = None) -> options.Options:
        """For the program with this text, or else for any."""
        has_barriers = lowered is None or "optimization_barrier" in lowered
        return options.compiler_options(self.quick, has_barriers) if self.tuned else {}

    def call(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """Apply a function of the whole block."""
        return kernels.in_kernels(function, *arguments) if self.quick else function(*arguments)

    def map(self, function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, of_each_run: PyTree) -> PyTree:
        """Apply `function(shared, of_one_run)` to each run of a block."""
        if not self.shape:
            return function(shared, of_each_run)
        return (lanes.map_lanes if self.tuned else batching.vmap_runs)(function, shared, of_each_run)

    def map_points(self, function: OfPoint, points: Array) -> PyTree:
        """Apply `function`, which may hold a user's code, to each row."""
        if batching.vmap_keeps_meaning(batching.trace_one_point(function, points)):
            return self._vmap_points(function, points)
        return batching.one_point_at_a_time(function, points, jnp.ones(len(points), bool))

    def map_wanted(self, function: OfPoint, points: Array, wanted: Array, stand_in: Array) -> PyTree:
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

    def _vmap_points(self, function: OfPoint, points: Array) -> PyTree:
        """`jax.vmap(function)(points)`. Where a CPU has one run to advance, its points take the lanes."""
        if self.tuned and self.shape:
            return tiles.map_in_tiles(function, points, self.width)
        if not self.tuned or len(points) < FEWEST_LANES or (self.quick and tiles.is_light(function, points)):
            return jax.vmap(function)(points)
        results = lanes.map_lanes(lambda _, x: function(x), None, lax.optimization_barrier(points.T))
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), lax.optimization_barrier(results))


PLAIN = Layout(1, tuned=False)
"""For code that runs under the user's own `jit` and `vmap`."""
