"""A linear or quadratic program in the LP format of CPLEX, which Gurobi, HiGHS, GLPK, PuLP and Pyomo also write.

HiGHS's reader is not used, as it drops small coefficients and a constraint's constant, and names no line in errors.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jtabu.base.errors import InputError
from jtabu.files.program import Constraint, MpsProblem, Program, coefficient, not_continuous
from jtabu.files.text import lines_of, read_text, warn
from jtabu.formulation.polyhedron import require_size

_SECTION = re.compile(
    r"""\s*(?:(?P<maximize>max(?:imi[sz]e|imum)?) | (?P<minimize>min(?:imi[sz]e|imum)?)
    | (?P<constraints>subject\s+to | such\s+that | s\.t\.? | st\.? | lazy\s+constraints) | (?P<bounds>bounds?)
    | (?P<unsupported>sos[12]? | user\s+cuts | general\s+constraints | pwlobj)
    | (?P<discrete>gen(?:erals?)? | integers? | bin(?:ary|aries)? | semi(?:s|-continuous)?) | (?P<end>end)
    )(?=\s*:?\s*$ | \s+[^\s:<>=])(?:\s*:)?""",
    re.IGNORECASE | re.VERBOSE,
)
_NAME = r"[^\s\d.,;:+\-*^<>=\[\]/](?:[^\s;:+\-*^<>=\[\]²]|\[[^\s\[\]]*\])*+"
_TOKEN = re.compile(
    rf"""(?P<label>(?:{_NAME}|(?<!\S)[\w.]++))\s*: | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>{_NAME}) | (?P<relation>[<>]=?|=[<>=]?) | (?P<sign>[+-]) | (?P<mark>\S)""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"\\\*.*?\*\\|\\.*")
_TURNED = str.maketrans("<>", "><")  # for a relation whose number comes first
_OPPOSITE = {"lower": "<", "upper": ">"}
_LOOK_ALIKES = {"\u2212": "-", "\u2013": "-", "\u2264": "<=", "\u2265": ">="}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_lp(path: Path) -> MpsProblem:
    """An objective, which may be quadratic, then linear constraints and bounds."""
    reader = _Reader(read_text(path))
    with reader.naming(path):
        reader.read()
        problem = reader.problem(path)
    if reader.only_bounded:
        advice = "has a bound, but is in neither the objective nor a constraint; check its spelling"
        warn(path, None, f"{reader.only_bounded[0]} {advice}")
    return problem


def _tokens(text: str) -> Iterator[_Token]:
    for mark, plain in _LOOK_ALIKES.items():
        text = text.replace(mark, plain)
    for number, whole in enumerate(lines_of(text), start=1):
        line = _COMMENT.sub(" ", whole)
        if section := _SECTION.match(line):
            yield _Token(str(section.lastgroup), section[0].strip(), number)
        for token in _TOKEN.finditer(line, section.end() if section else 0):
            kind = str(token.lastgroup)
            yield _Token("number" if token[0].lower() in ("inf", "infinity") else kind, token[kind], number)


