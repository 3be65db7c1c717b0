"""Vector tabu search, each of its parts, and pymoo's NSGA-II and SMS-EMOA, by median hypervolume.

python -m experiments.pareto [--sides default nsga2 ...] [--problems zdt1 antenna ...] [--seeds 10] [--no-limit]

The catalogue's problems have gradients. The others are pymoo's own, as black boxes.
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
CATALOGUE = {f"zdt{case}": problems.zdt(case) for case in (1, 2, 3, 4, 6)}
CATALOGUE |= {"dtlz2": problems.dtlz2(), "antenna": problems.antenna()}
# The worst values on each true front. The reference is a tenth beyond.
NADIRS: dict[str, tuple[float, ...]] = {
    "dtlz1": (0.5,) * 3,
    "dtlz3": (1,) * 3,
    "dtlz4": (1,) * 3,
    "dtlz5": (0.707, 0.707, 1),
}
NADIRS |= {"dtlz6": (0.707, 0.707, 1), "dtlz7": (0.859, 0.859, 6)} | {f"wfg{case}": (2, 4) for case in range(1, 10)}
PARTS = ("gradient", "enhanced", "improvement", "blend", "directed", "relinked", "by_volume", "folded", "paced")
OURS = {
    "default": VectorTabu(),
    **{f"no-{part}": VectorTabu().replace(**{part: 0 if part == "relinked" else False}) for part in PARTS},
    "paper": VectorTabu.paper(archive=POINTS),
    "paper-original": VectorTabu.paper(archive=POINTS, enhanced=False),
}
PEERS = {"nsga2": NSGA2, "sms-emoa": SMSEMOA}


@functools.cache
def as_pymoo(name: str) -> Problem:
    """pymoo's own version of a problem; the antenna, which it lacks, is ours, a population at a time."""
    if name.startswith("dtlz"):
        return get_problem(name, n_var=7 if name == "dtlz1" else 10, n_obj=3)
    if name != "antenna":
        return get_problem(name, n_var=24, n_obj=2) if name.startswith("wfg") else get_problem(name)
    ours = CATALOGUE[name]
    evaluate = jax.jit(jax.vmap(lambda x: ours.objectives(x, *ours.args)))

    class Antenna(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *args: object, **options: object) -> None:
            with jax.enable_x64(True):
                out["F"] = np.array(evaluate(x))

    return Antenna(n_var=ours.n, n_obj=2, xl=ours.bounds[:, 0], xu=ours.bounds[:, 1])


def as_ours(name: str) -> jtabu.ParetoProblem:
    if name in CATALOGUE:
        return CATALOGUE[name]
    theirs = as_pymoo(name)
    objectives = jtabu.blackbox(theirs.evaluate, vectorized="rows")
    return jtabu.ParetoProblem(objectives, np.column_stack(theirs.bounds()), reference=1.1 * np.array(NADIRS[name]))


def peer_front(peer: str, name: str, seed: int, max_evals: int) -> np.ndarray:
    return minimize(as_pymoo(name), PEERS[peer](pop_size=POINTS), ("n_eval", max_evals), seed=seed).F


@functools.cache
def our_runs(side: str, name: str, seeds: int, max_evals: int | None) -> Fronts:
    return cast(Fronts, jtabu.solve(as_ours(name), OURS[side], runs=seeds, max_evals=max_evals))


def hypervolumes(side: str, name: str, seeds: int, max_evals: int) -> str:
    peers = (peer_front(side, name, seed, max_evals) for seed in range(seeds))
    fronts = peers if side in PEERS else our_runs(side, name, seeds, max_evals).fun
    volumes = [moocore.hypervolume(front, ref=as_ours(name).reference) for front in fronts]
    return f"{np.median(volumes):#.5g} ({min(volumes):#.4g})"


def jacobians(side: str, name: str, seeds: int, max_evals: int) -> str:
    return f"{np.median(our_runs(side, name, seeds, max_evals).njev):,.0f}"


def stopping(side: str, name: str, seeds: int, max_evals: int) -> str:
    stopped, whole = (our_runs(side, name, seeds, limit) for limit in (None, 10_000 * as_ours(name).n))
    shares = stopped.hypervolume() / whole.hypervolume()
    return f"{np.median(stopped.nfev):,.0f} of {whole.nfev[0]:,}: {np.median(shares):.2%} ({shares.min():.2%})"


def dominated(side: str, name: str, seeds: int, max_evals: int) -> str:
    """The paper's comparison, between runs of the same number."""
    rival = {"default": "no-enhanced", "no-enhanced": "default"}[side]
    pairs = zip(our_runs(side, name, seeds, max_evals), our_runs(rival, name, seeds, max_evals), strict=True)
    beaten, points = np.sum([(ours.dominated_by(theirs), len(ours.fun)) for ours, theirs in pairs], axis=0)
    return f"{beaten} of {points}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=[*CATALOGUE, *NADIRS], default=list(CATALOGUE))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--max-evals", type=int, default=30_000)
    parser.add_argument("--no-limit", action="store_true", help="show where runs stop by themselves")
    given = parser.parse_args()

    def table(title: str, cell: Callable[[str, str, int, int], str], sides: list[str]) -> None:
        rows = ([side, *(cell(side, name, given.seeds, given.max_evals) for name in given.problems)] for side in sides)
        if sides:
            print_table(title, ["", *given.problems], rows)

    print(machine())
    if given.no_limit:
        title = "Median evaluations; median (and least) share of the hypervolume after the most that a run may make"
        return table(title, stopping, [side for side in given.sides if side in OURS])
    title = f"Median (and worst) hypervolume of {given.seeds} runs of {given.max_evals:,} evaluations"
    table(title, hypervolumes, given.sides)
    table("Median Jacobians, each also counted as one evaluation", jacobians, [s for s in given.sides if s in OURS])
    if {"default", "no-enhanced"} <= set(given.sides):
        table("Points dominated by the other method's run", dominated, ["default", "no-enhanced"])


if __name__ == "__main__":
    main()
