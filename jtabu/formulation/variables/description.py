"""A space as plain data, which results keep and save. docs/formats.md describes it."""

import ast
import contextlib
import dataclasses
import math
import pickle
import re

import numpy as np

from jtabu.base.aliases import Json, Unchecked
from jtabu.formulation.box import Box
from jtabu.formulation.variables.kinds import Choice, Integer, Real
from jtabu.formulation.variables.reading import space_of
from jtabu.formulation.variables.space import Space
from jtabu.formulation.variables.structure import Structure, Tree


class _Label(str):
    """The name of an option that JSON cannot hold, such as a function. Until it is saved, it carries the option."""

    option: Unchecked

    def __reduce__(self) -> tuple[Unchecked, ...]:
        try:
            pickle.dumps(self.option)
        except Exception:  # as with a lambda, which must not stop results from being pickled
            return str, (str(self),)
        return _Label, (str(self),), vars(self)


def describe_space(space: Space) -> dict[str, Json]:
    """What it adds to the description of its problem: nothing, for plain pairs."""
    if space.structure is None:
        return {}
    described = {"variables": _described(space.structure.tree)}
    if space.scales is not None and space.scales.is_rescaled:
        described["scales"] = {"centre": space.scales.centre.tolist(), "size": space.scales.size.tolist()}
    return described


def described_space(problem: dict[str, Json]) -> Space:
    """From the description of a problem."""
    if "variables" not in problem:
        return Space(Box(*np.array(problem["bounds"], float).T))
    structure = Structure(_tree(problem["variables"]))
    if structure.n != len(problem["bounds"]):
        raise ValueError("the variables do not match the bounds")
    scales = problem.get("scales", {"centre": 0, "size": 1})
    return space_of(structure, *(np.full(structure.n, scales[key], float) for key in ("centre", "size")))


def shown(option: Unchecked) -> Json:
    """An option as a table shows it."""
    if option is None or isinstance(option, bool | int | float | str):
        return option
    return getattr(option, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(option).split()))


def _described(tree: Tree) -> Json:
    if isinstance(tree, dict):
        return {"kind": "dict", "entries": [[key, _described(branch)] for key, branch in tree.items()]}
    if isinstance(tree, list):
        return {"kind": "list", "entries": list(map(_described, tree))}
    if isinstance(tree, Choice):
        return {"kind": "choice", "options": list(map(_described_option, tree.options))}
    return {"kind": type(tree).__name__.lower(), **dataclasses.asdict(tree), "shape": list(tree.shape)}


def _described_option(option: Unchecked) -> Json:
    if option is None or type(option) in (bool, int, str) or (type(option) is float and not math.isnan(option)):
        return option
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        if type(option) in (tuple, list, dict) and ast.literal_eval(repr(option)) == option:
            return {"literal": repr(option)}
    label = _Label(shown(option))
    label.option = option
    return {"label": label}


def _tree(described: Json) -> Unchecked:
    fields = dict(described)
    kind = fields.pop("kind")
    if kind == "dict":
        return {str(key): _tree(branch) for key, branch in fields["entries"]}
    if kind == "list":
        return list(map(_tree, fields["entries"]))
    if kind == "choice":
        return Choice(map(_option, fields["options"]))
    return {"real": Real, "integer": Integer}[kind](**fields)


def _option(described: Json) -> Unchecked:
    if not isinstance(described, dict):
        return described
    if "literal" in described:
        return ast.literal_eval(described["literal"])
    return getattr(described["label"], "option", described["label"])
