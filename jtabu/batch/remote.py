"""Advancing blocks on an executor's workers, a slice of time per task.

A block's state travels with its task, so a worker holds nothing that its death could lose.
"""

import collections
import math
import pickle
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
import jax
import numpy as np

from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.batch.block import Block, Record, Work
from jtabu.batch.driver import Watch, next_chunk
from jtabu.batch.fingerprint import fingerprint
from jtabu.batch.program import Lane, Shared
from jtabu.batch.workers import Workers
from jtabu.search.layout import Layout
from jtabu.functions.parcel import Parcel, opened, pack

_SLICE_SECONDS = 2.0
_MOST_IN_FLIGHT = 1024

_Reply = tuple[Record | None, bool, bool, BaseException | None]


class Task(NamedTuple):
    work: Parcel
    layout: Layout
    lanes: Lane
    runs: int
    record: Record | None
    seconds: float
    keeps_last_snapshot: bool


class Travelling:
    """Work as it is sent. A worker traces the problem again, and refuses it unless that gives the same program."""

    def __init__(self, work: Work) -> None:
        shared = work.shared
        self._parts = work.problem, work.host, shared.model.dtype, shared.limits, shared.seed
        self._fingerprint, self._backend = fingerprint(work), jax.default_backend()
        self._work: Work | None = None
        if not self._fingerprint["basis"]:
            self._fingerprint = {"basis": ""}

    def arrived(self) -> Work:
        if self._work is None:
            problem, host, dtype, limits, seed = self._parts
            with working_in(dtype), host.gathering(lambda: problem.box.centre):
                work = Work(problem, host, Shared(problem.model(dtype), limits, seed))
            if self._fingerprint["basis"] and self._backend == jax.default_backend():
                self._require_same(fingerprint(work))
            self._work = work
        return self._work

    def _require_same(self, here: dict[str, str]) -> None:
        if here["basis"] == self._fingerprint["basis"] and here != self._fingerprint:
            raise InputError(
                "on a worker the problem's functions have other code or data than here, as when they read a file, "
                "an environment variable or an installed package's settings; pass such data in args"
            )


def drive_remotely(blocks: Sequence[Block], workers: Workers, max_seconds: float | None, watch: Watch) -> Status:
    """Like `driver.drive`. The time limit includes compilation, but each block gets one slice if workers take it."""
    deadline = time.monotonic() + (math.inf if max_seconds is None else max_seconds)
    seconds = min(_SLICE_SECONDS, (max_seconds or math.inf) / len(blocks))
    packed = {work: pack(Travelling(work), "the problem") for work in {block.work for block in blocks}}
    waiting, flying = collections.deque(blocks), dict[Any, Block]()
    try:
        while waiting or flying:
            while waiting and len(flying) < _MOST_IN_FLIGHT:
                block = waiting.popleft()
                state = block.record, seconds, block.keeps_snapshots
                task = Task(packed[block.work], block.layout, block.lanes, len(block.rows), *state)
                flying[workers.submit(_carry_out, cloudpickle.dumps(task))] = block
            if (ended := workers.wait(flying, deadline)) is None:
                _report_unserved(blocks)
                break
            for future in ended:
                block = flying.pop(future)
                block.record, block.finished, has_answered, error = future.result()
                block.work.host.has_answered |= has_answered
                if error is not None and not block.work.host.has_answered:
                    raise error
                if not block.finished and time.monotonic() < deadline:
                    waiting.append(block)
            watch.after_block()
            if watch.after_round():
                return Status.CALLBACK
        return Status.MAX_SECONDS
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    finally:
        for future in flying:
            future.cancel()


def _report_unserved(blocks: Sequence[Block]) -> None:
    unserved = sum(len(block.rows) for block in blocks if block.record is None)
    if all(block.record is None for block in blocks):
        raise TimeoutError("no worker took up the job within max_seconds; start some, or allow more time")
    if unserved:
        warnings.warn(f"no worker took up {unserved} of the runs in time; they report only their start", stacklevel=2)


def _carry_out(packed_task: bytes) -> _Reply:
    """On a worker."""
    task: Task = pickle.loads(packed_task)
    with opened(task.work) as travelling:
        return _advance(travelling.arrived(), task)


def _advance(work: Work, task: Task) -> _Reply:
    block = Block(work, task.layout._replace(platform=work.devices[0].platform), task.lanes, np.arange(task.runs))
    block.record, block.keeps_snapshots = task.record, True
    assert block.program  # compiled before the clock starts
    now, iterations = time.monotonic(), 1
    deadline = now + task.seconds
    while not block.finished and now < deadline:
        block.advance(iterations)
        began, now = now, time.monotonic()
        iterations = next_chunk(iterations, now - began, 1, deadline - now)
    record = block.record
    if record is not None and block.finished and not task.keeps_last_snapshot:
        record = Record(record.columns)
    error = block.caller.error if block.caller and not work.host.has_answered else None
    return record, block.finished, work.host.has_answered, error
