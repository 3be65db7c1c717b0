import functools
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jtabu
from jtabu.base.errors import InputError
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same, bowl
from tests.studies import darts, visiting

pytestmark = pytest.mark.xdist_group("bowl")
PROBLEM = jtabu.Problem(bowl, SQUARE)


def only(problem, optimiser, runs=1, max_evals=50, **options):
    return jtabu.compare({"p": problem}, {"s": optimiser}, runs, max_evals, **options)["p", "s"]


@pytest.fixture(scope="module")
def study():
    return jtabu.compare([PROBLEM], ["monte-carlo", darts], runs=5, max_evals=300, seed=2, targets=0.02)


def test_cells_are_what_solve_gives_and_targets_stop_nothing(study):
    assert_same(study["bowl", "monte-carlo"], jtabu.solve(PROBLEM, "monte-carlo", runs=5, max_evals=300, seed=2))
    assert {row["nfev"] for row in study.runs} == {300}
    assert [row["reached"] for row in study.runs] == [row["fun"] <= 0.02 for row in study.runs]
    assert any(row["reached"] for row in study.runs)
    assert "No solver used gradients" in str(study)


def test_an_outside_run_depends_on_its_seed_and_number_only(study):
    assert len(set(study["bowl", "darts"].fun)) == 5
    assert only(PROBLEM, darts, [3], 300, seed=2).fun == study["bowl", "darts"].fun[3]
    assert only(PROBLEM, darts, [3], 300, seed=3).fun not in study["bowl", "darts"].fun


def test_scipy_is_counted_stopped_and_timed():
    seen = []

    def evolution(fun, bounds, max_evals, seed):
        def watched(x):
            seen.append((fun(x), x.copy()))
            return seen[-1][0]

        optimize.differential_evolution(watched, bounds, seed=seed, tol=0)

    study = jtabu.compare(PROBLEM, evolution, 1, 437, targets=1e-3)
    run, values = study["bowl", "evolution"][0], np.array([value for value, _ in seen])
    assert (run.nfev, len(seen), run.status, run.success) == (437, 437, jtabu.Status.MAX_EVALS, True)
    assert (run.fun, run.x.tolist()) == (values.min(), seen[values.argmin()][1].tolist())
    assert run.fun == pytest.approx(np.sum((run.x - 0.3) ** 2))
    np.testing.assert_array_equal(run.history.fun, values[run.history.nfev - 1])
    first = np.argmax(values <= 1e-3) + 1
    assert first <= study.summary[0]["ert"] <= first * 2 ** (1 / 8)


def test_gradients_are_counted_and_owned_up_to():
    def newton(fun, bounds, max_evals, seed):
        corner = np.array([1.0, -1.0])
        fun(corner - fun.with_gradient(corner)[1] / 2)

    study = jtabu.compare(PROBLEM, [newton, darts], 2, 10)
    assert (study.summary[0]["nfev"], study.summary[0]["njev"]) == (2, 1)
    assert study.summary[0]["worst"] < 1e-30
    assert "Gradients were used by newton." in str(study)


def test_an_optimiser_that_raises_fails_that_run_only():
    calls = iter(range(3))

    def fragile(fun, bounds, max_evals, seed):
        fun([0.3, 0.3])
        1 / (next(calls) - 1)

    study = jtabu.compare(PROBLEM, fragile, 3, 10, targets=0)
    results = study["bowl", "fragile"]
    assert (results.success.tolist(), results.fun.tolist()) == ([True, False, True], [0, 0, 0])
    assert "ZeroDivisionError" in results[1].message
    assert (study.summary[0]["failed"], study.summary[0]["successes"]) == (1, 2)
    assert "Error in 1 of 3 runs of fragile on bowl: ZeroDivisionError" in str(study)
    assert "shape (2,)" in only(PROBLEM, visiting(np.zeros((4, 2)))).error[0]
    assert "uncounted" in only(PROBLEM, lambda fun, *rest: pickle.dumps(fun)).error[0]
    assert only(PROBLEM, visiting()).status == jtabu.Status.NO_FINITE_VALUE


def test_points_are_clipped_and_feasible_ones_come_first():
    rule = {"type": "ineq", "fun": lambda x: x[0] - 0.5}
    problem = jtabu.Problem(lambda x: jnp.where(x[1] < 0, jnp.nan, bowl(x)), SQUARE, constraints=rule)
    tour = visiting([0.3, 0.3], [1, -1], [7, 0.3], [0.4, 0.3])
    run = only(problem, tour)[0]
    assert tour.told == pytest.approx([0.2e6, np.inf, 0.49, 0.01 + 0.1e6])
    assert (run.x.tolist(), run.fun, run.feasible) == ([1, 0.3], pytest.approx(0.49), True)
    run = only(problem, visiting([0.3, 0.3], [0.4, 0.3]))[0]
    assert (run.status, run.maxcv, run.success) == (jtabu.Status.INFEASIBLE, pytest.approx(0.1), False)


