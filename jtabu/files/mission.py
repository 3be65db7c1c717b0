"""A mission file, with the table of threats and the terrain grid that it names."""

import os
import re
from pathlib import Path

import numpy as np

from jtabu.base.aliases import PathLike, Unchecked
from jtabu.base.errors import InputError
from jtabu.files.ascii_grid import read_ascii_grid
from jtabu.files.table import Row, read_table
from jtabu.files.text import fault
from jtabu.files.toml_file import read_toml
from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.threats import MOST_THREATS, MissionError, at, check_keys, coordinate

_KEYS = ("start", "end", "waypoints", "max_turn_deg", "min_leg", "reach", "name", "threats", "threats_file", "terrain")
_TERRAIN_KEYS = ("file", "altitude", "nodata_height")
_ALIASES = {"r": "radius"} | {f"{word}_{axis}": axis for word in ("centre", "center") for axis in "xy"}


def read_mission(path: PathLike) -> Mission:
    """The mission that a TOML file describes. The files that it names are found relative to it.

    Examples:
        >>> mission = jtabu.read_mission("problems/polygons.toml")
        >>> len(mission.threats)
        5
    """
    file = read_toml(Path(path))
    given: dict[str, Unchecked] = {"name": file.path.stem} | file.content
    if "solvers" in given:
        raise InputError(f"{file.path} lists solvers, so it is a study and not a mission; run it with jtabu compare")
    listed, table, lines = given.get("threats", []), file.path, list[int]()
    try:
        _refuse_strays(given)
        check_keys(given, _KEYS, ("start", "end"))
        if "threats_file" in given:
            with at("threats_file"):
                table = _beside(file.path, "threats_file", given.pop("threats_file"))
                lines, circles = _read_circles(table)
            given["threats"] = listed + circles if isinstance(listed, list) else listed
        if "terrain" in given:
            with at("terrain", label="terrain"):
                given["terrain"] = _read_terrain(file.path, given["terrain"])
        return Mission(**given)
    except InputError as error:
        place: tuple = getattr(error, "place", ())
        if len(place) > 1 and place[0] == "threats" and lines and place[1] >= len(listed):
            raise fault(table, lines[place[1] - len(listed)], str(error)) from None
        raise file.fault(place, str(error)) from None


def _refuse_strays(given: dict[str, Unchecked]) -> None:
    """TOML puts a key that follows a heading under that heading, which is easy to overlook."""
    threats = given["threats"] if isinstance(given.get("threats"), list) else []
    sections = [(("terrain",), given.get("terrain")), *((("threats", i), each) for i, each in enumerate(threats))]
    for place, section in sections:
        for key in section if isinstance(section, dict) else ():
            if key in _KEYS and key != "name":
                raise MissionError(
                    f"{key} belongs to the whole mission; move it above the first heading", (*place, key)
                )


def _beside(mission: Path, key: str, name: object) -> Path:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{key} must be a file's name in quotes; got {name!r:.80}")
    if not name.isprintable():
        raise InputError(f"{key} is {name!r}, in which a backslash became a control character; write / in its place")
    return mission.parent / os.path.expanduser(name.replace("\\", "/"))


def _read_circles(path: Path) -> tuple[list[int], list[dict[str, Unchecked]]]:
    """Each row's line and its threat."""
    table = read_table(path, most_rows=MOST_THREATS + 100)  # titles and the header count as rows
    columns, rows = table.under_header(("x", "y", "radius"), ("weight",), _ALIASES, labels=("name",))
    circles: list[dict[str, Unchecked]] = []
    for row in rows:
        x, y, radius = (table.number(row, columns[name], name) for name in ("x", "y", "radius"))
        weight = table.number(row, columns["weight"], "weight") if row.cell(columns.get("weight")) else None
        circles.append({"centre": (x, y), "radius": radius, "weight": weight, "name": row.cell(columns.get("name"))})
    if not rows:
        raise fault(path, None, "there are no threats below the header; add them, or leave out threats_file")
    if _is_totals(rows[-1], np.array([(*circle["centre"], circle["radius"]) for circle in circles])):
        raise table.fault(rows[-1], "this row holds the totals of those above; remove it, or move it up if it is real")
    return [row.line for row in rows], circles


def _is_totals(last: Row, numbers: np.ndarray) -> bool:
    """In a short table the sums may match by chance, so there the row must also say so."""
    says_so = any(re.search(r"total|sum", cell, re.IGNORECASE) for cell in last.cells)
    with np.errstate(all="ignore"):
        return (says_so or len(numbers) > 3) and np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=1e-6, atol=0)


def _read_terrain(mission: Path, given: Unchecked) -> dict[str, Unchecked]:
    check_keys(given, _TERRAIN_KEYS, ("file", "altitude"))
    with at("file"):
        grid = read_ascii_grid(_beside(mission, "file", given["file"]))
    if "nodata_height" in given:
        with at("nodata_height"):
            grid["heights"][np.isnan(grid["heights"])] = coordinate("nodata_height", given["nodata_height"])
    return grid | {"altitude": given["altitude"]}
