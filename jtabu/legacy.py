"""All that serves only what release 0.1.0 stored: the modules that its pickles name, and its checkpoints' states."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # importing jtabu loads neither
    import jax
    import numpy as np

# For each old folder and new folder, the modules that kept their names.
_MOVED_FOLDERS = {
    ("core", "base"): "checks memory status",
    ("core", "functions"): "black_box",
    ("core", "formulation"): "box constraints model pareto penalty polyhedron polytope problem standard_form system",
    ("core", "search"): "history loop solver",
    ("core", "results"): "front_result result study_result sweep_result",
    ("problems", "problems.aircraft"): "geometry mission route_model terrain threats",
    ("solvers", "solvers.direct_search"): "direct ects hooke_jeeves tabu_hooke_jeeves",
    ("solvers", "solvers.systems"): "coordinate directed nonmonotone",
    ("solvers", "solvers.pareto"): "vector_tabu",
    ("solvers", "solvers.polytope"): "bilinear extreme_point frank_wolfe hybrid",
}
_MOVED = {
    **{f"{old}.{name}": f"{new}.{name}" for (old, new), names in _MOVED_FOLDERS.items() for name in names.split()},
    "core": "base",
    "estimator": "trees.estimator",
    "problems.missions": "problems.aircraft.cases",
}


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers an import of a module's old name with a stand-in that has the new module's contents."""

    def find_spec(self, name: str, *_: object, **__: object) -> importlib.machinery.ModuleSpec | None:
        if name.startswith("jtabu.") and name.removeprefix("jtabu.") in _MOVED:
            return importlib.machinery.ModuleSpec(name, self, is_package=name == "jtabu.core")
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(f"jtabu.{_MOVED[module.__name__.removeprefix('jtabu.')]}")
        vars(module).update({name: value for name, value in vars(moved).items() if not name.startswith("__")})


sys.meta_path.append(_MovedModules())


def upgraded_state(
    form: str, stored: "list[np.ndarray]", paths: Sequence[str], wanted: "Sequence[jax.ShapeDtypeStruct]"
) -> "list[np.ndarray] | None":
    """The leaves of a snapshot of 0.1.0, for today's state with these `paths`; None if it is no such snapshot.

    Its `form` is a bare digest of field names that have since changed, but the fields' order and types have not.
    """
    if ":" in form:
        return None
    leaves = list(stored)
    for place, path in enumerate(paths):
        if path.endswith(".counters.nan_gradients"):  # which it did not count
            leaves.insert(place, stored[0].astype("int32", copy=True))
            leaves[place][...] = 0
    fits = [(leaf.dtype, leaf.ndim) for leaf in leaves] == [(leaf.dtype, leaf.ndim) for leaf in wanted]
    return leaves if fits else None


# VectorTabu's defaults in 0.1.0, and today.
_RETUNED = {"directed_evals": (700, None), "patience": (100, 300), "reach": (0.25, None), "probes": (10, 100)}


def upgraded_settings(stored: dict[str, object], now: dict[str, object]) -> dict[str, object]:
    """A checkpoint's settings, such that a call of 0.1.0 that left one to its default is still the same job."""
    if "relinked" in stored or not _RETUNED.keys() <= stored.keys() & now.keys():
        return stored
    return stored | {name: new for name, (old, new) in _RETUNED.items() if (stored[name], now[name]) == (old, new)}
