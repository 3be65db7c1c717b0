"""A program as a graph of operations on single numbers, in which equal expressions are one node."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jtabu.intervals import arithmetic, elementary
from jtabu.intervals.interval import HUGE, MAYBE_NAN, NAN, ROUGH, SURE, TINY, Interval

RULES: dict[str, Callable[..., Interval]] = {
    "add": arithmetic.add,
    "neg": arithmetic.neg,
    "mul": arithmetic.mul,
    "reciprocal": arithmetic.reciprocal,
    "abs": arithmetic.absolute,
    "min": arithmetic.minimum,
    "max": arithmetic.maximum,
    "integer_power": arithmetic.integer_power,
    "power": arithmetic.power,
    "remainder": arithmetic.remainder,
    "step": arithmetic.step,
    "wrap": arithmetic.wrap,
    "less": arithmetic.less,
    "less_equal": arithmetic.less_equal,
    "equal": arithmetic.equal,
    "is_nan": arithmetic.is_nan,
    "is_finite": arithmetic.is_finite,
    "not": arithmetic.logical_not,
    "select": arithmetic.select,
    "monotone": elementary.monotone,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tan": elementary.tan,
    "atan2": elementary.atan2,
    "x_log_x": elementary.x_log_x,
}

MOST_NODES = 1_000_000
_ALWAYS_WHOLE = {"step", "wrap", "less", "less_equal", "equal", "is_nan", "is_finite", "not"}
_KEEP_WHOLE = {"add", "neg", "mul", "abs", "min", "max", "integer_power", "remainder", "select"}


class TooLargeError(Exception):
    def __str__(self) -> str:
        return f"it makes more than {MOST_NODES:,} operations on single numbers"


class Node(NamedTuple):
    """A key of `RULES`; or a "variable" with its index, a "constant" with its interval, or "unknown" with a reason."""

    op: str
    operands: tuple[int, ...] = ()
    detail: tuple[Hashable, ...] = ()


class Graph:
    """Nodes are known by their numbers, and come after their operands.

    The first `n` are the variables. The graph agrees with its program where they lie between `low` and `high`.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray, whole: np.ndarray) -> None:
        self.n, self._low, self._high = len(whole), low, high
        self.nodes = [Node("variable", detail=(i,)) for i in range(self.n)]
        self.whole = list(map(bool, whole))  # whether a node's values are whole numbers
        self._unsigned = list(map(bool, low >= 0))  # never negative, and never -0.0
        self._numbers: dict[Node, int] = {}
        self._exact: dict[int, float] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.minus_zero = self._new(Node("constant", detail=(0.0, 0.0, SURE)), whole=True, unsigned=False)

    def constant(self, value: float) -> int:
        if math.isnan(value):
            return self.interval(0.0, 0.0, NAN)
        if abs(value) < TINY and np.float64(value).tobytes() != bytes(8):  # a processor may see 0 where there is none
            is_minus_zero = np.float64(value).tobytes() == np.float64(-0.0).tobytes()
            return self.minus_zero if is_minus_zero else self.interval(-TINY, TINY)
        if math.isinf(value):
            return self.interval(min(value, HUGE), max(value, -HUGE), MAYBE_NAN)
        if float(value) != value:  # a whole number beyond 2^53
            return self.interval(math.nextafter(value, -math.inf), math.nextafter(value, math.inf))
        return self.interval(float(value), float(value))

    def interval(self, low: float, high: float, doubt: np.uint8 = SURE) -> int:
        """A constant that is known only to lie in this range."""
        node = Node("constant", detail=(low, high, doubt))
        if node not in self._numbers:
            is_exact = low == high and not doubt
            self._numbers[node] = self._new(node, is_exact and low.is_integer(), low > 0 or (is_exact and low == 0))
            if is_exact:
                self._exact[self._numbers[node]] = low
        return self._numbers[node]

    def unknown(self, reason: str) -> int:
        """Any value at all. No two are the same."""
        return self._new(Node("unknown", detail=(reason,)), whole=False, unsigned=False)

    def exact(self, node: int) -> float | None:
        """Its value, if it is a constant that is known exactly."""
        return self._exact.get(node)

    def apply(self, op: str, *operands: int, detail: tuple[Hashable, ...] = (), whole: bool = False) -> int:
        node = Node(op, operands, detail)
        if node in self._numbers:
            return self._numbers[node]
        whole |= op in _ALWAYS_WHOLE or (op in _KEEP_WHOLE and all(self.whole[each] for each in operands))
        if all(self.nodes[each].op == "constant" for each in operands):
            with np.errstate(all="ignore"):
                low, high, doubt = enclose(op, [self.leaves([each]) for each in operands], detail, whole)
            number = self.interval(low.item(), high.item(), np.uint8(doubt.item()))
            # A zero that was computed may be -0.0.
            number = self.minus_zero if number == self.zero and op not in _ALWAYS_WHOLE - {"step"} else number
        else:
            number = self._new(node, whole, self._is_unsigned(node))
        self._numbers[node] = number
        return number

    def leaves(self, nodes: Sequence[int]) -> Interval:
        """The ranges of some constants and unknowns, as a column."""
        anything = (-np.inf, np.inf, MAYBE_NAN | ROUGH)
        rows = [self.nodes[each].detail if self.nodes[each].op == "constant" else anything for each in nodes]
        low, high, doubt = np.array(rows, float).reshape(-1, 3).T[..., None]
        return Interval(low, high, doubt.astype(np.uint8))

    def needed_by(self, outputs: Iterable[int]) -> list[int]:
        """The outputs and all that they depend on, in order."""
        needed = set(outputs)
        for number in range(max(needed, default=0), -1, -1):
            if number in needed:
                needed.update(self.nodes[number].operands)
        return sorted(needed)

    def variables_in(self, outputs: Sequence[int]) -> np.ndarray:
        """For each output, which variables it depends on."""
        found: dict[int, frozenset[int]] = {}
        for number in self.needed_by(outputs):
            own = frozenset([number] if number < self.n else [])
            found[number] = own.union(*(found[each] for each in self.nodes[number].operands))
        table = np.zeros((len(outputs), self.n), bool)
        for row, output in zip(table, outputs, strict=True):
            row[list(found[output])] = True
        return table

    def obstacle(self, outputs: Iterable[int]) -> str | None:
        """Why some of these are not known, if so."""
        nodes = (self.nodes[number] for number in self.needed_by(outputs))
        return next((str(node.detail[0]) for node in nodes if node.op == "unknown"), None)

    def add(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return a if b == self.zero else b
        return self.apply("add", *sorted((a, b)))

    def neg(self, a: int) -> int:
        if value := self.exact(a):
            return self.constant(-value)
        return self.nodes[a].operands[0] if self.nodes[a].op == "neg" else self.apply("neg", a)

    def sub(self, a: int, b: int) -> int:
        return self.add(a, self.neg(b))

    def mul(self, a: int, b: int) -> int:
        a, b = sorted((a, b))
        if self.one in (a, b):
            return a if b == self.one else b
        if a == b:
            return self.integer_power(a, 2)
        if self.nodes[b] == Node("monotone", (a,), ("log",)):
            return self.apply("x_log_x", a)
        return self.apply("mul", a, b)

    def reciprocal(self, a: int) -> int:
        # A sum is -0.0 only if both of its operands are.
        node = self.nodes[a]
        is_safe_sum = node.op == "add" and any(self._unsigned[each] or self.exact(each) for each in node.operands)
        return self.apply("reciprocal", a, detail=(self._unsigned[a] or is_safe_sum,))

    def div(self, a: int, b: int) -> int:
        return self.mul(a, self.reciprocal(b))

    def integer_power(self, a: int, exponent: int) -> int:
        if exponent < 0:
            return self.reciprocal(self.integer_power(a, -exponent))
        return (self.one, a)[exponent] if exponent < 2 else self.apply("integer_power", a, detail=(exponent,))

    def power(self, a: int, b: int) -> int:
        exponent = self.exact(b)
        is_whole = exponent is not None and exponent.is_integer() and abs(exponent) < 2**31
        return self.integer_power(a, int(exponent or 0)) if is_whole else self.apply("power", a, b)

    def monotone(self, name: str, a: int) -> int:
        return self.apply("monotone", self.apply("abs", a) if name == "cosh" else a, detail=(name,))

    def step(self, name: str, a: int) -> int:
        return a if self.whole[a] and name != "sign" else self.apply("step", a, detail=(name,))

    def extreme(self, op: str, a: int, b: int) -> int:
        """The "min" or "max"."""
        neutral = self.constant(math.inf if op == "min" else -math.inf)
        if a == b or neutral in (a, b):
            return a if b == neutral else b
        a, b = sorted((a, b))
        limit = self.exact(b)
        if a < self.n and limit is not None and (limit >= self._high[a] if op == "min" else limit <= self._low[a]):
            return a  # clipping a variable to its bounds would put a kink there
        return self.apply(op, a, b)

    def equal(self, a: int, b: int) -> int:
        return self.apply("not", self.apply("is_nan", a)) if a == b else self.apply("equal", a, b)

    def select(self, test: int, a: int, b: int) -> int:
        if a == b or self.exact(test) is not None:
            return a if self.exact(test) else b
        return self.apply("select", test, a, b)

    def _is_unsigned(self, node: Node) -> bool:
        if node.op == "abs" or node.detail in (("exp",), ("cosh",)):
            return True
        if node.op == "integer_power" and node.detail[0] % 2 == 0:  # type: ignore[operator]
            return True
        keeps_sign = node.op in ("add", "mul", "reciprocal", "integer_power", "min", "max") or node.detail == ("sqrt",)
        return keeps_sign and all(self._unsigned[each] for each in node.operands)

    def _new(self, node: Node, whole: bool, unsigned: bool) -> int:
        if len(self.nodes) >= MOST_NODES:
            raise TooLargeError
        self.nodes.append(node)
        self.whole.append(whole)
        self._unsigned.append(unsigned)
        return len(self.nodes) - 1


def enclose(op: str, operands: Sequence[Interval], detail: tuple[Hashable, ...], whole: bool) -> Interval:
    """One rule. A whole number sheds the rounding, so that comparisons of such numbers can be decided."""
    result = RULES[op](*operands, *detail)
    return Interval(np.ceil(result.low), np.floor(result.high), result.doubt) if whole else result
