import itertools

import numpy as np
import pytest
from scipy import stats

import jtabu
from jtabu.batch.program import program_for
from jtabu.study.points import read_points
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("bowl")
PROBLEM = jtabu.Problem(bowl, SQUARE)


@pytest.fixture(scope="module")
def sweep():
    return jtabu.sweep(PROBLEM, "monte-carlo", {"batch": [1, 64]}, runs=5, max_iters=10)


def test_settings_that_change_shapes_run_side_by_side(sweep):
    assert sweep.nfev.tolist() == [[11] * 5, [641] * 5]
    assert_same(sweep[1], jtabu.solve(PROBLEM, "monte-carlo", runs=5, max_iters=10))
    assert sweep[0].meta["settings"] == {"batch": 1}


def test_best_and_ranking(sweep):
    assert sweep.best.fun == sweep.fun.min()
    assert sweep.best_settings == {"batch": 64}
    assert sweep.ranking() == [({"batch": 64}, np.median(sweep.fun[1])), ({"batch": 1}, np.median(sweep.fun[0]))]
    np.testing.assert_array_equal(sweep.scores(np.max), sweep.fun.max(axis=1))


def test_round_trip(sweep, tmp_path):
    sweep.save(tmp_path / "sweep.npz")
    loaded = jtabu.load(tmp_path / "sweep.npz")
    assert_same(loaded, sweep)
    assert loaded.grid == {"batch": [1, 64]}


def test_a_list_runs_just_those_settings(sweep):
    listed = jtabu.sweep(PROBLEM, "monte-carlo", [{}, {"batch": 1}], runs=5, max_iters=10)
    assert (listed.settings, listed.grid) == ([{"batch": 64}, {"batch": 1}], {})
    np.testing.assert_array_equal(listed.fun, sweep.fun[::-1])
    assert [label.get_text() for label in jtabu.plots.heat_map(listed).axes[0].get_yticklabels()] == ["64", "1"]


def test_frames_and_tables_follow_the_settings(sweep):
    frame = sweep.to_dataframe()
    assert frame.groupby("batch").fun.median().tolist() == sweep.scores().tolist()
    np.testing.assert_array_equal(frame[["x1", "x2"]], sweep.results.x)
    assert sweep.to_markdown().splitlines()[4].startswith(f"| 64 | {np.median(sweep.fun[1]):.6g} |")


def test_samples_are_seeded_and_lists_give_no_repeats():
    def draw(grid, samples, seed=0):
        return [tuple(point.values()) for point in read_points(grid, samples, seed, int).points]

    lists = {"a": range(3), "b": ["x", "y"]}
    assert sorted(draw(lists, 6)) == list(itertools.product(*lists.values()))
    mixed = {"a": stats.loguniform(1e-6, 1), "b": [1, 2]}
    assert draw(mixed, 300)[:5] == draw(mixed, 5) != draw(mixed, 5, seed=1)
    assert stats.kstest([a for a, _ in draw(mixed, 300)], mixed["a"].cdf).pvalue > 0.01
    assert len(set(draw(dict.fromkeys("abcdefghijklmnopqrstuvwxyz", range(100)), 50))) == 50


def test_data_shares_a_compilation_and_lands_in_its_place(tmp_path):
    centres = [0.5, -0.25, 0.0]
    problem, options = jtabu.Problem(bowl, SQUARE, args=0.1), {"runs": 4, "max_iters": 10}
    before = program_for.cache_info().misses
    swept = jtabu.sweep(problem, "monte-carlo", {"batch": [64, 1], "args": centres}, **options)
    assert program_for.cache_info().misses - before <= 2
    assert swept.grid == {"batch": [64, 1], "args": centres}
    assert swept.nfev[..., 0].tolist() == [[641] * 3, [11] * 3]
    np.testing.assert_allclose(swept.fun, np.sum((swept.x - np.reshape(centres, (3, 1, 1))) ** 2, axis=-1))
    assert problem.args == (0.1,)

    shorter = options | {"max_iters": 4, "checkpoint": tmp_path / "job.npz"}
    for limits in (shorter, shorter | options):
        resumed = jtabu.sweep(problem, "monte-carlo", {"batch": [64, 1], "args": centres}, **limits)
    assert_same(resumed, swept)

    other = jtabu.Problem(bowl, [(2, 3)] * 2, args=2.5, name="other")
    jtabu.sweep(problem, "monte-carlo", [{}, {"problem": other}], **options).save(tmp_path / "sweep.npz")
    both = jtabu.load(tmp_path / "sweep.npz")
    assert both.settings == [{"problem": "bowl"}, {"problem": "other"}]
    assert both[1].meta["problem"]["bounds"] == [[2, 3]] * 2
    assert_same(both[1], jtabu.solve(other, "monte-carlo", **options))


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ([], {}, "at least one setting"),
        ({"batch": stats.randint(1, 9)}, {}, "samples=50"),
        ({"batch": [1, 2]}, {"samples": 3}, "only 2 settings"),
        ([{"batch": 1}], {"samples": 1}, "not from a list"),
        ([{"batch": 1}, {"bach": 2}], {}, "Did you mean 'batch'"),
        ({"problem": [jtabu.Problem(bowl, [(0, 1)])]}, {}, "use jtabu.compare"),
        ({"problem": [PROBLEM], "args": [1]}, {}, "not both"),
    ],
)
def test_refusals(grid, options, message):
    with pytest.raises(ValueError, match=message):
        jtabu.sweep(PROBLEM, "monte-carlo", grid, **options)


def test_a_problem_that_builds_its_own_args_refuses_others():
    with pytest.raises(ValueError, match="builds its own args"):
        jtabu.sweep(jtabu.problems.routing(1), "hj", {"args": [()]})


def test_many_values_of_one_setting_are_drawn_against_their_scores():
    steps = np.geomspace(1e-3, 1, 9).tolist()
    listed = jtabu.sweep(PROBLEM, "hj", [{"first_step": step} for step in steps], runs=2, max_evals=20)
    points = jtabu.plots.heat_map(listed).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, np.column_stack([steps, np.median(listed.fun, axis=1)]))
