"""Tables for people, as plain text, Markdown and LaTeX. Users' names are never read as markup."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from jtabu.base.aliases import Unchecked


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    names: int = 1  # how many columns hold names; the others hold figures


def short(value: Unchecked) -> str:
    """A setting in a few characters."""
    if isinstance(value, tuple | list):
        return ", ".join(map(short, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def one_line(text: str) -> str:
    """With spaces for line breaks, control codes and whatever else XML cannot hold."""
    return "".join(" " if unicodedata.category(letter) in ("Cc", "Cs", "Cn", "Zl", "Zp") else letter for letter in text)


def as_text(tables: Sequence[Table], notes: Sequence[str] = ()) -> str:
    blocks = []
    for table in tables:
        alike = [row for other in tables if other.header == table.header for row in other.rows]
        widths = [max(map(len, column)) for column in zip(table.header, *alike, strict=True)]
        lines = [
            "  ".join(
                one_line(cell).ljust(width) if i < table.names else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in (table.header, *table.rows)
        ]
        blocks.append("\n".join([one_line(table.title), *lines]))
    return "\n\n".join(blocks + ["\n".join(map(one_line, notes))] * bool(notes))


def as_markdown(tables: Sequence[Table], notes: Sequence[str] = ()) -> str:
    blocks = []
    for table in tables:
        header, *rows = ([_markdown(cell) for cell in row] for row in (table.header, *table.rows))
        rule = [":--" if i < table.names else "--:" for i in range(len(header))]
        lines = (f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        blocks += [f"**{_markdown(table.title).strip()}**", "\n".join(lines)]
    return "\n\n".join(blocks + [_markdown(note) for note in notes]) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", one_line(text))


def as_latex(tables: Sequence[Table], notes: Sequence[str] = ()) -> str:
    """One `tabular` for each stretch of tables with the same header. It needs no package."""
    lines = []
    for header, group in itertools.groupby(tables, lambda table: table.header):
        parts = list(group)
        names, width = parts[0].names, len(header)
        lines += [rf"\begin{{tabular}}{{{'l' * names}{'r' * (width - names)}}}", r"\hline", _latex_row(header, width)]
        for table in parts:
            lines += [r"\hline", rf"\multicolumn{{{width}}}{{l}}{{\textit{{{_latex(table.title)}}}}} \\"]
            lines += [_latex_row(row, names) for row in table.rows]
        lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines + [f"% {one_line(note)}" for note in notes]) + "\n"


_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would join the \\ that ends the row above
    "*": "{*}",
}


def _latex_row(row: Sequence[str], names: int) -> str:
    return " & ".join([*map(_latex, row[:names]), *map(_latex_figure, row[names:])]) + r" \\"


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(str.maketrans(_LATEX)))


def _latex_figure(text: str) -> str:
    if number := re.fullmatch(r"(-?[\d.]+)(?:e([-+]\d+))?", text):
        return rf"${number[1]}\cdot10^{{{int(number[2])}}}$" if number[2] else f"${text}$"
    return r"$\infty$" if text == "inf" else _latex(text)
