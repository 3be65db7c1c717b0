"""Heights from an ESRI ASCII grid."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jtabu.base import checks
from jtabu.files.text import fault, lines_of, read_text, uncompressed, warn
from jtabu.problems.aircraft.terrain import MOST_CELLS

_KEYS = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value")
_USUAL_NODATA = -9999.0  # the format's default
_OTHER_NODATA = (_USUAL_NODATA, -32767.0, -32768.0, -99999.0, -999999.0, -(2.0**31))
_BLOCK = 2**20  # characters that are split into words at once
_SPACE = re.compile(r"\s|$")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_COMMAS = "a comma here may mark decimals or thousands; write numbers like 1.250 or 1250"

Header = dict[str, tuple[float, int]]
"""Each key's value and line."""


def read_ascii_grid(path: Path, warns_of_degrees: bool = True) -> dict[str, Any]:
    """The "heights", northern row first and NaN where there is no data, the south-west "corner" and the "cell"."""
    text = read_text(path)
    header, first_row, start = _read_header(path, text)

    def one_of(*keys: str) -> tuple[str, float, int]:
        given = [key for key in keys if key in header]
        if len(given) != 1:
            raise fault(path, first_row, f"the header above this line must give {' or '.join(keys)}, once")
        return given[0], *header[given[0]]

    def size(*keys: str, whole: bool = False) -> float:
        key, value, line = one_of(*keys)
        if value <= 0 or (whole and value % 1):
            raise fault(path, line, f"{key} must be a {'whole ' * whole}number above 0; got {value:g}")
        return value

    columns, rows = int(size("ncols", whole=True)), int(size("nrows", whole=True))
    if rows * columns > MOST_CELLS:
        raise fault(path, header["nrows"][1], f"the grid has more than {MOST_CELLS:,} cells; crop or resample it")
    cell = size("cellsize", "dx"), size("cellsize", "dy")
    corner = []
    for axis, side in zip("xy", cell, strict=True):
        key, value, _ = one_of(f"{axis}llcorner", f"{axis}llcenter")
        corner.append(value - side / 2 if key.endswith("center") else value)

    heights = _read_heights(path, text, first_row, start, rows, columns)
    _mark_missing(path, heights, header.get("nodata_value", (_USUAL_NODATA, 0))[0])
    grid = {"heights": heights, "corner": corner, "cell": cell}
    if warns_of_degrees and _is_in_degrees(path, grid):
        advice = 'if so, lengths and turns come out wrong unless the mission has crs = "EPSG:4326"'
        warn(path, None, f"the grid seems to be in degrees; {advice}")
    return grid


def projection_beside(path: Path) -> str | None:
    """The text of the grid's .prj file."""
    projection = uncompressed(path).with_suffix(".prj")
    return read_text(projection) if projection.is_file() else None


def looks_like_degrees(grid: dict[str, Any]) -> bool:
    """Whether it has small cells at a place on the globe."""
    corner, cell, counts = grid["corner"], grid["cell"], grid["heights"].shape[::-1]
    (west, south), (east, north) = corner, (corner[i] + cell[i] * counts[i] for i in (0, 1))
    on_globe = west > -181 and east < 361 and south > -91 and north < 91
    return on_globe and max(cell) <= (0.25 if any(corner) else 0.001)


def _mark_missing(path: Path, heights: np.ndarray, nodata: float) -> None:
    """A marker that has been through float32, or through six digits, differs between the header and the rows."""
    if math.isfinite(nodata):
        slack = abs(nodata) * (1e-5 if abs(nodata) > 9000 else 2e-7)
        heights[(heights >= nodata - slack) & (heights <= nodata + slack)] = np.nan
    undeclared = heights < -1e30
    for marker in _OTHER_NODATA:
        undeclared |= heights == marker
    if undeclared.any():
        advice = "is not the header's NODATA_value, but is a usual one, so its cells count as unknown ground"
        warn(path, None, f"the height {heights.flat[undeclared.argmax()]:g} {advice}")
        heights[undeclared] = np.nan


