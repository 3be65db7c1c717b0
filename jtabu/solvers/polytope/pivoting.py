"""The simplex tableau: ratio tests, pivots and pricing for one run."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import ArrayLike, DType
from jtabu.formulation.standard_form import StandardForm


class Tolerances(NamedTuple):
    pivot: float  # smaller entries block no step, and slopes this small beside their terms are flat
    noise: float  # what is left of a cancellation
    infinitesimal: float  # stands for a zero value in the ratio test


def tolerances(dtype: DType) -> Tolerances:
    return Tolerances(1e-9, 1e-12, 1e-150) if dtype == np.float64 else Tolerances(1e-5, 1e-6, 1e-20)


class Tableau(NamedTuple):
    """v[basic] = values - table @ v[nonbasic]. Column j is the edge on which `nonbasic[j]` enters.

    Degenerate ties are broken as if each zero value were an infinitesimal times its `nudge`, which is
    Charnes's perturbation. It favours large pivots, and no run of improving pivots can cycle.
    """

    table: Array
    values: Array
    nudge: Array
    basic: Array
    nonbasic: Array
    row_of: Array  # for each variable; -1 unless it is basic

    @staticmethod
    def first(form: StandardForm) -> "Tableau":
        """The host's basis, which is still to be `refactorised`."""
        m = len(form.b)
        row_of = jnp.full(len(form.free), -1, jnp.int32).at[form.basic].set(jnp.arange(m, dtype=jnp.int32))
        table = jnp.zeros((m, len(form.nonbasic)), form.b.dtype)
        return Tableau(table, form.b, _fresh_nudge(form.b), form.basic, form.nonbasic, row_of)

    def refactorised(self, form: StandardForm) -> "Tableau":
        """The same basis worked out from the problem's data, free of the pivots' rounding."""
        basis, noise = form.A[:, self.basic], tolerances(form.b.dtype).noise
        inverse = _cleaned(jnp.linalg.inv(basis), noise / 100)
        values = inverse @ form.b
        values += inverse @ (form.b - basis @ values)
        values = _cleaned(values, noise * (jnp.abs(inverse) @ jnp.abs(form.b)))
        values = jnp.where(form.free[self.basic], values, jnp.maximum(values, 0))
        return self._replace(table=_cleaned(inverse @ form.A[:, self.nonbasic], noise), values=values)

    def vertex(self, form: StandardForm) -> Array:
        return form.shift + form.scale * self._of_variables(form, self.values)

    def edge(self, form: StandardForm, column: Array) -> Array:
        """How x moves as this column's variable rises by 1."""
        entering = jnp.arange(len(form.scale)) == self.nonbasic[column]
        return form.scale * (entering - self._of_variables(form, self.table[:, column]))

    def edges(self, form: StandardForm) -> Array:
        """Every `edge`, one to a column."""
        rows = self.row_of[: len(form.scale)]
        entering = jnp.arange(len(rows))[:, None] == self.nonbasic
        return form.scale[:, None] * (entering - jnp.where(rows[:, None] >= 0, self.table[jnp.maximum(rows, 0)], 0))

    def slopes(self, form: StandardForm, gradient: Array) -> Array:
        """The reduced costs: `gradient` times each edge."""
        cost = _cost(form, gradient)
        return cost[self.nonbasic] - jnp.sum(cost[self.basic][:, None] * self.table, axis=0)

    def ratio_tests(self, form: StandardForm) -> tuple[Array, Array]:
        """Each edge's length, +inf for a ray, and the variable that leaves at its end."""
        tolerance = tolerances(self.values.dtype)
        room = jnp.where(self.values > 0, self.values, tolerance.infinitesimal * self.nudge)
        rates = jnp.where(self.table > tolerance.pivot, self.table, 0) * (~form.free[self.basic] / room)[:, None]
        fastest = jnp.max(rates, axis=0)
        leaving = jnp.max(jnp.where(rates == fastest, self.basic[:, None], 0), axis=0)
        degenerate = fastest > tolerance.infinitesimal**-0.75  # only an infinitesimal room gives such a rate
        length = jnp.where(degenerate, 0, 1 / fastest)
        return jnp.where(fastest > 0, length, jnp.inf), leaving

    def price(self, form: StandardForm, cost: Array, lengths: Array) -> tuple[Array, Array]:
        """The steepest edge on which the linear `cost` falls, and whether there is one. Rays come last."""
        weights, ray = _cost(form, cost), jnp.isinf(lengths)
        slopes = self.slopes(form, cost)
        slopes = jnp.where(form.free[self.nonbasic], -jnp.abs(slopes), slopes)
        terms = jnp.abs(weights[self.nonbasic]) + jnp.sum(jnp.abs(weights[self.basic][:, None] * self.table), axis=0)
        falling = slopes < -tolerances(cost.dtype).pivot * (terms + ray * jnp.max(jnp.abs(weights)))
        eligible = falling & ~(ray & jnp.any(falling & ~ray))
        steepness = slopes * lax.rsqrt(1 + jnp.sum(self.table**2, axis=0))
        return jnp.argmin(jnp.where(eligible, steepness, jnp.inf)), jnp.any(falling)

    def pivoted(self, form: StandardForm, column: Array, leaving: Array, wanted: Array) -> "Tableau":
        """The tableau at the other end of a finite edge, or this one if the move is not `wanted`."""
        noise, row, entering = tolerances(self.values.dtype).noise, self.row_of[leaving], self.nonbasic[column]
        at_row = wanted & (jnp.arange(len(self.basic)) == row)
        at_column = wanted & (jnp.arange(len(self.nonbasic)) == column)
        down = self.table[:, column]
        reciprocal = jnp.where(wanted, 1 / down[row], 0)
        across = jnp.where(at_column, 1, self.table[row]) * reciprocal
        others = _cleaned(jnp.where(at_column, 0, self.table) - down[:, None] * across, noise)

        step, tiny_step = self.values[row] * reciprocal, self.nudge[row] * reciprocal
        values = _cleaned(self.values - step * down, noise * jnp.abs(self.values))
        values = jnp.where(form.free[self.basic], values, jnp.maximum(values, 0))
        nudge = jnp.where(at_row, tiny_step, jnp.maximum(self.nudge - tiny_step * down, noise))
        variables = jnp.where(wanted, jnp.arange(len(self.row_of)), -1)
        return Tableau(
            table=jnp.where(at_row[:, None], across, others),
            values=jnp.where(at_row, step, values),
            nudge=jnp.where(step > 0, _fresh_nudge(values), nudge),
            basic=jnp.where(at_row, entering, self.basic),
            nonbasic=jnp.where(at_column, leaving, self.nonbasic),
            row_of=jnp.where(variables == entering, row, jnp.where(variables == leaving, -1, self.row_of)),
        )

    def _of_variables(self, form: StandardForm, by_row: Array) -> Array:
        rows = self.row_of[: len(form.scale)]
        return jnp.where(rows >= 0, by_row[jnp.maximum(rows, 0)], 0)