def test_a_system_ends_when_solved_and_otherwise_ranks_by_merit():
    system = jtabu.SystemProblem(SQUARE, eq=lambda x: x - 0.5)
    study = jtabu.compare(
        system, {"root": visiting([0, 0], [0.5, 0.5], [1, 1]), "miss": visiting([0, 0])}, 1, 9, targets=1e-6
    )
    assert [(row["nfev"], row["median"], row["ert"]) for row in study.summary] == [(2, 0, 2), (1, 0.5, np.inf)]
    with pytest.raises(InputError, match="cannot be lower"):
        jtabu.compare(system, darts, targets=1e-9)


def test_with_no_target_an_outside_answer_is_checked_for_a_root_within_the_budget():
    calls = []

    def rows(x):
        calls.append(x)
        return [1e15 * (x[0] ** 2 - 0.5), 1e-15 * (x[1] - 0.5)]

    system = jtabu.SystemProblem(SQUARE, eq=jtabu.blackbox(rows))
    study = jtabu.compare(system, {"root": visiting([0.707, 0.501]), "miss": visiting([0.5**0.5, 0])}, 1, 60)
    root, miss = study.summary
    assert (root["successes"], root["ert"], root["rank"], miss["successes"]) == (1, root["nfev"], 1, 0)
    assert len(calls) == root["nfev"] + miss["nfev"] + 2  # each cell learns the shape from one call
    np.testing.assert_allclose(study["system", "root"].x, [[0.5**0.5, 0.5]], rtol=1e-14)
    assert "1/1" in str(study)
    cut = jtabu.compare(system, {"root": visiting([0.707, 0.501])}, 1, 5)["system", "root"][0]
    assert (cut.nfev, cut.success) == (5, False)


def test_fronts_are_compared_by_hypervolume_from_one_point(tmp_path):
    problem = jtabu.ParetoProblem(lambda x: x, [(0, 10)] * 2, name="plane")
    solvers = {"none": visiting(), "one": visiting([5, 5], [6, 6], [5, 5]), "two": visiting([0, 10], [10, 0], [2, 2])}
    jtabu.compare(problem, solvers, 4, 9, targets=50).save(tmp_path / "study.npz")
    study = jtabu.load(tmp_path / "study.npz")
    assert study.reference("plane").tolist() == [11, 11]
    found = [[row[name] for name in ("median", "points", "rank", "successes", "failed")] for row in study.summary]
    assert found == [[0, 0, 3, 0, 4], [36, 1, 2, 0, 0], [81 + 2 + 2, 3, 1, 4, 0]]
    frame = study["plane", "two"].to_dataframe()
    assert frame[frame.run == 1][["f1", "x2"]].values.tolist() == [[0, 10], [2, 2], [10, 0]]
    assert study["plane", "two"].best.to_dataframe().f2.tolist() == [10, 2, 0]


def test_a_long_run_keeps_exactly_its_undominated_points():
    points = np.random.default_rng(0).dirichlet([2, 2, 1], 1500)[:, :2].round(2)
    front = only(jtabu.ParetoProblem(lambda x: -x, [(0, 1)] * 2), visiting(*points), max_evals=1500)[0]
    kept = {tuple(p) for p in points if not np.any(np.all(points >= p, 1) & np.any(points > p, 1))}
    assert sorted(map(tuple, front.x)) == sorted(kept)


def test_ctrl_c_gives_the_finished_cells():
    def interrupted(fun, bounds, max_evals, seed):
        raise KeyboardInterrupt

    with pytest.raises(jtabu.Interrupted) as caught:
        jtabu.compare(PROBLEM, [darts, interrupted, darts], 2, 10)
    assert list(caught.value.results) == [("bowl", "darts")]
    assert "1 of 3 cells" in str(caught.value.results)


def test_an_executor_changes_nothing(study):
    with ThreadPoolExecutor(2) as pool:
        assert_same(only(PROBLEM, darts, 5, 300, seed=2, executor=pool), study["bowl", "darts"])


def test_a_checkpoint_resumes_and_refuses_strangers(tmp_path):
    started, stop_at = [], [2]

    def counted(fun, bounds, max_evals, seed):
        if len(started) in stop_at:
            raise KeyboardInterrupt
        started.append(seed)
        darts(fun, bounds, max_evals, seed)

    resume = functools.partial(only, checkpoint=tmp_path, runs=4)
    with pytest.raises(jtabu.Interrupted):
        resume(PROBLEM, counted)
    stop_at.clear()
    assert_same(resume(jtabu.Problem(lambda x: bowl(x), SQUARE), counted), only(PROBLEM, darts, 4))
    assert len(started) == len(set(started)) == 4

    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    strangers = [
        ("problem", jtabu.Problem(lambda x: bowl(x, 0.31), SQUARE), counted, {}),
        ("problem", jtabu.Problem(bowl, [(-1, 2)] * 2), counted, {}),
        (r"budget \(50, not 60\)", PROBLEM, counted, {"max_evals": 60}),
        ("seed", PROBLEM, counted, {"seed": 1}),
        ("optimiser", PROBLEM, darts, {}),
    ]
    for cause, problem, optimiser, options in strangers:
        with pytest.raises(InputError, match=f"p_s_.*run-0.npz is from another {cause}"):
            resume(problem, optimiser, **options)
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    max(files).write_bytes(files[max(files)][:-40])
    with pytest.raises(InputError, match="run-3.npz .* damaged"):
        resume(PROBLEM, counted)


