"""Pivots per second of extreme point tabu search, against the same method in plain NumPy.

python -m experiments.speed_polytope [FILE] [--runs 256] [--pivots 1000]
"""

import argparse
from typing import Any

import numpy as np

import jtabu
from experiments.report import forgo_the_cache, in_turn, machine, print_table, seconds
from jtabu.base.precision import working_in
from jtabu.cli.parsing import find_problem
from jtabu.formulation.polytope import PolytopeModel, PolytopeProblem
from jtabu.solvers.polytope.extreme_point import PivotMemory, Pivots


def numpy_search(model: PolytopeModel, solver: jtabu.ExtremePointTabu, pivots: int) -> float:
    """One run on a dense tableau, with all neighbours scored at once and jtabu's own tabu rules. No free variables."""
    assert model.quadratic is not None
    form, (Q, c, const) = model.form, model.quadratic
    basic, nonbasic, columns = form.basic.copy(), form.nonbasic.copy(), np.arange(len(form.nonbasic))
    best, memory = np.inf, PivotMemory.empty(len(form.free), len(nonbasic), np.array(np.inf))
    for iteration in range(pivots):
        if iteration % 50 == 0:
            table = np.linalg.solve(form.A[:, basic], np.column_stack([form.A, form.b]))
        v, edges, down = np.zeros(len(form.free)), np.zeros((len(form.free), len(nonbasic))), table[:, nonbasic]
        v[basic], edges[basic], edges[nonbasic, columns] = np.maximum(table[:, -1], 0), -down, 1
        x, edges = form.shift + form.scale * v[: model.n], form.scale[:, None] * edges[: model.n]
        ratios = np.divide(v[basic, None], down, out=np.full(down.shape, np.inf), where=down > 1e-9)
        rows = ratios.argmin(axis=0)
        finite = np.isfinite(ratios[rows, columns])
        steps, value = np.where(finite, ratios[rows, columns], 0), x @ Q @ x / 2 + c @ x + const
        values = value + steps * ((Q @ x + c) @ edges) + steps**2 * np.sum(edges * (Q @ edges), axis=0) / 2
        moves = Pivots(nonbasic, basic[rows], finite, values)
        edge, _, memory = solver.pick(memory._replace(value=value), moves, np.asarray(best))
        is_basic = np.zeros(len(form.free), bool)
        is_basic[basic] = True
        memory, best = solver.remember(memory, moves, edge, is_basic), min(best, values.min())
        row = table[rows[edge]] / down[rows[edge], edge]
        table -= np.outer(down[:, edge], row)
        table[rows[edge]] = row
        basic[rows[edge]], nonbasic[edge] = nonbasic[edge], basic[rows[edge]]
    return float(best)


def random_concave() -> PolytopeProblem:
    """Of st_rv9's size, for when that file is not at hand."""
    random = np.random.default_rng(0)
    Q, c = np.diag(-random.uniform(0, 0.01, 50)), -random.uniform(0, 0.2, 50)
    A = np.vstack([random.integers(1, 10, (19, 50)) * (random.uniform(size=(19, 50)) < 0.2), np.ones(50)])
    return PolytopeProblem.quadratic(Q, c, A, 10 * A.sum(axis=1), name="a random concave program")


def main() -> None:
    forgo_the_cache()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a quadratic program, such as st_rv9.json; by default a random one")
    parser.add_argument("--runs", type=int, default=256)
    parser.add_argument("--pivots", type=int, default=1000)
    given = parser.parse_args()
    problem: Any = find_problem(given.file, {}) if given.file else random_concave()
    with working_in("float64"):
        model, best = problem.model(np.float64), {}
        solver = jtabu.ExtremePointTabu().resolve_defaults(model, None, None)
    compiling = seconds(lambda: jtabu.solve(problem, "epts", runs=given.runs, max_iters=1))

    def ours() -> None:
        best["jtabu"] = jtabu.solve(problem, "epts", runs=given.runs, max_iters=given.pivots).best.fun

    def plain() -> None:
        best["NumPy"] = numpy_search(model, solver, 5 * given.pivots)

    rates = in_turn(
        {"jtabu": lambda: given.runs * given.pivots / seconds(ours), "NumPy": lambda: 5 * given.pivots / seconds(plain)}
    )
    sides = {"jtabu": f"jtabu, {given.runs} runs, all cores", "NumPy": "NumPy, one run, one core"}
    print_table(
        f"EPTS on {problem.name} ({machine()}; compiling took {compiling:.1f} s)",
        ["side", "pivots per second", "ratio", "best value"],
        ([sides[s], f"{rate:,.0f}", f"{rate / rates['NumPy']:.1f}", f"{best[s]:.7g}"] for s, rate in rates.items()),
    )


if __name__ == "__main__":
    main()
