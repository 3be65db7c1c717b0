import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.problems import get_problem

import jtabu
from jtabu import VectorTabu
from jtabu.base.precision import working_in
from jtabu.formulation.box import Box
from jtabu.solvers.pareto.archive import Points, new_archive, offer
from jtabu.solvers.pareto.directed_search import desired_direction, least_norm_move
from jtabu.solvers.pareto.vector_tabu import improvement_metric

pytestmark = pytest.mark.xdist_group("zdt1")
ZDT1 = jtabu.problems.zdt(1)


@pytest.fixture(autouse=True)
def float64():
    with working_in(np.float64):
        yield


def test_the_improvement_metric_on_a_worked_example():
    fun = jnp.array([[1.0, 4], [2, 2], [4, 1], [3, 3], [np.inf, np.inf]])
    np.testing.assert_allclose(jax.jit(improvement_metric)(fun), [5, 6, 5, 8 / 3, 0])


@jax.jit
def archived(fun, shortfall):
    points = Points(jnp.arange(len(fun), dtype=float)[:, None], fun, shortfall, shortfall)
    return offer(new_archive(20, jax.tree.map(lambda leaf: leaf[:1], points)), points)[0]


def kept(fun, shortfall=0.0):
    archive = jax.device_get(archived(fun, np.zeros(len(fun)) + shortfall))
    return np.sort(archive.x[archive.usable, 0]).astype(int)


def test_the_archive_keeps_what_brute_force_keeps():
    generator = np.random.default_rng(0)
    for least in (0, 0, 0, 1, 1):
        fun, shortfall = generator.integers(0, 30, (300, 2)).astype(float), generator.integers(least, 3, 300)
        rivals = np.unique(fun[shortfall == least], axis=0)
        expected = rivals[np.all(rivals[:, None] <= rivals, axis=2).sum(axis=0) == 1]
        rows = kept(fun, shortfall)
        assert sorted(fun[rows].tolist()) == expected.tolist()
        assert (shortfall[rows] == least).all()


def test_a_full_archive_keeps_its_ends_and_spreads_evenly():
    along = np.random.default_rng(0).uniform(size=300) ** 2
    chosen = np.sort(along[kept(np.column_stack([along, 1e6 * (1 - along)]))])
    assert len(chosen) == 20
    assert (chosen[0], chosen[-1]) == (along.min(), along.max())
    gaps = 19 * np.diff(chosen)  # all 1, were the spread perfect
    assert 0.5 < gaps.min() <= gaps.max() < 3


@pytest.mark.parametrize(
    ("fun", "expected"),
    [((4, 6), (-0.6, -0.8)), ((1, 2), (-0.8, -0.6)), ((0, 8), (-1, 0)), ((6, 0), (0, -1))],
    ids=["dominated", "on the front", "best in f1", "best in f2"],
)
def test_the_desired_direction(fun, expected):
    front = jnp.array([[0, 8], [1, 2], [6, 0], [np.inf, np.inf]])
    d = jax.jit(desired_direction)(front, jnp.array(fun, float), jax.random.key(0))
    np.testing.assert_allclose(d, expected, atol=1e-12)


def test_the_move_is_the_pseudo_inverse_solution():
    jacobian, d = np.random.default_rng(0).normal(size=(2, 5)), np.array([-0.6, -0.8])
    box, x = Box(np.zeros(5), np.ones(5)), np.full(5, 0.5)
    move = jax.jit(lambda jacobian, x: least_norm_move(jacobian, d, box, x, None, 0.0))
    v = np.linalg.pinv(jacobian) @ d
    np.testing.assert_allclose(move(jacobian, x), v)
    for low_rank in (jacobian[[0, 0]], 0 * jacobian):
        np.testing.assert_allclose(move(low_rank, x), np.linalg.pinv(low_rank) @ d)
    x[0] = v[0] > 0
    np.testing.assert_allclose(move(jacobian, x), [0, *np.linalg.pinv(jacobian[:, 1:]) @ d])


def test_zdt1_is_solved_as_well_as_by_nsga2():
    results = jtabu.solve(ZDT1, runs=2, max_evals=30_000)
    assert np.median(results.hypervolume()) > 0.99 * 0.870
    assert results.igd(get_problem("zdt1").pareto_front()).max() < 0.01
    assert [len(x) for x in results.x] == [100] * 2
    np.testing.assert_allclose(results.fun[0], get_problem("zdt1").evaluate(results.x[0]), atol=1e-12)


def test_each_enhancement_can_be_switched_off_alone():
    def solved(solver):
        return jtabu.solve(ZDT1, solver, max_evals=2000)[0]

    off = {name: solved(VectorTabu(**{name: False})) for name in ("enhanced", "improvement", "blend", "directed")}
    fronts = [*off.values(), solved(VectorTabu()), solved(VectorTabu.paper(archive=100))]
    assert len({front.fun.tobytes() for front in fronts}) == 6
    assert [front.njev > 0 for front in fronts] == [False, True, True, False, True, True]
    np.testing.assert_array_equal(solved(VectorTabu(improvement=False, directed=False)).x, off["enhanced"].x)


def test_the_antenna_beats_the_original_method():
    enhanced, original = (
        jtabu.solve(jtabu.problems.antenna(), VectorTabu(enhanced=flag), max_evals=15_000).best.hypervolume()
        for flag in (True, False)
    )
    assert enhanced > 20 > original  # NSGA-II's median is 18 after twice the evaluations


def opaque_sphere(x):
    """DTLZ2, with a loop and a rule that leave JAX no derivative."""
    solid = jax.custom_vjp(lambda x: x)
    solid.defvjp(lambda x: (x, None), lambda _, g: (g,))
    x = jax.lax.while_loop(lambda x: x[0] > 2, lambda x: x / 2, solid(x))
    return jtabu.problems.dtlz2().objectives(x, 3)


def test_three_objectives_without_derivatives_in_float32():
    problem = jtabu.ParetoProblem(opaque_sphere, [(0, 1)] * 10, reference=[1.1] * 3)
    results = jtabu.solve(problem, max_evals=30_000, dtype="float32")
    assert results.meta["settings"]["gradient"] is False
    assert results.njev == 0
    assert results.fun[0].dtype == np.float32
    assert results.hypervolume() > 0.697
    assert np.median(np.linalg.norm(results.fun[0], axis=1)) < 1.01


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: VectorTabu(shortest=0.5, longest=0.1), "must not exceed"),
        (lambda: VectorTabu(archive=1), "archive"),
        (lambda: jtabu.solve(jtabu.problems.dtlz2(), VectorTabu(archive=2)), "3 objectives"),
        (lambda: jtabu.solve(ZDT1, "mlts"), "these can: vector-tabu"),
        (lambda: jtabu.minimize(jnp.sum, [(0, 1)], solver="vector-tabu"), "cannot treat a scalar"),
        (lambda: jtabu.solve(ZDT1, target=0), "single objective"),
        (lambda: jtabu.solve(jtabu.ParetoProblem(jnp.sin, [(0, 1)] * 2, reference=1)), "each of the 2"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
