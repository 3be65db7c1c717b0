import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jtabu.cpu import tiles


def table_and_nothing(x):
    return jnp.outer(x, x).sum(axis=0), jnp.zeros(0)


@pytest.mark.parametrize(("count", "is_tiled"), [(1, False), (8, False), (40, True), (41, True)])
def test_agrees_with_vmap(count, is_tiled, monkeypatch):
    monkeypatch.setattr(tiles, "_LARGEST_WHOLE_BYTES", 2**18)
    points = np.random.default_rng(0).integers(-9, 9, (count, 16)).astype(np.float32)
    tiled = jax.jit(lambda points: tiles.map_in_tiles(jax.jit(table_and_nothing), points, 32))
    assert ("scan" in str(jax.make_jaxpr(tiled)(points))) == is_tiled
    for got, expected in zip(tiled(points), jax.vmap(table_and_nothing)(points), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
