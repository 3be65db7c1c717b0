"""The inside of a problem's linear constraints, to which a search can be led without evaluating anything."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import AnyArray, DType
from jtabu.formulation.box import Box
from jtabu.formulation.constraints import Constraint

_DEEPEST = 0.5  # of the way from the boundary to the centre


class Interior(NamedTuple):
    """The points with `rows @ (x - centre) <= 1`."""

    centre: AnyArray
    rows: AnyArray

    def pulled_in(self, x: AnyArray) -> Array:
        """`x` if it is inside. If not, its mirror image in the boundary, on the way to the centre."""
        reach = jnp.max(self.rows @ (x - self.centre))
        inside = self.centre + (x - self.centre) * jnp.maximum(1 / reach, _DEEPEST) / reach
        return jnp.where(reach > 1, inside, x)


def interior_of(constraints: Sequence[Constraint], box: Box, dtype: DType) -> Interior | None:
    """Of linear `constraints`, round the centre of the largest ball inside them and the box; None if there is none."""
    # These are slow to import, and a user of LinearConstraint has done so already.
    from scipy import sparse
    from scipy.optimize import linprog

    matrices, limits = [], []
    for each in constraints:
        low, high = (np.broadcast_to(side, len(each.matrix)) for side in (each.low, each.high))
        for sign, side in ((1, high), (-1, low)):
            applies = np.isfinite(side) & (low < high) & each.matrix[:, box.free].any(axis=1)
            matrices.append(sign * each.matrix[applies])
            limits.append(sign * side[applies])
    matrix, limit = np.vstack(matrices), np.hstack(limits)
    if not len(limit):
        return None

    # The unknowns are the centre in the unit cube, and the radius.
    scaled, identity = matrix * box.width, sparse.eye_array(box.n)
    lengths, ones = np.linalg.norm(scaled, axis=1, keepdims=True), np.ones((box.n, 1))
    rows = sparse.block_array([[scaled / lengths, np.ones_like(lengths)], [identity, ones], [-identity, ones]])
    sides = np.hstack([(limit - matrix @ box.low) / lengths[:, 0], np.ones(box.n), np.zeros(box.n)])
    ball = linprog(np.append(np.zeros(box.n), -1), rows, sides)
    if not ball.success:
        return None
    centre = box.low + ball.x[:-1] * box.width
    slack = limit - matrix @ centre
    return Interior(centre.astype(dtype), (matrix / slack[:, None]).astype(dtype)) if np.all(slack > 0) else None
