"""The WGS 84 ellipsoid, searched in a gnomonic projection, in which geodesics are all but straight.

See Karney, "Algorithms for geodesics", section 8. Only a mission with a `crs` imports this, as it needs the extra.
"""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from jtabu.base.errors import InputError
from jtabu.problems.aircraft.planning.surface import RIM, Area, GridMap, Surface
from jtabu.problems.aircraft.planning.zones import Zone

WGS84 = pyproj.Geod(ellps="WGS84")

_FARTHEST_STOP = 500e3  # from the mission's middle
_FARTHEST_SEARCH = 700e3  # along each axis
_FARTHEST_RIM = 1500e3  # beyond which a circle is too far from round in the plane


class Earth(Surface):
    """Points are [longitude, latitude] in degrees, and the plane is in metres east and north of the `middle`."""

    crs = "EPSG:4326"
    limits = Area(np.full(2, -_FARTHEST_SEARCH), np.full(2, _FARTHEST_SEARCH))

    def __init__(self, stops: np.ndarray) -> None:
        self._centre_on(stops[0])
        if self.distance(self.middle, stops).max() <= 2 * _FARTHEST_STOP:
            self._centre_on(self.from_plane(np.mean(Area.round(self.to_plane(stops)), axis=0)))
        reach = self.distance(self.middle, stops).max()
        if reach > _FARTHEST_STOP:
            across = self.distance(stops[:, None], stops).max()
            raise InputError(
                f"the mission is too large to plan accurately: it is {across / 1e3:,.0f} km across, and its points "
                f"must lie within {_FARTHEST_STOP / 1e3:g} km of its middle. Split it, or check that each point is "
                "[longitude, latitude]"
            )
        self.tolerance = max(0.01, 1e-5 * reach)
        self.curvature = (1 - WGS84.es * np.sin(np.radians(self.middle[1])) ** 2) / WGS84.b

    def _centre_on(self, middle: np.ndarray) -> None:
        self.middle = middle
        self._projection = pyproj.Proj(proj="gnom", lon_0=float(middle[0]), lat_0=float(middle[1]), ellps="WGS84")

    @staticmethod
    def check(name: str, places: np.ndarray) -> None:
        is_wrong = (abs(places[:, 1]) > 90) | (abs(places[:, 0]) > 360)
        if is_wrong.any():
            place = places[is_wrong.argmax()]
            if abs(place).max() > 360:
                raise InputError(f"{name} {place.tolist()} is not [longitude, latitude] in degrees")
            raise InputError(
                f"{name} {place.tolist()} has a latitude beyond 90; the order is [longitude, latitude], "
                "so the two may be swapped"
            )

    def to_plane(self, places: np.ndarray) -> np.ndarray:
        return np.stack(self._projection(places[..., 0], places[..., 1]), axis=-1)

    def from_plane(self, places: np.ndarray) -> np.ndarray:
        return np.stack(self._projection(places[..., 0], places[..., 1], inverse=True), axis=-1)

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _geodesics(a, b)[2]

    def between(self, a: np.ndarray, b: np.ndarray, share: np.ndarray) -> np.ndarray:
        bearing, _, length = _geodesics(a, b)
        return _ahead(a, bearing, share * length)

    def turns(self, path: np.ndarray) -> np.ndarray:
        bearing, back, _ = _geodesics(path[:-1], path[1:])
        return abs((bearing[1:] - back[:-1]) % 360 - 180)

    def length_error(self, area: Area) -> float:
        """The search measures on a sphere, so it misses only how the curvature changes across the area."""
        return 1e-8 + 4 * WGS84.f * (self.curvature * np.linalg.norm(area.corners, axis=1).max()) ** 3

    def drawn(self, zone: Zone, area: Area) -> list[Zone]:
        if zone.radius:
            centre, away = zone.rings[0], self.distance(self.middle, zone.rings[0][0])
            if away - zone.radius > np.linalg.norm(area.corners, axis=1).max():
                return []
            if away + zone.radius < _FARTHEST_RIM:
                rim, centre = self.to_plane(_ahead(centre, RIM, np.array(zone.radius))), self.to_plane(centre)
                return [dataclasses.replace(zone, rings=(centre,), radius=np.linalg.norm(rim - centre, axis=1).max())]
        return _zones(zone, self._shape(zone, area, rim_scale=1.0001))

    def drawn_outside(self, shapes: Sequence[Zone], area: Area) -> list[Zone]:
        # Growing the parts a little closes the seams where they were cut at a meridian.
        parts = [self._shape(shape, area, rim_scale=0.9999) for shape in shapes]
        inside = shapely.union_all(shapely.buffer(parts, self.tolerance / 100, join_style="bevel"))
        return _zones(Zone(shapes[0].label, (), inclusion=True), shapely.Polygon(area.corners).difference(inside))

    def grid_map(self, crs: str | None) -> GridMap:
        return _Reprojection(crs or self.crs, self.middle)

    def _shape(self, zone: Zone, area: Area, rim_scale: float) -> shapely.Geometry:
        """In the plane. A side is straight in longitude and latitude, as in GeoJSON, so here it is a curve."""
        rings = (_ahead(zone.rings[0], RIM, np.array(zone.radius * rim_scale)),) if zone.radius else zone.rings
        window = self._window(area)
        outline, *holes = (_part_in(window, ring) for ring in rings)
        parts = _polygons(outline.difference(shapely.union_all(holes)) if holes else outline)
        curved = [shapely.Polygon(self._curve(part.exterior), [*map(self._curve, part.interiors)]) for part in parts]
        return shapely.union_all(shapely.make_valid(curved)) if curved else shapely.Polygon()

    def _window(self, area: Area) -> shapely.Polygon:
        """Longitudes and latitudes that cover the area."""
        if (known := vars(self).get("_last_window")) and known[0] is area:
            return known[1]
        area_with_room = area.padded(area.size / 20)
        frame = shapely.Polygon(area_with_room.corners).segmentize(area.size / 200)
        longitude, latitude = self.from_plane(shapely.get_coordinates(frame)).T
        east = (longitude - self.middle[0] + 180) % 360 - 180
        pole = np.array([0, np.copysign(90, self.middle[1])])
        if abs(self.middle[1]) > 60 and area_with_room.holds(self.to_plane(pole)):
            east, latitude = np.array([-180, 180]), np.append(latitude, pole[1])
        window = shapely.box(self.middle[0] + east.min(), latitude.min(), self.middle[0] + east.max(), latitude.max())
        self._last_window = area, window
        return window

    def _curve(self, ring: shapely.LinearRing) -> np.ndarray:
        """Each side is halved until it lies within the tolerance of its chord."""
        corners = shapely.get_coordinates(ring.segmentize(1))
        while True:
            middles = (corners[:-1] + corners[1:]) / 2
            ends, seen = (self.to_plane(each).view(complex).ravel() for each in (corners, middles))
            bent = abs(((seen - ends[:-1]) * np.diff(ends).conj()).imag) > 0.8 * self.tolerance * abs(np.diff(ends))
            bent &= abs(np.diff(ends)) > self.tolerance
            if not bent.any():
                return np.column_stack([ends.real, ends.imag])
            corners = np.insert(corners, np.flatnonzero(bent) + 1, middles[bent], axis=0)


