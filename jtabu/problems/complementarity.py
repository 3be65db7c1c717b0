"""Linear complementarity problems."""

from typing import Self

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.polyhedron import read_matrix, read_vector
from jtabu.formulation.polytope import PolytopeProblem


class Complementarity(PolytopeProblem):
    """A problem that is solved when its objective, a sum of products of quantities that are at least 0, is 0."""

    def with_scale(self, typical_product: float) -> Self:
        """Set the default target, which stands for 0, in the problem's own units."""
        self.default_target = 1e-9 * typical_product
        return self


@checks.explains_keywords
def lcp(M: Unchecked, q: Unchecked) -> Complementarity:
    """A linear complementarity problem: z >= 0 with w = Mz + q >= 0 and z'w = 0.

    The answer's `x` is z and its `fun` is z'w. A run succeeds when that is at most 1e-9 max|q|^2 / max|M|;
    a larger value does not prove that there is no solution.

    Args:
        M: A square matrix, dense or sparse, or its entries row by row.
        q: One number for each row.

    Examples:
        >>> problem = jtabu.problems.lcp([[2, 1], [1, 2]], [-2, 1])
        >>> round(float(problem.evaluate([1, 0])), 4)  # w is (0, 2), so this z solves it
        0.0
    """
    q = read_vector("lcp: q", q)
    flat = isinstance(M, tuple | list) and len(M) == q.size**2 and not any(map(np.ndim, M))
    M = read_matrix("lcp: M", np.reshape(M, (q.size, q.size)) if flat else M)
    if not q.size or M.shape != (q.size, q.size):
        raise InputError(f"lcp: M needs a row and a column for each of the {q.size} entries of q; got shape {M.shape}")
    problem = Complementarity.quadratic(M + M.T, q, -M, q, name=f"lcp-{q.size}")
    return problem.with_scale(np.abs(q).max() ** 2 / (np.abs(M).max() or 1))
