"""Reading a traced program into a graph. What does not depend on x is computed by JAX, once, and counts as data."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from jtabu.base.aliases import Atom, PyTree, Unchecked, aval_of
from jtabu.base.identity import equations
from jtabu.intervals import primitives
from jtabu.intervals.graph import MOST_NODES, Graph, TooLargeError

_MOST_TURNS = 100_000  # of a while loop
_CALLS = {
    **dict.fromkeys(("jit", "pjit", "remat", "remat2", "checkpoint"), "jaxpr"),
    **dict.fromkeys(("closed_call", "core_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
    "custom_vmap_call": "call",
}
_SCATTERS = {
    "scatter-add": "add",
    "scatter-sub": "sub",
    "scatter-mul": "mul",
    "scatter-min": "min",
    "scatter-max": "max",
}
# How many leading operands hold the entries that an operation moves about; None for all. The rest are indices.
_MOVES: dict[str, int | None] = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice", "split", "tile"), 1),
    **dict.fromkeys(("unstack", "dynamic_slice", "gather"), 1),
    **dict.fromkeys(("concatenate", "stack", "pad"), None),
    "dynamic_update_slice": 2,
}
# The commonest are done in NumPy, since JAX would compile each new shape.
_MOVES_IN_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    "squeeze": lambda a, dimensions: np.squeeze(a, tuple(dimensions)),
    "transpose": lambda a, permutation: np.transpose(a, permutation),
    "rev": lambda a, dimensions: np.flip(a, tuple(dimensions)),
    "reshape": lambda a, new_sizes, dimensions, **_: np.transpose(a, dimensions or range(a.ndim)).reshape(new_sizes),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "slice": lambda a, start_indices, limit_indices, strides: a[
        tuple(map(slice, start_indices, limit_indices, strides or [1] * a.ndim))
    ],
    "broadcast_in_dim": lambda a, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(a, [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]), shape
    ),
}


class Varying(NamedTuple):
    """An array that depends on x: the node of each entry."""

    nodes: np.ndarray


Value = Varying | PyTree


class _UnreadableError(Exception):
    """An operation that has no rule, in words that finish "it uses ..."."""


def read(graph: Graph, program: ClosedJaxpr, data: Sequence[np.ndarray]) -> list[list[int]]:
    """The nodes of each output of `program(x, *data)`. An operation with no rule gives unknown nodes."""
    reader = _Reader(graph)
    with jax.enable_x64(), jax.ensure_compile_time_eval():
        outputs = reader.run(program, [Varying(np.arange(graph.n)), *data])
    return [reader.nodes(output).ravel().tolist() for output in outputs]


class _Reader:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def run(self, program: ClosedJaxpr | Jaxpr, inputs: Sequence[Value]) -> list[Value]:
        jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        values: dict[Var, Value] = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

        def value_of(atom: Atom) -> Value:
            return np.asarray(atom.val, aval_of(atom).dtype) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            if not equation.outvars:
                continue
            try:
                results = self._equation(equation, list(map(value_of, equation.invars)))
            except _UnreadableError as error:
                results = [self._unknown(aval_of(name).shape, str(error)) for name in equation.outvars]
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(value_of, jaxpr.outvars))

    def nodes(self, value: Value) -> np.ndarray:
        if isinstance(value, Varying):
            return value.nodes
        if jax.dtypes.issubdtype(jnp.result_type(value), jax.dtypes.prng_key) or np.iscomplexobj(value):
            raise _UnreadableError(f"values of type {jnp.result_type(value)}")
        array = np.asarray(value)
        if array.size > MOST_NODES:
            raise TooLargeError
        return np.array([self.graph.constant(each) for each in array.ravel().tolist()], int).reshape(array.shape)

    def _unknown(self, shape: tuple[int, ...], reason: str) -> Varying:
        return Varying(np.array([self.graph.unknown(reason) for _ in np.ndindex(shape)], int).reshape(shape))

    def _equation(self, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(params[_CALLS[name]], operands)
        if not any(isinstance(each, Varying) for each in operands) and not _calls_out(equation):
            return _bind(equation, operands)
        if name in ("cond", "scan", "while"):
            return getattr(self, f"_{name}")(operands, **params)
        if name in ("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "device_put"):
            return operands
        for output in equation.outvars:
            dtype = aval_of(output).dtype
            if not (dtype == np.float64 or jnp.issubdtype(dtype, np.integer) or dtype == np.bool_):
                raise _UnreadableError(f"`{name}` in {dtype}")
        if name in _MOVES:
            return list(map(Varying, self._move(equation, operands)))
        if name == "scatter" or name in _SCATTERS:
            return [Varying(self._scatter(equation, *operands))]
        if (nodes := primitives.apply(self.graph, equation, list(map(self.nodes, operands)))) is None:
            raise _UnreadableError(f"`{name}`")
        return [Varying(nodes)]

    def _move(self, equation: JaxprEqn, operands: list[Value]) -> list[np.ndarray]:
        """The operation is run on the nodes' numbers."""
        name = equation.primitive.name
        entries = list(map(self.nodes, operands[: _MOVES[name]]))
        indices = operands[len(entries) :]
        if (place := next((i for i, each in enumerate(indices) if isinstance(each, Varying)), None)) is not None:
            return [self._move_by_cases(equation, operands, len(entries) + place)]
        if name == "gather":
            fill = self.graph.unknown("an index beyond the end of an array")
            moved = np.asarray(_bind(equation, [entries[0], *indices], fill_value=fill)[0])
            if equation.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
                value = np.asarray(equation.params["fill_value"], aval_of(equation.outvars[0]).dtype)
                moved = np.where(moved == fill, self.nodes(value), moved)
            return [moved]
        return list(map(np.asarray, _bind(equation, [*entries, *indices])))

    def _move_by_cases(self, equation: JaxprEqn, operands: list[Value], place: int) -> np.ndarray:
        """With an index that depends on x: a choice among the results for each value that it can have."""
        index, longest = operands[place].nodes, max(aval_of(equation.invars[0]).shape, default=1)
        shape, dtype = aval_of(equation.outvars[0]).shape, aval_of(equation.invars[place]).dtype
        if equation.primitive.name == "gather":
            if index.shape[-1] != 1:
                raise _UnreadableError("several indices at once that depend on x")
            spread = np.expand_dims(index[..., 0], equation.params["dimension_numbers"].offset_dims)
        else:
            spread = index
        values = range(-1 if dtype.kind == "i" else 0, longest + 1)  # the first and last stand for all beyond
        cases = [[*operands[:place], np.full(index.shape, value, dtype), *operands[place + 1 :]] for value in values]
        results = [self._move(equation, case)[0] for case in cases]
        return primitives.choose(self.graph, np.broadcast_to(spread, shape), results, values[0])

    def _scatter(self, equation: JaxprEqn, array: Value, indices: Value, updates: Value) -> np.ndarray:
        if isinstance(indices, Varying):
            raise _UnreadableError("an update at an index that depends on x")
        result, new, params = self.nodes(array).copy(), self.nodes(updates), equation.params

        def added(updates: jax.Array) -> jax.Array:
            return lax.scatter_add(jnp.zeros(result.shape), indices, updates, params["dimension_numbers"], mode=mode)

        # The transpose of an addition fetches, for each update, the number of the place where it lands; or 0.
        mode = lax.GatherScatterMode.CLIP if params["mode"] == lax.GatherScatterMode.CLIP else "drop"
        numbers = np.arange(1.0, result.size + 1).reshape(result.shape)
        places = np.asarray(jax.vjp(added, jnp.zeros(new.shape))[1](numbers)[0], int).ravel() - 1
        places, new = places[places >= 0], new.ravel()[places >= 0]
        if equation.primitive.name == "scatter":
            if params["update_jaxpr"] is not None and params["update_jaxpr"].eqns:
                raise _UnreadableError("`.at[].apply`")
            if len(set(zip(places, new, strict=True))) > len(set(places)):
                raise _UnreadableError("two updates of one entry, whose order JAX leaves open")
            result.flat[places] = new
            return result
        combine = primitives.elementwise(self.graph, _SCATTERS[equation.primitive.name], equation)
        assert combine is not None
        for place, node in zip(places, new.tolist(), strict=True):
            result.flat[place] = combine(int(result.flat[place]), node)
        return result

    def _cond(self, operands: list[Value], branches: Sequence[ClosedJaxpr], **params: PyTree) -> list[Value]:
        index, *inputs = operands
        if not isinstance(index, Varying):
            return self.run(branches[int(np.clip(index, 0, len(branches) - 1))], inputs)
        outputs = zip(*(self.run(branch, inputs) for branch in branches), strict=True)
        return [Varying(primitives.choose(self.graph, index.nodes, list(map(self.nodes, each)))) for each in outputs]

    def _scan(
        self, operands: list[Value], jaxpr: ClosedJaxpr, length: int, reverse: bool, **params: PyTree
    ) -> list[Value]:
        fixed, carried = _scan_counts(params)
        constants, carry, stacks = operands[:fixed], operands[fixed : fixed + carried], operands[fixed + carried :]
        stacks = [each if isinstance(each, Varying) or not _is_plain(each) else np.asarray(each) for each in stacks]
        turns = []
        for i in reversed(range(length)) if reverse else range(length):
            rows = [Varying(each.nodes[i, ...]) if isinstance(each, Varying) else each[i, ...] for each in stacks]
            outputs = self.run(jaxpr, [*constants, *carry, *rows])
            carry = outputs[:carried]
            turns.append(outputs[carried:])
        if not turns:
            return [*carry, *(np.zeros((0, *each.shape), each.dtype) for each in jaxpr.out_avals[carried:])]
        return [*carry, *map(self._stacked, zip(*(turns[::-1] if reverse else turns), strict=True))]

    def _stacked(self, rows: Sequence[Value]) -> Value:
        if any(isinstance(row, Varying) for row in rows):
            return Varying(np.stack(list(map(self.nodes, rows))))
        fixed: list[Unchecked] = list(rows)
        return np.stack(fixed) if _is_plain(rows[0]) else jnp.stack(fixed)

    def _while(
        self,
        operands: list[Value],
        cond_jaxpr: ClosedJaxpr,
        body_jaxpr: ClosedJaxpr,
        cond_nconsts: int,
        body_nconsts: int,
    ) -> list[Value]:
        rest = iter(operands)
        of_test, of_body = (list(itertools.islice(rest, count)) for count in (cond_nconsts, body_nconsts))
        carry = list(rest)
        for _ in range(_MOST_TURNS):
            if isinstance(goes_on := self.run(cond_jaxpr, [*of_test, *carry])[0], Varying):
                raise _UnreadableError("a `while_loop` whose length depends on x")
            if not goes_on:
                return carry
            carry = self.run(body_jaxpr, [*of_body, *carry])
        raise _UnreadableError(f"a `while_loop` of more than {_MOST_TURNS:,} turns")


def _scan_counts(params: dict[str, PyTree]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_carry" in params:
        return params["num_consts"], params["num_carry"]
    constants, carry, _ = params["ft_in"].unpack()  # as newer versions of JAX say it
    return len(constants), len(carry)


def _is_plain(value: Value) -> bool:
    return not jax.dtypes.issubdtype(jnp.result_type(value), jax.dtypes.prng_key)


def _calls_out(equation: JaxprEqn) -> bool:
    """Whether it may leave JAX, and so give another answer each time."""
    steps = itertools.chain([equation], *map(equations, jaxprs_in_params(equation.params)))
    return any("callback" in each.params or each.effects for each in steps)


def _bind(equation: JaxprEqn, operands: Sequence[Value], **changes: PyTree) -> list[Value]:
    primitive, params = equation.primitive, equation.params | changes
    if primitive.name in _MOVES_IN_NUMPY and all(map(_is_plain, operands)):
        return [np.asarray(_MOVES_IN_NUMPY[primitive.name](*map(np.asarray, operands), **params))]
    results = primitive.bind(*operands, **params)
    return results if primitive.multiple_results else [results]
