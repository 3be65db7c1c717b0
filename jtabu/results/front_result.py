"""What a search with several objectives returns: fronts, in place of single points."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.results import indicators
from jtabu.results.result import Columns, Result, Results, title_of
from jtabu.results.saved import Field
from jtabu.results.sweep_result import Sweep

_PER_POINT = ("x", "fun", "violations")


@dataclasses.dataclass(frozen=True, eq=False)
class Front(Result):
    """A front: `x`, `fun` and `violations` have one row a point, by rising first objective.

    With no feasible point it holds the least infeasible ones, and with no finite value none. `maxcv` is the
    largest of `violations`, and `history` follows the lowest mean of the objectives.
    """

    reference: tuple[float, ...] | None = dataclasses.field(default=None, repr=False)
    """The problem's reference point, if it has one."""

    def hypervolume(self, reference: ArrayLike | None = None) -> float:
        """The volume that the front dominates up to `reference`, by default the problem's. 0 if it is infeasible.

        With many objectives it may be an estimate, the same at each call; `hypervolume_is_estimate` tells.
        """
        reference = self.reference if reference is None else reference
        if reference is None:
            raise InputError(
                "this problem has no reference point; pass one, with the worst useful value of each objective"
            )
        return indicators.hypervolume(self._feasible_fun, reference)

    @property
    def hypervolume_is_estimate(self) -> bool:
        """Whether this front has too many points and objectives for an exact hypervolume."""
        return indicators.is_estimated(self._feasible_fun)

    def igd(self, true_front: "Front | ArrayLike") -> float:
        """The mean distance from each row of `true_front` to this front. +inf if it is infeasible."""
        points = true_front._feasible_fun if isinstance(true_front, Front) else true_front
        return indicators.igd(self._feasible_fun, points)

    def dominated_by(self, other: "Front | ArrayLike") -> int:
        """How many of these points some point of `other` dominates. `other` is a front, or rows of objectives."""
        ours, theirs = (getattr(front, "_shortfall", 0) for front in (self, other))
        count = indicators.dominated_count(self.fun, other.fun if isinstance(other, Front) else other)
        return count if ours == theirs else len(self.fun) * (theirs < ours)

    @property
    def _feasible_fun(self) -> np.ndarray:
        return self.fun if self.feasible else self.fun[:0]

    @property
    def _shortfall(self) -> float:
        return 0 if self.feasible else self.maxcv if len(self.fun) else np.inf


class Fronts(Results):
    """The fronts of many runs. `x`, `fun` and `violations` are lists, and `best` is the merged front."""

    def __init__(self, columns: Columns, meta: dict[str, Json]) -> None:
        held = [np.isfinite(fun[:, 0]) for fun in columns["fun"]]
        unpadded = {name: [rows[kept] for rows, kept in zip(columns[name], held, strict=True)] for name in _PER_POINT}
        largest = np.array([rows.max(initial=0) for rows in unpadded["violations"]], columns["maxcv"].dtype)
        super().__init__(columns | unpadded | {"maxcv": largest}, meta)

    def _single(self, **fields: Field) -> Front:
        given = self.meta["problem"]["reference"]
        return Front(**fields, reference=given and tuple(given))

    @property
    def reference(self) -> np.ndarray:
        """The problem's reference point, or else each objective's worst feasible value plus a tenth of its range."""
        if (given := self.meta["problem"]["reference"]) is not None:
            return np.array(given)
        return indicators.reference_beyond(np.concatenate([front._feasible_fun for front in self], dtype=float))

    def hypervolume(self, reference: ArrayLike | None = None) -> np.ndarray:
        """Each run's hypervolume, by default up to `self.reference`."""
        reference = self.reference if reference is None else reference
        key = repr(np.asarray(reference, object).tolist())
        if key not in self._volumes:
            self._volumes[key] = np.array([front.hypervolume(reference) for front in self])
        return self._volumes[key].copy()

    @functools.cached_property
    def _volumes(self) -> dict[str, np.ndarray]:
        """By reference point. One report asks for them many times."""
        return {}

    @property
    def hypervolume_is_estimate(self) -> bool:
        """Whether any run's hypervolume is an estimate."""
        return any(map(indicators.is_estimated, itertools.compress(self.fun, self.feasible)))

    def igd(self, true_front: "Front | ArrayLike") -> np.ndarray:
        """Each run's inverted generational distance."""
        return np.array([front.igd(true_front) for front in self])

    @property
    def order(self) -> np.ndarray:
        """The runs' positions, best first: feasible ones by hypervolume, then the others by `maxcv`."""
        return np.lexsort((-self.hypervolume(), [front._shortfall for front in self]))

    @functools.cached_property
    def best(self) -> Front:
        """The merged front: the points of all runs that no other dominates, without repeats.

        Its `found_by` gives each point's run. Its counts are totals; `run`, `status` and `history` are those
        of the run that gave most points.
        """
        least = min(front._shortfall for front in self)
        fronts: list[Any] = [front for front in self if front._shortfall == least]
        x, fun, violations = (np.concatenate([getattr(front, name) for front in fronts]) for name in _PER_POINT)
        kept = indicators.undominated(fun)
        sources = np.repeat(np.arange(len(fronts)), [len(front.x) for front in fronts])[kept]
        return dataclasses.replace(
            fronts[np.argmax(np.bincount(sources, minlength=1))],
            x=x[kept],
            fun=fun[kept],
            maxcv=float(violations[kept].max(initial=0)),
            extra={"violations": violations[kept], "found_by": np.array([front.run for front in fronts])[sources]},
            **{name: int(getattr(self, name).sum()) for name in ("nfev", "njev", "nit")},
        )

    def distinct(self, apart: float = 1e-2) -> Results:
        """Not for fronts: `best` merges them."""
        raise InputError("distinct is for single answers; for the distinct points of all fronts, use best")

    def __repr__(self) -> str:
        merged = f", {len(self.best.x)} points in the merged front" if len(self) else ""
        return f"<Fronts: {len(self)} runs of {title_of(self)}{merged}>"


class FrontSweep(Sweep):
    """A sweep with several objectives. Runs score their hypervolume, from one reference for all; higher is better."""

    results: Fronts
    higher_is_better = True

    @property
    def score_name(self) -> str:  # type: ignore[override]
        """What `scores` measures, in words."""
        return "estimated " * self.results.hypervolume_is_estimate + "hypervolume"

    def hypervolume(self, reference: ArrayLike | None = None) -> np.ndarray:
        """Each run's hypervolume, with one axis per key, then runs."""
        return self.results.hypervolume(reference).reshape(*self.shape, -1)

    def igd(self, true_front: "Front | ArrayLike") -> np.ndarray:
        """Each run's inverted generational distance, with one axis per key, then runs."""
        return self.results.igd(true_front).reshape(*self.shape, -1)

    def _run_scores(self) -> np.ndarray:
        return self.results.hypervolume().reshape(-1, self._runs)

    @property
    def best_settings(self) -> dict[str, Json]:
        """The swept values with the highest median hypervolume."""
        return self.ranking()[0][0]


def results_of(columns: Columns, meta: dict[str, Json]) -> Results:
    """The kind of results that suits the problem."""
    return (Fronts if meta["problem"]["kind"] == "pareto" else Results)(columns, meta)


def sweep_of(results: Results) -> Sweep:
    """The kind of sweep that suits the results."""
    return (FrontSweep if results.kind == "pareto" else Sweep)(results)
