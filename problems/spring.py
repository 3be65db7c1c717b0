"""The lightest coil spring that carries a load: an integer, a real number and a choice of stock wire.

jtabu solve problems/spring.py --runs 8 --out spring
"""

import math

from jax import Array
from scipy.optimize import NonlinearConstraint

import jtabu

LOAD, PRELOAD, SHEAR_MODULUS, STRENGTH = 1000, 300, 11.5e6, 189_000  # pounds and inches


def volume(p: dict[str, Array]) -> Array:
    return math.pi**2 * p["diameter"] * p["wire"] ** 2 * (p["coils"] + 2) / 4


def margins(p: dict[str, Array]) -> tuple[Array, ...]:
    """Each must be at least 0."""
    index = p["diameter"] / p["wire"]
    stiffness = SHEAR_MODULUS * p["wire"] / (8 * p["coils"] * index**3)
    curvature = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = 8 * curvature * LOAD * index / (math.pi * p["wire"] ** 2)
    free_length = LOAD / stiffness + 1.05 * (p["coils"] + 2) * p["wire"]
    return 1 - stress / STRENGTH, 14 - free_length, index - 3, (LOAD - PRELOAD) / stiffness - 1.25


space = {
    "coils": jtabu.Integer(1, 70),
    "diameter": (0.6, 3),
    "wire": jtabu.Choice([0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]),
}
problem = jtabu.Problem(volume, space, constraints=NonlinearConstraint(margins, 0, math.inf), name="coil spring")
