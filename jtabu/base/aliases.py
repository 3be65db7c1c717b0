"""Names for the types that recur. Inside a search, arrays are `jax.Array`; on the host they are `np.ndarray`."""

import os
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, cast

import jax
import numpy as np
from jax.extend import core

AnyArray: TypeAlias = jax.Array | np.ndarray
"""For code that serves both the host and a search."""

ArrayLike: TypeAlias = jax.typing.ArrayLike
"""An array, or a Python number or truth value."""

DType: TypeAlias = np.dtype[Any] | type[Any] | str

PyTree: TypeAlias = Any
"""Arrays, nested in tuples, lists, dicts or registered classes."""

Json: TypeAlias = Any
"""What `json.loads` can give."""

Unchecked: TypeAlias = Any
"""What a user passed, before it has been checked: it can truly be anything."""

UserFunction: TypeAlias = Callable[..., Unchecked]
"""`fun(x, *args)`."""

PathLike: TypeAlias = str | os.PathLike[str]

Kind: TypeAlias = Literal["scalar", "minimax", "system", "least_squares", "pareto", "polytope"]
"""The kinds of problem. A problem, its model and its results each have it as `kind`."""

Atom: TypeAlias = core.Var | core.Literal
"""An operand in a traced program."""


def aval_of(atom: Atom) -> jax.core.ShapedArray:
    """Its shape and type. JAX declares a wider class than any that arises here."""
    return cast(jax.core.ShapedArray, atom.aval)
