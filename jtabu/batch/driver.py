"""The host's loop: advances blocks in chunks, and in between sees to progress, callbacks, time and Ctrl-C."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax

from jtabu.base import memory
from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.batch.block import Block
from jtabu.batch.devices import devices, thread_count

_ROUND_SECONDS = 0.25
_SHORTEST_CALL_SECONDS = 0.05


def compile_blocks(blocks: Sequence[Block]) -> None:
    """Spread the blocks over the devices and compile them, unless not even one at a time would fit in memory."""
    runs, largest = sum(len(block.rows) for block in blocks), max(block.state_bytes for block in blocks)
    memory.require_memory(largest, runs)
    copies = {}  # one of each problem's data on each device
    for i, block in enumerate(blocks):
        choices = devices(waits_for_host=block.caller is not None)
        block.device = device = choices[i % len(choices)]
        if (block.host, device) not in copies:
            with working_in(block.search.model.dtype):
                copies[block.host, device] = jax.device_put(block.search.model, device)
        block.search = dataclasses.replace(block.search, model=copies[block.host, device])
    scratch = max(program.scratch_bytes for program in {block.program for block in blocks})
    memory.require_memory(largest + scratch * min(thread_count(), len(blocks)), runs)


def drive(
    blocks: Sequence[Block], max_seconds: float | None, after_block: Callable[[], None], after_round: Callable[[], bool]
) -> Status:
    """Advance every block to its end, in waves that fit in memory. Returns why unfinished runs stopped.

    This thread calls `after_block` and `after_round` meanwhile. A True from the second stops the search.
    """
    deadline = time.monotonic() + (math.inf if max_seconds is None else max_seconds)
    waves, reason = memory.in_waves(blocks, lambda block: block.state_bytes), Status.RUNNING
    for done, wave in enumerate(waves):
        now = time.monotonic()
        reason = max(reason, _drive_wave(wave, now + (deadline - now) / (len(waves) - done), after_block, after_round))
        for block in wave:
            block.release()
        if reason in (Status.CALLBACK, Status.INTERRUPTED):
            break
    return reason


def _drive_wave(
    blocks: Sequence[Block], deadline: float, after_block: Callable[[], None], after_round: Callable[[], bool]
) -> Status:
    stop = threading.Event()

    def must_stop() -> bool:
        return stop.is_set() or time.monotonic() >= deadline

    def advance(block: Block, iterations: int) -> None:
        if not must_stop():
            block.advance(iterations)

    callers = [block.caller for block in blocks if block.caller is not None]
    for caller in callers:
        caller.must_stop = must_stop
    threads = 1 if callers else min(thread_count(), len(blocks))
    with ThreadPoolExecutor(threads, "jtabu") as pool:
        try:
            iterations = next_chunk(0, 0.0, 1)
            while waiting := [block for block in blocks if not block.finished]:
                began = time.monotonic()
                for block, call in [(block, pool.submit(advance, block, iterations)) for block in waiting]:
                    call.result()
                    if block.caller is not None and (error := block.caller.fatal_error):
                        raise error
                    after_block()
                ended = time.monotonic()
                if after_round():
                    return Status.CALLBACK
                if must_stop():
                    return Status.MAX_SECONDS
                iterations = next_chunk(iterations, ended - began, len(waiting) / threads, deadline - ended)
            return Status.RUNNING
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def next_chunk(iterations: int, seconds: float, calls: float, seconds_left: float = math.inf) -> int:
    """Iterations for the next round, given the last: long enough to hide the host's work, short enough to respond."""
    wanted = min(max(_ROUND_SECONDS, _SHORTEST_CALL_SECONDS * calls), seconds_left)
    return max(1, min(int(iterations * min(8, wanted / max(seconds, 1e-9))), 2**30))
