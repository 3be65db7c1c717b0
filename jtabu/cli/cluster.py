"""Connecting to a Dask scheduler for `--cluster`."""

import contextlib
from collections.abc import Iterator
from typing import Any

from jtabu.base.errors import InputError

_PATIENCE_SECONDS = 10


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client for the scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask; install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that `dask scheduler` printed"
        ) from None
    with client:
        yield client
