"""Results from the parts of a saved file, checked so that a damaged one is refused when it is opened."""

import math
from collections.abc import Mapping
from types import UnionType

import numpy as np

from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.formulation.variables.description import described_space
from jtabu.results.front_result import results_of, sweep_of
from jtabu.results.result import Results
from jtabu.results.saved import Saved, results_in
from jtabu.results.study_result import Study, study_of
from jtabu.results.sweep_result import Sweep
from jtabu.results.variables import in_users_units

# For each entry, NumPy's letters for its kinds of number, and its axes in one run.
_ENTRIES = {
    **dict.fromkeys(("run", "nfev", "njev", "nit", "status"), ("iu", 0)),
    **dict.fromkeys(("success", "feasible"), ("b", 0)),
    **{"fun": ("f", 0), "maxcv": ("fi", 0), "x": ("f", 1), "history": ("fi", 2)},
}
_OF_FRONTS = {"fun": ("f", 2), "x": ("f", 2), "violations": ("f", 1)}
_META = {"seed": int, "dtype": str, "versions": dict}
_PROBLEM: dict[str, type | UnionType] = {"name": str, "kind": str, "bounds": list, "constraint_tol": int | float}


def restore(name: str, saved: Saved) -> Results | Sweep | Study:
    content, columns, meta = saved
    if content not in ("results", "sweep", "study", "checkpoint"):
        raise InputError(f"{name} holds a {content:.40}, not results")
    try:
        if content == "study":
            study = study_of(columns, meta)
            for (problem, solver), results in study.cells.items():
                _require(problem in meta["problems"] and solver in meta["solvers"], "a cell is not in its lists")
                _check(results)
            return study
        if content == "checkpoint":
            columns = in_users_units(results_in(columns), described_space(meta["problem"]))
        results = results_of(columns, meta)
        _require_types(meta, {"solver": str, "limits": dict})
        _check(results)
        if content != "sweep":
            return results
        sweep = sweep_of(results)
        count = len(sweep.settings)
        fits = count == math.prod(sweep.shape) == len(meta["sweep"]["fitted"]) and len(results) % count == 0
        _require(fits, "its settings do not match its runs")
        return sweep
    except InputError as error:
        cause = str(error)
    except KeyError as error:
        cause = f"{error} is missing"
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, SyntaxError):
        cause = "its header does not describe its runs"
    raise InputError(f"{name} is damaged: {cause}")


def _check(results: Results) -> None:
    columns, problem = results._columns, results.meta["problem"]
    _require_types(results.meta, _META)
    _require_types(problem, _PROBLEM)
    runs = len(columns["run"])
    for name, column in columns.items():
        _require((isinstance(column, list) or column.ndim) and len(column) == runs, f"{name!r} has not one row per run")
    if not runs:
        return
    for name, (kinds, axes) in (_ENTRIES | (_OF_FRONTS if results.kind == "pareto" else {})).items():
        first = np.asarray(columns[name][0])
        _require(first.dtype.kind in kinds and first.ndim == axes, f"{name!r} has the wrong type or shape")
    _require(np.shape(problem["bounds"]) == (columns["x"][0].shape[-1], 2), "'x' does not match the bounds")
    _check_variables(results)
    _require(columns["history"][0].shape[1] == 4, "'history' has the wrong type or shape")
    _require(np.isin(columns["status"], list(Status)).all(), "'status' holds an unknown number")


def _check_variables(results: Results) -> None:
    space = described_space(results.meta["problem"])
    if space.kinds.integer:
        space.check_values(np.vstack(results.x), "'x'", inside=False)


def _require_types(entries: dict[str, Json], types: Mapping[str, type | UnionType]) -> None:
    for key, kind in types.items():
        _require(isinstance(entries[key], kind), f"{key!r} in its header has the wrong type")


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise InputError(cause)
