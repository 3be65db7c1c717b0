"""A quadratic program in JSON."""

import json
import math
from pathlib import Path

from jtabu.base import checks
from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.files.text import fault, read_text, uncompressed
from jtabu.formulation.polytope import PolytopeProblem

_MOST_NUMBERS = 10_000_000  # the largest problem has 8 million
_ARRAYS = ("Q", "c", "A_ub", "b_ub", "A_eq", "b_eq")
_KEYS = ("name", *_ARRAYS, "const", "lower", "upper", "f_star", "x_star")


def read_polytope_json(path: Path) -> PolytopeProblem:
    """Minimise x'Qx / 2 + c'x + const. Only `c` is needed; `f_star` and `x_star` are ignored."""
    text = read_text(path)
    if text.count(",") > _MOST_NUMBERS:
        raise fault(path, None, f"it holds more than the limit of {_MOST_NUMBERS:,} numbers")
    try:
        return _problem(json.loads(text, object_pairs_hook=_without_repeats, parse_int=float), uncompressed(path).stem)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "it must be one {...}, with no comments and no comma after a last item"
        ) from None
    except RecursionError:
        raise fault(path, None, "its lists are nested too deeply; a matrix is a list of lists of numbers") from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _problem(document: Json, name: str) -> PolytopeProblem:
    if not isinstance(document, dict):
        raise InputError(f"expected one object with keys among {', '.join(_KEYS)}")
    for key in document:
        if key not in _KEYS:
            raise InputError(checks.unknown("key", key, _KEYS))
    if not isinstance(document.get("c"), list):
        raise InputError('"c" is needed: a list with the linear cost of each variable')
    for key in (*_ARRAYS, "lower", "upper"):
        _require_numbers(key, document.get(key))
    n = len(document["c"])
    lower, upper = _bounds(document, "lower", 0, n), _bounds(document, "upper", math.inf, n)
    return PolytopeProblem.quadratic(
        **{key: document.get(key) for key in _ARRAYS},
        bounds=list(zip(lower, upper, strict=True)) or None,
        const=0 if document.get("const") is None else document["const"],
        name=document.get("name") or name,
    )


def _bounds(document: dict[str, Json], key: str, default: float, n: int) -> list[Json]:
    bounds = document.get(key, default)
    if isinstance(bounds, list) and len(bounds) != n:
        raise InputError(f'"{key}" has {len(bounds)} entries and "c" has {n}; give one per variable, null for no bound')
    return bounds if isinstance(bounds, list) else [bounds] * n


def _require_numbers(key: str, value: Json) -> None:
    for entry in value if isinstance(value, list) else [value]:
        if isinstance(entry, list):
            _require_numbers(key, entry)
        elif isinstance(entry, bool | str | dict):
            raise InputError(f'"{key}" holds {json.dumps(entry):.40}, but it takes numbers, without quotes')
        elif entry is None and value is not None and key in _ARRAYS:
            raise InputError(f'"{key}" holds null, but it takes numbers; only a bound may be null')


def _without_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    document: dict[str, Json] = {}
    for key, value in pairs:
        if key in document:
            raise InputError(f"the key {key!r} appears twice; keep one")
        document[key] = value
    return document
