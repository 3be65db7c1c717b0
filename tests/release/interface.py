"""The public names, signatures, commands and flags of the installed jtabu, as plain data."""

import enum
import importlib
import inspect

import typer.main

import jtabu
from jtabu.cli.app import app

# Beside the three public modules, the manual shows these imports.
SHOWN_IMPORTS = ("jtabu.files.dimacs.read_dimacs", "jtabu.problems.formula.Formula")
SOLVER_MEMBERS = ("paper", "replace", "settings")


def find(path):
    """The object at a dotted path, importing what a user's `from ... import` would."""
    if path in SHOWN_IMPORTS:
        module, name = path.rsplit(".", 1)
        return getattr(importlib.import_module(module), name)
    parent, _, name = path.rpartition(".")
    return getattr(find(parent), name) if parent else jtabu


def parameters(thing):
    """[name, kind, default] for each parameter; None for what cannot be called."""
    if not callable(thing) or isinstance(thing, enum.EnumType):
        return None
    try:
        listed = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return [[each.name, each.kind.name, None if each.default is each.empty else _text(each.default)] for each in listed]


def _text(default):
    return getattr(default, "__name__", None) or repr(default)


def _members(cls):
    if hasattr(cls, "paper"):
        return SOLVER_MEMBERS
    ours = [base for base in cls.__mro__ if base.__module__.startswith("jtabu")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def names():
    paths = [f"jtabu.{name}" for name in dir(jtabu) if not name.startswith("_")] + list(SHOWN_IMPORTS)
    paths += [f"jtabu.{module}.{name}" for module in ("problems", "plots") for name in getattr(jtabu, module).__all__]
    paths += [f"{path}.{name}" for path in paths if inspect.isclass(find(path)) for name in _members(find(path))]
    return {path: parameters(find(path)) for path in paths}


def commands():
    """For each command, its positional arguments in order, and each flag's default and whether it takes a value."""
    root = typer.main.get_command(app)
    described = {}
    for name, command in {"": root, **root.commands}.items():
        options = [each for each in command.params if each.param_type_name == "option"]
        described[name] = {
            "arguments": [each.required for each in command.params if each not in options],
            "flags": {
                flag: {"default": repr(each.default), "switch": each.is_flag, "repeats": each.multiple}
                for each in options
                for flag in (*each.opts, *each.secondary_opts)
            },
        }
    return described
