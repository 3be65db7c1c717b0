"""Zones from KML and KMZ, and routes as KML 2.2."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from jtabu.files.geographic.features import MOST_BYTES, Feature, Features
from jtabu.files.geographic.markup import add, as_xml, decimal, parse_xml
from jtabu.files.geographic.tracks import FORMAT_VERSION, Track
from jtabu.files.text import as_text, fault, read_bytes

_WITHOUT_AREA = {"GroundOverlay": "a picture", "PhotoOverlay": "a picture", "Model": "a model", "Track": "a track"}
_COLOURS = ("ffb4771f", "ff2ca02c", "ffbd6794", "ffcfbe17", "ffc277e3", "ff22bdbc")  # opacity, blue, green, red


def read_kml(path: Path) -> Features:
    found, data = Features(path), read_bytes(path, MOST_BYTES)
    root, lines = parse_xml(path, as_text(path, _unpacked(found, data) if data.startswith(b"PK") else data))
    if root.tag not in ("kml", "Document", "Folder", "Placemark"):
        raise fault(path, lines[root], f"this is not KML: its first element is <{root.tag:.40}>")
    count = 0
    for element in root.iter():
        if element.tag in ("NetworkLink", "NetworkLinkControl"):
            link = Feature(found, _text(element, "name") or element.tag, {}, lines[element])
            raise link.fault("it links to another file, and links are not followed; save the zones in one file")
        if element.tag in ("Placemark", "GroundOverlay", "PhotoOverlay"):
            count += 1
            name = _text(element, "name") or f"feature {count}"
            _add_shapes(Feature(found, name, _properties(element), lines[element]), element)
    held = {polygon for placemark in root.iter("Placemark") for polygon in placemark.iter("Polygon")}
    for stray in (polygon for polygon in root.iter("Polygon") if polygon not in held):
        raise fault(path, lines[stray], "this Polygon is in no Placemark")
    return found


def _unpacked(found: Features, data: bytes) -> bytes:
    """A KMZ's main document. It is read in memory, and nothing else in the archive is."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml") and "__MACOSX" not in name]
            if not names:
                raise fault(found.path, None, "this archive holds no .kml file")
            main, *others = sorted(names, key=lambda name: (name.lower() != "doc.kml", name.count("/")))
            if archive.getinfo(main).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise fault(found.path, None, "a KMZ file must be compressed with deflate")
            with archive.open(main) as file:
                content = file.read(MOST_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError) as error:
        raise fault(found.path, None, f"this archive is damaged or encrypted ({error!s:.80})") from None
    if len(content) > MOST_BYTES:
        raise fault(found.path, None, f"unpacked, it is larger than the limit of {MOST_BYTES / 1e6:g} MB")
    found.unused += [f"{name!r:.80} (a further file in the archive)" for name in others]
    return content


def _text(element: Element, tag: str) -> str:
    return " ".join(element.findtext(tag, "").split())


def _properties(placemark: Element) -> dict[str, str]:
    plain = {data.get("name", ""): _text(data, "value") for data in placemark.iter("Data")}
    return plain | {data.get("name", ""): (data.text or "").strip() for data in placemark.iter("SimpleData")}


def _add_shapes(feature: Feature, placemark: Element) -> None:
    if placemark.tag in _WITHOUT_AREA:
        return feature.skip(_WITHOUT_AREA[placemark.tag])
    polygons, points = list(placemark.iter("Polygon")), list(placemark.iter("Point"))
    in_polygons = {ring for polygon in polygons for ring in polygon.iter("LinearRing")}
    lines = [each for each in placemark.iter() if each.tag in ("LineString", "LinearRing") and each not in in_polygons]
    others = [_WITHOUT_AREA[each.tag] for each in placemark.iter() if each.tag in _WITHOUT_AREA]
    for polygon in polygons:
        outlines, holes = (polygon.findall(f"{side}BoundaryIs/LinearRing") for side in ("outer", "inner"))
        if len(outlines) != 1:
            raise feature.fault("a Polygon needs one outerBoundaryIs with one LinearRing")
        feature.add_polygon([_coordinates(feature, ring) for ring in outlines + holes])
    for line in lines:
        feature.add_line(_coordinates(feature, line))
    for point in points:
        if len(centre := _coordinates(feature, point)) != 1:
            raise feature.fault("a Point needs one longitude,latitude")
        feature.add_point(centre[0])
    if not (polygons or points or lines or others):
        if next(placemark.iter("coordinates"), None) is not None:
            raise feature.fault("it has coordinates, but in no Polygon, Point or line")
        others = ["no geometry"]
    for what in others:
        feature.skip(what)
    return None


def _coordinates(feature: Feature, shape: Element) -> np.ndarray:
    places = []
    for word in re.sub(r" ?, ?", ",", _text(shape, "coordinates")).split():
        try:
            numbers = [float(part) for part in word.split(",")]
        except ValueError:
            numbers = []
        if len(numbers) not in (2, 3) or not np.isfinite(numbers[0] + numbers[1]):
            raise feature.fault(f"each point must be longitude,latitude or longitude,latitude,height; got {word!r:.60}")
        places.append(numbers[:2])
    return np.array(places, float).reshape(-1, 2)


def as_kml(name: str, tracks: Sequence[Track]) -> str:
    """Descriptions are shown as HTML, so users' text goes only in names."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add(root, "Document")
    add(document, "name", name)
    add(add(add(document, "ExtendedData"), "Data", name="jtabu_version"), "value", str(FORMAT_VERSION))
    for i, track in enumerate(tracks):
        folder = add(document, "Folder")
        add(folder, "name", track.title)
        line = _placemark(folder, track.title, track.summary)
        style = add(add(line, "Style"), "LineStyle")
        add(style, "color", _COLOURS[i % len(_COLOURS)] if track.acceptable else "ff0000ff")
        add(style, "width", "3")
        geometry = add(line, "LineString")
        add(geometry, "tessellate", "1")
        _place(geometry, track.line, track.altitude)
        for k, label in enumerate(track.flight.labels):
            _place(add(_placemark(folder, label, track.timing(k)), "Point"), track.points[k : k + 1], track.altitude)
    return as_xml(root)


def _placemark(folder: Element, name: str, description: str) -> Element:
    placemark = add(folder, "Placemark")
    add(placemark, "name", name)
    if description:
        add(placemark, "description", description)
    return placemark


def _place(geometry: Element, places: np.ndarray, altitude: float | None) -> None:
    add(geometry, "altitudeMode", "clampToGround" if altitude is None else "absolute")
    height = [] if altitude is None else [altitude]
    add(geometry, "coordinates", " ".join(",".join(map(decimal, [*place, *height])) for place in places))
