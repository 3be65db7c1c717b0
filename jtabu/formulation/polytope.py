"""Problems over a polyhedron."""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load on first use
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, DType, PyTree, Unchecked, UserFunction
from jtabu.base.errors import InputError
from jtabu.base.pytree import pytree
from jtabu.formulation.model import Model
from jtabu.formulation.polyhedron import Polyhedron, read_matrix, read_polyhedron, read_vector, require_size
from jtabu.formulation.problem import Problem
from jtabu.formulation.standard_form import StandardForm, standard_form
from jtabu.formulation.variables.reading import declares_variables


class Quadratic(NamedTuple):
    """x'Qx / 2 + c'x + const, with Q symmetric, or None for a linear function."""

    Q: Unchecked
    c: Unchecked
    const: Any

    def times(self, x: Array) -> Array:
        return jnp.zeros_like(x) if self.Q is None else self.Q @ x


def quadratic_value(x: Array, quadratic: Quadratic) -> Array:
    return jnp.sum(x * (quadratic.times(x) / 2 + quadratic.c)) + quadratic.const


@pytree
class PolytopeModel(Model):
    kind = "polytope"

    polyhedron: Polyhedron
    form: StandardForm
    quadratic: Quadratic | None
    second_block: Unchecked  # marks y in an uncoupled bilinear program; otherwise None

    def rows(self, x: Array) -> tuple[Array, Array]:
        return self.polyhedron.rows(x)  # type: ignore[return-value]

    def is_feasible(self, fun: Array, maxcv: Array, target: Array) -> Array:
        return super().is_feasible(fun, maxcv, target) & ~self.form.empty

    def clip(self, x: Array) -> Array:
        return jnp.clip(x, *self.box)

    def draw_start(self, key: Array) -> Array:
        """NaN, which asks the solver for a random vertex: finding one takes its pivots."""
        return jnp.full(self.n, jnp.nan, self.dtype)


class PolytopeProblem(Problem):
    """Minimise `fun(x, *args)` subject to A_ub x <= b_ub, A_eq x = b_eq and bounds, where a vertex is best.

    That holds for concave objectives, uncoupled bilinear programs and complementarity problems.
    `quadratic` and `bilinear` build problems whose neighbouring vertices are scored in closed form.
    At most 2,000 variables and 2,000 rows are accepted; a variable with two bounds adds a row.

    Args:
        fun: A JAX function of a vector x that returns one number. Values that are not finite rank last.
        A_ub, b_ub, A_eq, b_eq: As in `scipy.optimize.linprog`. Matrices may be sparse, and rows redundant.
        bounds: One (low, high) pair for all variables or one for each, with None for no bound; or SciPy's `Bounds`.
        x0: A feasible start. Without one, each run draws its own vertex.
        args, name, constraint_tol: As for `Problem`.

    Examples:
        >>> problem = jtabu.PolytopeProblem(lambda x: -x @ x, A_ub=[[1, 2]], b_ub=[4])
        >>> problem.evaluate([4, 0])
        -16.0
    """

    kind = PolytopeModel.kind

    @checks.explains_keywords
    def __init__(
        self,
        fun: UserFunction,
        A_ub: Unchecked = None,
        b_ub: Unchecked = None,
        A_eq: Unchecked = None,
        b_eq: Unchecked = None,
        bounds: Unchecked = (0, None),
        *,
        args: Unchecked = (),
        x0: Unchecked = None,
        name: str | None = None,
        constraint_tol: float = 1e-6,
    ) -> None:
        if declares_variables(bounds):
            raise InputError(
                "a PolytopeProblem moves between the vertices of a polyhedron, so its bounds must be plain pairs; "
                "for names, integers, choices or log scales, use Problem with a LinearConstraint"
            )
        self._quadratic: Quadratic | None = args[0] if fun is quadratic_value else None
        n = None if self._quadratic is None else self._quadratic.c.size
        self.polyhedron = read_polyhedron(A_ub, b_ub, A_eq, b_eq, bounds, n)
        super().__init__(fun, self.polyhedron.box, args=args, name=name, constraint_tol=constraint_tol)
        self.x0 = None if x0 is None else self.check_start(x0)

    @classmethod
    def quadratic(
        cls,
        Q: Unchecked,
        c: Unchecked,
        A_ub: Unchecked = None,
        b_ub: Unchecked = None,
        A_eq: Unchecked = None,
        b_eq: Unchecked = None,
        bounds: Unchecked = (0, None),
        *,
        const: float = 0.0,
        **options: Unchecked,
    ) -> Self:
        """Minimise x'Qx / 2 + c'x + const; with `Q=None`, a linear program.

        The constraints, and `x0`, `name` and `constraint_tol`, are as for the class.
        """
        checks.refuse_unknown("quadratic", options, ["const", "x0", "name", "constraint_tol"])
        c, Q = read_vector("c", c), read_matrix("Q", Q)
        if not c.size or (Q.size and Q.shape != (c.size, c.size)):
            raise InputError(f"c needs an entry, and Q a row and a column, for each variable; got {c.size}, {Q.shape}")
        objective = Quadratic((Q + Q.T) / 2 if Q.any() else None, c, checks.number()("const", const))
        options = {"name": "quadratic program" if Q.any() else "linear program"} | options
        return cls(quadratic_value, A_ub, b_ub, A_eq, b_eq, bounds, args=(objective,), **options)

    @classmethod
    def bilinear(
        cls,
        H: Unchecked,
        c: Unchecked = None,
        d: Unchecked = None,
        *,
        X: dict[str, Unchecked],
        Y: dict[str, Unchecked],
        **options: Unchecked,
    ) -> Self:
        """Minimise c'x + x'Hy + d'y for x in X and y in Y. The answer's `x` is x followed by y.

        X and Y are dicts with any of the keys A_ub, b_ub, A_eq, b_eq and bounds. `options` are those of `quadratic`.
        """
        H = read_matrix("H", H)
        if not H.size:
            raise InputError("H must have a row for each entry of x and a column for each entry of y")
        require_size(sum(H.shape), 0)
        first, second = (_read_block(*block) for block in zip("XY", (X, Y), H.shape, strict=True))
        linear = [
            np.zeros(size) if vector is None else read_vector(name, vector, size)
            for name, vector, size in zip("cd", (c, d), H.shape, strict=True)
        ]
        options = {"name": "bilinear program"} | options
        return cls.quadratic(
            np.block([[np.zeros((len(H), len(H))), H], [H.T, np.zeros((len(H.T), len(H.T)))]]),
            np.concatenate(linear),
            scipy.linalg.block_diag(first.A_ub, second.A_ub),
            np.concatenate([first.b_ub, second.b_ub]),
            scipy.linalg.block_diag(first.A_eq, second.A_eq),
            np.concatenate([first.b_eq, second.b_eq]),
            np.hstack([first.box, second.box]).T,
            **options,
        )

    def check_start(self, x0: Unchecked) -> AnyArray:
        if isinstance(x0, str):
            raise InputError(f"x0 must be a feasible point, or left out for random vertices; got {x0!r}")
        points = super().check_start(x0)
        for point in () if checks.is_traced(points) else np.atleast_2d(points):
            le, eq = self.polyhedron.rows(point) if np.isfinite(point).all() else np.full((2, 1), np.inf)
            if (violation := np.max([0, *le, *np.abs(eq)])) > self.constraint_tol:
                raise InputError(f"x0 violates a constraint by {violation:.3g}; give a feasible start, or leave it out")
        return points

    def model(self, dtype: DType) -> PolytopeModel:
        def cast(leaf: Unchecked) -> np.ndarray:
            array = np.asarray(leaf)
            return array.astype(dtype) if array.dtype.kind == "f" else array

        data = {"polyhedron": self.polyhedron, "form": self._form, "quadratic": self._quadratic}
        return PolytopeModel(
            function=super().model(dtype).function,
            second_block=self._second_block,
            **self._model_parts(dtype),
            **jax.tree.map(cast, data),
        )

    def _model_parts(self, dtype: DType) -> dict[str, PyTree]:
        box = jax.tree.map(lambda bound: bound.astype(dtype), self.box)
        return {"box": box, "constraint_tol": np.asarray(self.constraint_tol, dtype)}

    @functools.cached_property
    def _form(self) -> StandardForm:
        return standard_form(self.polyhedron)

    @functools.cached_property
    def _second_block(self) -> np.ndarray | None:
        """Two-colour the variables so that a row holds one colour and a product both, if that can be done."""
        if self._quadratic is None or self._quadratic.Q is None:
            return None
        rows = scipy.sparse.csr_array(np.vstack([self.polyhedron.A_ub, self.polyhedron.A_eq]) != 0)
        same, opposite = rows.T @ rows, scipy.sparse.csr_array(self._quadratic.Q != 0)
        # One node for each variable in each colour: the colouring fails if a variable's two nodes are joined.
        _, part = scipy.sparse.csgraph.connected_components(
            scipy.sparse.block_array([[same, opposite], [opposite, same]]), directed=False
        )
        first, second = np.split(part, 2)
        return None if np.any(first == second) else first > second


def _read_block(name: str, block: Unchecked, n: int) -> Polyhedron:
    keys = ("A_ub", "b_ub", "A_eq", "b_eq", "bounds")
    if not isinstance(block, dict):
        raise InputError(f"{name} must be a dict with any of the keys {', '.join(keys)}; got {block!r:.80}")
    checks.refuse_unknown(name, block, keys)
    try:
        return read_polyhedron(**dict.fromkeys(keys) | block, n=n)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
