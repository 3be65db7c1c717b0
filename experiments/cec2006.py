"""The 24 problems of the CEC 2006 benchmark (Liang and others), in JAX. The tests check them against pymoo."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.optimize import NonlinearConstraint

import jtabu

Rows = Callable[[Any], Any]

EQUALITY_TOLERANCE = 1e-4


class Case(NamedTuple):
    bounds: Sequence[tuple[float, float]]
    fun: Rows
    le: Rows | None = None
    eq: Rows | None = None

    def problem(self, name: str) -> jtabu.Problem:
        """With the equalities as a user would write them, and the default tolerance."""
        limits = ((self.le, -jnp.inf), (self.eq, 0))
        constraints = [NonlinearConstraint(rows, low, 0) for rows, low in limits if rows is not None]
        return jtabu.Problem(self.fun, self.bounds, constraints=constraints, name=name)

    def benchmark(self, name: str) -> jtabu.Problem:
        """By the benchmark's rules: an inequality holds exactly, and an equality to 1e-4."""
        limits = ((self.le, -jnp.inf, 0), (self.eq, -EQUALITY_TOLERANCE, EQUALITY_TOLERANCE))
        constraints = [NonlinearConstraint(*limit) for limit in limits if limit[0] is not None]
        return jtabu.Problem(self.fun, self.bounds, constraints=constraints, constraint_tol=0, name=name)


def _g1_rows(x: Any) -> Any:
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    return [*pairs, x[9:12] - 8 * x[:3], x[9:12] - 2 * x[3:9:2] - x[4:9:2]]


def _g2(x: Any) -> Any:
    squares = jnp.cos(x) ** 2
    return -jnp.abs(jnp.sum(squares**2) - 2 * jnp.prod(squares)) / jnp.sqrt(jnp.sum(np.arange(1, 21) * x**2))


def _g4_rows(x: Any) -> Any:
    u = 85.334407 + 0.0056858 * x[1] * x[4] + 0.0006262 * x[0] * x[3] - 0.0022053 * x[2] * x[4]
    v = 80.51249 + 0.0071317 * x[1] * x[4] + 0.0029955 * x[0] * x[1] + 0.0021813 * x[2] ** 2
    w = 9.300961 + 0.0047026 * x[2] * x[4] + 0.0012547 * x[0] * x[2] + 0.0019085 * x[2] * x[3]
    return [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def _g5_equalities(x: Any) -> Any:
    return [
        1000 * jnp.sin(-x[2] - 0.25) + 1000 * jnp.sin(-x[3] - 0.25) + 894.8 - x[0],
        1000 * jnp.sin(x[2] - 0.25) + 1000 * jnp.sin(x[2] - x[3] - 0.25) + 894.8 - x[1],
        1000 * jnp.sin(x[3] - 0.25) + 1000 * jnp.sin(x[3] - x[2] - 0.25) + 1294.8,
    ]


def _g7(x: Any) -> Any:
    weights, centres = jnp.array([1, 4, 1, 2, 5, 7, 2, 1]), jnp.array([10, 5, 3, 1, 0, 11, 10, 7])
    return x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1] + jnp.sum(weights * (x[2:] - centres) ** 2) + 45


def _g7_rows(x: Any) -> Any:
    return [
        4 * x[0] + 5 * x[1] - 3 * x[6] + 9 * x[7] - 105,
        10 * x[0] - 8 * x[1] - 17 * x[6] + 2 * x[7],
        -8 * x[0] + 2 * x[1] + 5 * x[8] - 2 * x[9] - 12,
        3 * (x[0] - 2) ** 2 + 4 * (x[1] - 3) ** 2 + 2 * x[2] ** 2 - 7 * x[3] - 120,
        5 * x[0] ** 2 + 8 * x[1] + (x[2] - 6) ** 2 - 2 * x[3] - 40,
        x[0] ** 2 + 2 * (x[1] - 2) ** 2 - 2 * x[0] * x[1] + 14 * x[4] - 6 * x[5],
        0.5 * (x[0] - 8) ** 2 + 2 * (x[1] - 4) ** 2 + 3 * x[4] ** 2 - x[5] - 30,
        -3 * x[0] + 6 * x[1] + 12 * (x[8] - 8) ** 2 - 7 * x[9],
    ]


def _g9(x: Any) -> Any:
    first = (x[0] - 10) ** 2 + 5 * (x[1] - 12) ** 2 + x[2] ** 4 + 3 * (x[3] - 11) ** 2
    return first + 10 * x[4] ** 6 + 7 * x[5] ** 2 + x[6] ** 4 - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6]


