"""A user's function of `params`, as a function of a place."""

import contextlib
import dataclasses
import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import AnyArray, DType, Unchecked, UserFunction
from jtabu.formulation.variables.kinds import Choice, Real
from jtabu.formulation.variables.space import Space
from jtabu.formulation.variables.structure import Part, Structure, entry_values, value_of
from jtabu.functions.black_box import BlackBox
from jtabu.functions.call import UntraceableError, as_array
from jtabu.functions.function import Function, bind

_MOST_TRACES = 64  # one for each combination of the options that are not numbers


def bind_in(
    space: Space,
    function: UserFunction,
    args: tuple[Unchecked, ...],
    dtype: DType,
    role: str,
    scalar: bool = False,
    flat: bool = False,
) -> Function:
    """`bind`, for a function of the variables of `space`. With `flat` it takes one vector, whatever the nesting."""
    if space.structure is None:
        return bind(function, args, space.box, dtype, role, scalar)
    if isinstance(function, BlackBox):
        return bind(_OnHost(function, space), args, space.search_box, dtype, role, scalar)
    if flat:
        return bind(_OfNumbers(function, space), args, space.search_box, dtype, role)
    traces = math.prod(len(choice.options) for _, choice in _choices(space.structure, numeric=False))
    if traces > _MOST_TRACES:
        raise UntraceableError(
            f"JAX cannot trace {role} (its choices that are not numbers have {traces:,} combinations)",
            f"make some of them integers, to leave at most {_MOST_TRACES}",
        )
    traced = _Traced(function, space, role)
    if space.structure.is_named and not all(isinstance(part.variable, Real) for part in space.structure.parts):
        # Whole floats compute as Python's ints do, but JAX's ints overflow, and spoil 10 ** -n. An index needs ints.
        with contextlib.suppress(Exception):
            return bind(traced, args, space.search_box, dtype, role)
    return bind(dataclasses.replace(traced, whole=int), args, space.search_box, dtype, role)


def argument_at(space: Space, x: np.ndarray) -> Unchecked:
    """What a black box gets at one x, or at one in each row: `params`, but with each list as an array."""
    structure = space.structure
    if structure is None or not (structure.is_named or structure.has_choices):
        return np.array(x, float)

    def of_part(part: Part) -> Unchecked:
        values = value_of(part, x)
        return values if values.ndim else values.item()

    def of_list(parts: list[Part]) -> np.ndarray:
        choices = [part.variable for part in parts if isinstance(part.variable, Choice)]
        is_numeric = all(choice.is_numeric for choice in choices)
        vector = x[..., parts[0].first : parts[-1].span.stop].astype(float if is_numeric else object)
        for part in parts if choices else ():
            span = slice(part.first - parts[0].first, part.span.stop - parts[0].first)
            vector[..., span] = entry_values(part.variable, x[..., part.span])
        return vector

    return structure.nest(of_part, of_list)


class _OnHost(BlackBox):
    """A whole batch of places is converted at once, which costs little more than one."""

    def __init__(self, box: BlackBox, space: Space) -> None:
        super().__init__(box.fun, box.vectorized, box.workers)
        self.space = space

    def each_input(self, points: np.ndarray) -> list[Unchecked]:
        return [argument_at(self.space, x) for x in self.space.x_at(np.asarray(points, float))]

    def joint_input(self, points: np.ndarray) -> Unchecked:
        params = argument_at(self.space, self.space.x_at(np.asarray(points, float)))
        return params if self.vectorized == "rows" else _points_last(params)


def _points_last(params: Unchecked) -> Unchecked:
    if isinstance(params, dict):
        return {key: _points_last(branch) for key, branch in params.items()}
    return np.moveaxis(params, 0, -1)


@dataclasses.dataclass(frozen=True)
class _Traced:
    """An option that is no number cannot be traced, so the function is traced once for each."""

    fun: UserFunction
    space: Space
    role: str
    whole: type = float  # of a lone integer

    def __call__(self, place: AnyArray, *args: Unchecked) -> Unchecked:
        if isinstance(place, np.ndarray):  # to check the trace
            return self.fun(argument_at(self.space, self.space.x_at(place)), *args)
        structure = self.space.structure
        assert structure is not None
        x, choices = self.space.x_at(place), _choices(structure, numeric=False)
        if not choices:
            return self.fun(self._argument(structure, x, {}), *args)

        def with_options(options: tuple[Unchecked, ...], x: Array) -> Array:
            picked = {position: option for (position, _), option in zip(choices, options, strict=True)}
            return as_array(self.fun(self._argument(structure, x, picked), *args), x.dtype, self.role)

        number = jnp.int32(0)
        for position, choice in choices:
            number = number * len(choice.options) + x[position].astype(jnp.int32)
        combinations = itertools.product(*(choice.options for _, choice in choices))
        return lax.switch(number, [functools.partial(with_options, options) for options in combinations], x)

    def _argument(self, structure: Structure, x: Array, picked: dict[int, Unchecked]) -> Unchecked:
        numbers = _numbers(structure, x)

        def of_part(part: Part) -> Unchecked:
            if part.first in picked:
                return picked[part.first]
            variable, value = part.variable, numbers[part.span].reshape(part.variable.shape)
            if isinstance(variable, Real):
                return value
            is_whole = not isinstance(variable, Choice) or all(isinstance(each, int) for each in variable.options)
            return lax.stop_gradient(value).astype(int if is_whole and self.whole is int else x.dtype)

        def of_list(parts: list[Part]) -> Unchecked:
            positions = range(parts[0].first, parts[-1].span.stop)
            if picked.keys() & positions:
                return [picked[i] if i in picked else numbers[i] for i in positions]
            return numbers[positions.start : positions.stop]

        return structure.nest(of_part, of_list)


@dataclasses.dataclass(frozen=True)
class _OfNumbers:
    fun: UserFunction
    space: Space

    def __call__(self, place: AnyArray, *args: Unchecked) -> Unchecked:
        assert self.space.structure is not None
        return self.fun(_numbers(self.space.structure, self.space.x_at(jnp.asarray(place))), *args)


def _numbers(structure: Structure, x: Array) -> Array:
    """x, with the option in place of the index of each choice among numbers."""
    for position, choice in _choices(structure, numeric=True):
        option = jnp.asarray(np.array(choice.options, x.dtype))[x[position].astype(jnp.int32)]
        x = jnp.where(np.arange(len(x)) == position, option, x)
    return x


def _choices(structure: Structure, numeric: bool) -> list[tuple[int, Choice]]:
    parts = ((part.first, part.variable) for part in structure.parts)
    return [(first, each) for first, each in parts if isinstance(each, Choice) and each.is_numeric == numeric]