def refactorisation_period(form: StandardForm) -> int:
    """Pivots between refactorisations, each of which costs about as much as a pivot per row."""
    return max(50, len(form.b) // 8)


def lowest_vertex(form: StandardForm, cost: Array, most_pivots: Array) -> Tableau:
    """The simplex method from the host's basis. It stops short of a ray, and its tableau is fresh."""

    def pivot(state: tuple[Tableau, Array, Array]) -> tuple[Tableau, Array, Array]:
        tableau, count, _ = state
        lengths, leaving = tableau.ratio_tests(form)
        column, falling = tableau.price(form, cost, lengths)
        going = falling & jnp.isfinite(lengths[column]) & (count < most_pivots)
        return tableau.pivoted(form, column, leaving[column], going), count + going, going

    def refactorise_and_pivot(state: tuple[Tableau, Array, Array]) -> tuple[Tableau, Array, Array]:
        tableau, before, _ = state
        tableau, count, _ = lax.while_loop(
            lambda state: state[2] & (state[1] < before + refactorisation_period(form)),
            pivot,
            (tableau.refactorised(form), before, jnp.asarray(True)),
        )
        return tableau, count, count > before

    start = Tableau.first(form), jnp.zeros((), int), jnp.asarray(True)
    return lax.while_loop(lambda state: state[2], refactorise_and_pivot, start)[0]


def _cost(form: StandardForm, gradient: Array) -> Array:
    return jnp.pad(gradient * form.scale, (0, len(form.free) - len(gradient)))


def _cleaned(array: Array, noise: ArrayLike) -> Array:
    return jnp.where(jnp.abs(array) <= noise, 0, array)


def _fresh_nudge(like: Array) -> Array:
    """Numbers from 1 to 2 with no simple relation between them."""
    return jnp.asarray(1.5 + np.sin(np.arange(1, len(like) + 1) ** 1.5) / 2, like.dtype)
