"""Cutting a job into blocks, and putting their results together again."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jtabu.batch.block import Block, Work
from jtabu.batch.program import Lane, bytes_per_run, signature_of
from jtabu.search.layout import choose_layout
from jtabu.results.result import Columns
from jtabu.search.solver import Solver


def plan_blocks(work: Work, solvers: Sequence[Solver], numbers: np.ndarray, x0: np.ndarray | None) -> list[Block]:
    """Every run of every solver, cut into blocks. Solvers of the same shapes share blocks and a compilation."""
    model, runs = work.shared.model, len(numbers)
    starts = np.broadcast_to(np.zeros(model.n, model.dtype) if x0 is None else x0.astype(model.dtype), (runs, model.n))
    fitted = [as_arrays(solver, model.dtype) for solver in solvers]
    groups: dict[Any, list[int]] = {}
    for i, solver in enumerate(fitted):
        one_lane = Lane(solver, np.uint32(0), starts[0], np.True_, np.True_)
        groups.setdefault(signature_of(work.shared, one_lane), []).append(i)

    blocks = []
    for signature, group in groups.items():
        total, run_bytes = len(group) * runs, bytes_per_run(signature)
        layout = choose_layout(
            1 if work.host.sources else total, fitted[group[0]].runs_in_step, run_bytes, work.devices
        )
        layout = layout._replace(tuned=work.tuned)
        settings = jax.tree.map(lambda *leaves: np.stack(leaves, -1), *(fitted[i] for i in group))
        for first in range(0, total, layout.width):
            places = np.arange(first, first + layout.width)
            wanted = places < total
            setting, run = np.divmod(np.minimum(places, total - 1), runs)
            lanes = Lane(
                solver=jax.tree.map(lambda leaf, setting=setting: leaf[..., setting], settings),
                number=numbers[run].astype(np.uint32),
                x0=starts[run].T,
                given=np.full(layout.width, x0 is not None),
                wanted=wanted,
            )
            rows = (np.array(group)[setting] * runs + run)[wanted]
            blocks.append(Block(work, layout, lanes, rows, run_bytes * layout.width))
    return blocks


def as_arrays(solver: Solver, dtype: Any) -> Solver:
    """Settings as arrays of fixed types, so that 1, 1.0 and np.float64(1) share a compilation."""

    def cast(leaf: Any) -> Any:
        array = leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)
        return array.astype(dtype if array.dtype.kind == "f" else jax.dtypes.canonicalize_dtype(array.dtype))

    return jax.tree.map(cast, solver._marked(False))


def gather_columns(parts: Sequence[Columns], rows: Sequence[np.ndarray]) -> Columns:
    """Blocks' runs in the job's order. An extra that settings report in different shapes is a list."""
    order = np.argsort(np.concatenate(rows))
    columns: Columns = {}
    for name in parts[0]:
        pieces = [part[name] for part in parts if name in part]
        if len(pieces) < len(parts):
            continue
        if all(isinstance(piece, np.ndarray) and piece.shape[1:] == pieces[0].shape[1:] for piece in pieces):
            columns[name] = np.concatenate(pieces)[order]
        else:
            flat = [row for piece in pieces for row in piece]
            columns[name] = [flat[i] for i in order]
    return columns
