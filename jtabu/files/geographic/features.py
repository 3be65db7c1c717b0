"""What a file of zones holds, whatever its format."""

import dataclasses
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jtabu.base.aliases import Json, Unchecked
from jtabu.base.errors import InputError
from jtabu.files.text import fault, read_text, warn

MOST_BYTES = 64_000_000

_METRES = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "nm": 1852.0, "ft": 0.3048, "feet": 0.3048}
_STYLES = {"color", "colour", "opacity", "fillcolor", "fillopacity", "stroke", "dasharray"}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclasses.dataclass
class Features:
    """A feature with no area is listed as `unused`. One that may hide an area is refused, as a route could cross it."""

    path: Path
    zones: list[dict[str, Unchecked]] = dataclasses.field(default_factory=list)
    """As `FlightPlan` takes threats."""
    lines: list[int | None] = dataclasses.field(default_factory=list)
    unused: list[str] = dataclasses.field(default_factory=list)

    def add(self, zone: dict[str, Unchecked], line: int | None = None) -> None:
        self.zones.append(zone)
        self.lines.append(line)


@dataclasses.dataclass
class Feature:
    """One named thing in a file. Each of its shapes becomes a zone."""

    among: Features
    name: str
    properties: Mapping[str, Unchecked]
    line: int | None = None

    def __post_init__(self) -> None:
        pairs = self.properties.items()
        self.properties = {re.sub(r"[\W_]", "", key.lower()): value for key, value in pairs if value not in (None, "")}

    def fault(self, cause: str) -> InputError:
        return fault(self.among.path, self.line, f"{self.name!r:.80}: {cause}")

    def skip(self, what: str) -> None:
        self.among.unused.append(f"{self.name!r:.80} ({what})")

    def add_polygon(self, rings: Sequence[np.ndarray]) -> None:
        self._add({"polygon": rings[0], "holes": list(rings[1:])})

    def add_line(self, points: np.ndarray) -> None:
        if len(points) < 4 or np.any(points[0] != points[-1]):
            return self.skip("a line")
        warn(self.among.path, self.line, f"{self.name!r:.80} is a closed line, so all inside it is taken as a zone")
        return self.add_polygon([points])

    def add_point(self, centre: np.ndarray) -> None:
        keys = [key for key in self.properties if "radius" in key and "unit" not in key]
        if not keys:
            return self.skip("a point with no radius")
        units = {
            str(value).lower() for key, value in self.properties.items() if re.fullmatch("(radius)?(units?|uom)", key)
        }
        units = (units | {keys[0].removeprefix("radius")}) - {""} or {""}
        if len(keys) > 1 or len(units) > 1 or not units <= _METRES.keys():
            raise self.fault("its radius or the unit of it is unclear; give one property, radius, in metres")
        return self._add({"centre": centre, "radius": self._number(keys[0]) * _METRES[units.pop()]})

    def _add(self, shape: dict[str, Unchecked]) -> None:
        # Beside a colour, a weight is the width of a web map's line.
        if "weight" in self.properties and not _STYLES & self.properties.keys():
            shape["weight"] = self._number("weight")
        self.among.add(shape | {"name": self.name}, self.line)

    def _number(self, key: str) -> float:
        text = str(self.properties[key]).strip()
        if not _PLAIN_NUMBER.fullmatch(text):
            raise self.fault(f"its {key} must be a plain number, such as 1250.5; got {text!r:.40}")
        return float(text)


def read_json(path: Path) -> Json:
    def without_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
        entries = dict(pairs)
        for key, value in pairs if len(entries) < len(pairs) else ():
            if entries[key] is not value and entries[key] != value:
                raise fault(path, None, f"the key {key!r:.60} appears twice in one object; keep one")
        return entries

    text = read_text(path, MOST_BYTES)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise fault(path, error.lineno, f"this is not valid JSON ({error.msg}, column {error.colno})") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise fault(path, None, "this is not valid JSON: it nests too deeply, or has too long a number") from None


def positions(given: Json) -> np.ndarray:
    """The first two numbers of each entry of a JSON list; a third is a height."""
    if not isinstance(given, list):
        raise InputError(f"expected a list of positions; got {given!r:.60}")
    for entry in given:
        is_position = isinstance(entry, list) and 2 <= len(entry) <= 4
        if not is_position or not all(type(each) in (int, float) and abs(each) < 1e300 for each in entry[:2]):
            raise InputError(f"a position must be a list of two or three numbers; got {entry!r:.60}")
    return np.array([entry[:2] for entry in given], float).reshape(-1, 2)
