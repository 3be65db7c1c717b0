"""Sending a function to another process, so that it computes there with the data that it has here.

Pickle sends what a module defines by name, and the other process imports the module afresh. So a parcel also lists the
present values in the user's own modules, and opening it puts in place those that differ. It needs no JAX unless its
contents do.
"""

import argparse
import contextlib
import dis
import functools
import importlib
import io
import os
import pickle
import random
import re
import sys
import sysconfig
import threading
import types
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.base.errors import InputError

_JAX_SETTINGS = ("enable_x64", "default_prng_impl", "threefry_partitionable", "default_matmul_precision")
_LOOKS_UP_ANY_NAME = {"getattr", "vars", "globals", "__dict__", "eval"}
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)  # copies would all draw the same numbers
_DEEPEST = 6
_TOKEN = uuid.uuid4().hex

Place = tuple[str, tuple[str | int, ...]]
"""A module's name, and the attributes that lead from it to a value. A number stands for a cell of a closure."""


class Parcel(NamedTuple):
    contents: bytes
    values: tuple[tuple[Place, bytes], ...]
    jax_settings: tuple[tuple[str, Any], ...]
    sender: tuple[str, int]
    shares_main: bool


def pack(contents: object, what: str, *, shares_main: bool = False) -> Parcel:
    """`what` names it in errors. With `shares_main`, the receiver has this script as its `__main__` too."""
    packer = _Packer(shares_main)
    try:
        packed = packer.dumps(contents)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"{what} cannot be sent to workers: {error}; open such things inside the function") from None
    jax = sys.modules.get("jax")
    settings = tuple((name, getattr(jax, name).value) for name in _JAX_SETTINGS) if jax else ()
    return Parcel(packed, tuple(packer.module_values()), settings, (_TOKEN, os.getpid()), shares_main)


_opening = threading.Lock()
_in_place: Parcel | None = None
_replaced: dict[Place, Any] = {}  # what this process had there at first


@contextlib.contextmanager
def opened(parcel: Parcel) -> Iterator[Any]:
    """Its contents, with the sender's modules and JAX settings in force. Equal parcels give the same object."""
    global _in_place
    with _opening:
        if parcel != _in_place:
            _in_place = None
            if parcel.sender != (_TOKEN, os.getpid()):
                _adopt(parcel)
            _in_place = parcel
        contents = _contents(parcel)
    with contextlib.ExitStack() as stack:
        if jax := sys.modules.get("jax"):
            for name, value in parcel.jax_settings:
                stack.enter_context(getattr(jax, name)(value))
        yield contents


@functools.lru_cache(maxsize=16)
def _contents(parcel: Parcel) -> Unchecked:
    return pickle.loads(parcel.contents)


def _adopt(parcel: Parcel) -> None:
    try:
        _put_in_place(parcel)
        _contents(parcel)
    except AttributeError:  # the sender has reloaded a module, which now defines more
        for name in dict.fromkeys(name for (name, _), _ in reversed(parcel.values)):
            if name != "__main__" and name in sys.modules:
                importlib.reload(sys.modules[name])
        _put_in_place(parcel)


def _put_in_place(parcel: Parcel) -> None:
    packer, nothing = _Packer(parcel.shares_main), pickle.dumps(None, cloudpickle.DEFAULT_PROTOCOL)
    for place, packed in parcel.values:
        try:
            module = importlib.import_module(place[0])
        except ImportError:
            continue  # if the function needs the module, it will say so
        *way, last = place[1]
        owner: Any = module
        for depth, step in enumerate(way, start=1):
            if (above := (place[0], place[1][:depth])) in _replaced:  # the sender has put the original back
                _set_part(owner, step, _replaced.pop(above))
            owner = _part(owner, step)
        if packed == nothing and not way and place not in _replaced and _is_assigned(module, str(last)):
            continue  # such as a connection, which each process opens for itself
        own = None
        with contextlib.suppress(Exception):
            own = _part(owner, last)
            if packer.dumps(own) == packed:
                continue  # an equal value keeps its identity
        _set_part(owner, last, pickle.loads(packed))
        _replaced.setdefault(place, own)


def _set_part(owner: Unchecked, step: str | int, value: Unchecked) -> None:
    if isinstance(step, int):
        owner.__closure__[step].cell_contents = value
    elif isinstance(owner, type):
        setattr(owner, step, value)
    else:
        object.__setattr__(owner, step, value)  # it may be frozen


def _part(owner: Unchecked, step: str | int) -> Unchecked:
    if isinstance(step, int):
        return owner.__closure__[step].cell_contents
    return vars(owner)[step] if step in getattr(owner, "__dict__", ()) else getattr(owner, step)


def _is_assigned(module: types.ModuleType, name: str) -> bool:
    """Whether one of the module's functions sets this global."""
    functions = (value for value in vars(module).values() if isinstance(value, types.FunctionType))
    steps = (step for function in functions for step in dis.get_instructions(function))
    return any(step.opname == "STORE_GLOBAL" and step.argval == name for step in steps)


