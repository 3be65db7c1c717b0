"""Turning `--grid` and `--point` into the grid of a sweep."""

import math

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.cli.parsing import parse_pairs, parse_value
from jtabu.study.data import DATA_KEYS


def parse_grid(grid: list[str] | None, points: list[str] | None) -> list[dict[str, object]] | dict[str, object]:
    if bool(grid) == bool(points):
        raise InputError("give either --grid NAME=VALUE for each value, or --point 'NAME=VALUE ...' for each setting")
    if points:
        return [dict(_settings("--point", text.split() or [text])) for text in points]
    axes: dict[str, list[Unchecked]] = {}
    for name, value in _settings("--grid", grid):
        axes.setdefault(name, []).append(value)
    return {name: _range(name, values) if any(map(_is_range, values)) else values for name, values in axes.items()}


def _settings(flag: str, texts: list[str] | None) -> list[tuple[str, Unchecked]]:
    pairs = parse_pairs(flag, texts)
    if any(name in DATA_KEYS for name, _ in pairs):
        raise InputError(f"{flag} takes a solver's settings; for several problems, write a study for jtabu compare")
    return pairs


def _is_range(value: object) -> bool:
    return isinstance(value, str) and ".." in value


def _range(name: str, values: list[Unchecked]) -> object:
    """The distribution that LOW..HIGH or log:LOW..HIGH stands for. Whole ends of the first mean whole numbers."""
    from scipy import stats

    text = str(values[0])
    logarithmic = text.startswith("log:")
    low, high = map(parse_value, text.removeprefix("log:").partition("..")[::2])
    numeric = all(type(end) in (int, float) and abs(end) < 2**53 for end in (low, high))
    if len(values) > 1 or not numeric or not (0 if logarithmic else -math.inf) < low < high:
        raise InputError(
            f"--grid {name} takes values, or one rising range such as 0.1..2 or log:1e-6..1; "
            f"got {', '.join(map(str, values))}"
        )
    if logarithmic:
        return stats.loguniform(low, high)
    return stats.randint(low, high + 1) if type(low) is type(high) is int else stats.uniform(low, high - low)
