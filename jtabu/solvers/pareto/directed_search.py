"""Directed search: steps v = pinv(J) d that move the objectives in a desired direction d."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.formulation.box import Box
from jtabu.formulation.model import Measure
from jtabu.search.evaluator import Counters, Evaluator
from jtabu.solvers.pareto.archive import Points, offer, spread

_LARGEST_METRIC = 500  # variables; the metric costs n^2 in memory and in each step
_LONGER, _SHORTER = 1.3, 0.9  # after a directed step that fell short, or overshot; gentle, as a kink is overshot often
_AFTER_FAILURE, _AFTER_RETREAT = 0.5, 0.25  # after any other step that gained nothing, or one that was taken back
_INSET = 1e-3  # from the bounds, of a folded search's start: on a bound, a variable's angle has no gradient
_SHORTEST_REACH = 1e-6  # a shorter step changes no front visibly
_FARTHEST_PROBE, _PROBES_IN_A_STEP = 1e-3, 100  # a difference must be short beside the step that it steers


class Rules(NamedTuple):
    """The settings of `VectorTabu` that a directed search reads."""

    gradient: bool
    probes: int
    by_volume: bool
    folded: bool
    directed_evals: Array | int
    patience: int
    reach: float
    adaptive: bool
    contraction: float
    damping: float


class Site(NamedTuple):
    """An evaluated point. `rows` stacks its objectives, `le` and `eq`; `jacobian` is by shares of each range."""

    x: Array
    shortfall: Array
    rows: Array
    jacobian: Array
    side: Array  # see `_angles`


class Walk(NamedTuple):
    x: Array  # the next point to evaluate
    side: Array  # of x
    best: Site
    d: Array
    move: Array  # the one that led to x; 0 unless it was a directed step
    gradient: Array  # of progress along d, where the metric last changed
    metric: Array | None  # Shor's B: moves are B times a least-norm vector; None if it is not learnt
    reach: Array | float
    failures: Array
    archive: Points
    grew: Array
    counters: Counters


def directed_search(rules: Rules, evaluator: Evaluator, archive: Points, x: Array, key: Array) -> Walk:
    """Walk from x, offering each point to the archive."""
    box, k = evaluator.box, archive.fun.shape[1]
    blank = jax.eval_shape(evaluator.model.measure, x)
    constraints = blank.le.size + blank.eq.size
    scale = spread(archive.fun)
    scaled_front = archive.fun / scale
    learns = box.n <= _LARGEST_METRIC and (rules.gradient or rules.probes == box.n)
    folds = learns and rules.folded

    def advance(walk: Walk) -> Walk:
        used = walk.counters.nfev - evaluator.counters.nfev
        site_key, step_key = jax.random.split(jax.random.fold_in(key, used))
        site, points, after = _survey(rules, evaluator.at(walk.counters), walk, site_key)
        front, grew = offer(walk.archive, points, rules.by_volume)
        d = lax.cond(used == 0, lambda: desired_direction(scaled_front, points.fun[0] / scale, key), lambda: walk.d)

        gain = jnp.sum(d * (site.rows - walk.best.rows)[:k] / scale)
        better = jnp.where(site.shortfall == walk.best.shortfall, gain > 0, site.shortfall < walk.best.shortfall)
        best = tree_where(better, site, walk.best)
        # Adaptive steps go on from a worse point, which is how they get past a kink.
        retreat = ~better & ((site.shortfall == jnp.inf) | ~rules.adaptive)
        site = tree_where(retreat, best, site)
        jacobian = site.jacobian[:k] / scale[:, None]
        if folds:
            angles = _angles(box, site)
            jacobian *= jnp.sin(angles)
        gradient = d @ jacobian

        feasible, was_directed = site.shortfall == 0, jnp.any(walk.move != 0)
        overshot = jnp.where(was_directed, gradient @ walk.move <= 0, ~better)
        factor = jnp.where(overshot, jnp.where(was_directed, _SHORTER, _AFTER_FAILURE), _LONGER)
        factor = jnp.where(retreat, _AFTER_RETREAT, jnp.where(rules.adaptive & feasible, factor, 1))
        reach = jnp.minimum(walk.reach * factor, rules.reach)
        metric, turned = walk.metric, rules.adaptive & was_directed & overshot & ~retreat
        if metric is not None:
            change = gradient - walk.gradient
            metric = lax.cond(turned, _contracted, lambda same, *_: same, metric, change, rules.contraction)

        v = least_norm_move(jacobian, d, box, None if folds else site.x, metric, rules.damping)
        t = reach * jnp.where(rules.adaptive, 1, jax.random.uniform(step_key, x.shape, x.dtype))
        move = _finite(t * v / jnp.max(jnp.abs(v)))
        step, side = _unfolded(angles, move) if folds else (move, site.side)
        if constraints:
            caution = (reach / rules.reach) ** retreat
            step = lax.cond(feasible, lambda: step, lambda: _towards_feasible(site, k, blank.le.size, box) * caution)
            side = jnp.where(feasible, side, site.side)
        return Walk(
            x=box.clip(site.x + step * box.width),
            side=side,
            best=best,
            d=d,
            move=jnp.where(feasible, move, 0),
            gradient=jnp.where(turned | ~was_directed, gradient, walk.gradient),
            metric=metric,
            reach=jnp.where(jnp.any(step != 0), reach, 0),
            failures=jnp.where(better, 0, walk.failures + 1),
            archive=front,
            grew=walk.grew | grew,
            counters=after.counters,
        )

    def goes_on(walk: Walk) -> Array:
        nfev = walk.counters.nfev
        affordable = (nfev < evaluator.max_evals) & (nfev - evaluator.counters.nfev < rules.directed_evals)
        return affordable & (walk.reach > _SHORTEST_REACH) & (walk.failures < rules.patience)

    zeros = jnp.zeros((k + constraints, box.n), x.dtype)
    first = Walk(
        x=jnp.clip(x, box.low + _INSET * box.width, box.high - _INSET * box.width) if folds else x,
        side=jnp.ones_like(x),
        best=Site(x, jnp.full((), jnp.inf, x.dtype), zeros[:, 0], zeros, jnp.ones_like(x)),
        d=zeros[:k, 0],
        move=zeros[0],
        gradient=zeros[0],
        metric=jnp.eye(box.n, dtype=x.dtype) if learns else None,
        reach=rules.reach,
        failures=jnp.zeros((), int),
        archive=archive,
        grew=jnp.array(False),
        counters=evaluator.counters,
    )
    return lax.while_loop(goes_on, advance, first)


def _survey(rules: Rules, evaluator: Evaluator, walk: Walk, key: Array) -> tuple[Site, Points, Evaluator]:
    """Evaluate the walk's next point with its Jacobian: exact, or estimated along a few variables drawn at random."""
    box, x = evaluator.box, walk.x
    if rules.gradient:
        value, measure, jacobian, evaluator = evaluator.differentiate(_stacked, x)
        points = Points.measured(evaluator.model, *jax.tree.map(lambda leaf: leaf[None], (x, value, measure)))
        return (
            Site(x, points.shortfall[0], _stacked(measure), _finite(jacobian * box.width), walk.side),
            points,
            evaluator,
        )

    distance = jnp.clip(walk.reach / _PROBES_IN_A_STEP, jnp.sqrt(jnp.finfo(x.dtype).eps), _FARTHEST_PROBE)
    _, variables = lax.top_k(jax.random.uniform(key, x.shape) + box.free, rules.probes)
    axes = jax.nn.one_hot(variables, x.size, dtype=x.dtype)
    inward = jnp.where(x > box.centre, -distance, distance)
    near = box.clip(jnp.concatenate([x[None], x + axes * inward * box.width]))
    values, measures, evaluator = evaluator.measure(near, jnp.append(True, box.free[variables]))
    points, rows = Points.measured(evaluator.model, near, values, measures), _stacked(measures)
    changes = jnp.where(points.usable[1:, None], rows[1:] - rows[0], 0)
    return Site(x, points.shortfall[0], rows[0], _finite(changes.T @ axes / inward), walk.side), points, evaluator


