"""The plain loops against NumPy."""

import jax
import numpy as np
import pytest

from jtabu.base import small


@pytest.mark.parametrize("n", [1, 7, 73])
def test_factors_and_solutions_are_numpys(n):
    random = np.random.default_rng(n)
    root, right = random.normal(size=(n, n + 3)), random.normal(size=(n, 2))

    @jax.jit
    def solved(matrix):
        factor = small.cholesky(matrix)
        return factor, small.solve_lower(factor, right), small.solve_upper(factor.T, right[:, 0])

    with jax.enable_x64():
        np.testing.assert_allclose(jax.jit(small.product)(root.T, right), root.T @ right, atol=1e-12)
        (factor, lower, upper), indefinite = solved(root @ root.T), solved(-root @ root.T)[0]
    np.testing.assert_allclose(factor, np.linalg.cholesky(root @ root.T), atol=1e-10)
    np.testing.assert_allclose(np.asarray(factor) @ np.asarray(lower), right, atol=1e-10)
    np.testing.assert_allclose(np.asarray(factor).T @ np.asarray(upper), right[:, 0], atol=1e-10)
    assert np.isnan(np.diag(indefinite)).all()


@pytest.mark.parametrize("size", [5, 300])
def test_the_lowest_come_in_a_stable_order(size):
    values = np.random.default_rng(0).choice([-np.inf, 0, 1, 2, np.inf], size)
    assert jax.jit(small.lowest, static_argnums=1)(values, 4).tolist() == np.argsort(values, stable=True)[:4].tolist()
