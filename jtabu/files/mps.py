"""A linear or quadratic program in MPS format.

HiGHS's reader is not used, as it passes over what it does not understand and drops small coefficients.
Here every line is either part of the problem or an error.
"""

import math
import re
from collections.abc import Callable
from pathlib import Path

from jtabu.base.errors import InputError
from jtabu.files.program import Constraint, MpsProblem, Program, coefficient, not_continuous
from jtabu.files.text import lines_of, read_text, warn
from jtabu.formulation.polyhedron import require_size

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_SENSE = re.compile(r"(MAX|MIN)(IMI[SZ]E)?", re.IGNORECASE)
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(\w+)\s*", re.IGNORECASE)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}.{0,8}")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC, "ENDATA")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "QSECTION")
_UNSUPPORTED = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "LAZYCONS", "USERCUTS", "GENCONS", "PWLOBJ")
_MOST_FIELDS = 8
_SIDES = {"LO": ["lower"], "UP": ["upper"], "FX": ["lower", "upper"]}
_OPEN_SIDES = {"MI": ["lower"], "PL": ["upper"], "FR": ["lower", "upper"]}


def read_mps(path: Path) -> MpsProblem:
    """Free or fixed format, with RANGES, BOUNDS, OBJSENSE and a quadratic objective."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    failures = []
    for split in (_free_fields, _fixed_fields):
        reader = _Reader(split)
        try:
            with reader.naming(path):
                reader.read(text)
                problem = reader.problem(path)
        except InputError as error:
            failures.append((reader.line or math.inf, error))
            continue
        if unused := [row for row, kind in reader.kinds.items() if kind == "N" and row != reader.objective]:
            advice = f"the other N rows, such as {unused[0]}, are not used; OBJNAME picks another"
            warn(path, None, f"the objective is {reader.objective}, and {advice}")
        return problem
    raise max(failures, key=lambda failure: failure[0])[1]  # the layout that came further is the file's


def _free_fields(line: str) -> list[str]:
    return line.split(maxsplit=_MOST_FIELDS)


def _fixed_fields(line: str) -> list[str]:
    """By position, so that names may hold spaces."""
    if not (fields := _FIXED.fullmatch(line.rstrip().ljust(72))):
        raise InputError("names may hold spaces only if every field keeps to its columns, and this line does not")
    return [field.strip() for field in fields.groups() if field.strip()]


def _number(word: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise InputError(f"expected a number such as -1.5e3; got {word!r:.60}")
    return float(word.lower().replace("d", "e"))


class _Reader(Program):
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        super().__init__()
        self.split, self.section = split, ""
        self.ended = self.integer = self.has_sense = False
        self.objective = self.quadratic_section = ""
        self.kinds: dict[str, str] = {}
        self.terms: dict[str, dict[int, float]] = {}
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}

    def read(self, text: str) -> None:
        for self.line, line in enumerate(lines_of(text), start=1):
            words = _free_fields(line)
            if sense := _PULP_SENSE.fullmatch(line):
                self._sense([sense[1]])
            elif words and "*" not in (line[0], words[0]) and not self._begins_section(line, words):
                self._entry(line, words)
        self.line = 0
        if self.section != "ENDATA":
            raise InputError("there is no ENDATA line at the end; the file is cut short, or is not in MPS format")
        if self.objective and self.kinds.get(self.objective) != "N":
            raise InputError(f"OBJNAME is {self.objective}, but ROWS has no N row of that name")
        self.cost, self.const = self.terms.get(self.objective, {}), -self.sides["RHS"].get(self.objective, 0.0)
        self.constraints = [self._constraint(row) for row, kind in self.kinds.items() if kind != "N"]
        self._mirror()

    def _begins_section(self, line: str, words: list[str]) -> bool:
        name, rest, at_margin = words[0].upper(), words[1:], not line[0].isspace()
        if name in _UNSUPPORTED and len(words) <= (4 if name == "CSECTION" else 2) and (at_margin or not rest):
            raise InputError(f"the section {name} is not supported; the sections are {', '.join(_SECTIONS)}")
        named_like_one = self.section in ("COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC) and len(rest) > 1
        if name not in _SECTIONS or named_like_one or (rest and not (at_margin and name in _WITH_ARGUMENT)):
            return False
        # CPLEX once wrote the quadratic part as a second file, joined to the first.
        if self.ended and name not in ("NAME", *_QUADRATIC, "ENDATA"):
            raise InputError(f"{name} comes after ENDATA; move it above, or remove it")
        self.section, self.ended = name, self.ended or name == "ENDATA"
        if name in _QUADRATIC:
            if name == "QSECTION" and rest and line.split(maxsplit=1)[1].strip() != self.objective:
                raise InputError(f"{rest[0]} is not the objective, and quadratic constraints are not supported")
            if self.Q:
                raise InputError("this is a second quadratic section; keep one")
            self.quadratic_section = name
        elif rest and name != "NAME":
            self._entry(line, rest)
        return True

    def _entry(self, line: str, words: list[str]) -> None:
        if self.section == "ENDATA":
            raise InputError(f"{line.strip()!r:.60} comes after ENDATA; move it above, or begin a comment with *")
        if self.section == "OBJSENSE" or (self.section in ("", "NAME") and _SENSE.fullmatch(line.strip())):
            self._sense(words)
        elif self.section == "OBJNAME":
            self.objective = " ".join(words)
        elif self.section in ("", "NAME") or len(words) == 1:
            raise InputError(f"expected a section ({', '.join(_SECTIONS)}); got {line.strip()!r:.60}")
        else:
            readers = {"ROWS": self._row, "COLUMNS": self._column, "BOUNDS": self._bound}
            readers |= dict.fromkeys(self.sides, self._side) | dict.fromkeys(_QUADRATIC, self._product)
            readers[self.section](self._without_comment(self.split(line)))

    def _without_comment(self, fields: list[str]) -> list[str]:
        for i, field in enumerate(fields[2:], start=2):
            if field[0] == "$" and field not in self.kinds and field not in self.variables:
                return fields[:i]
        return fields

    def _sense(self, words: list[str]) -> None:
        if not (sense := _SENSE.fullmatch(" ".join(words))):
            raise InputError(f"OBJSENSE must be MIN or MAX; got {' '.join(words)!r:.60}")
        maximises = sense[1].upper() == "MAX"
        if self.has_sense and maximises != self.maximises:
            raise InputError("the file says both to minimise and to maximise; keep one")
        self.maximises, self.has_sense = maximises, True

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise _expected("N, L, G or E, and a row's name", fields)
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds:
            raise InputError(f"there are two rows called {name}")
        self.kinds[name], self.terms[name] = kind, {}
        require_size(0, len(self.kinds) - 1)
        if kind == "N" and not self.objective:
            self.objective = name

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].upper() == "'MARKER'":
            if (marker := fields[2].upper()) not in ("'INTORG'", "'INTEND'"):
                raise InputError(f"the marker {marker:.60} is not supported")
            self.integer = marker == "'INTORG'"
            return
        if len(fields) not in (3, 5):
            raise _expected("a column, then one or two rows, each with a number", fields)
        if self.integer:
            raise not_continuous(fields[0])
        column = self.variable(fields[0])
        for row, value in self._pairs(fields[1:]):
            if column in self.terms[row]:
                raise InputError(f"{fields[0]} has two entries in the row {row}; keep one")
            self.terms[row][column] = coefficient(value)

    def _side(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise _expected("a set's name, then one or two rows, each with a number", fields)
        for row, value in self._pairs(fields[len(fields) % 2 :]):
            if self.section == "RANGES" and self.kinds[row] == "N":
                raise InputError(f"{row} is an N row, which cannot have a range")
            if self.sides[self.section].setdefault(row, value) != value:
                raise InputError(f"{row} has two entries in {self.section}; keep one")
        if len(fields) % 2:
            self._require_one_set(fields[0])

    def _bound(self, fields: list[str]) -> None:
        kind, names, value = fields[0].upper(), fields[1:], math.nan
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise not_continuous(next((name for name in names[1::-1] if name in self.variables), "this variable"))
        if kind not in _SIDES | _OPEN_SIDES or not 1 + (kind in _SIDES) <= len(names) <= 3:
            raise _expected("LO, UP, FX, MI, PL or FR, a set's name, a column and a number", fields)
        if kind in _SIDES or len(names) == 3:
            value = _number(names.pop())
        self._known_column(names[-1])
        if len(names) == 2:
            self._require_one_set(names[0])
        for side in _SIDES.get(kind, ()):
            self.bound(names[-1], side, value)
        for side in _OPEN_SIDES.get(kind, ()):
            self.bound(names[-1], side, -math.inf if side == "lower" else math.inf)

    def _product(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise _expected("two columns and a number", fields)
        for other, word in zip(fields[1::2], fields[2::2], strict=True):
            if (place := (self._known_column(fields[0]), self._known_column(other))) in self.Q:
                raise InputError(f"{fields[0]} and {other} have two entries; keep one")
            self.Q[place] = coefficient(_number(word))

    def _pairs(self, fields: list[str]) -> list[tuple[str, float]]:
        for row in fields[::2]:
            if row not in self.kinds:
                raise InputError(f"{row!r:.60} names a row that ROWS does not have")
        return list(zip(fields[::2], map(_number, fields[1::2]), strict=True))

    def _known_column(self, name: str) -> int:
        if name not in self.variables:
            raise InputError(f"{name!r:.60} names a column that COLUMNS does not have")
        return self.variables[name]

    def _require_one_set(self, name: str) -> None:
        """Some programs use the first set alone, and others merge them."""
        if (first := self.set_names.setdefault(self.section, name)) != name:
            raise InputError(f"{self.section} has the two sets {first} and {name}; keep one, or give them one name")

    def _constraint(self, row: str) -> Constraint:
        kind, side = self.kinds[row], self.sides["RHS"].get(row, 0.0)
        width = self.sides["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
        downwards = kind == "L" or (kind == "E" and width < 0)
        far = math.inf if math.isinf(width) else abs(width) + (-side if downwards else side)
        return Constraint(row, self.terms[row], *((-far, side) if downwards else (side, far)))

    def _mirror(self) -> None:
        """QUADOBJ lists one triangle and QMATRIX both. Programs differ on QSECTION, so its entries must tell."""
        names, crossed = list(self.variables), [(i, j) for i, j in self.Q if i != j]
        twice = [(i, j) for i, j in crossed if (j, i) in self.Q]
        if self.quadratic_section == "QUADOBJ" and twice:
            i, j = twice[0]
            raise InputError(f"QUADOBJ lists {names[i]} and {names[j]} both ways round; keep one, or call it QMATRIX")
        for i, j in crossed:
            if self.quadratic_section != "QMATRIX" and not twice:
                self.Q[j, i] = self.Q[i, j]
            elif not math.isclose(self.Q.get((j, i), 0), self.Q[i, j]):
                raise InputError(
                    f"{self.quadratic_section} must give {names[i]} and {names[j]} the same entry both ways round; "
                    "for one triangle, use QUADOBJ"
                )


def _expected(what: str, fields: list[str]) -> InputError:
    return InputError(f"expected {what}; got {' '.join(fields)!r:.80}")
