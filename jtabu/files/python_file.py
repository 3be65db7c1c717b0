"""Problems, models, solvers and optimisers that are defined in a Python file."""

import contextlib
import sys
import traceback
import types
from pathlib import Path

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import UserFunction
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.files.text import read_text
from jtabu.formulation.problem import Problem

_MODULE = "jtabu_problem_file"


def run_python_file(path: Path) -> dict[str, object]:
    """The names that the file defines. Like a script, it can import its neighbours."""
    source, module = read_text(path), types.ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    sys.modules[_MODULE] = module
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(describe_error(error, path) or f"{path}: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[_MODULE]  # so that its functions and classes travel to workers whole, and not by name
    return vars(module)


def read_python_file(path: Path) -> Problem:
    """Run the file, in float64, and take its `problem`."""
    with working_in(np.float64):
        problem = run_python_file(path).get("problem")
    if not isinstance(problem, Problem):
        found = "it defines none" if problem is None else f"it is a {type(problem).__name__}"
        raise InputError(f"{path} must define `problem`, as in `problem = jtabu.Problem(fun, bounds)`; {found}")
    return problem


def read_function(path: Path, name: str) -> UserFunction:
    """Run the file, in float64, and take one of its functions."""
    with working_in(np.float64):
        defined = run_python_file(path)
    if not callable(function := defined.get(name)):
        own = [key for key, value in defined.items() if callable(value) and getattr(value, "__module__", "") == _MODULE]
        raise InputError(f"{path}: {checks.unknown('function', name, own)}" if own else f"{path} defines no function")
    return function


def describe_error(error: BaseException, path: Path) -> str | None:
    """One line on an error that arose in the file; None if it arose elsewhere."""
    name = str(path.resolve())
    if isinstance(error, SyntaxError) and error.filename == name:
        return f"{path}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__) + traceback.extract_tb(
        getattr(error.__cause__, "__traceback__", None)
    )
    lines = [frame.lineno for frame in frames if frame.filename == name]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{path}, line {lines[-1]}: {kind}{error}" if lines else None