class _Packer:
    """Pickles values, and notes which of the user's modules and names their code can reach."""

    def __init__(self, shares_main: bool) -> None:
        self.shares_main = shares_main
        self.modules: dict[str, types.ModuleType] = {}
        self.names: set[str] = set()

    def dumps(self, value: Unchecked) -> bytes:
        _Pickler(file := io.BytesIO(), self).dump(value)
        return file.getvalue()

    def note(self, part: Unchecked) -> None:
        if isinstance(part, types.ModuleType):
            if self._is_own(part.__name__):
                self.modules[part.__name__] = sys.modules[part.__name__]
        elif callable(part) and isinstance(module := getattr(part, "__module__", None), str):
            if self.goes_by_name(part):
                self.note(sys.modules[module])
                self.names.add(part.__qualname__.partition(".")[0])
            for base in part.__bases__ if isinstance(part, type) else ():
                self.note(base)
            if isinstance(part, types.FunctionType) and not _is_installed(part.__code__.co_filename):
                self._note_code(part.__code__, part.__globals__.get("__package__"))

    def _note_code(self, code: types.CodeType, package: str | None) -> None:
        self.names.update(code.co_names, (constant for constant in code.co_consts if isinstance(constant, str)))
        if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
            for name in (*code.co_names, *(f"{package}.{name}" for name in code.co_names), package):
                self.note(sys.modules.get(name or ""))
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                self._note_code(constant, package)

    def _is_own(self, name: str) -> bool:
        if name not in sys.modules or name.partition(".")[0] == "jtabu":
            return False
        if name in ("__main__", "__mp_main__"):
            return self.shares_main
        about = getattr(sys.modules[name], "__dict__", {})
        file = about.get("__file__") or next(iter(about.get("__path__", ())), None)
        return file is not None and not _is_installed(file)

    def goes_by_name(self, part: Unchecked) -> bool:
        """Whether one of the user's modules defines it."""
        module, name = getattr(part, "__module__", None), getattr(part, "__qualname__", None)
        if not (isinstance(module, str) and isinstance(name, str) and self._is_own(module)):
            return False
        found: Any = sys.modules[module]
        for step in name.split("."):
            found = getattr(found, step, None)
        return found is part

    def place_of(self, value: Unchecked) -> tuple[types.ModuleType, str] | None:
        """The user's module that holds this very object, and its name there."""
        modules = (sys.modules[name] for name in sorted(sys.modules) if name[:2] != "__" and self._is_own(name))
        return next(
            ((module, name) for module in modules for name, held in vars(module).items() if held is value), None
        )

    def module_values(self) -> Iterator[tuple[Place, bytes]]:
        """Packing one may bring more within reach."""
        done: set[Place] = set()
        while waiting := [place for place in self._reached() if place not in done]:
            done.update(waiting)
            for place in waiting:
                yield from self._values_at(place, _part(self.modules[place[0]], place[1][0]))

    def _reached(self) -> Iterator[Place]:
        any_name = bool(self.names & _LOOKS_UP_ANY_NAME)
        for name, module in self.modules.items():
            yield from (
                (name, (key,)) for key in list(vars(module)) if key[:2] != "__" and (any_name or key in self.names)
            )

    def _values_at(self, place: Place, value: Unchecked) -> Iterator[tuple[Place, bytes]]:
        module, way = place
        if isinstance(value, _GENERATORS) or len(way) > _DEEPEST:
            return
        # A class's member is defined where it stands, and a function or class under its own name.
        if isinstance(value, staticmethod | classmethod | property):
            parts: list[str | int] = ["fget" if isinstance(value, property) else "__func__"]
        elif callable(value) and self._is_defined_at(place, value):
            self.note(value)
            parts = _inner_parts(value)
        else:
            try:
                yield place, self.dumps(value)
                return
            except Exception:  # a lock or an open file stays as the receiver made it
                plain = isinstance(value, types.SimpleNamespace | argparse.Namespace) or self.goes_by_name(type(value))
                parts = list(getattr(value, "__dict__", ())) if plain else []
        for step in parts:
            with contextlib.suppress(ValueError):  # an empty cell
                yield from self._values_at((module, (*way, step)), _part(value, step))

    @staticmethod
    def _is_defined_at(place: Place, value: Unchecked) -> bool:
        name = ".".join(str(step) for step in place[1] if step not in ("fget", "__func__", "__wrapped__"))
        return (getattr(value, "__module__", None), getattr(value, "__qualname__", None)) == (place[0], name) and (
            isinstance(value, type | types.FunctionType | functools._lru_cache_wrapper)
        )


def _inner_parts(definition: Unchecked) -> list[str | int]:
    """What can change in a function or a class."""
    if isinstance(definition, type):
        methods = (types.FunctionType, staticmethod, classmethod)
        internal = re.compile(r"__|_[a-z]\w*_$|_abc_|_field|_make$|_replace$|_asdict$")  # Python's own bookkeeping
        members = vars(definition).items()
        return [
            name
            for name, value in members
            if (not internal.match(name) and not isinstance(value, definition))
            or (isinstance(value, methods) and getattr(value, "__module__", None) == definition.__module__)
        ]
    if not isinstance(definition, types.FunctionType):
        return ["__wrapped__"]
    own = (name for name in vars(definition) if name[:2] != "__")
    return ["__code__", "__defaults__", "__kwdefaults__", *own, *range(len(definition.__closure__ or ()))]


@functools.cache
def _is_installed(file: str) -> bool:
    return file.startswith((sysconfig.get_path("stdlib"), os.path.dirname(os.path.dirname(__file__)) + os.sep)) or bool(
        re.search(r"[/\\](site|dist)-packages[/\\]", file)
    )


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, packer: _Packer) -> None:
        super().__init__(file)
        self._packer = packer

    def reducer_override(self, part: Unchecked) -> Unchecked:
        if (jax := sys.modules.get("jax")) and isinstance(part, jax.Array):
            return _in_full_precision, part.__reduce__()
        if type(part) is object and (place := self._packer.place_of(part)):
            return getattr, place  # a marker means nothing but its identity
        self._packer.note(part)
        if isinstance(part, type | types.FunctionType) and self._packer.goes_by_name(part):
            return NotImplemented
        return super().reducer_override(part)


def _in_full_precision(rebuild: UserFunction, arguments: tuple[Any, ...]) -> Unchecked:
    """JAX rounds an array that it unpickles to the precision of the moment."""
    import jax

    with jax.enable_x64(True):
        return rebuild(*arguments)
