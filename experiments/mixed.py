"""The default solver with integers and choices, beside SciPy's differential evolution and pymoo's mixed GA.

Needs the `peers` extra. Every count is of evaluations, so nothing here depends on the machine's speed.
"""

import argparse
import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution

import jtabu
from experiments.default_solver import BBOB_TARGETS
from experiments.report import print_table
from jtabu import Choice, Integer

# bbob-mixint multiplies each bbob function by a power of ten.
_MIXINT_FACTORS = 10.0 ** np.array(
    [0, -3, -1, -1, 0, -2, 0, -2, -2, -3, -2, -4, -1, 0, -1, 0, 1, 0, 1, -1, 0, 0, 1, -1]
)
TOLERANCE = 1e-6  # of a constraint
WIRES = [0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023, 0.025]
WIRES += [0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12, 0.135, 0.148, 0.162]
WIRES += [0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]


class Design(NamedTuple):
    """`model(x)` gives the cost and the rows that must be at most 0. It is plain arithmetic, for JAX or Python."""

    model: Callable[[Any], tuple[Any, list[Any]]]
    bounds: list[Any]
    optimum: float  # as published
    reached: float  # the published figure, plus one part in a million or half of its last digit

    def problem(self, black_box: bool = False) -> jtabu.Problem:
        wrap: Any = jtabu.blackbox if black_box else lambda function: function
        rows = NonlinearConstraint(wrap(lambda x: self.model(x)[1]), -np.inf, 0)
        constraints = [] if self.model is gear_train else [rows]
        return jtabu.Problem(wrap(lambda x: self.model(x)[0]), self.bounds, constraints=constraints)


def gear_train(x: Any) -> tuple[Any, list[Any]]:
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2, []


def pressure_vessel(x: Any) -> tuple[Any, list[Any]]:
    shell, head, radius, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


def coil_spring(x: Any) -> tuple[Any, list[Any]]:
    coils, diameter, wire = x
    index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
    stress = 8 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 1000 * diameter / (math.pi * wire**3)
    length = 1000 / stiffness + 1.05 * (coils + 2) * wire
    rows = [stress / 189_000 - 1, length - 14, 0.2 - wire, diameter - 3, 3 - index, 300 / stiffness - 6]
    return math.pi**2 * diameter * wire**2 * (coils + 2) / 4, [*rows, 1.25 - 700 / stiffness]


def speed_reducer(x: Any) -> tuple[Any, list[Any]]:
    width, module, teeth, first, second, d1, d2 = x
    weight = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += -1.508 * width * (d1**2 + d2**2) + 7.477 * (d1**3 + d2**3) + 0.7854 * (first * d1**2 + second * d2**2)
    pitch = module * teeth
    return weight, [
        27 / (width * module * pitch) - 1,
        397.5 / (width * pitch**2) - 1,
        1.93 * first**3 / (pitch * d1**4) - 1,
        1.93 * second**3 / (pitch * d2**4) - 1,
        ((745 * first / pitch) ** 2 + 16.91e6) ** 0.5 / (110 * d1**3) - 1,
        ((745 * second / pitch) ** 2 + 157.5e6) ** 0.5 / (85 * d2**3) - 1,
        pitch / 40 - 1,
        5 * module / width - 1,
        width / (12 * module) - 1,
        (1.5 * d1 + 1.9) / first - 1,
        (1.1 * d2 + 1.9) / second - 1,
    ]


