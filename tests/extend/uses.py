"""All that a solver written outside the package is promised."""

import pickle

import numpy as np
from distributed import Client, LocalCluster

import jtabu
from tests.plain import SQUARE, assert_same

BRANIN, JOB = jtabu.problems.branin(), {"runs": 4, "max_evals": 1000}


def local_cluster():
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=1, threads_per_worker=1, **quiet)


def use_everywhere(method, grid, folder, cluster):
    """`grid` holds only the solver's own value of one setting. Returns a batch of runs."""
    batch = jtabu.solve(BRANIN, method, **JOB)
    assert batch.best.fun < 0.5
    assert_same(jtabu.sweep(BRANIN, method, grid, **JOB)[0], batch)
    assert_same(jtabu.compare([BRANIN], [method], **JOB)["branin", type(method).__name__], batch)
    assert_same(jtabu.solve(BRANIN, pickle.loads(pickle.dumps(method)), **JOB), batch)
    with Client(cluster, set_as_default=False) as client:
        assert_same(jtabu.solve(BRANIN, method, executor=client, **JOB), batch)

    jtabu.solve(BRANIN, method, runs=4, max_evals=300, checkpoint=folder / "job.npz")
    assert_same(jtabu.solve(BRANIN, method, checkpoint=folder / "job.npz", **JOB), batch)

    search = jtabu.AskTell(SQUARE, method, max_evals=20)
    while not search.done:
        search.tell([np.sum(x) for x in search.ask()])
    expected = jtabu.minimize(jtabu.blackbox(np.sum), SQUARE, solver=method, max_evals=20)
    assert_same(pickle.loads(pickle.dumps(search)).result, expected)
    return batch
