"""A descent for any function: CMA-ES, with negative weights, mirrored draws and a Cholesky factor.

The constants are those of Hansen's "The CMA Evolution Strategy: A Tutorial". A generation is a whole number of
batches, one per substep, so that its size can grow without changing any shape.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base import small
from jtabu.formulation.coordinates import Coordinates

LARGEST_GENERATION = 32  # batches


class Evolution(NamedTuple):
    mean: Array  # in open coordinates: see `Coordinates.closed`
    step: Array
    factor: Array  # of the covariance
    path: Array
    step_path: Array
    batches: Array  # in a generation
    draws: Array
    values: Array
    filled: Array  # batches of this generation so far
    age: Array  # generations
    spread: Array  # of recent generations' values
    level: Array  # the lowest median of a generation so far
    stale: Array  # generations since

    @staticmethod
    def at(mean: Array, step: Array, batches: Array, batch: int) -> "Evolution":
        n, zeros, zero, inf = mean.size, jnp.zeros_like(mean), jnp.int32(0), jnp.full((), jnp.inf, mean.dtype)
        draws = jnp.zeros((LARGEST_GENERATION, batch, n), mean.dtype)
        factor = jnp.eye(n, dtype=mean.dtype)
        return Evolution(mean, step, factor, zeros, zeros, batches, draws, draws[..., 0], zero, zero, inf, inf, zero)

    @property
    def batch(self) -> int:
        return self.values.shape[1]

    @property
    def radius(self) -> Array:
        """The largest standard deviation of a coordinate."""
        return self.step * jnp.sqrt(jnp.max(jnp.sum(self.factor**2, axis=1)))

    def resumed(self) -> "Evolution":
        """Ready for a merit that has changed a little."""
        inf = jnp.full_like(self.spread, jnp.inf)
        return self._replace(step=self.step * 1.5, spread=inf, level=inf, stale=jnp.int32(0))

    def is_settled(self, tolerance: Array) -> Array:
        n, size = self.mean.size, self.batches * self.batch
        tiny = ~(self.radius > jnp.finfo(self.mean.dtype).eps)
        stagnant = self.stale > 15 + 40 * n // size
        return (self.filled == 0) & ((self.spread <= tolerance) | tiny | stagnant)

    def draw(self, coordinates: Coordinates, key: Array) -> Array:
        """A batch of normal draws in opposite pairs, which cancels much of the noise in the mean's move."""
        half = jax.random.normal(key, ((self.batch + 1) // 2, self.mean.size), self.mean.dtype)
        return jnp.where(coordinates.box.free, jnp.concatenate([half, -half])[: self.batch], 0)

    def place(self, draws: Array) -> Array:
        """The points of a batch of draws, in open coordinates."""
        return self.mean + self.step * small.product(draws, self.factor.T)

    def draws_at(self, points: Array) -> Array:
        """The inverse of `place`."""
        return small.solve_lower(self.factor, (points - self.mean).T / self.step).T

    def told(self, coordinates: Coordinates, draws: Array, values: Array, where: Array) -> "Evolution":
        filled = self._replace(
            draws=lax.dynamic_update_index_in_dim(self.draws, draws, self.filled, 0),
            values=lax.dynamic_update_index_in_dim(self.values, values, self.filled, 0),
            filled=self.filled + where,
        )
        adapted = lax.cond(filled.filled == self.batches, lambda: filled._adapted(coordinates), filled.without_tables)
        return adapted.with_tables_of(filled)

    def without_tables(self) -> "Evolution":
        """For the result of a branch, which would copy them."""
        return self._replace(draws=None, values=None)  # type: ignore[arg-type]

    def with_tables_of(self, other: "Evolution") -> "Evolution":
        return self._replace(draws=other.draws, values=other.values)

    def _adapted(self, coordinates: Coordinates) -> "Evolution":
        dtype = self.mean.dtype
        n = jnp.maximum(jnp.sum(coordinates.box.free), 1).astype(dtype)
        mass, bad_mass = (jnp.asarray(table, dtype)[self.batches - 1] for table in _masses(self.batch))
        rate_step, rate_path = (mass + 2) / (n + mass + 3), (4 + mass / n) / (n + 4 + 2 * mass / n)
        rate_one = 2 / ((n + 1.3) ** 2 + mass)
        rate_many = jnp.minimum(1 - rate_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        limit = jnp.minimum(1 + 2 * bad_mass / (mass + 2), (1 - rate_one - rate_many) / (n * rate_many))
        bad_share = jnp.minimum(1 + rate_one / rate_many, limit)

        shift, scatter, (lowest, median, upper) = self._weighed(n * bad_share)
        move = self.factor @ shift
        step_path = (1 - rate_step) * self.step_path + jnp.sqrt(rate_step * (2 - rate_step) * mass) * shift
        drift = jnp.sum(step_path**2) / n
        steady = drift < (2 + 4 / (n + 1)) * (1 - (1 - rate_step) ** (2 * self.age + 2).astype(dtype))
        path = (1 - rate_path) * self.path + steady * jnp.sqrt(rate_path * (2 - rate_path) * mass) * move
        damping = 1 + rate_step + 2 * jnp.maximum(jnp.sqrt((mass - 1) / (n + 1)) - 1, 0)
        step = self.step * jnp.exp(jnp.minimum(rate_step / damping * (drift - 1) / 2, 1))

        kept = 1 - rate_one - rate_many * (1 - bad_share)
        inner = kept * jnp.eye(self.mean.size, dtype=dtype) + rate_many * scatter
        # Updating the factor in its own frame keeps it accurate at conditions that the covariance could not hold.
        local_path = small.solve_lower(self.factor, path)
        factor = small.product(self.factor, small.cholesky(inner + rate_one * local_path[:, None] * local_path))
        factor = jnp.where(coordinates.box.free[:, None] & jnp.all(jnp.isfinite(factor)), factor, self.factor)

        spread = jnp.where(median < jnp.inf, upper - lowest, jnp.inf)
        spread = jnp.maximum(spread, jnp.where(self.spread < jnp.inf, 0.5 * self.spread, 0))
        adapted = self._replace(
            mean=self.mean + self.step * move,
            step=step * jnp.minimum(1, 0.5 / self._replace(step=step, factor=factor).radius),
            factor=factor,
            path=path,
            step_path=step_path,
            filled=jnp.int32(0),
            age=self.age + 1,
            spread=spread,
            level=jnp.minimum(median, self.level),
            stale=jnp.where(median < self.level, 0, self.stale + 1),
        )
        return adapted.without_tables()

    def _weighed(self, repulsion: Array) -> tuple[Array, Array, Array]:
        """By rank: the good draws' mean, the scatter of all, and three quantiles of the values. Batch by batch, so
        that a small generation costs little."""
        batch, n = self.draws.shape[1:]
        size, places = self.batches * batch, jnp.arange(self.values.size, dtype=jnp.int32)
        values = jnp.where(places < size, self.values.ravel(), jnp.inf)
        table, marked = jnp.asarray(_weights(batch), values.dtype), jnp.stack([0 * size, size // 2, size * 3 // 4])

        def add(i: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            own, draws, own_places = self.values[i][:, None], self.draws[i], (i * batch + places[:batch])[:, None]
            ranks = jnp.sum((values < own) | ((values == own) & (places < own_places)), axis=1, dtype=jnp.int32)
            weights = table[self.batches - 1, ranks]
            pulls = jnp.where(weights > 0, weights, weights * repulsion / jnp.maximum(jnp.sum(draws**2, axis=1), 1e-12))
            quantiles = jnp.sum(jnp.where(ranks[:, None] == marked, own, 0), axis=0)
            shift, scatter = jnp.maximum(weights, 0) @ draws, small.product(draws.T * pulls, draws)
            return sums[0] + shift, sums[1] + scatter, sums[2] + quantiles

        zeros = tuple(jnp.zeros(shape, values.dtype) for shape in (n, (n, n), 3))
        # Runs whose generation is not complete must not prolong a batch's loop.
        return lax.fori_loop(jnp.int32(0), jnp.where(self.filled == self.batches, self.batches, 0), add, zeros)


def _weights(batch: int) -> np.ndarray:
    """For each size of generation, the weight of each rank. The good ones add up to 1, and the bad to -1."""
    sizes, ranks = batch * np.arange(1, LARGEST_GENERATION + 1)[:, None], np.arange(1, batch * LARGEST_GENERATION + 1)
    raw = np.where(ranks <= sizes, np.log((sizes + 1) / (2 * ranks)), 0)
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    return good / good.sum(axis=1, keepdims=True) - bad / bad.sum(axis=1, keepdims=True)


def _masses(batch: int) -> list[np.ndarray]:
    """For each size of generation, how many equally weighted draws the good ones amount to, and the bad."""
    return [1 / np.sum(np.maximum(sign * _weights(batch), 0) ** 2, axis=1) for sign in (1, -1)]
