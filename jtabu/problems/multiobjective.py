"""Test problems with several objectives."""

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.formulation.pareto import ParetoProblem

_LARGEST_N = 10_000
_REFERENCE = 1.1


@checks.explains_keywords
def zdt(case: int = 1, *, n: int | None = None) -> ParetoProblem:
    """Zitzler, Deb and Thiele's problem 1, 2, 3, 4 or 6, with two objectives.

    Args:
        case: The front is convex in 1, concave in 2 and in five pieces in 3. Case 4 has many local fronts,
            and case 6 an uneven density. (Their problem 5 is binary.)
        n: The number of variables; by default 30 in cases 1 to 3, else 10.

    Examples:
        >>> jtabu.problems.zdt(1, n=3).evaluate([0.25, 0, 0]).round(4).tolist()  # on the front
        [0.25, 0.5]
    """
    case = checks.one_of(*_ZDT)("zdt: case", case)
    n = (30 if case <= 3 else 10) if n is None else checks.integer(2, _LARGEST_N)("zdt: n", n)
    bounds = [(0, 1)] + [(-5, 5) if case == 4 else (0, 1)] * (n - 1)
    return ParetoProblem(_ZDT[case], bounds, reference=[_REFERENCE] * 2, name=f"zdt{case}")


@checks.explains_keywords
def dtlz2(n: int = 10, *, objectives: int = 3) -> ParetoProblem:
    """Deb, Thiele, Laumanns and Zitzler's problem 2, whose front is part of the unit sphere.

    Args:
        n: The number of variables, at least that of the objectives.
        objectives: How many, from 2 to 10.

    Examples:
        >>> jtabu.problems.dtlz2(3).evaluate([0.5, 0.5, 0.5]).round(4).tolist()  # on the front
        [0.5, 0.5, 0.7071]
    """
    objectives = checks.integer(2, 10)("dtlz2: objectives", objectives)
    n = checks.integer(objectives, _LARGEST_N)("dtlz2: n", n)
    return ParetoProblem(_dtlz2, [(0, 1)] * n, args=(objectives,), reference=[_REFERENCE] * objectives, name="dtlz2")


def _zdt1(x: Array) -> Array:
    g = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt2(x: Array) -> Array:
    g = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], g - x[0] ** 2 / g])


def _zdt3(x: Array) -> Array:
    g = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g) - x[0] * jnp.sin(10 * jnp.pi * x[0])])


def _zdt4(x: Array) -> Array:
    g = 1 + jnp.sum(10 + x[1:] ** 2 - 10 * jnp.cos(4 * jnp.pi * x[1:]))
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt6(x: Array) -> Array:
    first = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
    g = 1 + 9 * jnp.mean(x[1:]) ** 0.25
    return jnp.stack([first, g - first**2 / g])


_ZDT = {1: _zdt1, 2: _zdt2, 3: _zdt3, 4: _zdt4, 6: _zdt6}


def _dtlz2(x: Array, objectives: int) -> Array:
    angles, rest = x[: objectives - 1] * jnp.pi / 2, x[objectives - 1 :]
    one = jnp.ones(1, x.dtype)
    on_sphere = jnp.cumprod(jnp.concatenate([one, jnp.cos(angles)])) * jnp.concatenate([jnp.sin(angles), one])
    return (1 + jnp.sum((rest - 0.5) ** 2)) * on_sphere[::-1]
