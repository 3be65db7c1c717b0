import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem

import jtabu
from jtabu.base.precision import working_in
from jtabu.results import indicators

pytestmark = pytest.mark.xdist_group("zdt1")
ZDT1 = jtabu.problems.zdt(1)
SAMPLE = Path(__file__).parent.parent / "samples" / "fronts-v1.npz"


@pytest.fixture(scope="module")
def results():
    return jtabu.solve(ZDT1, runs=3, max_evals=1500)


def beaten(fun, rivals):
    return np.array([any((rival <= point).all() and (rival < point).any() for rival in rivals) for point in fun])


def test_best_is_the_merged_front(results):
    everything = np.unique(np.concatenate(results.fun), axis=0)
    best = results.best
    np.testing.assert_array_equal(best.fun, everything[~beaten(everything, everything)])
    assert best.nfev == 4500
    for x, fun, run in zip(best.x, best.fun, best.found_by, strict=True):
        assert np.any((results.x[run] == x).all(axis=1) & (results.fun[run] == fun).all(axis=1))


def test_indicators_agree_with_independent_ones(results):
    np.testing.assert_allclose(results.hypervolume(), [HV(ref_point=[1.1, 1.1])(fun) for fun in results.fun])
    np.testing.assert_allclose(results.hypervolume((2, 3)), [HV(ref_point=[2, 3])(fun) for fun in results.fun])
    np.testing.assert_allclose(results.igd(results.best), [IGD(results.best.fun)(fun) for fun in results.fun])
    for front in results:
        assert front.dominated_by(results.best) == beaten(front.fun, results.best.fun).sum()
        assert front.dominated_by(front.fun - [0, 1e-9]) == len(front.fun)
        assert front.dominated_by(front) == 0
    for wrong in ([1], [1, np.nan], "far"):
        with pytest.raises(ValueError, match="2 finite numbers"):
            results.hypervolume(wrong)


def test_a_callback_sees_unpadded_fronts():
    seen = []
    results = jtabu.solve(ZDT1, callback=lambda so_far: seen.append(so_far.best.fun) or True)
    assert results.status == jtabu.Status.CALLBACK
    assert np.isfinite(seen[0]).all()


def test_a_sweep_ranks_by_hypervolume_from_one_reference_and_is_saved(tmp_path):
    problem = jtabu.ParetoProblem(ZDT1.objectives, ZDT1.bounds)
    sweep = jtabu.sweep(problem, None, {"enhanced": [False, True]}, runs=3, max_evals=1500)
    everything = np.concatenate(sweep.results.fun)
    volume = HV(ref_point=everything.max(axis=0) + 0.1 * np.ptp(everything, axis=0))
    medians = [np.median([volume(fun) for fun in sweep[i].fun]) for i in range(2)]
    np.testing.assert_allclose(sweep.scores(), medians)
    assert medians[1] > medians[0]
    assert sweep.best_settings == sweep.ranking()[0][0] == {"enhanced": True}
    assert sweep.fun.shape == sweep.hypervolume().shape == (2, 3)
    with pytest.raises(ValueError, match="no reference point"):
        sweep.best.hypervolume()

    sweep.save(tmp_path / "sweep.npz")
    loaded = jtabu.load(tmp_path / "sweep.npz")
    assert loaded.ranking() == sweep.ranking()
    np.testing.assert_array_equal(loaded.best.x, sweep.best.x)


def test_the_pure_run_gives_the_front_of_solve():
    solved = jtabu.solve(ZDT1, runs=2, max_evals=150)
    run = functools.partial(jtabu.run, ZDT1, None, max_evals=150)
    with working_in(np.float64):
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(2))
        assert jax.eval_shape(jax.vmap(run), keys).x.shape == (2, 100, 30)
        unoptimised = jax.jit(run, compiler_options={"xla_backend_optimization_level": 0})  # compiles far sooner
        pure = [jax.device_get(unoptimised(key)) for key in keys]
    for (x, fun), front in zip(((each.x, each.fun) for each in pure), solved, strict=True):
        np.testing.assert_allclose(x[: len(front.x)], front.x, atol=1e-12)
        np.testing.assert_allclose(fun[: len(front.x)], front.fun, atol=1e-12)
        assert (fun[len(front.x) :] == np.inf).all()


def test_fronts_saved_in_format_1_open_whole():
    """The sample is solve(zdt(1, n=3), VectorTabu(archive=5), runs=2, max_evals=200). Never make it anew."""
    results = jtabu.load(SAMPLE)
    assert (len(results), results.nfev.tolist(), results.success.tolist()) == (2, [200, 200], [True, True])
    assert results.meta["settings"]["archive"] == 5
    for front in (*results, results.best):
        np.testing.assert_allclose(front.fun, get_problem("zdt1", n_var=3).evaluate(front.x), atol=1e-12)
        assert front.violations.tolist() == [0] * len(front.x)
        assert front.hypervolume() == pytest.approx(HV(ref_point=[1.1, 1.1])(front.fun))
        assert front.history.nfev[-1] <= 200
        assert "max_evals" in front.message
    assert [len(x) for x in results.x] == [5, 5]


@pytest.mark.parametrize("objectives", [15, 40])
def test_a_dear_hypervolume_is_estimated_in_any_units(objectives):
    # Each point is 0 in one objective and 1 in the rest, so it adds one unit cube to the cube that all share.
    units = np.logspace(-6, 6, objectives)
    front = (1 - np.eye(objectives)) * units
    assert indicators.is_estimated(front)
    assert not indicators.is_estimated(front[:, :3])
    volume = indicators.hypervolume(front, 2 * units)
    assert volume == pytest.approx((objectives + 1) * units.prod(), rel=0.05)
    assert volume == indicators.hypervolume(front, 2 * units)
