"""The usual test functions of global optimisation, each on its customary box."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base import checks
from jtabu.formulation.problem import Problem

_MOST_VARIABLES = 100_000


def rastrigin(n: int = 10) -> Problem:
    """Rastrigin's function on [-5.12, 5.12]^n: a bowl covered with a lattice of local minima.

    Examples:
        >>> round(float(jtabu.problems.rastrigin(2).evaluate([1, 0])), 4)
        1.0
    """
    return _on_cube(_rastrigin, n, -5.12, 5.12)


def rosenbrock(n: int = 10) -> Problem:
    """Rosenbrock's curved valley on [-5, 10]^n.

    Examples:
        >>> round(float(jtabu.problems.rosenbrock(3).evaluate([1, 1, 1])), 4)
        0.0
    """
    return _on_cube(_rosenbrock, checks.integer(2, _MOST_VARIABLES)("rosenbrock: n", n), -5, 10)


def ackley(n: int = 10) -> Problem:
    """Ackley's function on [-32.768, 32.768]^n: a rippled plain with one funnel.

    Examples:
        >>> round(float(jtabu.problems.ackley(2).evaluate([1, 1])), 4)
        3.6254
    """
    return _on_cube(_ackley, n, -32.768, 32.768)


def griewank(n: int = 10) -> Problem:
    """Griewank's function on [-600, 600]^n.

    Examples:
        >>> round(float(jtabu.problems.griewank(2).evaluate([0, 0])), 4)
        0.0
    """
    return _on_cube(_griewank, n, -600, 600)


def schwefel(n: int = 10) -> Problem:
    """Schwefel's function on [-500, 500]^n, whose best minimum lies far from the second best.

    Examples:
        >>> round(float(jtabu.problems.schwefel(2).evaluate([420.9687, 420.9687])), 4)
        0.0
    """
    return _on_cube(_schwefel, n, -500, 500)


def shekel(m: int = 5) -> Problem:
    """Shekel's function on [0, 10]^4 with m = 5, 7 or 10 wells (Dixon and Szegő, 1978).

    Examples:
        >>> round(float(jtabu.problems.shekel(5).evaluate([4, 4, 4, 4])), 4)
        -10.1532
    """
    m = checks.one_of(5, 7, 10)("shekel: m", m)
    return Problem(_shekel, [(0, 10)] * 4, args=(_WELLS[:m], _DEPTHS[:m]), name=f"shekel-{m}")


def hartman(n: int = 3) -> Problem:
    """Hartman's function on [0, 1]^n, n = 3 or 6 (Dixon and Szegő, 1978).

    Examples:
        >>> round(float(jtabu.problems.hartman(3).evaluate([0.1146, 0.5556, 0.8525])), 4)
        -3.8628
    """
    n = checks.one_of(3, 6)("hartman: n", n)
    return Problem(_hartman, [(0, 1)] * n, args=_HARTMAN[n], name=f"hartman-{n}")


def branin() -> Problem:
    """Branin's function on [-5, 10] x [0, 15], with three global minima.

    Examples:
        >>> round(float(jtabu.problems.branin().evaluate([np.pi, 2.275])), 4)
        0.3979
    """
    return Problem(_branin, [(-5, 10), (0, 15)], name="branin")


def goldstein_price() -> Problem:
    """The Goldstein-Price polynomial on [-2, 2]^2.

    Examples:
        >>> round(float(jtabu.problems.goldstein_price().evaluate([0, -1])), 4)
        3.0
    """
    return Problem(_goldstein_price, [(-2, 2)] * 2, name="goldstein-price")


def six_hump_camel() -> Problem:
    """The six-hump camel on [-3, 3] x [-2, 2], with two global minima.

    Examples:
        >>> round(float(jtabu.problems.six_hump_camel().evaluate([0.0898, -0.7126])), 4)
        -1.0316
    """
    return Problem(_six_hump_camel, [(-3, 3), (-2, 2)], name="six-hump-camel")


def shubert() -> Problem:
    """Shubert's function on [-10, 10]^2, with 18 global minima among 760.

    Examples:
        >>> round(float(jtabu.problems.shubert().evaluate([-7.0835, 4.8581])), 4)
        -186.7309
    """
    return Problem(_shubert, [(-10, 10)] * 2, name="shubert")


def _on_cube(fun: Callable[[Array], Array], n: int, low: float, high: float) -> Problem:
    name = fun.__name__.lstrip("_")
    n = checks.integer(1, _MOST_VARIABLES)(f"{name}: n", n)
    return Problem(fun, [(low, high)] * n, name=f"{name}-{n}")


def _rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * np.pi * x)))


def _rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _ackley(x: Array) -> Array:
    return -20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2))) - math.e * jnp.expm1(jnp.mean(jnp.cos(2 * np.pi * x)) - 1)


def _griewank(x: Array) -> Array:
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / np.sqrt(np.arange(1, x.size + 1)))))


def _schwefel(x: Array) -> Array:
    return jnp.sum(418.9828872724338 - x * jnp.sin(jnp.sqrt(jnp.abs(x))))


def _shekel(x: Array, wells: Array, depths: Array) -> Array:
    return -jnp.sum(1 / (jnp.sum((x - wells) ** 2, axis=1) + depths))


def _hartman(x: Array, widths: Array, centres: Array) -> Array:
    return -jnp.sum(np.array([1, 1.2, 3, 3.2]) * jnp.exp(-jnp.sum(widths * (x - centres) ** 2, axis=1)))


def _branin(x: Array) -> Array:
    a, b = x
    return (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * jnp.cos(a) + 10


def _goldstein_price(x: Array) -> Array:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def _six_hump_camel(x: Array) -> Array:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _shubert(x: Array) -> Array:
    i = np.arange(1.0, 6.0)
    return jnp.prod(jnp.sum(i * jnp.cos((i + 1) * x[:, None] + i), axis=1))


# fmt: off
_WELLS = np.array([
    [4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7],
    [2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6],
])
_DEPTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
_HARTMAN = {
    3: (
        np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
        np.array([
            [0.3689, 0.117, 0.2673], [0.4699, 0.4387, 0.747], [0.1091, 0.8732, 0.5547], [0.03815, 0.5743, 0.8828],
        ]),
    ),
    6: (
        np.array([
            [10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14],
        ]),
        np.array([
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886], [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665], [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]),
    ),
}
# fmt: on
