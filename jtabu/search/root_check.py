"""Whether there is a root beside a point, judged from the rows' values alone and without regard to their units.

A check asks for `points` and is `told` their rows until it is over, so a compiled search and the host can both
drive it. Newton's method refines the point, and then each row is compared with its own values nearby.
"""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.pytree import tree_where
from jtabu.formulation.box import Box

_REACH = 0.01  # of each range: a point whose Newton step is longer is left to the solver
_MOST_STEPS = 150  # at a multiple root, each gains a bit or less
_SHRINKING = 0.95
_PATIENCE = 3  # steps that do not shrink
_SURVEY = 256  # scattered points at which a row must be 0 to count as 0 everywhere


class Phase(IntEnum):
    NEWTON = 0
    PROBE = 1  # one step to each side in each variable
    EDGE = 2  # for a row that is 0 all round: bisection for the place where it stops being so
    ROOT = 3
    NO_ROOT = 4


class Peaks(NamedTuple):
    """Each row's largest magnitude so far, and where it was."""

    size: Array
    x: Array


class Check(NamedTuple):
    phase: Array
    x: Array
    rows: Array  # at x, inequalities first
    is_equality: Array
    step: Array  # the last Newton step, as a share of the ranges
    rounds: Array  # Newton steps, or bisections
    slow: Array  # steps that did not shrink
    damping: Array
    flat: Array  # the rows whose edge has yet to be seen
    edge: Array  # how far the first of them is known to stay 0, as a share of the way to its peak
    surveyed: Array

    @staticmethod
    def at(x: Array, is_equality: Array, wanted: Array) -> "Check":
        phase = jnp.where(wanted, jnp.int32(Phase.NEWTON), jnp.int32(Phase.NO_ROOT))
        zero, none, rows = jnp.int32(0), jnp.zeros((), x.dtype), jnp.zeros(is_equality.shape, x.dtype)
        return Check(phase, x, rows, is_equality, none + 1, zero, zero, none + 1, rows != 0, none, zero)

    @property
    def running(self) -> Array:
        return self.phase < Phase.ROOT

    def points(self, box: Box, peaks: Peaks) -> tuple[Array, Array]:
        """The 2n + 1 points of the next round, and which of them are wanted."""
        x, n, place = self.x, box.n, jnp.arange(2 * box.n + 1)
        newton, probe = self.phase == Phase.NEWTON, _probe(box, x)
        # Differences shrink with the steps, or they would stride over a double root or a tiny one.
        difference = jnp.minimum(probe, jnp.maximum(self.step * box.width / 16, 8 * _rounding(x)))
        lengths = jnp.where(newton, jnp.where(x > box.centre, -difference, difference), probe)
        around = x + (jnp.eye(2 * n + 1, n, -1, x.dtype) - jnp.eye(2 * n + 1, n, -1 - n, x.dtype)) * lengths
        moved = jnp.any(around != x, axis=1) & jnp.all((around >= box.low) & (around <= box.high), axis=1)
        wanted = jnp.where(newton, (place == 0) | (moved & (place <= n)), moved)

        row, gap, last = jnp.argmax(self.flat), self._gap, self.rounds == _bisections(x)
        shares = self.edge + gap * jnp.where(last, 1 + 4 ** jnp.minimum(place + 1, 3), 0.5).astype(x.dtype)
        line = x + shares[:, None] * (peaks.x[row] - x), place <= 2 * last
        strides = np.random.default_rng(0).random(n).astype(x.dtype)  # an additive sequence, which needs no key
        drawn = box.from_unit((self.surveyed + place + 1).astype(x.dtype)[:, None] * strides % 1)
        far = tree_where(peaks.size[row] > 0, line, (drawn, jnp.full(place.shape, jnp.any(box.free))))
        points, wanted = tree_where(self.phase == Phase.EDGE, far, (around, wanted))
        return box.clip(points), wanted & self.running

    def told(self, box: Box, peaks: Peaks, points: Array, rows: Array, known: Array) -> "Check":
        """The check after a round. `known` marks the points that were evaluated and had values."""
        phases = [
            lambda: self._after_differences(box, points, rows, known),
            lambda: self._after_probes(box, rows, known),
            lambda: self._after_bisection(peaks, rows, known, jnp.any(box.free)),
        ]
        return lax.switch(self.phase, phases)

    @property
    def _gap(self) -> Array:
        return 1 / jnp.exp2(self.rounds.astype(self.x.dtype))

    def _after_differences(self, box: Box, points: Array, rows: Array, known: Array) -> "Check":
        x, here, n = self.x, rows[0], box.n
        spans = jnp.sum(points[1 : n + 1] - x, axis=1) / jnp.where(box.free, box.width, 1)
        slopes = (rows[1 : n + 1] - here).T / spans
        # An inequality that was violated a step ago stays on its boundary, or the steps would zigzag.
        active = self.is_equality | (here > 0) | (self.rows > 0)
        slopes = jnp.where(active[:, None] & known[1 : n + 1] & jnp.isfinite(slopes), slopes, 0)

        def within_walls(_: Array, move: Array) -> Array:
            held = ((move < 0) & (x <= box.low)) | ((move > 0) & (x >= box.high))
            return _newton_move(jnp.where(held, 0, slopes), here)

        move = lax.fori_loop(0, 2, within_walls, jnp.zeros_like(x))

        step, lengths, share = jnp.max(jnp.abs(move)), jnp.abs(move) * box.width, _share(x)
        is_slow = step > _SHRINKING * self.step
        overshot = is_slow & jnp.any(jnp.sign(here) * jnp.sign(self.rows) < 0)  # as at the root of a cube root
        slow, damping = self.slow + is_slow, jnp.where(overshot, self.damping / 2, self.damping)
        negligible = jnp.maximum(_rounding(x), jnp.finfo(x.dtype).eps * share**2 * box.width)
        fine = jnp.abs(spans) * box.width <= jnp.maximum(share * jnp.abs(x), 16 * negligible)
        settled = jnp.all((lengths <= negligible) & fine) | jnp.all(jnp.where(self.is_equality, here == 0, here <= 0))
        ended = settled | (slow >= _PATIENCE) | (self.rounds >= _MOST_STEPS)
        near = settled | jnp.all(lengths <= jnp.maximum(share * _size(box, x), 4 * _rounding(x)))
        lost = ~known[0] | jnp.where(ended, ~near, ~(step <= _REACH))
        return self._replace(
            phase=jnp.where(lost, Phase.NO_ROOT, jnp.where(ended, Phase.PROBE, Phase.NEWTON)).astype(jnp.int32),
            x=jnp.where(ended, x, box.clip(x + damping * move * box.width)),
            rows=here,
            step=step,
            rounds=jnp.where(ended, 0, self.rounds + 1),
            slow=slow,
            damping=damping,
        )

    def _after_probes(self, box: Box, rows: Array, known: Array) -> "Check":
        """A short step is no proof: a least-squares minimum has one too, and so has a pole."""
        x, here, share = self.x, self.rows, _share(self.x)
        rows, known = rows[1:].reshape(2, box.n, -1), known[1:].reshape(2, box.n, 1)
        # The lesser change of the two sides, since beside a jump or a pole only one is large.
        change = jnp.min(jnp.where(known, jnp.abs(rows - here), jnp.inf), axis=0)
        change = jnp.where(change < jnp.inf, change, 0)
        crosses = jnp.any(known & (jnp.sign(rows) == -jnp.sign(here)), axis=(0, 1))
        # A row that only touches 0 must do so to within rounding, or x^2 + 1e-9 would have a root.
        touching = jnp.finfo(x.dtype).eps * share**2 + 4 * _rounding(x) / jnp.where(box.free, _probe(box, x), 1)
        crossing = jnp.maximum(touching, 0.1 * _size(box, x) / jnp.where(box.free, box.width, 1))
        allowed = jnp.max(change * jnp.where(crosses, crossing[:, None], touching[:, None]), axis=0)
        met = (jnp.abs(here) <= allowed) | (~self.is_equality & (here < 0))
        return self._replace(flat=(here == 0) & jnp.all(change == 0, axis=0))._next_row(jnp.all(met))

    def _after_bisection(self, peaks: Peaks, rows: Array, known: Array, can_move: Array) -> "Check":
        """A row such as max(g, 0) grows from the edge of its zeros. One that has underflowed begins with a jump."""
        row = jnp.argmax(self.flat)
        sizes = jnp.abs(rows[:3, row])
        edge = self.edge + jnp.where(known[0] & (sizes[0] == 0), self._gap / 2, 0)
        grows = jnp.all(known[:3]) & (sizes[0] > 0) & jnp.all(sizes[1:] > 2.5 * sizes[:2])
        bisected = tree_where(
            self.rounds == _bisections(self.x),
            self._replace(flat=self.flat & (jnp.arange(self.flat.size) != row))._next_row(grows),
            self._replace(edge=edge, rounds=self.rounds + 1),
        )
        surveyed = tree_where(
            (self.surveyed >= _SURVEY) | ~can_move,
            self._replace(flat=self.flat & (peaks.size > 0))._next_row(jnp.any(peaks.size > 0) | ~can_move),
            self._replace(surveyed=self.surveyed + len(rows)),
        )
        return tree_where(peaks.size[row] > 0, bisected, surveyed)

    def _next_row(self, passed: Array) -> "Check":
        phase = jnp.where(passed, jnp.where(jnp.any(self.flat), Phase.EDGE, Phase.ROOT), Phase.NO_ROOT)
        return self._replace(phase=phase.astype(jnp.int32), rounds=jnp.int32(0), edge=jnp.zeros_like(self.edge))


