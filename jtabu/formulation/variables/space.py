"""A problem's variables: what the user declared, and how the search sees it."""

import dataclasses
import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.box import Box
from jtabu.formulation.variables.kinds import Choice, Kinds, mask
from jtabu.formulation.variables.scales import Scales
from jtabu.formulation.variables.structure import Structure


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """A point has three forms, which are all the same where the bounds are plain, finite pairs.

    `params` is nested as the bounds are. `x` is flat and in the user's units, with a choice as its index.
    A *place* is a point of `search_box`; a model and its solvers know only places.
    """

    box: Box  # of x; an open side is infinite
    structure: Structure | None = None  # None for plain pairs
    scales: Scales | None = None  # None where a place is its x

    @property
    def kinds(self) -> Kinds:
        return Kinds() if self.scales is None else self.scales.kinds

    @property
    def integer(self) -> np.ndarray:
        """Which entries of x are whole numbers, choices included."""
        return mask(self.kinds.integer, self.box.n)

    @property
    def log(self) -> np.ndarray:
        """Which entries of x are searched on a logarithmic scale."""
        return mask(self.kinds.log, self.box.n)

    @property
    def search_box(self) -> Box:
        return self.box if self.scales is None else self.scales.box

    @property
    def usual_box(self) -> Box:
        """The part of `search_box` from which random points come: all of it, unless a side is open."""
        return getattr(self.search_box, "usual", self.search_box)

    @property
    def is_named(self) -> bool:
        return self.structure is not None and self.structure.is_named

    @functools.cached_property
    def names(self) -> list[str]:
        """For each entry of x, as tables and plots show it: the user's name, or else x1, x2 and so on."""
        if self.structure is not None and self.is_named:
            return self.structure.names
        return [f"x{i + 1}" for i in range(self.box.n)]

    def x_at(self, place: AnyArray) -> Unchecked:
        return place if self.scales is None else self.scales.outward(place)

    def place_of(self, x: AnyArray) -> Unchecked:
        return x if self.scales is None else self.scales.inward(x)

    def params(self, x: np.ndarray) -> Unchecked:
        """Of one x, or of one in each row."""
        return np.array(x) if self.structure is None else self.structure.params(np.asarray(x))

    def unscaled(self) -> "Space":
        """The same variables, for a model that is called with x itself."""
        return self if self.scales is None else Space(self.scales.reached, self.structure)

    def read_points(self, given: Unchecked, role: str, partial: bool = False) -> AnyArray:
        """One x or rows of them, from either form. With `partial`, names that are left out give NaN."""
        return read_points(self.structure, given, role, partial)

    def starts(self, x0: AnyArray | None, seed: int, runs: np.ndarray) -> np.ndarray:
        """The place of `x0` for each of these runs, which draws the entries that are NaN."""
        places = np.broadcast_to(0 if x0 is None else self.place_of(np.asarray(x0)), (len(runs), self.box.n))
        if not np.isnan(places).any():
            return places
        draws = np.array([np.random.default_rng([seed, run]).random(self.box.n) for run in runs])
        return np.where(np.isnan(places), self.usual_box.low + draws * self.usual_box.width, places)

    def check_values(self, points: np.ndarray, role: str, *, inside: bool) -> None:
        """Refuse a fraction for an integer; and with `inside`, or for a choice, a value beyond its bounds."""
        if self.structure is None:
            return self.box.check_inside(points, role) if inside else None
        is_choice = np.array([isinstance(each, Choice) for each in self.structure.variables])
        outside = ((points < self.box.low) | (points > self.box.high) | np.isinf(points)) & (is_choice | inside)
        for *row, i in np.argwhere(outside | (self.integer & (points != np.rint(points)) & ~np.isnan(points))):
            said = f"{role} has {self.structure.names[i]} = {points[*row, i]}"
            if outside[*row, i]:
                bounds = f"[{self.box.low[i]}, {self.box.high[i]}]"
                raise InputError(f"{said}, which lies outside its bounds {bounds}; move it or widen the bounds")
            raise InputError(f"{said}, but that must be a whole number")


def read_points(structure: Structure | None, given: Unchecked, role: str, partial: bool = False) -> AnyArray:
    if structure is not None and (rows := _rows_of_params(structure, given)) is not None:
        points = [structure.flat(row, role, partial) for row in rows]
        return points[0] if rows[0] is given else (jnp if checks.is_traced(points) else np).stack(points)
    if isinstance(given, Mapping):
        raise InputError(f"{role} has names, but the variables have none; give a list, or give the bounds as a dict")
    if checks.is_traced(given):
        return jnp.atleast_1d(jnp.asarray(given, float))
    try:
        flat = np.atleast_1d(checks.as_floats(given))
    except (TypeError, ValueError):
        raise InputError(f"a point must be a list of numbers; got {given!r:.80}") from None
    if structure is not None and np.isnan(flat).any() and not (partial and structure.is_named):
        raise InputError(f"{role} must not hold NaN; got {given!r:.80}")
    return flat


def _rows_of_params(structure: Structure, given: Unchecked) -> list[Unchecked] | None:
    """None if `given` is in the flat form. Where a list has choices, a list holds options and an array indices."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if structure.is_named:
        return [given] if isinstance(given, Mapping) else given if is_list and isinstance(given[0], Mapping) else None
    if not (structure.has_choices and (is_list or getattr(given, "dtype", None) == np.dtype(object))):
        return None
    return list(given) if all(isinstance(row, list) and len(row) == structure.n for row in given) else [given]
