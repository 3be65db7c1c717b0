"""Proofs: minima by covering with SCIP beside it, the polyphase optima of the paper's Table 1, and all roots."""

import argparse
import math
import time
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pyscipopt as scip

import jtabu
from experiments.cec2006 import CASES
from experiments.minimax import numpy_value
from experiments.report import machine, peak_gigabytes, print_table
from jtabu import problems
from jtabu.base.precision import working_in
from jtabu.solvers.covering.rows import TracedModel

# n: the optimal value, the iterations, the mean number of subregions in an iteration
PAPER = {2: (0.3852, 486, 30), 3: (0.2610, 624, 29), 4: (0.0560, 8321, 388), 5: (0.3371, 97496, 3768)}

ABSOLUTE, RELATIVE = {"tolerance": 1e-6}, {"relative_tolerance": 1e-4}


def hidden_well(x: Any) -> Any:
    return jnp.sum(x**2) - 2 * jnp.exp(-jnp.sum((x - np.array([0.7312, -0.4189, 0.2718])) ** 2) / 1e-6**2)


def minima() -> dict[str, tuple[jtabu.Problem, dict[str, float]]]:
    standard = [problems.branin(), problems.goldstein_price(), problems.six_hump_camel(), problems.shubert()]
    standard += [problems.shekel(m) for m in (5, 7, 10)] + [problems.hartman(3), problems.hartman(6)]
    standard += [getattr(problems, name)(6) for name in ("rastrigin", "rosenbrock", "ackley", "griewank", "schwefel")]
    cases = {
        each.name: (each, ABSOLUTE) for each in [*standard, jtabu.Problem(hidden_well, [(-1, 1)] * 3, name="well")]
    }
    return cases | {name: (CASES[name].problem(name), RELATIVE) for name in ("g1", "g4", "g6", "g8", "g24")}


def by_covering(
    problem: jtabu.Problem, gap: dict[str, float], limit: float, paper: bool = False
) -> tuple[jtabu.Result, list[str]]:
    """The result, and the cells that show it. The seconds are in all, and after the first iteration."""
    log, began = jtabu.GapLog(), time.perf_counter()
    solver = jtabu.Covering.paper(**gap) if paper else jtabu.Covering(**gap)  # type: ignore[arg-type]
    result = jtabu.solve(problem, solver, max_seconds=limit, callback=log).best
    seconds = f"{time.perf_counter() - began:.1f} ({log.seconds[-1]:.1f})"
    # Rounded outwards, so that the printed pair still encloses the optimum.
    ends = (math.floor(result.lower_bound * 1e7), math.ceil(result.fun * 1e7))
    ending = "" if result.status == jtabu.Status.CONVERGED else f", {result.status.name}"
    return result, [*(f"{end / 1e7:.7f}" for end in ends), f"{result.nfev:,}", seconds + ending]


def by_scip(model: scip.Model, gap: dict[str, float], limit: float, proved: jtabu.Result) -> str:
    """Its seconds, with its bounds if they do not close or do not agree with covering's."""
    model.hideOutput()
    gaps = {"limits/absgap": gap.get("tolerance", 0), "limits/gap": gap.get("relative_tolerance", 0)}
    model.setParams({"limits/time": limit, **gaps})
    began = time.perf_counter()
    try:
        model.optimize()
    except Exception as error:  # pyscipopt raises nothing narrower
        return str(error)
    seconds, lower, upper = time.perf_counter() - began, model.getDualbound(), model.getPrimalbound()
    if lower > proved.fun + 1e-5 * max(1, abs(proved.fun)):
        return f"{seconds:.2f}, with a wrong bound of {lower:.6g}"
    return (
        f"over {limit:g}, with a gap of {upper - lower:.2g}" if model.getStatus() == "timelimit" else f"{seconds:.2f}"
    )


def scip_model(problem: jtabu.Problem) -> scip.Model:
    """The same expressions, operation by operation."""
    with working_in(np.float64):
        traced, data = TracedModel.of(problem.model(np.float64))
        rows = traced.rows(list(map(np.asarray, data)))
    model = scip.Model()
    x = [model.addVar(lb=low, ub=high) for low, high in problem.bounds]
    rules: dict[str, Any] = {
        "variable": x.__getitem__,
        "constant": lambda low, high, _: (low + high) / 2,
        "add": lambda a, b: a + b,
        "neg": lambda a: -a,
        "mul": lambda a, b: a * b,
        "reciprocal": lambda a, _: 1 / a,
        "integer_power": lambda a, exponent: scip.scip.buildGenExprObj(a) ** exponent,
        "monotone": lambda a, name: scip.exp(a) - 1 if name == "expm1" else getattr(scip, name)(a),
        "abs": abs,
        "sin": scip.sin,
        "cos": scip.cos,
    }
    made: dict[int, Any] = {}
    for number in rows.graph.needed_by(rows.terms + rows.le):
        op, operands, detail = rows.graph.nodes[number]
        made[number] = rules[op](*(made[each] for each in operands), *detail)
    top = model.addVar(lb=None, obj=1)
    model.addConss([made[term] <= top for term in rows.terms] + [made[row] <= 0 for row in rows.le])
    return model


