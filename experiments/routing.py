"""Tables 1 to 8 of the aircraft routing paper, and the claims of its section 5, each as one sweep."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import jtabu
from experiments.report import machine, print_table
from jtabu import ECTS, Direct, HookeJeeves, TabuHookeJeeves

SEEDS = 30
BUDGET = 2**17

PRINTED = {
    "THJ": TabuHookeJeeves.paper(span=5.0),
    "ECTS": ECTS.paper(outer_radius=7.5),
    "DIRECT": Direct.paper(half_width=15.0),
    "DIRECT-1": Direct.paper(variant=1, half_width=15.0),
    "DIRECT-2": Direct.paper(variant=2, half_width=15.0),
    "HJ": HookeJeeves.paper(first_step=3.0, tolerance=1e-4),
}
# Cycles, cost and evaluations, in the order of PRINTED; None where the paper reports a failure or no figure.
PAPER: dict[int, list[Any]] = {
    1: [(4, 37.4, 13735), (4, 37.7, 15325), (4, 37.5, 20349), (4, 37.5, 18314), (4, 37.5, 12102), None],
    2: [(4, 37.4, 13734), (4, 38.0, 17335), (4, 37.5, 20597), (4, 37.5, 19234), (4, 37.5, 11462), None],
    3: [(4, 37.7, 13692), (5, 37.8, 23218), (5, 37.5, 25082), (6, 37.4, 22356), (7, 37.7, 13843), None],
    4: [(4, 37.7, 13692), (4, 37.7, 15645), (4, 37.5, 23137), (6, 37.4, 22364), (5, 37.7, 12260), None],
    5: [(4, 42.2, 13834), (5, 63.5, 22161), (4, 40.8, 22099), (6, 44.3, 26636), (7, 40.3, 20385), None],
    6: [None, None, (4, 42.8, 21917), (5, 41.8, 25551), (5, 44.6, 18021), None],
    7: [(4, 41.8, 13712), (5, 49.8, 24181), (4, 42.3, 19819), (6, 40.9, 23338), (7, 40.3, 16443), None],
    8: [(4, 44.4, 13707), None, (4, 45.2, 20717), (5, 45.2, 16599), (5, 41.7, 15377), None],
}
CLAIMS: list[tuple[str, dict[str, list[Any]]]] = [
    ("THJ", {"directions": [10, 20, 100]}),
    ("THJ", {"tenure": [20, 30]}),
    ("THJ", {"span": [2.5, 5, 10]}),
    ("THJ", {"line_search": ["sampling", "direct"]}),
    ("THJ", {"continuous": [False, True]}),
    ("ECTS", {"shells": [4, 10, 20]}),
    ("ECTS", {"outer_radius": [3.75, 7.5, 15]}),
    ("ECTS", {"inner_radius": [0.00075, 0.0075, 0.075]}),
    ("ECTS", {"tenure": [3, 7, 20]}),
    ("ECTS", {"promising": [3, 10, 30]}),
    ("DIRECT", {"epsilon": [1e-2, 1e-4]}),
    ("DIRECT-1", {"min_size": [1e-4, 1e-3, 1e-2]}),
    ("DIRECT-1", {"patience": [300, 1000, 3000]}),
]


def as_in_paper(case: int, method: str, sampled: bool, cycles: int = 12) -> jtabu.Mission:
    """Each cycle runs to the method's own end. DIRECT's region follows the last answer, so it gets room to move."""
    problem = jtabu.problems.routing(case, sampled=sampled, reach=60 if method.startswith("DIRECT") else None)
    problem.penalty = jtabu.Penalty(cycles=cycles, share=1.0)
    return problem


def runs_of(method: str) -> int:
    return SEEDS if method in ("THJ", "ECTS") else 1


def shortest(problem: jtabu.Mission, results: jtabu.Results) -> str:
    """The best route's length, once NumPy's geometry agrees that it is acceptable."""
    if not results.best.feasible:
        return "none"
    route = problem.route(results.best.x)
    assert route.incursion < 0.1
    assert route.sharpest_turn <= (problem.max_turn_deg or 180)
    assert route.shortest_leg >= (problem.min_leg or 0)
    return f"{route.length:.2f}"


def effort(results: jtabu.Results) -> str:
    return f"{np.median(results.cycles):g} / {np.median(results.penalised):.1f} / {np.median(results.nfev):,.0f}"


def printed_methods(sampled: bool) -> Iterator[list[Any]]:
    for case, figures in PAPER.items():
        for (method, solver), paper in zip(PRINTED.items(), figures, strict=True):
            if (case, method) == (3, "DIRECT-2"):
                solver = solver.replace(iterations=256)  # as the paper does for Table 3
            problem = as_in_paper(case, method, sampled)
            results = jtabu.solve(problem, solver, runs=runs_of(method), max_evals=BUDGET)
            theirs = "{} / {} / {:,}".format(*paper) if paper else "" if method == "HJ" else "fails"
            accepted = f"{results.feasible.sum()} of {len(results)}"
            yield [case, method, theirs, effort(results), accepted, shortest(problem, results)]


def cycle_by_cycle(sampled: bool) -> Iterator[list[Any]]:
    for case in (1, 2):
        for cycles in range(1, 5):
            runs = (
                jtabu.solve(as_in_paper(case, method, sampled, cycles), solver, runs=runs_of(method), max_evals=BUDGET)
                for method, solver in PRINTED.items()
            )
            yield [case, 0.01 * 4 ** (cycles - 1), *(effort(results).partition(" / ")[2] for results in runs)]


def default_methods(sampled: bool) -> Iterator[list[Any]]:
    for case, figures in PAPER.items():
        problem, cells = jtabu.problems.routing(case, sampled=sampled), []
        for name in ("thj", "ects"):
            results = jtabu.solve(problem, name, runs=SEEDS)
            median = np.median(np.where(results.feasible, results.fun, np.inf))
            cells.append(f"{shortest(problem, results)} / {median:.2f}")
        yield [case, min(figure[1] for figure in figures if figure), *cells]


def sensitivity(sampled: bool) -> Iterator[list[Any]]:
    for method, grid in CLAIMS:
        sweep = jtabu.sweep(
            as_in_paper(7, method, sampled), PRINTED[method], grid, runs=runs_of(method), max_evals=BUDGET
        )
        ((setting, values),) = grid.items()
        lengths = ", ".join(f"{length:.2f}" for length in sweep.scores())
        evaluations = ", ".join(f"{count:.0f}" for count in np.median(sweep.nfev, axis=1))
        yield [method, f"`{setting}`", ", ".join(map(str, values)), lengths, evaluations]


PARTS = {
    "tables": (
        "Tables 1 to 8: cycles / cost / evaluations (ours are medians)",
        ["Problem", "Method", "Paper", "jtabu", "Acceptable", "Shortest"],
        printed_methods,
    ),
    "cycles": ("Tables 1 and 2: cost / evaluations so far", ["Problem", "Weight", *PRINTED], cycle_by_cycle),
    "defaults": (
        "Default settings: shortest / median length",
        ["Problem", "Paper's best", "THJ", "ECTS"],
        default_methods,
    ),
    "sensitivity": (
        "Section 5, on Problem 7",
        ["Method", "Setting", "Values", "Median length", "Median evaluations"],
        sensitivity,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--sampled", action="store_true", help="estimate incursions by sampling, as the paper does")
    given = parser.parse_args()
    print(machine())
    for part in given.parts:
        title, header, rows = PARTS[part]
        print_table(title, header, rows(given.sampled))


if __name__ == "__main__":
    main()
