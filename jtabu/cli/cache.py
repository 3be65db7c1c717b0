"""Keeping compiled programs between commands. Only the command line does this: it changes JAX's settings."""

import contextlib
import os
import platform
import re
import warnings
from collections.abc import Callable
from pathlib import Path

_MOST_BYTES = 500 * 10**6
_UNREADABLE = "Error reading persistent compilation cache"


def use_compilation_cache() -> None:
    """Call it before JAX is imported. JAX's own variables, where the user has set them, take precedence."""
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    # An entry that cannot be read or written costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):
        # One folder a machine, because a cluster's nodes may share a home and differ in their processors.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jtabu" / platform.node()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _trim(folder)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        _drop_entries_that_fail(folder)


def _drop_entries_that_fail(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, but never replaces one that exists. It names only the program."""
    show: Callable[..., None] = warnings.showwarning

    def drop_or_show(message: Warning | str, *details: object, **options: object) -> None:
        if not (failed := re.match(rf"{_UNREADABLE} entry for '([\w.-]+)'", str(message))):
            return show(message, *details, **options)
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{failed[1]}-*"):
                entry.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = drop_or_show


def _trim(folder: Path) -> None:
    total = 0
    for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > _MOST_BYTES or not entry.stat().st_size:
            os.unlink(entry)
