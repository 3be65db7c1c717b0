"""A polyhedron as A v = b, v >= 0 with independent rows, and a first feasible basis."""

from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy  # its parts load on first use

from jtabu.base.errors import InputError
from jtabu.formulation.box import Box
from jtabu.formulation.polyhedron import Polyhedron

_ZERO = 1e-9
_SCALING_PASSES = 4


class StandardForm(NamedTuple):
    """v is the user's variables, with x = shift + scale * v[:n], and then the slacks.

    A fixed variable is neither basic nor nonbasic. A free one has no sign, and is basic for good
    unless the set holds a whole line along it.
    """

    A: Any
    b: Any
    free: Any
    shift: Any
    scale: Any
    basic: Any
    nonbasic: Any
    empty: Any  # then the form is a single point, the least infeasible one


def standard_form(polyhedron: Polyhedron) -> StandardForm:
    low, high = box = polyhedron.box
    shift = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
    sign = np.where(np.isinf(low) & np.isfinite(high), -1.0, 1.0) * box.free
    general = np.vstack([polyhedron.A_eq, polyhedron.A_ub]) * sign
    row_scale, column_scale = equilibrate(general)
    capped = np.flatnonzero(np.isfinite(box.width) & box.free)
    rows = np.vstack([row_scale[:, None] * general * column_scale, np.arange(box.n) == capped[:, None]])
    excess_ub, excess_eq = polyhedron.rows(shift)
    b = np.concatenate([-row_scale * np.concatenate([excess_eq, excess_ub]), (box.width / column_scale)[capped]])
    A = np.hstack([rows, np.eye(len(b))[:, len(excess_eq) :]])
    slacks = (0, A.shape[1] - box.n)
    free = np.pad(np.isinf(low) & np.isinf(high), slacks)
    movable = np.pad(box.free, slacks, constant_values=True)

    found = _feasible_basis(A, b, free)
    if found is None:
        return _single_point(_least_infeasible(polyhedron))
    kept, basic = _completed(A, b, free, found)
    nonbasic = np.setdiff1d(np.flatnonzero(movable), basic)
    return _padded(StandardForm(A[kept], b[kept], free, shift, sign * column_scale, basic, nonbasic, np.False_))


def equilibrate(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and columns that bring entries near 1, so that one pivot tolerance fits all."""
    present = matrix != 0
    logs = np.log2(np.abs(matrix), where=present, out=np.zeros_like(matrix))
    rows, columns = np.zeros(len(matrix)), np.zeros(matrix.shape[1])
    for _ in range(_SCALING_PASSES):
        rows = -np.sum(logs + columns, 1, where=present) / np.maximum(present.sum(1), 1)
        columns = -np.sum(logs + rows[:, None], 0, where=present) / np.maximum(present.sum(0), 1)
    return 2 ** np.round(rows), 2 ** np.round(columns)


def _feasible_basis(A: np.ndarray, b: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Phase 1, as columns of [A, I]; None if the set is empty."""
    m, n = A.shape
    if not A.any():
        return None if np.any(np.abs(b) > _ZERO) else n + np.arange(m)
    # HiGHS's tolerance is absolute, so a set that is small all over is magnified.
    b = b / min(1, np.abs(b).max() or 1)
    sparse, lp = scipy.sparse.csc_array(A), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = m, n
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(n), np.where(free, -np.inf, 0), np.full(n, np.inf)
    lp.row_lower_ = lp.row_upper_ = b
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = sparse.indptr, sparse.indices, sparse.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    for tolerance in (_ZERO, 1e-7):  # rounding in large data can fail the first
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.passModel(lp)
        highs.run()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            basis = highs.getBasis()
            return np.flatnonzero([s == highspy.HighsBasisStatus.kBasic for s in basis.col_status + basis.row_status])
    if status != highspy.HighsModelStatus.kInfeasible:
        raise InputError(f"HiGHS found no first vertex ({highs.modelStatusToString(status)}); rescale the constraints")
    return None


def _completed(A: np.ndarray, b: np.ndarray, free: np.ndarray, basic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The independent rows, and a basis with the artificial variables out and the free ones in."""
    m, n = A.shape
    table = np.linalg.solve(np.hstack([A, np.eye(m)])[:, basic], np.column_stack([A, b]))

    def pivot(row: int, column: int) -> None:
        pivot_row, touched = table[row] / table[row, column], np.flatnonzero(table[:, column])
        table[touched] -= np.outer(table[touched, column], pivot_row)
        table[row], basic[row] = pivot_row, column

    for row in np.flatnonzero(basic >= n):
        column = int(np.argmax(np.abs(table[row, :n])))
        if abs(table[row, column]) > _ZERO:
            pivot(int(row), column)
    for column in np.setdiff1d(np.flatnonzero(free), basic):
        sizes = np.abs(table[:, column])
        blocking = np.flatnonzero((sizes > _ZERO) & np.pad(~free, (0, m))[basic])
        if blocking.size:  # the shortest step either way keeps every sign
            pivot(blocking[np.argmin(np.maximum(table[blocking, n], 1e-100) / sizes[blocking])], column)
    return np.setdiff1d(np.arange(m), basic[basic >= n] - n), basic[basic < n]


def _least_infeasible(polyhedron: Polyhedron) -> np.ndarray:
    A_ub, b_ub, A_eq, b_eq, box = polyhedron
    rows = np.vstack([A_ub, A_eq, -A_eq])
    elastic = scipy.optimize.linprog(
        np.append(np.zeros(box.n), 1),
        np.column_stack([rows, -np.ones(len(rows))]),
        np.concatenate([b_ub, b_eq, -b_eq]),
        bounds=np.column_stack(Box(np.append(box.low, 0), np.append(box.high, np.inf))),
    )
    return np.clip(np.zeros(box.n) if elastic.x is None else elastic.x[:-1], *box)


def _single_point(x: np.ndarray) -> StandardForm:
    none, zero = np.zeros(0, int), np.zeros_like(x)
    return _padded(StandardForm(np.zeros((0, x.size)), zero[:0], zero > 0, x, zero, none, none, np.True_))


def _padded(form: StandardForm) -> StandardForm:
    """At least one row and one column, by adding variables that nothing depends on."""
    A, b, free, basic, nonbasic = form.A, form.b, form.free, form.basic, form.nonbasic
    if not basic.size:
        basic, A, b, free = np.array([free.size]), np.eye(1, free.size + 1, free.size), np.ones(1), np.pad(free, (0, 1))
    if not nonbasic.size:
        nonbasic, A, free = np.array([free.size]), np.pad(A, ((0, 0), (0, 1))), np.pad(free, (0, 1))
    return form._replace(A=A, b=b, free=free, basic=basic.astype(np.int32), nonbasic=nonbasic.astype(np.int32))
