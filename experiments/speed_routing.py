"""DIRECT against SciPy's, and THJ on routing against SciPy's differential evolution."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

import jtabu
from experiments.report import in_turn, machine, peak_gigabytes, print_table, seconds
from jtabu.base.aliases import Unchecked
from jtabu.problems.aircraft.mission import Mission


def numpy_cost(x: np.ndarray, ends: np.ndarray, centres: np.ndarray, radii: np.ndarray, weight: float = 0.64) -> float:
    """The paper's cost (2.2) for Problem 8, over all legs and threats at once."""
    path = np.vstack([ends[0], x.reshape(-1, 2), ends[1]])
    legs = np.diff(path, axis=0)
    lengths = np.maximum(np.hypot(*legs.T), 1e-300)
    headings, offsets = legs / lengths[:, None], centres[:, None] - path[:-1]
    along = np.sum(offsets * headings, axis=2)
    half_chord = np.sqrt(np.maximum(radii[:, None] ** 2 - np.sum(offsets**2, axis=2) + along**2, 0))
    inside = np.clip(along + half_chord, 0, lengths) - np.clip(along - half_chord, 0, lengths)
    turns = np.degrees(np.arccos(np.clip(np.sum(headings[1:] * headings[:-1], axis=1), -1, 1)))
    losses = np.sum(inside**3) + np.sum(np.maximum(turns - 31, 0) ** 2) / 100 + np.sum(np.maximum(1 - lengths, 0) ** 2)
    return float(lengths.sum() + weight * losses)


def our_rate(problem: jtabu.Problem, solver: str, **options: Unchecked) -> float:
    found: list[jtabu.Results] = []
    return 1 / seconds(lambda: found.append(jtabu.solve(problem, solver, **options))) * found[0].nfev.sum()


def their_rate(method: Callable[..., OptimizeResult], *arguments: object, **options: object) -> float:
    found: list[OptimizeResult] = []
    return 1 / seconds(lambda: found.append(method(*arguments, **options))) * found[0].nfev


def compared(name: str, ours: Callable[..., float], theirs: Callable[[], float]) -> list[str]:
    compiling = seconds(functools.partial(ours, max_iters=0))
    rates = in_turn({"ours": ours, "theirs": theirs})
    ratio = rates["ours"] / rates["theirs"]
    return [name, f"{rates['ours']:,.0f}", f"{rates['theirs']:,.0f}", f"{ratio:.1f}", f"{compiling:.1f}"]


def direct_row(name: str, problem: jtabu.Problem, fun: Callable[[np.ndarray], float]) -> list[str]:
    to_the_end = {"maxiter": 10**5, "locally_biased": False, "vol_tol": 0, "len_tol": 0}
    box = scipy.optimize.Bounds(*problem.bounds.T)
    theirs = functools.partial(their_rate, scipy.optimize.direct, fun, box, maxfun=100_000, **to_the_end)
    return compared(name, functools.partial(our_rate, problem, "direct", max_evals=100_000), theirs)


def routing_row() -> list[str]:
    problem = jtabu.problems.routing(8)
    centres = np.array([threat.points.ravel() for threat in problem.threats])
    data = (np.array([problem.start, problem.end]), centres, np.array([threat.radius for threat in problem.threats]))
    start = np.asarray(problem.x0)
    length, violation = problem.measure(start).terms
    np.testing.assert_allclose(numpy_cost(start, *data), length + 0.64 * violation, rtol=1e-9)
    evolve = (scipy.optimize.differential_evolution, numpy_cost, problem.bounds, data)
    theirs = functools.partial(their_rate, *evolve, maxiter=100, tol=0, polish=False, seed=0)
    ours = functools.partial(our_rate, problem, "thj", runs=256, max_evals=25_000)
    return compared("THJ, 256 runs on Problem 8, against differential evolution", ours, theirs)


def field_of(count: int) -> Mission:
    centres = np.random.default_rng(0).uniform(5, 95, (count, 2))
    return Mission((0, 0), (100, 100), [{"centre": centre, "radius": 0.5} for centre in centres])


def main() -> None:
    def schwefel(x: np.ndarray) -> float:
        return np.sum(418.9828872724338 - x * np.sin(np.sqrt(np.abs(x))))

    print(machine())
    rows = [
        direct_row("DIRECT, 10-variable Rosenbrock", jtabu.problems.rosenbrock(10), scipy.optimize.rosen),
        direct_row("DIRECT, 10-variable Schwefel", jtabu.problems.schwefel(10), schwefel),
        routing_row(),
    ]
    print_table("Evaluations per second", ["", "jtabu", "SciPy", "Ratio", "Compile time (s)"], rows)

    sides = {
        str(count): functools.partial(our_rate, field_of(count), "thj", runs=256, max_evals=2000)
        for count in (100, 1000)
    }
    for side in sides.values():
        side(max_iters=0)
    rates = in_turn(sides)
    scaling = [
        ["Time with 1,000 threats over that with 100", f"{rates['100'] / rates['1000']:.1f}"],
        ["Peak memory of this whole benchmark (GB)", f"{peak_gigabytes():.2f}"],
    ]
    print_table("Scaling, 256 runs of THJ", ["", ""], scaling)


if __name__ == "__main__":
    main()
