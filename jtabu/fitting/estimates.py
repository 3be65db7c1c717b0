"""What the data say of the parameters at a minimum: their covariance, and which of them it cannot be given for."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jtabu.fitting.objective import Ends, Objective
from jtabu.solvers.least_squares.triangles import back_substitute, triangle

_ABOVE_NOISE = 30  # how far a direction must stand above the error of the slopes to count as seen
_LEAST_SHARE = 1e-4  # of an unseen direction, that makes a parameter undetermined
_NO_SLOPE = 1e-2  # a slope with a larger error is that of a jump
_NEAR_A_BOUND = 1e-4  # in standard errors
_LEVEL = 0.99  # of the confidence region in which another minimum fits nearly as well


class Estimates(NamedTuple):
    """One row for each minimum."""

    ends: Ends
    residuals: np.ndarray  # the data less the model
    rss: np.ndarray
    variance: np.ndarray  # of one whitened residual; +inf with no degree of freedom
    root: np.ndarray  # its product with its transpose is the covariance in the directions that the data see
    unseen: np.ndarray  # its columns are the other directions, or 0
    undetermined: np.ndarray
    at_bound: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Estimates":
        return Estimates(self.ends.take(rows), *(column[rows] for column in self[1:]))

    def put(self, rows: np.ndarray, other: "Estimates") -> None:
        for column, new in zip((*self.ends, *self[1:]), (*other.ends, *other[1:]), strict=True):
            column[rows] = new

    @property
    def errors(self) -> np.ndarray:
        """As if there were no bounds."""
        return np.where(self.undetermined, np.inf, np.sqrt(np.vecdot(self.root, self.root)))


def estimate(objective: Objective, ends: Ends, absolute_sigma: bool) -> Estimates:
    data, loss, parameters, count = objective.data, objective.loss, objective.parameters, len(ends.p)
    n, dof = parameters.n, objective.dof[ends.curve]
    residuals, factors, errors = np.empty((count, data.m)), np.empty((n, n, count)), np.empty((n, count))
    rss, scatter = np.empty(count), np.empty(count)
    for block, columns, error in objective.curves.with_slopes(ends.p, ends.curve, False):
        curves, errors[:, block] = ends.curve[block], error
        residuals[block] = columns[-1] = data.y[curves] - columns[-1]
        columns = data.whitened(columns, curves)
        rss[block] = scatter[block] = np.vecdot(columns[-1], columns[-1])
        if loss.is_robust:
            scatter[block] = _robust_scatter(objective, columns[-1], curves)
            columns[:-1] *= np.sqrt(loss.weights(columns[-1]))
        factors[..., block] = triangle(columns[:-1].swapaxes(1, 2), augmented=False)

    # Data with no noise at all still say nothing of what lies below their rounding.
    scatter = np.maximum(scatter, data.rounding[ends.curve] / 64)
    variance = np.ones(count) if absolute_sigma else np.where(dof > 0, scatter / dof, np.inf)
    root, unseen, is_loose = _inverse(factors, errors, parameters.varies)
    root *= np.sqrt(variance)[:, None, None]
    spread = np.sqrt(np.vecdot(root, root))
    undetermined = parameters.varies & (is_loose | ~np.isfinite(spread) | ~np.isfinite(ends.cost)[:, None])
    gap = np.minimum(ends.p - parameters.box.low, parameters.box.high - ends.p)
    near = _NEAR_A_BOUND * np.minimum(np.where(undetermined, 0, spread), parameters.box.width)
    root = np.where(np.isfinite(root), root, 0)
    return Estimates(ends, residuals, rss, variance, root, unseen, undetermined, parameters.varies & (gap <= near))


def margin(objective: Objective, best: Estimates, absolute_sigma: bool) -> np.ndarray:
    """How much higher a cost may be, and still lie in the joint confidence region."""
    n, dof = objective.parameters.box.free.sum(), objective.dof[best.ends.curve]
    variance = best.ends.cost / np.maximum(dof, 1)
    if absolute_sigma:  # a model that does not fit at all makes no fine distinctions either
        return special.chdtri(n, 1 - _LEVEL) * np.maximum(variance, 1)
    return n * special.fdtri(n, np.maximum(dof, 1), _LEVEL) * np.minimum(variance, best.variance)


def _robust_scatter(objective: Objective, residuals: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """What stands for the sum of squares in Huber's covariance of an M-estimate, beside weighted slopes."""
    loss, used = objective.loss, objective.data.used[curves]
    weights, curvatures = loss.weights(residuals), loss.curvatures(residuals)
    mean = np.maximum(np.mean(curvatures, axis=1, where=used), 0)
    share = objective.parameters.box.free.sum() / objective.data.points[curves]
    correction = 1 + share * np.var(curvatures, axis=1, where=used) / mean**2
    return np.sum((weights * residuals) ** 2, axis=1) * np.mean(weights, axis=1, where=used) * (correction / mean) ** 2


def _inverse(factors: np.ndarray, errors: np.ndarray, varies: np.ndarray) -> tuple[np.ndarray, ...]:
    """A root of the inverse of JᵀJ, the directions in which it has none, and the parameters that share in those.

    Each column is measured in its own error, so that the verdict does not depend on the parameters' units.
    """
    n, count = errors.shape
    lengths, identity = np.sqrt((factors**2).sum(1)), np.eye(n)[:, :, None]
    is_slope = varies[:, None] & (lengths > 0) & (errors < _NO_SLOPE)
    units = np.where(is_slope, lengths * np.maximum(errors, 1e-15), np.inf)
    # A column that is held is 0, and so is its row, which leaves room for one that is plainly seen.
    scaled = np.nan_to_num(factors / units[:, None], posinf=0, neginf=0) + 1e8 * identity * ~varies[:, None, None]
    root = np.stack([back_substitute(scaled, np.broadcast_to(each, (n, count))) for each in identity], axis=1)
    root, unseen = np.moveaxis(np.asarray(root), -1, 0).copy(), np.zeros((count, n, n))

    if len(rows := np.flatnonzero(~((root**2).sum((1, 2)) < _ABOVE_NOISE**-2))):
        # The SVD is accurate only beside its largest value, so it gets columns of length 1.
        precision = np.where(units[:, rows] < np.inf, np.maximum(errors[:, rows], 1e-15), 1e-8).T
        _, values, directions = np.linalg.svd(scaled[..., rows].T * precision[:, None, :])
        noise = np.sqrt(((directions * precision[:, None, :]) ** 2).sum(2))
        is_seen = values > _ABOVE_NOISE * np.maximum(noise, 1e-15)
        inverse = directions / np.where(is_seen, values, np.inf)[..., None] * precision[:, None, :]
        root[rows] = inverse.swapaxes(1, 2)
        unseen[rows] = (directions * ~is_seen[..., None]).swapaxes(1, 2)
    is_loose = np.vecdot(unseen, unseen) > _LEAST_SHARE**2
    unseen = unseen * is_loose[..., None] / np.where(lengths > 0, lengths, 1).T[..., None]
    return root / units.T[..., None], unseen, is_loose
