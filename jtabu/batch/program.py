"""The compiled programs that start and advance a block of runs."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.search.layout import PLAIN, Layout
from jtabu.formulation.model import Model
from jtabu.search.history import HistoryTable
from jtabu.search.limits import Limits
from jtabu.search.loop import Outcome, Run, Search
from jtabu.search.solver import Solver


class Shared(NamedTuple):
    """What the runs of a block have in common."""

    model: Model
    limits: Limits
    seed: Any  # two uint32 words


class Lane(NamedTuple):
    """What sets one run apart. In a block, each leaf has a last axis across runs."""

    solver: Solver
    number: Any
    x0: Any
    given: Any
    wanted: Any


class Carry(NamedTuple):
    run: Run  # runs last
    history: HistoryTable  # runs first


def run_key(seed: Any, number: Any) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), number)


def _key(shared: Shared, lane: Lane) -> Array:
    return run_key(shared.seed, lane.number)


def _search(layout: Layout, shared: Shared, solver: Solver, key: Array) -> Search:
    return Search(model=shared.model, solver=solver, limits=shared.limits, key=key, layout=layout)


def start_run(layout: Layout, shared: Shared, lane: Lane) -> Run:
    return _search(layout, shared, lane.solver, _key(shared, lane)).start(lane.x0, lane.given, lane.wanted)


def start_block(layout: Layout, shared: Shared, lanes: Lane) -> Carry:
    run = layout.map(functools.partial(start_run, layout), shared, lanes)
    return _noted(layout, run, HistoryTable.empty(shared.model.dtype, *layout.shape))


def advance_block(layout: Layout, shared: Shared, lanes: Lane, carry: Carry, count: Array) -> tuple[Carry, Outcome]:
    """Up to `count` more iterations of each unfinished run, and where the runs then stand."""
    keys = layout.map(_key, shared, lanes)

    def each(method: Any, run: Run) -> Any:
        def call(shared: Shared, lane: tuple[Solver, Array, Run]) -> Any:
            solver, key, run = lane
            return method(_search(layout, shared, solver, key), run)

        return layout.map(call, shared, (lanes.solver, keys, run))

    def unfinished(loop: tuple[Carry, Array]) -> Array:
        return jnp.any(loop[0].run.running) & (loop[1] > 0)

    def iterate(loop: tuple[Carry, Array]) -> tuple[Carry, Array]:
        carry, left = loop
        return _noted(layout, each(Search.iterate, carry.run), carry.history), left - 1

    def until_a_run_ends(loop: tuple[Carry, Array]) -> tuple[Carry, Array]:
        # Finished runs are restored here, not after every iteration, which would copy every table each time.
        before = loop[0].run
        carry, left = lax.while_loop(
            lambda loop: jnp.all(loop[0].run.running == before.running) & (loop[1] > 0), iterate, loop
        )
        return Carry(tree_where(before.running, carry.run, before), carry.history), left

    carry, _ = lax.while_loop(unfinished, until_a_run_ends if layout.shape else iterate, (carry, count))
    return carry, each(Search.conclude, carry.run)


def _noted(layout: Layout, run: Run, history: HistoryTable) -> Carry:
    note = jax.vmap(HistoryTable.noted, (0, -1)) if layout.shape else HistoryTable.noted
    return Carry(run, note(history, run.answer))


class Program:
    """`start_block` and `advance_block`, compiled for one set of shapes and one device."""

    def __init__(self, layout: Layout, device: Any, shared: Shared, lanes: Lane) -> None:
        options, self.layout = layout.compiler_options, layout
        lanes, place = jax.eval_shape(layout.inward, lanes), _single_device(device)
        start = jax.jit(functools.partial(start_block, layout), in_shardings=place).trace(shared, lanes)
        self.carry_shapes = shapes_of(start.out_info)
        with ThreadPoolExecutor(1) as pool:
            starter = pool.submit(start.lower().compile, options)
            advance = jax.jit(functools.partial(advance_block, layout), in_shardings=place, donate_argnums=2)
            iterations = jax.ShapeDtypeStruct((), jnp.int32)
            self._advance = advance.lower(shared, lanes, self.carry_shapes, iterations).compile(options)
            self._start = starter.result()

    def start(self, shared: Shared, lanes: Lane) -> Carry:
        return self._start(shared, self.layout.inward(lanes))

    def advance(self, shared: Shared, lanes: Lane, carry: Carry, iterations: Any) -> tuple[Carry, Outcome]:
        """Consumes `carry`. The outcome is on the host, with runs last."""
        carry, outcome = self._advance(shared, self.layout.inward(lanes), carry, iterations)
        return carry, self.layout.outward(jax.device_get(outcome))

    @functools.cached_property
    def scratch_bytes(self) -> int:
        """The working memory of one call."""
        return max(getattr(part.memory_analysis(), "temp_size_in_bytes", 0) for part in (self._start, self._advance))


def _single_device(device: Any) -> Any:
    maker = getattr(jax.sharding, "make_single_device_sharding", None)  # its name in newer versions
    return (maker or jax.sharding.SingleDeviceSharding)(device)


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def signature_of(*trees: Any) -> tuple[Any, ...]:
    """What a compilation depends on, as a cache key."""
    leaves, structure = jax.tree.flatten(shapes_of(trees))
    return structure, *leaves


@functools.lru_cache(maxsize=64)
def program_for(layout: Layout, signature: tuple[Any, ...], device: Any) -> Program:
    return Program(layout, device, *jax.tree.unflatten(signature[0], signature[1:]))


@functools.lru_cache(maxsize=256)
def bytes_per_run(signature: tuple[Any, ...]) -> int:
    shared, lane = jax.tree.unflatten(signature[0], signature[1:])
    shapes = jax.eval_shape(lambda *a: (start_run(PLAIN, *a), HistoryTable.empty(shared.model.dtype)), shared, lane)
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