def desired_direction(front: Array, fun: Array, key: Array) -> Array:
    """A unit vector d with no positive entry, for a point with objectives `fun`. All objectives are scaled alike.

    It points to the nearest archive member in the cone of points that dominate `fun`. Without one the point
    is on the front, and d is the front's normal for two objectives, and random for more.
    """
    offsets = front - fun
    distances = jnp.sum(offsets**2, axis=1)
    in_cone = jnp.all(offsets <= 0, axis=1) & (distances > 0)
    outward = drawn = -jax.random.exponential(key, fun.shape, fun.dtype)
    if fun.size == 2:
        beside = jnp.where(offsets < 0, distances[:, None], jnp.inf)  # column l: the members better in objective l
        has_neighbour, (left, right) = jnp.min(beside, axis=0) < jnp.inf, offsets[jnp.argmin(beside, axis=0)]
        at_an_end = jnp.where(jnp.any(has_neighbour), jnp.where(has_neighbour, 0, -1), drawn)
        outward = jnp.where(jnp.all(has_neighbour), -jnp.abs(left - right)[::-1], at_an_end)
    d = jnp.where(jnp.any(in_cone), offsets[jnp.argmin(jnp.where(in_cone, distances, jnp.inf))], outward)
    return _finite(d / jnp.linalg.norm(d))


