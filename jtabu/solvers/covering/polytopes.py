"""A problem over a polyhedron, restated for covering."""

import numpy as np
from scipy.optimize import LinearConstraint

from jtabu.base.errors import InputError
from jtabu.formulation.polytope import PolytopeProblem
from jtabu.formulation.problem import Problem
from jtabu.intervals.graph import Graph
from jtabu.intervals.interval import Interval, down, up
from jtabu.intervals.tape import Tape

_ROUNDS = 20


def in_a_box(problem: PolytopeProblem) -> Problem:
    """With linear constraints, and with the bounds that they imply on each open side."""
    A_ub, b_ub, A_eq, b_eq, box = problem.polyhedron
    matrix, tolerance = np.vstack([A_ub, A_eq]), problem.constraint_tol
    least, most = np.append(np.full(len(b_ub), -np.inf), b_eq), np.append(b_ub, b_eq)
    graph = Graph(*box, np.zeros(problem.n, bool))
    rows = [graph.zero] * len(matrix)
    for row, column in np.argwhere(matrix).tolist():
        rows[row] = graph.add(rows[row], graph.mul(graph.constant(matrix[row, column]), column))
    tape, allowed = Tape(graph, rows), Interval(down(least - tolerance)[:, None], up(most + tolerance)[:, None])
    low, high = (side[:, None] for side in box)
    for _ in range(_ROUNDS):
        _, smaller, is_left = tape.contract(low, high, allowed)
        if not is_left.all():  # no point is feasible, so any box serves
            low = high = np.clip(0, low, high)
            break
        low, high = np.where(np.isinf(low), smaller.low, low), np.where(np.isinf(high), smaller.high, high)
    for i in np.flatnonzero(np.isinf(high - low)):
        raise InputError(f"covering needs finite bounds, and the constraints show none for x[{i}]; give it some")
    constraints = [LinearConstraint(matrix, least, most)] if len(matrix) else []
    options = {"args": problem.args, "name": problem.name, "constraints": constraints, "constraint_tol": tolerance}
    return Problem(problem.fun, np.hstack([low, high]), **options)
