"""How each JAX primitive acts on arrays whose last axis runs across runs. See `lanes`.

A rule returns its result with lanes last, or None to leave the case to `jax.vmap`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jtabu.base.aliases import PyTree, aval_of
from jtabu.cpu import threefry
from jtabu.cpu.parameters import are_known

# Longer sums stay loops, unless the array is large: unrolling costs compile time.
LONGEST_UNROLLED = 16
_LARGE = 512  # elements per run
_CLIPPING = (lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS)


class Value(NamedTuple):
    array: Array
    laned: bool
    work: int = 0  # operations per element that a reader would have to repeat


Rule = Callable[[JaxprEqn, list[Value], int], PyTree]


def spread(value: Value, width: int) -> Array:
    """The value with a lane axis, repeating it if all runs share it."""
    if value.laned:
        return value.array
    shape = np.shape(value.array)
    return lax.broadcast_in_dim(value.array, (*shape, width), tuple(range(len(shape))))


def apply_rule(equation: JaxprEqn, inputs: list[Value], width: int) -> list[Value]:
    rule = _RULES.get(equation.primitive.name)
    result = rule(equation, inputs, width) if rule and are_known(equation) else None
    arrays = [] if result is None else list(result) if isinstance(result, list | tuple) else [result]
    # A later JAX may change a primitive; then the rule's result does not fit, and JAX's own is used.
    expected = [((*aval_of(name).shape, width), aval_of(name).dtype) for name in equation.outvars] if arrays else None
    if [(array.shape, array.dtype) for array in arrays] != expected:
        return by_vmap(equation, inputs, width)
    return [Value(array, True) for array in arrays]


def by_vmap(equation: JaxprEqn, inputs: list[Value], width: int) -> list[Value]:
    """Apply any primitive, through JAX's own batching rule."""
    laned = any(value.laned for value in inputs)

    def apply(*arrays: Array) -> list[Array]:
        result = bind(equation, *arrays)
        return list(result) if equation.primitive.multiple_results else [result]

    if laned:
        apply = jax.vmap(apply, tuple(-1 if value.laned else None for value in inputs), -1, axis_size=width)
    return [Value(array, laned) for array in apply(*(value.array for value in inputs))]


def bind(equation: JaxprEqn, *arrays: Array) -> PyTree:
    return equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(equation.params))


def _shape(equation: JaxprEqn) -> tuple[int, ...]:
    return aval_of(equation.outvars[0]).shape


