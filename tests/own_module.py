"""A user's module, which workers import by name, with data in each kind of place."""

import dataclasses
import enum
import functools
import threading
from typing import NamedTuple

CENTRE = 0.0
TABLE = {"shift": 0.0}
CEILING = 5.0
UNSET = object()
_connection = None


def bowl(x):
    return ((x - CENTRE) ** 2).sum()


class Mode(enum.Enum):
    ON = 1


class Pair(NamedTuple):
    low: float = 0.0


@dataclasses.dataclass
class Base:
    gain = 0.0
    size: int = 1

    def __call__(self):
        return self.offset + self.gain

    @property
    def offset(self):
        return TABLE["shift"]


class Simulator(Base):
    def __init__(self):
        self.lock, self.level = threading.Lock(), 0.0


SIMULATOR = Simulator()


def scaled(function):
    @functools.wraps(function)
    def wrapper():
        return 2 * function()

    return wrapper


@scaled
def doubled():
    return CENTRE


def helper(value=0.0, marker=UNSET):
    assert marker is UNSET
    return value


def connect():
    global _connection
    _connection = "open"


def everything(x):
    from tests import plain

    assert Mode.ON is Mode(1)
    parts = SIMULATOR(), SIMULATOR.level, doubled(), helper(), CEILING or 0, plain.SQUARE[0][0], Pair().low
    return [*parts, float(_connection is not None)]
