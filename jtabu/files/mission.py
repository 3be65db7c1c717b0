"""A mission file, with the zones and the terrain that it names."""

import os
import re
from pathlib import Path

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import PathLike, Unchecked
from jtabu.base.errors import InputError
from jtabu.files.ascii_grid import read_ascii_grid
from jtabu.files.geographic.elevation import is_binary_grid, read_raster
from jtabu.files.geographic.features import Features
from jtabu.files.geographic.zones import is_geographic, read_features
from jtabu.files.table import Row, Table, read_table
from jtabu.files.text import fault
from jtabu.files.toml_file import read_toml
from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.planning.fleet import OWN_KEYS
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan, surface_for
from jtabu.problems.aircraft.threats import FARTHEST, MOST_THREATS, MissionError, at, check_keys, coordinate

_KEYS = ("start", "end", "waypoints", "max_turn_deg", "min_leg", "reach", "name", "threats", "threats_file", "terrain")
_PLAN_KEYS = ("crs", "margin", "boundary", "altitude", "speed", "depart", "arrive", "via")
_FLEET_KEYS = ("aircraft", "separation", "rendezvous")
_ALL_KEYS = (*_KEYS, *_PLAN_KEYS, *_FLEET_KEYS)
_TERRAIN_KEYS = ("file", "altitude", "clearance", "nodata_height")
# Those of the mission's keys that also have a meaning under each heading.
_SHARED_KEYS: dict[str, tuple[str, ...]] = {
    "terrain": ("altitude",),
    "threats": (),
    "boundary": (),
    "via": ("arrive",),
    "rendezvous": ("arrive",),
    "aircraft": OWN_KEYS,
}
_ALIASES = {"r": "radius"} | {f"{word}_{axis}": axis for word in ("centre", "center") for axis in "xy"}
_EARTH_ALIASES = _ALIASES | dict.fromkeys(("lon", "long", "lng", "longitude"), "x") | {"lat": "y", "latitude": "y"}


def read_mission(path: PathLike) -> Mission | FlightPlan:
    """The mission that a TOML file describes. The files that it names are found relative to it.

    It is a `FlightPlan` if it has a crs, a margin, a boundary, times, via points or several aircraft.

    Examples:
        >>> mission = jtabu.read_mission("problems/polygons.toml")
        >>> len(mission.threats)
        5
    """
    file = read_toml(Path(path))
    given: dict[str, Unchecked] = {"name": file.path.stem} | file.content
    if "solvers" in given:
        raise InputError(f"{file.path} lists solvers, so it is a study and not a mission; run it with jtabu compare")
    listed, on_earth = given.get("threats", []), "crs" in given
    found: list[Features] = []
    try:
        _refuse_strays(given)
        is_plan = _is_plan(given)
        check_keys(given, _ALL_KEYS, () if is_plan else ("start", "end"))
        with at("crs"):
            surface_for(given.get("crs"))
        if "threats_file" in given:
            with at("threats_file"):
                paths = _files_beside(file.path, "threats_file", given.pop("threats_file"))
                found += [_read_zones(each, on_earth) for each in paths]
        if isinstance(given.get("boundary"), str):
            with at("boundary"):
                found.append(_read_boundary(_beside(file.path, "boundary", given.pop("boundary")), on_earth, given))
        if found and isinstance(listed, list):
            given["threats"] = listed + [zone for each in found for zone in each.zones]
        if "terrain" in given:
            with at("terrain", label="terrain"):
                terrain = given["terrain"]
                given["terrain"] = (
                    _plan_terrain(file.path, terrain, on_earth) if is_plan else _terrain(file.path, terrain)
                )
        if not is_plan:
            return Mission(**given)
        plan = FlightPlan(**given)
        plan.unused = tuple(name for each in found for name in each.unused)
        return plan
    except InputError as error:
        place: tuple = getattr(error, "place", ())
        origins = [(each.path, line) for each in found for line in each.lines]
        if len(place) > 1 and place[0] == "threats" and origins and place[1] >= len(listed):
            source, line = origins[place[1] - len(listed)]
            raise fault(source, line, str(error)) from None
        raise file.fault(place, str(error)) from None


def _is_plan(given: dict[str, Unchecked]) -> bool:
    """Whether it asks for anything that a `Mission` does not have."""
    threats = [each for _, each in _sections(given, "threats")]
    grids = [each.get("file") for _, each in _sections(given, "terrain")]
    return (
        any(key in given for key in (*_PLAN_KEYS, *_FLEET_KEYS))
        or any("holes" in threat or "inclusion" in threat for threat in threats)
        or any(isinstance(grid, list) or is_binary_grid(Path(str(grid))) for grid in grids)
    )


def _sections(given: dict[str, Unchecked], heading: str) -> list[tuple[tuple[str | int, ...], dict[str, Unchecked]]]:
    """The tables under a heading, each with its place."""
    content = given.get(heading)
    if isinstance(content, list):
        return [((heading, i), each) for i, each in enumerate(content) if isinstance(each, dict)]
    return [((heading,), content)] if isinstance(content, dict) else []


