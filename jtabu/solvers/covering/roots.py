"""Every root of a square system, with a proof that there is no other."""

import collections
import copy
import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import working_in
from jtabu.formulation.box import Box
from jtabu.formulation.system import SystemProblem
from jtabu.functions.host import Host
from jtabu.intervals.graph import TooLargeError
from jtabu.intervals.interval import Interval
from jtabu.intervals.tape import Tape
from jtabu.solvers.covering.krawczyk import Krawczyk
from jtabu.solvers.covering.rows import Rows, TracedModel
from jtabu.solvers.covering.threads import in_pieces

_NUMBERS_PER_BATCH = 2**22
_NARROWEST = 2.0**-40  # of a side, as a share of its variable's size
_LEAST_SIZE = 2.0**-30  # of a variable, as a share of its range
_INFLATION, _INFLATIONS = 0.1, 4  # a root on a box's face can be proved only in a wider box
_MOST_REFINEMENTS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class RootSet:
    """What `all_roots` returns. A box has one (low, high) row for each variable.

    Examples:
        >>> roots = jtabu.all_roots(jtabu.SystemProblem([(0, 2)], eq=lambda x: x**2 - 2))
        >>> low, high = roots.boxes[0, 0]
        >>> len(roots), bool(low <= 2**0.5 <= high < low + 1e-13)
        (1, True)
    """

    x: np.ndarray
    """The roots, one a row, in rising order."""
    boxes: np.ndarray = dataclasses.field(repr=False)
    """For each, a box that is proved to hold exactly one root."""
    on_edge: np.ndarray = dataclasses.field(repr=False)
    """For each, whether its box crosses a bound or an inequality, so that it may lie outside by a rounding error."""
    complete: bool
    """Whether it is proved that there is no other root."""
    undecided: np.ndarray = dataclasses.field(repr=False)
    """Boxes that hold any other roots."""
    examined: int
    """How many boxes were examined."""
    params: Unchecked = dataclasses.field(repr=False)
    """`x`, under the variables' names if they have any."""

    def __len__(self) -> int:
        return len(self.x)


