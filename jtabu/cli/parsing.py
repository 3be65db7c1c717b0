"""Turning command-line text into problems, solvers, values and grids."""

import importlib
import inspect
import math
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jtabu import problems
from jtabu.api import load
from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.files.python_file import run_python_file
from jtabu.files.text import uncompressed
from jtabu.formulation.problem import Problem
from jtabu.formulation.variables.description import shown
from jtabu.formulation.variables.kinds import Choice
from jtabu.formulation.variables.space import Space
from jtabu.results.result import Results
from jtabu.results.sweep_result import Sweep
from jtabu.search.solver import Solver
from jtabu.solvers.registry import pick_solver
from jtabu.study.sweep import DATA_KEYS

CATALOGUE = {name.replace("_", "-"): getattr(problems, name) for name in problems.__all__}

READERS = {
    ".py": "python_file:read_python_file",
    ".toml": "mission:read_mission",
    ".cnf": "dimacs:read_dimacs",
    ".mps": "mps:read_mps",
    ".qps": "mps:read_mps",
    ".lp": "lp:read_lp",
    ".json": "polytope_json:read_polytope_json",
}
"""For each kind of problem file, the function in `jtabu.files` that reads it."""

_WORDS = {"true": True, "false": False, "none": None}


def find_problem(source: str, options: dict[str, Unchecked]) -> Problem:
    path, name = Path(source).expanduser(), source.lower().replace("_", "-")
    if name in CATALOGUE:
        takes = inspect.signature(CATALOGUE[name]).parameters
        for option in options:
            if option not in takes:
                raise InputError(f"{name}: {checks.unknown('option', option, takes)}")
        for option, parameter in takes.items():
            if parameter.default is parameter.empty and option not in options:
                raise InputError(f"{name} needs --{option}")
        return CATALOGUE[name](**options)
    if (suffix := suffix_of(source)) in READERS:
        if options:
            raise InputError(f"the option {next(iter(options))!r} is for catalogue problems, and {source} is a file")
        module, function = READERS[suffix].split(":")
        return getattr(importlib.import_module(f"jtabu.files.{module}"), function)(path)
    if suffix in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{source} is a table, not a problem; use jtabu fit for a curve, or use jtabu tree")
    raise InputError(f"{checks.unknown('problem', source, CATALOGUE)}; or a file ending in {', '.join(READERS)}")


def find_solver(problem: Problem, source: str | None, paper: bool, settings: list[str] | None) -> Solver:
    """The solver that `--solver`, `--paper` and `--set` stand for."""
    file, name = split_reference(source or "")
    if name.lower().endswith(".py"):
        raise InputError(f"--solver needs the class as well as the file, as in {name}:MySolver")
    solver = find_in_file(Path(file).expanduser(), name) if file else source
    if file and not isinstance(solver, Solver):
        raise InputError(f"{name} is a function, which only a study can run; --solver takes a jtabu.extend.Solver")
    return configured(pick_solver(problem, solver), paper, dict(parse_pairs("--set", settings)))


def split_reference(text: str) -> tuple[str, str]:
    """The two parts of FILE.py:NAME. The file is empty if the text has another form."""
    file, _, name = text.rpartition(":")
    return (file, name.strip()) if file.lower().endswith(".py") else ("", text)


def find_in_file(path: Path, name: str) -> Solver | Callable[..., object]:
    """The solver, with its defaults if `name` is a class, or the outside optimiser that a Python file defines."""
    defined = run_python_file(path)
    found = defined.get(name)
    if isinstance(found, type):
        if not issubclass(found, Solver):
            raise InputError(f"{path}: {name} must be a subclass of jtabu.extend.Solver")
        return found()
    if isinstance(found, Solver) or callable(found):
        return found
    solvers = [key for key, value in defined.items() if isinstance(value, type) and Solver in value.__mro__[1:]]
    functions = [key for key, value in defined.items() if callable(value) and not isinstance(value, type)]
    raise InputError(f"{path}: {checks.unknown('solver' if solvers else 'function', name, solvers or functions)}")


def configured(solver: Solver, paper: bool, settings: dict[str, Unchecked]) -> Solver:
    """With `paper`, the printed method keeps the settings that make `solver` a variant, such as direct-1."""
    if not paper:
        return solver.replace(**settings)
    defaults = type(solver)().settings
    preset = {key: value for key, value in solver.settings.items() if value != defaults[key]}
    return type(solver).paper(**preset | settings)


def suffix_of(source: str) -> str:
    """What tells the kind of a file: .mps for plan.MPS.gz."""
    return uncompressed(Path(source)).suffix.lower()


