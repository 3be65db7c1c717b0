"""The one way to read a user's table: CSV and its relatives, as spreadsheets and people write them."""

import csv
import dataclasses
import difflib
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.files.text import as_text, fault, lines_of, read_bytes, warn
from jtabu.files.workbook import is_workbook, sheet_rows

MOST_BYTES = 64_000_000
MOST_ROWS = 1_000_000
MOST_CELLS = 10_000_000

_DELIMITERS = ("\t", ";", "|", ",", " ")  # a tie goes to the first
_SAMPLED_ROWS = 200
_LONGEST_LINE = 1_000_000

_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?P<group>[., '])[0-9]{3}((?P=group)[0-9]{3})*((?!(?P=group))[.,][0-9]*)?")
_BRACKETED = re.compile(r"([^([]+)[(\[]([^()[\]]+)[)\]]")
_UNITS = {
    "m": "m|met(er|re)s?",
    "km": "kms?|kilomet(er|re)s?",
    "ft": "ft|feet",
    "mi": "mi|miles?",
    "nmi": "nmi?|nautical_miles?",
    "degrees": "deg|degrees?",
}
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


class Row(NamedTuple):
    """A row's line in the file, counted from 1, and its cells without their surrounding spaces."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int | None) -> str:
        """The text in a column; empty if the row ends before it, or if there is no such column."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclasses.dataclass(frozen=True)
class Table:
    """Every row that is not blank, titles and header included. Rows may differ in length."""

    path: Path
    rows: Sequence[Row]
    delimiter: str  # empty for a workbook, whose rows end at their last value

    def fault(self, row: Row, cause: str) -> InputError:
        """The error for something wrong in a row."""
        return fault(self.path, row.line, cause)

    def number(self, row: Row, column: int, name: str | None = None) -> float:
        """A cell as a finite number. `name` stands for the column in errors."""
        text, name = row.cell(column), name or f"column {column + 1}"
        readings = _readings(text)
        if not readings:
            raise self.fault(row, f"{name} must be a number; got {text!r:.60}" if text else f"{name} is empty")
        if len(readings) == 1:
            return readings[0]
        is_decimal = self._is_decimal_mark.get("," if "," in text else ".")
        if is_decimal is None:
            decimal, whole = readings
            advice = f"write {text}0 for the first or {whole:.0f} for the second"
            raise self.fault(row, f"{name} is {text!r}, which may mean {decimal:g} or {whole:.0f}; {advice}")
        return readings[0 if is_decimal else 1]

    def headings(self, row: Row) -> tuple[str, ...]:
        """A header's cells, without the # that NumPy writes before them."""
        return row.cells[self.delimiter == " " and row.cells[0] == "#" :]

    def under_header(
        self,
        required: Collection[str],
        optional: Collection[str] = (),
        aliases: Mapping[str, str] | None = None,
        *,
        labels: Collection[str] = (),
    ) -> tuple[dict[str, int], list[Row]]:
        """The position of each named column, and the rows below the header.

        The header is the first row that holds the required names, as `column_name` spells them; rows above it
        are titles. A heading may add a unit, and the required columns must agree in theirs. Other columns are
        ignored, unless their name looks like a misspelling of an absent optional one. `labels` are optional
        columns that change no result, and so need no such care.
        """
        known = [*required, *optional, *labels]

        def names_in(row: Row) -> list[str]:
            spelt = [(column_name(cell), without_unit(cell)[0]) for cell in self.headings(row)]
            pairs = [[(aliases or {}).get(name, name) for name in pair] for pair in spelt]
            exact = {whole for whole, _ in pairs}
            return [bare if bare in known and bare not in exact else whole for whole, bare in pairs]

        def merit(row: Row) -> tuple[int, bool]:
            return len(set(required) & set(names_in(row))), not row.cells[0].startswith("#")

        header = max(self.rows[:_SAMPLED_ROWS], key=merit)
        names = names_in(header)
        if missing := [name for name in required if name not in names]:
            lack = f"{missing[0]!r} is not among {', '.join(header.cells)!r:.120}"
            raise self.fault(header, f"the header must name the columns {', '.join(required)}, but {lack}")
        absent = [each for each in optional if each not in names]
        for name in names:
            if name in known and names.count(name) > 1:
                raise self.fault(header, f"two columns stand for {name!r}; remove or rename one")
            if name not in known and any(_resembles(name, each) for each in absent):
                raise self.fault(header, checks.unknown("column", name, known))
        self._require_one_unit(header, [self.headings(header)[names.index(name)] for name in required])
        above = (row for row in self.rows if row.line < header.line and not row.cells[0].startswith("#"))
        if data := next((row for row in above if sum(map(is_number, row.cells)) >= max(len(required), 2)), None):
            raise self.fault(data, f"this row of numbers is above the header on line {header.line}; move it below")

        rows = [row for row in self.rows if row.line > header.line and row.cells != header.cells]
        rows, note = without_comments(rows)
        if note:
            warn(self.path, None, note)
        width = width_of(self.headings(header))
        if long := next((row for row in rows if any(row.cells[width:])), None):
            advice = f"put quotes round a cell that holds {self.delimiter!r}" if self.delimiter else "add a heading"
            raise self.fault(long, f"this row has more cells than the header's {width}; {advice}")
        return {name: names.index(name) for name in known if name in names}, rows

    def _require_one_unit(self, header: Row, headings: list[str]) -> None:
        units = {unit: heading for heading in headings if (unit := without_unit(heading)[1])}
        if "degrees" in units:
            raise self.fault(header, f"{units['degrees']!r} is in degrees; project the table to a unit of length")
        if len(units) > 1:
            raise self.fault(header, f"{' and '.join(map(repr, units.values()))} differ in unit; convert them to one")

    @functools.cached_property
    def _is_decimal_mark(self) -> dict[str, bool]:
        """What "." and "," mean in a number like 1,234, where the other cells or the delimiter tell."""
        shown: set[tuple[str, bool]] = set()
        for cell in {cell for row in self.rows for cell in row.cells if "." in cell or "," in cell}:
            if len(_readings(cell)) == 1:
                grouped = _GROUPED.fullmatch(cell.translate(_LOOK_ALIKES))
                shown.update((mark, not grouped or grouped["group"] != mark) for mark in ".," if mark in cell)
        usual, other = (",", ".") if self.delimiter == ";" else (".", ",")
        meanings = {} if (other, True) in shown else {usual: True}
        if self.delimiter == "," and shown == {(".", True)}:
            meanings[","] = False
        meanings |= dict(shown)
        return {mark: meaning for mark, meaning in meanings.items() if (mark, not meaning) not in shown}


def read_table(path: Path, most_rows: int = MOST_ROWS, most_bytes: int = MOST_BYTES) -> Table:
    """Read a workbook, or text split by commas, semicolons, tabs, bars or spaces, or as a `sep=` line says."""
    data = read_bytes(path, most_bytes)
    if is_workbook(data):
        lines = enumerate(sheet_rows(path, data), start=1)
        rows = (Row(line, _tidied(unicodedata.normalize("NFC", cell) for cell in cells)) for line, cells in lines)
        return Table(path, _within_limits(path, rows, most_rows), "")
    text = unicodedata.normalize("NFC", as_text(path, data))  # labels that look the same are the same
    if declared := re.match(r'(\s*)"?sep=(.)"?[,;\t ]*$', text[:1000], re.IGNORECASE | re.MULTILINE):
        delimiter, text = declared[2], declared[1] + text[declared.end() :]
    else:
        delimiter = _find_delimiter(path, text[: 2**18])
    table = Table(path, _within_limits(path, _split(path, text, delimiter, strict=True), most_rows), delimiter)
    return _with_heading_for_row_names(table, text)


def _within_limits(path: Path, rows: Iterable[Row], most_rows: int) -> list[Row]:
    kept, cells = [], 0
    for row in rows:
        cells += len(row.cells) or 1
        if any(row.cells):
            kept.append(row)
        if len(kept) > most_rows or cells > MOST_CELLS:
            limit = f"{MOST_CELLS:,} cells" if cells > MOST_CELLS else f"{most_rows:,} rows"
            raise fault(path, row.line, f"the table is longer than the limit of {limit}")
    if not kept:
        raise fault(path, None, "the file is empty")
    return kept


def _with_heading_for_row_names(table: Table, text: str) -> Table:
    """R's write.table begins each row with its name, quoted or counted from 1, and gives that column no heading."""
    rows = [row for row in table.rows if not row.cells[0].startswith("#")]
    if len(rows) < 2 or any(map(is_number, rows[0].cells)):
        return table
    header, *body = rows
    if any(len(row.cells) != len(header.cells) + 1 for row in body) or not any(row.cells[-1] for row in body):
        return table
    names = [row.cells[0] for row in body]
    quoted = next(itertools.islice(lines_of(text), body[0].line - 1, None)).lstrip().startswith('"')
    counted = table.delimiter in " \t" and len(names) > 1 and names == [str(i + 1) for i in range(len(names))]
    if len(set(names)) < len(names) or not (quoted or counted):
        return table
    whole = Row(header.line, ("", *header.cells))
    return dataclasses.replace(table, rows=[whole if row is header else row for row in table.rows])


def without_comments(rows: Sequence[Row]) -> tuple[list[Row], str]:
    """The rows that do not begin with #, and a note if any of the others looks like data.

    #N/A is a spreadsheet's cell, and #7 is a name unless the column also holds plain numbers.
    """
    numbered = any(is_number(row.cells[0]) for row in rows)

    def is_comment(row: Row) -> bool:
        first = row.cells[0]
        if not first.startswith("#") or re.fullmatch(r"#(N/A|NAME\?|[A-Z/0]+!)", first):
            return False
        return numbered or not first[1:].isdecimal() or not any(row.cells[1:])

    lines = [row.line for row in rows if is_comment(row) and any(map(is_number, row.cells[1:]))]
    note = f"Skipped line {lines[0]}, which begins with #" if lines else ""
    note += f", and {len(lines) - 1:,} more like it" * (len(lines) > 1) + "." * bool(lines)
    return [row for row in rows if not is_comment(row)], note


def width_of(cells: Sequence[str]) -> int:
    return max((i for i, cell in enumerate(cells, start=1) if cell), default=0)


def is_number(text: str) -> bool:
    """Whether a cell is a finite number in some spelling; `Table.number` says which number."""
    return bool(_readings(text))


def column_name(text: str) -> str:
    """A heading in lower case, with "_" between its words."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold()))


def without_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as x (km), x [km] or x_km."""
    if bracketed := _BRACKETED.fullmatch(heading):
        name, unit = column_name(bracketed[1]), "deg" if "°" in bracketed[2] else column_name(bracketed[2])
    else:
        name, _, unit = column_name(heading).rpartition("_")
    usual = next((usual for usual, spellings in _UNITS.items() if re.fullmatch(spellings, unit)), None)
    return (name.removesuffix("_in"), usual or unit) if usual or bracketed else (column_name(heading), "")


def _resembles(name: str, wanted: str) -> bool:
    """A slip seldom changes the first letter, whereas another word may differ only there, as height does."""
    is_other_word = len(name) == len(wanted) and name[0] != wanted[0] and name[1:] == wanted[1:]
    is_close = difflib.SequenceMatcher(None, name, wanted).ratio() >= 0.8
    return wanted in name.split("_") or (is_close and not is_other_word)


def _readings(text: str) -> list[float]:
    """The numbers that the text may stand for: with a decimal mark, then with marks between thousands."""
    text = text if text.isascii() else text.translate(_LOOK_ALIKES)
    if len(text) > 400:
        return []
    spellings = [text] if _PLAIN.fullmatch(text) else []
    if grouped := _GROUPED.fullmatch(text):
        spellings.append(text.replace(grouped["group"], ""))
    return [value for spelling in spellings if math.isfinite(value := float(spelling.replace(",", ".")))]


def _find_delimiter(path: Path, sample: str) -> str:
    """The one that yields the most numbers, and then splits the most rows."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = itertools.islice(_split(path, sample, delimiter, strict=False), _SAMPLED_ROWS)
        try:
            split = [row for row in rows if len(row.cells) > 1]
        except InputError:
            return 0, 0
        # Any title has spaces, so only numbers speak for them.
        return sum(is_number(cell) for row in split for cell in row.cells), len(split) * (delimiter != " ")

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else ","


def _split(path: Path, text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = (_prepared(path, number, line, delimiter) for number, line in enumerate(lines_of(text), start=1))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            cells = _tidied(_with_units_joined(raw) if delimiter == " " else raw)
            # An unclosed quote takes in the rows below it, which would vanish unnoticed.
            if strict and reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in raw):
                raise fault(path, line, "a quoted cell runs on over the rows below; close its quotes")
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise fault(path, line, f"cannot split this row into cells ({error}); check its quotes") from None


def _prepared(path: Path, number: int, line: str, delimiter: str) -> str:
    if len(line) > _LONGEST_LINE:
        raise fault(path, number, f"this line is longer than the limit of {_LONGEST_LINE:,} characters")
    if line.startswith("#") and line.count('"') % 2:  # in a comment, a lone quote opens no cell
        line = line.replace('"', "")
    return line.replace("\t", " ").strip() + "\n" if delimiter == " " else line


def _tidied(cells: Iterable[str]) -> tuple[str, ...]:
    return tuple(cell.strip().strip("\ufeff\u200b") for cell in cells)


def _with_units_joined(cells: list[str]) -> list[str]:
    """Where spaces split the cells, x (km) is still one heading."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")) and cell.endswith((")", "]")) and not is_number(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(sum(is_number(part.strip()) for part in line.split(delimiter)) >= 2 for line in cell.split("\n")[1:])
