"""Compiling is most of the tests' cost."""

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
