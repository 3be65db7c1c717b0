"""Record what the installed jtabu offers and writes: `python -m tests.release.record`, once, at a release.

The tests beside this file hold every later version to each archive in samples/.
"""

import json
import pickle
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import jtabu
from tests.release import interface, jobs


def stop_after(iterations):
    return lambda so_far: np.max(so_far.nit) >= iterations


def record(folder):
    facts = {"names": interface.names(), "commands": interface.commands(), "answers": {}}
    facts["statuses"] = {status.name: status.value for status in jtabu.Status}
    outcomes = {name: jobs.solve(name) for name in jobs.PAPERS}
    for name in jobs.PAPERS | jobs.DEFAULTS:
        # Chunks are of one iteration and then at most eight.
        stopped = jobs.solve(name, checkpoint=folder / f"{name}.checkpoint", callback=stop_after(2))
        if jtabu.Status.CALLBACK not in stopped.status:
            (folder / f"{name}.checkpoint").unlink()
            stopped = jobs.solve(name, checkpoint=folder / f"{name}.checkpoint", callback=stop_after(1))
        assert jtabu.Status.CALLBACK in stopped.status, name
    jobs.sweep(checkpoint=folder / "sweep.checkpoint", callback=stop_after(2))
    outcomes |= {"sweep": jobs.sweep(), "study": jobs.study(checkpoint=folder / "study.checkpoint")}
    for name, outcome in outcomes.items():
        outcome.save(folder / f"{name}.npz")
        outcome.to_csv(folder / f"{name}.csv")
        if name != "study":
            facts["answers"][name] = jobs.answer(outcome)

    problems = jobs.all_problems()
    facts["values"] = {name: jobs.value_inside(problem) for name, problem in problems.items()}
    asker = jtabu.AskTell(jobs.BOX, jtabu.HookeJeeves.paper(), 7, max_iters=12)
    for _ in range(5):
        asker.tell([jobs.simulator(x, 0.4) for x in asker.ask()])
    features = np.random.default_rng(0).normal(size=(30, 2))
    tree = jtabu.GlobalTreeClassifier(max_pivots=10).fit(features, features.prod(axis=1) > 0)
    pickles = {
        "solvers": jobs.solvers(),
        "problems": problems,
        "outcomes": outcomes,
        "best": {name: outcomes[name].best for name in jobs.PAPERS},
        "ask-tell": asker,
        "tree": (tree, features, tree.predict(features)),
    }
    for name, value in pickles.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    (folder / "facts.json").write_text(json.dumps(facts, indent=1))


if __name__ == "__main__":
    archive = Path(__file__).parent / "samples" / f"{jtabu.__version__}.zip"
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        with zipfile.ZipFile(archive, "x", zipfile.ZIP_DEFLATED) as zipped:
            for file in sorted(Path(scratch).rglob("*")):
                zipped.write(file, file.relative_to(scratch))
