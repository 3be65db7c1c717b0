"""Satisfiability as a minimax problem: the construction that shows such problems to be NP-hard."""

import math
from collections.abc import Iterable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import DType, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.pytree import pytree
from jtabu.formulation.bounding import ROUNDING, Bounding, GivenBounding
from jtabu.formulation.problem import MinimaxProblem

MOST_VARIABLES = 10_000
MOST_LITERALS = 1_000_000  # with every clause padded to the longest
_LONGEST_CLAUSE = 1000  # its term reaches 4 * 2^length, which must be finite


class Formula(MinimaxProblem):
    """A formula in conjunctive normal form, as a minimax problem whose minimum is 0 if it is satisfiable, else 4.

    Each x_i is in [-pi/2, pi/2], and a negative one means true. The terms are every cos x_i and, for each clause,
    4 times the product over its literals of 1 + sin x_i, or 1 - sin x_i for a negated one. Formulas with the same
    numbers of variables and clauses, and the same longest clause, share a compilation.

    Args:
        clauses: A list of literals for each clause: i for variable i, counted from 1, and -i for its negation.
        variables: How many there are; by default, the highest that a clause names.
        name: As for `Problem`.

    Examples:
        >>> from jtabu.problems.formula import Formula
        >>> Formula([[1, -2], [2]]).assignment([-1.5, -1.5])
        [1, 2]
    """

    @checks.explains_keywords
    def __init__(
        self, clauses: Iterable[Iterable[int]], variables: int | None = None, *, name: str = "formula"
    ) -> None:
        literal = checks.integer(-MOST_VARIABLES, MOST_VARIABLES)
        try:
            self.clauses = [[literal("each literal", each) for each in clause] for clause in clauses]
        except TypeError:
            raise InputTypeError("clauses must be a list of lists of literals, such as [[1, -2], [2, 3]]") from None
        named = {abs(each) for clause in self.clauses for each in clause}
        n = checks.integer(1, MOST_VARIABLES)("variables", max(named, default=1) if variables is None else variables)
        if strays := sorted(number for number in named if not 1 <= number <= n):
            raise InputError(f"a clause names variable {strays[0]}, but the variables are numbered from 1 to {n}")
        bounds = [(-math.pi / 2, math.pi / 2)] * n
        super().__init__(_terms, bounds, args=(_padded(self.clauses),), lower_bound=_lower_bound, name=name)

    def assignment(self, x: Unchecked) -> list[int] | None:
        """The literals that the signs of `x` make true, if they satisfy every clause; else None."""
        if np.shape(x) != (self.n,):
            raise InputError(f"x must have shape ({self.n},); got {np.shape(x)}")
        true = {i if value < 0 else -i for i, value in enumerate(x, start=1)}
        return sorted(true, key=abs) if all(true.intersection(clause) for clause in self.clauses) else None

    def _bounding(self, dtype: DType) -> Bounding:
        return _FormulaBounding(**vars(super()._bounding(dtype)))


@pytree
class _FormulaBounding(GivenBounding):
    # A bound above 0 must mean unsatisfiable. Intervals would prove 6e-17 of any formula, since pi / 2 is rounded.
    allows_intervals: ClassVar[bool] = False


def _padded(clauses: list[list[int]]) -> np.ndarray:
    """A row for each clause, filled up with 0."""
    longest = max([1, *map(len, clauses)])
    if longest > _LONGEST_CLAUSE or len(clauses) * longest > MOST_LITERALS:
        raise InputError(
            f"{len(clauses):,} clauses of up to {longest:,} literals are too many: the limits are {_LONGEST_CLAUSE:,} "
            f"for the length and {MOST_LITERALS:,} for their product; use a SAT solver"
        )
    return np.array([clause + [0] * (longest - len(clause)) for clause in clauses], np.int32).reshape(-1, longest)


def _terms(x: Array, literals: Array) -> Array:
    return jnp.concatenate([jnp.cos(x), _clause_terms(1 + jnp.sin(x), 1 - jnp.sin(x), literals)])


def _lower_bound(low: Array, high: Array, literals: Array) -> Array:
    """Every factor is monotone and every cosine concave, so each is least at an end of its range."""
    plain, negated = (jnp.maximum(factor - ROUNDING, 0) for factor in (1 + jnp.sin(low), 1 - jnp.sin(high)))
    cosines = jnp.minimum(jnp.cos(low), jnp.cos(high)) - ROUNDING
    return jnp.max(jnp.concatenate([cosines, _clause_terms(plain, negated, literals)]), initial=0)


def _clause_terms(plain: Array, negated: Array, literals: Array) -> Array:
    factors = jnp.concatenate([negated[::-1], jnp.ones(1, plain.dtype), plain])
    return 4 * jnp.prod(factors[literals + plain.size], axis=1)
