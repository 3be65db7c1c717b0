"""Zones from GeoJSON (RFC 7946), and routes as GeoJSON."""

import itertools
import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.files.geographic.features import Feature, Features, positions
from jtabu.files.geographic.tracks import FORMAT_VERSION, NOTICE, Track
from jtabu.files.text import fault

_SHAPES = ("Point", "LineString", "Polygon")


def read_geojson(path: Path, document: Json) -> Features:
    if not isinstance(document, dict) or not isinstance(document.get("type"), str):
        raise fault(path, None, 'this is not GeoJSON, which is one object with a "type" such as "FeatureCollection"')
    _require_wgs84(path, document)
    entries = document.get("features") if document["type"] == "FeatureCollection" else [document]
    if not isinstance(entries, list):
        raise fault(path, None, 'a FeatureCollection needs a list of "features"')
    found = Features(path)
    for number, entry in enumerate(entries, start=1):
        if not isinstance(entry, dict):
            raise fault(path, None, f"feature {number} must be an object; got {entry!r:.60}")
        _require_wgs84(path, entry)
        properties = entry["properties"] if isinstance(entry.get("properties"), dict) else {}
        names = [value for key, value in properties.items() if key.lower() == "name"]
        names += [properties.get("title"), entry.get("id") if isinstance(entry.get("id"), str) else None]
        feature = Feature(found, str(next(filter(None, names), f"feature {number}")), properties)
        if entry.get("type") == "Feature" and "geometry" not in entry:
            raise feature.fault('it has no "geometry"')
        _add_geometry(feature, entry["geometry"] if entry.get("type") == "Feature" else entry)
    return found


def _require_wgs84(path: Path, member: dict[str, Json]) -> None:
    """Files from before the RFC may name another reference system, or link to one."""
    if member.get("crs") and not re.search(r"CRS:?84|\b(4326|4979)\b", said := json.dumps(member["crs"])):
        raise fault(path, None, f"its crs is {said:.120}; save it in EPSG:4326, as GeoJSON now requires")


def _add_geometry(feature: Feature, geometry: Json) -> None:
    if geometry is None:
        return feature.skip("no geometry")
    kind = str(geometry.get("type")) if isinstance(geometry, dict) else ""
    if kind != "GeometryCollection" and kind.removeprefix("Multi") not in _SHAPES:
        raise feature.fault(f"{kind or geometry!r:.60} is not a type of GeoJSON geometry")
    _require_wgs84(feature.among.path, geometry)
    key = "geometries" if kind == "GeometryCollection" else "coordinates"
    if not isinstance(content := geometry.get(key), list):
        raise feature.fault(f'its "{key}" must be a list')
    if not content:
        return feature.skip("an empty geometry")
    for part in [content] if kind in _SHAPES else content:
        if kind == "GeometryCollection":
            _add_geometry(feature, part)
            continue
        try:
            if kind.endswith("Polygon"):
                rings = [positions(ring) for ring in (part if isinstance(part, list) and part else [part])]
            else:
                rings = [positions([part] if kind.endswith("Point") else part)]
        except InputError as error:
            raise feature.fault(f"in its {kind}, {error}") from None
        if kind.endswith("Polygon"):
            feature.add_polygon(rings)
        elif kind.endswith("Point"):
            feature.add_point(rings[0][0])
        else:
            feature.add_line(rings[0])
    return None


def as_geojson(name: str, tracks: Sequence[Track]) -> str:
    """Heights are properties, because a third coordinate would mean height above the ellipsoid."""
    lines, points = [], []
    for track in tracks:
        flight, parts = track.flight, [part.tolist() for part in _cut_at_antimeridian(track.line)]
        common = {"aircraft": flight.name, "acceptable": track.acceptable, "altitude_m": track.altitude}
        common["altitude_reference"] = None if track.altitude is None else "mean sea level"
        kind, line = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
        lines.append(_feature(kind, line, {"name": flight.name, **common, "length_m": flight.length}))
        for i, (label, place) in enumerate(zip(flight.labels, track.points.tolist(), strict=True)):
            time = None if flight.times is None else flight.times[i]
            speed = None if flight.speeds is None or not i else flight.speeds[i - 1]
            points.append(_feature("Point", place, {"name": label, **common, "time_s": time, "speed_m_s": speed}))
    document = {"type": "FeatureCollection", "name": name, "jtabu": {"version": FORMAT_VERSION, "notice": NOTICE}}
    features = ",\n".join(json.dumps(each, allow_nan=False) for each in lines + points)
    return f'{json.dumps(document)[:-1]}, "features": [\n{features}\n]}}\n'


def _feature(kind: str, coordinates: Json, properties: dict[str, Json]) -> dict[str, Json]:
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def _cut_at_antimeridian(line: np.ndarray) -> list[np.ndarray]:
    parts = [[line[0]]]
    for before, place in itertools.pairwise(line):
        if abs(step := place[0] - before[0]) > 180:
            edge, step = np.copysign(180, before[0]), step - np.copysign(360, step)
            latitude = before[1] + (place[1] - before[1]) * ((edge - before[0]) / step if step else 0)
            parts[-1].append(np.array([edge, latitude]))
            parts.append([np.array([-edge, latitude])])
        parts[-1].append(place)
    return [np.array(part) for part in parts if np.ptp(part, axis=0).any()]
