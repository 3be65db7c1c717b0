"""High ground, and a test of a route against it that never passes a blocked one."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy  # which loads `ndimage` on first use
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.threats import at, check_keys, coordinate, distance, is_list, point

MOST_CELLS = 25_000_000

_LATTICE = 1024  # squares along the longer side of the table of distances, or up to twice that
_BAND = 2**20  # cells that are interpolated at once
_TICKS = 8  # to a square's side, for distances in the table
_SAMPLES = 384  # along a route, shared equally among its legs
_FEWEST_SAMPLES = 16  # along a leg


class Clearance(NamedTuple):
    """The distance to high ground over a lattice of squares, southern row first; negative within high ground.

    Looking up is most of an evaluation's cost, so each square's four corners share one 32-bit word: the south-west
    distance, then five bits each for the steps to south-east, to north-west, and from there to north-east.
    """

    squares: AnyArray
    corner: AnyArray
    spacing: AnyArray | float

    @staticmethod
    def of(nodes: np.ndarray, corner: np.ndarray, spacing: float) -> "Clearance":
        """From the distance at each node, in squares. Neighbours differ by at most 1, so the steps fit."""
        ticks = np.floor(nodes * _TICKS).astype(np.int32)
        steps = (np.diff(ticks[:-1], axis=1), np.diff(ticks[:, :-1], axis=0), np.diff(ticks[1:], axis=1))
        words = ticks[:-1, :-1] * 2**15 + sum((step + 16) << 5 * k for k, step in enumerate(steps))
        return Clearance(words, corner, spacing)

    @staticmethod
    def round(high: np.ndarray, corner: np.ndarray, spacing: float, size: float) -> "Clearance":
        """From which squares hold high ground. `size` is the longer side of them all."""
        # From a node, the nearest point of a square is one of its nodes, so these distances are exact.
        high = scipy.ndimage.maximum_filter(np.pad(high, ((0, 1), (0, 1))), size=2, mode="constant")
        if high.all() or not high.any():
            return Clearance.of(np.full((2, 2), -2 if high.any() else 2), corner, size)
        distances = scipy.ndimage.distance_transform_edt
        return Clearance.of(distances(~high) - np.maximum(distances(high) - 1, 0), corner, spacing)

    def at(self, x: AnyArray, y: AnyArray) -> AnyArray:
        """A lower bound on the distance from points of the grid to high ground."""
        xp = x.__array_namespace__()
        rows, columns = self.squares.shape
        u, v = (x - self.corner[0]) / self.spacing, (y - self.corner[1]) / self.spacing
        i, j = xp.clip(v.astype(np.int32), 0, rows - 1), xp.clip(u.astype(np.int32), 0, columns - 1)
        word: AnyArray
        if xp is np:
            word = self.squares[i, j]
        else:
            word = jnp.ravel(self.squares).at[i * columns + j].get(mode="clip", wrap_negative_indices=False)
        along_south, up_west, along_north = (((word >> 5 * k) & 31) - 16 for k in range(3))
        east, north = u - j, v - i
        ticks = (word >> 15) + north * up_west + east * (along_south + north * (along_north - along_south))
        # Distance changes no faster than position, so interpolation errs by at most half a square's diagonal.
        return (ticks / _TICKS - 0.5**0.5) * self.spacing

    def doubt(self, legs: Legs) -> Array:
        """The length that the clear discs round points of the route leave uncovered, plus their depth in high ground.

        It is 0 only if the whole route is clear, between the points too.
        """
        steps = max(_SAMPLES // len(legs.length), _FEWEST_SAMPLES)
        step = legs.length / steps
        flown = jnp.arange(steps + 1, dtype=step.dtype)[:, None] * step
        clear = self.at(legs.x + flown * legs.east, legs.y + flown * legs.north)
        return jnp.sum(jnp.sum(jnp.maximum(step - clear[:-1] - clear[1:], 0), axis=0))


@dataclasses.dataclass(frozen=True, eq=False)
class Terrain:
    """A grid of heights, southern row first; +inf where the height is unknown.

    The ground at a point is the higher of its cell's height and the bilinear interpolation between cell centres.
    """

    heights: np.ndarray
    corner: np.ndarray
    cell: np.ndarray  # width and height
    altitude: float

    @property
    def far_corner(self) -> np.ndarray:
        return self.corner + self.cell * self.heights.shape[::-1]

    def covers(self, places: np.ndarray) -> np.ndarray:
        return np.all((places >= self.corner) & (places <= self.far_corner), axis=-1)

    def ground(self, places: np.ndarray) -> np.ndarray:
        """The height at each point."""
        position = np.moveaxis((places - self.corner) / self.cell - 0.5, -1, 0)[::-1]
        cell, smooth = (scipy.ndimage.map_coordinates(self._finite, position, order=k, mode="nearest") for k in (0, 1))
        return np.maximum(cell, smooth)

    def length_inside(self, route: np.ndarray) -> float:
        """How much of the route is in high ground or off the grid, from at least 20 points per cell."""
        total = 0.0
        for begin, end in itertools.pairwise(route):
            count = int(np.clip(20 * np.sum(abs(end - begin) / self.cell), 2000, 1e6))
            places = begin + (np.arange(count)[:, None] + 0.5) / count * (end - begin)
            total += np.mean((self.ground(places) >= self.altitude) | ~self.covers(places)) * np.hypot(*(end - begin))
        return float(total)

    @functools.cached_property
    def clearance(self) -> Clearance:
        size = self.far_corner - self.corner
        spacing = size.max() / np.clip(2 * max(self.heights.shape), _LATTICE, 2 * _LATTICE)
        high = self.high_quarters()
        for axis in (0, 1):
            high = _any_overlapping(high, axis, 2 * spacing / self.cell[1 - axis])
        return Clearance.round(high, self.corner, spacing, size.max())

    def high_quarters(self) -> np.ndarray:
        return _high_quarters(self._finite, self.altitude)

    @functools.cached_property
    def _finite(self) -> np.ndarray:
        """Unknown ground is taken to reach the altitude."""
        return np.where(np.isfinite(self.heights), self.heights, self.altitude)


def read_terrain(given: Unchecked) -> Terrain:
    keys = ("heights", "corner", "cell", "altitude")
    check_keys(given, keys, keys)
    with at("altitude"):
        altitude = coordinate("altitude", given["altitude"])
    try:
        heights: np.ndarray = np.ma.filled(np.ma.asarray(given["heights"], float), np.nan)
    except (TypeError, ValueError):
        heights = np.zeros(0)
    if heights.ndim != 2 or not 0 < heights.size <= MOST_CELLS:
        raise InputError(f"heights must be rows of numbers, of equal length and at most {MOST_CELLS:,} in all")
    cell = checks.each(distance)("cell", given["cell"] if is_list(given["cell"]) else [given["cell"]] * 2)
    heights = np.where(np.isfinite(heights), heights, np.inf)[::-1]
    return Terrain(heights, point("corner", given["corner"]), point("cell", cell), altitude)


def _high_quarters(heights: np.ndarray, altitude: float) -> np.ndarray:
    """Whether each quarter of each cell reaches the altitude. It goes band by band, to keep memory in proportion."""
    rows, columns = heights.shape
    high = np.empty((2 * rows, 2 * columns), bool)
    step = max(_BAND // columns, 1)
    for first in range(0, rows, step):
        margin = min(first, 1)
        band = heights[first - margin : first + step + 1]
        # The ground is bilinear on each quarter of a cell, so a quarter is highest at one of its corners.
        peaks = _at_half_cells(_at_half_cells(band, 0), 1) >= altitude
        found = peaks[:-1, :-1] | peaks[1:, :-1] | peaks[:-1, 1:] | peaks[1:, 1:]
        found |= (band >= altitude).repeat(2, axis=0).repeat(2, axis=1)
        high[2 * first : 2 * (first + step)] = found[2 * margin : 2 * (margin + step)]
    return high


def _at_half_cells(heights: np.ndarray, axis: int) -> np.ndarray:
    """Heights at the cells' edges and centres along an axis."""
    centres = np.moveaxis(heights, axis, 0)
    both = np.empty((2 * len(centres) + 1, centres.shape[1]))
    both[1::2], both[0], both[-1] = centres, centres[0], centres[-1]
    both[2:-1:2] = (centres[:-1] + centres[1:]) / 2
    return np.moveaxis(both, 0, axis)


def _any_overlapping(flags: np.ndarray, axis: int, width: float) -> np.ndarray:
    """Along an axis, whether each interval of `width` entries overlaps an entry that is true."""
    length = flags.shape[axis]
    bounds = np.minimum(np.arange(int(np.ceil(length / width)) + 1) * width, length)
    first, last = np.minimum(bounds[:-1].astype(int), length - 1), np.ceil(bounds[1:]).astype(int) - 1
    return np.logical_or.reduceat(flags, first, axis) | flags.take(last, axis)
