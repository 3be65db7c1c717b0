"""Tables of measurements: numeric features with a two-class label, or a curve to fit."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.files.table import Row, Table, column_name, is_number, read_table, width_of, without_comments, without_unit
from jtabu.files.text import fault

_MISSING = {"", "?", "na", "n/a", "nan", "null", "#n/a"}
_ID = re.compile(r"(.*_)?id|id_.*|index|idx|(row|case|record|sample)(_?(no|nr|num|number))?|no|nr|unnamed_0")
_FEWEST_TO_SUSPECT = 10  # rows; in fewer, any whole numbers may well differ
_MOST_LISTED = 8
_SAMPLED_ROWS = 1000


class Dataset(NamedTuple):
    X: np.ndarray
    y: np.ndarray  # text
    names: list[str]
    label: str
    notes: list[str]  # what was dropped, and why


class Curve(NamedTuple):
    x: np.ndarray  # with several independent variables, a row for each
    y: np.ndarray
    sigma: np.ndarray | None
    x_names: list[str]
    y_name: str
    notes: list[str]


def read_curve(
    path: Path, x: Sequence[str] = (), y: str | None = None, sigma: str | None = None, *, header: bool | None = None
) -> Curve:
    """Columns are given as for `read_dataset`. Where only x and y are left to be, they are taken in that order."""
    table = read_table(path)
    names, rows, notes = _under_header(table, header)
    wanted = [*x, *[None] * (not x), y, *[sigma] * (sigma is not None)]
    found = [None if each is None else _find(path, names, each) for each in wanted]
    others = [i for i in range(len(names)) if i not in found and _is_numeric(rows[:_SAMPLED_ROWS], i)]
    if None in found and len(others) != found.count(None):
        raise fault(path, None, f"say which columns to fit, with --x and --y; it has {_listed(names)}")
    columns = [others.pop(0) if i is None else i for i in found]
    if twice := [names[i] for i in columns if columns.count(i) > 1]:
        raise fault(path, None, f"the column {twice[0]!r} is given twice; x, y and sigma must be different columns")

    if not (rows := _complete(rows, columns, names, notes)):
        raise fault(path, None, " ".join(["no complete row is left.", *notes]))
    values = np.array([[table.number(row, i, names[i]) for row in rows] for i in columns])
    if sigma is not None and np.any(values[-1] <= 0):
        row = rows[np.argmax(values[-1] <= 0)]
        raise table.fault(row, f"{names[columns[-1]]} must be above 0, as it is sigma; got {row.cell(columns[-1])}")
    count, headings = len(x) or 1, [names[i] for i in columns]
    deviations = None if sigma is None else values[-1]
    return Curve(
        values[:count] if count > 1 else values[0], values[count], deviations, headings[:count], headings[count], notes
    )


def _complete(rows: list[Row], columns: list[int], names: list[str], notes: list[str], label: str = "") -> list[Row]:
    """The rows with a value in each of the columns. `label` is one, in the last, though it may be spelt like none."""

    def has(row: Row, i: int) -> bool:
        cell = row.cell(i).casefold()
        return cell not in _MISSING or (i == columns[-1] and cell == label.casefold() != "")

    complete = {row.line: row for row in rows if all(has(row, i) for i in columns)}
    if lines := [str(row.line) for row in rows if row.line not in complete]:
        gaps = [names[i] for i in columns if len(_present(rows, i)) < len(rows)]
        notes.append(
            f"Dropped {len(lines)} of {len(rows)} rows with no value in {_listed(gaps)}: line{'s' * (len(lines) > 1)} "
            f"{_listed(lines)}."
        )
    return list(complete.values())


def read_dataset(
    path: Path,
    label: str | None = None,
    *,
    ignore: Sequence[str] = (),
    versus_rest: str | None = None,
    header: bool | None = None,
) -> Dataset:
    """Columns are given by name, or by number from 1; the label is by default the last one.

    `versus_rest` sets one label against all others. `header` says whether there is one, where that cannot be seen.
    """
    table = read_table(path)
    names, rows, notes = _under_header(table, header)
    target = len(names) - 1 if label is None else _find(path, names, label)
    ignored = {_find(path, names, each) for each in ignore}

    def drop(columns: list[int], dropped: list[int], reason: str) -> list[int]:
        if dropped:
            notes.append(f"Dropped {_listed([names[i] for i in dropped])}: {reason}.")
        return [i for i in columns if i not in dropped]

    columns = [i for i in range(len(names)) if i != target and i not in ignored]
    columns = drop(columns, [i for i in columns if not _present(rows, i)], "no values")
    columns = drop(columns, [i for i in columns if not _is_numeric(rows, i)], "text, not numbers")
    rows = _complete(rows, [*columns, target], names, notes, versus_rest or "")
    values = {i: np.array([table.number(row, i, names[i]) for row in rows]) for i in columns}
    if rows:
        counters = [i for i in columns[:1] if names[i] == "column 1" and names[1] != "column 2" and _counts(values[i])]
        columns = drop(columns, counters, "row numbers with no heading")
        ids = [i for i in columns if _is_called_id(names[i]) and _counts(values[i])]
        columns = drop(columns, ids, "an id, not a feature")
        columns = drop(columns, [i for i in columns if len(set(values[i])) == 1], "the same in every row")
        for i in columns:
            if _is_called_id(names[i]) or _looks_like_id(values[i], first=i == 0):
                notes.append(f"Used {names[i]} as a feature, but it looks like an id; if it is, pass --ignore {i + 1}.")
    if not rows or not columns:
        raise fault(path, None, " ".join([f"no {'numeric feature' if rows else 'complete row'} is left.", *notes]))
    y = _two_classes(table, rows, target, names[target], versus_rest, notes)
    return Dataset(np.column_stack([values[i] for i in columns]), y, [names[i] for i in columns], names[target], notes)


def _under_header(table: Table, header: bool | None) -> tuple[list[str], list[Row], list[str]]:
    """The columns' names, the rows of data, and a note on any titles."""
    rows = [row for row in table.rows if any(row.cells[1:]) or not row.cells[0].startswith("#")]
    sample = without_comments(rows[:_SAMPLED_ROWS])[0]
    numeric = [i for i in range(max((width_of(row.cells) for row in sample), default=0)) if _is_numeric(sample, i)]

    def is_data(row: Row) -> bool:
        cells = [cell for i in numeric for cell in _present([row], i)]
        return len(row.cells) > 1 and 2 * sum(map(is_number, cells)) >= max(len(cells), 1)

    kept = {row.line for row in without_comments(rows)[0]}
    start = next((i for i, row in enumerate(rows) if row.line in kept and is_data(row)), None)
    if start is None:
        raise fault(
            table.path, None, "found no row of numbers; check the delimiter, and that each row has at least two cells"
        )
    labels = {row.cells[-1] for row in rows[start : start + _SAMPLED_ROWS]}

    def is_heading(row: Row) -> bool:
        """A heading may be spelt like a missing value, as Na is; a row that lacks all its values ends in a label."""
        is_full = all(row.cell(i) not in ("", "?") for i in numeric) and row.cells[-1] not in labels
        return any(row.cells[1:]) and (any(_present([row], i) for i in numeric) or (is_full and bool(numeric)))

    headings = list(filter(is_heading, rows[:start]))
    # NumPy writes its header as a comment, but a row of data behind a # is none.
    uncommented = [row for row in headings if row.line in kept]
    headings = uncommented or [row for row in headings if not any(map(is_number, row.cells))]
    widest = max(headings, key=lambda row: width_of(row.cells), default=rows[start] if header else None)
    top = None if header is False else widest
    first = next(row for row in rows if any(row.cells[1:])) if top is None else top
    notes = [f"Skipped the text above line {first.line}."] * (first is not rows[0])
    rows = [row for row in rows if row.line >= first.line and (top is None or row.cells != top.cells)]
    rows, comments = without_comments(rows)
    notes += [comments] * bool(comments)
    if top is None:
        width, cells = collections.Counter(width_of(row.cells) for row in rows).most_common(1)[0][0], [""]
        notes.append("Found no header, so the columns go by number.")
    else:
        cells = list(table.headings(top))
        cells[0] = cells[0].removeprefix("# ")
        width = width_of(cells)
    for row in rows:
        if width_of(row.cells) > width or (table.delimiter and len(row.cells) < width):
            raise table.fault(row, f"this row has {len(row.cells)} cells, and the table has {width} columns")
    return [Row(0, tuple(cells)).cell(i) or f"column {i + 1}" for i in range(width)], rows, notes


