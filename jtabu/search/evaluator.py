"""The one door between a solver and its problem."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.aliases import ArrayLike, PyTree
from jtabu.base.errors import InputError
from jtabu.base.pytree import pytree, static, tree_where
from jtabu.formulation.box import Box
from jtabu.formulation.model import Best, Measure, Model
from jtabu.formulation.penalty import Cycle
from jtabu.search.host_request import measure_on_host
from jtabu.search.layout import Layout
from jtabu.search.roots import Roots


class Counters(NamedTuple):
    """What the evaluator has counted and kept for one run."""

    nfev: Array
    njev: Array
    nit: Array
    best: Best
    cycle: Cycle | None = None  # under the penalty sequence
    refused: Array | None = None  # with black boxes: the status with which the host ended the run, or 0
    nan_gradients: Array | None = None  # where there can be derivatives: how many were NaN at a finite value
    roots: Roots | None = None  # on a system with no target; `best` then holds the weighted merit
    last_gain: Best | None = None  # with `stall`: the answer at the last real gain

    def report(self) -> dict[str, Array]:
        """What the results offer of these, beside the standard fields."""
        return (
            ({} if self.nan_gradients is None else {"nan_gradients": self.nan_gradients})
            | ({} if self.cycle is None else {"cycles": self.cycle.number, "penalised": self.cycle.value})
            | ({} if self.roots is None else {"root_checks": self.roots.checks})
        )


@pytree
class Evaluator:
    """Evaluates points for a solver: counts them, enforces the budget and keeps the best.

    Each method returns a new evaluator, which the solver must pass on. Points are clipped to `box`. That is the
    user's box, but for integers, log scales and open sides, which the problem's functions round and rescale.
    A point's *value* is +inf when its objective is not finite. It is +inf too, and the point is
    not counted, when `where` or `keep_feasible` leaves it out or the budget is spent. With constraints, the value
    includes the current penalty.

    Examples:
        >>> from jtabu.extend import Solver, solver
        >>> @solver
        ... class Corners(Solver):
        ...     def init(self, evaluator, x0, key):
        ...         values, evaluator = evaluator.values(jnp.stack([evaluator.box.low, evaluator.box.high]))
        ...         return None, evaluator
        ...     def step(self, evaluator, state, key):
        ...         return state, evaluator
        >>> result = jtabu.minimize(jnp.sum, [(1, 2), (3, 4)], solver=Corners(), max_iters=1)
        >>> result.fun, result.nfev
        (4.0, 2)
    """

    model: Model
    max_evals: Array
    counters: Counters
    layout: Layout = static()

    @property
    def box(self) -> Box:
        return self.model.box

    @property
    def spent(self) -> Array:
        return self._left <= 0

    @property
    def _left(self) -> Array:
        left = self.max_evals - self.counters.nfev
        return left if self.counters.refused is None else jnp.where(self.counters.refused > 0, 0, left)

    @property
    def best_x(self) -> Array:
        """The point of `best_value`."""
        return (self.counters.cycle or self.counters.best).x

    @property
    def best_value(self) -> Array:
        """The lowest value that the solver has been given since its `init`."""
        return self.counters.best.fun if self.counters.cycle is None else self.counters.cycle.value

    def value(self, x: Array, where: ArrayLike = True) -> tuple[Array, "Evaluator"]:
        values, evaluator = self.values(x[None], where)
        return values[0], evaluator

    def values(self, points: Array, where: ArrayLike = True) -> tuple[Array, "Evaluator"]:
        """The value of each row, at one `nfev` each."""
        values, _, evaluator = self.measure(points, where)
        return values, evaluator

    def measure(self, points: Array, where: ArrayLike = True) -> tuple[Array, Measure, "Evaluator"]:
        """Like `values`, with each point's whole measure, which means nothing where the value is +inf."""
        points = self.model.clip(points)
        counted = self.afford(self._admitted(points, where), len(points))
        evaluator = self
        if self.counters.refused is None:
            measures = self._each(self.model.measure, points, counted)
        else:
            measures, counted, refused = measure_on_host(self.model, points, counted)
            evaluator = self.with_counters(refused=self.counters.refused | refused)
        values, evaluator = evaluator.record(points, measures, counted)
        return values, measures, evaluator

    def gradient(self, x: Array, where: ArrayLike = True) -> tuple[Array, Array, "Evaluator"]:
        """The value at x and its gradient, at one `nfev` and one `njev`."""
        value, _, gradient, evaluator = self.differentiate(self.penalised, x, where)
        return value, gradient, evaluator

    def differentiate(
        self, of: Callable[[Measure], PyTree], x: Array, where: ArrayLike = True
    ) -> tuple[Array, Measure, PyTree, "Evaluator"]:
        """The value and measure at x, and the derivative of `of(measure)`, at one `nfev` and one `njev`."""
        return self.derive(lambda _, measure: (of(measure), measure), x, where)

    def derive(
        self, of: Callable[[Array, Measure], tuple[PyTree, PyTree]], x: Array, where: ArrayLike = True
    ) -> tuple[Array, PyTree, PyTree, "Evaluator"]:
        """Like `differentiate`, where `of(x, measure)` gives what to differentiate and what to return beside it."""

        def with_measure(x: Array) -> tuple[PyTree, tuple[Measure, PyTree]]:
            measure = self.model.measure(x)
            output, beside = of(x, measure)
            return output, (measure, beside)

        outputs = sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(with_measure, x)[0]))
        cheaper = jax.jacrev if outputs < x.size else jax.jacfwd
        if (mode := self.model.derivative_mode(cheaper)) is None:
            raise InputError("this solver asks for a gradient, and the problem has none; is it a black box?")
        points = self.model.clip(x)[None]
        counted = self.afford(self._admitted(points, where), 1)
        derivatives, (measures, besides) = self._each(mode(with_measure, has_aux=True), points, counted)
        values, evaluator = self.record(points, measures, counted)
        value, beside, derivative = jax.tree.map(lambda leaf: leaf[0], (values, besides, derivatives))
        evaluator = evaluator.with_counters(njev=self.counters.njev + counted[0])
        if (count := self.counters.nan_gradients) is not None:
            has_nan = jnp.array([(jnp.isnan(leaf) & self.box.free).any() for leaf in jax.tree.leaves(derivative)]).any()
            # A descent that lands on a kink, such as a norm's minimum or a square root's bound, has lost nothing by it.
            on_bound = jnp.any(self.box.free & ((points[0] == self.box.low) | (points[0] == self.box.high)))
            has_landed = ((value <= self.best_value) & (self.counters.njev > 0) & (count == 0)) | on_bound
            evaluator = evaluator.with_counters(nan_gradients=count + (has_nan & (value < jnp.inf) & ~has_landed))
        return value, beside, derivative, evaluator

    def map(self, function: Callable[[Array], PyTree], points: Array) -> PyTree:
        """`jax.vmap(function)(points)`, for a solver's own work on many points. It counts nothing."""
        return self.layout.map_points(function, points)

    def afford(self, where: ArrayLike, count: int) -> Array:
        """Which of `count` points, taken in order, are wanted and within the budget."""
        left = self._left
        if jnp.ndim(where) == 0:
            return jnp.logical_and(where, jnp.arange(count) < left)
        return jnp.logical_and(where, jnp.cumsum(where, dtype=jnp.int32) <= left)

    def record(self, points: Array, measures: Measure, counted: Array) -> tuple[Array, "Evaluator"]:
        """Enter measured points. A solver that measures in closed form calls this after `afford`."""
        counters, best, maxcv = self.counters, self.counters.best, self.model.maxcv(measures)
        usable = counted & jnp.isfinite(measures.fun) & jnp.isfinite(maxcv)
        ranked = values = jnp.where(usable, measures.fun, jnp.inf)
        if measures.le.size + measures.eq.size:
            shortfalls = jnp.where(usable, self.model.shortfall(maxcv), jnp.inf)
            to_beat = jnp.where(best.fun < jnp.inf, self.model.shortfall(best.maxcv), jnp.inf)
            least = jnp.min(shortfalls)
            ranked = jnp.where(shortfalls == least, values, jnp.inf)
            i = jnp.argmin(ranked)
            better = (least < to_beat) | ((least == to_beat) & (ranked[i] < best.fun))
        else:
            i = jnp.argmin(ranked)
            better = ranked[i] < best.fun
        found_at = counters.nfev + jnp.sum(counted & (jnp.arange(len(points)) <= i))
        best = tree_where(better, Best(points[i], ranked[i], maxcv[i], found_at, counters.nit), best)

        if (cycle := counters.cycle) is not None:
            values = jnp.where(usable, self.penalised(measures), jnp.inf)
            i = jnp.argmin(values)
            cycle = tree_where(
                values[i] < cycle.value, cycle._replace(x=points[i], value=values[i], maxcv=maxcv[i]), cycle
            )
        roots = counters.roots and counters.roots.noted(points, measures, counted, counters.nfev, counters.nit)
        return values, self.with_counters(nfev=counters.nfev + jnp.sum(counted), best=best, cycle=cycle, roots=roots)

    def penalised(self, measure: Measure) -> Array:
        cycle = self.counters.cycle
        return measure.fun if cycle is None else measure.fun + cycle.weight * self.model.violation(measure)

    def at(self, counters: Counters) -> "Evaluator":
        """This evaluator with another counters, so that a loop need carry only the counters."""
        return dataclasses.replace(self, counters=counters)

    def with_counters(self, **changes: PyTree) -> "Evaluator":
        return self.at(self.counters._replace(**changes))

    def _admitted(self, points: Array, where: ArrayLike) -> ArrayLike:
        return jnp.logical_and(where, self.map(self.model.admits, points)) if self.model.kept_rows.any() else where

    def _each(self, function: Callable[[Array], PyTree], points: Array, counted: Array) -> PyTree:
        return self.layout.map_wanted(function, points, counted, stand_in=self.counters.best.x)
