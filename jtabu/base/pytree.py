"""Dataclasses that JAX can trace."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp

from jtabu.base.aliases import ArrayLike, Unchecked

T = TypeVar("T")


def static(**options: Unchecked) -> Any:  # noqa: ANN401  (it stands for a field of any type)
    """A field that sets a shape or a code path: a new value means a new compilation."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(dataclasses.field, static))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass whose fields JAX traces, apart from those marked `static()`."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls))


def tree_where(condition: ArrayLike, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def strongly_typed(tree: T) -> T:
    """With Python's numbers as arrays of a fixed type, as a loop's state needs."""
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, jnp.result_type(leaf)), tree)
