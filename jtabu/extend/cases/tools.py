"""What the cases of all kinds share."""

import contextlib
import math
from collections.abc import Callable, Iterator
from unittest import mock

import chex
import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jtabu
from jtabu.base.aliases import PyTree, Unchecked
from jtabu.base.precision import working_in
from jtabu.batch import driver
from jtabu.extend.trial import Trial
from jtabu.search.evaluator import Evaluator
from jtabu.search.solver import Solver, solver

SQUARE = ((-1, 1), (-1, 1))
NOT_FINITE = (np.nan, np.inf, -np.inf)
BAD_BOUNDS = (((0, np.inf), "finite"), ((1, -1), "exceed"), ((np.nan, 1), "finite"))

SEEN: list[np.ndarray] = []
"""A row for each call of a watched function."""

raises = np.testing.assert_raises_regex


def note(row: Array) -> None:
    """Add a row to SEEN from within a compiled search."""
    # Sent as raw words, because XLA's threads would round float64 to the process's default precision.
    words, dtype = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(row), jnp.uint32), row.dtype
    jax.debug.callback(lambda words: SEEN.append(np.array(words).view(dtype).ravel()), words)


def broken(x: Array) -> Array:
    raise KeyError("mine")


def is_close(value: Unchecked, expected: Unchecked, *, rtol: float = 0.0, atol: float = 1e-12) -> bool:
    return math.isclose(value, expected, rel_tol=rtol, abs_tol=atol)


def assert_same(first: object, second: object) -> None:
    for field in ("x", "fun", "nfev", "njev", "nit", "status", "maxcv"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)


def assert_ended_by_the_budget(trial: Trial, results: jtabu.Results, budget: int) -> None:
    assert (results.nfev == budget).all() if trial.strict else (results.nfev <= budget).all()
    assert (results.status[results.nfev == budget] == jtabu.Status.MAX_EVALS).all()


def assert_state_is_kept(trial: Trial, problem: jtabu.Problem) -> None:
    """Trace a run, without compiling it, and compare the state before and after a step."""

    @solver
    class Watched(type(trial.solver)):  # type: ignore[misc]
        def step(self, evaluator: Evaluator, state: PyTree, key: Array) -> tuple[PyTree, Evaluator]:
            after, evaluator = super().step(evaluator, state, key)
            chex.assert_trees_all_equal_structs(state, after)
            chex.assert_trees_all_equal_shapes_and_dtypes(state, jax.tree.map(jnp.asarray, after))
            return after, evaluator

    watched = Watched(**trial.solver.settings)
    with working_in(np.dtype(trial.dtype)):
        jax.eval_shape(lambda: jtabu.run(problem, watched, jax.random.key(0), max_evals=100))


def chunks_of(iterations: int) -> contextlib.AbstractContextManager[object]:
    """Meanwhile, the driver returns to the host this often."""
    return mock.patch.object(driver, "next_chunk", lambda *_: iterations)


def sent(solver: Solver) -> Solver:
    """The solver as a worker receives it."""
    return cloudpickle.loads(cloudpickle.dumps(solver))


@contextlib.contextmanager
def compiling_nothing() -> Iterator[None]:
    """Fails if JAX compiles any program meanwhile, or fetches one from a cache on disk."""
    compiled = []

    def listen(event: str, duration_secs: float, **details: object) -> None:
        if event.endswith("/backend_compile_duration"):
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
        assert not compiled
        jax.jit(lambda: 0)()
        assert compiled, "JAX no longer reports compilations by this name"
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def assert_repeats_are_free(solve: Callable[[int], object]) -> None:
    """`solve(1)` to `solve(20)` compile nothing that `solve(0)` did not, and leave no arrays behind."""
    solve(0)
    live = []
    with compiling_nothing():
        for i in range(1, 21):
            solve(i)
            live.append(len(jax.live_arrays()))
    assert live[-1] <= live[5] + 10


def nudged(solver: Solver, amount: float) -> Solver:
    """With each of its real settings a little lower. Resolve its defaults first, so that none is None."""
    lower = jax.tree.map(lambda value: value * (1 - amount) if isinstance(value, float) else value, solver.settings)
    changed = solver.replace(**lower)
    assert changed != solver or not amount or not jax.tree.leaves(solver)
    return changed
