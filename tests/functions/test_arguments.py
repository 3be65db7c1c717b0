"""Masked arrays, matrices and pandas: NumPy's own answer, or a refusal that names the type."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jtabu
from tests.plain import SQUARE

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

T = np.arange(5.0)
MASKED = np.ma.masked_equal([0, 2, 4, -99, 8], -99)
TABLE = pd.DataFrame({"t": T, "y": [1.0, 3, 2, 7, 9]}, index=[5, 4, 3, 2, 1])
POINT = np.array([0.5, -0.25])


def misfit(p, y):
    return ((p[0] * T - y) ** 2).sum()


@pytest.mark.parametrize(("fun", "args"), [(misfit, (MASKED,)), (lambda p: misfit(p, MASKED), ())])
def test_a_mask_is_kept(fun, args):
    with pytest.warns(UserWarning, match="masked array.*black box"):
        result = jtabu.minimize(fun, [(-10, 10)], args=args, solver="hj")
    assert result.x[0] == pytest.approx(2)
    with pytest.raises(TypeError, match="masked array"):
        jtabu.solve(jtabu.Problem(fun, [(-10, 10)], args=args))


def test_an_array_with_nothing_masked_is_plain_data():
    assert jtabu.Problem(misfit, SQUARE, args=(np.ma.array(2 * T),)).evaluate([1, 0]) == 30


def test_a_masked_value_is_no_value():
    assert np.isnan(jtabu.blackbox(lambda x: np.ma.masked)(POINT))
    np.testing.assert_array_equal(jtabu.blackbox(lambda x: [1, np.ma.masked])(POINT), [1, np.nan])
    np.testing.assert_array_equal(jtabu.blackbox(lambda x: MASKED)(POINT), [0, 2, 4, np.nan, 8])
    search = jtabu.AskTell(SQUARE, "hj")
    search.tell([np.ma.masked] * len(search.ask()))
    assert search.result.fun == np.inf
    with pytest.raises(ValueError, match="nan"):
        jtabu.Problem(jnp.sum, np.ma.masked_equal(SQUARE, 1))
    with pytest.raises(ValueError, match="nan"):
        jtabu.Problem(jnp.sum, SQUARE, x0=np.ma.masked_equal([0, 0.5], 0))


def test_a_matrix_keeps_its_product():
    matrix = np.matrix([[1.0, 2], [3, 5]])
    for fun, args in ((lambda x, a: (a * x[:, None]).sum(), (matrix,)), (lambda x: (matrix * x[:, None]).sum(), ())):
        with pytest.raises(TypeError, match="matrix has its own arithmetic"):
            jtabu.Problem(fun, SQUARE, args=args).evaluate(POINT)
    assert jtabu.Problem(lambda x, a: (a @ x).sum(), SQUARE, args=(matrix,)).evaluate(POINT) == 0.25


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda p, t, y, exp: ((p[0] * exp(t * p[1]) - y) ** 2).sum(), (TABLE.t, TABLE.y)),
        (lambda p, table, exp: ((table["y"] - p[0] * exp(-table.t)) ** 2).sum() / table.y.std(), (TABLE,)),
        (lambda p, table, exp: ((table @ p) ** 2).sum() + table.y[1] * p[0] + (p[1] * table.t.values).sum(), (TABLE,)),
    ],
)
def test_pandas_in_args_means_what_it_means_in_numpy(fun, args):
    problem = jtabu.Problem(fun, SQUARE, args=(*args, jnp.exp))
    assert problem.evaluate(POINT) == pytest.approx(fun(POINT, *args, np.exp), rel=1e-12)


@pytest.mark.parametrize(
    ("fun", "y"),
    [
        (misfit, TABLE.y.where(TABLE.y < 9)),
        (lambda p, y: (p[0] * T - y).std(), TABLE.y),
        (lambda p, y: ((p[0] * y - y.sort_index()) ** 2).sum(), TABLE.y),
    ],
    ids=["skips NaN", "divides by n - 1", "lines up labels"],
)
def test_where_pandas_differs_from_jax_it_is_named(fun, y):
    with pytest.raises(TypeError, match="Series has its own arithmetic"):
        jtabu.Problem(fun, SQUARE, args=(y,)).evaluate(POINT)


def test_a_series_outside_args_is_named():
    with pytest.raises(TypeError, match="pass pandas data in args"):
        jtabu.Problem(lambda p: misfit(p, TABLE.y), SQUARE).evaluate(POINT)


def test_a_frame_gives_bounds_and_a_series_a_start():
    limits = pd.DataFrame({"low": [0, -1], "high": [2, 1], "start": [1, 0]}, index=["a", "b"])
    problem = jtabu.Problem(jnp.sum, limits[["low", "high"]], x0=limits.start)
    assert (problem.bounds.tolist(), problem.x0.tolist()) == ([[0, 2], [-1, 1]], [1, 0])
