"""Vector tabu search, each of its enhancements, and pymoo's NSGA-II and SMS-EMOA, by median hypervolume.

python -m experiments.pareto [--sides enhanced nsga2 ...] [--problems zdt1 antenna ...] [--seeds 10]
"""

import argparse
import functools
from collections.abc import Callable
from typing import cast

import jax
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jtabu
from experiments.report import machine, print_table
from jtabu import VectorTabu, problems
from jtabu.results.front_result import Fronts

POINTS = 100
PROBLEMS = {f"zdt{case}": problems.zdt(case) for case in (1, 2, 3, 4, 6)}
PROBLEMS |= {"dtlz2": problems.dtlz2(), "antenna": problems.antenna()}
OURS = {
    "enhanced": VectorTabu(),
    "original": VectorTabu(enhanced=False),
    **{f"no-{it}": VectorTabu().replace(**{it: False}) for it in ("improvement", "blend", "directed", "gradient")},
    "paper": VectorTabu.paper(archive=POINTS),
    "paper-original": VectorTabu.paper(archive=POINTS, enhanced=False),
}
PEERS = {"nsga2": NSGA2, "sms-emoa": SMSEMOA}


@functools.cache
def as_pymoo(name: str) -> Problem:
    """pymoo's own version of a problem; the antenna, which it lacks, is ours, a population at a time."""
    if name != "antenna":
        return get_problem(name, n_var=10, n_obj=3) if name == "dtlz2" else get_problem(name)
    ours = PROBLEMS[name]
    evaluate = jax.jit(jax.vmap(lambda x: ours.objectives(x, *ours.args)))

    class Antenna(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *args: object, **options: object) -> None:
            with jax.enable_x64(True):
                out["F"] = np.array(evaluate(x))

    return Antenna(n_var=ours.n, n_obj=2, xl=ours.bounds[:, 0], xu=ours.bounds[:, 1])


def peer_front(peer: str, name: str, seed: int, max_evals: int) -> np.ndarray:
    return minimize(as_pymoo(name), PEERS[peer](pop_size=POINTS), ("n_eval", max_evals), seed=seed).F


@functools.cache
def our_runs(side: str, name: str, seeds: int, max_evals: int) -> Fronts:
    return cast(Fronts, jtabu.solve(PROBLEMS[name], OURS[side], runs=seeds, max_evals=max_evals))


def hypervolumes(side: str, name: str, seeds: int, max_evals: int) -> str:
    peers = (peer_front(side, name, seed, max_evals) for seed in range(seeds))
    fronts = peers if side in PEERS else our_runs(side, name, seeds, max_evals).fun
    volumes = [moocore.hypervolume(front, ref=PROBLEMS[name].reference) for front in fronts]
    return f"{np.median(volumes):#.4g} ({min(volumes):#.4g})"


def jacobians(side: str, name: str, seeds: int, max_evals: int) -> str:
    return f"{np.median(our_runs(side, name, seeds, max_evals).njev):,.0f}"


def dominated(side: str, name: str, seeds: int, max_evals: int) -> str:
    """The paper's comparison, between runs of the same number."""
    rival = {"enhanced": "original", "original": "enhanced"}[side]
    pairs = zip(our_runs(side, name, seeds, max_evals), our_runs(rival, name, seeds, max_evals), strict=True)
    beaten, points = np.sum([(ours.dominated_by(theirs), len(ours.fun)) for ours, theirs in pairs], axis=0)
    return f"{beaten} of {points}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--max-evals", type=int, default=30_000)
    given = parser.parse_args()

    def table(title: str, cell: Callable[[str, str, int, int], str], sides: list[str]) -> None:
        rows = ([side, *(cell(side, name, given.seeds, given.max_evals) for name in given.problems)] for side in sides)
        if sides:
            print_table(title, ["", *given.problems], rows)

    print(machine())
    title = f"Median (and worst) hypervolume of {given.seeds} runs of {given.max_evals:,} evaluations"
    table(title, hypervolumes, given.sides)
    table("Median Jacobians, each also counted as one evaluation", jacobians, [s for s in given.sides if s in OURS])
    if {"enhanced", "original"} <= set(given.sides):
        table("Points dominated by the other method's run", dominated, ["enhanced", "original"])


if __name__ == "__main__":
    main()
