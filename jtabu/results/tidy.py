"""Tidy tables, with one observation a row, as CSV and as pandas frames."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jtabu.base.atomic import replacing
from jtabu.base.status import Status

Tidy = dict[str, Any]
"""Columns of equal length, by name."""

FIELDS = ("run", "seed", "fun", "maxcv", "feasible", "success", "status", "nfev", "njev", "nit")


class Tabular:
    """What can be laid out as a tidy table."""

    def _tidy(self) -> Tidy:
        raise NotImplementedError

    def to_dataframe(self) -> Any:
        """A pandas frame with one row per run; for fronts, one row per point. It needs the `pandas` extra."""
        return dataframe(self._tidy())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_dataframe` to `path`, atomically. It needs no pandas."""
        write_columns(path, self._tidy())


def run_fields(results: Any) -> Tidy:
    """The standard fields of each run. A front's size stands in for its `fun`."""
    columns = {name: getattr(results, name) for name in FIELDS}
    columns["seed"] = np.full(len(results), results.seed)
    columns["status"] = np.array([Status(code).name.lower() for code in results.status], object)
    if isinstance(results.fun, list):
        columns["points"] = np.array([len(front) for front in columns.pop("fun")], int)
    return columns


def numbered(letter: str, rows: np.ndarray) -> Tidy:
    return {f"{letter}{i}": column for i, column in enumerate(rows.T, start=1)}


def labelled(labels: Sequence[dict[str, Any]], counts: Any, columns: Tidy) -> Tidy:
    """`columns` after further ones, which hold `labels[i]` in the next `counts[i]` rows."""
    owners = np.repeat(np.arange(len(labels)), counts).tolist()
    return {
        f"setting_{name}" if name in columns else name: [labels[i][name] for i in owners] for name in labels[0]
    } | columns


def from_rows(rows: Sequence[dict[str, Any]]) -> Tidy:
    """Columns for every key of any row, with None where a row lacks it."""
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def dataframe(columns: Tidy) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas: install it, or use to_csv, which does not") from None
    return pandas.DataFrame(columns).infer_objects()


def write_columns(path: str | os.PathLike[str], columns: Tidy) -> None:
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """UTF-8 CSV with every digit of each number, written atomically."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return f"'{value}" if value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r", "\n") else value
    if isinstance(value, tuple):
        return f"({', '.join(map(str, value))})"
    return value.tolist() if hasattr(value, "tolist") else value
