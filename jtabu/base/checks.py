"""Checks of the values that users pass. Each returns the value in its plain form, or says what is wrong."""

import difflib
import functools
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError, InputTypeError

Check = Callable[[str, Unchecked], Any]
P = ParamSpec("P")
R = TypeVar("R")

# Keywords of SciPy and others, and ours for the same thing.
_SYNONYMS = {
    "maxiter": "max_iters",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "method": "solver",
    "rng": "seed",
    "random_state": "seed",
    "f_min": "target",
}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jtabu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def as_floats(value: Unchecked) -> np.ndarray:
    """A new plain array. A masked entry becomes NaN, and not the number that it hides."""
    if isinstance(value, list | tuple) and any(isinstance(part, np.ma.MaskedArray | list | tuple) for part in value):
        value = [as_floats(part) for part in value]
    return np.array(np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else value, float)


def is_traced(value: Unchecked) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Check:
    """A finite number in [low, high], or in (low, high] with `above`."""
    limits = [f"{'above' if above else 'at least'} {low:g}"] * (low > -math.inf)
    limits += [f"at most {high:g}"] * (high < math.inf)

    def holds(value: Unchecked) -> bool:
        return _is_within(value, low, high) and abs(value) <= sys.float_info.max and not (above and value == low)

    return _of_one_value(f"a finite number {' and '.join(limits)}".strip(), holds, float)


def integer(low: int = 0, high: int = 2**31 - 1) -> Check:
    """A whole number in [low, high]; 1e6 counts as one."""
    rule = f"a whole number from {low} to {high:,}"
    return _of_one_value(rule, lambda value: _is_within(value, low, high) and value == int(value), int)


def one_of(*choices: object) -> Check:
    def holds(value: Unchecked) -> bool:
        return np.ndim(value) == 0 and value in choices

    return _of_one_value(f"one of {', '.join(map(repr, choices))}", holds, lambda value: choices[choices.index(value)])


def _of_one_value(rule: str, holds: Callable[[Unchecked], bool], plain: Callable[[Unchecked], object]) -> Check:
    def check(name: str, value: Unchecked) -> Unchecked:
        if is_traced(value):
            return value
        if isinstance(value, np.ndarray | np.generic | jax.Array) and value.ndim == 0:
            value = value.item()
        if not holds(value):
            raise InputError(f"{name} must be {rule}; got {value!r}")
        return plain(value)

    return check


def _is_within(value: Unchecked, low: float, high: float) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and low <= value <= high


def each(check_one: Check) -> Check:
    """A tuple whose entries pass `check_one`. A lone value counts as a tuple of one."""

    def check(name: str, values: Unchecked) -> tuple[Any, ...]:
        if not isinstance(values, list | tuple | range) and np.ndim(values) == 0:
            values = [values]
        return tuple(check_one(f"each entry of {name}", value) for value in values)

    return check


positive = number(0, above=True)
fraction = number(0, 1)
count = integer(1)
flag = one_of(True, False)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a misspelt name."""
    known = list(known)
    synonym = [_SYNONYMS[str(name)]] if _SYNONYMS.get(str(name)) in known else []
    close = synonym or difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"unknown {kind} {name!r}.{hint} " + (f"Choose from: {', '.join(known)}" if known else "It takes none")


def refuse_unknown(owner: str, keywords: Iterable[str], known: Collection[str]) -> None:
    for keyword in keywords:
        if keyword not in known:
            raise InputTypeError(f"{owner}: {unknown('keyword', keyword, known)}")


def explains_keywords(function: Callable[P, R], owner: str | None = None) -> Callable[P, R]:
    """Make a function answer an unknown keyword with the ones it takes."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    owner = owner or function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        refuse_unknown(owner, keywords, known)
        return function(*args, **keywords)

    return checked
