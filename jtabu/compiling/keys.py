"""The cache's keys: digests of everything that shapes an executable."""

import contextlib
import enum
import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import jaxlib
import numpy as np

_PLAIN = (type(None), bool, int, float, str, bytes, np.dtype, np.generic, enum.Enum)
_CONTAINERS = (tuple, list, dict, type(None))
_SETTINGS_THAT_SHAPE_NOTHING = re.compile("cache|logging|log_compiles|dump|traceback")


class _ForeignError(Exception):
    """Its behaviour depends on code that the key does not cover."""


def key_of(*parts: object) -> str | None:
    """For plain data, shapes and tree structures. None where they hold a user's class or any other object."""
    if _source() != _SOURCE_AT_IMPORT:  # there is no telling which of the edits this process has loaded
        return None
    settings = [
        f"{name}={value}" for name, value in jax.config.values.items() if not _SETTINGS_THAT_SHAPE_NOTHING.search(name)
    ]
    surroundings = [_SOURCE_AT_IMPORT, _machine(), os.environ.get("XLA_FLAGS", ""), *sorted(settings)]
    try:
        return hashlib.sha256("\0".join([*surroundings, *_words(parts)]).encode(errors="replace")).hexdigest()
    except _ForeignError:
        return None


def _words(value: object) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, jax.ShapeDtypeStruct):
        yield f"{value.dtype}{value.shape}"
    elif isinstance(value, jax.Device):
        yield f"{value.platform} {value.id} {value.device_kind} {value.client.platform_version}"
    elif isinstance(value, jax.tree_util.PyTreeDef):
        yield from _words((value.node_data(), value.children()))
    elif isinstance(value, tuple | list | dict):
        yield from _words(type(value))
        yield str(len(value))
        for part in value.items() if isinstance(value, dict) else value:
            yield from _words(part)
    elif isinstance(value, type) and (value in _CONTAINERS or value.__module__.startswith("jtabu.")):
        yield f"{value.__module__}.{value.__qualname__}"
    elif (digest := getattr(value, "lasting_digest", None)) is not None:
        yield digest
    else:
        raise _ForeignError


def _source() -> str:
    """Like Python's own bytecode cache, this goes by each file's size and time."""
    files = []
    for folder, subfolders, names in os.walk(Path(__file__).parent.parent):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(OSError):
                status = os.stat(path)
                files.append((path, status.st_size, status.st_mtime_ns))
    return repr(sorted(files))


_SOURCE_AT_IMPORT = _source()


@functools.cache
def _machine() -> str:
    """A cluster's nodes may share a home and differ in their processors."""
    processor = [platform.node()]
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        kinds = ("model", "cpu family", "flags", "Features", "CPU part")
        processor = sorted({line for line in file if line.startswith(kinds)}) or processor
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)  # type: ignore[attr-defined]
    return repr((versions, platform.machine(), processor))
