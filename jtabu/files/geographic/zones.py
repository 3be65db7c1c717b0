"""Zones from a file in any of the geographic formats."""

from pathlib import Path

from jtabu.files.geographic.features import Features, read_json
from jtabu.files.geographic.geojson import read_geojson
from jtabu.files.geographic.ground_station import read_geofence
from jtabu.files.geographic.kml import read_kml
from jtabu.files.text import fault, uncompressed, warn

_MOST_NAMED = 100


def is_geographic(path: Path) -> bool:
    return _suffix(path) in (".geojson", ".json", ".kml", ".kmz", ".plan")


def read_features(path: Path) -> Features:
    if _suffix(path) in (".kml", ".kmz"):
        found = read_kml(path)
    else:
        document = read_json(path)
        is_plan = _suffix(path) == ".plan" or (isinstance(document, dict) and "fileType" in document)
        found = read_geofence(path, document) if is_plan else read_geojson(path, document)
    if not found.zones:
        held = f", only {_listed(found.unused)}" * bool(found.unused)
        raise fault(path, None, f"it holds no polygon and no point with a radius{held}")
    if found.unused:
        warn(path, None, f"not used, and so not avoided: {_listed(found.unused)}")
    if crossable := [repr(zone["name"]) for zone in found.zones if "weight" in zone]:
        warn(path, None, f"having a weight, these may be crossed: {_listed(crossable)}")
    return found


def _suffix(path: Path) -> str:
    return uncompressed(path).suffix.lower()


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
