"""Cutting a job's runs into blocks."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np

from jtabu.base.aliases import AnyArray, DType
from jtabu.batch.program import Signature, bytes_per_run, signature_of
from jtabu.search.layout import Layout
from jtabu.search.loop import Search
from jtabu.search.solver import Solver


def cut_into_blocks(
    first: Search,
    solvers: Sequence[Solver],
    numbers: np.ndarray,
    starts: np.ndarray,
    choose_layout: Callable[[int, Solver, int], Layout],
) -> Iterator[tuple[Search, np.ndarray, int]]:
    """Every run of every solver, like the lone run `first`. Solvers of the same shapes share blocks and a compilation.

    Yields each block's search, its rows in the results, and the bytes of its state.
    """
    solvers, runs = [as_arrays(solver, first.model.dtype) for solver in solvers], len(numbers)
    groups: dict[Signature, list[int]] = {}
    for i, solver in enumerate(solvers):
        groups.setdefault(signature_of(dataclasses.replace(first, solver=solver)), []).append(i)

    for signature, group in groups.items():
        total, run_bytes = len(group) * runs, bytes_per_run(signature)
        layout = choose_layout(total, solvers[group[0]], run_bytes)
        settings = jax.tree.map(lambda *leaves: np.stack(leaves, -1), *(solvers[i] for i in group))
        for place in range(0, total, layout.width):
            places = np.arange(place, place + layout.width).reshape(layout.shape)
            setting, run = np.divmod(np.minimum(places, total - 1), runs)
            search = dataclasses.replace(
                first,
                solver=jax.tree.map(lambda leaf, setting=setting: leaf[..., setting], settings),
                key=np.broadcast_to(first.key, (*layout.shape, 2)).T,
                number=numbers[run].astype(np.uint32),
                x0=starts[run].T.astype(first.model.dtype),
                has_x0=np.full(layout.shape, first.has_x0),
                wanted=places < total,
                layout=layout,
            )
            yield search, np.ravel(np.array(group)[setting] * runs + run)[: total - place], run_bytes * layout.width


def as_arrays(solver: Solver, dtype: DType) -> Solver:
    """Settings as arrays of fixed types, so that 1, 1.0 and np.float64(1) share a compilation."""

    def cast(leaf: float | AnyArray) -> AnyArray:
        array = leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)
        return array.astype(dtype if array.dtype.kind == "f" else jax.dtypes.canonicalize_dtype(array.dtype))

    return jax.tree.map(cast, solver)
