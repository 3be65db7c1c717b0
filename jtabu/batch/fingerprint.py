"""Telling whether a checkpoint's problem is the one at hand."""

import contextlib
import functools
import hashlib
import inspect
import re

import jax
import numpy as np

import jtabu
from jtabu.base.aliases import PyTree, Unchecked, UserFunction
from jtabu.base.identity import equations, identify
from jtabu.base.precision import working_in
from jtabu.batch.meta import name_of
from jtabu.formulation.model import Model
from jtabu.formulation.problem import Problem
from jtabu.functions.host import Host
from jtabu.results.result import Columns
from jtabu.search.solver import Solver

_REPEATS = 4  # of a black box at one point, to see whether it is noisy


def digest_of_source(function: UserFunction) -> str:
    """Of its name, its source if that can be had, and what `functools.partial` has bound."""
    parts = [name_of(function)]
    if isinstance(function, functools.partial):
        parts.insert(0, repr((function.args, sorted(function.keywords.items()))))
        function = function.func
    with contextlib.suppress(OSError, TypeError, UnicodeError, SyntaxError):
        parts.append(inspect.getsource(function))
    return hashlib.sha256(repr(re.sub(r" at 0x[0-9a-fA-F]+", "", "\n".join(parts))).encode()).hexdigest()


def digests_of_own_code(solver: Solver) -> list[str]:
    """Of the methods that a user wrote for it."""
    classes = (cls for cls in type(solver).__mro__ if not cls.__module__.startswith("jtabu."))
    methods = (each for cls in classes for name, each in sorted(vars(cls).items()) if not name.startswith("__"))
    return [digest_of_source(method) for method in methods if inspect.isfunction(method)]


def basis() -> str:
    """Digests of traced programs can be compared only on one basis."""
    return f"traced by jtabu {jtabu.__version__} and JAX {jax.__version__}"


def fingerprint(model: Model, host: Host) -> dict[str, str]:
    """A digest of the problem's traced program and data, and its `basis`.

    There is no basis where the digest cannot tell all, as with a black box or a callback.
    """
    with working_in(model.dtype):
        program = jax.make_jaxpr(lambda model: model.measure(model.box.low))(model)
    identity = identify(program, jax.tree.leaves(model), [jax.tree.leaves(each.args) for each in host.sources])
    calls_back = any("callback" in equation.params for equation in equations(program.jaxpr))
    return {"digest": identity.digest, "basis": "" if calls_back or host.sources else basis()}


def is_the_same_problem(
    then: dict[str, str], now: dict[str, str], problem: Problem, host: Host, columns: Columns | None
) -> bool:
    """Given the fingerprints, and the runs that were stored with the earlier one."""
    if now["basis"] and then["basis"] == now["basis"]:
        return then["digest"] == now["digest"]
    return columns is None or _gives_the_same_values(problem, host, columns)


def _gives_the_same_values(problem: Problem, host: Host, columns: Columns) -> bool:
    """The test when digests settle nothing: evaluate a stored answer again. A noisy black box cannot fail it."""
    for x, fun, maxcv in zip(columns["x"], columns["fun"], columns["maxcv"], strict=True):
        is_front = np.ndim(x) == 2
        x, stored = (x[:1].ravel(), fun[:1].ravel()) if is_front else (x, np.array([fun, maxcv]))
        if len(x) and np.all(np.isfinite(stored)):
            tolerance = np.finfo(stored.dtype).eps ** 0.6
            first = _values(problem, x, is_front)
            if np.allclose(first, stored, rtol=tolerance, atol=tolerance * 1e-3):
                return True
            repeats = range(_REPEATS if host.sources else 0)
            return any(not np.array_equal(_values(problem, x, is_front), first, equal_nan=True) for _ in repeats)
    return True


def _values(problem: Problem, x: np.ndarray, is_front: bool) -> np.ndarray:
    measure = problem.measure(problem.space.x_at(x))
    return np.asarray(measure.terms if is_front else [measure.fun, np.max([0, *measure.le, *np.abs(measure.eq)])])


def digest_of_optimiser(optimiser: Unchecked) -> str:
    """Of the program of an optax optimiser's step."""

    def step(x: jax.Array) -> PyTree:
        search = {"value": x.sum(), "grad": x, "value_fn": jax.numpy.sum}
        return optimiser.update(x, optimiser.init(x), x, **search if "ExtraArgs" in type(optimiser).__name__ else {})

    with working_in(np.float64):
        return identify(jax.make_jaxpr(step)(np.ones(2))).digest
