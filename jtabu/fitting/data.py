"""The measurements, checked. A lone curve is held as a batch of one."""

import dataclasses
import functools
from typing import Self

import numpy as np
import scipy.linalg

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    x: Unchecked  # as the model takes it; with `x_per_curve`, an array with a first axis across curves
    y: np.ndarray  # a row for each curve, with 0 for a point that is left out
    shape: tuple[int, ...]  # of one curve, as the model returns it
    x_per_curve: bool = False
    weights: np.ndarray | None = None  # 1 / sigma, in one row or one for each curve; 0 for a point that is left out
    cholesky: np.ndarray | None = None  # of a covariance matrix, in place of `weights`
    has_sigma: bool = False

    @property
    def curves(self) -> int:
        return len(self.y)

    @property
    def m(self) -> int:
        return self.y.shape[1]

    @functools.cached_property
    def used(self) -> np.ndarray:
        return np.broadcast_to(True if self.weights is None else self.weights > 0, self.y.shape)

    @functools.cached_property
    def points(self) -> np.ndarray:
        return np.count_nonzero(self.used, axis=1)

    @functools.cached_property
    def white_y(self) -> np.ndarray:
        return self.whitened(self.y, np.arange(self.curves))

    @functools.cached_property
    def rounding(self) -> np.ndarray:
        """For each curve, the sum of squares that rounding alone can cause."""
        return (8 * np.finfo(float).eps) ** 2 * np.vecdot(self.white_y, self.white_y)

    @property
    def has_aligned_x(self) -> bool:
        """Whether the last axis of x runs along the points."""
        return isinstance(self.x, np.ndarray) and len(self.shape) == 1 and self.x.shape[-1:] == self.shape

    def x_of(self, curve: int) -> Unchecked:
        return self.x[curve] if self.x_per_curve else self.x

    def weights_of(self, curves: np.ndarray) -> np.ndarray:
        assert self.weights is not None
        return self.weights if len(self.weights) == 1 else self.weights[curves]

    def whitened(self, values: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """In units of the noise. The last two axes of `values` run across `curves` and their points."""
        if self.cholesky is not None:
            rows = values.reshape(-1, self.m)
            return scipy.linalg.solve_triangular(self.cholesky, rows.T, lower=True, check_finite=False).T.reshape(
                values.shape
            )
        if self.weights is None:
            return values
        weights = self.weights_of(curves)
        return values * weights if weights.all() else np.where(weights > 0, values * weights, 0)

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """The inverse of `whitened`, for a lone curve."""
        if self.cholesky is not None:
            return noise @ self.cholesky.T
        return noise if self.weights is None else noise / np.where(self.weights > 0, self.weights, np.inf)

    def curve(self, index: int) -> Self:
        weights = None if self.weights is None else self.weights_of(np.array([index]))
        return dataclasses.replace(self, x=self.x_of(index), y=self.y[index][None], x_per_curve=False, weights=weights)

    def at_points(self, kept: np.ndarray) -> Self:
        weights = None if self.weights is None else self.weights[:, kept]
        return dataclasses.replace(self, x=self.x[..., kept], y=self.y[:, kept], shape=kept.shape, weights=weights)


def read_data(xdata: Unchecked, ydata: Unchecked, sigma: Unchecked, nan_policy: Unchecked, batched: bool) -> Data:
    omits = checks.one_of("raise", "omit", None)("nan_policy", nan_policy) == "omit"
    y = _numbers("ydata", ydata)
    if batched and y.ndim < 2:
        raise InputError(f"with batched=True, ydata must have one curve in each row; got shape {y.shape}")
    if not y.size:
        raise InputError("ydata is empty")
    x, x_per_curve = read_x(xdata, y.shape if batched else None)
    shape = y.shape[1:] if batched else y.shape or (1,)
    y = y.reshape(len(y) if batched else 1, -1)
    deviations, covariance = _read_sigma(sigma, y.shape, shape)

    is_array = isinstance(x, np.ndarray) and x.dtype.kind == "f"
    for name, values in (("xdata", x if is_array else None), ("ydata", y), ("sigma", deviations)):
        if values is not None and not np.isfinite(values).all():
            if np.isinf(values).any():
                raise InputError(f"{name} holds an infinity; remove that point, or make it NaN with nan_policy='omit'")
            if not omits:
                raise InputError(f"{name} holds NaN; pass nan_policy='omit' to leave out such points")
    missing = np.isnan(y) | (False if deviations is None else np.isnan(deviations))
    if is_array and np.isnan(x).any():
        missing = missing | _missing_in_x(x, x_per_curve, shape)
    if deviations is not None and np.any((deviations <= 0) & ~missing):
        raise InputError(f"sigma must be above 0 at every point; its least value is {np.nanmin(deviations)}")

    with np.errstate(divide="ignore"):
        weights = None if deviations is None else 1 / deviations
    data = Data(x, y, shape, x_per_curve, weights, has_sigma=sigma is not None)
    if missing.any() and not batched and data.has_aligned_x:
        kept = np.flatnonzero(~missing[0])
        data, covariance = data.at_points(kept), None if covariance is None else covariance[np.ix_(kept, kept)]
    elif missing.any():
        if covariance is not None:
            raise InputError("with a covariance matrix as sigma, these data cannot have NaN; remove those points")
        weights = np.where(missing, 0.0, 1 if weights is None else weights)
        data = dataclasses.replace(data, y=np.where(missing, 0, y), weights=weights)
    return data if covariance is None else dataclasses.replace(data, cholesky=_cholesky(covariance))


def _numbers(name: str, values: Unchecked) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex; fit the real and imaginary parts as one longer curve")
        return checks.as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers ({error})") from None


def read_x(xdata: Unchecked, batch_shape: tuple[int, ...] | None) -> tuple[Unchecked, bool]:
    """As in SciPy, what is no array of numbers reaches the model as it is."""
    if batch_shape and isinstance(xdata, tuple) and any(np.shape(each) == batch_shape for each in xdata):
        return np.stack([np.broadcast_to(_numbers("xdata", each), batch_shape) for each in xdata], axis=1), True
    if hasattr(xdata, "columns") or not (isinstance(xdata, list | tuple | range) or hasattr(xdata, "__array__")):
        return xdata, False
    try:
        if np.asarray(xdata).dtype.kind not in "biufO":
            return xdata, False
        x = checks.as_floats(xdata)
    except (TypeError, ValueError):
        return xdata, False
    if batch_shape is None or isinstance(xdata, tuple):
        return x, False
    return x, x.shape == batch_shape or (x.shape[:1] + x.shape[2:] == batch_shape and len(batch_shape) == 2)


def _missing_in_x(x: np.ndarray, per_curve: bool, shape: tuple[int, ...]) -> np.ndarray:
    gaps = np.isnan(x if per_curve else x[None])
    if gaps.shape[-len(shape) :] != shape:
        if gaps.shape[1 : 1 + len(shape)] != shape:
            raise InputError(f"xdata holds NaN, and its shape {x.shape} does not tell which points those belong to")
        gaps = np.moveaxis(gaps.reshape(len(gaps), *shape, -1), -1, 1)
    return gaps.reshape(len(gaps), -1, np.prod(shape)).any(axis=1)


def _read_sigma(
    sigma: Unchecked, table: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Standard deviations in rows, or else a covariance matrix."""
    if sigma is None:
        return None, None
    (curves, m), values = table, _numbers("sigma", sigma)
    if values.size == 1 or values.shape in (shape, (m,)):
        return np.broadcast_to(values.ravel(), (1, m)), None
    if values.shape == (m, m) and curves == m and np.array_equal(values, values.T):
        if np.ptp(values):
            raise InputError("sigma may be a covariance matrix or a row for each curve; fit the curves in two batches")
    elif values.shape == (m, m) and curves != m:
        return None, values
    if values.shape in ((curves, *shape), (curves, 1)):
        return np.broadcast_to(values.reshape(curves, -1), table), None
    raise InputError(
        f"sigma has shape {values.shape}; give one number, one for each of the {m} points, or their covariance matrix"
    )


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    try:
        if not np.all(np.abs(covariance - covariance.T) <= 1e-6 * np.outer(sizes, sizes)):
            raise np.linalg.LinAlgError
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError("as a covariance matrix, sigma must be finite, symmetric and positive definite") from None