class _Reader(Program):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.tokens, self.next = _tokens(text), _Token("", "", 0)
        self.only_bounded: list[str] = []
        self._advance()

    def read(self) -> None:
        self.maximises = bool(self._take("maximize"))
        if not self.maximises:
            self._need("minimize", "Minimize or Maximize, as in CPLEX's LP format (lp_solve's is not read)")
        self._take("label")
        self.cost, self.const = self._sum(quadratic=True)
        while not self._take("end"):
            if self._take("constraints"):
                while self.next.kind in ("label", "sign", "number", "name"):
                    self._constraint()
            elif self._take("bounds"):
                while self.next.kind in ("sign", "number", "name"):
                    self._bound()
            elif self._take("discrete"):
                if name := self._take("name"):
                    raise not_continuous(name)
            elif section := self._take("unsupported"):
                if self.next.kind in ("label", "sign", "number", "name"):
                    raise InputError(f"the section {section} is not supported")
            else:
                raise self._unexpected("+ or - and a term, or Subject To, Bounds or End")
        if self.next.kind:
            raise self._unexpected("nothing after End")

    def _advance(self) -> str:
        taken, self.next = self.next, next(self.tokens, _Token("", "", 0))
        self.line = taken.line
        return taken.text

    def _take(self, kind: str, text: str | None = None) -> str:
        """The next token's text if it is of this kind; otherwise it stays, and this is empty."""
        return self._advance() if self.next.kind == kind and text in (None, self.next.text.lower()) else ""

    def _need(self, kind: str, wanted: str, text: str | None = None) -> str:
        if not (taken := self._take(kind, text)):
            raise self._unexpected(wanted)
        return taken

    def _unexpected(self, wanted: str) -> InputError:
        self.line = self.next.line
        found = f"got {self.next.text!r:.60}" if self.next.kind else "the file ends here, so it may be cut short"
        return InputError(f"expected {wanted}; {found}")

    def _sign(self) -> int:
        sign = 1
        while taken := self._take("sign"):
            sign *= -1 if taken == "-" else 1
        return sign

    def _value(self) -> float:
        return self._sign() * float(self._need("number", "a number"))

    def _variable(self) -> int:
        name = self._need("name", "a number or a variable")
        if name.count("(") != name.count(")") or name[0] == "(" or re.search(r"/[\d.]*$", name):
            raise InputError(f"the format would take {name!r:.60} as one name; multiply out brackets and fractions")
        return self.variable(name)

    def _sum(self, *, quadratic: bool = False) -> tuple[dict[int, float], float]:
        """Each variable's coefficient, and the constant."""
        terms: dict[int, float] = {}
        constant, first = 0.0, True
        while self.next.kind == "sign" or (first and self.next.kind in ("number", "name", "mark")):
            sign, first = self._sign(), False
            if self._take("mark", "["):
                if not quadratic:
                    raise InputError("quadratic constraints are not supported")
                self._products(sign)
                continue
            number = self._take("number")
            if number and not self._take("mark", "*") and self.next.kind != "name":
                constant += sign * float(number)
            else:
                i = self._variable()
                terms[i] = coefficient(terms.get(i, 0) + sign * float(number or 1))
        if self.next.text in ("^", "*"):
            raise self._unexpected("a linear term; squares and products go in the objective, within [ ] / 2")
        return terms, constant

    def _products(self, outer: int) -> None:
        first = True
        while not self._take("mark", "]"):
            if not first and self.next.kind != "sign":
                raise self._unexpected("+, - or ]")
            value, first = outer * self._sign() * float(self._take("number") or 1), False
            i = j = self._variable()
            if self._take("mark", "^"):
                self._need("number", "the power 2", "2")
            else:
                self._need("mark", "^ 2, or * and a variable", "*")
                j = self._variable()
            self.Q[i, j] += coefficient(value)
        self._need("mark", "/ 2 after the objective's ]", "/")
        self._need("number", "/ 2 after the objective's ]", "2")

    def _constraint(self) -> None:
        name = self._take("label") or f"the constraint on line {self.next.line}"
        terms, constant = self._sum()
        relation = self._need("relation", "+ or - and a term, or <=, >= or =")
        if terms:
            limits = [(relation, self._value())]
        else:  # the number comes first, as in 1 <= x + y <= 2
            limits = [(relation.translate(_TURNED), constant)]
            terms, constant = self._sum()
            if relation := self._take("relation"):
                limits.append((relation, self._value()))
        if self.next.line == self.line and self.next.kind != "label":
            raise self._unexpected("the constraint to end with its number; variables go on the left")
        sides = _sides(limits)
        low, high = sides.get("lower", -math.inf), sides.get("upper", math.inf)
        self.constraints.append(Constraint(name, terms, low - constant, high - constant))
        require_size(0, len(self.constraints))

    def _bound(self) -> None:
        limits = []
        if self.next.kind != "name":
            value = self._value()
            limits.append((self._need("relation", "<=, >= or =").translate(_TURNED), value))
        name, known = self.next.text, len(self.variables)
        if self._variable() == known:
            self.only_bounded.append(name)
        if not limits and self._take("name", "free"):
            limits = [(">", -math.inf), ("<", math.inf)]
        elif not limits or self.next.kind == "relation":
            limits.append((self._need("relation", "<=, >=, = or free"), self._value()))
        for side, value in _sides(limits).items():
            self.bound(name, side, value)


def _sides(limits: list[tuple[str, float]]) -> dict[str, float]:
    """The lower and upper limit that relations such as ("<=", 3) set."""
    sides = [(side, value) for relation, value in limits for side, mark in _OPPOSITE.items() if mark not in relation]
    if len(dict(sides)) < len(sides):
        raise InputError("the two relations must point the same way, as in 1 <= x <= 2")
    return dict(sides)
