import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jtabu
from jtabu import PolytopeProblem


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "number of variables"),
        ({"A_ub": [[1, 2]]}, "b_ub"),
        ({"A_ub": [1, 2], "b_ub": [1]}, "must be a matrix"),
        ({"A_ub": [[1, 2], [1]], "b_ub": [1, 1]}, "equal length"),
        ({"A_eq": [[1, np.nan]], "b_eq": [1]}, r"A_eq\[0, 1\] is nan"),
        ({"A_ub": [[1, 2]], "b_ub": [1], "A_eq": [[1]], "b_eq": [1]}, "A_eq has 1 columns"),
        ({"A_ub": [[1, 2]], "b_ub": [1], "bounds": [(0, 1)] * 3}, "3 pairs for 2"),
        ({"bounds": "wide"}, "bounds must be"),
        ({"A_ub": scipy.sparse.eye_array(10**6), "b_ub": np.ones(10**6)}, "at most 2,000 variables"),
        ({"A_ub": np.ones((1500, 600)), "b_ub": np.ones(1500), "bounds": (0, 1)}, "2,100 rows"),
    ],
)
def test_bad_constraints_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        PolytopeProblem(jnp.sum, **given)


def test_sparse_matrices_and_scipy_bounds_give_the_same_problem():
    A, Q = np.array([[1.0, 0], [2, 3]]), np.array([[0.0, 4], [0, -2]])
    sparse = scipy.sparse.csr_matrix
    problem = PolytopeProblem.quadratic(sparse(Q), [1, 1], sparse(A), [1, 2], bounds=scipy.optimize.Bounds(-1, np.inf))
    assert problem.bounds.tolist() == [[-1, np.inf]] * 2
    measure = problem.measure([1, 2])
    assert (measure.fun, measure.le.tolist()) == (3, [0, 6])


def test_a_bilinear_split_is_found_only_where_there_is_one():
    def split(Q, A):
        return PolytopeProblem.quadratic(Q, [0] * 3, A, [1]).model(np.float64).second_block

    products = [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    first, second, third = split(products, [[1, 1, 0]])
    assert first == second != third
    assert split(products, [[1, 0, 1]]) is None
    assert split(np.eye(3), [[1, 0, 0]]) is None
    with pytest.raises(ValueError, match="uncoupled bilinear"):
        jtabu.solve(PolytopeProblem.quadratic(np.eye(2), [0, 0]), "ubpa")
