"""A study file: the problems and solvers of `jtabu compare`."""

import inspect
import os
import unicodedata
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.base.markup import short
from jtabu.base.precision import read_dtype
from jtabu.cli.parsing import CATALOGUE, READERS, configured, find_in_file, find_problem, split_reference, suffix_of
from jtabu.files.toml_file import read_toml
from jtabu.formulation.problem import Problem
from jtabu.problems.aircraft.threats import at, check_keys
from jtabu.search.solver import Solver
from jtabu.solvers.registry import SOLVERS, pick_solver
from jtabu.study.compare import check_budget, check_seed, check_target
from jtabu.study.outside import check_optimiser

Table = dict[str, Unchecked]


def _text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be text in quotes; got {value!r:.80}")
    if any(unicodedata.category(letter) == "Cc" for letter in value):
        raise InputError(f"{key} is {value!r}, which holds a control character; in a path, write / in place of \\")
    return value.strip()


_OPTIONS: dict[str, checks.Check] = {
    "name": _text,
    "runs": checks.count,
    "seed": check_seed,
    "max_evals": check_budget,
    "stall": check_budget,
    "target": checks.number(),
    "dtype": lambda key, value: read_dtype(_text(key, value)),
}
_LISTS = ("problems", "solvers")


def read_study(path: Path) -> tuple[Table, list[Path]]:
    """The arguments of `compare`, and the Python files that it runs. Files are found relative to `path`."""
    file = read_toml(path)
    given = dict(file.content)
    try:
        check_keys(given, (*_OPTIONS, *_LISTS))
        options: Table = {"name": path.stem}
        for key in [key for key in given if key in _OPTIONS]:
            with at(key):
                options[key] = _OPTIONS[key](key, given[key])
        usual: Table = {key: options.pop(key) for key in ("max_evals", "target") if key in options}
        problems: dict[str, Problem] = {}
        solvers: dict[str, object] = {}
        budgets, targets, scripts = {}, {}, []
        for place, entry in _entries(given, "problem"):
            with at(*place, label=f"problem {place[1] + 1}"):
                problem, limits = _problem(path.parent, entry, usual)
                name = _new_name(entry, problem.name, problems)
            problems[name], targets[name] = problem, limits["target"]
            if entry["problem"].lower().endswith(".py"):
                scripts.append(_beside(path.parent, entry["problem"]))
            if "max_evals" in limits:
                budgets[name] = limits["max_evals"]
        for place, entry in _entries(given, "solver"):
            with at(*place, label=f"solver {place[1] + 1}"):
                solver, label = _solver(path.parent, entry, problems)
                solvers[_new_name(entry, label, solvers)] = solver
            if script := split_reference(entry["solver"])[0]:
                scripts.append(_beside(path.parent, script))
    except InputError as error:
        raise file.fault(getattr(error, "place", ()), str(error)) from None
    except OverflowError:
        raise file.fault((), "a whole number is too large to use") from None
    return options | {"problems": problems, "solvers": solvers, "max_evals": budgets, "targets": targets}, scripts


def _entries(given: Table, role: str) -> Iterator[tuple[tuple[str, int], Table]]:
    """Each entry's place, and the entry as a table whose `role` key says what it is."""
    key = f"{role}s"
    listed = given.get(key)
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, list) or not listed:
        with at(key):
            raise InputError(f'{key} must be listed, as in {key} = ["one", "two"] or each under [[{key}]]')
    for i, entry in enumerate(listed):
        entry = dict(entry) if isinstance(entry, dict) else {role: entry}
        source = role if role in entry else "name"
        with at(key, i, source, label=f"{role} {i + 1}"):
            if source not in entry:
                raise InputError(f'{role!r} is missing; say which, as in {role} = "..."')
            entry[role] = _text(source, entry[source])
        yield (key, i), entry


def _check_entry(entry: Table, known: list[str]) -> None:
    """TOML puts a key that follows a heading under that heading, which is easy to overlook."""
    for key in entry:
        if key not in known and key in (*_OPTIONS, *_LISTS):
            with at(key):
                raise InputError(f"{key} belongs to the whole study; move it above the first heading")
    check_keys(entry, known)


def _new_name(entry: Table, usual: str, taken: Collection[str]) -> str:
    with at("name"):
        name = _text("name", entry["name"]) if "name" in entry else usual
        if name in taken:
            raise InputError(f'{name!r} is listed twice; tell them apart with name = "..."')
    return name


def _problem(folder: Path, entry: Table, usual: Table) -> tuple[Problem, Table]:
    source = _spelt(entry["problem"])
    takes = inspect.signature(CATALOGUE[source]).parameters if source in CATALOGUE else {}
    with at("problem"):
        if source not in CATALOGUE and suffix_of(source) not in READERS:
            known = checks.unknown("problem", entry["problem"], CATALOGUE)
            raise InputError(f"{known}; or a file ending in {', '.join(READERS)}")
    _check_entry(entry, ["problem", "name", "max_evals", "target", *takes])
    check_keys(entry, entry, [key for key, parameter in takes.items() if parameter.default is parameter.empty])
    options = {key: value for key, value in entry.items() if key in takes and key != "name"}
    with at(*(options if len(options) == 1 else ["problem"])):
        problem = find_problem(source if source in CATALOGUE else str(_beside(folder, entry["problem"])), options)
    limits = dict(usual)
    if "max_evals" in entry:
        with at("max_evals"):
            limits["max_evals"] = check_budget("max_evals", entry["max_evals"])
    with at("target"):
        limits["target"] = check_target(problem, entry.get("target", usual.get("target")))
    return problem, limits


def _solver(folder: Path, entry: Table, problems: dict[str, Problem]) -> tuple[Solver | Callable[..., object], str]:
    """The solver, and its name unless the file gives another."""
    file, name = split_reference(entry["solver"])
    name = name if file else _spelt(name)
    with at("solver"):
        if not file and name not in SOLVERS:
            known = checks.unknown("solver", entry["solver"], SOLVERS)
            raise InputError(f"{known}; or your own, as FILE.py:CLASS or FILE.py:FUNCTION")
        solver = find_in_file(_beside(folder, file), name) if file else SOLVERS[name]
        if isinstance(solver, Solver):
            for problem in problems.values():
                pick_solver(problem, solver)
        else:
            check_optimiser(solver)
    if not isinstance(solver, Solver):
        _check_entry(entry, ["solver", "name"])
        return solver, name
    _check_entry(entry, ["solver", "name", "paper", *solver.settings])
    with at("paper"):
        paper = checks.flag("paper", entry.get("paper", False))
    settings = {key: value for key, value in entry.items() if key in solver.settings}
    for key, value in settings.items():
        with at(key):
            solver._checks[key](key, value)
    changes = ["paper"] * paper + [f"{key}={short(value)}" for key, value in settings.items()]
    return configured(solver, paper, settings), name + f" ({'; '.join(changes)})" * bool(changes)


def _spelt(name: str) -> str:
    return "-".join(unicodedata.normalize("NFKC", name).lower().replace("_", " ").split())


def _beside(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name.replace("\\", "/"))