class _Reprojection(GridMap):
    def __init__(self, crs: str, middle: np.ndarray) -> None:
        try:
            target = pyproj.CRS(crs).to_2d()
            try:
                self._transformer = pyproj.Transformer.from_crs(Earth.crs, target, always_xy=True, allow_ballpark=False)
            except pyproj.exceptions.ProjError:
                self._transformer = pyproj.Transformer.from_crs(Earth.crs, target, always_xy=True)
                doubt = "the shift from the terrain's datum to WGS 84 is unknown, so it is taken to be none"
                logging.getLogger("jtabu").warning("%s", doubt)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"the grid's reference system cannot be placed on the Earth: {error!s:.120}") from None
        if target.is_geographic:
            self.period = round(2 * np.pi / target.axis_info[0].unit_conversion_factor, 6)
        self._middle_x = self._transformer.transform(*middle)[0]

    def __call__(self, places: np.ndarray) -> np.ndarray:
        x, y = self._transformer.transform(places[..., 0], places[..., 1])
        if self.period:
            x = x - self.period * np.round((x - self._middle_x) / self.period)
        return np.stack([x, y], axis=-1)


def _geodesics(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """The bearing at `a`, the bearing back from `b`, and the length."""
    columns = np.broadcast_arrays(a[..., 0], a[..., 1], b[..., 0], b[..., 1])
    return [np.reshape(each, columns[0].shape) for each in WGS84.inv(*(each.ravel().tolist() for each in columns))]


def _ahead(places: np.ndarray, bearing: np.ndarray, length: np.ndarray) -> np.ndarray:
    columns = np.broadcast_arrays(places[..., 0], places[..., 1], bearing, length)
    longitude, latitude, _ = WGS84.fwd(*(each.ravel().tolist() for each in columns))
    return np.column_stack([longitude, latitude]).reshape(*columns[0].shape, 2)


def _part_in(window: shapely.Polygon, ring: np.ndarray) -> shapely.Geometry:
    polygon = shapely.Polygon(_unwrapped(ring))
    copies = [translate(polygon, turn) if turn else polygon for turn in (-720, -360, 0, 360, 720)]
    near = [copy for copy in copies if window.intersects(copy.envelope)]
    if near and not polygon.is_valid:
        reason = shapely.is_valid_reason(polygon)
        # An outline that only touches itself still says plainly what it encloses.
        if polygon.area == 0 or not np.isclose(shapely.make_valid(polygon).area, polygon.area, rtol=1e-9, atol=0):
            raise InputError(f"its sides cross, or it has no area ({reason}); list the corners in order round it")
        near = [shapely.union_all(_polygons(shapely.make_valid(copy))) for copy in near]
    return shapely.union_all([part for copy in near for part in _polygons(copy.intersection(window))])


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    """Closed, with each side the short way round. An outline that circles the Earth encloses the nearer pole."""
    longitude, latitude = np.vstack([ring, ring[:1]] if np.any(ring[0] != ring[-1]) else [ring]).T
    steps, at_edge = np.diff(longitude), abs(longitude) == 180
    along_edge = at_edge[:-1] & (steps == 0)
    spans_the_map = (abs(steps) == 360) & (np.roll(along_edge, 1) | np.roll(along_edge, -1))
    turns = np.where(spans_the_map, 0, np.round(steps / 360))
    corners = np.column_stack([longitude - 360 * np.append(0, np.cumsum(turns)), latitude])
    if turns.sum():
        pole = np.copysign(90, latitude.mean())
        corners = np.vstack([corners, [corners[-1, 0], pole], [corners[0, 0], pole]])
    return np.vstack([corners, corners[:1], corners[:1]])


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    return [part for part in shapely.get_parts(shapely.get_parts(shape)) if part.area > 0]


def _zones(like: Zone, shape: shapely.Geometry) -> list[Zone]:
    zones = []
    for part in map(shapely.geometry.polygon.orient, _polygons(shape)):
        rings = tuple(shapely.get_coordinates(ring)[:-1] for ring in (part.exterior, *part.interiors))
        zones.append(dataclasses.replace(like, rings=rings, radius=0.0))
    return zones
