"""A user's `args`: which are traced data, and how arrays with a meaning of their own keep it."""

import functools
import operator
import sys

import jax
import jax.numpy as jnp
import numpy as np

from jtabu.base.aliases import AnyArray, DType, Unchecked, UserFunction
from jtabu.base.checks import is_traced
from jtabu.base.errors import InputError

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "lt", "le", "gt", "ge", "eq", "ne")


def is_data(leaf: Unchecked) -> bool:
    """Whether it can be traced. What cannot reaches the function as it is, like an array with masked entries."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc" and not np.ma.is_masked(leaf)
    return isinstance(leaf, int | float | complex | jax.Array)


def cast(leaf: Unchecked, dtype: DType) -> AnyArray:
    if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf
    array = leaf if is_traced(leaf) else np.asarray(leaf)
    wanted = dtype if jnp.issubdtype(array.dtype, jnp.floating) else jax.dtypes.canonicalize_dtype(array.dtype)
    if array.dtype.kind in "iu" and not is_traced(array) and np.any(array.astype(wanted) != array):
        raise InputError(f"an integer in args does not fit in {wanted}; pass it as a float, or use dtype='float64'")
    return array.astype(wanted)


def has_its_own_arithmetic(leaf: Unchecked) -> bool:
    """Like `np.matrix`, whose `*` is a matrix product, or a Series, which lines up its labels and skips NaN."""
    plain = (np.ndarray, np.memmap, np.ma.MaskedArray)
    return isinstance(leaf, _pandas_types()) or (isinstance(leaf, np.ndarray) and type(leaf) not in plain)


def for_tracing(leaf: Unchecked) -> Unchecked:
    """A Series or a DataFrame that JAX accepts beside its own arrays; anything else as it is."""
    if type(leaf) not in _pandas_types():
        return leaf
    series, frame = _traceable_pandas()
    return series(leaf) if leaf.ndim == 1 else frame(leaf)


def _pandas_types() -> tuple[type, ...]:
    pandas = sys.modules.get("pandas")
    return () if pandas is None else (pandas.Series, pandas.DataFrame)


@functools.cache
def _traceable_pandas() -> tuple[type, type]:
    """Subclasses, so that labels, `std` and the rest keep pandas' meaning wherever x is not involved."""

    def traceable(base: type, ndim: int) -> type:
        def arithmetic(name: str) -> UserFunction:
            def method(self: Unchecked, other: Unchecked) -> Unchecked:
                if isinstance(other, jax.Array):
                    return getattr(operator, name)(jnp.asarray(self.to_numpy()), other)
                return getattr(base, f"__{name}__")(self, other)

            return method

        members = {f"__{name}__": arithmetic(name) for name in _ARITHMETIC} | {
            "__jax_array__": lambda self: jnp.asarray(self.to_numpy()),
            "_constructor": property(lambda self: made[ndim - 1]),
            "_constructor_sliced": property(lambda self: made[0]),
            "_constructor_expanddim": property(lambda self: made[1]),
        }
        subclass = type(base.__name__, (base,), members)
        # Most of jax.numpy is under `jit`, which then passes the numbers on as a plain array.
        jax.tree_util.register_pytree_node(subclass, lambda self: ([self.to_numpy()], None), lambda _, parts: parts[0])
        return subclass

    series, frame = _pandas_types()
    made = traceable(series, 1), traceable(frame, 2)
    return made
