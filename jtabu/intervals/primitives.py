"""JAX's arithmetic operations, as nodes of a graph."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jtabu.base.aliases import aval_of
from jtabu.intervals.elementary import MONOTONE
from jtabu.intervals.graph import MOST_NODES, Graph, TooLargeError

Scalar = Callable[..., int]
"""From the nodes of one entry's operands to the node of its result."""

_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_NEUTRAL = {"add": 0, "mul": 1, "max": -math.inf, "min": math.inf, "and": 1, "or": 0}
_MAY_OVERFLOW = {"add", "add_any", "sub", "neg", "mul", "abs", "square", "integer_pow", "div", "convert_element_type"}


def apply(graph: Graph, equation: JaxprEqn, operands: list[np.ndarray]) -> np.ndarray | None:
    """The nodes of its result; None if it has no rule."""
    name, params = equation.primitive.name, equation.params
    if not operands:
        return None
    if name == "select_n":
        return choose(graph, operands[0], operands[1:])
    if name == "dot_general":
        return _product(graph, equation, *operands)
    kind = (
        _REDUCTIONS.get(name.removeprefix("reduce_").removeprefix("cum"))
        if name.startswith(("reduce_", "cum"))
        else None
    )
    if (rule := elementwise(graph, kind or name, equation)) is None:
        return None
    if kind is None:
        return _each(rule, *operands)
    if name.startswith("cum"):
        rows = np.moveaxis(operands[0], params["axis"], 0).copy()
        ordered = rows[::-1] if params["reverse"] else rows
        for i in range(1, len(rows)):
            ordered[i] = _each(rule, ordered[i - 1], ordered[i])
        return np.moveaxis(rows, 0, params["axis"])
    shape, axes = aval_of(equation.outvars[0]).shape, list(params["axes"])
    rows = np.moveaxis(operands[0], axes, range(len(axes)))
    return _reduced(graph, kind, rule, rows.reshape(math.prod(rows.shape[: len(axes)]), *shape))


def choose(graph: Graph, index: np.ndarray, cases: Sequence[np.ndarray], first: int = 0) -> np.ndarray:
    """`cases[index - first]`, or the nearest case."""
    if len(cases) == 1:
        return cases[0]
    half = len(cases) // 2
    is_late = _each(lambda node: graph.apply("less_equal", graph.constant(first + half), node), index)
    early, late = choose(graph, index, cases[:half], first), choose(graph, index, cases[half:], first + half)
    return _each(graph.select, is_late, late, early)


def elementwise(graph: Graph, name: str, equation: JaxprEqn) -> Scalar | None:
    """The rule called `name`, in the types of this equation."""
    source, target = aval_of(equation.invars[0]).dtype, aval_of(equation.outvars[0]).dtype
    if name == "convert_element_type":
        rule = _conversion(graph, target)
    elif target.kind in "iu" and name in ("div", "rem"):
        rule = functools.partial(_whole_division, graph, name)
    elif target.kind == "b" and name in ("add", "mul"):
        rule = _rules(graph, equation)["max" if name == "add" else "min"]
    elif name in ("and", "or", "xor", "not") and source.kind != "b":
        return None
    elif name in MONOTONE:
        rule = functools.partial(graph.monotone, name)
    elif (found := _rules(graph, equation).get(name)) is not None and not (name == "pow" and target.kind != "f"):
        rule = found
    else:
        return None
    if target.kind not in "iu" or name not in {*_MAY_OVERFLOW, "rem"}:
        return rule
    limits = (float(np.iinfo(target).min - 1), float(np.iinfo(target).max + 1))
    return lambda *nodes: graph.apply("wrap", rule(*nodes), detail=(limits,))


def _rules(g: Graph, equation: JaxprEqn) -> dict[str, Scalar]:
    def differ(a: int, b: int) -> int:
        return g.apply("not", g.equal(a, b))

    rounds_away = equation.params.get("rounding_method") == lax.RoundingMethod.AWAY_FROM_ZERO
    least, most = (functools.partial(g.extreme, op) for op in ("min", "max"))
    return {
        **{
            name: functools.partial(g.apply, name) for name in ("abs", "sin", "cos", "tan", "atan2", "is_finite", "not")
        },
        **{name: functools.partial(g.step, name) for name in ("floor", "ceil", "sign")},
        "round": functools.partial(g.step, "round_away" if rounds_away else "round_even"),
        "add": g.add,
        "add_any": g.add,
        "sub": g.sub,
        "neg": g.neg,
        "mul": g.mul,
        "div": g.div,
        "rem": functools.partial(g.apply, "remainder"),
        "square": lambda a: g.integer_power(a, 2),
        "integer_pow": lambda a: g.integer_power(a, equation.params["y"]),
        "pow": g.power,
        "rsqrt": lambda a: g.reciprocal(g.monotone("sqrt", a)),
        "min": least,
        "max": most,
        "clamp": lambda low, a, high: least(most(a, low), high),
        "and": least,
        "or": most,
        "xor": differ,
        "eq": g.equal,
        "ne": differ,
        "lt": functools.partial(g.apply, "less"),
        "le": functools.partial(g.apply, "less_equal"),
        "gt": lambda a, b: g.apply("less", b, a),
        "ge": lambda a, b: g.apply("less_equal", b, a),
    }


def _conversion(g: Graph, target: np.dtype) -> Scalar:
    if target.kind == "b":
        return lambda a: g.apply("not", g.equal(a, g.zero))
    return (lambda a: a) if target.kind == "f" else functools.partial(g.step, "trunc")


def _whole_division(g: Graph, name: str, a: int, b: int) -> int:
    rest = g.apply("remainder", a, b)
    if name == "rem":
        return rest
    # The second form is exact for one value of each, and the first is the narrower for a range.
    rough, exact = g.step("trunc", g.div(a, b)), g.step("round_even", g.div(g.sub(a, rest), b))
    return g.select(g.equal(rest, g.zero), exact, rough)


def _each(rule: Scalar, *operands: np.ndarray) -> np.ndarray:
    if np.broadcast(*operands).size > MOST_NODES:
        raise TooLargeError
    return np.asarray(np.frompyfunc(rule, len(operands), 1)(*operands), int)


def _reduced(graph: Graph, kind: str, rule: Scalar, rows: np.ndarray) -> np.ndarray:
    """Along the first axis, in pairs, so that the graph stays shallow."""
    if not len(rows):
        return np.full(rows.shape[1:], graph.constant(_NEUTRAL[kind]))
    while len(rows) > 1:
        half = len(rows) // 2
        rows = np.concatenate([_each(rule, rows[: 2 * half : 2], rows[1 : 2 * half : 2]), rows[2 * half :]])
    return rows[0, ...]


def _product(graph: Graph, equation: JaxprEqn, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    add, mul = elementwise(graph, "add", equation), elementwise(graph, "mul", equation)
    assert add is not None
    assert mul is not None

    def laid_out(array: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (summed, batch, free)]
        return array.transpose([*summed, *batch, *free]).reshape(sizes)

    def times(a: int, b: int) -> int:
        # Constraint matrices are mostly zeros. Any other factor than a variable might be NaN.
        return graph.zero if max(a, b) == graph.zero and min(a, b) < graph.n else mul(a, b)

    left, right = map(laid_out, (left, right), *equation.params["dimension_numbers"])
    products = _each(times, left[..., :, None], right[..., None, :])
    return _reduced(graph, "add", add, products).reshape(aval_of(equation.outvars[0]).shape)
