"""The progress bar."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jtabu.base.errors import see
from jtabu.base.status import Status
from jtabu.batch.block import Block
from jtabu.search.limits import Limits

_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def progress_bar(
    shown: bool | None, blocks: Sequence[Block], limits: Limits, max_seconds: float | None
) -> Iterator[Callable[[], None]]:
    """Yields the function that redraws it. With None, it shows on a terminal once a search has taken a second."""
    if not is_wanted(shown):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False)
    task, began = bar.add_task("", total=1), time.monotonic()

    def redraw() -> None:
        seconds = time.monotonic() - began
        if shown or seconds > _QUIET_SECONDS:
            done, best = _standing(blocks, limits)
            bar.start()
            done = max(done, seconds / max_seconds if max_seconds else 0)
            bar.update(task, completed=done, description=f"best {best:.6g}" * bool(np.isfinite(best)), refresh=True)

    try:
        yield redraw
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def compiling_notice(shown: bool | None) -> Iterator[None]:
    """Says on a terminal why nothing is moving yet."""
    if not is_wanted(shown):
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(f"compiling {see('slow-compiling')}", refresh_per_second=4):
        yield


def is_wanted(shown: bool | None) -> bool:
    return sys.stderr is not None and sys.stderr.isatty() if shown is None else bool(shown)


def _standing(blocks: Sequence[Block], limits: Limits) -> tuple[float, float]:
    done, best = 0.0, np.inf
    for runs in (block.record.columns for block in blocks if block.record is not None):
        used = np.maximum(runs["nfev"] / (limits.max_evals or np.inf), runs["nit"] / (limits.max_iters or np.inf))
        done += np.sum(np.where(runs["status"] == Status.RUNNING, used, 1))
        if np.ndim(runs["fun"][0]) == 0:  # a front has no one best value
            best = min(best, np.min(runs["fun"], where=runs["feasible"], initial=np.inf))
    return float(done / sum(len(block.rows) for block in blocks)), float(best)
