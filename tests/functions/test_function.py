"""A compiled search must never outlive the values that its objective read."""

import itertools
import random
import threading
import types
import warnings

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from jtabu.batch import program
from tests.plain import SQUARE

SHIFT = 1.0


def shifted():
    return SHIFT


def test_changed_globals_closures_and_attributes_are_seen(monkeypatch):
    weights, holder = np.ones(2), types.SimpleNamespace(factor=1.0)
    problem = jtabu.Problem(lambda x: holder.factor * (weights @ x) + shifted(), SQUARE)
    assert problem.evaluate([1, 1]) == 3
    weights[0] = 5
    assert problem.evaluate([1, 1]) == 7
    holder.factor = 2.0
    assert problem.evaluate([1, 1]) == 13
    monkeypatch.setitem(globals(), "SHIFT", 2.0)
    assert problem.evaluate([1, 1]) == 14


def test_a_changed_attribute_of_a_callable_object_is_seen():
    class Scaled:
        factor = 1

        def __call__(self, x):
            return self.factor * x[0]

    objective = Scaled()
    problem = jtabu.Problem(objective, SQUARE)
    assert problem.evaluate([1, 0]) == 1
    objective.factor = 4
    assert problem.evaluate([1, 0]) == 4


def _through_a_jit(read):
    inner = jax.jit(lambda x: read() * x[0])
    return lambda x: inner(x)


def _through_a_loop(read):
    def body(i, total):
        return total + read()

    return lambda x: x[0] * jax.lax.fori_loop(0, 1, body, 0.0)


def _through_a_callback(read):
    def fun(x):
        factor = read()
        return x[0] * jax.pure_callback(lambda: np.float32(factor), jax.ShapeDtypeStruct((), np.float32))

    return fun


ROUTES = [
    lambda read: lambda x: read() * x[0],
    lambda read: lambda x: np.array([read(), 0]) @ x,
    lambda read: lambda x: x[0] / (1 / read()),
    lambda read: lambda x: jnp.where(x[0] > 0, read(), 0),
    lambda read: lambda x: sum(x[0] for _ in range(int(read()))),
    _through_a_jit,
    _through_a_loop,
    _through_a_callback,
]


@pytest.mark.parametrize("route", ROUTES)
def test_a_search_sees_the_current_data_however_it_reaches_the_program(route, tmp_path):
    file = tmp_path / "factor"  # where no look at Python's objects could find it
    problem = jtabu.Problem(route(lambda: float(file.read_text())), [(1, 1), (0, 0)])
    for factor in (2, 4):
        file.write_text(str(factor))
        assert jtabu.solve(problem, "monte-carlo", max_evals=1).best.fun == factor


def _structure(fun, *args):
    return jax.tree.structure(jtabu.Problem(fun, SQUARE, args=args).model(np.float32))


def test_new_functions_numbers_and_arrays_compile_nothing():
    def solve(centre, weights):
        return jtabu.minimize(lambda x: weights @ (x - centre) ** 2, SQUARE, solver="hj", max_evals=300).x

    solve(0.1, np.ones(2))
    compiled = program.program_for.cache_info().misses
    for centre in (0.0, 0.5, -0.25):
        np.testing.assert_allclose(solve(centre, np.array([1, 2 + centre])), centre, atol=1e-5)
    assert program.program_for.cache_info().misses == compiled


def test_callbacks_and_derivative_rules_tell_programs_apart():
    def sloped(slope):
        fun = jax.custom_jvp(lambda x: x.sum())
        fun.defjvp(lambda x, dx: (x[0].sum(), slope * dx[0].sum()))
        return fun

    def logging_to(log):
        return lambda x: jax.debug.callback(lambda x: log.append(x), x) or x.sum()

    def checked(x):
        return equinox.error_if(x, x[0] > 9, "too large").sum()

    first, second = [], []
    assert _structure(sloped(1.0)) == _structure(sloped(1.0)) != _structure(sloped(2.0))
    assert _structure(logging_to(first)) == _structure(logging_to(first)) != _structure(logging_to(second))
    assert len({_structure(checked) for _ in range(2)}) == 1


_GENERATOR, _LEGACY, _OWN = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
RARE_DRAWS = {
    "a generator": lambda: _GENERATOR.random(),
    "RandomState": lambda: _LEGACY.rand(),
    "NumPy's global state": lambda: np.random.rand(),
    "random": lambda: random.random(),
    "Random": lambda: _OWN.random(),
    "a new generator": lambda: np.random.default_rng().random(),
}


