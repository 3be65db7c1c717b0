"""The one way to read a user's text file."""

import codecs
import gzip
import logging
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from jtabu.base.errors import InputError

MOST_BYTES = 256_000_000

_LINE = re.compile(r".+\n?|\n")
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet",
    b"\xfd7zXZ": "compressed with xz, and only gzip is read",
    b"BZh91AY": "compressed with bzip2, and only gzip is read",
    b"{\\rtf": "rich text",
}
# The five bytes that Windows-1252 leaves undefined keep their Latin-1 meaning, so different words stay different.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def fault(path: Path, line: int | None, cause: str) -> InputError:
    """The error for something wrong in a file."""
    return InputError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def warn(path: Path, line: int | None, doubt: str) -> None:
    """Log something in a file that is read, but may not mean what its author meant."""
    logging.getLogger("jtabu").warning("%s", str(fault(path, line, doubt)))


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """The file's text, unpacked if it is compressed with gzip."""
    return as_text(path, read_bytes(path, most_bytes))


def lines_of(text: str, start: int = 0) -> Iterator[str]:
    """One at a time, with their ends: a list of short lines takes many times the memory of the text."""
    return (line[0] for line in _LINE.finditer(text, start))


def uncompressed(path: Path) -> Path:
    """The name without its .gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def as_text(path: Path, data: bytes) -> str:
    """The text in a file's bytes, with "\\n" ending each line.

    UTF-8 and UTF-16 are recognised with or without a byte-order mark. Other bytes are read as Windows-1252,
    with a warning: numbers and keywords are the same in every legacy code page, but names may not be.
    """
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise fault(path, None, f"this file is {kind}; save it as plain text (CSV, for a table)")
    text = _decode(path, data)
    if "\0" in text:
        raise fault(path, None, "this is not a text file; save it as plain text in UTF-8")
    return _with_plain_line_ends(text.lstrip("\ufeff").removesuffix("\x1a"))


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        if path.stat().st_size <= most_bytes:
            with path.open("rb") as file:
                source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
                data = bytearray()
                # A pipe, a device or a compressed file has no size to check beforehand.
                while len(data) <= most_bytes and (piece := source.read(2**20)):
                    data += piece
            if len(data) <= most_bytes:
                return bytes(data)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise fault(path, None, "this compressed file is damaged or cut short") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    raise fault(path, None, f"the file is larger than the limit of {most_bytes / 1e6:g} MB")


def _decode(path: Path, data: bytes) -> str:
    declared = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        return data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        line = _with_plain_line_ends(data[: error.start].decode(declared or "utf-8", "replace")).count("\n") + 1
        if declared:
            raise fault(path, line, f"the text is not valid {declared.upper()}; save the file again as UTF-8") from None
    if b"\0" not in data:
        warn(path, line, "not UTF-8, so read as Windows-1252; if names look wrong, save the file as UTF-8")
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)  # so one stray byte spoils no other word


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits, delimiters and line ends put a zero in every other byte of UTF-16."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if len(data) % 2 or max(even, odd) <= max(4 * min(even, odd), len(data[:4096]) / 16):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
