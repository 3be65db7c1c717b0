"""A quadratic model of recent values, which saves the evolution strategy evaluations (after Hansen's lq-CMA-ES, 2019).

Its minimum joins each generation. If it foretold the order of one generation well, it ranks the next in place of the
function. It is fitted in the space of the draws, where the function is nearly round if the strategy has learnt it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base import small
from jtabu.base.pytree import tree_where
from jtabu.formulation.coordinates import Coordinates
from jtabu.solvers.basin.portfolio.evolution import Evolution

_MOST_COUPLED = 10  # variables: beyond this the model has no cross terms, as a fit with them costs n^6
_MOST_VARIABLES = 30  # and beyond this there is no model, as it would cost more than the strategy
_POINTS_PER_TERM = 2
_PREFERENCE = 3.0  # how much more the lowest point weighs than a typical one
_TRUSTED = 0.85  # Kendall's tau, to rank a generation
_HELPFUL = 0.3  # and to offer its minimum
_RIDGE = 1e-6  # so that too few points still give a fit


class Surrogate(NamedTuple):
    points: Array  # the latest first, in the strategy's coordinates
    values: Array  # +inf in an empty place
    coefficients: Array
    bottom: Array  # the model's minimum as a draw; NaN if it is not to be tried
    agreement: Array  # pairs of this generation that it put in the right order, less those in the wrong one
    pairs: Array
    stands_in: Array  # for the function, in this generation

    @staticmethod
    def empty(u: Array, batch: int) -> "Surrogate":
        terms, zero = 1 + u.size + len(_products(u.size)[0]), jnp.zeros((), u.dtype)
        values = jnp.full(max(_POINTS_PER_TERM * terms * (u.size <= _MOST_VARIABLES), batch), jnp.inf, u.dtype)
        points, coefficients = jnp.zeros((len(values), u.size), u.dtype), jnp.zeros(terms, u.dtype)
        return Surrogate(points, values, coefficients, u * jnp.nan, zero, zero, jnp.array(False))

    def ranking(self, draws: Array, values: Array) -> Array:
        """What the strategy should rank a batch by."""
        return jnp.where(self.stands_in, _terms(draws) @ self.coefficients, values)

    def offer(self, evolution: Evolution, draws: Array) -> Array:
        """The draws, with the model's minimum as the first of a generation."""
        is_offered = (evolution.filled == 0) & jnp.all(jnp.isfinite(self.bottom))
        return jnp.where(is_offered & (jnp.arange(len(draws)) == 0)[:, None], self.bottom, draws)

    def told(
        self, coordinates: Coordinates, before: Evolution, after: Evolution, draws: Array, values: Array
    ) -> "Surrogate":
        """After a batch, which took the strategy from `before` to `after`."""
        if draws.shape[1] > _MOST_VARIABLES:
            return self
        model = tree_where(self.stands_in, self, self._remembering(before, draws, values))
        return lax.cond(after.age > before.age, lambda: model._refitted(after, coordinates.box.free), lambda: model)

    def _remembering(self, evolution: Evolution, draws: Array, values: Array) -> "Surrogate":
        """Remember a batch of the function's values, and score what the model foretold of them."""
        predicted = _terms(draws) @ self.coefficients
        order = jnp.int32(values[:, None] > values) - (values[:, None] < values)
        return self._replace(
            points=jnp.concatenate([evolution.place(draws), self.points[: -len(values)]]),
            values=jnp.concatenate([values, self.values[: -len(values)]]),
            agreement=self.agreement + jnp.sum(order * jnp.sign(predicted[:, None] - predicted)),
            pairs=self.pairs + jnp.sum(order != 0, dtype=values.dtype),
        )

    def _refitted(self, evolution: Evolution, free: Array) -> "Surrogate":
        """For a new generation: by least squares, with more weight on the lower values."""
        is_known, lowest = self.values < jnp.inf, jnp.min(self.values)
        heights = jnp.where(is_known, self.values - lowest, 0)
        typical = jnp.sum(heights) / jnp.sum(is_known)
        weights = is_known / (1 + _PREFERENCE * heights / typical)
        terms = weights[:, None] * _terms(jnp.where(is_known[:, None], evolution.draws_at(self.points), 0))
        normal = small.product(terms.T, terms)
        ridge = max(_RIDGE, 100 * jnp.finfo(normal.dtype).eps) * jnp.diag(jnp.diag(normal) + 1)
        coefficients = _solved(normal + ridge, (weights * heights / typical) @ terms)

        tau, zero = self.agreement / self.pairs, jnp.zeros_like(self.pairs)
        return self._replace(
            coefficients=typical * coefficients + jnp.where(jnp.arange(len(coefficients)) == 0, lowest, 0),
            bottom=jnp.where(self.stands_in | (tau > _HELPFUL), _bottom(coefficients, free), jnp.nan),
            agreement=zero,
            pairs=zero,
            stands_in=(tau > _TRUSTED) & jnp.all(jnp.isfinite(coefficients)),
        )


def _products(n: int) -> tuple[np.ndarray, ...]:
    """The two variables of each term of second degree."""
    return np.triu_indices(n) if n <= _MOST_COUPLED else np.diag_indices(n)


def _terms(draws: Array) -> Array:
    first, second = _products(draws.shape[1])
    return jnp.concatenate([jnp.ones_like(draws[:, :1]), draws, draws[:, first] * draws[:, second]], axis=1)


def _bottom(coefficients: Array, free: Array) -> Array:
    """The model's minimum, drawn in to a length that a normal draw could have. NaN if it has none."""
    n = len(free)
    places = np.zeros((n, n), np.int32)  # of each entry's coefficient: a scatter would not compile as one kernel
    places[_products(n)] = np.arange(n + 1, len(coefficients))
    half = jnp.diag(~free) + jnp.where(places > 0, coefficients[places], 0)
    bottom = -_solved(half + half.T, coefficients[1 : n + 1])
    return bottom * jnp.minimum(1, (n**0.5 + 2 * n / (n + 2)) / jnp.linalg.norm(bottom))


def _solved(matrix: Array, vector: Array) -> Array:
    factor = small.cholesky(matrix)
    return small.solve_upper(factor.T, small.solve_lower(factor, vector))
