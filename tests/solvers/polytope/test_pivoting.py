import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jtabu
from experiments.polytope import LINEAR_OPTIMA
from jtabu import PolytopeProblem, Status
from jtabu.base.precision import working_in
from jtabu.cli.parsing import find_problem
from jtabu.solvers.polytope.pivoting import lowest_vertex
from tests.conftest import ROOT

pytestmark = pytest.mark.xdist_group("pivoting")
DATA = ROOT.parent / "shared" / "data"


@jax.jit
def simplex(form, cost):
    return lowest_vertex(form, cost, 5000).vertex(form)


def vertices(G, h):
    """Of G x <= h, by trying every set of tight rows."""
    sets = [list(rows) for rows in itertools.combinations(range(len(G)), G.shape[1])]
    points = np.array([np.linalg.solve(G[rows], h[rows]) for rows in sets if abs(np.linalg.det(G[rows])) > 1e-9])
    return points[np.all(points @ G.T <= h + 1e-9, axis=1)]


def random_polytope(random, degenerate):
    """Six rows in four variables: two bounded below, one above and one free. Small integers make many ties."""
    A = random.integers(-2, 3, (4, 4)) if degenerate else random.normal(size=(4, 4))
    b = random.integers(0, 2, 4) if degenerate else random.uniform(0.1, 2, 4)
    A, b = np.vstack([A, [1, 1, -1, 1], [1, 1, -1, -1]]), np.append(b, [2, 2])
    corners = vertices(np.vstack([A, np.diag([-1, -1, 1, 0])[:3]]), np.append(b, [0, 0, 1]))
    return {"A_ub": A, "b_ub": b, "bounds": [(0, None), (0, None), (None, 1), (None, None)]}, corners


@pytest.mark.parametrize("degenerate", [False, True])
def test_random_polytopes_agree_with_vertex_enumeration(degenerate):
    random = np.random.default_rng(int(degenerate))
    for _ in range(60):
        (constraints, corners), c, root = random_polytope(random, degenerate), *np.split(random.normal(size=20), [4])
        Q = -root.reshape(4, 4) @ root.reshape(4, 4).T
        problem = PolytopeProblem.quadratic(Q, c, **constraints)
        with working_in(np.float64):
            x = np.array(simplex(problem.model(np.float64).form, c))
        assert c @ x == pytest.approx(np.min(corners @ c), abs=1e-9)
        result = jtabu.solve(problem, max_iters=400).best
        assert result.fun == pytest.approx(np.min(np.sum(corners * (corners @ Q / 2 + c), axis=1)), abs=1e-9)
        assert result.maxcv < 1e-10


def test_float32_reaches_the_enumerated_minimum():
    random = np.random.default_rng(3)
    for degenerate in [False, True] * 30:
        (constraints, corners), root = random_polytope(random, degenerate), random.normal(size=(5, 4))
        Q, c = -root[1:] @ root[1:].T, root[0]
        result = jtabu.solve(PolytopeProblem.quadratic(Q, c, **constraints), max_iters=400, dtype="float32").best
        lowest = np.min(np.sum(corners * (corners @ Q / 2 + c), axis=1))
        assert result.fun == pytest.approx(lowest, rel=1e-4, abs=1e-4)
        assert result.success


def test_unbounded_programs_are_told_from_unbounded_sets():
    """In the shape of the test above. A concave quadratic of rank 1 has a floor only if no ray changes its square."""
    random, seen = np.random.default_rng(2), set()
    for _ in range(60):
        A, c = random.integers(-2, 3, (6, 4)), random.integers(-1, 3, 4)
        bounds = [(0, None), (0, None), (None, 1), (None, None)]
        A[0, 3], u = 1, np.eye(4)[random.integers(2)]
        b = np.ones(6)
        floors = [scipy.optimize.linprog(cost, A, b, bounds=bounds).status == 0 for cost in (c, u, -u)]
        result = jtabu.solve(PolytopeProblem.quadratic(-np.outer(u, u), c, A, b, bounds=bounds), max_iters=400).best
        assert (result.status == Status.UNBOUNDED) == (not all(floors)) == (not result.success)
        assert np.all(A @ result.ray <= 1e-9)
        assert result.ray.any() == (not all(floors))
        seen.add(all(floors))
    assert seen == {True, False}


def test_a_general_objective_is_unbounded_even_if_it_rises_first():
    def hump(x, bend):
        return jnp.sum(x - bend * x**2)

    def solve(bend):
        problem = PolytopeProblem(hump, bounds=[(0, None), (0, 1)], args=(bend,))
        return jtabu.solve(problem, "epts", x0=[0, 0], max_iters=20).best

    assert (solve(0.1).status, solve(0.1).ray.tolist()) == (Status.UNBOUNDED, [1, 0])
    assert (solve(0.0).success, solve(0.0).fun) == (True, 0)


@pytest.mark.parametrize("name", LINEAR_OPTIMA)
def test_published_linear_programs(name):
    if not (path := DATA / "netlib" / name).exists():
        pytest.skip("the Netlib files are not here")
    problem = find_problem(str(path), {})
    with working_in(np.float64):
        model = problem.model(np.float64)
        x = np.array(simplex(model.form, model.quadratic.c))
    assert model.quadratic.c @ x == pytest.approx(LINEAR_OPTIMA[name], rel=1e-9)
    le, eq = problem.polyhedron.rows(x)
    assert np.max([*le, *np.abs(eq)]) < 1e-8
