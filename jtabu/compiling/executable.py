"""A function compiled for one set of shapes, or fetched from the cache."""

import contextlib
import functools
import pickle
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jtabu.base.aliases import Json, PyTree
from jtabu.compiling import keys, serial, store

T = TypeVar("T")
Options = Callable[[str], Mapping[str, Json]]
"""Gives XLA's options for the text of a lowered program."""

_JAXS_OWN_CACHE = ("jax_enable_compilation_cache", "jax_compilation_cache_dir")


class _Entry(NamedTuple):
    binary: bytes
    scratch_bytes: int
    uses_lapack: bool
    results: PyTree  # their shapes; None where they may be of a user's classes


class Executable:
    """`function(*arguments)`, of which only the shapes matter. Unless the cache has it, `finish` compiles it.

    Where the arguments hold only jtabu's classes and traced programs, they make the key, and nothing is traced.
    Otherwise, as with a user's own solver, the key is the lowered program.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        arguments: tuple[PyTree, ...],
        device: jax.Device,
        options: Options = lambda _: {},
        donated: tuple[int, ...] = (),
    ) -> None:
        self._device, self._lowered = device, None
        leaves, self._arguments = jax.tree.flatten(shapes_of(arguments))
        name, is_kept = f"{function.__module__}.{function.__qualname__}", store.folder() is not None
        # On an accelerator, lowering is also what loads the libraries that a program calls.
        may_skip_lowering = is_kept and device.platform == "cpu"
        self._key = keys.key_of(name, self._arguments, leaves, device) if may_skip_lowering else None
        self._is_all_ours = self._key is not None
        if self._fetch():
            return
        self._lowered = self._lower(function, shapes_of(arguments), donated)
        text = self._lowered.as_text()
        self._options, self._uses_lapack = dict(options(text)), bool(re.search(r"custom_call @(lapack|blas)_", text))
        if is_kept and self._key is None:
            self._key = keys.key_of(text, self._options, device)
            self._fetch()

    def finish(self) -> None:
        """Any thread may call this."""
        if (lowered := self._lowered) is None:
            return
        self._compiled, self._lowered = lowered.compile(self._options), None
        self.scratch_bytes: int = getattr(self._compiled.memory_analysis(), "temp_size_in_bytes", 0)
        # What JAX's own cache has supplied cannot be written out again.
        if self._key is None or all(map(jax.config.values.get, _JAXS_OWN_CACHE)):
            return
        with contextlib.suppress(Exception):  # a later JAX may keep its executables in another way
            if serial.means_the_same_elsewhere(self._compiled):
                results = self.results if self._is_all_ours else None
                binary = serial.to_bytes(self._compiled, self._device)
                store.write(self._key, pickle.dumps(_Entry(binary, self.scratch_bytes, self._uses_lapack, results)))

    def __call__(self, *arguments: PyTree) -> PyTree:
        self.finish()
        return jax.tree.unflatten(self._structure, self._compiled(*map(jax.tree.leaves, arguments)))

    @functools.cached_property
    def _structure(self) -> jax.tree_util.PyTreeDef:
        return jax.tree.structure(self.results)

    def _lower(
        self, function: Callable[..., PyTree], arguments: tuple[PyTree, ...], donated: tuple[int, ...]
    ) -> jax.stages.Lowered:
        def flat(*leaves: list[jax.Array]) -> list[jax.Array]:
            results = function(*jax.tree.unflatten(self._arguments, jax.tree.leaves(leaves)))
            self.results: PyTree = shapes_of(jax.tree.map(jax.typeof, results))
            return jax.tree.leaves(results)

        flat.__name__ = function.__name__
        jitted = jax.jit(flat, in_shardings=_sharding(self._device), donate_argnums=donated)
        return jitted.lower(*map(jax.tree.leaves, arguments))

    def _fetch(self) -> bool:
        if self._key is None or (content := store.read(self._key)) is None:
            return False
        try:
            entry: _Entry = pickle.loads(content)
            if entry.uses_lapack:
                _load_lapack(self._device)
            self._compiled = serial.from_bytes(entry.binary, self._device)
        except Exception:  # it will be replaced
            return False
        self.scratch_bytes, self._lowered = entry.scratch_bytes, None
        if self._is_all_ours:
            self.results = entry.results
        return True


def remembered(compute: Callable[[], T], *given: object) -> T:
    """`compute()`, which depends only on `given` and takes longer than reading a file."""
    key = keys.key_of(*given) if store.folder() else None
    if key is not None and (content := store.read(key)) is not None:
        with contextlib.suppress(pickle.UnpicklingError):
            return pickle.loads(content)
    result = compute()
    if key is not None:
        store.write(key, pickle.dumps(result))
    return result


def shapes_of(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


@functools.cache
def _load_lapack(device: jax.Device) -> None:
    """JAX finds LAPACK's routines when it first lowers a call of one. A program that runs before that would crash."""
    jax.jit(jax.lax.linalg.cholesky, in_shardings=_sharding(device)).lower(np.ones((2, 2), np.float32))


def _sharding(device: jax.Device) -> jax.sharding.Sharding:
    maker = getattr(jax.sharding, "make_single_device_sharding", None)  # its name in newer versions
    return (maker or jax.sharding.SingleDeviceSharding)(device)
