"""Constraints in SciPy's forms, read into rows that must be at most zero or equal to zero."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, DType, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree, static
from jtabu.formulation.variables.calling import bind_in
from jtabu.formulation.variables.space import Space
from jtabu.functions.function import Function
from jtabu.functions.host import Slot


class Constraint(NamedTuple):
    """low <= fun(x, *args) <= high."""

    fun: UserFunction
    args: tuple[Unchecked, ...]
    low: np.ndarray
    high: np.ndarray
    keep_feasible: np.ndarray | bool = False  # for each row, or for all

    @property
    def is_linear(self) -> bool:
        return self.fun is _linear

    @property
    def matrix(self) -> np.ndarray:
        return self.args[0]


@pytree
class Rows:
    """One constraint inside a compiled search. Which rows have which limit is static; the limits are data."""

    function: Function
    low: AnyArray
    high: AnyArray
    lower: tuple[int, ...] = static()
    upper: tuple[int, ...] = static()
    equal: tuple[int, ...] = static()
    kept: tuple[bool, ...] = static()  # for each row that must be <= 0, whether no point that breaks it is evaluated

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The rows that must be <= 0, and those that must be 0."""
        values = self.function(x).ravel()
        lower, upper, equal = (np.array(rows, int) for rows in (self.lower, self.upper, self.equal))
        return jnp.concatenate([(self.low - values)[lower], (values - self.high)[upper]]), (values - self.low)[equal]


def read_constraints(constraints: Unchecked, n: int) -> tuple[Constraint, ...]:
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    return tuple(_read(constraint, f"constraints[{i}]", n) for i, constraint in enumerate(listed))


def bind_rows(constraint: Constraint, name: str, space: Space, dtype: DType) -> Rows:
    function = bind_in(space, constraint.fun, constraint.args, dtype, name, flat=constraint.is_linear)
    count = int(np.prod(function.trace.shape))
    if {constraint.low.size, np.size(constraint.keep_feasible)} - {1, count}:
        raise InputError(
            f"{name} returns {count} values but has {constraint.low.size} limits; give one each, or one for all"
        )
    low, high = np.broadcast_to(constraint.low, count), np.broadcast_to(constraint.high, count)
    equal = low == high
    lower, upper, equal = (
        tuple(np.flatnonzero(rows).tolist()) for rows in (np.isfinite(low) & ~equal, np.isfinite(high) & ~equal, equal)
    )
    kept = tuple(np.broadcast_to(constraint.keep_feasible, count)[list(lower + upper)].tolist())
    if any(kept) and isinstance(function.trace, Slot):
        raise InputError(
            f"{name} sets keep_feasible, so it must be known before a point is evaluated, which a black box is not; "
            "write it with jax.numpy, or as a LinearConstraint"
        )
    low, high = low.astype(dtype), high.astype(dtype)
    return Rows(function=function, low=low, high=high, lower=lower, upper=upper, equal=equal, kept=kept)


def _read(constraint: Unchecked, name: str, n: int) -> Constraint:
    if isinstance(constraint, Constraint):
        return constraint
    if isinstance(constraint, Mapping):
        checks.refuse_unknown(name, constraint, ("type", "fun", "args", "jac"))
        kind = checks.one_of("ineq", "eq")(f"{name}['type']", str(constraint.get("type")).lower())
        fun, args, limits = constraint.get("fun"), constraint.get("args", ()), (0, np.inf if kind == "ineq" else 0)
        args = tuple(args) if isinstance(args, list | tuple) else (args,)
    elif hasattr(constraint, "lb") and hasattr(constraint, "ub"):
        limits = (constraint.lb, constraint.ub)
        fun, args = (constraint.fun, ()) if hasattr(constraint, "fun") else (_linear, (_matrix(constraint, name, n),))
    else:
        raise InputTypeError(
            f"{name} must be a NonlinearConstraint, a LinearConstraint, or a dict such as "
            f"{{'type': 'ineq', 'fun': g}} for g(x) >= 0; got {type(constraint).__name__}"
        )
    if not callable(fun):
        raise InputTypeError(f"{name} needs a function of x as its 'fun'; got {fun!r}")
    try:
        low, high = (np.ravel(limit).astype(float) for limit in np.broadcast_arrays(*limits))
    except (TypeError, ValueError):
        raise InputError(f"the limits of {name} must be numbers, as many lower as upper; got {limits!r:.80}") from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(f"no value can meet the limits of {name}: lower {low}, upper {high}")
    return Constraint(fun, args, low, high, np.ravel(getattr(constraint, "keep_feasible", False)).astype(bool))


def _matrix(constraint: Unchecked, name: str, n: int) -> np.ndarray:
    given = getattr(constraint, "A", np.eye(n))  # SciPy's Bounds has limits alone
    matrix = np.atleast_2d(checks.as_floats(given.toarray() if hasattr(given, "toarray") else given))
    if matrix.ndim != 2 or matrix.shape[1] != n or not np.isfinite(matrix).all():
        raise InputError(
            f"the matrix of {name} must be finite and have {n} columns, one per variable; got shape {matrix.shape}"
        )
    return matrix


def _linear(x: Array, matrix: Array) -> Array:
    return matrix @ x
