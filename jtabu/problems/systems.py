"""Small systems of equations and inequalities.

Cases 1 to 5 have the shapes of the five problems on which nm-CGSLS was published. That paper prints no formulas,
so all thirteen are stand-ins. Several follow well-known test problems, which were not checked against their sources.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.formulation.system import SystemProblem


class _Case(NamedTuple):
    side: tuple[float, float]
    starts: list[tuple[float, ...]]
    le: Callable[[Array], Array | list[Array]] | None = None
    eq: Callable[[Array], Array | list[Array]] | None = None


class ListedSystem(SystemProblem):
    """A system with the `starts` on which it is customarily tried, one a row. Runs use them only if told to."""

    def __init__(self, case: _Case, name: str) -> None:
        self.starts = np.array(case.starts, float)
        super().__init__([case.side] * self.starts.shape[1], eq=case.eq, le=case.le, name=name)


def system(case: int = 1) -> ListedSystem:
    """Test system 1 to 13: stand-ins for the problems of the nm-CGSLS paper. Case 13 has no solution.

    Examples:
        >>> jtabu.problems.system(6).starts.tolist()
        [[0.0, 5.0]]
        >>> round(float(jtabu.problems.system(6).evaluate([0, 0.9995])), 4)
        0.0
    """
    case = checks.integer(1, len(_CASES))("system: case", case)
    return ListedSystem(_CASES[case], f"system-{case}")


def himmelblau() -> SystemProblem:
    """Himmelblau's two equations on [-6, 6]^2, which have four roots.

    Examples:
        >>> round(float(jtabu.problems.himmelblau().evaluate([3, 2])), 4)
        0.0
    """
    return SystemProblem([(-6, 6)] * 2, eq=_himmelblau, name="himmelblau")


def _himmelblau(x: Array) -> list[Array]:
    a, b = x
    return [a**2 + b - 11, a + b**2 - 7]


def _waves(x: Array) -> list[Array]:
    a, b = x
    return [jnp.sin(a), -jnp.cos(b), a - 3 * np.pi, b - np.pi / 2 - 2, -a - np.pi, -b - np.pi / 2]


def _fixed_point(x: Array) -> list[Array]:
    a, b = x
    return [a - 0.7 * jnp.sin(a) - 0.2 * jnp.cos(b), b - 0.7 * jnp.cos(a) + 0.2 * jnp.sin(b)]


def _polynomials(x: Array) -> list[Array]:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    return [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
        cost - 4 * f * g - 10 * f - 8 * g - 700,
        x[:5] ** 2 - 25,
    ]


def _complements(x: Array) -> Array:
    a, b = x
    return jnp.stack([2 * a + b**2 - 6, -(a**2) + 4 * a + b / 2 - 3])


def _freudenstein_roth(x: Array) -> list[Array]:
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def _trigonometric(x: Array) -> Array:
    return x.size - jnp.sum(jnp.cos(x)) + jnp.arange(1, x.size + 1) * (1 - jnp.cos(x)) - jnp.sin(x)


_CASES = {
    1: _Case((-10, 10), [(0, 0), (-1, -1), (8, 8)], le=_waves),
    2: _Case((-10, 10), [(0, 0), (-1, 1)], le=lambda x: x @ x - 10_000, eq=_fixed_point),
    3: _Case((-10, 10), [(0.5, -6), (1, -1)], le=lambda x: [-x[0] - x[1] ** 2, -(x[0] ** 2) - x[1], 1 - x @ x]),
    4: _Case((-10, 10), [(3, 0, 2, -1.5, 1.5, 5, 0)], le=_polynomials),
    5: _Case((0, 10), [(1, 1), (2, 2)], le=lambda x: -_complements(x), eq=lambda x: x @ _complements(x)),
    6: _Case((-10, 10), [(0, 5)], le=lambda x: [x @ x - 1, 0.999**2 - x @ x]),
    7: _Case(
        (-5, 5),
        [(0, 0, 0)],
        le=lambda x: x[0] + x[1] * jnp.exp(0.8 * x[2]) + np.exp(1.6),
        eq=lambda x: [x @ x - 5.2675, jnp.sum(x) - 0.2605],
    ),
    8: _Case(
        (-5, 5),
        [(1, -2, 0), (0, 0, 0)],
        le=lambda x: 0.8 - jnp.exp(x[0] + x[1]) + x[2] ** 2,
        eq=lambda x: [1.21 * jnp.exp(x[0]) + jnp.exp(x[1]) - 2.2, x[0] ** 2 + x[1] ** 2 + x[1] - 0.1135],
    ),
    9: _Case((1, 5), [(1, 5, 5, 1)], le=lambda x: 25 - jnp.prod(x), eq=lambda x: x @ x - 40),
    10: _Case((-20, 20), [(0.5, -2)], eq=_freudenstein_roth),
    11: _Case((-6, 6), [(-3, -3)], le=lambda x: -x, eq=_himmelblau),
    12: _Case((-1, 1), [(0.1,) * 10], eq=_trigonometric),
    13: _Case((-5, 5), [(-4, 4)], le=lambda x: [x @ x - 1, (x[0] - 3) ** 2 + x[1] ** 2 - 1]),
}
