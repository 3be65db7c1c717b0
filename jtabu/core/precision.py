"""The JAX settings that hold around jtabu's own work, and nowhere else."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jtabu.core.checks import InputError
from jtabu.core.forks import refuse_if_forked


def read_dtype(dtype: Any) -> np.dtype[Any]:
    with contextlib.suppress(TypeError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    raise InputError(f"dtype must be 'float64' or 'float32'; got {dtype!r}")


@contextlib.contextmanager
def working_in(dtype: Any) -> Iterator[None]:
    """JAX's settings belong to a thread, so each worker thread enters this too."""
    refuse_if_forked()
    with (
        jax.enable_x64(np.dtype(dtype) == np.float64),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield
