"""Problems as users state them."""

import copy
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, DType, PyTree, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import working_in
from jtabu.formulation.bounding import Bounding, bind_bounding, read_lipschitz, read_lower_bound
from jtabu.formulation.constraints import bind_rows, read_constraints
from jtabu.formulation.interior import Interior, interior_of
from jtabu.formulation.model import Measure, MinimaxModel, Model
from jtabu.formulation.penalty import Penalty
from jtabu.formulation.variables.calling import bind_in
from jtabu.formulation.variables.reading import read_space
from jtabu.formulation.variables.space import Space
from jtabu.functions.host import Host


class Problem:
    """Minimise `fun(x, *args)` over a box.

    Args:
        fun: A JAX function of a vector x that returns one number. Values that are not finite rank last.
        bounds: One (low, high) pair per variable, or SciPy's `Bounds`. Equal bounds fix a variable. A `Real`, an
            `Integer` or a `Choice` may stand for a pair. Given a dict of them, nested or not, `fun` and the
            constraints get a dict of that form. A side may be open, as None or an infinity, if `x0` covers it.
        integrality: As in SciPy's `differential_evolution`: for each pair, whether its variable is an integer.
        args: Data passed to `fun`. New numbers or arrays of the same shape cause no new compilation.
        x0: Where runs start, unless `solve` is given a start. Without one, each run draws its own.
            A dict may leave names out, and each run draws those.
        name: A label for tables, plots and saved results.
        constraints: SciPy's `NonlinearConstraint` or `LinearConstraint`, or a dict whose "type" is "ineq"
            (its "fun" must be at least 0) or "eq"; or a list of these.
        constraint_tol: The largest violation that still counts as feasible.
        penalty: How solvers enforce the constraints.
        lower_bound: For `Covering`: a JAX function of a box's corners, `lower_bound(low, high)`, that is at most the
            objective anywhere on that box. It is passed `args` too, if it takes them.
        lipschitz: For `Covering`: the most that the objective changes over a unit of Euclidean distance; or a list
            with the most that it changes over a unit of each variable.

    Examples:
        >>> problem = jtabu.Problem(lambda x, centre: jnp.sum((x - centre) ** 2), [(-1, 1), (-1, 1)], args=(0.5,))
        >>> problem.evaluate([0, 1])
        0.5
    """

    kind = Model.kind
    default_target: float | None = None

    @checks.explains_keywords
    def __init__(
        self,
        fun: UserFunction,
        bounds: Unchecked,
        *,
        integrality: Unchecked = None,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
        constraints: Unchecked = (),
        constraint_tol: float = 1e-6,
        penalty: Penalty | None = None,
        lower_bound: UserFunction | None = None,
        lipschitz: Unchecked = None,
    ) -> None:
        if not callable(fun):
            raise InputTypeError(f"the objective must be a function of x; got {type(fun).__name__}")
        self.fun = fun
        self.args = args if isinstance(args, tuple) else (args,)
        self.name = str(getattr(fun, "__name__", "problem") if name is None else name)
        self.space = read_space(bounds, x0, integrality)
        self.box = self.space.box
        self.x0 = None if x0 is None else self.check_start(x0)
        self.constraints = read_constraints(constraints, self.n)
        self.constraint_tol = checks.number(0)("constraint_tol", constraint_tol)
        if not isinstance(penalty, Penalty | None):
            raise InputTypeError(f"penalty must be a jtabu.Penalty; got {penalty!r}")
        self.penalty = (penalty or Penalty()).checked()
        self.lower_bound, self.lipschitz = read_lower_bound(lower_bound), read_lipschitz(lipschitz, self.n)
        if any(self.space.kinds) and (lower_bound is not None or lipschitz is not None):
            raise InputError(
                "lower_bound and lipschitz need continuous variables, finite bounds and no log scale; leave them out"
            )

    @functools.cached_property
    def space(self) -> Space:
        """The variables: their names and kinds, and the conversions between `params`, `x` and the search's places."""
        return Space(self.box)  # only a problem that an earlier release pickled has none of its own

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.box.n

    @property
    def bounds(self) -> np.ndarray:
        """One (low, high) row per variable."""
        return np.column_stack(self.box)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}, {self.n} variables>"

    def evaluate(self, x: Unchecked) -> Any:  # noqa: ANN401  (a float; an array for several objectives)
        """The objective in float64, at a flat `x` or at `params`."""
        return float(self.measure(x).fun)

    def measure(self, x: Unchecked) -> Measure:
        """The objective at `x` with its terms and constraint rows, as NumPy arrays in float64."""
        x = self.space.read_points(x, "x")
        if x.shape != (self.n,):
            raise InputError(f"x must have shape ({self.n},); got {x.shape}")
        self.space.check_values(np.asarray(x), "x", inside=False)
        host, unscaled = Host(), copy.copy(self)
        unscaled.space = self.space.unscaled()
        with working_in(np.float64), host.gathering(lambda: x):
            model = unscaled.model(np.float64)
            answers = [jnp.asarray(answer) for answer in host.answers_at(x)]
            return jax.device_get(model.with_answers(answers).measure(jnp.asarray(x)))

    def check_start(self, x0: Unchecked) -> AnyArray:
        """`x0` as floats: one point, or one row per run. A name that is left out gives NaN."""
        if isinstance(x0, str) and x0 in ("centre", "center"):
            return self.space.x_at(self.space.usual_box.centre)
        points = self.space.read_points(x0, "x0", partial=True)
        if points.ndim > 2 or points.shape[-1] != self.n:
            raise InputError(
                f"x0 has shape {points.shape}, but the problem has {self.n} variables; "
                f"give one point of shape ({self.n},), or one row per run"
            )
        if not checks.is_traced((points, self.box)):
            self.space.check_values(np.asarray(points), "x0", inside=True)
        return points

    def model(self, dtype: DType) -> Model:
        """Trace and check the functions, and cast the data."""
        function = bind_in(self.space, self.fun, self.args, dtype, "the objective", scalar=True)
        if np.prod(function.trace.shape) != 1:
            raise InputError(
                f"the objective must return one number, but it returned shape {function.trace.shape}; "
                "reduce it, or use MinimaxProblem to minimise the largest entry"
            )
        return Model(function=function, **self._model_parts(dtype))

    def _model_parts(self, dtype: DType) -> dict[str, PyTree]:
        """The fields of `Model` that do not depend on the kind of problem."""
        if self.space.scales is not None:
            self.space.scales.check_precision(dtype)
        rows = tuple(bind_rows(each, f"constraints[{i}]", self.space, dtype) for i, each in enumerate(self.constraints))
        return {
            "box": self.space.search_box.inside(dtype),
            "variables": self.space.kinds,
            "constraints": rows,
            "constraint_tol": np.asarray(self.constraint_tol, dtype),
            "penalty": self.penalty.traced(dtype) if rows else None,
            "bounding": self._bounding(dtype),
            "interior": self._interior(dtype),
        }

    def _interior(self, dtype: DType) -> Interior | None:
        linear = [each for each in self.constraints if each.is_linear]
        kinds = self.space.kinds
        if not linear or checks.is_traced(self.box) or kinds.log or kinds.open or kinds.choice:
            return None  # they are not linear in the search's places
        return interior_of(linear, self.space.box, dtype)

    def _bounding(self, dtype: DType) -> Bounding | None:
        return bind_bounding(self.lower_bound, self.lipschitz, self.space.search_box.inside(dtype), self.args)


class MinimaxProblem(Problem):
    """Minimise the largest entry of `terms(x, *args)` over a box.

    Args:
        terms: A JAX function of a vector x that returns an array of smooth terms.
        bounds: As for `Problem`.
        absolute: Minimise the largest absolute value instead.
        integrality, args, x0, name, constraints, constraint_tol, penalty, lower_bound, lipschitz: As for `Problem`.

    Examples:
        >>> t = np.linspace(0, 1, 5)
        >>> line = jtabu.MinimaxProblem(lambda p: p[0] + p[1] * t - t**2, [(-1, 1), (0, 2)], absolute=True)
        >>> line.evaluate([-0.125, 1])  # the largest error of the best line through a parabola
        0.125
    """

    kind = MinimaxModel.kind

    @checks.explains_keywords
    def __init__(
        self,
        terms: UserFunction,
        bounds: Unchecked,
        *,
        absolute: bool = False,
        integrality: Unchecked = None,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
        constraints: Unchecked = (),
        constraint_tol: float = 1e-6,
        penalty: Penalty | None = None,
        lower_bound: UserFunction | None = None,
        lipschitz: Unchecked = None,
    ) -> None:
        name = name or getattr(terms, "__name__", "problem")
        rules = {"constraints": constraints, "constraint_tol": constraint_tol, "penalty": penalty}
        rules |= {"lower_bound": lower_bound, "lipschitz": lipschitz, "integrality": integrality}
        super().__init__(self._largest, bounds, args=args, x0=x0, name=name, **rules)
        if not callable(terms):
            raise InputTypeError(f"terms must be a function of x; got {type(terms).__name__}")
        self.terms = terms
        self.absolute = checks.flag("absolute", absolute)

    def _largest(self, x: Array, *args: Unchecked) -> Array:
        terms = jnp.asarray(self.terms(x, *args))
        return jnp.max(jnp.abs(terms) if self.absolute else terms)

    def model(self, dtype: DType) -> Model:
        function = bind_in(self.space, self.terms, self.args, dtype, "the terms function")
        if 0 in function.trace.shape:
            raise InputError(
                f"the terms function must return at least one term; it returned shape {function.trace.shape}"
            )
        return MinimaxModel(function=function, absolute=self.absolute, **self._model_parts(dtype))
