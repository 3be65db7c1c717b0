"""The cells of an Excel workbook, as text."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from jtabu.base.errors import InputError, needs_extra
from jtabu.files.text import fault, warn

_MOST_UNPACKED_BYTES = 256_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheet_rows(path: Path, data: bytes) -> Iterator[list[str]]:
    """Each row of the first visible sheet that holds a table, blank rows included."""
    try:
        import openpyxl
    except ImportError:
        raise fault(path, None, f"an Excel workbook {needs_extra('excel')}; or use CSV") from None
    with _reading(path):
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED_BYTES:
            raise fault(path, None, f"unpacked, it is larger than the limit of {_MOST_UNPACKED_BYTES / 1e6:g} MB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed) for computed in (True, False)
        )
        for sheet in (*values.worksheets, *formulas.worksheets):
            sheet.reset_dimensions()  # some writers state too small a size
        visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
        tables = [sheet for sheet in visible if any(map(_is_record, sheet.values))]
        filled = tables or [sheet for sheet in visible if any(any(row) for row in sheet.values)]
        if len(filled) > 1:
            warn(path, None, f"of its sheets, only {filled[0].title!r} is read")
        for sheet in filled[:1]:
            for row, written in zip(sheet.rows, formulas[sheet.title].rows, strict=True):
                for cell, source in zip(row, written, strict=True):
                    if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                        cause = f"the formula in {source.coordinate} has no value yet; save the workbook from Excel"
                        raise fault(path, None, cause)
                yield [_text(cell.value) for cell in row]


def _is_record(row: Sequence[object]) -> bool:
    """Two values or more, with a number among them, which a cover sheet seldom has."""
    return sum(cell is not None for cell in row) > 1 and any(isinstance(cell, int | float) for cell in row)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise fault(path, None, f"the workbook is damaged ({error!r:.80}); save it again, or as CSV") from None


def _text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(value).removesuffix(".0")
    return text + "0" * (text[-4:-3] == "." and "e" not in text)  # 1.2340 cannot be taken for thousands
