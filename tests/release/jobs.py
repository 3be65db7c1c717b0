"""Calls whose answers, checkpoints and pickles each release records. They use public names alone."""

import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import LinearConstraint

import jtabu
from jtabu import problems
from jtabu.files.dimacs import read_dimacs
from tests.conftest import ROOT

BOX = [(-2.0, 3.0), (-1.0, 2.0)]


def ripples(x, centre):
    return jnp.sum((x - centre) ** 2 + 1 - jnp.cos(5 * (x - centre)))


def simulator(x, centre):
    return float(np.sum((x - centre) ** 2 + 1 - np.cos(5 * (x - centre))))


def two_wells(x):
    return jnp.sum(x**2), jnp.sum((x - 1) ** 2)


def concave(x):
    return -jnp.sum((x - jnp.array([0.3, 0.45, 0.2, 0.7])) ** 2)


def rippled(fun=ripples, **options):
    return jtabu.Problem(fun, BOX, args=(0.4,), name="ripples", **options)


def random_search(fun, bounds, max_evals, seed):
    low, high = np.transpose(bounds)
    for x in np.random.default_rng(seed).uniform(low, high, (max_evals, len(low))):
        fun(x)


def _contact():
    return problems.random_contact(6)


def _bilinear():
    Q = np.kron([[0, 1], [0, 0]], np.cos(np.arange(16.0)).reshape(4, 4))
    rows = np.kron(np.eye(2), np.ones(4))
    return jtabu.PolytopeProblem.quadratic(Q + Q.T, np.sin(np.arange(8.0)), rows, [2.5, 1.5], bounds=(0, 1))


PAPERS = {
    "mlts": (lambda: problems.polyphase(4), jtabu.MultilevelTabu.paper(), {"runs": 4, "max_iters": 40}),
    "covering": (lambda: problems.polyphase(3), jtabu.Covering.paper(), {"max_iters": 12}),
    "monte-carlo": (rippled, jtabu.MonteCarlo.paper(), {"runs": 4, "max_iters": 12}),
    "hj": (rippled, jtabu.HookeJeeves.paper(), {"runs": 2, "max_iters": 12}),
    "hj, penalty": (
        lambda: rippled(constraints=LinearConstraint([1, 1], lb=1.5)),
        jtabu.HookeJeeves.paper(),
        {"max_iters": 60},
    ),
    "hj, black box": (lambda: rippled(jtabu.blackbox(simulator)), jtabu.HookeJeeves.paper(), {"max_iters": 12}),
    "thj": (rippled, jtabu.TabuHookeJeeves.paper(), {"max_iters": 12}),
    "ects": (rippled, jtabu.ECTS.paper(), {"max_iters": 25}),
    "direct": (rippled, jtabu.Direct.paper(), {"max_iters": 10, "max_evals": 400}),
    "coordinate": (problems.himmelblau, jtabu.CoordinateSearch.paper(), {"max_iters": 12}),
    "dts": (problems.himmelblau, jtabu.DirectedTabu.paper(), {"max_iters": 20}),
    "nm-cgsls": (problems.himmelblau, jtabu.NonmonotoneTabu.paper(), {"max_iters": 20}),
    "vector-tabu": (lambda: jtabu.ParetoProblem(two_wells, BOX), jtabu.VectorTabu.paper(), {"max_iters": 10}),
    "epts": (_contact, jtabu.ExtremePointTabu.paper(), {"max_iters": 10}),
    "frank-wolfe": (_contact, jtabu.FrankWolfe.paper(), {"max_iters": 10}),
    "ubpa": (_bilinear, jtabu.Bilinear.paper(), {"max_iters": 10}),
    "hybrid-epts": (_contact, jtabu.HybridExtremePointTabu.paper(), {"max_iters": 10}),
}
"""The papers' solvers, whose seeded answers never change: a maker of the problem, the solver and solve's keywords."""

DEFAULTS = {
    "basin-tabu": (rippled, None, {"max_evals": 600}),
    "basin-tabu, black box": (lambda: rippled(jtabu.blackbox(simulator)), None, {"max_evals": 600}),
    "basin-tabu, optax": (rippled, jtabu.BasinTabu(optimiser=optax.sgd(0.01)), {"max_evals": 600}),
    "default for systems": (lambda: problems.system(7), None, {"max_evals": 600}),
}
"""Methods that may improve. Their checkpoints must still carry on."""


def solve(name, **options):
    make_problem, solver, own = (PAPERS | DEFAULTS)[name]
    return jtabu.solve(make_problem(), solver, seed=7, **own, **options)


def answer(results):
    return {name: [np.asarray(getattr(run, name)).tolist() for run in results] for name in ("x", "fun", "nfev", "nit")}


def sweep(**options):
    solver = jtabu.MonteCarlo.paper()
    return jtabu.sweep(rippled(), solver, {"args": [0.4, 0.9]}, runs=4, max_iters=12, **options)


def study(**options):
    return jtabu.compare([rippled()], ["monte-carlo", random_search], runs=4, max_evals=300, **options)


def solvers():
    classes = [each for name in dir(jtabu) if hasattr(each := getattr(jtabu, name), "paper")]
    return {cls.__name__: cls() for cls in classes} | {f"{cls.__name__}.paper": cls.paper() for cls in classes}


def all_problems():
    """One of each class, and the whole catalogue."""
    samples = ROOT / "problems"
    own = {
        "constrained": rippled(constraints=LinearConstraint([1, 1], lb=1.5), penalty=jtabu.Penalty(weight=2.0)),
        "bounded": rippled(lipschitz=30),
        "black box": rippled(jtabu.blackbox(simulator)),
        "minimax": jtabu.MinimaxProblem(two_wells, BOX),
        "equations": jtabu.SystemProblem(BOX, eq=two_wells),
        "front": jtabu.ParetoProblem(two_wells, BOX, reference=(4, 4)),
        "polytope": jtabu.PolytopeProblem(concave, A_ub=np.ones((1, 4)), b_ub=[2], bounds=[(0, 1)] * 4),
        "polygons": jtabu.read_mission(samples / "polygons.toml"),
        "terrain": jtabu.read_mission(samples / "terrain.toml"),
        "formula": read_dimacs(samples / "formula.cnf"),
    }
    options = {"contact": ([[0, 0]], [[0, 1]], 0.5, [[1, 0]]), "lcp": (np.eye(2), -np.ones(2))}
    return own | {name: getattr(problems, name)(*options.get(name, ())) for name in problems.__all__}


def value_inside(problem):
    low, high = np.clip(problem.bounds, -100, 100).T
    return np.asarray(problem.evaluate(low + (high - low) * np.linspace(0.3, 0.6, problem.n))).tolist()
