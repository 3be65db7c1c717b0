"""Compiling is most of the tests' cost, and something that they check."""

import contextlib

import jax
import pytest

from tests.conftest import OPTIMISED


@pytest.fixture(scope="module", autouse=True)
def unoptimised():
    """Programs compile sooner and run slower. Import it only where no other module shares their shapes."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", not OPTIMISED)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@contextlib.contextmanager
def compiling_nothing():
    """Fails if JAX compiles any program meanwhile, or fetches one from a cache on disk."""
    compiled = []

    def listen(event, seconds, **details):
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


def nudged(solver, amount):
    """With each of its real settings a little lower. Fit it to a problem first, so that none is None."""
    lower = lambda value: value * (1 - amount) if isinstance(value, float) else value  # noqa: E731
    changed = solver.replace(**jax.tree.map(lower, solver.settings))
    assert changed != solver or not jax.tree.leaves(solver)
    return changed