def _find(path: Path, names: list[str], wanted: str) -> int:
    exact = [i for i, name in enumerate(names) if name == wanted]
    matches = exact or [i for i, name in enumerate(names) if column_name(name) == column_name(wanted)]
    matches = matches or [i for i, name in enumerate(names) if without_unit(name)[0] == column_name(wanted)]
    if len(matches) > 1:
        raise fault(path, None, f"{len(matches)} columns are called {wanted!r}; give the number of one")
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise fault(path, None, f"{checks.unknown('column', wanted, names)}; or a number from 1 to {len(names)}")


def _two_classes(
    table: Table, rows: list[Row], column: int, name: str, versus_rest: str | None, notes: list[str]
) -> np.ndarray:
    labels = [row.cell(column) for row in rows]
    if len(set(labels)) > 2 and all(map(is_number, labels)):  # 1 and 1.0 are one class
        spellings: dict[float, str] = {}
        labels = [spellings.setdefault(table.number(row, column, name), row.cell(column)) for row in rows]
    counts = collections.Counter(labels)
    found = _listed([f"{label!r:.30} ({count})" for label, count in counts.most_common()])
    if versus_rest is not None:
        if versus_rest not in counts:
            raise InputError(f"--versus-rest {versus_rest!r} is none of the labels in {name}: {found}")
        labels = [label if label == versus_rest else f"not {versus_rest}" for label in labels]
    if len(set(labels)) != 2:
        remedy = "choose another --label" + ", or set one against the others with --versus-rest" * (len(counts) > 2)
        cause = f"a tree takes two classes, but {name} has {len(counts)}: {found}; {remedy}"
        raise fault(table.path, None, ". ".join([cause, " ".join(notes)]) if notes and len(counts) < 2 else cause)
    return np.array(labels, object)


def _present(rows: Sequence[Row], column: int) -> list[str]:
    return [cell for row in rows if (cell := row.cell(column)).casefold() not in _MISSING]


def _is_numeric(rows: Sequence[Row], column: int) -> bool:
    """Whether enough of it is numbers for the rest to be slips, which are then reported by line."""
    cells = _present(rows, column)
    return sum(map(is_number, cells)) > len(cells) / 4


def _counts(values: np.ndarray) -> bool:
    return bool(np.all(values % 1 == 0) and len(set(values)) == len(values))


def _is_called_id(heading: str) -> bool:
    return bool(_ID.fullmatch(column_name(re.sub(r"(?<=[a-z])(?=I[Dd]$)", "_", heading))))


def _looks_like_id(values: np.ndarray, *, first: bool) -> bool:
    """Whole numbers that rise or fall down the table, or that hardly repeat in its first column."""
    if len(values) < _FEWEST_TO_SUSPECT or np.any(values % 1):
        return False
    in_order = np.all(values[1:] > values[:-1]) or np.all(values[1:] < values[:-1])
    return bool(in_order or (first and len(set(values)) > 0.9 * len(values)))


def _listed(words: Sequence[str]) -> str:
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
