"""Carrying out a study's cells: one after another here, or side by side on an executor."""

import sys
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed

from jtabu.base.markup import one_line
from jtabu.batch.workers import Workers
from jtabu.results.result import Results

Cell = tuple[str, str]

_MOST_AT_ONCE = 64


def finished_cells(
    waiting: Mapping[Cell, Callable[[Workers | None], Results]], workers: Workers | None, announce: bool
) -> Generator[tuple[Cell, Results], None, None]:
    """Each cell with its results, as it finishes. Closing the generator stops the others."""

    def say(number: int, cell: Cell) -> None:
        if announce:
            print(one_line(f"[{number}/{len(waiting)}] {cell[1]} on {cell[0]}"), file=sys.stderr)

    if workers is None:
        for number, (cell, carry_out) in enumerate(waiting.items(), start=1):
            say(number, cell)
            yield cell, carry_out(None)
        return
    # A cell is often a single block, which would keep only one worker busy.
    pool = ThreadPoolExecutor(_MOST_AT_ONCE, "jtabu-cell")
    try:
        running = {pool.submit(carry_out, workers): cell for cell, carry_out in waiting.items()}
        for number, future in enumerate(as_completed(running), start=1):
            say(number, running[future])
            yield running[future], future.result()
    finally:
        workers.close()
        pool.shutdown(cancel_futures=True)
