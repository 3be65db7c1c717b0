"""The model's values and slopes at many sets of parameters: compiled if JAX can trace it, and else by differences.

Only this is ever compiled, which is why a first fit is quick.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import batching
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.fitting.data import Data
from jtabu.fitting.differences import central_slopes, forward_slopes
from jtabu.fitting.parameters import Parameters
from jtabu.formulation.variables.kinds import Choice
from jtabu.functions.call import Call, first_that_traces
from jtabu.functions.function import Function, stray_indices
from jtabu.functions.tracing import Trace, part_from_data

_BLOCK = 2**15  # values of the model that are worked on together, so that they stay in the cache
_WIDTH_FOR_FEW_CURVES, _MOST_WIDTH = 32, 512
_EXACT = 1e-14  # the relative error of a slope that JAX gives

Slopes = tuple[slice, np.ndarray, np.ndarray]
"""A block of rows; their slopes along each parameter and then their values; and each slope's relative error."""


@contextlib.contextmanager
def quiet_float64() -> Iterator[None]:
    """Float64, and silence from a model that overflows at a far start."""
    with working_in(np.float64), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


class Curves:
    """Calls the model as it is. Each row of `p` is a set of parameters, for the curve in that place of `curves`."""

    is_compiled = False

    def __init__(self, parameters: Parameters, data: Data) -> None:
        self.parameters, self.data = parameters, data
        self.width = max(1, min(_BLOCK // data.m, _MOST_WIDTH))
        self.error: Exception | None = None  # the first that the model raised
        self._broadcasts = parameters.are_numbers and len(data.shape) == 1

    def __reduce__(self) -> tuple[type, tuple[Parameters, Data]]:
        return Curves, (self.parameters, self.data)  # a compiled program cannot be pickled

    def of_one(self, parameters: Parameters, data: Data) -> "Curves":
        """For one curve of the batch."""
        return Curves(parameters, data)

    def cost_of_slopes(self, rough: bool) -> int:
        """How many evaluations `with_slopes` counts for."""
        return 1 + (1 if rough else 2) * int(self.parameters.varies.sum())

    def values(self, p: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """A row for each. It is NaN where the model raises an error, as many do far from sensible values."""
        if self._broadcasts and len(p) > 3 and (together := self._all_at_once(p, curves)) is not None:
            return together
        values = np.full((len(p), self.data.m), np.nan)
        for row, one, curve in zip(values, p, curves, strict=True):
            row[:] = self._value(one, curve)
        return values

    def blocks(self, count: int) -> list[slice]:
        return [slice(first, first + self.width) for first in range(0, count, self.width)]

    def with_slopes(self, p: np.ndarray, curves: np.ndarray, rough: bool) -> Iterator[Slopes]:
        for block in self.blocks(len(p)):
            yield block, *self._by_differences(p[block], curves[block], rough)

    def _by_differences(self, p: np.ndarray, curves: np.ndarray, rough: bool) -> tuple[np.ndarray, np.ndarray]:
        def values(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
            found = self.values(points, curves[rows])
            return found if self.data.weights is None else np.where(self.data.weights_of(curves[rows]) > 0, found, 0)

        return (forward_slopes if rough else central_slopes)(values, p, self.parameters.box, self.parameters.varies)

    def _value(self, p: np.ndarray, curve: int) -> np.ndarray | float:
        try:
            output = self.parameters.curve(p.copy(), self.data.x_of(curve))
        except Exception as error:
            self.error = self.error or error
            return np.nan
        return as_curve(output, self.data.shape)

    def _all_at_once(self, p: np.ndarray, curves: np.ndarray) -> np.ndarray | None:
        """Most NumPy models take a column for each parameter. One that sums over points would then mix the rows."""
        x, shape = self.data.x, (len(p), self.data.m)
        if self.data.x_per_curve:
            x = np.moveaxis(x[curves], 0, -2)
        with contextlib.suppress(Exception):
            output = np.asarray(self.parameters.curve(p.T[:, :, None].copy(), x))
            if output.dtype == float and output.shape == shape:
                if not len(telling := np.flatnonzero(np.isfinite(output.sum(axis=-1)))):
                    return None
                if all(self._agrees(output[i], p[i], curves[i]) for i in telling[[0, -1]]):
                    return output
        self._broadcasts = False
        return None

    def _agrees(self, values: np.ndarray, p: np.ndarray, curve: int) -> bool:
        return bool(np.max(np.abs(values - self._value(p, curve))) <= 1e-13 * np.max(np.abs(values)))


class CompiledCurves(Curves):
    is_compiled = True

    def __init__(self, parameters: Parameters, data: Data, function: Function, traces_x: bool) -> None:
        super().__init__(parameters, data)
        self.traces_x = traces_x
        few = data.curves < _MOST_WIDTH
        self.width = min(self.width, _WIDTH_FOR_FEW_CURVES) if few else self.width
        with working_in(np.float64):
            self.function = jax.device_put(function)
        self._is_forward = function.trace.allows(jax.jacfwd)

    def of_one(self, parameters: Parameters, data: Data) -> Curves:
        held = [data.x, *self.function.data[1:]] if self.data.x_per_curve else self.function.data
        return CompiledCurves(parameters, data, Function(held, self.function.trace), self.traces_x)

    def cost_of_slopes(self, rough: bool) -> int:
        return 1

    def values(self, p: np.ndarray, curves: np.ndarray) -> np.ndarray:
        # A second program, without the slopes, would cost more to compile than it saves.
        blocks = [np.asarray(self._begun(p, curves, block))[-1] for block in self.blocks(len(p))]
        return np.concatenate(blocks)[: len(p)]

    def with_slopes(self, p: np.ndarray, curves: np.ndarray, rough: bool) -> Iterator[Slopes]:
        blocks = self.blocks(len(p))
        coming = [self._begun(p, curves, block) for block in blocks[:1]]
        for i, block in enumerate(blocks):
            coming += [self._begun(p, curves, later) for later in blocks[i + 1 : i + 2]]  # XLA works while NumPy does
            columns = np.array(np.asarray(coming.pop(0))[:, : len(p[block])])
            yield block, *self._mended(columns, p[block], curves[block], rough)

    def _mended(
        self, columns: np.ndarray, p: np.ndarray, curves: np.ndarray, rough: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """JAX's slope is NaN for the root of 0, say, or after an overflow that the value survives."""
        errors = np.full(p.T.shape, _EXACT)
        columns[:-1][~self.parameters.varies] = 0
        if not np.isfinite(np.vdot(columns, columns)):
            unused = False if self.data.weights is None else self.data.weights_of(curves) == 0
            columns = np.where(unused, 0, columns)
            is_finite = np.isfinite(columns.sum(axis=-1))
            if len(rows := np.flatnonzero(is_finite[-1] & ~is_finite.all(axis=0))):
                columns[:, rows], errors[:, rows] = self._by_differences(p[rows], curves[rows], rough)
        return columns, errors

    def _begun(self, p: np.ndarray, curves: np.ndarray, block: slice) -> Array:
        """Padded to the one width that is compiled."""
        rows = np.minimum(np.arange(block.start, block.stop), len(p) - 1)
        x = self.data.x[curves[rows]] if self.data.x_per_curve else None
        return _with_slopes(self.function, p[rows], x, self._is_forward)


@functools.partial(jax.jit, static_argnums=3)
def _with_slopes(function: Function, p: Array, x: Array | None, is_forward: bool) -> Array:
    def of_one(p: Array, x: Array | None) -> Array:
        curve = function if x is None else Function([x, *function.data[1:]], function.trace)
        if not is_forward:
            return jnp.concatenate([jax.jacrev(curve)(p).T, curve(p)[None]])
        values, slopes = jax.vmap(lambda along: jax.jvp(curve, (p,), (along,)), out_axes=(None, 0))(jnp.eye(len(p)))
        return jnp.concatenate([slopes, values[None]])

    assert isinstance(function.trace, Trace)
    if not batching.vmap_keeps_meaning(function.trace.jaxpr):
        return jnp.moveaxis(jax.lax.map(lambda row: of_one(*row), (p, x)), 0, 1)
    return jax.vmap(of_one, out_axes=1)(p, x)


def curves_of(parameters: Parameters, data: Data, compiled: bool) -> Curves:
    """Call this while working in float64."""
    has_choices = any(isinstance(each, Choice) for each in parameters.structure.variables)
    if compiled and not has_choices and (curves := _traced(parameters, data)) is not None:
        return curves
    # A mistake in the model shows now, with its own traceback. An error of arithmetic may be the start's fault.
    with contextlib.suppress(ArithmeticError, ValueError, RuntimeError, AssertionError):
        parameters.curve(parameters.starts[0].copy(), data.x_of(0))
    return Curves(parameters, data)


def _traced(parameters: Parameters, data: Data) -> CompiledCurves | None:
    x = data.x_of(0)

    def curve(p: Array, *given: Array) -> Array:
        output = jnp.asarray(parameters.curve(p, given[0] if given else x))
        if output.size > 1 and not _fits(output.shape, data.shape):
            raise InputError  # a plain call will say why
        return jnp.broadcast_to(output.ravel(), data.m)

    # New x of the same shape compiles nothing either way. Only as a constant can it pass through NumPy.
    is_array = isinstance(x, np.ndarray) and x.dtype == float
    for args in [(x,)] * is_array + [()] * (not data.x_per_curve):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            call, program = first_that_traces(Call(curve, args, parameters.n, np.float64, "the model"))
            trace, held = part_from_data(program, call.data, lift=True)
            if any(stray_indices(program.jaxpr)):  # JAX would read the nearest entry, where NumPy raises an error
                return None
            if trace.allows(jax.jacfwd) or trace.allows(jax.jacrev):
                return CompiledCurves(parameters, data, Function(held, trace), bool(args))
    return None


def as_curve(output: Unchecked, shape: tuple[int, ...]) -> np.ndarray:
    values = np.ma.filled(output, np.nan) if isinstance(output, np.ma.MaskedArray) else np.asarray(output)
    if values.dtype.kind not in "biuf":
        remedy = "; fit the real and imaginary parts as one longer curve" * (values.dtype.kind == "c")
        raise InputError(f"the model must return real numbers, but it returned {output!r:.60}{remedy}")
    if values.size > 1 and not _fits(values.shape, shape):
        raise InputError(f"the model returned shape {values.shape}, but a curve of ydata has shape {shape}")
    return values.ravel()


def _fits(found: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Flat for an image will do, but not its transpose."""
    sides = [[side for side in each if side != 1] for each in (found, shape)]
    return sides[0] == sides[1] or (math.prod(found) == math.prod(shape) and min(map(len, sides)) == 1)
