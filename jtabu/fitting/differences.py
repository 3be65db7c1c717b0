"""Slopes by differences, for a model that JAX cannot trace. Error bars rest on them, so each step is tested."""

from collections.abc import Callable

import numpy as np

from jtabu.formulation.box import Box

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The model at some points, given which row of the parameters each belongs to."""

_EPS = np.finfo(float).eps
# A parameter's size is no guide to its step if it is near 0, or is a date, or if the model is noisy.
_OTHER_STEPS = (1e-2, 1e2, 1e-4, 1e4, 1e-6, 1e6, 1e-8, 1e9, 1e12, 1e15)
_SMALL_BEND, _SMALL_NOISE = 3e-4, 1e-8
_LOST_IN_NOISE = 1e4 * _EPS


def forward_slopes(values: Values, p: np.ndarray, box: Box, varies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Good enough to explore with. The slopes along each parameter and then the values, and the slopes' errors."""
    rows = np.arange(len(p))
    centre = values(p, rows)
    columns = np.concatenate([np.zeros((p.shape[1], *centre.shape)), centre[None]])
    size = _length(centre)
    for i in np.flatnonzero(varies):
        left, step = rows[np.isfinite(size)], 1e-7 * np.where(p[:, i] == 0, 1, np.abs(p[:, i]))
        for longer in (1, 1e5):
            if len(left):
                moved = p[left]
                moved[:, i] = _inside(p[left, i], longer * step[left], box.low[i], box.high[i], 1)
                change = values(moved, left) - centre[left]
                columns[i, left] = change / (moved[:, i] - p[left, i])[:, None]
                left = left[_length(change) <= _LOST_IN_NOISE * size[left]]
    return np.where(np.isfinite(columns) | ~np.isfinite(centre), columns, 0), np.full(p.T.shape, 1e-6)


def central_slopes(values: Values, p: np.ndarray, box: Box, varies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `forward_slopes`, to second order, at the step whose differences are straightest and above rounding."""
    rows = np.arange(len(p))
    centre = values(p, rows)
    columns = np.concatenate([np.zeros((p.shape[1], *centre.shape)), centre[None]])
    size, errors = _length(centre), np.ones(p.T.shape)
    for i in np.flatnonzero(varies).tolist():
        left, flaw = rows[np.isfinite(size)], np.full(len(p), np.inf)
        step = _EPS ** (1 / 3) * np.where(p[:, i] == 0, 1, np.abs(p[:, i]))
        for factor in (1, *_OTHER_STEPS):
            if not len(left):
                break
            slope, bend, rise = _parabola(values, p[left], left, centre[left], i, factor * step[left], box)
            bend, noise = bend / rise, _EPS * size[left] / rise
            is_better = bend + noise < flaw[left]
            better = left[is_better]
            columns[i, better], flaw[better] = slope[is_better], (bend + noise)[is_better]
            errors[i, better] = (bend**2 + noise)[is_better]
            left = left[~((bend < _SMALL_BEND) & (noise < _SMALL_NOISE))]
    return columns, errors


def _parabola(
    values: Values, p: np.ndarray, rows: np.ndarray, centre: np.ndarray, i: int, step: np.ndarray, box: Box
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slope of the parabola through three points within the bounds, and how far it bends and rises."""
    here, low, high = p[:, i], box.low[i], box.high[i]
    is_central = (here - step >= low) & (here + step <= high)
    far = np.where(is_central, here - step, _inside(here, step, low, high, 2))
    near = np.where(is_central, here + step, (here + far) / 2)
    secants = []
    for place in (near, far):
        moved = p.copy()
        moved[:, i] = place
        secants.append((values(moved, rows) - centre) / (place - here)[:, None])
    turn = (secants[0] - secants[1]) * ((near - here) / (near - far))[:, None]
    slope, length = secants[0] - turn, np.abs(near - here)
    return slope, _length(turn) * length, _length(slope) * length


def _inside(here: np.ndarray, step: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """`count` steps away, on the side that has room."""
    is_upward = (here + count * step <= high) | (high - here > here - low)
    return np.clip(here + np.where(is_upward, count, -count) * step, low, high)


def _length(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows))
