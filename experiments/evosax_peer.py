"""evosax's differential evolution, with its default settings and ten members for each variable."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import PyTree


def population(n: int) -> int:
    return 10 * n


def steps(n: int) -> list[Callable[..., Any]]:
    """Its `init`, `ask` and `tell`."""
    from evosax.algorithms import DifferentialEvolution

    search = DifferentialEvolution(population_size=population(n), solution=jnp.zeros(n))
    return [functools.partial(step, params=search.default_params) for step in (search.init, search.ask, search.tell)]


def whole_run(values: Callable[[Array], Array], bounds: np.ndarray, generations: int) -> list[Callable[..., PyTree]]:
    """Two functions to compile: the first state from a key, and a state after `generations` more."""
    (init, ask, tell), (low, high), n = steps(len(bounds)), bounds.T, len(bounds)

    def first(key: Array) -> PyTree:
        points = jax.random.uniform(key, (population(n), n), minval=low, maxval=high)
        return init(key, points, values(points))

    def generation(state: PyTree, key: Array) -> tuple[PyTree, None]:
        points, state = ask(key, state)
        points = jnp.clip(points, low, high)
        return tell(key, points, values(points), state)[0], None

    return [first, lambda state, key: jax.lax.scan(generation, state, jax.random.split(key, generations))[0]]
