"""A call of a user's function under JAX's tracing, and what to say when it cannot be traced."""

import contextlib
import dataclasses
import functools
import inspect
import re
import traceback

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from jtabu.base.aliases import AnyArray, DType, Unchecked, UserFunction
from jtabu.base.errors import InputTypeError, see
from jtabu.functions import arguments
from jtabu.functions.black_box import NOT_A_COMPARISON
from jtabu.functions.tracing import afresh

HOW_TO_TRACE = (
    "write it with jax.numpy in place of numpy or math, jnp.where in place of `if`, "
    "and x.at[i].set(...) in place of x[i] = ..."
)
_TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class UntraceableError(InputTypeError):
    """JAX cannot trace a user's function, or its trace would mean something else."""

    def __init__(self, reason: str, remedy: str = HOW_TO_TRACE) -> None:
        super().__init__(reason, remedy)
        self.reason, self.remedy = reason, remedy

    def __str__(self) -> str:
        return (
            f"{self.reason}. Either {self.remedy}; or wrap it in jtabu.blackbox, which is slower and has no gradients "
            + see("tracing-errors")
        )


@dataclasses.dataclass(frozen=True)
class Call:
    """One way to trace a function. Integers in `args` may be data, or may set a shape or a Python loop."""

    function: UserFunction
    args: tuple[Unchecked, ...]
    n: int
    dtype: DType
    role: str
    integers_are_data: bool = True

    def is_data(self, leaf: Unchecked) -> bool:
        return arguments.is_data(leaf) and (self.integers_are_data or not isinstance(leaf, int | np.integer))

    @functools.cached_property
    def data(self) -> list[AnyArray]:
        return [arguments.cast(leaf, self.dtype) for leaf in jax.tree.leaves(self.args) if self.is_data(leaf)]

    def traced(self) -> ClosedJaxpr:
        def call(x: Array, *data: Array) -> Array:
            rest = iter(data)
            args = jax.tree.map(
                lambda leaf: next(rest) if self.is_data(leaf) else arguments.for_tracing(leaf), self.args
            )
            return as_array(self.function(x, *args), x.dtype, self.role)

        inputs = [np.zeros(self.n, self.dtype), *self.data]
        with contextlib.nullcontext() if is_ours(self.function) else afresh():
            return jax.make_jaxpr(call)(*(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in inputs))


def is_ours(function: object) -> bool:
    """Whether it is one of our plain functions that read only their arguments and constants, and call no user's."""
    function = function.func if isinstance(function, functools.partial) else function
    module = function.__globals__.get("__name__", "") if inspect.isfunction(function) else ""
    return module.startswith(("jtabu.problems.", "jtabu.formulation.polytope", "jtabu.formulation.constraints"))


def first_that_traces(call: Call) -> tuple[Call, ClosedJaxpr]:
    if any(isinstance(leaf, int | np.integer) for leaf in jax.tree.leaves(call.args)) and call.data:
        with contextlib.suppress(Exception):  # the second attempt raises what is really wrong
            return call, call.traced()
        call = dataclasses.replace(call, integers_are_data=False)
    try:
        return call, call.traced()
    except Exception as error:
        if "masked arrays are not supported" in str(error):
            remedy = "leave out the masked entries, as with .compressed(), or fill them"
            raise UntraceableError(f"JAX cannot trace {call.role} (it uses a masked array)", remedy) from error
        if not _caused_by_tracing(error):
            raise
        cause = re.split(r"\n|\. ", str(error))[0].rstrip(".")
        remedy = "pass pandas data in args, or take its .to_numpy()" if _passed_through_pandas(error) else HOW_TO_TRACE
        raise UntraceableError(f"JAX cannot trace {call.role} ({cause})", remedy) from error


def _caused_by_tracing(error: BaseException) -> bool:
    if any(isinstance(each, _TRACING_ERRORS) for each in (error, error.__cause__)):
        return True
    # NumPy's methods, format strings and compiled extensions refuse a tracer with plain errors.
    plain = isinstance(error, TypeError | AttributeError | NotImplementedError)
    return plain and re.search(r"Tracer\b|JAX [Aa]rrays|JAX does not|jax\.Array|pandas\.", str(error)) is not None


def _passed_through_pandas(error: BaseException) -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return "pandas." in str(error) or any(module.startswith("pandas.") for module in modules)


def as_array(output: Unchecked, dtype: DType, role: str) -> Array:
    leaves, fault = jax.tree.leaves(output), None
    if not leaves or isinstance(output, dict) or not all(map(arguments.is_data, leaves)):
        fault = f"it returned {type(output).__name__}; return a number or an array"
    elif any(jnp.iscomplexobj(leaf) for leaf in leaves):
        fault = "it returned complex ones; take jnp.abs or jnp.real"
    elif any(jnp.result_type(leaf) == jnp.bool for leaf in leaves):
        fault = NOT_A_COMPARISON
    if fault:
        raise InputTypeError(f"{role} must return real numbers, but {fault}")
    if isinstance(output, list | tuple):
        return jnp.concatenate([jnp.ravel(leaf).astype(dtype) for leaf in map(jnp.asarray, leaves)])
    return jnp.asarray(output).astype(dtype)
