"""Carrying stored runs on from their answers and counts, when the solver's stored state is of no use."""

import dataclasses

import jax
import numpy as np

from jtabu.base.aliases import DType, PyTree
from jtabu.formulation.model import Best
from jtabu.results.result import Columns
from jtabu.search.evaluator import Counters
from jtabu.search.history import HistoryTable, slot_of
from jtabu.search.loop import Search

NOTICE = (
    "the checkpoint's runs carry on from their best points and counts, since the method, `stall` or the device has "
    "changed; their results will differ from an unbroken job's"
)


def from_answers(search: Search, columns: Columns) -> Search:
    """`search` of a block, starting where its stored runs stand."""
    dtype, counter, width = search.model.dtype, jax.dtypes.canonicalize_dtype(int), search.layout.width

    def runs_last(rows: list[np.ndarray] | np.ndarray, dtype: DType) -> PyTree:
        padded = np.array([rows[min(i, len(rows) - 1)] for i in range(width)], dtype)
        return np.moveaxis(padded, 0, -1) if search.layout.shape else padded[0]

    x, front = columns["x"], None
    # The last row of a history is the answer: nfev, nit, fun and maxcv. A front starts with no best point.
    last = np.array([rows[-1] if len(rows) else (0, 0, np.inf, 0) for rows in columns["history"]])
    if search.model.kind == "pareto":
        fronts = [points if len(points) else np.asarray(search.model.box.centre)[None] for points in x]
        front = runs_last([np.resize(points, (max(map(len, fronts)), search.model.n)) for points in fronts], dtype)
        x, last[:, 2] = [points[0] for points in fronts], np.inf
    x0 = runs_last(x, dtype)
    best = Best(x0, *runs_last(last[:, 2:], dtype), *runs_last(last[:, :2], counter))
    nfev, njev, nit = (runs_last(columns[name], counter) for name in ("nfev", "njev", "nit"))
    earlier = Counters(nfev, njev, nit, best)
    return dataclasses.replace(
        search, x0=x0, has_x0=np.full_like(search.has_x0, True), earlier=earlier, earlier_front=front
    )


def with_stored_rows(history: HistoryTable, columns: Columns) -> HistoryTable:
    """A restarted block's history, with the stored improvements in its empty slots."""
    counts, values = (np.array(table) for table in history)
    by_run = (table.reshape(-1, *table.shape[-2:]) for table in (counts, values))
    for rows, run_counts, run_values in zip(columns["history"], *by_run, strict=False):
        for row in rows:
            if run_values[slot := slot_of(row[0]), 0] == np.inf:
                run_counts[slot], run_values[slot] = row[:2], row[2:]
    return HistoryTable(counts, values)  # type: ignore[arg-type]
