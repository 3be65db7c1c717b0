"""Blocks: the fixed groups in which a job's runs advance."""

import dataclasses
import threading
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import DType, PyTree
from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.batch.devices import devices
from jtabu.batch.program import Program, compile_start, program_for, signature_of
from jtabu.batch.snapshot import Snapshot
from jtabu.formulation.model import Best
from jtabu.formulation.problem import Problem
from jtabu.functions.caller import Caller
from jtabu.functions.host import Host
from jtabu.results.result import Columns
from jtabu.search.evaluator import Counters
from jtabu.search.history import HistoryTable, slot_of
from jtabu.search.loop import Outcome, Run, Search

_compiling = threading.Lock()
_RESTART_NOTICE = (
    "the checkpoint's runs carry on from their best points and counts, since the method, `stall` or the device has "
    "changed; their results will differ from an unbroken job's"
)


class Record(NamedTuple):
    """How far a block has come, on the host. It is replaced whole, so another thread may read it at any time."""

    columns: Columns
    snapshot: Snapshot | None = None


class Block:
    """Some runs on one problem, and how far they have come. `rows` are their places in the results."""

    def __init__(self, problem: Problem, host: Host, search: Search, rows: np.ndarray, state_bytes: int = 0) -> None:
        self.problem, self.host, self.search, self.rows, self.state_bytes = problem, host, search, rows, state_bytes
        self.device = devices(waits_for_host=bool(host.sources))[0]
        self.caller = Caller(host, search.layout.width) if host.sources else None
        self.keeps_snapshots = False
        self.record: Record | None = None
        self.finished = False
        self._program: Program | None = None
        self._run: Run | None = None

    @property
    def program(self) -> Program:
        """Compiled on first use."""
        if self._program is None:
            with _compiling, working_in(self.search.model.dtype):
                self._program = program_for(signature_of(self.search), self.device)
        return self._program

    def advance(self, iterations: int) -> None:
        program, search, snapshot = self.program, self.search, self.record.snapshot if self.record else None
        with working_in(search.model.dtype):
            if self.caller is not None:
                search = dataclasses.replace(search, model=search.model.with_caller(self.caller.handle))
            if self._run is None:
                self._run, snapshot = self._begin(search, snapshot)
            self._run, outcome = program.advance(search, self._run, np.int32(iterations))
        columns = self._columns(self._run, outcome)
        self.record = Record(columns, self._kept(snapshot, self._run))
        self.finished = not np.any(columns["status"] == Status.RUNNING)
        if self.finished or (self.caller is not None and self.caller.halted):
            self.release()

    def release(self) -> None:
        """Free the device's memory. Without snapshots, the runs would then start again."""
        self._run = None

    def columns(self) -> Columns:
        if self.record is None:
            self.advance(0)  # every run needs a start to report
            self.release()
        assert self.record is not None
        return self.record.columns

    def _begin(self, search: Search, snapshot: Snapshot | None) -> tuple[Run, Snapshot | None]:
        if self.caller is not None:
            self.caller.rewind(snapshot.journal if snapshot else (), keep=self.keeps_snapshots)
        shapes = self.program.run_shapes
        snapshot = snapshot and snapshot.upgraded(shapes).without_target(shapes, search.model)
        run = snapshot and snapshot.restored(shapes, lambda: self.program.start(search))
        if run is not None:
            return jax.device_put(run, self.device, may_alias=False), snapshot
        if self.record is not None and self.keeps_snapshots and not (snapshot and snapshot.fits(shapes)):
            run = self._restarted(search, self.record.columns)
        else:
            run = self.program.start(search)
        return run, self._kept(None, run)

    def _restarted(self, search: Search, columns: Columns) -> Run:
        """The stored runs, carried on from their answers and counts, when the solver's stored state is of no use."""
        checks.warn(_RESTART_NOTICE)
        if self.caller is not None:
            self.caller.rewind((), keep=True)
        search = _from_answers(search, columns)
        run = compile_start(search, self.device)(search)
        return run._replace(history=jax.device_put(_with_stored_rows(run.history, columns), self.device))

    def _kept(self, earlier: Snapshot | None, run: Run) -> Snapshot | None:
        return Snapshot.after(earlier, run, self.search.wanted, self.caller) if self.keeps_snapshots else None

    def _columns(self, run: Run, outcome: Outcome) -> Columns:
        def runs_first(leaf: np.ndarray) -> np.ndarray:
            array = np.array(leaf)
            return np.moveaxis(array, -1, 0)[: len(self.rows)] if self.search.layout.shape else array[None]

        standard = jax.tree.map(runs_first, jax.device_get(outcome))._asdict()
        columns = standard.pop("extra") | standard
        columns["history"] = run.history.rows_of_each_run(len(self.rows))
        columns["run"] = runs_first(np.asarray(self.search.number, int))
        if self.caller is not None:
            columns["error"] = np.array(self.caller.error_texts()[: len(self.rows)])
            was_halted = runs_first(np.asarray(run.status)) == Status.INTERRUPTED
            columns["status"] = np.where(was_halted, np.int32(Status.RUNNING), columns["status"])
        return columns


def by_problem(blocks: Sequence[Block]) -> list[list[Block]]:
    """The blocks that share each model. Only a sweep over data has several."""
    groups: dict[Host, list[Block]] = {}
    for block in blocks:
        groups.setdefault(block.host, []).append(block)
    return list(groups.values())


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


def columns_of(blocks: Sequence[Block]) -> Columns:
    return gather_columns([block.columns() for block in blocks], [block.rows for block in blocks])


def _from_answers(search: Search, columns: Columns) -> Search:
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


def _with_stored_rows(history: HistoryTable, columns: Columns) -> HistoryTable:
    """A restarted block's history, with the stored improvements in its empty slots."""
    counts, values = (np.array(table) for table in history)
    by_run = (table.reshape(-1, *table.shape[-2:]) for table in (counts, values))
    for rows, run_counts, run_values in zip(columns["history"], *by_run, strict=False):
        for row in rows:
            if run_values[slot := slot_of(row[0]), 0] == np.inf:
                run_counts[slot], run_values[slot] = row[:2], row[2:]
    return HistoryTable(counts, values)  # type: ignore[arg-type]
