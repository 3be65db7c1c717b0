"""Krawczyk's test of a square system, on many boxes at once. Boxes are columns."""

from typing import NamedTuple

import numpy as np

from jtabu.formulation.box import Box
from jtabu.intervals.derivatives import jacobian
from jtabu.intervals.interval import EPS, TINY, Interval, down, up
from jtabu.intervals.tape import Tape
from jtabu.solvers.covering.rows import Rows


class Image(NamedTuple):
    """What the test shows of each box."""

    boxes: Box  # hold all of its roots
    is_proved: np.ndarray  # that it has exactly one
    contraction: np.ndarray  # roughly the factor by which the test shrinks a box here
    is_noise: np.ndarray  # whether the equations vary on it by no more than their rounding
    gains: np.ndarray  # of halving each side


class Krawczyk:
    """With C near the inverse of the Jacobian J, each root in a box X lies in K = c - C f(c) + (I - C J(X)) (X - c).

    If K is inside X and off its faces, X holds exactly one root.
    """

    def __init__(self, rows: Rows) -> None:
        self.free, self.widths = rows.region.free, rows.region.width[rows.region.free]
        self.values = Tape(rows.graph, rows.eq)
        self.slopes = Tape(rows.graph, rows.eq + np.array(jacobian(rows.graph, rows.eq))[:, self.free].ravel().tolist())

    def image(self, boxes: Box) -> Image:
        n, centre = len(self.widths), np.asarray(boxes.centre)
        table, at_centre = self.slopes.enclose(*boxes), self.values.enclose(centre, centre)
        ranges, slopes = table.at(slice(n)), Interval(*(end[n:].T.reshape(-1, n, n) for end in table[:2]))
        low, high, middle = (each[self.free].T[..., None] for each in (*map(np.asarray, boxes), centre))
        reach = up(np.maximum(middle - low, high - middle))
        value, value_error = (each.T[..., None] for each in at_centre.centre_and_radius())
        slope, slope_error = slopes.centre_and_radius()

        inverse, rounding, identity = _inverse(slope), 2 * (n + 4) * EPS, np.eye(n)
        size = np.abs(inverse)
        spread = (
            np.abs(identity - inverse @ slope) + size @ (slope_error + rounding * np.abs(slope)) + rounding * identity
        )
        radius = up(size @ (value_error + rounding * np.abs(value)) + (spread + TINY) @ reach + TINY, rounding)
        is_regular = np.all(ranges.is_regular & at_centre.is_regular, axis=0)
        radius[~is_regular] = np.inf
        step = -inverse @ value
        new_low, new_high = down(middle + down(step - radius)), up(middle + up(step + radius))

        image = Box(boxes.low.copy(), boxes.high.copy())
        image.low[self.free], image.high[self.free] = new_low[..., 0].T, new_high[..., 0].T
        smears = slopes.magnitude * reach.transpose(0, 2, 1)
        gains = np.zeros_like(centre)
        gains[self.free] = np.sum(smears / np.sum(smears + TINY, axis=2, keepdims=True), axis=1).T
        return Image(
            boxes=image,
            is_proved=np.all((new_low > low) & (new_high < high), axis=(1, 2)),
            contraction=np.max(spread @ self.widths / self.widths, axis=1),
            is_noise=np.all(np.abs(value) + smears.sum(axis=2, keepdims=True) <= 8 * value_error, axis=(1, 2))
            & is_regular,
            gains=np.where(is_regular, gains, np.nan),
        )


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Any matrix serves, so the identity stands in where there is no inverse."""
    identity = np.eye(matrices.shape[-1])
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    inverse = np.linalg.inv(np.where(is_regular[:, None, None], matrices, identity))
    return np.where(np.isfinite(inverse) & (np.abs(inverse) > TINY), inverse, 0)
