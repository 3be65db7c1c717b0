"""The host's side of black boxes: gathering those of a job, and calling them.

In a model, a black box is a `Function` whose data is its answer. So the compiled program depends only on the
answer's shape, and black boxes of one shape share it.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.functions.black_box import BlackBox, as_numbers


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

    def answers_at(self, point: np.ndarray) -> list[np.ndarray]:
        """Each black box's."""
        firsts = (next(self.answers_in_parts(place, point[None])) for place in range(len(self.sources)))
        return [np.reshape(first, source.shape) for first, source in zip(firsts, self.sources, strict=True)]

    def answers_in_parts(self, place: int, points: np.ndarray) -> Iterator[float | np.ndarray]:
        """The points' answers, flat and one in each row, in as many parts as they come."""
        box, args, _, shape = self.sources[place]
        size = math.prod(shape)
        if place in self.early and np.array_equal(self.early[place][0], points[0]):
            yield self.early.pop(place)[1].reshape(1, size)
            points = points[1:]
        for part in box.answers_in_parts(points, args) if len(points) else ():
            yield part if size == 1 and isinstance(part, float) else self._in_rows(place, np.atleast_1d(part))

    def as_number(self, output: Unchecked) -> float:
        """What the first black box returned for one point."""
        return self._in_rows(0, as_numbers(output)[None]).item()

    def _in_rows(self, place: int, part: np.ndarray) -> np.ndarray:
        *_, role, shape = self.sources[place]
        if part.size != len(part) * math.prod(shape):
            wanted = f"shape {shape}, as it did at first" if shape else "one number"
            raise InputError(f"{role} must return {wanted}, but it returned shape {part.shape[1:]}")
        return part.reshape(len(part), math.prod(shape))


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