def parse_value(text: str) -> Unchecked:
    """A number, true, false, none or a word; a tuple of them if there are commas."""
    text = text.strip().strip("()[]")
    if "," in text:
        return tuple(parse_value(part) for part in text.removesuffix(",").split(","))
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def parse_pairs(flag: str, texts: list[str] | None) -> list[tuple[str, Unchecked]]:
    pairs = []
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"{flag} takes NAME=VALUE, such as {flag} periods=4,999; got {text!r}")
        pairs.append((name.strip().replace("-", "_"), parse_value(value)))
    return pairs


def parse_start(text: str | None, problem: Problem) -> Unchecked:
    """Numbers, NAME=VALUE pairs or "centre"; or a saved result or its folder, whose runs' answers are the starts."""
    if not text:
        return text
    if "=" in text and not text.lower().endswith(".npz") and not os.path.isdir(os.path.expanduser(text)):
        return _named_start(text, problem.space)
    value = parse_value(text)
    is_folder = isinstance(value, str) and value not in ("centre", "center") and Path(text).expanduser().is_dir()
    if not is_folder and not text.lower().endswith(".npz"):
        return value
    try:
        earlier = load(text)
    except OSError as error:
        raise InputError(f"cannot read {text}: {error.strerror}") from None
    if not isinstance(earlier, Results | Sweep):
        raise InputError(f"--x0 takes a saved result or sweep, and {text} holds a study")
    return earlier.x if isinstance(earlier, Results) else earlier.best.x


def _named_start(text: str, space: Space) -> np.ndarray:
    """From text such as rate=0.1,net.act=relu,w[0]=1. The entries that it leaves out are NaN."""
    if space.structure is None or not space.is_named:
        raise InputError("--x0 has names, but the problem's variables have none; give numbers with commas")
    x, variables = np.full(space.box.n, np.nan), space.structure.variables
    names, *pieces = re.split(r"(?:^|,)\s*((?:[^,=\[]|\[[^]]*\])+)=", text)
    if names:
        raise InputError(f"--x0 takes NAME=VALUE pairs with commas between them; got {text!r}")
    for name, value in zip(map(str.strip, pieces[::2]), map(str.strip, pieces[1::2]), strict=True):
        entries = [i for i, each in enumerate(space.names) if name in (each, each.rpartition("[")[0])]
        if not entries:
            raise InputError(f"--x0: {checks.unknown('name', name, space.names)}")
        if isinstance(choice := variables[entries[0]], Choice) and len(entries) == 1:
            x[entries] = _option_index(name, choice, value)
        elif len(numbers := checks.each(checks.number())(name, parse_value(value))) in (1, len(entries)):
            x[entries] = numbers
        else:
            raise InputError(f"--x0: {name} has {len(entries)} entries; got {len(numbers)} numbers")
    return x


def _option_index(name: str, choice: Choice, text: str) -> int:
    labels = [str(shown(option)) for option in choice.options]
    if text in labels:
        return labels.index(text)
    if (value := parse_value(text)) in (values := list(map(parse_value, labels))):
        return values.index(value)
    raise InputError(f"--x0: {name}: {checks.unknown('option', text, labels)}")


def parse_grid(grid: list[str] | None, points: list[str] | None) -> list[dict[str, object]] | dict[str, object]:
    if bool(grid) == bool(points):
        raise InputError("give either --grid NAME=VALUE for each value, or --point 'NAME=VALUE ...' for each setting")
    if points:
        return [dict(_settings("--point", text.split() or [text])) for text in points]
    axes: dict[str, list[Unchecked]] = {}
    for name, value in _settings("--grid", grid):
        axes.setdefault(name, []).append(value)
    return {name: _range(name, values) if any(map(_is_range, values)) else values for name, values in axes.items()}


def _settings(flag: str, texts: list[str] | None) -> list[tuple[str, Unchecked]]:
    pairs = parse_pairs(flag, texts)
    if any(name in DATA_KEYS for name, _ in pairs):
        raise InputError(f"{flag} takes a solver's settings; for several problems, write a study for jtabu compare")
    return pairs


def _is_range(value: object) -> bool:
    return isinstance(value, str) and ".." in value


def _range(name: str, values: list[Unchecked]) -> object:
    """The distribution that LOW..HIGH or log:LOW..HIGH stands for. Whole ends of the first mean whole numbers."""
    from scipy import stats

    text = str(values[0])
    logarithmic = text.startswith("log:")
    low, high = map(parse_value, text.removeprefix("log:").partition("..")[::2])
    numeric = all(type(end) in (int, float) and abs(end) < 2**53 for end in (low, high))
    if len(values) > 1 or not numeric or not (0 if logarithmic else -math.inf) < low < high:
        raise InputError(
            f"--grid {name} takes values, or one rising range such as 0.1..2 or log:1e-6..1; "
            f"got {', '.join(map(str, values))}"
        )
    if logarithmic:
        return stats.loguniform(low, high)
    return stats.randint(low, high + 1) if type(low) is type(high) is int else stats.uniform(low, high - low)
