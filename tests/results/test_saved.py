import json
import os
import random

import numpy as np
import pytest

import jtabu
from jtabu.base.errors import InputError
from tests.conftest import ROOT
from tests.plain import SQUARE, assert_same, bowl

pytestmark = pytest.mark.xdist_group("bowl")
SAMPLES = ROOT / "tests" / "samples"
CONTENTS = ("results", "sweep", "fronts", "study", "checkpoint")


@pytest.fixture(scope="module")
def results():
    return jtabu.solve(jtabu.Problem(bowl, SQUARE, name="=böwl"), "monte-carlo", runs=[4, 2, 9], seed=3, max_evals=200)


def test_round_trip_records_how_the_results_were_made(results, tmp_path):
    results.save(tmp_path / "new" / "any.name")
    loaded = jtabu.load(tmp_path / "new" / "any.name")
    assert_same(loaded, results)
    np.testing.assert_array_equal(loaded[2].history, results[2].history)
    assert loaded.meta == results.meta
    assert (loaded.seed, loaded.run.tolist(), loaded.meta["solver"]) == (3, [4, 2, 9], "MonteCarlo")
    assert loaded.meta["settings"] == {"batch": 64}
    assert loaded.meta["versions"]["numpy"] == np.__version__


def test_version_1_samples_open_whole():
    results, sweep = jtabu.load(SAMPLES / "results-v1.npz"), jtabu.load(SAMPLES / "sweep-v1.npz")
    for outcome in (results, sweep.results):
        for result in outcome:
            assert result.fun == pytest.approx(jtabu.problems.polyphase(3).evaluate(result.x), abs=1e-12)
            assert (result.history.fun[-1], result.nit, result.status) == (result.fun, 50, jtabu.Status.MAX_ITERS)
    assert (len(results), results.seed, results.meta["settings"]["tenures"]) == (3, 1, [200, 100, 20])
    assert sweep.fun.shape == (2, 3)
    assert sweep.settings == [{"periods": (4, 9)}, {"periods": (4, 19)}]


def test_foreign_damaged_and_newer_files_are_refused_by_name(results, tmp_path):
    path = tmp_path / "file.npz"
    results.save(path)
    whole = path.read_bytes()
    for damaged in (b"", b"text", whole[:-30], whole[:100] + b"\0" * 20 + whole[120:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="file.npz was not saved by jtabu, or is damaged"):
            jtabu.load(path)
    np.savez(path, header=np.array([{"pickled": True}]))
    with pytest.raises(ValueError, match="not saved by jtabu"):
        jtabu.load(path)
    np.savez(path, header=json.dumps({"format": "jtabu", "version": 99}))
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        jtabu.load(path)


def test_a_failed_save_keeps_the_old_file(results, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "kept").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="cannot write .*kept: No space"):
        results.save(tmp_path / "kept")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def edited(arrays, draw):
    """With one entry, or one part of the header, removed or replaced."""
    arrays, header = dict(arrays), json.loads(arrays["header"].item())
    if draw.random() < 0.5:
        name = draw.choice(sorted(set(arrays) - {"header"}))
        old = arrays.pop(name)
        others = [old[:-1], old[:0], old[..., None], old.astype(str), old.ravel()[0], np.full(old.shape, 99)]
        arrays |= draw.choice([{}, *({name: other} for other in others)])
    else:
        part = header
        key = draw.choice(list(part))
        while isinstance(part[key], dict | list) and part[key] and draw.random() < 0.8:
            part = part[key]
            key = draw.choice(list(part) if isinstance(part, dict) else range(len(part)))
        part[key] = draw.choice([None, "text", -1, 1e999, [], {}, [[1]]])
        if draw.random() < 0.3:
            del part[key]
    return arrays | {"header": np.array(json.dumps(header))}


@pytest.mark.parametrize("sample", sorted(path.stem for path in SAMPLES.glob("*.npz") if path.stem[:-3] in CONTENTS))
def test_an_edited_file_opens_whole_or_is_refused_by_name(sample, tmp_path):
    arrays, draw, refusals = dict(np.load(SAMPLES / f"{sample}.npz")), random.Random(0), []
    for _ in range(60):
        np.savez(tmp_path / "file.npz", **edited(arrays, draw))
        try:
            outcome = jtabu.load(tmp_path / "file.npz")
        except InputError as error:
            refusals.append(str(error))
            continue
        for results in outcome.cells.values() if "study" in sample else [getattr(outcome, "results", outcome)]:
            assert [result.run for result in results if result.message] == results.run.tolist()
            assert len(results.params) == len(results)
    assert 0 < len(refusals) < 60
    assert all("file.npz" in refusal for refusal in refusals)
