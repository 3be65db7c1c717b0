"""The points that a sweep visits: a grid, a list, or a random sample."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError

_EXAMPLE = "such as {'periods': [(4, 499), (4, 999)]}"


class Points(NamedTuple):
    points: list[dict[str, Unchecked]]
    axes: dict[str, list[Unchecked]]  # empty unless the points fill a grid


def read_points(grid: Unchecked, samples: int | None, seed: int, admit: Callable[[int], object]) -> Points:
    """`admit` is told the count before any point is made, and may refuse it."""
    if isinstance(grid, list | tuple) and grid and all(isinstance(point, Mapping) for point in grid) and any(grid):
        if samples is not None:
            raise InputError(f"samples draws from a dict of lists and distributions, {_EXAMPLE}, not from a list")
        admit(len(grid))
        return Points([dict(point) for point in grid], {})
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            f"the grid must map at least one setting to its values, {_EXAMPLE}, or be a list of dicts of settings; "
            f"got {grid!r:.80}"
        )
    axes = {key: _axis(key, values, samples) for key, values in grid.items()}
    admit(samples or math.prod(map(len, axes.values())))
    rows = itertools.product(*axes.values()) if samples is None else _sample(list(axes.values()), samples, seed)
    return Points([dict(zip(axes, row, strict=True)) for row in rows], axes if samples is None else {})


def _axis(key: str, values: Unchecked, samples: int | None) -> Unchecked:
    if hasattr(values, "rvs"):
        if samples is None:
            raise InputError(f"{key!r} is given a distribution, so say how many settings to draw, as in samples=50")
        return values
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else []
    if not listed:
        raise InputError(f"the grid must list at least one value for {key!r}, {_EXAMPLE}; got {values!r:.80}")
    return listed


def _sample(axes: list[Unchecked], samples: int, seed: int) -> list[tuple[Unchecked, ...]]:
    """Drawn row by row, so that a larger sample begins with a smaller one. Lists alone give no row twice."""
    if not all(isinstance(axis, list) for axis in axes):
        rng = np.random.default_rng(seed)
        return [tuple(_draw(axis, rng) for axis in axes) for _ in range(samples)]
    if samples > (size := math.prod(map(len, axes))):
        raise InputError(
            f"samples is {samples:,}, but the grid has only {size:,} settings; leave it out to run them all"
        )
    chooser, chosen = random.Random(seed), dict[tuple[int, ...], None]()
    while len(chosen) < samples:
        chosen[tuple(chooser.randrange(len(axis)) for axis in axes)] = None
    return [tuple(axis[i] for axis, i in zip(axes, places, strict=True)) for places in chosen]


def _draw(axis: Unchecked, rng: np.random.Generator) -> object:
    return axis[rng.integers(len(axis))] if isinstance(axis, list) else axis.rvs(random_state=rng)