@pytest.mark.parametrize("name", RARE_DRAWS)
def test_a_draw_is_never_frozen_even_if_it_seldom_matters(name):
    def fun(x):
        return x.sum() + (RARE_DRAWS[name]() < 1e-9)

    with pytest.raises(TypeError, match="draws random numbers"):
        jtabu.solve(jtabu.Problem(fun, SQUARE))


def test_a_long_noisy_function_runs_as_a_black_box():
    clock = itertools.count()

    def fun(x):
        return sum(x[0] for _ in range(600)) + next(clock)

    with pytest.warns(UserWarning, match="change from call to call.*black box") as caught:
        result = jtabu.minimize(fun, SQUARE, solver="monte-carlo", max_evals=50)
    assert next(clock) > result.nfev == 50
    assert caught[0].filename == __file__


def test_seeded_draws_and_other_threads_draws_are_no_noise():
    done = threading.Event()

    def busy():
        while not done.wait(1e-4):
            random.random()

    threading.Thread(target=busy).start()
    try:
        problem = jtabu.Problem(lambda x: np.random.default_rng(1).random(2) @ jnp.tanh(x), SQUARE)
        assert problem.evaluate([1, 0]) == pytest.approx(np.random.default_rng(1).random() * np.tanh(1))
    finally:
        done.set()


def test_jax_random_draws_that_depend_on_the_precision_bring_a_warning():
    def problem(**options):
        return jtabu.Problem(lambda x: x @ jax.random.normal(jax.random.key(0), (2,), **options), SQUARE)

    with pytest.warns(UserWarning, match="jax.random.*dtype=jnp.float32"):
        problem().evaluate([1, 0])
    with warnings.catch_warnings(action="error"):
        cured = problem(dtype=jnp.float32)
        assert cured.evaluate([1, 0]) == pytest.approx(cured.fun(np.array([1.0, 0])))
        with jax.enable_x64():
            assert problem().evaluate([1, 0]) == pytest.approx(problem().fun(np.array([1.0, 0])))


def test_args_may_set_shapes_or_be_text():
    def objective(x, count, mode):
        return sum(x[i] for i in range(count)) * (2 if mode == "double" else 1)

    values = [
        jtabu.Problem(objective, SQUARE, args=args).evaluate([1, 0.5]) for args in [(1, ""), (2, ""), (2, "double")]
    ]
    assert values == [1, 1.5, 3]


def test_whichever_derivative_jax_allows_is_found():
    def looped(x):
        return jax.lax.while_loop(lambda total: total < 3, lambda total: total + 1 + x[0] ** 2, x[1])

    backward_only = jax.custom_vjp(lambda x: x.sum())
    backward_only.defvjp(lambda x: (x.sum(), x), lambda x, weight: (weight * jnp.ones_like(x),))

    def opaque(x):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), x)

    models = [jtabu.Problem(fun, SQUARE).model(np.float32) for fun in (looped, backward_only, opaque)]
    for preferred in (jax.jacfwd, jax.jacrev):
        assert [model.derivative_mode(preferred) for model in models] == [jax.jacfwd, jax.jacrev, None]


@pytest.mark.parametrize("wrap", [lambda fun: fun, jtabu.blackbox])
def test_a_comparison_is_no_constraint(wrap):
    with pytest.raises(TypeError, match="True or False"):
        jtabu.minimize(jnp.sum, SQUARE, constraints={"type": "ineq", "fun": wrap(lambda x: x[0] >= 0.5)})
    with pytest.raises(TypeError, match="True or False"):
        jtabu.solve(jtabu.SystemProblem(SQUARE, le=wrap(lambda x: [x[1], x[0] <= 0.5])))


@pytest.mark.parametrize("fun", [lambda x: x[1] + x[2], lambda x: x[-3], jax.jit(lambda x: jnp.outer(x, x)[0, 2])])
def test_a_fixed_index_beyond_the_end_is_refused(fun):
    with pytest.raises(ValueError, match=r"the objective reads index -?\d of an array with 2 entries"):
        jtabu.minimize(fun, SQUARE)


def test_masked_and_computed_indices_pass():
    def fun(x):
        following = jnp.where(np.arange(2) < 1, x[np.arange(2) + 1], 0)
        return following.sum() + x[-2] + x[jnp.argmax(x)] + x[jnp.where(x[0] < 9, 0, 5)]

    assert jtabu.Problem(fun, SQUARE).evaluate([0.25, 1]) == 2.5
