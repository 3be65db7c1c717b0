"""What tells one traced program from another. Compiled searches and checkpoints are keyed on it."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import types
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jtabu.base.aliases import Atom

# These hold Python rules that JAX traces only to differentiate. The derivative's own program tells them apart.
_DERIVATIVE_RULES = {"custom_jvp_call": ("jvp_jaxpr_fun",), "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees")}
_LABELS = {"jit": ("name",), "custom_jvp_call": ("name",), "custom_vjp_call": ("name",)}
_SPELT_BY_REPR = (type(None), bool, int, float, complex, str, bytes, slice, enum.Enum, np.dtype)
_JAX_SETTINGS = (jax.sharding.Mesh, jax.sharding.Sharding, jax.core.ShapedArray)
# They wrap a callback anew at each trace, round lists and dicts that nothing else holds.
_WRAPPING_PACKAGES = ("jax", "equinox")
_DEEPEST_WRAPPING = 16


class Identity(NamedTuple):
    """Programs with equal identities compute the same."""

    digest: str  # of all that can be spelt out; the same in every process with this version of JAX
    objects: tuple[Hashable, ...]  # the rest, such as host callbacks, which only this process can compare


def identify(*programs: object) -> Identity:
    """Of jaxprs, arrays and plain data, in tuples, lists and dicts."""
    return _identity(_words, programs, {})


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """All of them, those inside calls, loops and branches included; a shared part comes once."""
    waiting, seen = [jaxpr], {id(jaxpr)}
    while waiting:
        for equation in waiting.pop().eqns:
            yield equation
            inner = {id(each): each for each in jaxprs_in_params(equation.params) if id(each) not in seen}
            seen.update(inner)
            waiting.extend(inner.values())


def has_derivative_rules(jaxpr: Jaxpr) -> bool:
    return any(equation.primitive.name in _DERIVATIVE_RULES for equation in equations(jaxpr))


def _identity(spell: Callable[..., Iterator[str]], value: object, spelt: dict[int, Identity]) -> Identity:
    """`spelt` holds the programs met so far, by their `id`, because one may be called in many places."""
    objects: list[Hashable] = []
    text = "\0".join(spell(value, objects, spelt))
    return Identity(hashlib.sha256(text.encode()).hexdigest(), tuple(objects))


def _words(value: object, objects: list[Hashable], spelt: dict[int, Identity]) -> Iterator[str]:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        if id(value) not in spelt:
            spelt[id(value)] = _identity(_program_words, value, spelt)
        yield spelt[id(value)].digest
        objects.extend(spelt[id(value)].objects)
    elif isinstance(value, _SPELT_BY_REPR + _JAX_SETTINGS) or type(value).__name__ == "UnspecifiedValue":
        yield repr(value)
    elif type(value).__name__ == "PRNGImpl":
        yield value.name  # type: ignore[attr-defined]
    elif isinstance(value, tuple | list):
        yield f"{len(value)} parts"
        for part in value:
            yield from _words(part, objects, spelt)
    elif isinstance(value, dict):
        yield from _words(list(value.items()), objects, spelt)
    elif isinstance(value, np.ndarray | np.generic | jax.Array) and not isinstance(value, jax.core.Tracer):
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield f"{value.dtype}{value.shape}"
        yield hashlib.sha256(
            np.ascontiguousarray(jax.random.key_data(jnp.asarray(value)) if is_key else value).tobytes()
        ).hexdigest()
    else:
        yield type(value).__name__
        objects.append(_token(value, _DEEPEST_WRAPPING, by_contents=False))


def _program_words(program: ClosedJaxpr, objects: list[Hashable], spelt: dict[int, Identity]) -> Iterator[str]:
    jaxpr, numbers = getattr(program, "jaxpr", program), dict[object, int]()

    def of_variables(names: Sequence[Atom]) -> Iterator[str]:
        for name in names:
            if isinstance(name, Literal):
                yield from _words(np.asarray(name.val), objects, spelt)
            else:
                yield str(numbers.setdefault(name, len(numbers)))
            yield repr(name.aval)
        yield ";"

    yield from _words(list(getattr(program, "consts", ())), objects, spelt)
    for names in (jaxpr.constvars, jaxpr.invars):
        yield from of_variables(names)
    for equation in jaxpr.eqns:
        kind = equation.primitive.name
        unspelt = (*_DERIVATIVE_RULES.get(kind, ()), *_LABELS.get(kind, ()))
        yield f"{kind} {equation.ctx}" if kind.startswith("random_") else kind
        yield from _words(sorted(item for item in equation.params.items() if item[0] not in unspelt), objects, spelt)
        yield from of_variables(equation.invars)
        yield from of_variables(equation.outvars)
    yield from of_variables(jaxpr.outvars)


def _token(value: object, depth: int, by_contents: bool) -> Hashable:
    """Equal only for objects that behave alike. A function made anew from the same parts is one; all else is itself."""

    def tokens(*parts: object, by_contents: bool = by_contents) -> Hashable:
        return type(value), *(_token(part, depth - 1, by_contents) for part in parts)

    if isinstance(value, _SPELT_BY_REPR):
        return repr(value)
    if depth == 0:
        return _Itself(value)
    if isinstance(value, types.FunctionType):
        package = value.__globals__.get("__name__", "").partition(".")[0]
        wraps, held = package in _WRAPPING_PACKAGES, _closed_over(value)
        if package == "equinox":
            held.pop("stack", None)  # where its check was traced from, which only words an error
        defaults = (value.__defaults__, *(value.__kwdefaults__ or {}).items())
        return value.__code__, _Itself(value.__globals__), tokens(*defaults, *held.items(), by_contents=wraps)
    if isinstance(value, types.MethodType):
        return tokens(value.__func__), _Itself(value.__self__)
    if isinstance(value, functools.partial):
        return tokens(value.func, value.args, *value.keywords.items())
    if isinstance(value, tuple | list | dict) and type(value) in ((tuple, list, dict) if by_contents else (tuple,)):
        return tokens(*(value.items() if isinstance(value, dict) else value))
    if type(value).__module__.partition(".")[0] in ("jax", "jaxlib") and not isinstance(value, jax.Array):
        if dataclasses.is_dataclass(value):
            return tokens(*(getattr(value, field.name) for field in dataclasses.fields(value)), by_contents=True)
        with contextlib.suppress(TypeError):
            hash(value)
            return value  # JAX keys its own caches on it
    return _Itself(value)


def _closed_over(function: types.FunctionType) -> dict[str, object]:
    held: dict[str, object] = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        held[name] = cell
        with contextlib.suppress(ValueError):  # not yet assigned
            held[name] = cell.cell_contents
    return held


@dataclasses.dataclass(frozen=True, eq=False)
class _Itself:
    """Compares as `is` does, and keeps the object alive so that its id is not reused."""

    value: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)
