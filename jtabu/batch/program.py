"""The compiled programs that start and advance a block of runs."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.aliases import PyTree
from jtabu.base.pytree import tree_where
from jtabu.batch.devices import devices
from jtabu.compiling.executable import Executable, remembered, shapes_of
from jtabu.search.history import HistoryTable
from jtabu.search.loop import Outcome, Run, Search

Signature = tuple[jax.tree_util.PyTreeDef, tuple[Hashable, ...]]
"""What a compilation depends on: a search's structure, and the shapes and types of its arrays."""


def start_block(search: Search) -> Run:
    run = _each_run(search, lambda one: one.with_own_key().start())
    return _noted(run, HistoryTable.empty(search.model.dtype, *search.layout.shape))


def advance_block(search: Search, run: Run, iterations: Array) -> tuple[Run, Outcome]:
    """Up to so many more iterations of each unfinished run, and where the runs then stand."""
    search = dataclasses.replace(search, key=_each_run(search, lambda one: one.with_own_key().key), number=None)

    def any_is_running(loop: tuple[Run, Array]) -> Array:
        return jnp.any(loop[0].running) & (loop[1] > 0)

    def iterate(loop: tuple[Run, Array]) -> tuple[Run, Array]:
        run, left = loop
        return _noted(_each_run(search, Search.iterate, _bare(run)), run.history), left - 1

    def until_one_ends(loop: tuple[Run, Array]) -> tuple[Run, Array]:
        # Finished runs are restored here, not after every iteration, which would copy every table each time.
        before = loop[0]
        run, left = lax.while_loop(lambda now: jnp.all(now[0].running == before.running) & (now[1] > 0), iterate, loop)
        return tree_where(before.running, _bare(run), _bare(before))._replace(history=run.history), left

    run, _ = lax.while_loop(any_is_running, until_one_ends if search.layout.shape else iterate, (run, iterations))
    return run, _each_run(search, Search.conclude, _bare(run))


def _each_run(search: Search, function: Callable[..., PyTree], *of_each_run: PyTree) -> PyTree:
    def apply(shared: dict[str, PyTree], own: PyTree) -> PyTree:
        return function(dataclasses.replace(own[0], **shared), *own[1:])

    own = dataclasses.replace(search, model=None, limits=None)  # type: ignore[arg-type]
    return search.layout.map(apply, {"model": search.model, "limits": search.limits}, (own, *of_each_run))


def _bare(run: Run) -> Run:
    """Without the history, whose runs come first so that a slot is written in place."""
    return run._replace(history=None)


def _noted(run: Run, history: HistoryTable) -> Run:
    note = jax.vmap(HistoryTable.noted, (0, -1)) if run.status.ndim else HistoryTable.noted
    return run._replace(history=note(history, run.answer))


class Program:
    """`start_block` and `advance_block`, compiled for one set of shapes and one device. Advancing consumes its run."""

    def __init__(self, search: Search, device: jax.Device) -> None:
        self.start = compile_start(search, device)
        self.run_shapes: Run = self.start.results
        with ThreadPoolExecutor(1) as pool:
            started = pool.submit(self.start.finish)
            arguments = search, self.run_shapes, jax.ShapeDtypeStruct((), jnp.int32)
            self.advance = _executable(_advance, arguments, device, donated=(1,))
            self.advance.finish()
            started.result()
        self.scratch_bytes = max(self.start.scratch_bytes, self.advance.scratch_bytes)  # the working memory of one call


def compile_start(search: Search, device: jax.Device) -> Executable:
    return _executable(start_block, (search,), device)


def _advance(search: Search, run: Run, iterations: Array) -> tuple[Run, Outcome]:
    # Under a new name each time, or JAX would keep every search that it has traced.
    return search.layout.call(functools.partial(advance_block), search, run, iterations)


def _executable(
    function: Callable[..., PyTree], arguments: tuple[PyTree, ...], device: jax.Device, donated: tuple[int, ...] = ()
) -> Executable:
    return Executable(function, arguments, device, arguments[0].layout.compiler_options, donated)


def compiled(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`jax.jit(function)(*arguments)` through the cache, for one of jtabu's own functions."""
    device = devices()[0]
    return _plain_executable(function, signature_of(arguments), device)(*jax.device_put(arguments, device))


@functools.lru_cache(maxsize=64)
def _plain_executable(function: Callable[..., PyTree], signature: Signature, device: jax.Device) -> Executable:
    return Executable(function, jax.tree.unflatten(*signature), device)


def signature_of(tree: PyTree) -> Signature:
    leaves, structure = jax.tree.flatten(shapes_of(tree))
    return structure, tuple(leaves)


@functools.lru_cache(maxsize=64)
def program_for(signature: Signature, device: jax.Device) -> Program:
    return Program(jax.tree.unflatten(*signature), device)


@functools.lru_cache(maxsize=256)
def bytes_per_run(signature: Signature) -> int:
    """Given the signature of a lone run."""

    def count() -> int:
        shapes = jax.eval_shape(functools.partial(start_block), jax.tree.unflatten(*signature))
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))

    return remembered(count, "bytes per run", signature)
