"""A TOML file whose errors can name their line."""

import dataclasses
import re
import tomllib
from collections import Counter
from pathlib import Path

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.files.text import fault, read_text

MOST_BYTES = 16_000_000

_HEADING = re.compile(r"\s*(\[\[?)\s*([A-Za-z_][\w-]*)\s*\]")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[=.]""")
_ADVICE = {
    r"[^\x00-\x7f]\\": "save the file as UTF-8",  # in Shift JIS, a letter's second byte may be a backslash
    r"\u00a0": "retype its no-break spaces as plain ones",
    r"^```": "remove the code fence",
    r"[\u2018\u2019\u201c\u201d]": 'use straight quotes, as in "text"',
    r"\\": "in a path, write / in place of \\",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*\(": "write a point in square brackets, as in [3, 12]",
}

Place = tuple[str | int, ...]


@dataclasses.dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    content: dict[str, Unchecked]

    def fault(self, place: Place, cause: str) -> InputError:
        """The error for the entry that the keys and positions in `place` lead to."""
        lines = self._lines()
        return fault(self.path, next((lines[place[:n]] for n in (3, 2, 1) if place[:n] in lines), None), cause)

    def _lines(self) -> dict[Place, int]:
        """Where each heading and key is, which `tomllib` does not keep."""
        lines: dict[Place, int] = {}
        section: Place = ()
        seen: Counter[str] = Counter()
        for number, line in enumerate(self.text.split("\n"), start=1):
            if heading := _HEADING.match(line):
                name = heading[2]
                section = (name, seen[name]) if heading[1] == "[[" else (name,)
                seen[name] += 1
                lines.setdefault((name,), number)
                lines[section] = number
            elif key := _KEY.match(line):
                lines.setdefault((*section, key[1]), number)
        return lines


def read_toml(path: Path) -> TomlFile:
    text = read_text(path, MOST_BYTES)
    try:
        return TomlFile(path, text, tomllib.loads(text))
    except RecursionError:
        raise fault(path, None, "this is not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1]
        advice = next((f"; {advice}" for sign, advice in _ADVICE.items() if re.search(sign, line)), "")
        cause = str(error).partition(" (at ")[0]
        raise fault(path, number, f"{line.strip()!r:.80} is not valid TOML ({cause}){advice}") from None