def least_norm_move(
    jacobian: Array, d: Array, box: Box, x: Array | None, metric: Array | None, damping: float
) -> Array:
    """v = B pinv(J B) d for the metric B, solved again without the variables that v pushes from x through a bound."""

    def solved(movable: Array) -> Array:
        if metric is None:
            return movable * _pseudo_solve(jacobian * movable, d, damping)
        return movable * (metric @ _pseudo_solve((jacobian * movable) @ metric, d, damping))

    v = solved(box.free)
    if x is None:
        return v
    blocked = box.free & jnp.where(v > 0, x >= box.high, x <= box.low)
    return lax.cond(jnp.any(blocked), lambda: solved(box.free & ~blocked), lambda: v)


def _angles(box: Box, site: Site) -> Array:
    """Each variable as an angle a, at the share (1 - cos a) / 2 of its range. `site.side` has the signs of the angles.

    Angles have no bounds. Clipping to a bound would instead bend the steps that the metric learns from, and jam it.
    """
    return 2 * site.side * jnp.arctan2(jnp.sqrt(site.x - box.low), jnp.sqrt(box.high - site.x))


def _unfolded(angles: Array, move: Array) -> tuple[Array, Array]:
    """The step in shares of each range, and the new sides, for a move of the angles in half turns."""
    turn = jnp.pi * move
    return jnp.sin(angles + turn / 2) * jnp.sin(turn / 2), jnp.copysign(1, jnp.sin(angles + turn))


def _towards_feasible(site: Site, objectives: int, inequalities: int, box: Box) -> Array:
    """Newton's step on the equalities and the violated inequalities."""
    rows, jacobian = site.rows[objectives:], site.jacobian[objectives:]
    active = (jnp.arange(rows.size) >= inequalities) | (rows > 0)
    weights = _finite(active / jnp.max(jnp.abs(jacobian), axis=1))
    return _finite(least_norm_move(weights[:, None] * jacobian, -weights * rows, box, site.x, None, 0.0))


def _contracted(metric: Array, change: Array, contraction: float) -> Array:
    """Shor's r-algorithm: shorten moves in the direction in which the gradient changed, which is across the valley."""
    across = change @ metric
    across = _finite(across / jnp.linalg.norm(across))
    metric -= (1 - contraction) * jnp.outer(metric @ across, across)
    return metric / jnp.max(jnp.abs(metric))


def _pseudo_solve(matrix: Array, target: Array, damping: float) -> Array:
    """pinv(matrix) @ target, with singular values damped, and cut near rounding level."""
    left, values, right = jnp.linalg.svd(_finite(matrix), full_matrices=False)
    shares = values / values[0]
    kept = shares > (1e-6 if matrix.dtype == jnp.float64 else 1e-4)
    return (jnp.where(kept, shares / (shares**2 + damping**2) / values[0], 0) * (target @ left)) @ right


def _stacked(measure: Measure) -> Array:
    return jnp.concatenate([measure.terms, measure.le, measure.eq], axis=-1)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)
