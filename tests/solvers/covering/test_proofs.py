"""Covering by interval arithmetic, against brute force and known minima."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import jtabu
from jtabu import Status
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.solvers.covering import simplex
from jtabu.solvers.covering.host import pruner_for

pytestmark = pytest.mark.xdist_group("proofs")
SOLVER = jtabu.Covering(tolerance=1e-6, search=False, batch=64, capacity=8192)


def test_the_simplex_method_against_highs():
    rng = np.random.default_rng(0)
    levels, slopes, shares = rng.normal(size=(30, 7)), rng.normal(size=(30, 7, 4)), np.array([1, 1, 1, 0.1, 1, 0.5, 1])
    with np.errstate(all="ignore"):
        found = simplex.minimise(levels, slopes, shares, np.zeros(30, int))
    for level, slope, unknowns, weights in zip(levels, slopes, found.unknowns, found.multipliers(7), strict=True):
        peer = linprog(np.eye(5)[4], np.column_stack([slope, -shares]), -level, bounds=[(-1, 1)] * 4 + [(None, None)])
        np.testing.assert_allclose([*unknowns, *weights], [*peer.x, *-peer.ineqlin.marginals], atol=1e-8)


def waves(xp, x, a):
    """Three terms and two constraint rows, with kinks, a jump and a region without values."""
    u, v = a[0] * x[0] + a[1] * x[1], a[2] * x[0] * x[1] + a[3]
    terms = [
        xp.sin(2 * u) + a[4] * x[0] ** 2,
        v + xp.abs(u) * a[5],
        xp.sqrt(x[0] + 1.5) * a[6] + xp.where(u > 1, a[7], 0),
    ]
    return xp.stack(terms), xp.stack([xp.cos(v) + a[8] * x[1] - 0.7, a[9] * u * v - 1])


@pytest.mark.parametrize("seed", range(24))
def test_pruning_keeps_the_minimum_of_a_grid_and_bounds_every_point(seed):
    rng = np.random.default_rng(seed)
    a, count, is_constrained, is_whole = rng.normal(size=10), (1, 3, 2)[seed % 3], seed % 2, seed % 8 >= 6
    constraints = [NonlinearConstraint(lambda x: waves(jnp, x, a)[1], -np.inf, 0)] * is_constrained
    problem = jtabu.MinimaxProblem(
        lambda x: waves(jnp, x, a)[0][-count:],
        [(-2, 2), (-3, 3)],
        integrality=[False, is_whole],
        constraints=constraints,
    )
    with working_in(np.float64):
        pruner = pruner_for(problem.model(np.float64))

    def values(x):
        with np.errstate(invalid="ignore"):
            terms, rows = waves(np, x, a)
        is_feasible = np.all(rows <= 1e-6, axis=0) | (not is_constrained)
        return np.where(is_feasible, np.nan_to_num(terms[-count:].max(axis=0), nan=np.inf), np.inf)

    def whole(x):
        return np.where([False, is_whole], np.rint(x), x)

    centres, radii = (
        rng.uniform([-2, -3], [2, 3], (400, 2)),
        10 ** rng.uniform(-4, 0.5, (400, 1)) * rng.random((400, 2)),
    )
    low, high = (whole(np.clip(centres + sign * radii, [-2, -3], [2, 3])) for sign in (-1, 1))
    samples = whole(low + np.clip(rng.uniform(-0.5, 1.5, (200, 400, 2)), 0, 1) * (high - low))
    assert np.all(pruner.bounds(low, high) <= values(samples.T).min(axis=1))

    least = values(np.mgrid[-2:2:401j, -3 : 3 : 7j if is_whole else 401j]).min()
    (low, high), bound = (side.T for side in pruner.region), np.inf
    for _ in range(16):
        low, high, bounds, _, sides = pruner.prune(low, high, least + 1)
        assert min(bound, bounds.min(initial=np.inf)) <= least
        bound, halved = min(bound, bounds[sides < 0].min(initial=np.inf)), (sides >= 0) & (bounds < np.inf)
        low, high, cut = low[halved], high[halved], np.eye(2, dtype=bool)[sides[halved]]
        middle = np.where([False, is_whole], np.floor((low + high) / 2), (low + high) / 2)
        low, high = (
            np.vstack([low, np.where(cut, middle + [0, is_whole], low)]),
            np.vstack([np.where(cut, middle, high), high]),
        )


def assert_proved(result, minimum, slack=0):
    assert (result.status, result.success) == (Status.CONVERGED, True)
    assert result.lower_bound <= minimum <= result.fun + 1e-14 + slack
    assert result.gap <= 1e-6


def test_a_hidden_well_is_found_and_a_pole_proves_nothing():
    def well(x, centre, pole):
        return x @ x - 2 * jnp.exp(-jnp.sum((x - centre) ** 2) / 1e-12) + pole / (x[0] - 0.1)

    def solve(pole, **limits):
        return jtabu.solve(jtabu.Problem(well, [(0.2 - pole, 1), (-1, 1)], args=(centre, pole)), SOLVER, **limits).best

    centre = np.array([0.7312, -0.4189])
    assert_proved(solve(0.0), centre @ centre - 2, slack=1e-11)
    assert all(solve(0.0, max_evals=budget).lower_bound <= centre @ centre - 2 for budget in (1, 2, 5))
    assert (solve(1.0).status, solve(1.0).lower_bound) == (Status.STALLED, -np.inf)


def test_an_equality_counts_within_its_tolerance_and_infeasibility_is_proved():
    def solve(level):
        constraints = [NonlinearConstraint(lambda x: x @ x, 1, 1), LinearConstraint([1, 1, 1], lb=level)]
        problem = jtabu.Problem(lambda x: x[0] + 2 * x[1], [(-2, 2)] * 3, constraints=constraints, constraint_tol=1e-3)
        return jtabu.solve(problem, SOLVER).best

    assert_proved(solve(-5.0), -np.sqrt(5 * 1.001))
    result = solve(1.74)  # the sum is at most the root of 3
    assert (result.status, result.success, result.lower_bound) == (Status.INFEASIBLE, False, np.inf)
    assert "proved infeasible" in result.message


def test_integers_choices_and_log_scales_against_enumeration():
    shapes = {"round": 1.0, "flat": 0.97}

    def gears(p):
        teeth = p["teeth"]
        ratio = teeth[0] * teeth[1] / (teeth[2] * teeth[3]) * shapes[p["shape"]]
        return 1e4 * (1 / 2.931 - ratio) ** 2 + (jnp.log10(p["rate"]) + 5) ** 2

    space = {
        "teeth": jtabu.Integer(12, 24, shape=4),
        "shape": jtabu.Choice(shapes),
        "rate": jtabu.Real(1e-9, 1, log=True),
    }
    a, b, c, d, e = np.array(list(itertools.product(*[range(12, 25)] * 4, shapes.values()))).T
    assert_proved(
        jtabu.solve(jtabu.Problem(gears, space), SOLVER).best, np.min(1e4 * (1 / 2.931 - a * b / (c * d) * e) ** 2)
    )


def test_traced_data_under_the_callers_jit():
    def run(t):
        line = jtabu.MinimaxProblem(lambda p: p[0] + p[1] * t - jnp.square(t), [(-9, 9), (0, 9)], absolute=True)
        return jtabu.run(line, SOLVER, jax.random.key(0))

    with jax.enable_x64():
        outcome = jax.device_get(jax.jit(jax.vmap(run))(jnp.outer(jnp.array([1.0, 2.0]), jnp.linspace(0, 1, 5))))
    assert np.all((outcome.extra["lower_bound"] <= [0.125, 0.5]) & (outcome.extra["gap"] <= 1e-6))


def test_an_own_bound_stands_in_for_an_objective_without_a_rule():
    options = {
        "constraints": LinearConstraint([1, 1], lb=1),
        "lower_bound": lambda low, high: low.max(),
        "constraint_tol": 0,
    }
    assert_proved(jtabu.solve(jtabu.Problem(lambda x: jnp.sort(x)[1], [(0, 1)] * 2, **options), SOLVER).best, 0.5)


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: jnp.sort(x)[0], {}, "the objective uses `sort`.*lower_bound="),
        (jnp.sum, {"constraints": {"type": "ineq", "fun": jnp.sort}}, "a constraint uses `sort`"),
        (jtabu.blackbox(np.sum), {}, "black box.*lower_bound="),
        (jnp.sum, {"bounds": [(0, None), (0, 1)], "x0": [1, 1]}, "open side"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(fun, options, words):
    with pytest.raises(InputError, match=words):
        jtabu.solve(jtabu.Problem(fun, **{"bounds": [(0, 1)] * 2} | options), "covering")
