"""The last guard: a job's answers, evaluated once more by plain JAX, one point at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import ArrayLike
from jtabu.base.errors import WrongValueError, see
from jtabu.base.precision import working_in
from jtabu.batch.program import compiled
from jtabu.formulation.model import Model
from jtabu.results.result import Columns

_POINTS_PER_CALL = 64
_NEIGHBOURS = 32
_LEEWAY = 10  # times what the neighbours differ by


def recheck(model: Model, columns: Columns) -> None:
    """Raise unless each `fun` and `maxcv` is the problem's at its `x`, to rounding.

    A black box, or a function that prints, must see only counted points, and is not checked.
    """
    if model.black_boxes or any(function.trace.has_effects for function in model.functions):
        return
    is_front = np.ndim(columns["x"][0]) == 2
    if is_front:
        x, reported = np.concatenate(columns["x"]), np.concatenate(columns["fun"])
    else:
        x, reported = np.asarray(columns["x"]), np.column_stack([columns["fun"], columns["maxcv"]])
    answered = np.isfinite(reported).all(axis=1)
    x, reported, eps = x[answered], reported[answered], np.finfo(model.dtype).eps
    with working_in(model.dtype):
        plain = _values(model, x, is_front).reshape(reported.shape)
        for i in np.flatnonzero(~np.isclose(reported, plain, rtol=eps**0.6, atol=0).all(axis=1)):
            # Cancellation, a jump or chaos magnifies rounding, and then the function changes as much close by.
            near = np.vstack([plain[i], _values(model, _neighbours(model, x[i]), is_front)])
            with np.errstate(invalid="ignore"):
                allowed = _LEEWAY * np.ptp(near, axis=0) + eps**0.6 * np.abs(plain[i])
                is_wrong = np.where(np.isfinite(near).any(axis=0), np.abs(reported[i] - plain[i]) > allowed, True)
            if is_wrong.any():
                j = np.argmax(is_wrong)
                raise WrongValueError(
                    f"the search reported {'maxcv' if j and not is_front else 'fun'} = {reported[i, j]:.10g} at "
                    f"x = {np.array2string(x[i], threshold=12)}, but plain JAX gives {plain[i, j]:.10g} there. "
                    "If the function calls back for values that change, wrap it in jtabu.blackbox. If not, this is a "
                    "fault in jtabu: please report it, and pass tuned=False (--no-tuning) meanwhile "
                    + see("noisy-functions")
                )


def _neighbours(model: Model, x: np.ndarray) -> np.ndarray:
    """Opposite pairs of points round x, from a few roundings away to some millionths of the box."""
    low, high, eps = np.asarray(model.box.low), np.asarray(model.box.high), np.finfo(x.dtype).eps
    size = np.maximum(np.abs(x), np.where(np.isfinite(high - low), high - low, 1))
    reach = np.geomspace(4 * eps, eps**0.4, _NEIGHBOURS // 2)[:, None]
    steps = size * reach * np.random.default_rng(0).uniform(-1, 1, (len(reach), len(x)))
    return np.clip(x + np.vstack([steps, -steps]), low, high).astype(x.dtype)


def _values(model: Model, points: np.ndarray, is_front: bool) -> np.ndarray:
    parts = []
    for first in range(0, len(points), _POINTS_PER_CALL):
        part = points[first : first + _POINTS_PER_CALL]
        padded = np.pad(part, ((0, _POINTS_PER_CALL - len(part)), (0, 0)))  # so that any count shares one compilation
        parts.append(
            np.asarray(compiled(_first_terms if is_front else _first_values, model, padded, np.int32(len(part))))
        )
    return np.concatenate(parts)[: len(points)] if parts else np.zeros(0)


def _first_values(model: Model, points: Array, count: ArrayLike) -> Array:
    def values(x: Array) -> Array:
        measure = model.measure(x)
        return jnp.stack([measure.fun, model.maxcv(measure)])

    return _of_first_rows(values, points, count)


def _first_terms(model: Model, points: Array, count: ArrayLike) -> Array:
    return _of_first_rows(lambda x: model.measure(x).terms, points, count)


def _of_first_rows(values: Callable[[Array], Array], points: Array, count: ArrayLike) -> Array:
    table = jnp.zeros((len(points), *jax.eval_shape(values, points[0]).shape), points.dtype)
    return lax.fori_loop(0, count, lambda i, table: table.at[i].set(values(points[i])), table)