def scip_polyphase(n: int) -> scip.Model:
    """In the phases and with the symmetries that covering has."""
    model = scip.Model()
    phases: list[Any] = [*(model.addVar(ub=math.tau if j < n - 1 else math.pi / 2) for j in range(n)), 0]
    top = model.addVar(obj=1)
    for r in range(1, 2 * n):
        term = 0.5 * (r % 2 == 0) + scip.quicksum(
            scip.cos(phases[j] - phases[abs(r - j)]) for j in range(r // 2 + 1, n + 1)
        )
        model.addConss([term <= top, -term <= top])
    return model


def minimum_rows(given: argparse.Namespace) -> Iterator[list[object]]:
    for name, (problem, gap) in minima().items():
        if not given.names or name in given.names:
            result, cells = by_covering(problem, gap, 60)
            yield [name, *cells, by_scip(scip_model(problem), gap, given.scip_seconds, result)]


def polyphase_rows(given: argparse.Namespace) -> Iterator[list[object]]:
    for n in given.n:
        gap = {"tolerance": 1e-6 if given.paper else 1e-5}
        result, cells = by_covering(problems.polyphase(n), gap, given.polyphase_seconds, given.paper)
        if abs(result.fun - numpy_value(result.x)) > 1e-12:
            raise RuntimeError(f"NumPy gives another value at {result.x}")
        paper = f"{PAPER[n][0]:.4f} in {PAPER[n][1]:,} × {PAPER[n][2]:,}" if n in PAPER else ""
        yield [n, paper, *cells, f"{peak_gigabytes():.1f}", by_scip(scip_polyphase(n), gap, given.scip_seconds, result)]


def root_rows(given: argparse.Namespace) -> Iterator[list[object]]:
    def chebyshev(x: Any) -> Any:
        before, now = 1, x
        for _ in range(9):
            before, now = now, 2 * x * now - before
        return now

    systems = {f"P{case}": (problems.system(case), "") for case in (2, 10, 11, 12)} | {
        "Himmelblau": (problems.himmelblau(), 4),
        "Chebyshev's T_10": (jtabu.SystemProblem([(-1, 1)], eq=chebyshev), 10),
        "tan x = x on [1, 100]": (jtabu.SystemProblem([(1, 100)], eq=lambda x: jnp.tan(x) - x), 31),
        "sin πx = 0 on [-4, 4]³": (jtabu.SystemProblem([(-4, 4)] * 3, eq=lambda x: jnp.sin(np.pi * x)), 729),
        "A double root": (jtabu.SystemProblem([(-3, 3)], eq=lambda x: x * x - 2 * x + 1), 1),
        "A circle": (jtabu.SystemProblem([(-2, 2)] * 2, eq=lambda x: (x @ x - 1) * jnp.exp(x)), "a curve"),
    }
    for name, (problem, known) in systems.items():
        roots = jtabu.all_roots(problem)
        yield [name, known, len(roots), roots.complete, f"{roots.examined:,}"]


def main() -> None:
    shown = ["Lower bound", "Best value", "Evaluations", "Seconds"]
    tables = {
        "minima": (["Problem", *shown, "SCIP's seconds"], minimum_rows),
        "polyphase": (["n", "Paper", *shown, "Peak GB", "SCIP's seconds"], polyphase_rows),
        "roots": (["System", "Known roots", "Proved", "`complete`", "Boxes"], root_rows),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--names", nargs="+", help="only these of the minima")
    parser.add_argument("--n", type=int, nargs="+", default=range(2, 11))
    parser.add_argument("--paper", action="store_true", help="for polyphase: no search, and a gap of 1e-6")
    parser.add_argument("--polyphase-seconds", type=float, default=300)
    parser.add_argument("--scip-seconds", type=float, default=60)
    given = parser.parse_args()
    print(f"{machine()}, SCIP {scip.Model().version()}")
    for name in given.tables:
        print_table(name.capitalize(), tables[name][0], tables[name][1](given))


if __name__ == "__main__":
    main()
