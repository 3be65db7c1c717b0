"""Random numbers in a traced function. Tracing would freeze NumPy's draws, and precision changes JAX's."""

import contextlib
import gc
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr

from jtabu.base.identity import equations

GENERATORS = (np.random.BitGenerator, random.Random)
_CONFIRMATIONS = 3


def live_objects(*kinds: type) -> list[Any]:
    """Every instance in the process. It takes some 50 ms."""
    everything = gc.get_objects()
    wanted = {kind for kind in set(map(type, everything)) if issubclass(kind, kinds)}
    return [each for each in everything if type(each) in wanted]


def draws_on_the_host(call: Callable[[], object], generators: list[Any]) -> bool:
    """Whether `call` moves one of `generators`, or seeds a new one from the system.

    Comparing two traces is not enough, because two draws from a few outcomes are often the same.
    """
    generators = [each for each in generators if isinstance(each, GENERATORS)]
    with _watching_for_entropy() as requests:
        began = time.monotonic()
        moved = _moved_by(call, generators)
        seconds = time.monotonic() - began
    for _ in range(_CONFIRMATIONS):  # another thread may be what moves them
        if moved:
            resting = _moved_by(lambda: time.sleep(min(seconds, 1)), moved)
            moved = _moved_by(call, [each for each in moved if each not in resting])
    return bool(moved or requests)


def _moved_by(call: Callable[[], object], generators: list[Any]) -> list[Any]:
    before = list(map(_state, generators))
    call()
    return [each for each, state in zip(generators, before, strict=True) if _state(each) != state]


def _state(generator: np.random.BitGenerator | random.Random) -> object:
    def plain(state: object) -> object:
        if isinstance(state, dict):
            return [plain(part) for part in state.values()]
        return state.tobytes() if isinstance(state, np.ndarray) else state

    with contextlib.suppress(NotImplementedError, ValueError):  # the system's own has none
        return generator.getstate() if isinstance(generator, random.Random) else plain(generator.state)
    return None


@contextlib.contextmanager
def _watching_for_entropy() -> Iterator[list[bool]]:
    requests: list[bool] = []

    def watch(frame: FrameType, event: str, called: object) -> None:
        # NumPy's unseeded generators, and `secrets`, ask through this module.
        if called is os.urandom and frame.f_globals is vars(random):
            requests.append(True)

    if sys.getprofile() is not None:  # the user's profiler stays in place
        yield requests
        return
    sys.setprofile(watch)
    try:
        yield requests
    finally:
        sys.setprofile(None)


def jax_draws(jaxpr: Jaxpr) -> list[tuple[int, bool]]:
    """What decides the numbers that `jax.random` gives for a key: each draw's bits, and today's way of counting."""
    draws = (equation for equation in equations(jaxpr) if equation.primitive.name == "random_bits")
    return [(draw.params["bit_width"], bool(jax.threefry_partitionable.value)) for draw in draws]
