import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu.solvers.covering.row_queue import RowQueue
from tests.plain import SQUARE, bowl

pytestmark = pytest.mark.xdist_group("covering bounds")


def cones(x, tips, depths):
    """Its Lipschitz constant is 3, and its minimum is the least of `depths`."""
    return jnp.min(depths + 3 * jnp.linalg.norm(x - tips, axis=1))


def test_a_lipschitz_bound_holds_at_every_budget_and_finds_the_deepest_cone():
    rng, solver = np.random.default_rng(0), jtabu.Covering(batch=8, capacity=512, search=False)
    for _ in range(4):
        tips, depths = rng.uniform([-1, 0], [1, 5], (12, 2)), rng.normal(size=12)
        problem = jtabu.Problem(cones, [(-1, 1), (0, 5)], args=(tips, depths), lipschitz=3)
        for budget in (1, 2, 7, 50, 200, 100_000):
            result = jtabu.solve(problem, solver, max_evals=budget).best
            assert result.lower_bound <= depths.min() <= result.fun
        assert result.gap <= 1e-5


@pytest.mark.parametrize(
    ("keywords", "bound"),
    [
        ({"lipschitz": 2}, 1 - 2 * 5),
        ({"lipschitz": [2, 1]}, 1 - 2 * 3 - 4),
        ({"lipschitz": 2, "lower_bound": lambda low, high: low[0] - high[1]}, -8),  # it need not take args
        ({"lipschitz": 2, "lower_bound": lambda low, high, centre: -100 * centre}, -9),
    ],
)
def test_the_given_bounds_on_one_box(keywords, bound):
    with jax.enable_x64():
        bounding = jtabu.MinimaxProblem(bowl, SQUARE, args=0.3, **keywords).model(np.float64).bounding
        assert bounding.bound(jnp.zeros(2), jnp.array([6.0, 8.0]), 1.0, 1.0) == pytest.approx(bound)


def test_a_lower_bound_leaves_the_objective_differentiable():
    def opaque(low, high):
        return jax.pure_callback(np.min, jax.ShapeDtypeStruct((), low.dtype), low)

    assert jtabu.Problem(bowl, SQUARE, lower_bound=opaque).model(np.float32).differentiable


def test_the_queue_behaves_as_a_deque():
    rng, plain, queue = np.random.default_rng(0), collections.deque([0]), RowQueue.of_one(jnp.zeros(1), 11)
    take, put = jax.jit(lambda queue: queue.take(3)), jax.jit(RowQueue.put)
    for step in range(1, 200):
        rows, real, queue = jax.device_get(take(queue))
        assert rows[real, 0].tolist() == [plain.popleft() for _ in range(min(3, len(plain)))]
        new, count = 6.0 * step + np.arange(6), rng.integers(min(6, 11 - len(plain)) + 1)
        in_front = rng.integers(count + 1)
        queue = put(queue, new[:, None], count, in_front)
        plain.extendleft(new[:in_front][::-1])
        plain.extend(new[in_front:count])
        assert sorted(np.array(queue.rows)[np.array(queue.used), 0]) == sorted(plain)
