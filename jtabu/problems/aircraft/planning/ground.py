"""The ground under a flight plan: the part of a grid that is needed, and its high ground in the plane of the search."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jtabu.base.errors import InputError
from jtabu.problems.aircraft.planning.surface import Area, GridMap, Surface
from jtabu.problems.aircraft.terrain import MOST_CELLS, Clearance, Terrain

_KNOTS = 65  # along each side of the area; between them, the way from the plane to the grid is interpolated
_FEWEST_SQUARES, _MOST_SQUARES = 512, 2048  # along the longer side of the table of distances
_BAND = 128  # rows of that table that are made at once


class Raster(NamedTuple):
    """A grid of heights that can be read in part."""

    crs: str | None  # None for the mission's own coordinates
    transform: np.ndarray  # 3 by 3: from (column, row, 1), counted from the first cell's outer corner, to (x, y, 1)
    shape: tuple[int, int]
    read: Callable[[slice, slice], np.ndarray]  # rows and columns, with NaN where the height is unknown

    @staticmethod
    def of(heights: np.ndarray, corner: Sequence[float], cell: Sequence[float], crs: str | None) -> "Raster":
        """From rows with the northern one first, and the south-west corner."""
        transform = np.array([[cell[0], 0, corner[0]], [0, -cell[1], corner[1] + cell[1] * len(heights)], [0, 0, 1]])
        return Raster(crs, transform, (len(heights), heights.shape[1]), lambda rows, columns: heights[rows, columns])


@dataclasses.dataclass(frozen=True, eq=False)
class Ground:
    cells: Terrain  # the window that was read, in units of its cells; its altitude is the highest ground allowed
    grid_map: GridMap
    to_cells: np.ndarray
    area: Area  # the part of the plane that it serves
    clearance: Clearance

    @staticmethod
    def under(area: Area, surface: Surface, rasters: Sequence[Raster], limit: float, nodata: float | None) -> "Ground":
        grid_map, to_cells = surface.grid_map(rasters[0].crs), np.linalg.inv(rasters[0].transform)

        def in_cells(in_plane: np.ndarray) -> np.ndarray:
            return _applied(to_cells, grid_map(surface.from_plane(in_plane)))

        knots = _lattice(*np.linspace(*area, _KNOTS).T)
        cells = in_cells(knots)
        if not np.isfinite(cells).all():
            raise InputError("the grid's reference system does not reach the mission")
        needed = Area.round(cells.reshape(-1, 2))
        heights, corner = _read_window(rasters, needed.padded(2 + needed.size / 1000), grid_map.period)
        heights[np.isnan(heights)] = np.inf if nodata is None else nodata
        terrain = Terrain(heights, corner, np.ones(2), limit)

        step = max(np.abs(np.diff(cells, axis=axis)).max() for axis in (0, 1))
        on_grid = Area(corner, terrain.far_corner).padded(step).holds(cells)
        if not on_grid.any():
            raise InputError("the mission is off the terrain grid")
        area = Area.round(knots[on_grid]).padded(area.size / (_KNOTS - 1)).within(area)
        return Ground(terrain, grid_map, to_cells, area, _clearance(terrain, area, in_cells))

    @property
    def limit(self) -> float:
        return self.cells.altitude

    @property
    def spacing(self) -> float:
        """The side of a square in the table of distances, which is one square if no ground is high."""
        return min(float(self.clearance.spacing), self.area.size / _FEWEST_SQUARES)

    def in_cells(self, places: np.ndarray) -> np.ndarray:
        return _applied(self.to_cells, self.grid_map(places))

    def height(self, places: np.ndarray) -> np.ndarray:
        """At points in the mission's coordinates: NaN off the grid or where it is unknown."""
        cells = self.in_cells(places)
        column, row = np.moveaxis(
            np.clip(cells - self.cells.corner, 0, np.array(self.cells.heights.shape[::-1]) - 1), -1, 0
        )
        is_known = self.cells.covers(cells) & np.isfinite(self.cells.heights[row.astype(int), column.astype(int)])
        return np.where(is_known, self.cells.ground(cells), np.nan)

    def room(self, in_plane: np.ndarray) -> np.ndarray:
        """A lower bound on the distance to high or unknown ground."""
        return np.asarray(self.clearance.at(in_plane[..., 0], in_plane[..., 1]))

    def keeps_off(self, a: np.ndarray, b: np.ndarray, standoff: float) -> np.ndarray:
        """Whether each leg keeps about this far from high ground. It strides as far as each point's room allows."""
        length = np.hypot(*(b - a).T)
        heading, flown = (b - a) / np.where(length > 0, length, 1)[:, None], np.zeros(len(a))
        is_clear, going = np.ones(len(a), bool), np.arange(len(a))
        while going.size:
            spare = self.room(a[going] + flown[going, None] * heading[going]) - standoff
            is_clear[going] = spare > 0
            flown[going] += np.maximum(spare, self.spacing / 2)
            going = going[(spare > 0) & (flown[going] < length[going])]
        return is_clear


