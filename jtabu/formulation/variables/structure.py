"""The nesting of a problem's variables, and the conversion between `params` in that form and the flat x."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.variables.kinds import Choice, Integer, Real, Variable

Tree: TypeAlias = "Variable | list[Variable] | dict[str, Tree]"
"""A list stands for one vector."""


class Part(NamedTuple):
    """One declared variable, and where its entries lie in x."""

    name: str
    variable: Variable
    first: int

    @property
    def size(self) -> int:
        return math.prod(self.variable.shape)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    tree: Tree

    @functools.cached_property
    def parts(self) -> list[Part]:
        """In the order written."""
        return list(_parts(self.tree, "" if self.is_named else "x", 0))

    @property
    def is_named(self) -> bool:
        return isinstance(self.tree, dict)

    @functools.cached_property
    def has_choices(self) -> bool:
        return any(isinstance(part.variable, Choice) for part in self.parts)

    @property
    def n(self) -> int:
        return self.parts[-1].span.stop

    @functools.cached_property
    def variables(self) -> list[Variable]:
        """For each entry of x."""
        return [part.variable for part in self.parts for _ in range(part.size)]

    @functools.cached_property
    def names(self) -> list[str]:
        """For each entry of x, such as "rate", "layer.w[0]", or in a bare list "x[0]"."""
        return list(_names(self.tree, "" if self.is_named else "x"))

    def nest(self, of_part: Callable[[Part], Unchecked], of_list: Callable[[list[Part]], Unchecked]) -> Unchecked:
        """The tree, with what these give for each lone variable and each list."""
        parts = iter(self.parts)

        def built(tree: Tree) -> Unchecked:
            if isinstance(tree, dict):
                return {key: built(branch) for key, branch in tree.items()}
            return of_list([next(parts) for _ in tree]) if isinstance(tree, list) else of_part(next(parts))

        return built(self.tree)

    def params(self, x: np.ndarray) -> Unchecked:
        """A point as users read it, or with a first axis, many points."""

        def of_list(parts: list[Part]) -> Unchecked:
            if all(isinstance(part.variable, Real) for part in parts):
                return x[..., parts[0].first : parts[-1].span.stop].copy()
            entries = (Part("", part.variable, i) for part in parts for i in range(part.first, part.span.stop))
            return [_plain(entry_values(each.variable, x[..., each.first])) for each in entries]

        return self.nest(lambda part: _plain(value_of(part, x)), of_list)

    def flat(self, params: Unchecked, role: str, partial: bool = False) -> AnyArray:
        """The x of `params`. With `partial`, names may be left out, and their entries are NaN."""
        pieces = list(_flattened(self.tree, params, role, partial))
        return (jnp if checks.is_traced(pieces) else np).concatenate(pieces)


def value_of(part: Part, x: np.ndarray) -> np.ndarray:
    return entry_values(part.variable, x[..., part.span].reshape((*x.shape[:-1], *part.variable.shape)))


def entry_values(variable: Variable, entries: np.ndarray) -> np.ndarray:
    """Entries of x as floats, ints or options."""
    if isinstance(variable, Real):
        return np.array(entries)
    whole = np.array(np.rint(entries), np.int64)
    if isinstance(variable, Integer):
        return whole
    options = np.fromiter(variable.options, object, len(variable.options))
    picked = options[whole.ravel()].reshape(whole.shape)
    return np.array(picked.tolist()) if variable.is_numeric and whole.size and whole.ndim else picked


def _plain(values: np.ndarray) -> Unchecked:
    return values if values.ndim else values.item()


def _parts(tree: Tree, name: str, first: int) -> Iterator[Part]:
    if not isinstance(tree, dict | list):
        yield Part(name, tree, first)
        return
    for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
        for part in _parts(branch, joined(name, key), first):
            first = part.span.stop
            yield part


def _names(tree: Tree, name: str) -> Iterator[str]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _names(branch, joined(name, key))
    else:
        shape = (_size(tree),) if isinstance(tree, list) else tree.shape
        yield from (f"{name}{list(index) if index else ''}" for index in np.ndindex(shape))


def joined(name: str, key: str | int) -> str:
    return f"{name}[{key}]" if isinstance(key, int) else f"{name}.{key}" if name else key


def _size(tree: Tree) -> int:
    return sum(part.size for part in _parts(tree, "", 0))


def _flattened(tree: Tree, value: Unchecked, role: str, partial: bool) -> Iterator[AnyArray]:
    if isinstance(tree, dict):
        if not isinstance(value, Mapping):
            raise InputError(f"{role} must be a dict with the names {', '.join(tree)}; got {value!r:.80}")
        for key in value.keys() - tree.keys():
            raise InputError(f"{role}: {checks.unknown('name', key, tree)}")
        for key, branch in tree.items():
            if key not in value and not partial:
                raise InputError(f"{role} has no value for {key!r}")
            inner = f"{role}[{key!r}]"
            yield from (
                _flattened(branch, value[key], inner, partial) if key in value else [np.full(_size(branch), np.nan)]
            )
    elif isinstance(tree, list):
        entries = [each for each in tree for _ in range(_size(each))]
        if (not isinstance(value, Sequence) and np.ndim(value) != 1) or len(value) != len(entries):
            raise InputError(f"{role} must be a list of {len(entries)} values; got {value!r:.80}")
        for i, (variable, entry) in enumerate(zip(entries, value, strict=True)):
            yield _entries(variable, (), entry, f"{role}[{i}]")
    else:
        yield _entries(tree, tree.shape, value, role)


def _entries(variable: Variable, shape: tuple[int, ...], value: Unchecked, role: str) -> AnyArray:
    if isinstance(variable, Choice):
        return np.array([_index(variable, value, role)], float)
    try:
        if checks.is_traced(value):
            return jnp.broadcast_to(jnp.asarray(value, float), shape).ravel()
        if np.isfinite(entries := np.broadcast_to(checks.as_floats(value), shape).ravel()).all():
            return entries
    except (TypeError, ValueError):
        pass
    wanted = f"finite numbers in shape {shape}" if shape else "a finite number"
    raise InputError(f"{role} must be {wanted}; got {value!r:.80}")


def _index(choice: Choice, value: Unchecked, role: str) -> int:
    def equals(option: Unchecked) -> bool:
        has_arrays = hasattr(option, "shape") or hasattr(value, "shape")
        return bool(np.array_equal(option, value) if has_arrays else option == value)

    for matches in (lambda option: option is value, equals):
        for index, option in enumerate(choice.options):
            if matches(option):
                return index
    raise InputError(f"{role} must be one of {list(choice.options)!r:.200}; got {value!r:.80}")
