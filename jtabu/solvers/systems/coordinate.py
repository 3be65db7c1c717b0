"""Coordinate search: the local search of directed tabu search and of nm-CGSLS."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import ArrayLike, PyTree, Unchecked
from jtabu.base.pytree import tree_where
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Measure, Model
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import NO_LIMIT, Solver, setting, solver
from jtabu.solvers.systems.gauss_newton import gauss_newton_moves

_FIRST_STEP, _TOLERANCE = 0.1, 1e-12  # the defaults, as shares of each range


class Descent(NamedTuple):
    """One coordinate search under way."""

    x: Array
    value: Array  # +inf if x has none, or has yet to be evaluated
    rows: Array  # a system's rows at x, for Gauss-Newton moves
    scale: Array  # the step, as a share of the first
    polls: Array
    failed: Array  # whether the last poll found nothing lower

    def again(self, scale: ArrayLike = 1.0) -> "Descent":
        """A new search from where this one stands."""
        return self._replace(scale=jnp.full_like(self.scale, scale), polls=jnp.int32(0), failed=jnp.bool_(False))


def per_variable(box: Box, length: float | None, share: float) -> Array:
    """A user's length, or by default a share of each range; 0 for a fixed variable."""
    return share * box.width if length is None else jnp.where(box.free, length, 0)