def _g9_rows(x: Any) -> Any:
    return [
        2 * x[0] ** 2 + 3 * x[1] ** 4 + x[2] + 4 * x[3] ** 2 + 5 * x[4] - 127,
        7 * x[0] + 3 * x[1] + 10 * x[2] ** 2 + x[3] - x[4] - 282,
        23 * x[0] + x[1] ** 2 + 6 * x[5] ** 2 - 8 * x[6] - 196,
        4 * x[0] ** 2 + x[1] ** 2 - 3 * x[0] * x[1] + 2 * x[2] ** 2 + 5 * x[5] - 11 * x[6],
    ]


def _g10_rows(x: Any) -> Any:
    return [
        0.0025 * (x[3] + x[5]) - 1,
        0.0025 * (x[4] + x[6] - x[3]) - 1,
        0.01 * (x[7] - x[4]) - 1,
        100 * x[0] - x[0] * x[5] + 833.33252 * x[3] - 83333.333,
        x[1] * x[3] - x[1] * x[6] - 1250 * x[3] + 1250 * x[4],
        x[2] * x[4] - x[2] * x[7] - 2500 * x[4] + 1250000,
    ]


def _g13_equalities(x: Any) -> Any:
    return [jnp.sum(x**2) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]


def _g14(x: Any) -> Any:
    energies = -np.array([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179])
    return jnp.sum(x * (energies + jnp.log(x / jnp.sum(x))))


def _g14_equalities(x: Any) -> Any:
    return [
        x[0] + 2 * x[1] + 2 * x[2] + x[5] + x[9] - 2,
        x[3] + 2 * x[4] + x[5] + x[6] - 1,
        x[2] + x[6] + x[7] + 2 * x[8] + x[9] - 1,
    ]


_G16_LOW = [213.1, 17.505, 11.275, 214.228, 7.458, 0.961, 1.612, 0.146, 107.99, 922.693, 926.832, 18.766, 1072.163]
_G16_LOW += [8961.448, 0.063, 71084.33, 2802713]
_G16_HIGH = [405.23, 1053.6667, 35.03, 665.585, 584.463, 265.916, 7.046, 0.222, 273.366, 1286.105, 1444.046, 537.141]
_G16_HIGH += [3247.039, 26844.086, 0.386, 140000, 12146108]


