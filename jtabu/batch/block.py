"""Blocks: the fixed groups in which a job's runs advance."""

import dataclasses
import threading
from typing import Any, NamedTuple

import jax
import numpy as np

from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.batch.program import Carry, Lane, Program, Shared, program_for, signature_of
from jtabu.batch.snapshot import Snapshot
from jtabu.search.layout import Layout, devices
from jtabu.formulation.problem import Problem
from jtabu.functions.host import Caller, Host, with_data
from jtabu.results.result import Columns
from jtabu.search.loop import Outcome

_compiling = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class Work:
    """What the blocks of one problem share."""

    problem: Problem
    host: Host
    shared: Shared
    tuned: bool = True
    _copies: dict[Any, Shared] = dataclasses.field(default_factory=dict)

    @property
    def devices(self) -> list[Any]:
        return devices(waits_for_host=bool(self.host.sources))

    def on(self, device: Any) -> Shared:
        if device not in self._copies:
            self._copies[device] = jax.device_put(self.shared, device)
        return self._copies[device]


class Record(NamedTuple):
    """How far a block has come, on the host. It is replaced whole, so another thread may read it at any time."""

    columns: Columns
    snapshot: Snapshot | None = None


class Block:
    """Some runs of a job, and how far they have come. `rows` are their places in the results."""

    def __init__(self, work: Work, layout: Layout, lanes: Lane, rows: np.ndarray, state_bytes: int = 0) -> None:
        self.work, self.layout, self.lanes, self.rows, self.state_bytes = work, layout, lanes, rows, state_bytes
        self.device = work.devices[0]
        self.caller = Caller(work.host) if work.host.sources else None
        self.keeps_snapshots = False
        self.record: Record | None = None
        self.finished = False
        self._program: Program | None = None
        self._carry: Carry | None = None

    @property
    def program(self) -> Program:
        """Compiled on first use."""
        if self._program is None:
            with _compiling, working_in(self.work.shared.model.dtype):
                self._program = program_for(self.layout, signature_of(self.work.shared, self.lanes), self.device)
        return self._program

    def advance(self, iterations: int) -> None:
        program, snapshot = self.program, self.record.snapshot if self.record else None
        with working_in(self.work.shared.model.dtype):
            shared = self.work.on(self.device)
            if (caller := self.caller) is not None:
                model = with_data(shared.model, lambda part: [part.data[0], np.int32(caller.handle)])
                shared = shared._replace(model=model)
            if self._carry is None:
                self._carry, snapshot = self._begin(shared, snapshot)
            self._carry, outcome = program.advance(shared, self.lanes, self._carry, np.int32(iterations))
        columns = self._columns(outcome)
        self.record = Record(columns, self._kept(snapshot, self._carry))
        self.finished = not np.any(columns["status"] == Status.RUNNING)
        if self.finished or (caller is not None and caller.halted):
            self.release()

    def release(self) -> None:
        """Free the device's memory. Without snapshots, the runs would then start again."""
        self._carry = None

    def columns(self) -> Columns:
        if self.record is None:
            self.advance(0)  # every run needs a start to report
            self.release()
        assert self.record is not None
        return self.record.columns

    def _begin(self, shared: Shared, snapshot: Snapshot | None) -> tuple[Carry, Snapshot | None]:
        if self.caller is not None:
            self.caller.rewind(snapshot.journal if snapshot else (), keep=self.keeps_snapshots)
        snapshot = snapshot and snapshot.upgraded(self.program.carry_shapes)
        snapshot = snapshot and snapshot.without_target(self.program.carry_shapes, shared.model)
        carry = snapshot and snapshot.restored(
            self.program.carry_shapes, lambda: self.program.start(shared, self.lanes)
        )
        if carry is not None:
            return jax.device_put(carry, self.device, may_alias=False), snapshot
        carry = self.program.start(shared, self.lanes)
        return carry, self._kept(None, carry)

    def _kept(self, earlier: Snapshot | None, carry: Carry) -> Snapshot | None:
        return Snapshot.after(earlier, carry, self.lanes.wanted, self.caller) if self.keeps_snapshots else None

    def _columns(self, outcome: Outcome) -> Columns:
        assert self._carry is not None
        count = len(self.rows)
        outcome = jax.tree.map(lambda leaf: np.moveaxis(np.array(leaf), -1, 0)[:count], outcome)
        standard = with_reported_answer(outcome)._asdict()
        columns = standard.pop("extra") | standard
        columns |= {
            "history": self._carry.history.rows_of_each_run(count),
            "run": self.lanes.number[:count].astype(int),
        }
        if self.caller is not None:
            columns["error"] = np.array([self.caller.error_text()])
            if self.caller.halted:
                columns["status"] = np.full_like(columns["status"], Status.RUNNING)
        return columns


def with_reported_answer(outcome: Outcome) -> Outcome:
    """A solver whose answer is more than its best point, such as a front, reports its own `x` and `fun`."""
    extra = dict(outcome.extra)
    return outcome._replace(x=extra.pop("x", outcome.x), fun=extra.pop("fun", outcome.fun), extra=extra)
