"""What users stored with a release opens whole, and the papers' solvers keep their seeded answers."""

import csv
import pickle

import numpy as np
import pytest

import jtabu
from tests.release import jobs

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def assert_answer(results, expected, rounding=1e-9):
    """Processors and versions of XLA round differently, so a new run is held to nine digits."""
    for name, column in jobs.answer(results).items():
        for got, wanted in zip(column, expected[name], strict=True):
            np.testing.assert_allclose(got, wanted, rtol=rounding, atol=rounding * 1e-2, err_msg=name)


def unpickled(stored, name):
    return pickle.loads((stored / f"{name}.pickle").read_bytes())


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def resumed(call, path):
    """The job's end, once it is seen to go on from its checkpoint: a fresh start would report one iteration first."""
    before, reports = jtabu.load(path), []
    after = call(checkpoint=path, callback=reports.append)
    unfinished = before.status == jtabu.Status.RUNNING
    assert unfinished.any()
    assert np.all(np.ravel(reports[0].nit)[unfinished] > before.nit[unfinished])
    assert np.all(np.ravel(reports[0].nfev) >= before.nfev)
    return after


@pytest.mark.parametrize("name", jobs.PAPERS)
def test_a_papers_solver_keeps_its_answer_and_its_checkpoint_carries_on(name, stored, facts):
    assert_answer(jobs.solve(name), facts["answers"][name])
    ended = resumed(lambda **options: jobs.solve(name, **options), stored / f"{name}.checkpoint")
    assert_answer(ended, facts["answers"][name])


@pytest.mark.parametrize("name", jobs.DEFAULTS)
def test_a_default_solvers_checkpoint_carries_on(name, stored):
    before = jtabu.load(stored / f"{name}.checkpoint")
    after = resumed(lambda **options: jobs.solve(name, **options), stored / f"{name}.checkpoint")
    assert np.all(after.fun <= before.fun)
    assert np.all(after.nfev > before.nfev)


def test_a_sweeps_checkpoint_carries_on(stored, facts):
    assert_answer(resumed(jobs.sweep, stored / "sweep.checkpoint"), facts["answers"]["sweep"])


def test_a_studys_checkpoint_is_used_as_it_is(stored):
    files = {path: path.read_bytes() for path in (stored / "study.checkpoint").iterdir()}
    study, saved = jobs.study(checkpoint=stored / "study.checkpoint"), jtabu.load(stored / "study.npz")
    for cell, results in saved.cells.items():
        assert_answer(study.cells[cell], jobs.answer(results), rounding=0)
    assert {path: path.read_bytes() for path in (stored / "study.checkpoint").iterdir()} == files


def test_saved_and_pickled_results_open_whole(stored, facts):
    for name, pickled in unpickled(stored, "outcomes").items():
        for outcome in (pickled, jtabu.load(stored / f"{name}.npz")):
            assert repr(outcome)
            outcome.to_csv(stored / "again.csv")
            for then, now in zip(rows(stored / f"{name}.csv"), rows(stored / "again.csv"), strict=True):
                assert then.items() <= now.items(), name
            if name != "study":
                assert_answer(outcome, facts["answers"][name], rounding=0)
    for name, best in unpickled(stored, "best").items():
        loaded = jtabu.load(stored / f"{name}.npz").best
        assert (best.status, best.message) == (loaded.status, loaded.message)
        np.testing.assert_equal((best.x, best.history), (loaded.x, loaded.history))
        np.testing.assert_equal(best.extra, {key: loaded.extra[key] for key in best.extra})


def test_pickled_solvers_keep_their_settings(stored, facts):
    solvers, today = unpickled(stored, "solvers"), jobs.solvers()
    for name, solver in solvers.items():
        assert type(solver) is type(today[name])
        assert solver.replace() == solver
        if name.endswith(".paper") and name != "BasinTabu.paper":
            assert solver == today[name]
    results = jtabu.solve(jobs.rippled(), solvers["HookeJeeves.paper"], seed=7, **jobs.PAPERS["hj"][2])
    assert_answer(results, facts["answers"]["hj"])


def test_pickled_problems_keep_their_values(stored, facts):
    for name, problem in unpickled(stored, "problems").items():
        np.testing.assert_allclose(jobs.value_inside(problem), facts["values"][name], rtol=1e-9, err_msg=name)


def test_a_pickled_ask_and_tell_search_goes_on(stored, facts):
    search = unpickled(stored, "ask-tell")
    assert search.result.nfev >= 5
    while not search.done:
        search.tell([jobs.simulator(x, 0.4) for x in search.ask()])
    assert_answer([search.result], facts["answers"]["hj, black box"])


def test_a_pickled_tree_predicts_as_it_did(stored):
    tree, features, labels = unpickled(stored, "tree")
    np.testing.assert_array_equal(tree.predict(features), labels)
