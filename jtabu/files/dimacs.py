"""Formulas in the DIMACS CNF format."""

import re
from collections.abc import Iterator
from pathlib import Path

from jtabu.base.aliases import PathLike
from jtabu.base.errors import InputError
from jtabu.files.text import fault, lines_of, read_text, uncompressed, warn
from jtabu.problems.formula import MOST_LITERALS, MOST_VARIABLES, Formula

_MOST_BYTES = 16_000_000
_HEADER = re.compile(r"p cnf ([0-9]{1,18}) ([0-9]{1,18})", re.IGNORECASE)
_LITERAL = re.compile(r"[+-]?[0-9]{1,18}")
_COMMENT = re.compile(r"^\s*c.*|\sc(\s.*)?$", re.IGNORECASE)


def read_dimacs(path: PathLike) -> Formula:
    """The formula in a DIMACS CNF file: a line `p cnf VARIABLES CLAUSES`, then clauses that each end in 0.

    Examples:
        >>> from jtabu.files.dimacs import read_dimacs
        >>> read_dimacs("problems/formula.cnf").name
        'formula'
    """
    path = Path(path)
    lines = _content(read_text(path, _MOST_BYTES))
    variables, promised = _header(path, *next(lines, (None, [])))
    clauses: list[list[int]] = []
    clause: list[int] = []
    for line, words in lines:
        for word in words:
            if not _LITERAL.fullmatch(word):
                raise fault(path, line, f"{word[:40]!r} is no literal; write whole numbers, and start comments with c")
            if abs(literal := int(word)) > variables:
                raise fault(path, line, f"there is no variable {abs(literal)}: the p line declares {variables}")
            if literal:
                clause.append(literal)
            elif clause or len(clauses) < promised:  # a spare 0 after the last clause is not an empty one
                clauses.append(clause)
                clause = []

    if (found := len(clauses) + bool(clause)) != promised:
        if_too_few = "end each clause with 0, and check that the file is whole"
        remedy = if_too_few if found < promised else "correct the p line"
        raise fault(path, None, f"the p line declares {promised:,} clauses, but there are {found:,}; {remedy}")
    if clause:
        clauses.append(clause)
        warn(path, None, "the last clause has no closing 0; check that the file is whole")
    try:
        return Formula(clauses, variables, name=uncompressed(path).stem)
    except InputError as error:
        raise fault(path, None, str(error)) from None


def _content(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that says something, up to SATLIB's closing %."""
    for number, line in enumerate(lines_of(text), start=1):
        words = _COMMENT.sub("", line).split()
        if words[:1] == ["%"]:
            return
        if words:
            yield number, words


def _header(path: Path, line: int | None, words: list[str]) -> tuple[int, int]:
    text = " ".join(words)
    if not (header := _HEADER.fullmatch(text)):
        found = f"found {text[:40]!r}" if words else "found none"
        raise fault(path, line, f"a DIMACS file needs the line 'p cnf VARIABLES CLAUSES' before its clauses; {found}")
    variables, clauses = map(int, header.groups())
    if clauses > MOST_LITERALS:
        raise fault(path, line, f"{clauses:,} clauses are more than the limit of {MOST_LITERALS:,}; use a SAT solver")
    if not 1 <= variables <= MOST_VARIABLES:
        raise fault(path, line, f"a formula must have from 1 to {MOST_VARIABLES:,} variables; this has {variables:,}")
    return variables, clauses
