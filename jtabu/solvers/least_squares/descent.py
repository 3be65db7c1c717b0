"""A Levenberg-Marquardt descent within bounds, one trial point at a time.

It sees a point only as the triangle R of the QR factors of [Jacobian, residuals], so its steps do not suffer the
squared condition number of the normal equations. The same code serves one descent in a compiled search, and a
stack of them in NumPy, whose axis comes last.
"""

from typing import NamedTuple

from jtabu.base.aliases import AnyArray, ArrayLike
from jtabu.solvers.least_squares.triangles import back_substitute, namespace, triangle

_LEAST_GAIN_RATIO = 1e-4
_SHARE_OF_THE_WAY_TO_A_BOUND = 0.9
_APPROACHES_TO_A_BOUND = 2  # before a step may land on it, where a model is often singular
_SCALE_MEMORY = 0.5
_RELEASE = 1e-4  # of the damping, when only the damping may be what keeps the steps short


class Room(NamedTuple):
    """Where each variable may go."""

    low: AnyArray
    high: AnyArray
    typical: AnyArray  # the size of a large move, unless the variable itself is larger

    def reach(self, x: AnyArray) -> AnyArray:
        xp = namespace(x)
        return xp.where(self.high > self.low, xp.minimum(self.high - self.low, xp.maximum(abs(x), self.typical)), 1)


class Descent(NamedTuple):
    x: AnyArray
    cost: AnyArray  # the sum of squares at x; +inf until a point has had a value
    factor: AnyArray  # the triangle at x
    scale: AnyArray  # how hard each variable is damped
    damping: AnyArray
    growth: AnyArray  # of the damping at the next refusal; above 2 after one
    approaches: AnyArray  # for each variable, the steps in a row that a bound has cut short
    iterations: AnyArray
    trial: AnyArray  # the point to evaluate next
    promised: AnyArray  # the fall in cost that the linear model gives for it
    slight: AnyArray  # a fall that is not worth a step
    ended: AnyArray

    @property
    def slopes(self) -> AnyArray:
        """The length of each column of the Jacobian."""
        columns = self.factor[:-1]
        return namespace(columns).einsum("ij...,ij...->i...", columns, columns) ** 0.5

    @property
    def rounding(self) -> AnyArray:
        """The cost that rounding alone can cause."""
        return ((4 * namespace(self.x).finfo(self.x.dtype).eps * self.slopes * self.x) ** 2).sum(0)


def begin(x: AnyArray, damping: ArrayLike) -> Descent:
    xp, n = namespace(x), len(x)
    zero, zeros = xp.zeros_like(x[0]), xp.zeros_like(x)
    factor = xp.zeros((n + 1, n + 1, *x.shape[1:]), x.dtype)
    none = zero + xp.inf
    return Descent(x, none, factor, zeros, zero + damping, zero + 2, zeros, zero, x, none, zero, zero > 0)


def advance(descent: Descent, cost: AnyArray, factor: AnyArray, room: Room, tolerance: float | AnyArray) -> Descent:
    """Take in the trial point's cost and triangle, and choose the next trial.

    The descent has `ended` once no step promises more than `tolerance` times the cost, or if its start has no value.
    """
    xp = namespace(descent.x)
    least_damping: float = xp.finfo(descent.x.dtype).eps ** 1.5

    is_first = descent.cost == xp.inf
    was_slight = xp.abs(descent.promised) <= descent.slight
    ratio = (descent.cost - cost) / xp.where(descent.promised > 0, descent.promised, xp.inf)
    is_usable = xp.isfinite(cost + factor.sum((0, 1)) ** 2)
    accepted = is_usable & (is_first | (ratio > _LEAST_GAIN_RATIO))

    # Nielsen's rule, but quicker to trust a model that has proved right.
    change = xp.where(accepted, xp.maximum(0.1, 1 - (2 * xp.minimum(ratio, 1) - 1) ** 3), descent.growth)
    change = xp.where(is_first, 1, xp.where(was_slight, _RELEASE, change))
    descent = descent._replace(
        x=xp.where(accepted, descent.trial, descent.x),
        cost=xp.where(accepted, cost, descent.cost),
        factor=xp.where(accepted, factor, descent.factor),
        damping=xp.maximum(descent.damping * change, least_damping),
        growth=xp.where(was_slight, descent.growth, xp.where(accepted, 2, 2 * descent.growth)),
        iterations=descent.iterations + 1,
    )
    # A variable that hardly matters here is still damped enough to stay near, or it would leave for a plateau.
    least_scale = descent.cost**0.5 / room.reach(descent.x) + xp.finfo(cost.dtype).tiny ** 0.25
    scale = xp.maximum(xp.maximum(descent.slopes, least_scale), xp.where(accepted, _SCALE_MEMORY, 1) * descent.scale)
    descent = _with_trial(descent._replace(scale=scale), room, accepted)

    slight = tolerance * descent.cost + descent.rounding
    is_stationary = (descent.factor[-1, :-1] ** 2).sum(0) <= slight  # even without damping or bounds
    is_stuck = (xp.abs(descent.promised) <= slight) & ((descent.growth > 2) | (descent.damping <= least_damping))
    return descent._replace(
        slight=slight, ended=is_stationary | is_stuck | ~xp.isfinite(descent.cost + descent.damping)
    )


def _with_trial(descent: Descent, room: Room, has_moved: AnyArray) -> Descent:
    xp, x = namespace(descent.x), descent.x
    jacobian, residuals = descent.factor[:-1, :-1], descent.factor[-1, :-1]
    gradient = (jacobian * residuals).sum(1)
    held = ((x <= room.low) & (gradient >= 0)) | ((x >= room.high) & (gradient <= 0))
    trial = x + _damped_step(descent, residuals, held)

    # Variables that would cross a bound stop short of it, and the others make the best of that.
    inside = xp.clip(trial, room.low, room.high)
    crosses = inside != trial
    if xp.__name__ != "numpy" or crosses.any():
        short = x + _SHARE_OF_THE_WAY_TO_A_BOUND * (inside - x)
        stopped = xp.where(crosses, xp.where(descent.approaches < _APPROACHES_TO_A_BOUND, short, inside), x)
        left = residuals + (jacobian * (stopped - x)[:, None]).sum(0)
        trial = xp.clip(stopped + _damped_step(descent, left, held | crosses), room.low, room.high)

    change = (jacobian * (trial - x)[:, None]).sum(0)
    approaches = xp.where(crosses, descent.approaches + has_moved, 0)
    return descent._replace(trial=trial, promised=-(change * (2 * residuals + change)).sum(0), approaches=approaches)


def _damped_step(descent: Descent, residuals: AnyArray, held: AnyArray) -> AnyArray:
    """The step d with the least |J d + residuals|² + damping |scale d|², which leaves the held variables alone."""
    xp, n = namespace(descent.x), len(descent.x)
    scaled = descent.factor[:-1, :-1] * xp.where(held, 0, 1 / descent.scale)[:, None]
    diagonal = xp.eye(n + 1, n, dtype=scaled.dtype).reshape(n + 1, n, *descent.cost.ndim * [1]) * descent.damping**0.5
    factor = triangle(xp.concatenate([xp.concatenate([scaled, residuals[None]]), diagonal], axis=1))
    return xp.where(held, 0, -back_substitute(factor[:-1, :-1], factor[-1, :-1]) / descent.scale)
