"""Tidy tables, with one observation a row, as CSV and as pandas frames."""

import csv
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jtabu.base.aliases import PathLike
from jtabu.base.atomic import replacing
from jtabu.base.errors import needs_extra

if TYPE_CHECKING:
    import pandas

Tidy = dict[str, np.ndarray | list]
"""Columns of equal length, by name."""


class Tabular:
    """What can be laid out as a tidy table."""

    def _tidy(self) -> Tidy:
        raise NotImplementedError

    def to_dataframe(self) -> "pandas.DataFrame":
        """A pandas frame with one row per run; for fronts, one row per point. It needs the `pandas` extra."""
        return dataframe(self._tidy())

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_dataframe` to `path`, atomically. It needs no pandas."""
        write_columns(path, self._tidy())


def numbered(letter: str, rows: np.ndarray) -> Tidy:
    return {f"{letter}{i}": column for i, column in enumerate(rows.T, start=1)}


def joined(parts: Sequence[np.ndarray | list]) -> np.ndarray | list:
    """The parts of one column, end to end. A list stays one, so that its entries keep their own types."""
    return [entry for part in parts for entry in part] if isinstance(parts[0], list) else np.concatenate(parts)


def labelled(labels: Sequence[dict[str, object]], counts: int | np.ndarray, columns: Tidy) -> Tidy:
    """`columns` after further ones, which hold `labels[i]` in the next `counts[i]` rows."""
    owners = np.repeat(np.arange(len(labels)), counts).tolist()
    headings = {name: f"setting_{name}" if name in columns else name for name in labels[0]}
    return {heading: [labels[i][name] for i in owners] for name, heading in headings.items()} | columns


def from_rows(rows: Sequence[dict[str, object]]) -> Tidy:
    """Columns for every key of any row, with None where a row lacks it."""
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def dataframe(columns: Tidy) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError(f"to_dataframe {needs_extra('pandas')}; or use to_csv") from None
    return pandas.DataFrame(columns).infer_objects()


def write_columns(path: PathLike, columns: Tidy) -> None:
    """UTF-8 CSV with every digit of each number, written atomically."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
        text.detach()


def _cell(value: object) -> object:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return f"'{value}" if value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r", "\n") else value
    if isinstance(value, tuple):
        return f"({', '.join(map(str, value))})"
    return value.tolist() if hasattr(value, "tolist") else value