def _refuse_strays(given: dict[str, Unchecked]) -> None:
    """TOML puts a key that follows a heading under that heading, which is easy to overlook."""
    for heading, allowed in _SHARED_KEYS.items():
        for place, section in _sections(given, heading):
            for key in section:
                if key in _ALL_KEYS and key not in ("name", *allowed):
                    cause = f"{key} belongs to the whole mission; move it above the first heading"
                    raise MissionError(cause, (*place, key))


def _files_beside(mission: Path, key: str, names: object) -> list[Path]:
    return [_beside(mission, key, name) for name in (names if isinstance(names, list) and names else [names])]


def _beside(mission: Path, key: str, name: object) -> Path:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{key} must be a file's name in quotes; got {name!r:.80}")
    if not name.isprintable():
        raise InputError(f"{key} is {name!r}, in which a backslash became a control character; write / in its place")
    if re.match(r"\w\w+://|/vsi\w+[/?]", name):
        raise InputError(f"{key} is {name!r:.80}, but only local files are read; download it first")
    return mission.parent / os.path.expanduser(name.replace("\\", "/"))


def _read_zones(path: Path, on_earth: bool) -> Features:
    if not is_geographic(path):
        return _read_circles(path, on_earth)
    if not on_earth:
        raise fault(path, None, 'its points are longitudes and latitudes, so the mission needs crs = "EPSG:4326"')
    return read_features(path)


def _read_boundary(path: Path, on_earth: bool, given: dict[str, Unchecked]) -> Features:
    """Sets the mission's boundary. A geofence says itself which side of each shape is open, so it stays as zones."""
    found = _read_zones(path, on_earth)
    if any("inclusion" in zone for zone in found.zones):
        if not any(zone["inclusion"] for zone in found.zones):
            raise fault(path, None, "its geofence has nothing to stay inside; give it as the threats_file")
        return found
    given["boundary"] = found.zones
    return Features(path, unused=found.unused)


def _read_circles(path: Path, on_earth: bool) -> Features:
    table = read_table(path, most_rows=MOST_THREATS + 100)  # titles and the header count as rows
    if on_earth:
        columns, rows = _earth_columns(table)
    else:
        columns, rows = table.under_header(("x", "y", "radius"), ("weight",), _ALIASES, labels=("name",))
    found = Features(path)
    for row in rows:
        x, y, radius = (table.number(row, columns[name], name) for name in ("x", "y", "radius"))
        weight = table.number(row, columns["weight"], "weight") if row.cell(columns.get("weight")) else None
        name = row.cell(columns.get("name"))
        found.add({"centre": (x, y), "radius": radius, "weight": weight, "name": name}, row.line)
    if not rows:
        raise fault(path, None, "there are no threats below the header; add them, or leave out threats_file")
    if _is_totals(rows[-1], np.array([(*circle["centre"], circle["radius"]) for circle in found.zones])):
        raise table.fault(rows[-1], "this row holds the totals of those above; remove it, or move it up if it is real")
    return found


def _earth_columns(table: Table) -> tuple[dict[str, int], list[Row]]:
    """The columns differ in unit here, so only the radius is asked for, and its unit is checked."""
    columns, rows = table.under_header(("radius",), ("weight",), _EARTH_ALIASES, labels=("x", "y", "name"))
    if not {"x", "y"} <= columns.keys():
        raise fault(table.path, None, "the header must name the columns longitude, latitude and radius")
    for row in table.rows[: table.rows.index(rows[0])] if rows else ():
        unit = re.fullmatch(r"(?:radius|r(?![a-z]))[\W_]*(.*?)[\W_]*", row.cell(columns["radius"]).lower())
        if unit and not re.fullmatch(r"|m|(in )?met(re|er)s?", unit[1]):
            raise table.fault(row, f"on the Earth a radius is in metres, and not in {unit[1]!r}")
    return columns, rows


def _is_totals(last: Row, numbers: np.ndarray) -> bool:
    """In a short table the sums may match by chance, so there the row must also say so."""
    says_so = any(re.search(r"total|sum", cell, re.IGNORECASE) for cell in last.cells)
    with np.errstate(all="ignore"):
        return (says_so or len(numbers) > 3) and np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=1e-6, atol=0)


def _terrain(mission: Path, given: Unchecked) -> dict[str, Unchecked]:
    check_keys(given, _TERRAIN_KEYS, ("file", "altitude"))
    with at("file"):
        grid = read_ascii_grid(_beside(mission, "file", given["file"]))
    if "nodata_height" in given:
        with at("nodata_height"):
            grid["heights"][np.isnan(grid["heights"])] = coordinate("nodata_height", given["nodata_height"])
    with at("altitude"):
        altitude = coordinate("altitude", given["altitude"])
    with at("clearance"):
        return grid | {"altitude": altitude - checks.number(0, FARTHEST)("clearance", given.get("clearance", 0))}


def _plan_terrain(mission: Path, given: Unchecked, on_earth: bool) -> dict[str, Unchecked]:
    check_keys(given, _TERRAIN_KEYS, ("file",))
    with at("file"):
        rasters = [read_raster(path, on_earth) for path in _files_beside(mission, "file", given["file"])]
    return {key: value for key, value in given.items() if key != "file"} | {"rasters": rasters}
