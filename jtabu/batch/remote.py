"""Advancing blocks on an executor's workers, a slice of time per task.

A block's state travels with its task, so a worker holds nothing that its death could lose.
"""

import collections
import concurrent.futures
import dataclasses
import functools
import math
import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cloudpickle
import jax
import numpy as np

from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.batch.block import Block, Record, by_problem
from jtabu.batch.devices import devices
from jtabu.batch.driver import compile_blocks, next_chunk
from jtabu.batch.fingerprint import fingerprint
from jtabu.batch.workers import Workers
from jtabu.formulation.model import Model
from jtabu.formulation.problem import Problem
from jtabu.functions.host import Host
from jtabu.functions.parcel import Parcel, opened, pack
from jtabu.search.layout import Layout
from jtabu.search.loop import Search

_SLICE_SECONDS = 2.0
_MOST_IN_FLIGHT = 1024

_Reply = tuple[Record | None, bool, bool, BaseException | None]


class Task(NamedTuple):
    problem: Parcel  # of a `Travelling`
    search: Search  # without its model
    runs: int
    record: Record | None
    seconds: float
    keeps_last_snapshot: bool


class Travelling:
    """A problem as it is sent. A worker traces it again, and refuses it unless that gives the same program."""

    def __init__(self, problem: Problem, host: Host, model: Model) -> None:
        self.problem, self.host, self._dtype, self._seeks_root = problem, host, model.dtype, model.seeks_root
        self._fingerprint, self._backend = fingerprint(model, host), jax.default_backend()
        if not self._fingerprint["basis"]:
            self._fingerprint = {"basis": ""}

    @functools.cached_property
    def model(self) -> Model:
        with working_in(self._dtype), self.host.gathering(lambda: self.problem.box.centre):
            model = dataclasses.replace(self.problem.model(self._dtype), seeks_root=self._seeks_root)
        if self._fingerprint["basis"] and self._backend == jax.default_backend():
            here = fingerprint(model, self.host)
            if here["basis"] == self._fingerprint["basis"] and here != self._fingerprint:
                raise InputError(
                    "on a worker the problem's functions have other code or data than here, as when they read a file, "
                    "an environment variable or an installed package's settings; pass such data in args"
                )
        return model


def drive_remotely(
    blocks: Sequence[Block],
    workers: Workers,
    max_seconds: float | None,
    after_block: Callable[[], None],
    after_round: Callable[[], bool],
) -> Status:
    """Like `driver.drive`. The time limit includes compilation, but each block gets one slice if workers take it."""
    deadline = time.monotonic() + (math.inf if max_seconds is None else max_seconds)
    seconds = min(_SLICE_SECONDS, (max_seconds or math.inf) / len(blocks))
    parcels = {
        first.host: pack(Travelling(first.problem, first.host, first.search.model), "the problem")
        for first, *_ in by_problem(blocks)
    }
    waiting, flying = collections.deque(blocks), dict[concurrent.futures.Future[_Reply], Block]()
    try:
        while waiting or flying:
            while waiting and len(flying) < _MOST_IN_FLIGHT:
                block = waiting.popleft()
                search = dataclasses.replace(block.search, model=None)  # type: ignore[arg-type]
                task = Task(parcels[block.host], search, len(block.rows), block.record, seconds, block.keeps_snapshots)
                flying[workers.submit(_carry_out, cloudpickle.dumps(task))] = block
            if (ended := workers.wait(flying, deadline)) is None:
                _report_unserved(blocks)
                break
            for future in ended:
                block = flying.pop(future)
                block.record, block.finished, has_answered, error = future.result()
                block.host.has_answered |= has_answered
                if error is not None and not block.host.has_answered:
                    raise error
                if not block.finished and time.monotonic() < deadline:
                    waiting.append(block)
            after_block()
            if after_round():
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
    with opened(task.problem) as arrived:
        layout = task.search.layout
        layout = (
            layout if devices(bool(arrived.host.sources))[0].platform == "cpu" else Layout(layout.width, tuned=False)
        )
        search = dataclasses.replace(task.search, model=arrived.model, layout=layout)
        return _advance(Block(arrived.problem, arrived.host, search, np.arange(task.runs)), task)


def _advance(block: Block, task: Task) -> _Reply:
    block.record, block.keeps_snapshots = task.record, True
    compile_blocks([block])  # before the clock starts
    now, iterations = time.monotonic(), 1
    deadline = now + task.seconds
    while not block.finished and now < deadline:
        block.advance(iterations)
        began, now = now, time.monotonic()
        iterations = next_chunk(iterations, now - began, 1, deadline - now)
    record = block.record
    if record is not None and block.finished and not task.keeps_last_snapshot:
        record = Record(record.columns)
    error = block.caller.fatal_error if block.caller and not block.host.has_answered else None
    return record, block.finished, block.host.has_answered, error