def _applied(transform: np.ndarray, places: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return places @ transform[:2, :2].T + transform[:2, 2]


def _lattice(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(x, y), axis=-1)


def _read_window(rasters: Sequence[Raster], needed: Area, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The heights in an area of the first raster's cells, from all the tiles, and their first column and row."""
    needed, first = Area(np.floor(needed.low), np.ceil(needed.high)), rasters[0]
    parts = []
    for raster in rasters:
        for shift in {-period, 0.0, period}:
            moved = np.linalg.inv(first.transform) @ (raster.transform + np.outer([shift, 0, 0], [0, 0, 1]))
            origin, size = np.round(moved[:2, 2]), np.array(raster.shape[::-1])
            part = Area(origin, origin + size).within(needed)
            drift = abs(moved[:2, :2] - np.eye(2)) @ size
            if raster.crs != first.crs or drift.max() > 0.01:
                raise InputError("the tiles differ in reference system or cell size; merge them into one grid")
            if np.all(part.low < part.high):
                if abs(moved[:2, 2] - origin).max() > 0.01:
                    raise InputError("the cells of the tiles do not line up; merge them into one grid")
                parts.append((raster, origin, part))
    if not parts:
        corners = _applied(first.transform, np.array([[0, first.shape[0]], [first.shape[1], 0]])).round(6).tolist()
        raise InputError(
            f"the mission is off the terrain grid, which runs from {corners[0]} to {corners[1]} in its own coordinates"
        )
    window = Area.round(np.vstack([corner for *_, part in parts for corner in part]))
    columns, rows = (window.high - window.low).astype(int).tolist()
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"the part of the grid round the mission has {rows * columns:,} cells, and the limit is {MOST_CELLS:,}; "
            "set a smaller reach, or resample the grid by its maximum"
        )
    heights = np.full((rows, columns), np.nan)
    for raster, origin, part in parts:
        target = heights[_slices(part, window.low)]
        np.fmax(target, raster.read(*_slices(part, origin)), out=target)
    return heights, window.low


def _slices(part: Area, origin: np.ndarray) -> tuple[slice, slice]:
    columns, rows = (
        slice(int(low), int(high)) for low, high in zip(part.low - origin, part.high - origin, strict=True)
    )
    return rows, columns


def _clearance(terrain: Terrain, area: Area, in_cells: Callable[[np.ndarray], np.ndarray]) -> Clearance:
    """A square of the plane is high if its bounding box in the grid meets high ground, or leaves the grid."""
    count = int(np.clip(2 * max(terrain.heights.shape), _FEWEST_SQUARES, _MOST_SQUARES))
    spacing = area.size / count
    x, y = (low + spacing * np.arange(np.ceil((high - low) / spacing) + 1) for low, high in zip(*area, strict=True))

    fine_x, fine_y = (np.linspace(each[0], each[-1], 2 * _KNOTS - 1) for each in (x, y))
    exact = 2 * (in_cells(_lattice(fine_x, fine_y)) - terrain.corner)  # in quarters of cells
    splines = [scipy.interpolate.RectBivariateSpline(fine_y[::2], fine_x[::2], exact[::2, ::2, i]) for i in (0, 1)]
    slack = 0.01 + 2 * max(abs(spline(fine_y, fine_x) - exact[..., i]).max() for i, spline in enumerate(splines))
    if slack > 2:
        raise InputError("the grid is too distorted here, as one in degrees is near a pole; reproject it")

    totals = np.zeros(2 * np.array(terrain.heights.shape) + 1, np.int32)
    totals[1:, 1:] = terrain.high_quarters()
    for axis in (0, 1):
        np.cumsum(totals, axis=axis, out=totals)
    high = np.zeros((len(y) - 1, len(x) - 1), bool)
    for first in range(0, len(high), _BAND):
        band, spans = high[first : first + _BAND], []
        for spline, end in zip(splines, totals.shape[::-1], strict=True):
            nodes = spline(y[first : first + _BAND + 1], x)
            corners = np.array([nodes[:-1, :-1], nodes[1:, :-1], nodes[:-1, 1:], nodes[1:, 1:]])
            span = np.floor(corners.min(axis=0) - slack), np.ceil(corners.max(axis=0) + slack)
            band |= (span[0] < 0) | (span[1] >= end)
            spans.append(np.clip(span, 0, end - 1).astype(int))
        (left, right), (top, bottom) = spans
        band |= totals[bottom, right] - totals[top, right] - totals[bottom, left] + totals[top, left] > 0
    return Clearance.round(high, area.low, spacing, area.size)
