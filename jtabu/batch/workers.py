"""An executor's workers: handing them tasks, and waiting for them without hanging in silence."""

import concurrent.futures
import math
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Collection
from concurrent.futures import CancelledError, Future
from typing import Any

from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError, see

_POLL_SECONDS = 1.0
_IDLE_POLLS = 3  # so many in a row, since a task on its way to a free worker looks idle too


class WorkersLostError(ConnectionError):
    """The executor dropped a job's tasks. `results` holds what had come back, or None."""

    results: Unchecked = None


WORKERS_LOST = (WorkersLostError, concurrent.futures.BrokenExecutor)
"""The errors that are given the `results` so far."""


class Workers:
    """A Dask client or a `concurrent.futures` executor. Once closed, it cancels its tasks and takes no more."""

    def __init__(self, executor: Unchecked) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        if not callable(getattr(executor, "submit", None)):
            raise InputTypeError(
                f"executor must be a dask.distributed Client or a concurrent.futures executor; got {executor!r:.80}"
            )
        if getattr(getattr(executor, "_mp_context", None), "_name", "") == "fork":
            raise InputError(
                "this ProcessPoolExecutor forks, and JAX hangs in a forked process; "
                f"make it with mp_context=multiprocessing.get_context('spawn') {see('processes')}"
            )
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        self._keys: weakref.WeakKeyDictionary[Future[Any], str] = weakref.WeakKeyDictionary()
        self._lock, self._closed, self._has_spoken = threading.Lock(), False, False

    def submit(self, task: UserFunction, *arguments: object) -> Future[Any]:
        key = f"jtabu-{uuid.uuid4().hex}"
        with self._lock:
            self._require_connection()
            future = self._executor.submit(task, *arguments, **({} if self._client is None else {"key": key}))
            self._keys[future] = key
        return future

    def wait(self, futures: Collection[Future[Any]], deadline: float = math.inf) -> list[Future[Any]] | None:
        """Those that have ended, within a second or so. None if the deadline has passed and no worker is on any."""
        for _ in range(_IDLE_POLLS):
            concurrent.futures.wait(futures, _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
            if ended := [future for future in futures if future.done() and not future.cancelled()]:
                return ended
            self._require_connection()
            if any(future.cancelled() for future in futures):
                raise self._lost()
            if self._client is not None and not self._ask(self._client.nthreads):
                self._say_there_are_none(self._client)
                return [] if time.monotonic() < deadline else None
            if time.monotonic() < deadline or self._is_on_any(futures):
                return []
        return None

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for future in list(self._keys):
            future.cancel()

    def _require_connection(self) -> None:
        if self._closed:
            raise CancelledError
        if getattr(self._client, "status", "running") != "running":
            raise self._lost()

    def _lost(self) -> WorkersLostError:
        cause = "the executor cancelled the job's tasks"
        if self._client is not None:
            cause = "the Dask scheduler was lost, or cancelled the job's tasks"
        return WorkersLostError(f"{cause}; with a checkpoint, the same call resumes")

    def _is_on_any(self, futures: Collection[Future[Any]]) -> bool:
        if self._client is None:
            # An executor of another make may never mark a task as running.
            marks = isinstance(self._executor, concurrent.futures.ThreadPoolExecutor)
            return not marks or any(future.running() for future in futures)
        return any(self._ask(self._client.call_stack, keys=[self._keys[future] for future in futures]).values())

    def _ask(self, question: UserFunction, **details: object) -> Unchecked:
        try:
            return question(**details)
        except (OSError, RuntimeError, CancelledError) as error:
            raise self._lost() from error

    def _say_there_are_none(self, client: Unchecked) -> None:
        with self._lock:
            if not self._has_spoken:
                self._has_spoken, address = True, client.scheduler.address
                print(f"Waiting for workers: start some with `dask worker {address}`.", file=sys.stderr)


def as_workers(executor: Unchecked) -> Workers:
    return executor if isinstance(executor, Workers) else Workers(executor)
