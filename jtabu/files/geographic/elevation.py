"""Heights from GeoTIFF, SRTM and ESRI ASCII grids, as rasters from which a window can be read."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jtabu.base.errors import InputError, needs_extra
from jtabu.files.ascii_grid import looks_like_degrees, projection_beside, read_ascii_grid
from jtabu.files.text import fault, read_bytes, uncompressed, warn
from jtabu.problems.aircraft.planning.ground import Raster

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TILE_NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)", re.IGNORECASE)
_TILE_SHAPES = {2 * rows * columns: (rows, columns) for rows, columns in ((1201, 1201), (3601, 3601), (3601, 1801))}
_LOWEST, _HIGHEST = -9000.0, 9000.0  # beyond these, a height on the Earth is a marker of no data
_METRES = {
    "m|met(re|er)s?": 1.0,
    "ft|f[oe]+t|international f[oe]+t": 0.3048,
    "us[ _-]?(survey[ _])?f[oe]*t|ftus": 1200 / 3937,
}
_MOST_BLOCK_CELLS = 100_000_000


def is_binary_grid(path: Path) -> bool:
    return uncompressed(path).suffix.lower() in (".tif", ".tiff", ".geotiff", ".hgt")


def read_raster(path: Path, on_earth: bool) -> Raster:
    suffix = uncompressed(path).suffix.lower()
    if suffix in (".vrt", ".xml", ".zip"):
        advice = "unpack it" if suffix == ".zip" else "it points to other sources, which are not followed"
        raise fault(path, None, f"terrain must be a GeoTIFF, an SRTM .hgt or an ESRI ASCII grid; {advice}")
    if suffix == ".hgt":
        if not on_earth:
            raise fault(path, None, 'an SRTM tile is in degrees, so the mission needs crs = "EPSG:4326"')
        return _read_tile(path)
    return _read_geotiff(path, on_earth) if is_binary_grid(path) else _read_ascii(path, on_earth)


def _read_ascii(path: Path, on_earth: bool) -> Raster:
    grid, crs = read_ascii_grid(path, warns_of_degrees=not on_earth), projection_beside(path) if on_earth else None
    if on_earth and not crs and not looks_like_degrees(grid):
        raise fault(path, None, "it does not seem to be in degrees, and no .prj file beside it says what it is in")
    return Raster.of(grid["heights"], grid["corner"], grid["cell"], crs)


def _read_tile(path: Path) -> Raster:
    """Its name gives the centre of its south-west cell, and its size the number of cells."""
    if not (name := _TILE_NAME.search(path.name)):
        raise fault(path, None, "an SRTM tile is placed by its name, which must be like N47E008.hgt")
    south, west = (int(name[i + 1]) * (-1 if name[i].upper() in "SW" else 1) for i in (1, 3))
    data = read_bytes(path, max(_TILE_SHAPES))
    if len(data) not in _TILE_SHAPES:
        raise fault(
            path, None, f"it has {len(data):,} bytes, but an SRTM tile has 1,201 or 3,601 rows; is it cut short?"
        )
    heights = np.frombuffer(data, ">i2").reshape(_TILE_SHAPES[len(data)])
    cell = [1 / (count - 1) for count in heights.shape[::-1]]
    tile = Raster.of(heights, [west - cell[0] / 2, south - cell[1] / 2], cell, "EPSG:4326")
    return tile._replace(read=lambda rows, columns: _plausible(heights[rows, columns].astype(float)))


def _read_geotiff(path: Path, on_earth: bool) -> Raster:
    with _opened(path) as source:
        if source.count != 1 or source.colorinterp[0].name == "palette" or "complex" in source.dtypes[0]:
            raise fault(path, None, "it is a picture or has several bands; terrain needs one band of heights")
        if source.transform.is_identity or source.transform.is_degenerate or (on_earth and not source.crs):
            raise fault(path, None, "it does not say where it lies; save it as a GeoTIFF with its reference system")
        if not on_earth and source.crs and source.crs.is_geographic:
            raise fault(path, None, 'it is in degrees, so the mission needs crs = "EPSG:4326"')
        if math.prod(source.block_shapes[0]) > _MOST_BLOCK_CELLS:
            raise fault(path, None, "it is stored in blocks that are too large to read; save it with tiles")
        crs = source.crs.to_wkt() if on_earth else None
        unit = _height_unit(path, source) if on_earth else 1.0
        scale, offset = source.scales[0] * unit, source.offsets[0] * unit
        transform, shape = np.array([*source.transform[:6], 0, 0, 1]).reshape(3, 3), source.shape
    for beside in (path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk")):
        if beside.exists():
            warn(
                path, None, f"{beside.name} is not read; any mask, scale or reference system must be in the file itself"
            )

    def read(rows: slice, columns: slice) -> np.ndarray:
        with _opened(path) as source:
            cells = source.read(1, window=((rows.start, rows.stop), (columns.start, columns.stop)), masked=True)
        heights = cells.data.astype(float)
        heights[np.ma.getmaskarray(cells) | np.isin(cells.data, (-9999, -32767, -32768))] = np.nan
        heights *= scale
        heights += offset
        return _plausible(heights) if on_earth else np.where(abs(heights) < 1e30, heights, np.nan)

    return Raster(crs, transform, shape, read)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator["DatasetReader"]:
    """As one local TIFF and nothing else: GDAL's other formats, and files beside this one, can hold links."""
    try:
        import rasterio
    except ImportError:
        raise fault(path, None, f"a GeoTIFF {needs_extra('geo')}") from None
    try:
        with path.open("rb") as file:
            mark = file.read(4)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if mark not in _TIFF_MARKS:
        raise fault(path, None, "this is not a TIFF file; if it is compressed, unpack it")
    alone = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GTIFF_REPORT_COMPD_CS": "YES"}
    try:
        with rasterio.Env(**alone), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="GTiff", GEOREF_SOURCES="INTERNAL") as source:
                yield source
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise fault(path, None, f"this GeoTIFF is damaged or cut short ({error.__cause__ or error!s:.120})") from None


def _height_unit(path: Path, source: "DatasetReader") -> float:
    """In metres. GDAL gives the band the unit of a vertical reference system, if the file has one."""
    unit = (source.units[0] or "").strip().lower()
    if not unit and "f" in source.crs.linear_units.lower():
        warn(path, None, "its grid is in feet, but it gives no unit for its heights, which are taken as metres")
    for pattern, metres in _METRES.items():
        if re.fullmatch(pattern, unit or "m"):
            return metres
    raise fault(path, None, f"its heights are in {unit!r:.40}; convert them to metres")


def _plausible(heights: np.ndarray) -> np.ndarray:
    heights[(heights < _LOWEST) | (heights > _HIGHEST)] = np.nan
    return heights
