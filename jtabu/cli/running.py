"""What the commands that search share: the workers of `--cluster`, and what happens when a search is cut short."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from jtabu.base.atomic import require_writable
from jtabu.base.errors import InputError, needs_extra
from jtabu.batch.workers import WorkersLostError
from jtabu.files.python_file import describe_error
from jtabu.results.result import Interrupted

T = TypeVar("T")

_PATIENCE_SECONDS = 10


def carry_out(work: Callable[[], T], out: Path | None, scripts: Iterable[Path], so_far: str) -> tuple[T, bool]:
    """The outcome, and whether it is only the part that `so_far` announces. An error in a script is bad input."""
    if out is not None:
        require_writable(out, "--out")
    try:
        with contextlib.redirect_stdout(sys.stderr):  # users' code may print
            return work(), False
    except Interrupted as interruption:
        print(f"Interrupted: {so_far}.", file=sys.stderr)
        return interruption.results, True
    except WorkersLostError as error:
        if error.results is None:
            raise
        print(f"Interrupted, so {so_far}: {error}.", file=sys.stderr)
        return error.results, True
    except Exception as error:
        for script in scripts:
            if line := describe_error(error, script):
                raise InputError(line) from error
        raise


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client for the scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--cluster {needs_extra('dask')}") from None
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that `dask scheduler` printed"
        ) from None
    with client:
        yield client
