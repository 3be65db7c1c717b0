"""The JAX settings that hold around jtabu's own work, and nowhere else."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jtabu.base.aliases import DType, Unchecked
from jtabu.base.errors import InputError
from jtabu.base.forks import refuse_if_forked

_callers_settings: contextvars.ContextVar[tuple[bool, bool] | None] = contextvars.ContextVar("settings", default=None)


def read_dtype(dtype: Unchecked) -> np.dtype[Any]:
    with contextlib.suppress(TypeError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    raise InputError(f"dtype must be 'float64' or 'float32'; got {dtype!r}")


@contextlib.contextmanager
def working_in(dtype: DType) -> Iterator[None]:
    """JAX's settings belong to a thread, so each worker thread enters this too."""
    refuse_if_forked()
    token = _callers_settings.set(_callers_settings.get() or _settings())
    try:
        with (
            jax.enable_x64(np.dtype(dtype) == np.float64),
            jax.threefry_partitionable(True),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision("highest"),
        ):
            yield
    finally:
        _callers_settings.reset(token)


@contextlib.contextmanager
def as_the_caller_works() -> Iterator[bool]:
    """Inside `working_in`, go back to the precision and random bits outside it. Yields whether those differ."""
    here = _settings()
    x64, partitionable = outside = _callers_settings.get() or here
    with jax.enable_x64(x64), jax.threefry_partitionable(partitionable):
        yield outside != here


def _settings() -> tuple[bool, bool]:
    return bool(jax.enable_x64.value), bool(jax.threefry_partitionable.value)
