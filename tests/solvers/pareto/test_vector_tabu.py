import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import jtabu
from jtabu import Status, VectorTabu, legacy
from jtabu.base.precision import working_in
from jtabu.formulation.box import Box
from jtabu.solvers.pareto.archive import Points, new_archive, offer
from jtabu.solvers.pareto.directed_search import desired_direction, least_norm_move
from jtabu.solvers.pareto.progress import Milestone
from jtabu.solvers.pareto.vector_tabu import improvement_metric
from jtabu.solvers.pareto.volume import contributions

pytestmark = pytest.mark.xdist_group("zdt1")
ZDT1 = jtabu.problems.zdt(1)


@pytest.fixture(autouse=True)
def float64():
    with working_in(np.float64):
        yield


def test_the_improvement_metric_on_a_worked_example():
    fun = jnp.array([[1.0, 4], [2, 2], [4, 1], [3, 3], [np.inf, np.inf]])
    np.testing.assert_allclose(jax.jit(improvement_metric)(fun), [5, 6, 5, 8 / 3, 0])


@jax.jit(static_argnums=2)
def archived(fun, shortfall, by_volume):
    points = Points(jnp.arange(len(fun), dtype=float)[:, None], fun, shortfall, shortfall)
    return offer(new_archive(20, jax.tree.map(lambda leaf: leaf[:1], points)), points, by_volume)[0]


def kept(fun, shortfall=0.0, by_volume=True):
    archive = jax.device_get(archived(fun, np.zeros(len(fun)) + shortfall, by_volume))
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


@pytest.mark.parametrize("by_volume", [False, True])
def test_a_full_archive_keeps_its_ends_and_spreads_evenly(by_volume):
    along = np.random.default_rng(0).uniform(size=300) ** 2
    chosen = np.sort(along[kept(np.column_stack([along, 1e6 * (1 - along)]), by_volume=by_volume)])
    assert len(chosen) == 20
    assert (chosen[0], chosen[-1]) == (along.min(), along.max())
    gaps = 19 * np.diff(chosen)  # all 1, were the spread perfect
    assert 0.5 < gaps.min() <= gaps.max() < 3


@pytest.mark.parametrize("objectives", [2, 3])
def test_contributions_are_moocores(objectives):
    generator = np.random.default_rng(0)
    on_sphere = np.sqrt(generator.dirichlet(np.ones(objectives), 21))
    lattice = np.array([row for row in np.ndindex((21,) * objectives) if sum(row) == 20]) / 20  # full of ties
    for fun in (on_sphere, generator.permutation(lattice)[:21]):
        without = [moocore.hypervolume(np.delete(fun, row, axis=0), ref=1.1) for row in range(len(fun))]
        expected = moocore.hypervolume(fun, ref=1.1) - np.array(without)
        np.testing.assert_allclose(jax.jit(contributions)(fun, 1.1), expected, atol=1e-12)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), ((1e-9, 1e6), (0, -1e9))])
def test_a_real_gain_does_not_depend_on_units(scale, shift):
    def gains(now, before, shortfalls=(0.0, 0.0)):
        both = [Milestone(fun * scale + shift, each, 0) for fun, each in zip((now, before), shortfalls, strict=True)]
        return jax.jit(Milestone.gains_on)(*both)

    line = np.linspace((0, 1), (1, 0), 50)
    assert gains(line - 0.01, line)
    assert gains(line, np.linspace((0, 1), (0.8, 0.2), 50))  # a longer front
    assert not any(gains(now, line) for now in (line, line - 1e-5, line + 0.01))
    assert gains(line + 1, line, (0.5, 1.0))
    assert gains(line, line + np.inf, (0.0, np.inf))
    assert not gains(line - 1, line, (1.0, 1.0))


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


def test_zdt1_is_solved_as_well_as_by_sms_emoa():
    results = jtabu.solve(ZDT1, runs=2, max_evals=30_000)
    assert np.median(results.hypervolume()) > 0.8715
    assert results.igd(get_problem("zdt1").pareto_front()).max() < 0.01
    assert [len(x) for x in results.x] == [100] * 2
    np.testing.assert_allclose(results.fun[0], get_problem("zdt1").evaluate(results.x[0]), atol=1e-12)


def test_each_enhancement_can_be_switched_off_alone():
    def solved(solver):
        return jtabu.solve(ZDT1, solver, max_evals=8000)[0]

    off = {name: solved(VectorTabu(**{name: False})) for name in ("enhanced", "improvement", "blend", "directed")}
    fronts = [*off.values(), solved(VectorTabu())]
    assert len({front.fun.tobytes() for front in fronts}) == 5
    assert [front.njev > 0 for front in fronts] == [False, True, True, False, True]
    np.testing.assert_array_equal(solved(VectorTabu(improvement=False, directed=False)).x, off["enhanced"].x)


def test_with_no_limit_a_run_stops_once_its_front_is_found():
    front = jtabu.solve(ZDT1)[0]
    assert front.status == Status.SEARCHED_ENOUGH
    assert front.nfev < 60_000  # of 300,000
    assert front.hypervolume() > 0.871


def test_the_papers_method_stops_early_only_when_asked(tmp_path):
    """It also shows that a front outlives a change of the state's form, which adding `stall` brings about."""
    problem = jtabu.ParetoProblem(lambda x: [x[0] ** 2, (x[0] - 1) ** 2], [(-2, 2)], reference=(1, 1))
    job = {"problem": problem, "solver": VectorTabu.paper(), "checkpoint": tmp_path / "front"}
    whole = jtabu.solve(**job)[0]
    assert (whole.status, whole.nfev) == (Status.MAX_EVALS, 10_000)
    with pytest.warns(Warning, match="carry on from their best points"):
        stalled = jtabu.solve(**job, stall=1, max_evals=20_000)[0]
    assert stalled.status == Status.STALLED
    assert 10_000 < stalled.nfev < 10_100
    assert len(np.intersect1d(stalled.x, whole.x)) > 130


def test_stall_waits_for_a_front_that_still_gains():
    front = jtabu.solve(ZDT1, VectorTabu(gradient=False), stall=3000)[0]
    assert front.status == Status.STALLED
    assert front.nfev < 50_000
    assert front.hypervolume() > 0.87


def test_an_old_checkpoints_defaults_count_as_todays():
    old, now = {"directed_evals": 700, "patience": 100, "reach": 0.25, "probes": 10}, VectorTabu().settings
    assert legacy.upgraded_settings(old, now).items() <= now.items()
    assert legacy.upgraded_settings(old | {"probes": 5}, now)["probes"] == 5
    assert legacy.upgraded_settings(now | old, now) == now | old


def test_the_antenna_beats_nsga2():
    results = jtabu.solve(jtabu.problems.antenna(), runs=2, max_evals=30_000)
    assert min(run.hypervolume() for run in results) > 25  # NSGA-II's median is 18
    assert not results.nan_gradients.any()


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
