"""Calling a black box on a batch of points in other processes."""

import concurrent.futures
import functools
import hashlib
import multiprocessing.pool
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from pathlib import Path

import numpy as np

from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.functions.parcel import Parcel, opened, pack


class Portable:
    """`fun(x, *args)` as a function of x, for a user's own `map`. If that pickles it, it travels as a parcel."""

    def __init__(self, fun: UserFunction, args: tuple[Unchecked, ...], mapper: UserFunction) -> None:
        self._fun, self._args = fun, args
        pools = (multiprocessing.pool.Pool, concurrent.futures.ProcessPoolExecutor)
        self._shares_main = isinstance(getattr(mapper, "__self__", None), pools)

    def __call__(self, x: np.ndarray) -> Unchecked:
        return _call(self._fun, self._args, x)

    @functools.cached_property
    def _parcel(self) -> Parcel:
        return pack((self._fun, self._args), "the black box", shares_main=self._shares_main)

    def __reduce__(self) -> tuple[Unchecked, ...]:
        return functools.partial, (_open_and_call, self._parcel)


def in_processes(parcel: Parcel, points: Sequence[np.ndarray], workers: int) -> Iterable[Unchecked]:
    """The outputs of the parcel's function and arguments. None is still being computed when an error is raised."""
    packed = pickle.dumps(parcel)
    with tempfile.TemporaryDirectory(prefix="jtabu-") as folder:  # so that a worker reads large data only once
        (file := Path(folder, "parcel")).write_bytes(packed)
        task = functools.partial(_read_and_call, hashlib.sha256(packed).digest(), file)
        futures = _attempt(task, points, workers)
        # A worker may have died while idle. If it is a point that kills, the second death reaches the caller.
        if lost := [i for i, future in enumerate(futures) if _is_lost(future)]:
            for i, future in zip(lost, _attempt(task, [points[i] for i in lost], workers), strict=True):
                futures[i] = future
    return (future.result() for future in futures)


def _attempt(
    task: Callable[[np.ndarray], Unchecked], points: Sequence[np.ndarray], workers: int
) -> list[Future[Unchecked]]:
    pool, futures = _pool(workers, (os.getpid(), os.getcwd(), tuple(sys.path), tuple(os.environ.items()))), []
    for point in points:
        try:
            futures.append(pool.submit(task, point))
        except BrokenExecutor as error:
            futures.append(Future())
            futures[-1].set_exception(error)
    concurrent.futures.wait(futures)
    if any(map(_is_lost, futures)):
        _pool.cache_clear()
    return futures


def _is_lost(future: Future[Unchecked]) -> bool:
    return isinstance(future.exception(), BrokenExecutor)


@functools.lru_cache(maxsize=1)
def _pool(workers: int, inherited: tuple[object, ...]) -> Executor:
    """loky's processes do not run the user's script again. They are replaced when what they inherit has changed."""
    import loky

    return loky.ProcessPoolExecutor(workers if workers > 0 else loky.cpu_count(), timeout=60)


_last_read: dict[bytes, Parcel] = {}


def _read_and_call(digest: bytes, file: Path, x: np.ndarray) -> Unchecked:
    if digest not in _last_read:
        _last_read.clear()
        _last_read[digest] = pickle.loads(file.read_bytes())
    return _open_and_call(_last_read[digest], x)


def _open_and_call(parcel: Parcel, x: np.ndarray) -> Unchecked:
    with opened(parcel) as (fun, args):
        output = _call(fun, args, x)
    # The way back would round a JAX array to the receiver's precision.
    jax = sys.modules.get("jax")
    return jax.device_get(output) if jax else output


def _call(fun: UserFunction, args: tuple[Unchecked, ...], x: np.ndarray) -> Unchecked:
    try:
        return fun(x, *args)
    except StopIteration as error:  # a map would take it for the end of the batch
        raise RuntimeError("the function raised StopIteration") from error
