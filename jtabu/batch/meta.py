"""What results record of how they were made, as plain data."""

import functools
import importlib.metadata
import platform
import re
from collections.abc import Mapping

import jax
import numpy as np

import jtabu
from jtabu.base.aliases import Json
from jtabu.formulation.problem import Problem


def describe(problem: Problem, solver: str, settings: Mapping[str, object]) -> dict[str, Json]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "problem": {
            "name": problem.name,
            "kind": problem.kind,
            "bounds": problem.bounds.tolist(),
            "constraint_tol": problem.constraint_tol,
            **({"reference": plain(vars(problem)["reference"])} if problem.kind == "pareto" else {}),
        },
        "solver": solver,
        "settings": plain(settings),
        "versions": {"jtabu": jtabu.__version__, "python": platform.python_version(), **versions},
        "device": jax.default_backend(),
    }


def name_of(function: object) -> str:
    inner = function.func if isinstance(function, functools.partial) else function
    return getattr(inner, "__name__", type(inner).__name__)


def plain(value: object) -> Json:
    """`value` as JSON would give it back; what JSON cannot hold is described in words."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if isinstance(value, list | tuple | range) and not hasattr(value, "_fields"):
        return [plain(entry) for entry in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
