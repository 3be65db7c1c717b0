"""Studies made from given numbers, and simple outside optimisers."""

import numpy as np

import jtabu
from jtabu.results.study_result import Study


def made_up_results(runs, problem):
    """Each run is its improvements as (nfev, fun), in 100 evaluations; or "raised", after reaching 0 in 40."""
    raised = np.array([run == "raised" for run in runs])
    histories = [[(3, 0)] if run == "raised" else run for run in runs]
    fun = np.array([history[-1][1] if history else np.inf for history in histories], float)
    status = np.where(fun < np.inf, jtabu.Status.MAX_EVALS, jtabu.Status.NO_FINITE_VALUE)
    zeros = np.zeros(len(runs), int)
    columns = {
        "x": np.zeros((len(runs), 2)),
        "fun": fun,
        "nfev": np.where(raised, 40, 100),
        "status": np.where(raised, jtabu.Status.OBJECTIVE_ERROR, status),
        "feasible": fun < np.inf,
        "success": (fun < np.inf) & ~raised,
        "run": np.arange(len(runs)),
        "history": [np.array([(nfev, 0, value, 0) for nfev, value in each]).reshape(-1, 4) for each in histories],
        **dict.fromkeys(("njev", "nit", "maxcv"), zeros),
    }
    described = {"name": problem, "kind": "scalar", "bounds": [[0, 1]] * 2, "constraint_tol": 0}
    made = {"seed": 0, "settings": {}, "versions": {}, "dtype": "float64", "device": "cpu"}
    return jtabu.Results(columns, {"problem": described, **made})


def made_up_study(runs, target=None, problem="p"):
    cells = {(problem, solver): made_up_results(each, problem) for solver, each in runs.items()}
    return Study(
        cells, {"name": problem, "problems": {problem: {"max_evals": 100, "target": target}}, "solvers": [*runs]}
    )


def darts(fun, bounds, max_evals, seed):
    """Uniform points for ever, whatever the budget and whatever goes wrong."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            fun(rng.uniform(*np.transpose(bounds)))
        except Exception:
            continue


def visiting(*points):
    def tour(fun, bounds, max_evals, seed):
        tour.told = [fun(point) for point in points]

    return tour
