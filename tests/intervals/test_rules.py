"""No value lies outside its interval. JTABU_SEEDS=300 tries that many random programs, and more boxes for each rule."""

import operator
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jtabu.intervals.tape import Tape
from tests.intervals.exact import ARCS, JAX, SAME, assert_sound, awkward_boxes, graph_of, points_in

SEEDS = int(os.environ.get("JTABU_SEEDS", 40))

NAMED = [*SAME, *(f"arc{name}" for name in ARCS), "exp", "exp2", "expm1", "expit", "sinh", "cosh", "erf", "erfc"]
UNARY = {name: lambda m, a, name=name: getattr(m, name)(a) for name in [*NAMED, "cbrt", "abs", "round"]}
UNARY |= {f"power {p}": lambda m, a, p=p: m.power(a, p) for p in (2, 3, 8, -1, -2, -3, 0.5, 1.5, -0.3, 0)}
UNARY |= {"neg": lambda m, a: -a, "x log x": lambda m, a: a * m.log(a), "nan": lambda m, a: m.where(m.isnan(a), 2.0, a)}
BINARY = {name: lambda m, a, b, name=name: getattr(m, name)(a, b) for name in ("minimum", "maximum", "divide", "power")}
BINARY |= {name: lambda m, a, b, name=name: getattr(m, name)(a, b) for name in ("arctan2", "fmod")}
BINARY |= {name: lambda m, a, b, name=name: getattr(operator, name)(a, b) for name in ("add", "sub", "mul")}
BINARY |= {
    name: lambda m, a, b, name=name: m.where(getattr(operator, name)(a, b), a + 1, -b)
    for name in ("lt", "le", "gt", "ge", "eq", "ne")
}
RULES = {name: (rule, 1) for name, rule in UNARY.items()} | {name: (rule, 2) for name, rule in BINARY.items()}
# JAX writes these as a quotient or a product with a rounded constant, and that program is what is bounded.
REWRITTEN = ("log2", "log10")


@pytest.mark.parametrize("name", [name for name in RULES if name not in REWRITTEN])
def test_each_rule_against_mpmath(name):
    assert assert_sound(*RULES[name], np.random.default_rng(0), 8 * SEEDS) > SEEDS


def random_program(rng):
    steps = []
    for known in range(3, 3 + rng.integers(2, 9)):
        table = UNARY if rng.random() < 0.5 else BINARY
        rule = table[rng.choice([name for name in table if name not in REWRITTEN])]
        steps.append((rule, [known - 1, rng.integers(known)][: 1 + (table is BINARY)][:: rng.choice([1, -1])]))
    constant = float(rng.choice([0.1, -3, 1e-200, 1e16]))

    def formula(m, a, b):
        values = [a, b, a * constant]
        for rule, places in steps:
            values.append(rule(m, *(values[i] for i in places)) + 0 * a)
        return values[-1]

    return formula


def test_random_programs_against_mpmath():
    rngs = map(np.random.default_rng, range(SEEDS))
    assert sum(assert_sound(random_program(rng), 2, rng, 150) for rng in rngs) > 40 * SEEDS


@pytest.mark.optimised
def test_compiled_values_lie_inside_too_infinities_and_signed_zeros_included():
    rng = np.random.default_rng(1)
    formulas = [rule if n == 2 else lambda m, a, b, rule=rule: rule(m, a) for rule, n in RULES.values()]
    formulas += [lambda m, a, b: m.arctan(1 / -a), lambda m, a, b: m.exp(1 / (a - 1)), lambda m, a, b: m.tanh(b / a**2)]
    low, high = (np.where(np.abs(end) < 1e-100, 0, np.clip(end, -1e15, 1e15)) for end in awkward_boxes(rng, 2, 3000))
    x = points_in(rng, low, high)

    def all_of(x):
        return jnp.stack([formula(JAX, *x) for formula in formulas])

    ranges = Tape(*graph_of(all_of, 2)).enclose(low, high)
    with jax.enable_x64():
        values = np.array(jax.jit(all_of)(x))
    # XLA's own error can exceed the margin of a single operation, and it flushes to zero.
    slack = 1e-13 * np.abs(np.nan_to_num(values)) + 1e-300
    with np.errstate(over="ignore"):
        is_inside = (ranges.low <= values + slack) & (values - slack <= ranges.high) & ~ranges.is_nan
    wrong = ~np.where(np.isnan(values), ranges.maybe_nan, is_inside)
    assert not wrong.any(), [(i, x[:, k], values[i, k]) for i, k in np.argwhere(wrong)[:5]]


def test_flushing_to_zero_changes_no_range():
    """A callback runs on XLA's thread, where the processor reads and writes subnormal numbers as 0."""
    formulas = [rule for rule, n in RULES.values() if n == 2] + [lambda m, a, b: m.exp(a) * 1e-310 + 1 / b]
    low, high = awkward_boxes(np.random.default_rng(2), 2, 2000)
    found = []

    def enclose():
        graph = graph_of(lambda x: jnp.stack([formula(JAX, *x) for formula in formulas]), 2)
        found.append(Tape(*graph).enclose(low, high))

    enclose()
    jax.jit(lambda: jax.debug.callback(enclose))()
    jax.effects_barrier()
    np.testing.assert_array_equal(*found)


def test_ranges_are_tight_and_keep_their_signs():
    def formula(x):
        return jnp.stack([jnp.sin(x[0]), x[0] * x[0], 1 / (x[1] ** 3 * (x[1] + 1)), jnp.sqrt(1 - x[1])])

    ranges = Tape(*graph_of(formula, 2, lowest=0)).enclose(np.array([[1.0], [0]]), np.array([[3.0], [1]]))
    np.testing.assert_allclose(np.hstack(ranges[:2]), [[np.sin(3), 1], [1, 9], [0.5, np.inf], [0, 1]], rtol=1e-13)
    assert ranges.is_regular.ravel().tolist() == [True, True, False, True]
