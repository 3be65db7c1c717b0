"""Writing a file so that a crash or a full disk leaves the old one whole."""

import contextlib
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jtabu.base.aliases import PathLike
from jtabu.base.errors import InputError


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Missing folders are made."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f"{_draft_prefix(target)}{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Those that a killed process left while it wrote `path`."""
    target = path.resolve()
    with contextlib.suppress(OSError):
        for draft in target.parent.glob(f"{_draft_prefix(target)}*.part"):
            draft.unlink()


def require_writable(folder: Path, option: str) -> None:
    """Checked first, so that a long search is not lost at its end."""
    folder = folder.expanduser().absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{option} needs a folder that can be written, but {existing}: {error.strerror}") from None


def _draft_prefix(target: Path) -> str:
    return f".{zlib.crc32(os.fsencode(target.name)):08x}-"