def _g16(x: Any) -> tuple[Any, Any]:
    """The objective and the rows, which share the plant's 17 flows."""
    y1, y2 = x[1] + x[2] + 41.6, 12.5 / (0.024 * x[3] - 4.62) + 12
    y3 = (0.0003535 * x[0] + 0.5311 + 0.08705 * y2) * x[0] / (0.052 * x[0] + 78 + 0.002377 * y2 * x[0])
    y4 = 19 * y3
    c4 = 0.04782 * (x[0] - y3) + 0.1956 * (x[0] - y3) ** 2 / x[1] + 0.6376 * y4 + 1.594 * y3
    y5 = (x[0] - y3 - y4) * (0.95 - c4 / (100 * x[1]))
    y6, y7, y8 = x[0] - y5 - y4 - y3, 0.995 * (y5 + y4) / y1, 0.995 * (y5 + y4) / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10, y11 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6, 1.71 * x[0] - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12, y13 = 12.3 / 752.3 * x[0] + 1.75 * y2 * 0.995 * x[0] / c12, c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x[1] + 58.4 * x[2] + 146312 / (y9 + x[4])
    y15 = y13 / (0.995 * y10 + 60.8 * x[1] + 48 * x[3] - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    fun = 0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12 + 0.004324 * y5
    fun += 0.0001 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12 - 0.0000005843 * y17
    y = jnp.stack([y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17])
    rows = [0.28 / 0.72 * y5 - y4, x[2] - 1.5 * x[1], 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / (y9 + x[4])]
    return fun, [*rows, np.array(_G16_LOW) - y, y - np.array(_G16_HIGH)]


def _g17_equalities(x: Any) -> Any:
    both, first, second = x[2] * x[3] / 131.078, 0.90798 * x[2] ** 2 / 131.078, 0.90798 * x[3] ** 2 / 131.078
    return [
        300 - x[0] - both * jnp.cos(1.48477 - x[5]) + first * np.cos(1.47588),
        -x[1] - both * jnp.cos(1.48477 + x[5]) + second * np.cos(1.47588),
        -x[4] - both * jnp.sin(1.48477 + x[5]) + second * np.sin(1.47588),
        200 - both * jnp.sin(1.48477 - x[5]) + first * np.sin(1.47588),
    ]


def _g18(x: Any) -> Any:
    return -0.5 * (x[0] * x[3] - x[1] * x[2] + x[2] * x[8] - x[4] * x[8] + x[4] * x[7] - x[5] * x[6])


def _g18_rows(x: Any) -> Any:
    a, b, c, d, top, origin = x[0:2], x[2:4], x[4:6], x[6:8], jnp.stack([0, x[8]]), 0
    diagonals = ((b, origin), (top, origin), (c, origin), (a, top), (a, c), (a, d), (b, c), (b, d), (d, top))
    areas = [x[1] * x[2] - x[0] * x[3], -x[2] * x[8], x[4] * x[8], x[5] * x[6] - x[4] * x[7]]
    return [jnp.sum((one - other) ** 2) - 1 for one, other in diagonals] + areas


_G19_A = np.array(
    [
        [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
        [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
        [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
        [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
        [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
    ]
)
_G19_B = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
_G19_C = np.array(
    [
        [30.0, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
)
_G19_D, _G19_E = np.array([4.0, 8, 10, 6, 2]), np.array([-15.0, -27, -36, -18, -12])

_G20_A = np.tile([0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09], 2)
_G20_B = np.array([44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097])
_G20_C = np.array([123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64])
_G20_D = np.array([31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1])


def _g20_rows(x: Any) -> Any:
    return (x[:12] + x[12:])[np.array([0, 1, 2, 6, 7, 8])] / (jnp.sum(x) + np.array([0.1, 0.3, 0.4, 0.3, 0.6, 0.3]))


def _g20_equalities(x: Any) -> Any:
    liquid, vapour = x[:12] / _G20_B, x[12:] / _G20_B
    volume = jnp.sum(x[:12] / _G20_D) + 0.7302 * 530 * 14.7 / 40 * jnp.sum(vapour)
    return [vapour / jnp.sum(vapour) - _G20_C * liquid / (40 * jnp.sum(liquid)), jnp.sum(x) - 1, volume - 1.671]


def _g21_equalities(x: Any) -> Any:
    return [
        (x[3] - 300) * (x[2] - 25 * x[4] + 25 * x[5]),
        (100 - x[3]) * (x[1] + 25 * x[6] - 155.365),
        jnp.log(jnp.stack([900 - x[3], x[3] + 300, 700 - 2 * x[3]])) - x[4:],
    ]


def _g22_equalities(x: Any) -> Any:
    return [
        x[4:7] + 1e5 * jnp.stack([100 - x[7], x[7] - x[8], x[8] - 500]),
        x[4:7] + 1e5 * (x[9:12] - np.array([330, 440, 660])),
        x[4:7] - np.array([120, 80, 40]) * x[1:4] * x[12:15],
        x[7:9] - x[10:12] + x[15:17],
        jnp.log(jnp.stack([x[9] - 100, 300 - x[7], x[15], 400 - x[8], x[16]])) - x[17:],
        400 - x[7] - x[9] + x[12] * (x[17] - x[18]),
        400 + x[7] - x[8] - x[10] + x[13] * (x[19] - x[20]),
        100 + x[8] - x[11] + x[14] * (x[21] - 4.60517),
    ]


def _g23_equalities(x: Any) -> Any:
    pool = x[2] + x[3]
    return [x[0] + x[1] - pool, 0.03 * x[0] + 0.01 * x[1] - x[8] * pool, x[2] + x[5] - x[4], x[3] + x[6] - x[7]]


def _g24_rows(x: Any) -> Any:
    return [x[1] - 2 - 2 * (x[0] * (x[0] - 2)) ** 2, x[1] - 4 * ((x[0] - 1) * (x[0] - 3)) ** 2]


CASES = {
    "g1": Case(
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], lambda x: 5 * jnp.sum(x[:4] - x[:4] ** 2) - jnp.sum(x[4:]), _g1_rows
    ),
    "g2": Case([(1e-16, 10)] * 20, _g2, lambda x: [0.75 - jnp.prod(x), jnp.sum(x) - 150]),
    "g3": Case([(0, 1)] * 10, lambda x: -1e5 * jnp.prod(x), eq=lambda x: jnp.sum(x**2) - 1),
    "g4": Case(
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        lambda x: 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141,
        _g4_rows,
    ),
    "g5": Case(
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        lambda x: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
        _g5_equalities,
    ),
    "g6": Case(
        [(13, 100), (0, 100)],
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        lambda x: [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81],
    ),
    "g7": Case([(-10, 10)] * 10, _g7, _g7_rows),
    "g8": Case(
        [(1e-5, 10)] * 2,
        lambda x: -(jnp.sin(2 * jnp.pi * x[0]) ** 3) * jnp.sin(2 * jnp.pi * x[1]) / (x[0] ** 3 * (x[0] + x[1])),
        lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
    ),
    "g9": Case([(-10, 10)] * 7, _g9, _g9_rows),
    "g10": Case([(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5, lambda x: jnp.sum(x[:3]), _g10_rows),
    "g11": Case([(-1, 1)] * 2, lambda x: x[0] ** 2 + (x[1] - 1) ** 2, eq=lambda x: x[1] - x[0] ** 2),
    "g12": Case(
        [(0, 10)] * 3,
        lambda x: 0.01 * jnp.sum((x - 5) ** 2) - 1,
        lambda x: [jnp.sum((x - jnp.clip(jnp.round(x), 1, 9)) ** 2) - 0.0625],  # the nearest of the 729 balls
    ),
    "g13": Case([(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, lambda x: jnp.exp(jnp.prod(x)), eq=_g13_equalities),
    "g14": Case([(1e-6, 10)] * 10, _g14, eq=_g14_equalities),
    "g15": Case(
        [(0, 10)] * 3,
        lambda x: 1000 - jnp.sum(x**2) - x[1] ** 2 - x[0] * (x[1] + x[2]),
        eq=lambda x: [jnp.sum(x**2) - 25, 8 * x[0] + 14 * x[1] + 7 * x[2] - 56],
    ),
    "g16": Case(
        [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)],
        lambda x: _g16(x)[0],
        lambda x: _g16(x)[1],
    ),
    "g17": Case(
        [(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)],
        lambda x: (30 + (x[0] >= 300)) * x[0] + (28 + (x[1] >= 100) + (x[1] >= 200)) * x[1],
        eq=_g17_equalities,
    ),
    "g18": Case([(-10, 10)] * 8 + [(0, 20)], _g18, _g18_rows),
    "g19": Case(
        [(0, 10)] * 15,
        lambda x: x[10:] @ _G19_C @ x[10:] + 2 * x[10:] ** 3 @ _G19_D - x[:10] @ _G19_B,
        lambda x: _G19_A @ x[:10] - 2 * _G19_C @ x[10:] - 3 * _G19_D * x[10:] ** 2 - _G19_E,
    ),
    "g20": Case([(0, 10)] * 24, lambda x: x @ _G20_A, _g20_rows, _g20_equalities),
    "g21": Case(
        [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
        lambda x: x[0],
        lambda x: [35 * jnp.sum(x[1:3] ** 0.6) - x[0]],
        _g21_equalities,
    ),
    "g22": Case(
        [(0, 2e4), *[(0, 1e6)] * 3, *[(0, 4e7)] * 3, (100, 299.99), (100, 399.99), (100.01, 300), (100, 400)]
        + [(100, 600), *[(0, 500)] * 3, (0.01, 300), (0.01, 400), *[(-4.7, 6.25)] * 5],
        lambda x: x[0],
        lambda x: [jnp.sum(x[1:4] ** 0.6) - x[0]],
        _g22_equalities,
    ),
    "g23": Case(
        [(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 300), (0, 100), (0, 200), (0.01, 0.03)],
        lambda x: 6 * x[0] + 16 * x[1] - 9 * x[4] + 10 * (x[5] + x[6]) - 15 * x[7],
        lambda x: [x[8] * x[2] + 0.02 * x[5] - 0.025 * x[4], x[8] * x[3] + 0.02 * x[6] - 0.015 * x[7]],
        _g23_equalities,
    ),
    "g24": Case([(0, 3), (0, 4)], lambda x: -x[0] - x[1], _g24_rows),
}

# The best known values by the benchmark's rules. No feasible point of g20 is known.
BEST_KNOWN = dict(
    zip(
        CASES,
        (-15, -0.803619, -1.000500, -30665.539, 5126.4967, -6961.8139, 24.306209, -0.095825, 680.63006, 7049.2480)
        + (0.7499, -1, 0.0539415, -47.764888, 961.71502, -1.905155, 8853.5397, -0.866025, 32.655593, 0.204979)
        + (193.72451, 236.43098, -400.0551, -5.508013),
        strict=True,
    )
)
