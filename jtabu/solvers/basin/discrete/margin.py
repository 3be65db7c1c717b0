"""CMA-ES on all the variables at once, which learns how they are coupled.

Left alone, its spread in an integer would shrink until every draw rounded to the same value. So that spread has a
lower bound, after Marty, Hansen, Auger, Semet and Héron, "LB+IC-CMA-ES" (2024).
"""

import statistics

import jax.numpy as jnp
from jax import Array

from jtabu.formulation.coordinates import Coordinates
from jtabu.solvers.basin.discrete.grid import Grid
from jtabu.solvers.basin.portfolio.evolution import Evolution

_MUTANTS = 0.16  # the part of the draws that still change some integer, when the mean lies on whole numbers


def started(grid: Grid, coordinates: Coordinates, x: Array, step: Array, batches: Array, batch: int) -> Evolution:
    u = coordinates.inward(x)
    mean = jnp.where(grid.integer, u, coordinates.opened(u))
    return with_margin(grid, coordinates, Evolution.at(mean, step, batches, batch))


def points_of(grid: Grid, coordinates: Coordinates, evolution: Evolution, draws: Array) -> Array:
    places = evolution.place(draws)
    return grid.snapped(coordinates.outward(jnp.where(grid.integer, places, coordinates.closed(places))))


def with_margin(grid: Grid, coordinates: Coordinates, evolution: Evolution) -> Evolution:
    least = 0.5 / -statistics.NormalDist().inv_cdf(_MUTANTS / 2 / grid.integer.sum()) / (grid.span + 1)
    spread = evolution.step * jnp.sqrt(jnp.sum(evolution.factor**2, axis=1))
    widening = jnp.where(grid.integer & (grid.span > 0), jnp.maximum(least / spread, 1), 1)
    inside = jnp.clip(evolution.mean, coordinates.inward(grid.low), coordinates.inward(grid.high))
    return evolution._replace(
        mean=jnp.where(grid.integer, inside, evolution.mean),
        factor=evolution.factor * widening[:, None],
        path=evolution.path * widening,
    )