def _newton_move(slopes: Array, rows: Array) -> Array:
    """The shortest least-squares move, once each row is divided by its own steepest slope."""
    steepest = jnp.max(jnp.abs(slopes), axis=1)
    divisor = jnp.where(steepest > 0, steepest, 1)
    move = jnp.linalg.lstsq(slopes / divisor[:, None], jnp.where(steepest > 0, -rows / divisor, 0))[0]
    return jnp.where(jnp.any(slopes != 0, axis=0), move, 0)


def _share(x: Array) -> float:
    """Of a range: far above rounding, and far below the scale on which rows bend. 6e-6 in float64."""
    return float(jnp.finfo(x.dtype).eps) ** (1 / 3)


def _rounding(x: Array) -> Array:
    return jnp.finfo(x.dtype).eps * jnp.abs(x)


def _probe(box: Box, x: Array) -> Array:
    return jnp.minimum(jnp.maximum(_share(x) * box.width, 16 * _rounding(x)), box.width / 2)


def _size(box: Box, x: Array) -> Array:
    """What a variable's error is measured against: its range, or its own value if that is smaller."""
    return jnp.clip(jnp.abs(x), _share(x) * box.width, box.width)


def _bisections(x: Array) -> int:
    return 3 * int(jnp.finfo(x.dtype).nmant) // 4
