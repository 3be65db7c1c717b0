"""Partial derivatives, as further nodes of a graph.

Where a node is regular on a box, the range of its derivative there holds every slope along that variable. At a kink it
holds those of both sides. A function's own derivative rules play no part, since a wrong one would spoil a proof.
"""

import functools
import math
from collections.abc import Callable, Sequence

from jtabu.intervals.graph import Graph

_FLAT = {"constant", "unknown", "step", "less", "less_equal", "equal", "is_nan", "is_finite", "not"}


def jacobian(graph: Graph, outputs: Sequence[int]) -> list[list[int]]:
    """A row of nodes for each output, with one for each variable."""
    partials: dict[int, dict[int, int]] = {}  # for each node, by variable; the absent ones are 0
    for number in graph.needed_by(outputs):
        op, operands, _ = graph.nodes[number]
        inner = [partials[each] for each in operands]
        variables = sorted(set().union(*inner))
        if op == "variable":
            partials[number] = {number: graph.one}
        elif op in _FLAT or not variables:
            partials[number] = {}
        elif op in ("select", "min", "max"):
            a, b = operands[-2:]
            test = operands[0] if op == "select" else graph.apply("less_equal", *((a, b) if op == "min" else (b, a)))
            partials[number] = {
                i: graph.select(test, *(side.get(i, graph.zero) for side in inner[-2:])) for i in variables
            }
        else:
            chain = list(zip(_slopes(graph, number), inner, strict=True))
            partials[number] = {
                i: functools.reduce(graph.add, (graph.mul(slope, each[i]) for slope, each in chain if i in each))
                for i in variables
            }
    return [[partials[output].get(i, graph.zero) for i in range(graph.n)] for output in outputs]


def _slopes(g: Graph, y: int) -> list[int]:
    """The derivative of node `y` in each of its operands."""
    op, operands, detail = g.nodes[y]
    a, b = operands[0], operands[-1]
    match op, *detail:
        case ("add",):
            return [g.one, g.one]
        case ("neg",):
            return [g.constant(-1)]
        case ("mul",):
            return [b, a]
        case ("reciprocal", _):
            return [g.neg(g.mul(y, y))]
        case ("abs",):
            return [g.select(g.apply("less_equal", g.zero, a), g.one, g.constant(-1))]
        case ("integer_power", int(exponent)):
            return [g.mul(g.constant(exponent), g.integer_power(a, exponent - 1))]
        case ("power",):
            return [g.mul(b, g.power(a, g.sub(b, g.one))), g.mul(y, g.monotone("log", a))]
        case ("remainder",):
            return [g.one, g.neg(g.step("trunc", g.div(a, b)))]
        case ("wrap", _):
            return [g.one]
        case ("sin",):
            return [g.apply("cos", a)]
        case ("cos",):
            return [g.neg(g.apply("sin", a))]
        case ("tan",):
            return [g.add(g.one, g.mul(y, y))]
        case ("atan2",):
            squares = g.add(g.mul(a, a), g.mul(b, b))
            return [g.div(b, squares), g.neg(g.div(a, squares))]
        case ("x_log_x",):
            return [g.add(g.one, g.monotone("log", a))]
        case ("monotone", str(name)):
            return [_MONOTONE[name](g, a, y)]
    raise NotImplementedError(op)


def _near(g: Graph, value: float) -> int:
    return g.interval(value * (1 - 1e-15), value * (1 + 1e-15))


def _one_less_square(g: Graph, a: int) -> int:
    return g.sub(g.one, g.mul(a, a))


def _over_root(g: Graph, a: int) -> int:
    return g.reciprocal(g.apply("abs", g.monotone("sqrt", a)))


def _bell(g: Graph, a: int) -> int:
    return g.mul(_near(g, 2 / math.sqrt(math.pi)), g.monotone("exp", g.neg(g.mul(a, a))))


_MONOTONE: dict[str, Callable[[Graph, int, int], int]] = {
    "sqrt": lambda g, a, y: g.mul(g.constant(0.5), _over_root(g, a)),
    "cbrt": lambda g, a, y: g.reciprocal(g.mul(g.constant(3), g.mul(y, y))),
    "exp": lambda g, a, y: y,
    "exp2": lambda g, a, y: g.mul(_near(g, math.log(2)), y),
    "expm1": lambda g, a, y: g.monotone("exp", a),
    "log": lambda g, a, y: g.reciprocal(a),
    "log2": lambda g, a, y: g.div(_near(g, 1 / math.log(2)), a),
    "log1p": lambda g, a, y: g.reciprocal(g.add(g.one, a)),
    "logistic": lambda g, a, y: g.mul(y, g.monotone("logistic", g.neg(a))),
    "asin": lambda g, a, y: _over_root(g, _one_less_square(g, a)),
    "acos": lambda g, a, y: g.neg(_over_root(g, _one_less_square(g, a))),
    "atan": lambda g, a, y: g.reciprocal(g.add(g.one, g.mul(a, a))),
    "sinh": lambda g, a, y: g.monotone("cosh", a),
    "cosh": lambda g, a, y: g.monotone("sinh", a),
    "tanh": lambda g, a, y: g.integer_power(g.monotone("cosh", a), -2),
    "asinh": lambda g, a, y: _over_root(g, g.add(g.one, g.mul(a, a))),
    "acosh": lambda g, a, y: _over_root(g, g.neg(_one_less_square(g, a))),
    "atanh": lambda g, a, y: g.reciprocal(_one_less_square(g, a)),
    "erf": lambda g, a, y: _bell(g, a),
    "erfc": lambda g, a, y: g.neg(_bell(g, a)),
}
