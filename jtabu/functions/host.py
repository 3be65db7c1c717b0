"""The host's side of black boxes: calling them for a run, and replaying what they have answered.

In a model, a black box is a `Function` whose data is its answer. So the compiled program depends only on the
answer's shape, and black boxes of one shape share it.
"""

import contextlib
import contextvars
import itertools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.functions.black_box import BlackBox


class Slot(NamedTuple):
    """Stands where a traced function has its `Trace`. The function's data is its answer and its caller's handle."""

    place: int
    shape: tuple[int, ...]
    has_effects: bool = False

    def call(self, x: Array, data: list[Array]) -> Array:
        return data[0]

    def allows(self, mode: object) -> bool:
        return False


class Source(NamedTuple):
    box: BlackBox
    args: tuple[Unchecked, ...]
    role: str
    shape: tuple[int, ...]


class Host:
    """The black boxes of one job, gathered while its model is built.

    The shape of a vector answer is learnt at the job's first point. That answer is kept for when the search
    asks, so the function still sees each point once.
    """

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.early: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.has_answered = False

    @contextlib.contextmanager
    def gathering(self, first_point: Callable[[], AnyArray]) -> Iterator[None]:
        token = _gathering.set((self, first_point))
        try:
            yield
        finally:
            _gathering.reset(token)

    def answers(self, place: int, points: np.ndarray) -> Iterator[np.ndarray]:
        box, args, role, shape = self.sources[place]
        if place in self.early and np.array_equal(self.early[place][0], points[0]):
            yield self.early.pop(place)[1]
            points = points[1:]
        for answer in box.answers(points, args) if len(points) else ():
            if answer.size != math.prod(shape):
                wanted = f"shape {shape}, as it did at first" if shape else "one number"
                raise InputError(f"{role} must return {wanted}, but it returned shape {answer.shape}")
            yield answer.reshape(shape)


_gathering: contextvars.ContextVar[tuple[Host, Callable[[], AnyArray]] | None] = contextvars.ContextVar(
    "host", default=None
)


def enlist(box: BlackBox, args: tuple[Unchecked, ...], role: str, scalar: bool) -> Slot:
    """Add a black box to the host that is being gathered, unless it is there already."""
    if (gathering := _gathering.get()) is None:
        raise InputError(f"{role} is a black box, which cannot run inside your own jit or vmap; use jtabu.solve")
    host, first_point = gathering
    roles = [source.role for source in host.sources]
    if role not in roles:
        shape: tuple[int, ...] = ()
        if not scalar:
            point = np.asarray(first_point())
            answer = next(box.answers(point[None], args))
            host.early[len(roles)], shape = (point, answer), answer.shape
        host.sources.append(Source(box, args, role, shape))
        roles.append(role)
    return Slot(roles.index(role), host.sources[roles.index(role)].shape)


class Caller:
    """Answers one run's requests, from its journal where that has them. Once it has refused one, the run is over."""

    def __init__(self, host: Host) -> None:
        self.host, self.handle = host, next(_handles)
        self.must_stop: Callable[[], bool] = lambda: False
        self.rewind((), keep=False)
        CALLERS[self.handle] = self

    def rewind(self, journal: Sequence[np.ndarray], keep: bool) -> None:
        """Begin again. Each row of `journal` is a point and its answers; with `keep`, new ones are added."""
        self.error: BaseException | None = None
        self.halted = False
        self._journal, self._replayed, self._keeps = list(journal), 0, keep

    def journal_after(self, state_is_kept: bool) -> list[np.ndarray]:
        """What a later replay would need."""
        if state_is_kept:
            self._journal, self._replayed = self._journal[self._replayed :], 0
        return list(self._journal)

    def serve(self, points: np.ndarray, answers: list[np.ndarray]) -> tuple[int, Status]:
        """Fill the rows of `answers`. Returns how many points were used, and the status that ends the run, if any."""
        known = self._replay(points, answers) if self._replayed < len(self._journal) else 0
        used = known + (known < len(points) and self.evaluate(points[known:], [part[known:] for part in answers]))
        if self._keeps and self.error is None:
            rows = np.column_stack([points, *(part.reshape(len(points), -1) for part in answers)])
            self._journal += list(rows[known:used])
            self._replayed = len(self._journal) if used > known else self._replayed
        return used, Status.INTERRUPTED if self.halted else Status.OBJECTIVE_ERROR if self.error else Status.RUNNING

    def evaluate(self, points: np.ndarray, answers: list[np.ndarray]) -> int:
        self.halted = self.must_stop()
        used = 0 if self.halted else len(points)
        for place, rows in enumerate(answers):
            done, one_by_one = 0, place == 0 and not self.host.sources[0].box.takes_all_at_once
            try:
                for answer in self.host.answers(place, points[:used]):
                    rows[done], done = answer, done + 1
                    if one_by_one and done < used and self.must_stop():
                        used, self.halted = done, True
                        break
            except BaseException as error:  # even Ctrl-C must not unwind through XLA
                self.error, self.halted = self.error or error, self.halted or not isinstance(error, Exception)
                used = done + 1 if one_by_one else used
            self.host.has_answered |= done > 0 and place == len(answers) - 1
        return used

    def _replay(self, points: np.ndarray, answers: list[np.ndarray]) -> int:
        for i, point in enumerate(points):
            if self._replayed == len(self._journal) or np.any(self._journal[self._replayed][: point.size] != point):
                del self._journal[self._replayed :]
                return i
            row = self._journal[self._replayed][point.size :]
            for part in answers:
                part[i], row = row[: part[i].size].reshape(part.shape[1:]), row[part[i].size :]
            self._replayed, self.host.has_answered = self._replayed + 1, True
        return len(points)

    def error_text(self) -> str:
        return f"{type(self.error).__name__}: {self.error}" if isinstance(self.error, Exception) else ""

    def raise_if_fatal(self) -> None:
        """Ctrl-C passes on, and so does an error before any value: that is a fault in the function, not in a point."""
        if self.error is not None and not (isinstance(self.error, Exception) and self.host.has_answered):
            raise self.error


_handles = itertools.count(1)
CALLERS: "weakref.WeakValueDictionary[int, Caller]" = weakref.WeakValueDictionary()
"""By their handles, which a compiled search passes back to the host."""
