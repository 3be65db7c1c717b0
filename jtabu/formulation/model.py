"""Problems as a compiled search sees them."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, ArrayLike, Kind, PyTree
from jtabu.base.pytree import pytree, static
from jtabu.formulation.bounding import Bounding
from jtabu.formulation.box import Box
from jtabu.formulation.constraints import Rows
from jtabu.formulation.coordinates import Coordinates
from jtabu.formulation.interior import Interior
from jtabu.formulation.penalty import Penalty
from jtabu.formulation.variables.kinds import Kinds
from jtabu.functions.function import Function
from jtabu.functions.host import Slot
from jtabu.functions.tracing import Transformation


class Measure(NamedTuple):
    """All that one evaluation tells."""

    fun: Array
    terms: Array  # what `fun` is made of, such as a minimax problem's terms
    le: Array  # rows that must be at most 0
    eq: Array  # rows that must be 0


class Best(NamedTuple):
    """The best point so far, and when it was found."""

    x: Array
    fun: Array
    maxcv: Array
    nfev: Array
    nit: Array

    @staticmethod
    def none(x: Array) -> "Best":
        zero = jnp.zeros((), int)
        return Best(x, jnp.full((), jnp.inf, x.dtype), jnp.zeros((), x.dtype), zero, zero)


class SmoothTerms(NamedTuple):
    """The problem as a descent should see it: the largest of `terms` is to be lowered, subject to the rows."""

    terms: Array
    le: Array
    eq: Array


@pytree
class Model:
    """A scalar problem's functions and data. Other kinds of problem subclass it.

    Its box and its points are places, which `variables/scales.py` explains. Its functions round and rescale them.
    """

    kind: ClassVar[Kind] = "scalar"

    box: Box
    function: Function
    constraints: tuple[Rows, ...] = ()
    constraint_tol: ArrayLike = 0.0
    penalty: Penalty | None = None  # present exactly when the penalty sequence applies
    bounding: Bounding | None = None
    interior: Interior | None = None  # of the linear inequalities
    seeks_root: bool = static(default=False)  # whether success is a checked root, and not a value that meets a target
    variables: Kinds = static(default=Kinds())

    @property
    def n(self) -> int:
        return self.box.n

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.box.low.dtype

    @property
    def functions(self) -> list[Function]:
        """The user's functions that `measure` calls."""
        parts = jax.tree.leaves(self, is_leaf=lambda part: isinstance(part, Function))
        return [part for part in parts if isinstance(part, Function)]

    @property
    def black_boxes(self) -> list[Function]:
        """Those of `functions` that the host answers for, in its order."""
        places = {each.trace.place: each for each in self.functions if isinstance(each.trace, Slot)}
        return [places[place] for place in sorted(places)]

    def with_answers(self, answers: Sequence[AnyArray]) -> Self:
        """This model where its black boxes give these, one each."""
        return self._with_slot_data(lambda slot, data: [answers[slot.place], data[1]])

    def with_caller(self, handle: int) -> Self:
        return self._with_slot_data(lambda _, data: [data[0], np.int32(handle)])

    def _with_slot_data(self, change: Callable[[Slot, list[PyTree]], list[PyTree]]) -> Self:
        def changed(part: PyTree) -> PyTree:
            is_black_box = isinstance(part, Function) and isinstance(part.trace, Slot)
            return Function(change(part.trace, part.data), part.trace) if is_black_box else part

        return jax.tree.map(changed, self, is_leaf=lambda part: isinstance(part, Function))

    @property
    def differentiable(self) -> bool:
        return self.derivative_mode(jax.jacfwd) is not None

    def derivative_mode(self, preferred: Transformation) -> Transformation | None:
        """`jax.jacfwd` or `jax.jacrev`, whichever works; None if neither does."""
        modes = (preferred, jax.jacfwd, jax.jacrev)
        return next((mode for mode in modes if all(part.trace.allows(mode) for part in self.functions)), None)

    def measure(self, x: Array) -> Measure:
        fun = self.function(x).reshape(())
        return Measure(fun, fun[None], *self.rows(x))

    @property
    def coordinates(self) -> Coordinates:
        """The coordinates in which BasinTabu moves."""
        return Coordinates(box=self.box)

    @property
    def affordable_evals(self) -> int | None:
        """A problem that knows its evaluations to be dear may lower the budget that applies when none is given."""
        return None

    def smooth_terms(self, x: Array, measure: Measure) -> SmoothTerms:
        """A problem whose own rows have no useful gradient may offer smoother ones that are met at the same points."""
        return SmoothTerms(measure.fun[None], measure.le, measure.eq)

    def rows(self, x: Array) -> tuple[Array, Array]:
        """The `le` and `eq` of the user's constraints."""
        none = jnp.zeros(0, x.dtype)
        le, eq = zip((none, none), *(rows(x) for rows in self.constraints), strict=True)
        return jnp.concatenate(le), jnp.concatenate(eq)

    @property
    def kept_rows(self) -> np.ndarray:
        """Which of the constraints' `le` have `keep_feasible`."""
        return np.array([kept for rows in self.constraints for kept in rows.kept], bool)

    def admits(self, x: Array) -> Array:
        """Whether `x` may be evaluated: it breaks no row with `keep_feasible`."""
        kept = [rows(x)[0][np.array(rows.kept)] for rows in self.constraints if any(rows.kept)]
        return jnp.all(jnp.concatenate(kept) <= 0)

    def pulled_in(self, x: Array) -> Array:
        """`x`, or if it breaks a linear inequality, a point inside them all."""
        return x if self.interior is None else self.clip(self.interior.pulled_in(x))

    def maxcv(self, measure: Measure) -> Array:
        """The largest violation, of one measure or of a batch."""
        largest = jnp.zeros_like(measure.fun)
        for rows in (measure.le, jnp.abs(measure.eq)):
            if rows.shape[-1]:
                largest = jnp.maximum(largest, jnp.max(rows, axis=-1))
        return largest

    def shortfall(self, maxcv: Array) -> Array:
        """What ranks points ahead of `fun`: 0 for a feasible one."""
        return jnp.where(maxcv <= self.constraint_tol, 0, maxcv)

    def violation(self, measure: Measure) -> Array:
        """What the penalty's weight multiplies, for one measure or a batch."""
        return jnp.sum(jnp.maximum(measure.le, 0) ** 2, axis=-1) + jnp.sum(measure.eq**2, axis=-1)

    def is_feasible(self, fun: Array, maxcv: Array, target: Array) -> Array:
        """Whether a finite answer is reported as feasible."""
        return self.shortfall(maxcv) == 0

    def weighted(self, weights: Array) -> "Model":
        """A system's model with each row multiplied by its weight."""
        raise NotImplementedError

    def aimed_at(self, target: ArrayLike | None) -> "Model":
        """The model for runs with this target, which may be None."""
        return self

    def clip(self, x: Array) -> Array:
        return self.box.clip(x)

    def draw_start(self, key: Array) -> Array:
        return self.box.uniform(key)


@pytree
class MinimaxModel(Model):
    kind = "minimax"

    absolute: bool = static()

    def measure(self, x: Array) -> Measure:
        terms = self.function(x).ravel()
        return Measure(jnp.max(jnp.abs(terms) if self.absolute else terms), terms, *self.rows(x))

    def smooth_terms(self, x: Array, measure: Measure) -> SmoothTerms:
        terms = jnp.concatenate([measure.terms, -measure.terms]) if self.absolute else measure.terms
        return SmoothTerms(terms, measure.le, measure.eq)
