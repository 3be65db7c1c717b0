"""The cache's folder. Whatever goes wrong with it costs only a compilation."""

import contextlib
import hashlib
import os
import re
from pathlib import Path

import jax
import platformdirs

from jtabu.base import atomic

_HEADER = b"jtabu cache 1\n"
_MOST_BYTES = 500 * 10**6
# Entries, and drafts that a killed process left. JTABU_CACHE may name a folder that holds other files too.
_OUR_NAMES = re.compile(r"[0-9a-f]{64}\.jtabu|\.[0-9a-f]{8}-[0-9a-f]{12}\.part")


def folder() -> Path | None:
    """None if there is to be no cache, or if someone else could write in it: an entry is code that we run."""
    chosen = os.environ.get("JTABU_CACHE")
    if chosen == "0" or not (chosen or jax.config.values["jax_enable_compilation_cache"]):
        return None
    with contextlib.suppress(OSError, RuntimeError):
        path = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("jtabu", appauthor=False)
        path /= "compiled"
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        if _is_private(path.stat()):
            return path
    return None


def read(key: str) -> bytes | None:
    if (place := folder()) is None:
        return None
    with contextlib.suppress(OSError), (place / f"{key}.jtabu").open("rb") as file:
        seal, content = file.read(len(_seal(key, b""))), file.read()
        if _is_private(os.fstat(file.fileno())) and seal == _seal(key, content):
            with contextlib.suppress(OSError):
                os.utime(file.name)  # the entries used longest ago go first
            return content
    return None


def write(key: str, content: bytes) -> None:
    if (place := folder()) is None or len(content) > _MOST_BYTES // 4:
        return
    with contextlib.suppress(OSError):
        with atomic.replacing(place / f"{key}.jtabu") as file:
            os.chmod(file.name, 0o600)
            file.write(_seal(key, content) + content)
        _trim(place)


def _seal(key: str, content: bytes) -> bytes:
    """It fits no other key, so an entry that was renamed counts as damaged."""
    return _HEADER + hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _trim(place: Path) -> None:
    entries, total = [], 0
    for entry in os.scandir(place):
        with contextlib.suppress(FileNotFoundError):  # another process is trimming too
            if _OUR_NAMES.fullmatch(entry.name):
                entries.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            Path(path).unlink(missing_ok=True)