_REDUCER = [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
DESIGNS = {
    "Gear train": Design(gear_train, [Integer(12, 60)] * 4, 2.700857e-12, 2.70086e-12),
    "Pressure vessel": Design(pressure_vessel, [Integer(1, 99)] * 2 + [(10, 200)] * 2, 6059.714335, 6059.7204),
    "Coil spring": Design(coil_spring, [Integer(1, 70), (0.6, 3), Choice(WIRES)], 2.6586, 2.65865),
    "Speed reducer": Design(speed_reducer, _REDUCER, 2994.4245, 2994.4275),
}


class _Over(Exception):
    pass


class Meter:
    """A peer's model. It keeps the best feasible value, and does not charge for a point that it has seen before."""

    def __init__(self, model: Any, bounds: list[Any], budget: int, enough: float) -> None:
        self.model, self.bounds, self.budget, self.enough = model, bounds, budget, enough
        self.seen: dict[tuple[float, ...], tuple[float, list[float]]] = {}
        self.best, self.calls = np.inf, 0
        self.options = {i: each.options for i, each in enumerate(bounds) if isinstance(each, Choice)}
        self.pairs = [each if isinstance(each, tuple) else (each.low, each.high) for each in bounds]
        self.integrality = [not isinstance(each, tuple) for each in bounds]

    def __call__(self, x: Any) -> tuple[float, list[float]]:
        """A choice is given as its index, so a peer too can use the order of the options."""
        point, self.calls = tuple(map(float, x)), self.calls + 1
        if len(self.seen) >= self.budget or self.best <= self.enough or self.calls > 10 * self.budget:
            raise _Over
        if point not in self.seen:
            values = [self.options[i][round(each)] if i in self.options else each for i, each in enumerate(point)]
            cost, rows = self.seen[point] = self.model(values)
            self.best = min(self.best, cost) if max(rows, default=0) <= TOLERANCE else self.best
        return self.seen[point]


def scipy_de(meter: Meter, seed: int) -> None:
    """With its defaults, but for no early stop; and again from the start whenever its population has collapsed."""
    has_rows, generator = bool(meter([low for low, _ in meter.pairs])[1]), np.random.default_rng(seed)
    rows = [NonlinearConstraint(lambda x: meter(x)[1], -np.inf, 0)] if has_rows else []
    while True:
        options = {"integrality": meter.integrality, "constraints": rows, "tol": 1e-12, "polish": False}
        differential_evolution(lambda x: meter(x)[0], meter.pairs, rng=generator, **options)


def pymoo_ga(meter: Meter, seed: int) -> None:
    from pymoo.core import mixed, problem, variable
    from pymoo.optimize import minimize

    kinds = (variable.Integer if whole else variable.Real for whole in meter.integrality)
    variables = {f"x{i}": kind(bounds=pair) for i, (kind, pair) in enumerate(zip(kinds, meter.pairs, strict=True))}

    class Stated(problem.ElementwiseProblem):
        def _evaluate(self, x: Any, out: Any) -> None:
            out["F"], out["G"] = meter([x[name] for name in variables])

    stated = Stated(vars=variables, n_obj=1, n_ieq_constr=len(meter([low for low, _ in meter.pairs])[1]))
    minimize(stated, mixed.MixedVariableGA(), ("n_evals", 10 * meter.budget), seed=seed)


PEERS = {"scipy": scipy_de, "pymoo": pymoo_ga}


def _run(peer: str, meter: Meter, seed: int) -> Meter:
    with contextlib.suppress(_Over), warnings.catch_warnings(action="ignore"):
        PEERS[peer](meter, seed)
    return meter


def _cell(reached: Sequence[bool] | np.ndarray, spent: Sequence[int] | np.ndarray) -> str:
    median = np.median(np.where(reached, spent, np.inf))
    return f"{np.sum(reached)} of {len(reached)}" + (f" ({median:,.0f})" if median < np.inf else "")


def designs(given: argparse.Namespace) -> None:
    def cell(design: Design, side: str) -> str:
        if side in PEERS:
            meters = (Meter(design.model, design.bounds, 50_000, design.reached) for _ in range(given.runs))
            ended = [_run(side, meter, given.seed + run) for run, meter in enumerate(meters)]
            return _cell([each.best <= design.reached for each in ended], [len(each.seen) for each in ended])
        problem = design.problem(black_box=side == "black-box")
        results = jtabu.solve(problem, runs=given.runs, seed=given.seed, max_evals=50_000, target=design.reached)
        return _cell(results.success, results.nfev)

    sides = given.sides or ["gradients", "black-box", *PEERS]
    rows = (
        [name, each.optimum, *(cell(each, side) for side in sides)]
        for name, each in DESIGNS.items()
        if name in given.designs
    )
    print_table(
        "Runs at the optimum within 50,000 evaluations (median evaluations)", ["Design", "Optimum", *sides], rows
    )


def _quadratic(x: Any, matrix: Any) -> Any:
    return x @ matrix @ x


def _loss(x: Any, worths: Any) -> Any:
    return -worths @ x


def random_quadratic(seed: int, n: int = 20) -> tuple[jtabu.Problem, float]:
    """With normal coefficients, and its minimum by enumeration."""
    matrix, half = np.random.default_rng(seed).normal(size=(n, n)), n // 2
    first, second = (np.array(list(itertools.product((0.0, 1.0), repeat=count))) for count in (half, n - half))
    own = [
        np.sum(rows @ matrix[part, part] * rows, axis=1)
        for rows, part in ((first, slice(half)), (second, slice(half, n)))
    ]
    values = own[0][:, None] + own[1] + first @ (matrix + matrix.T)[:half, half:] @ second.T
    return jtabu.Problem(_quadratic, Integer(0, 1, shape=n), args=(matrix,)), float(values.min())


def random_knapsack(seed: int, n: int, most: int) -> tuple[jtabu.Problem, float]:
    """Up to `most` of each item, whose worth is near its weight, and room for 40%. Its minimum by enumeration."""
    generator = np.random.default_rng(seed)
    weights = generator.integers(10, 100, n).astype(float)
    worths, room = weights + generator.integers(-9, 20, n), np.floor(0.4 * most * weights.sum())
    loads = totals = np.zeros(1)
    for weight, worth in zip(weights, worths, strict=True):
        loads, totals = (
            np.add.outer(sums, each * np.arange(most + 1)).ravel() for sums, each in ((loads, weight), (totals, worth))
        )
    problem = jtabu.Problem(
        _loss, Integer(0, most, shape=n), args=(worths,), constraints=LinearConstraint(weights, ub=room)
    )
    return problem, -float(totals[loads <= room].max())


def enumerated(given: argparse.Namespace) -> None:
    families: dict[str, Callable[[int], tuple[jtabu.Problem, float]]] = {
        "0-1 quadratic, 20 variables": random_quadratic,
        "Knapsack, 20 items, 0 or 1 of each": lambda seed: random_knapsack(seed, 20, 1),
        "Knapsack, 10 items, up to 3 of each": lambda seed: random_knapsack(seed, 10, 3),
        "Knapsack, 6 items, up to 9 of each": lambda seed: random_knapsack(seed, 6, 9),
    }

    def rows() -> Iterator[list[str]]:
        for name, family in families.items():
            cases = map(family, range(given.seed, given.seed + given.runs))
            ended = [jtabu.solve(problem, runs=5, max_evals=10_000, target=least + 1e-9) for problem, least in cases]
            yield [
                name,
                _cell(*(np.concatenate([getattr(each, key) for each in ended]) for key in ("success", "nfev"))),
            ]

    print_table("Runs at the optimum within 10,000 evaluations (median evaluations)", ["Family", "BasinTabu"], rows())


def mixint_error(number: int, n: int, instance: int, budget: int) -> float:
    """How far above the optimum one run ends, on a function of COCO's bbob-mixint."""
    import cocoex

    suite = cocoex.Suite("bbob-mixint", f"instances:{instance}", f"dimensions:{n} function_indices:{number}")
    fun = suite[0]
    least = _MIXINT_FACTORS[number - 1] * cocoex.BareProblem("bbob", number, n, instance).best_value()
    bounds, whole = (
        np.column_stack([fun.lower_bounds, fun.upper_bounds]),
        np.arange(n) < fun.number_of_integer_variables,
    )
    # As COCO does, stop paying once the last target is met: nothing more can be scored.
    limits: dict[str, Any] = {
        "max_evals": budget,
        "target": least + BBOB_TARGETS[-1] / 2,
        "seed": 100 * number + instance,
    }
    error = jtabu.minimize(jtabu.blackbox(fun), bounds, integrality=whole, **limits).fun - least
    assert error > -1e-10 and (error <= BBOB_TARGETS[-1]) == fun.final_target_hit, "COCO has another optimum"
    return error


def mixint(given: argparse.Namespace) -> None:
    def row(n: int) -> list[Any]:
        budget = (1000 if n == 5 else 10_000) * n
        errors = [mixint_error(number, n, instance, budget) for instance in given.instances for number in range(1, 25)]
        return [n, f"{budget:,}", f"{np.mean(np.array(errors)[:, None] <= BBOB_TARGETS):.3f}"]

    title = f"COCO bbob-mixint as a black box, instances {given.instances}"
    print_table(title, ["n", "Evaluations", "Share of targets"], map(row, given.sizes))


PARTS: Sequence[Callable[[argparse.Namespace], None]] = (designs, enumerated, mixint)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=[part.__name__ for part in PARTS], help="by default, all")
    parser.add_argument("--runs", type=int, default=20, help="for each design; or random problems in each family")
    parser.add_argument("--seed", type=int, default=1000, help="the method was tuned on lower ones")
    parser.add_argument("--sides", nargs="+", choices=["gradients", "black-box", *PEERS], help="by default, all")
    parser.add_argument("--sizes", type=int, nargs="+", default=[5, 20], help="numbers of variables, for `mixint`")
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13], help="it was tuned on 1")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    given = parser.parse_args()
    for part in PARTS:
        if given.part in (None, part.__name__):
            part(given)


if __name__ == "__main__":
    main()