def _elementwise(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    new_dtype = equation.params.get("new_dtype", np.dtype(bool))
    if equation.primitive.name == "bitcast_convert_type" and new_dtype.itemsize != inputs[0].array.dtype.itemsize:
        return None
    shape = (*_shape(equation), width)
    return bind(equation, *(jnp.broadcast_to(spread(value, width), shape) for value in inputs))


def _unchanged(equation: JaxprEqn, inputs: list[Value], width: int) -> PyTree:
    """For primitives whose parameters count axes from the front."""
    return bind(equation, *(spread(value, width) for value in inputs))


def _reduction(combine: Callable[[Array, Array], Array]) -> Rule:
    def rule(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
        x, axes = inputs[0].array, equation.params["axes"]
        if len(axes) == 1 and _worth_unrolling(x, axes[0]):
            return functools.reduce(combine, _slices(x, axes[0]))
        # XLA vectorises along the reduced axis, badly, when anything is fused into a long reduction.
        x = lax.optimization_barrier(x) if inputs[0].work else x
        while len(axes) == 1 and x.size >= _LARGE * width and (parts := _fold(x.shape[axes[0]])):
            x = lax.optimization_barrier(functools.reduce(combine, jnp.split(x, parts, axes[0])))
        return bind(equation, x)

    return rule


def _worth_unrolling(x: Array, axis: int) -> bool:
    length, per_run = x.shape[axis], x.size // x.shape[-1]
    return 0 < length <= LONGEST_UNROLLED or (0 < length <= 4 * LONGEST_UNROLLED and per_run >= 2 * _LARGE)


def _fold(length: int) -> int:
    """Into how many equal parts to cut a long axis and combine them elementwise; 0 to leave it."""
    return next((k for k in range(LONGEST_UNROLLED, 3, -1) if length % k == 0 and length >= 2 * k), 0)


def _slices(x: Array, axis: int, keepdims: bool = False) -> list[Array]:
    return [lax.index_in_dim(x, i, axis, keepdims) for i in range(x.shape[axis])]


def _cumsum(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
    x, axis = inputs[0].array, equation.params["axis"]
    if not 0 < x.shape[axis] <= 4 * LONGEST_UNROLLED:
        return bind(equation, x)
    position, reaches = lax.broadcasted_iota(np.int32, x.shape, axis), lax.le if equation.params["reverse"] else lax.ge
    zero, rows = jnp.zeros((), x.dtype), _slices(x, axis, True)
    parts = (jnp.where(reaches(position, np.int32(i)), row, zero) for i, row in enumerate(rows))
    return functools.reduce(lax.add, parts)


def _broadcast_in_dim(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
    shape = _shape(equation)
    axes = (*equation.params["broadcast_dimensions"], len(shape))
    return lax.broadcast_in_dim(inputs[0].array, (*shape, width), axes)


def _reshape(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
    return lax.reshape(inputs[0].array, (*_shape(equation), width))


def _transpose(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
    order = equation.params["permutation"]
    return lax.transpose(inputs[0].array, (*order, len(order)))


def _slice(equation: JaxprEqn, inputs: list[Value], width: int) -> Array:
    params = equation.params
    strides = params["strides"] and (*params["strides"], 1)
    return lax.slice(inputs[0].array, (*params["start_indices"], 0), (*params["limit_indices"], width), strides)


def _pad(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    x, filler = inputs
    return None if filler.laned else lax.pad(x.array, filler.array, (*equation.params["padding_config"], (0, 0, 0)))


def _has_flat_indices(table: Value, width: int) -> bool:
    """Whether it holds plain numbers, and an int32 can count them over all lanes."""
    size = table.array.size * (1 if table.laned else width)
    return size <= np.iinfo(np.int32).max and not jnp.issubdtype(table.array.dtype, jax.dtypes.extended)


def _lookup(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    """Look up positions in place of values, then fetch those: this needs no transposed copy of the table."""
    table, *indices = inputs
    clips = equation.primitive.name == "dynamic_slice" or equation.params["mode"] in _CLIPPING
    if not (table.laned and clips and _has_flat_indices(table, width)):
        return None
    shape = table.array.shape[:-1]
    numbered = Value(lax.iota(np.int32, math.prod(shape)).reshape(shape), False)
    (positions,) = by_vmap(equation, [numbered, *indices], width)
    if not positions.laned:
        return table.array.reshape(-1, width).at[positions.array].get(mode="clip", wrap_negative_indices=False)
    flat = positions.array * width + lax.broadcasted_iota(np.int32, positions.array.shape, positions.array.ndim - 1)
    return table.array.ravel().at[flat].get(mode="clip", wrap_negative_indices=False)


def _overwrite(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    """Write each run's few entries in place, where `vmap` would transpose the whole table and back."""
    table, update, *starts = inputs
    shape, part = _shape(equation), update.array.shape[: update.array.ndim - update.laned]
    if 8 * math.prod(part) > math.prod(shape) or not _has_flat_indices(table, width):
        return None
    if any(np.iinfo(start.array.dtype).max < length for start, length in zip(starts, shape, strict=True)):
        return None  # the limit to clip at would wrap round
    flat = jnp.zeros((*part, width), np.int32)
    for axis, start in enumerate(starts):
        first = jnp.clip(start.array, 0, shape[axis] - part[axis]).astype(np.int32)
        flat = flat * shape[axis] + first + lax.broadcasted_iota(np.int32, flat.shape, axis)
    flat = flat * width + lax.broadcasted_iota(np.int32, flat.shape, flat.ndim - 1)
    places = spread(table, width).ravel().at[flat]
    written = places.set(
        spread(update, width), unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )
    return written.reshape(*shape, width)


def _scatter(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    """With the same places in every run, as in the gradient of `x[indices]`, the lanes are one more window axis."""
    table, indices, updates = inputs
    if indices.laned:
        return None
    numbers, rows = equation.params["dimension_numbers"], spread(updates, width)
    numbers = numbers._replace(update_window_dims=(*numbers.update_window_dims, rows.ndim - 1))
    params = equation.primitive.get_bind_params(equation.params | {"dimension_numbers": numbers})
    return equation.primitive.bind(spread(table, width), indices.array, rows, **params)


def _dot_general(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    """Multiply and add in place of one tiny matrix product per run."""
    (summed, batch), dtype = equation.params["dimension_numbers"], aval_of(equation.outvars[0]).dtype
    # Narrower types are summed in a wider one, and a named algorithm rounds in its own way.
    is_wide = dtype in (np.float32, np.float64, np.complex64, np.complex128)
    is_plain = is_wide and isinstance(equation.params["precision"], tuple | None)
    if len(summed[0]) != 1 or not is_plain or not all(np.can_cast(value.array.dtype, dtype) for value in inputs):
        return None
    length = inputs[0].array.shape[summed[0][0]]
    if length == 0 or (length > LONGEST_UNROLLED and not all(value.laned for value in inputs)):
        return None
    shape, first_free, factors = _shape(equation), 1 + len(batch[0]), []
    for value, summed_axes, batch_axes in zip(inputs, summed, batch, strict=True):
        x = spread(value, width).astype(dtype)
        leading = (*summed_axes, *batch_axes)
        free = [axis for axis in range(x.ndim - 1) if axis not in leading]
        places = (*range(len(leading)), *range(first_free, first_free + len(free)), len(shape) + 1)
        x = lax.transpose(x, (*leading, *free, x.ndim - 1))
        factors.append(lax.broadcast_in_dim(x, (length, *shape, width), places))
        first_free += len(free)
    products = factors[0] * factors[1]
    return products.sum(0) if length > LONGEST_UNROLLED else functools.reduce(lax.add, _slices(products, 0))


def _random(equation: JaxprEqn, inputs: list[Value], width: int) -> Array | None:
    keys, *data = (spread(value, width) for value in inputs)
    is_countable = keys.size > 0 and math.prod(equation.params.get("shape", ())) <= np.iinfo(np.uint32).max
    if not (threefry.applies_to(keys) and is_countable and equation.params.get("num_streams", 1) == 1):
        return None
    params = {name: equation.params[name] for name in ("bit_width", "shape") if name in equation.params}
    return getattr(threefry, equation.primitive.name.removeprefix("random_"))(keys, *data, **params)


ELEMENTWISE = """
    abs acos acosh add add_any and asin asinh atan atan2 atanh bitcast_convert_type cbrt ceil clamp complex conj
    convert_element_type copy cos cosh div eq erf erf_inv erfc exp exp2 expm1 floor ge gt imag integer_pow is_finite le
    lgamma log log1p logistic lt max min mul ne neg nextafter not or pow real rem round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh sqrt square stop_gradient sub tan tanh xor
""".split()  # noqa: SIM905
_UNCHANGED = "argmax argmin concatenate cummax cummin cumprod rev sort split squeeze stack unstack".split()  # noqa: SIM905

_RULES: dict[str, Rule] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(_UNCHANGED, _unchanged),
    **dict.fromkeys(("random_bits", "random_fold_in", "random_split"), _random),
    "reduce_sum": _reduction(lax.add),
    "reduce_prod": _reduction(lax.mul),
    "reduce_max": _reduction(lax.max),
    "reduce_min": _reduction(lax.min),
    "reduce_and": _reduction(lax.bitwise_and),
    "reduce_or": _reduction(lax.bitwise_or),
    "cumsum": _cumsum,
    "broadcast_in_dim": _broadcast_in_dim,
    "reshape": _reshape,
    "transpose": _transpose,
    "slice": _slice,
    "pad": _pad,
    "gather": _lookup,
    "dynamic_slice": _lookup,
    "dynamic_update_slice": _overwrite,
    "scatter": _scatter,
    "scatter-add": _scatter,
    "dot_general": _dot_general,
}