@solver
class CoordinateSearch(Solver):
    """Coordinate search: a local method that needs no derivatives.

    Each iteration polls the 2n points one step away along the axes. It moves to the lowest if that is lower, and
    otherwise halves the step, until the step is below `tolerance`. Where no point has a value, it starts again at
    a random one.

    After the local search of the paper that introduced nm-CGSLS; see `NonmonotoneTabu`.

    Args:
        first_step: The first step (the paper's Delta_0). By default 10% of each range.
        tolerance: The step below which the search ends (eta*). By default 1e-12 of each range.
        polls: The most polls in one search. By default there is no limit.
        gauss_newton: On a system, also try two Gauss-Newton moves after each poll, whose points give their
            Jacobian by differences.
        mended: False, as in `paper`, takes the paper's counts for defaults: here 10n polls.

    Examples:
        >>> circle_and_line = jtabu.SystemProblem([(0, 5)] * 2, eq=lambda x: [x @ x - 25, x[1] - x[0] - 1])
        >>> jtabu.solve(circle_and_line, jtabu.CoordinateSearch(), runs=1, target=1e-12).best.x.round(3)
        array([3., 4.])
    """

    first_step: float = setting(None, checks.positive)
    tolerance: float = setting(None, checks.positive)
    polls: int = setting(None, checks.count)
    gauss_newton: bool = setting(True, checks.flag, static=True)
    mended: bool = setting(True, checks.flag, static=True)

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """As printed: the first step is 0.01 and the tolerance 1e-6, whatever the box, and a search has 10n polls."""
        return cls(first_step=0.01, tolerance=1e-6, gauss_newton=False, mended=False).replace(**settings)

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        resolved = self.with_defaults(polls=NO_LIMIT if self.mended else 10 * model.n)
        return resolved.replace(gauss_newton=self.gauss_newton and model.kind == "system")

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[PyTree, Evaluator]:
        values, measures, evaluator = evaluator.measure(x0[None])
        rows, scale = self._rows(measures)[0], jnp.ones((), x0.dtype)
        return Descent(x0, values[0], rows, scale, jnp.int32(0), jnp.bool_(False)), evaluator

    def step(self, evaluator: Evaluator, state: PyTree, key: Array) -> tuple[PyTree, Evaluator]:
        return self._poll(evaluator, state, key, jnp.bool_(True))

    def status(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        return jnp.where(self._has_ended(evaluator.box, state), Status.CONVERGED, Status.RUNNING)

    def _has_ended(self, box: Box, descent: Descent, looser: ArrayLike = 0.0) -> Array:
        """Whether the polls are used up, or the step has fallen below `tolerance` or a `looser` one."""
        tolerance = jnp.maximum(per_variable(box, self.tolerance, _TOLERANCE), looser)
        small = jnp.all((descent.scale * self._first_step(box) < tolerance) | ~box.free)
        return (descent.failed & small) | (descent.polls >= self.polls)

    def _first_step(self, box: Box) -> Array:
        return per_variable(box, self.first_step, _FIRST_STEP)

    def _rows(self, measures: Measure) -> Array:
        return jnp.concatenate([measures.le, measures.eq], axis=1) if self.gauss_newton else measures.le[:, :0]

    def _poll(self, evaluator: Evaluator, descent: Descent, key: Array, where: Array) -> tuple[Descent, Evaluator]:
        """Try x and the 2n points round it; move to the lowest, or else halve the step."""
        box, x, unknown = evaluator.box, descent.x, descent.value == jnp.inf
        pattern = jnp.eye(2 * box.n + 1, box.n, -1, x.dtype) - jnp.eye(2 * box.n + 1, box.n, -1 - box.n, x.dtype)
        points = box.clip(x + pattern * (descent.scale * self._first_step(box)))
        is_centre = jnp.arange(len(points)) == 0
        wanted = jnp.where(is_centre, unknown, jnp.any(points != x, axis=1))
        values, measures, evaluator = evaluator.measure(points, where & wanted)
        values = jnp.where(is_centre & ~unknown, descent.value, values)
        rows = jnp.where(is_centre[:, None] & ~unknown, descent.rows, self._rows(measures))

        best = jnp.argmin(values)  # the centre wins a tie
        lost = values[best] == jnp.inf
        failed = (best == 0) & ~lost
        descent = Descent(
            x=jnp.where(lost, box.uniform(key), points[best]),
            value=values[best],
            rows=rows[best],
            scale=jnp.where(failed, descent.scale / 2, descent.scale),
            polls=descent.polls + 1,
            failed=failed,
        )
        if not self.gauss_newton:
            return descent, evaluator
        slopes, residuals = _linear_model(box, self._first_step(box), points, values, rows, measures.le.shape[1])
        moves = gauss_newton_moves(slopes, residuals, 4 * descent.scale)
        return self._try_moves(evaluator, descent, x, moves, where & (values[0] < jnp.inf) & (descent.value > 0))

    def _try_moves(
        self, evaluator: Evaluator, descent: Descent, origin: Array, moves: Array, where: Array
    ) -> tuple[Descent, Evaluator]:
        """Take a move that beats the poll, and let the step follow its length."""
        points = evaluator.box.clip(origin + moves * self._first_step(evaluator.box))
        lengths = jnp.sqrt(jnp.sum(moves**2, axis=1))
        wanted = jnp.any(points != origin, axis=1) & (lengths < jnp.inf)
        values, measures, evaluator = evaluator.measure(points, where & wanted)
        best = jnp.argmin(values)
        scale = jnp.clip(lengths[best] / 2, descent.scale / 8, 1)
        moved = Descent(points[best], values[best], self._rows(measures)[best], scale, descent.polls, jnp.bool_(False))
        return tree_where(moved.value < descent.value, moved, descent), evaluator


def _linear_model(
    box: Box, unit: Array, points: Array, values: Array, rows: Array, inequalities: int
) -> tuple[Array, Array]:
    """From a poll: the slopes of the violated rows per `unit` of each variable, and their residuals at the centre."""
    x, n, has_value = points[0], box.n, (values < jnp.inf)[:, None]
    # The centre stands in for a neighbour without a value, which makes that difference one-sided.
    points, rows = jnp.where(has_value, points, x), jnp.where(has_value, rows, rows[0])
    spans = jnp.sum(points[1 : n + 1] - points[n + 1 :], axis=1)
    slopes = (rows[1 : n + 1] - rows[n + 1 :]) * (unit / jnp.where(spans > 0, spans, jnp.inf))[:, None]
    in_merit = (jnp.arange(rows.shape[1]) >= inequalities) | (rows[0] > 0)
    slopes, residuals = jnp.where(in_merit & jnp.isfinite(slopes), slopes, 0), jnp.where(in_merit, rows[0], 0)
    uphill = jnp.sum(slopes * residuals, axis=1)
    held_by_wall = jnp.where(uphill > 0, x <= box.low, x >= box.high)
    return jnp.where(held_by_wall[:, None], 0, slopes), residuals