@checks.explains_keywords
def all_roots(problem: SystemProblem, *, max_boxes: int = 1_000_000, max_seconds: float | None = None) -> RootSet:
    """Find every root of a system with as many equations as variables, by interval arithmetic and Krawczyk's test.

    A root at which the Jacobian is singular, such as a double root or one on a curve of roots, cannot be proved.
    It is left in the undecided boxes, as is all that remains when a limit is reached.

    Args:
        problem: The system. Roots that break its inequalities are left out.
        max_boxes: The most boxes to examine.
        max_seconds: The most wall time.

    Examples:
        >>> roots = jtabu.all_roots(jtabu.problems.himmelblau())
        >>> roots.x.round(3).tolist(), roots.complete
        ([[-3.779, -3.283], [-2.805, 3.131], [3.0, 2.0], [3.584, -1.848]], True)
    """
    max_boxes = checks.integer(1, 2**53)("max_boxes", max_boxes)
    deadline = time.monotonic() + (math.inf if max_seconds is None else checks.positive("max_seconds", max_seconds))
    try:
        sieve = _Sieve(_rows_of(problem))
    except TooLargeError as error:
        raise InputError(f"all_roots cannot bound this system by interval arithmetic: {error}") from None
    # Breadth first, so that a curve of roots does not use up the limit before the isolated ones are found.
    waiting, examined = collections.deque([np.array(sieve.region)]), 0
    proved, undecided = [np.zeros((4, problem.n, 0))], [np.zeros((2, problem.n, 0))]
    while waiting and examined < max_boxes and time.monotonic() < deadline:
        batch = _take(waiting, min(max(16, _NUMBERS_PER_BATCH // sieve.size), max_boxes - examined))
        sifted = _Sifted(*in_pieces(sieve.sift, sieve.size, batch))
        examined += batch.shape[-1]
        proved.append(sifted.proved)
        undecided.append(sifted.undecided)
        waiting.extend([sifted.open] if sifted.open.size else [])
    with np.errstate(all="ignore"):
        boxes, on_edge, doubtful = sieve.distinct(np.concatenate(proved, axis=-1))
    rest = np.concatenate([*undecided, doubtful, *waiting], axis=-1)
    x = np.clip(Box(*boxes).centre, *sieve.region).T
    order = np.lexsort(np.round((x - problem.box.low) / np.where(problem.box.free, problem.box.width, 1), 12).T[::-1])
    x = x[order]
    return RootSet(x, boxes.T[order], on_edge[order], not rest.size, rest.T, examined, problem.space.params(x))


def _rows_of(problem: Unchecked) -> Rows:
    if not isinstance(problem, SystemProblem):
        raise InputTypeError(f"all_roots takes a jtabu.SystemProblem(bounds, eq=...); got {type(problem).__name__}")
    if problem.space.kinds.integer or problem.space.kinds.open:
        raise InputError("all_roots needs continuous variables with finite bounds")
    unscaled = copy.copy(problem)
    unscaled.space = problem.space.unscaled()
    with working_in(np.float64), Host().gathering(lambda: problem.box.centre):
        if (model := unscaled.model(np.float64)).black_boxes:
            raise InputError("all_roots cannot see inside a black box; write the system with jax.numpy")
        traced, data = TracedModel.of(model)
        rows = traced.rows(list(map(np.asarray, data)))
    if not len(rows.eq) == problem.box.free.sum() > 0:
        raise InputError(
            f"all_roots needs as many equations as free variables, but there are {len(rows.eq)} and "
            f"{problem.box.free.sum()}; for a sample of the solutions, use jtabu.solve(problem, runs=32).distinct()"
        )
    if reason := rows.graph.obstacle(rows.eq + rows.le):
        raise InputError(
            f"all_roots cannot bound this system by interval arithmetic: it uses {reason}, for which there is no rule; "
            "write it without that, or search with jtabu.solve"
        )
    return rows


def _take(waiting: collections.deque[np.ndarray], most: int) -> np.ndarray:
    parts, count = [], 0
    while waiting and count < most:
        parts.append(waiting.popleft())
        count += parts[-1].shape[-1]
    if count > most:
        parts[-1], rest = np.split(parts[-1], [most - count], axis=-1)
        waiting.appendleft(rest)
    return np.concatenate(parts, axis=-1)


class _Sifted(NamedTuple):
    """Each holds boxes by end, variable and box."""

    open: np.ndarray
    undecided: np.ndarray
    proved: np.ndarray  # the ends of a narrow box round a root, and then those of a wide one that holds no other


class _Sieve:
    def __init__(self, rows: Rows) -> None:
        self.region, self.test = Box(*(side[:, None] for side in rows.region)), Krawczyk(rows)
        self.values, self.inequalities = Tape(rows.graph, rows.eq + rows.le), Tape(rows.graph, rows.le)
        lowest = np.repeat([0, -np.inf], [len(rows.eq), len(rows.le)])[:, None]
        self.allowed = Interval(lowest, np.zeros_like(lowest))
        self.size = self.test.slopes.size + 4 * len(rows.eq) ** 2

    def sift(self, ends: np.ndarray) -> _Sifted:
        for _ in range(2):
            _, smaller, left = self.values.contract(ends[0], ends[1], self.allowed)
            ends = np.array(smaller[:2])[..., left]
        before = Box(*ends)
        wide = self._inflated(before)
        image = self.test.image(wide)
        boxes = _common(before, image.boxes)
        is_left = np.all(boxes.low <= boxes.high, axis=0)
        is_wide = boxes.width > _NARROWEST * self._sizes(boxes)
        is_spent = image.is_noise | ~is_wide.any(axis=0)

        is_proved, proof = image.is_proved & is_left, np.array([*image.boxes, *wide])
        again = np.flatnonzero(is_left & ~is_proved & (is_spent | (image.contraction < 0.25)))
        for _ in range(_INFLATIONS):
            again = again[np.isfinite(proof[:2, :, again]).all(axis=(0, 1))]
            if not again.size:
                break
            low, high = proof[:2, :, again]
            wide = self._inflated(Box(np.minimum(low, boxes.low[:, again]), np.maximum(high, boxes.high[:, again])))
            retried = self.test.image(wide)
            is_proved[again], proof[..., again] = retried.is_proved, [*retried.boxes, *wide]
            again = again[~retried.is_proved]

        # A box that the test has shrunk well is tested again as it is.
        is_open, widths = is_left & ~is_proved & ~is_spent, self._widths(boxes)
        has_shrunk = widths.max(axis=0) < self._widths(before).max(axis=0) / 2
        gains = np.where(is_wide, np.where(np.isfinite(image.gains).all(axis=0), image.gains, widths), -1)
        cut = (np.arange(len(gains))[:, None] == gains.argmax(axis=0)) & ~has_shrunk
        lower = np.array([boxes.low, np.where(cut, boxes.centre, boxes.high)])[..., is_open]
        upper = np.array([np.where(cut, boxes.centre, boxes.low), boxes.high])[..., is_open & ~has_shrunk]
        undecided = np.array(boxes)[..., is_left & ~is_proved & is_spent]
        return _Sifted(np.concatenate([lower, upper], axis=-1), undecided, self._refined(proof[..., is_proved]))

    def _refined(self, proofs: np.ndarray) -> np.ndarray:
        shrinking = np.arange(proofs.shape[-1])
        for _ in range(_MOST_REFINEMENTS):
            if not shrinking.size:
                break
            before = Box(*proofs[:2, :, shrinking])
            after = _common(before, self.test.image(before).boxes)
            proofs[:2, :, shrinking] = after
            shrinking = shrinking[np.any(after.width < 0.999 * before.width, axis=0)]
        return proofs

    def distinct(self, proofs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A box for each root in the region, whether it is on an edge, and any boxes that may repeat a root."""
        rows = self.inequalities.enclose(*proofs[:2])
        is_out = np.any((proofs[1] < self.region.low) | (proofs[0] > self.region.high), axis=0)
        is_out |= np.any((rows.low > 0) | rows.is_nan, axis=0)
        on_edge = np.any((proofs[0] < self.region.low) | (proofs[1] > self.region.high), axis=0)
        on_edge |= np.any((rows.high > 0) | rows.maybe_nan, axis=0)
        proofs, on_edge = proofs[..., ~is_out], on_edge[~is_out]

        narrow, is_kept, is_doubtful = Box(*proofs[:2]), np.ones(len(on_edge), bool), np.zeros(len(on_edge), bool)
        unit = np.max(narrow.width + _NARROWEST * self._sizes(narrow), axis=1, initial=1e-300, keepdims=True)
        for i, j in sorted(KDTree((narrow.centre / unit).T).query_pairs(2, p=np.inf)):
            a, b = proofs[..., i], proofs[..., j]
            if is_kept[i] and is_kept[j] and np.all((a[0] <= b[1]) & (b[0] <= a[1])):
                is_same = any(np.all((one[2] <= other[0]) & (other[1] <= one[3])) for one, other in ((a, b), (b, a)))
                is_kept[j], is_doubtful[j] = False, not is_same
        return proofs[:2, :, is_kept], on_edge[is_kept], proofs[:2, :, is_doubtful]

    def _sizes(self, boxes: Box) -> np.ndarray:
        return np.maximum(np.maximum(-boxes.low, boxes.high), _LEAST_SIZE * self.region.width)

    def _widths(self, boxes: Box) -> np.ndarray:
        return np.divide(boxes.width, np.where(self.region.free, self.region.width, 1))

    def _inflated(self, boxes: Box) -> Box:
        margin = (_INFLATION * boxes.width + _NARROWEST / 16 * self._sizes(boxes)) * self.region.free
        return Box(boxes.low - margin, boxes.high + margin)


def _common(a: Box, b: Box) -> Box:
    return Box(np.maximum(a.low, b.low), np.minimum(a.high, b.high))