def _is_in_degrees(path: Path, grid: dict[str, Any]) -> bool:
    if (projection := projection_beside(path)) is None:
        return looks_like_degrees(grid)
    return bool(re.match(r"\s*(GEOGC|GEODCRS|Projection\s+GEOGRAPHIC)", projection, re.IGNORECASE))


def _read_header(path: Path, text: str) -> tuple[Header, int, int]:
    """The header, and the line and the position at which the heights begin."""
    header: Header = {}
    end = 0
    for number, line in enumerate(lines_of(text), start=1):
        start, end = end, end + len(line)
        if not (words := line[:_BLOCK].split(maxsplit=2)):
            continue
        key = words[0].lower().replace("centre", "center")
        if _number(key) is not None:
            return header, number, start
        if key not in _KEYS:
            raise fault(path, number, f"in an ESRI ASCII grid's header, {checks.unknown('key', key[:40], _KEYS)}")
        if key in header:
            raise fault(path, number, f"{key} is given twice")
        value = _number(words[1]) if len(words) == 2 else None
        if value is None or not (math.isfinite(value) or key == "nodata_value"):
            raise fault(path, number, f"{key} must be followed by one number; got {' '.join(words[1:]).strip()!r:.60}")
        if _THOUSANDS.fullmatch(words[1]):
            raise fault(path, number, _COMMAS)
        header[key] = value, number
    raise fault(path, None, "there are no heights; an ESRI ASCII grid has a header, and then a line for each row")


def _read_heights(path: Path, text: str, first: int, start: int, rows: int, columns: int) -> np.ndarray:
    """The format lets rows wrap, so only the count must be right; but a file with a line for each row must be even."""
    promise = f"the header promises {rows:,} rows of {columns:,}"

    def filled() -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in enumerate(lines_of(text, start), first) if not line.isspace())

    def line_of(word: int) -> int:
        counts = itertools.accumulate(_count_words(line) for _, line in filled())
        return next(number for (number, _), count in zip(filled(), counts, strict=True) if count > word)

    if (comma := text.find(",", start)) >= 0:
        number = text.count("\n", 0, comma) + 1
        if text.find(".", start) >= 0:
            raise fault(path, number, "the heights hold both commas and points; write 1234.5, with spaces between")
        # Read as a decimal, 1,250 would turn a mountain into a plain.
        if all(_THOUSANDS.fullmatch(word) for block in _blocks(text, start) for word in block.split() if "," in word):
            raise fault(path, number, _COMMAS)

    heights, count = np.empty(rows * columns), 0
    for block in _blocks(text, start):
        words = block.replace(",", ".").split()
        try:
            heights[count : count + len(words)] = np.array(words[: max(heights.size - count, 0)], float)
        except ValueError:
            at, word = next((at, word) for at, word in enumerate(block.split(), count) if _number(word) is None)
            raise fault(path, line_of(at), f"heights must be numbers with spaces between; got {word!r:.60}") from None
        count += len(words)
    if sum(1 for _ in itertools.islice(filled(), rows + 1)) == rows:
        for number, line in filled():
            if (found := _count_words(line)) != columns:
                raise fault(path, number, f"this row has {found:,} heights; {promise}")
    if count > heights.size:
        raise fault(path, line_of(heights.size), f"there are too many heights; {promise}")
    if count < heights.size:
        raise fault(path, text.rstrip().count("\n") + 1, f"the heights end after {count:,}; {promise}")
    return heights.reshape(rows, columns)


def _blocks(text: str, start: int = 0) -> Iterator[str]:
    """The text in pieces that end between words, so that memory does not depend on how it is laid out in lines."""
    while start < len(text):
        end = next(_SPACE.finditer(text, start + _BLOCK)).start()
        yield text[start:end]
        start = end


def _count_words(line: str) -> int:
    return sum(len(block.split()) for block in _blocks(line))


def _number(word: str) -> float | None:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return None
