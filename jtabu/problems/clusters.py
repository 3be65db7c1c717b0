"""Clusters of atoms, whose number of local minima grows exponentially with their size."""

import jax.numpy as jnp
from jax import Array

from jtabu.base import checks
from jtabu.formulation.problem import Problem

_HALF_WIDTH = 2.5  # room for the best clusters of up to about 55 atoms
_ROOMY = 55


@checks.explains_keywords
def lennard_jones(atoms: int = 13) -> Problem:
    """The energy of a cluster of atoms: the sum over pairs of 4 (r^-12 - r^-6), where r is their distance.

    `x.reshape(-1, 3)` holds one atom's position in each row. Coordinates lie in [-2.5, 2.5]; beyond 55 atoms the
    box's volume grows with their number. Wales and Doye (1997) list the lowest known energies.

    Args:
        atoms: The number of atoms, from 2 to 1000.

    Examples:
        >>> side = 2 ** (1 / 6)  # at which a pair has its lowest energy, -1
        >>> triangle = side * np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.75**0.5, 0]])
        >>> round(float(jtabu.problems.lennard_jones(3).evaluate(triangle.ravel())), 6)
        -3.0
    """
    atoms = checks.integer(2, 1000)("lennard_jones: atoms", atoms)
    half_width = _HALF_WIDTH * max(1, atoms / _ROOMY) ** (1 / 3)
    return Problem(_energy, [(-half_width, half_width)] * (3 * atoms), name=f"lennard-jones-{atoms}")


def _energy(x: Array) -> Array:
    squares = sum((axis[:, None] - axis) ** 2 for axis in x.reshape(-1, 3).T)
    is_pair = ~jnp.eye(x.size // 3, dtype=bool)
    sixths = (1 / jnp.where(is_pair, squares, 1)) ** 3
    return 2 * jnp.sum(sixths * (sixths - 1))  # each pair comes twice, and an atom adds nothing with itself