def test_a_full_disk_does_not_cost_the_answer(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert_same(only(PROBLEM, darts, 2, checkpoint=tmp_path), only(PROBLEM, darts, 2))


def test_a_black_box_sees_the_counted_points_and_may_raise(tmp_path):
    seen = []

    def simulator(x):
        seen.append(x)
        return np.sum((x - 0.3) ** 2) + 0 / (len(seen) - 8)

    problem = jtabu.Problem(jtabu.blackbox(simulator), SQUARE)
    results = only(problem, darts, 2, 5, checkpoint=tmp_path)
    assert (results.nfev.tolist(), results.success.tolist(), len(seen)) == ([5, 3], [True, False], 8)
    assert results.fun[0] == min(np.sum((x - 0.3) ** 2) for x in seen[:5])
    assert_same(only(problem, darts, 2, 5, checkpoint=tmp_path), only(PROBLEM, darts, 2, 5))
    terms = jtabu.MinimaxProblem(jtabu.blackbox(lambda x: np.abs(x - 2)), SQUARE)
    assert only(terms, visiting([9, 0.5])).fun == 1.5


def test_a_study_of_both_kinds_of_solver_resumes(study, tmp_path):
    for runs_saved in (0, 6):
        assert len(list(tmp_path.iterdir())) == runs_saved
        again = jtabu.compare([PROBLEM], ["monte-carlo", darts], 5, 300, seed=2, targets=0.02, checkpoint=tmp_path)
        assert again.runs == study.runs


def test_each_cell_hands_its_own_checkpoint_and_the_executor_to_solve(study, tmp_path, monkeypatch):
    calls = []

    def solve(*_, executor, checkpoint, **__):
        calls.append({"thread": executor.submit(threading.current_thread).result().name, "checkpoint": checkpoint})
        return study["bowl", "darts"]

    monkeypatch.setattr("jtabu.study.compare.solve", solve)
    with ThreadPoolExecutor(1, "ours") as pool:
        jtabu.compare({"../A": PROBLEM, "../a": PROBLEM}, "hj", 5, 9, checkpoint=tmp_path, executor=pool)
    assert [call["thread"].startswith("ours") for call in calls] == [True, True]
    assert [call["checkpoint"].parent for call in calls] == [tmp_path] * 2
    assert len({call["checkpoint"].name.lower() for call in calls}) == 2


def test_a_saved_study_opens_whole(study, tmp_path):
    study.save(tmp_path / "study.npz")
    loaded = jtabu.load(tmp_path / "study.npz")
    assert (loaded.summary, loaded.runs, loaded.meta) == (study.summary, study.runs, study.meta)
    sample = jtabu.load(ROOT / "tests" / "samples" / "study-v1.npz")
    assert (sample.problems, sample.solvers) == (["branin"], ["monte-carlo", "darts"])
    for row in sample.summary:
        results = sample["branin", row["solver"]]
        values = [jtabu.problems.branin().evaluate(x) for x in results.x]
        assert (row["median"], row["target"], row["nfev"]) == (pytest.approx(np.median(values)), 1, 200)
        assert results[0].history.fun[-1] == results.fun[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": []}, "at least one"),
        ({"problems": [bowl]}, "each problem must be"),
        ({"solvers": ["monte-karlo"]}, "Did you mean 'monte-carlo'"),
        ({"solvers": [jtabu.MonteCarlo]}, "call it"),
        ({"solvers": [pytest.fail, "hj"], "runs": 0}, "as f\\(fun, bounds, max_evals, seed\\)"),
        ({"solvers": [lambda *_: pytest.fail("it ran"), "vector-tabu"]}, "vector-tabu on bowl: .* cannot treat"),
        ({"runs": 0}, "runs"),
        ({"max_evals": {"bowel": 5}}, "Did you mean 'bowl'"),
        ({"target": 1}, "Did you mean 'targets'"),
        ({"targets": np.nan}, "finite"),
        ({"checkpoint": __file__}, "must be a folder"),
        ({"executor": "localhost"}, "executor must be"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, message):
    with pytest.raises(InputError, match=message):
        jtabu.compare(**{"problems": [PROBLEM], "solvers": [darts]} | arguments)
