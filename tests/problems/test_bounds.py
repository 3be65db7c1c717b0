"""The catalogue's bounds never exceed a sampled value."""

import itertools

import jax
import numpy as np
import pytest

import jtabu
from jtabu.base.errors import InputError
from jtabu.problems.formula import Formula
from tests.plain import polyphase_terms

pytestmark = pytest.mark.xdist_group("covering bounds")


def bounding_of(n, variant):
    with jax.enable_x64():
        return jtabu.problems.polyphase(n, variant=variant).model(np.float64).bounding


def largest_sidelobe(x, variant):
    """Of each row of x."""
    terms = polyphase_terms(x.T)
    return np.abs(terms).max(axis=0) if variant == "paper" else np.maximum(terms.max(axis=0), 0.5)


def boxes_and_samples(rng, region, centres):
    """Boxes of all sizes and shapes, each with corners and inner points."""
    count, n = centres.shape
    radii = region.width * 10 ** rng.uniform(-5, 0.2, (count, 1)) * rng.uniform(0, 1, (count, n))
    low, high = np.maximum(centres - radii, region.low), np.minimum(centres + radii, region.high)
    shares = np.clip(rng.uniform(-1, 2, (count, 128, n)), 0, 1)
    return low, high, low[:, None] + shares * (high - low)[:, None]


@pytest.mark.parametrize(("n", "variant"), [(2, "paper"), (3, "cec2011"), (6, "paper")])
def test_polyphase_bounds(n, variant):
    rng = np.random.default_rng(n)
    bounding = bounding_of(n, variant)

    def values(places):
        return largest_sidelobe(np.diff(places.reshape(-1, n), append=0), variant).reshape(places.shape[:-1])

    # Half of the boxes lie in valleys, where several sidelobes count.
    centres = rng.uniform(*bounding.region, (100_000, n))
    centres = np.vstack([centres[:1500], centres[np.argsort(values(centres))[:1500]]])
    low, high, samples = boxes_and_samples(rng, bounding.region, centres)
    least = values(samples).min(axis=1)
    enough = least - np.max(high - low, axis=1) * rng.uniform(-0.5, 1, len(least))
    with jax.enable_x64():
        bounds = np.array(jax.jit(jax.vmap(bounding.bound))(low, high, least, enough))
        x = np.array(jax.vmap(bounding.point)(centres))
    assert np.all(bounds <= least)
    assert np.all(least - bounds <= 2 * n * np.sum(high - low, axis=1) + 1e-10)
    assert np.all((x >= 0) & (x <= 2 * np.pi))
    np.testing.assert_allclose(largest_sidelobe(x, variant), values(centres), atol=1e-12)


@pytest.mark.parametrize("variant", ["paper", "cec2011"])
@pytest.mark.parametrize("n", [2, 5, 8])
def test_every_code_has_its_equal_in_the_region(n, variant):
    x = np.random.default_rng(n).uniform(0, 2 * np.pi, (500, n))
    region = bounding_of(n, variant).region
    covered = np.zeros(len(x), bool)
    for image in (x, -x, np.pi + x, np.pi - x):
        place = -np.cumsum(image[:, ::-1], axis=1)[:, ::-1] % (2 * np.pi)
        equal = np.isclose(largest_sidelobe(image, variant), largest_sidelobe(x, variant), rtol=1e-12)
        covered |= equal & np.all((region.low <= place) & (place <= region.high), axis=1)
    assert covered.all()


CLAUSES = [[1, -2, 3], [-1], [2, 2, -4], [4, -4], [-1, 2, -3, 4]]


def formula_value(x):
    products = [4 * np.prod([1 + np.sin(np.sign(i) * x[..., abs(i) - 1]) for i in each], axis=0) for each in CLAUSES]
    return np.maximum(np.max(products, axis=0), np.cos(x).max(axis=-1))


def test_formula_bounds():
    rng, formula = np.random.default_rng(0), Formula(CLAUSES)
    low, high, samples = boxes_and_samples(rng, formula.box, rng.uniform(*formula.box, (2000, 4)))
    with jax.enable_x64():
        bounds = np.array(jax.jit(jax.vmap(formula.lower_bound, (0, 0, None)))(low, high, *formula.args))
    assert np.all(bounds <= formula_value(samples).min(axis=1))
    assert formula.evaluate(samples[0, 0]) == pytest.approx(formula_value(samples[0, 0]))


def test_a_formula_is_0_at_exactly_the_corners_that_satisfy_it():
    formula = Formula(CLAUSES)
    for truths in itertools.product([True, False], repeat=4):
        x = np.where(truths, -np.pi / 2, np.pi / 2)
        satisfied = all(any(truths[abs(i) - 1] == (i > 0) for i in clause) for clause in CLAUSES)
        assert (formula.evaluate(x) < 1e-15) == satisfied == (formula.assignment(x) is not None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([[1, 0]],), "variable 0"), (([[3]], 2), "variable 3"), (([1, 2],), "list of lists"), (([[1.5]],), "whole")],
)
def test_bad_clauses_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Formula(*arguments)
