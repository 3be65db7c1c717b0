"""Other libraries' global optimisers, each run until a meter says that its budget is spent.

Those without gradients see constraints as an exact penalty. Every one restarts if it stops early.
"""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jtabu
from experiments import evosax_peer

# Peers call a compiled function one point at a time, which is quicker without a hand-over between threads.
jax.config.update("jax_cpu_enable_async_dispatch", False)


class Spent(Exception):
    pass


class Meter:
    """Counts evaluations, and keeps the best feasible value. A Jacobian is free once its point is paid for."""

    def __init__(
        self, fun: Callable[[Any], float], bounds: np.ndarray, budget: float, seconds: float = math.inf
    ) -> None:
        self.fun, self.bounds, self.budget, self.began = fun, bounds, budget, time.perf_counter()
        self.best, self.enough, self.deadline, self.spent = math.inf, -math.inf, self.began + seconds, 0
        self.gains: list[tuple[int, float, float]] = []  # evaluations, seconds and value at each new best

    @property
    def left(self) -> float:
        return self.budget - self.spent

    def until(self, enough: float) -> "Meter":
        """End the run at a value beyond which the table would show no difference."""
        self.enough = enough
        return self

    def count(self) -> None:
        if self.left < 1 or self.best <= self.enough or time.perf_counter() > self.deadline:
            raise Spent
        self.spent += 1

    def note(self, value: float) -> None:
        if value < self.best:
            self.best = value
            self.gains.append((self.spent, time.perf_counter() - self.began, value))

    def __call__(self, x: np.ndarray) -> float:
        self.count()
        value = float(self.fun(np.clip(x, *self.bounds.T)))
        self.note(value)
        return value


class ProblemMeter(Meter):
    """For a jtabu problem. Peers get the same smooth rows that BasinTabu descends on."""

    def __init__(self, problem: jtabu.Problem, budget: float, weight: float = 0.0, seconds: float = math.inf) -> None:
        self._reading, self.jacobian, self.sizes = _compiled(problem)
        super().__init__(problem.evaluate, problem.bounds, budget, seconds)
        self.weight = weight

    def read(self, x: np.ndarray) -> np.ndarray:
        """The objective, the sum of violations, and then the terms and rows."""
        self.count()
        reading = np.asarray(self._reading(x))
        if reading[0] == 0:
            self.note(float(reading[1]))
        return reading[1:]

    def __call__(self, x: np.ndarray) -> float:
        fun, violation = self.read(x)[:2]
        return float(np.nan_to_num(fun + self.weight * violation, nan=1e300))


@functools.cache
def _compiled(problem: jtabu.Problem) -> tuple[Any, Any, list[int]]:
    jax.config.update("jax_enable_x64", True)
    model = problem.model(np.float64)

    def reading(x: jax.Array) -> jax.Array:
        measure = model.measure(x := model.clip(x))
        smooth_terms = model.smooth_terms(x, measure)
        violation = jnp.sum(jnp.maximum(smooth_terms.le, 0)) + jnp.sum(jnp.abs(smooth_terms.eq))
        return jnp.hstack([model.shortfall(model.maxcv(measure)), measure.fun, violation, *smooth_terms])

    x = problem.box.centre
    jacobian = jax.jacfwd(lambda x: jnp.hstack(model.smooth_terms(x, model.measure(x))))
    compiled, derivative = jax.jit(reading), jax.jit(jacobian)
    compiled(x), derivative(x)  # before any clock starts
    sizes = [part.size for part in jax.eval_shape(lambda x: model.smooth_terms(x, model.measure(x)), x)]
    return compiled, derivative, sizes


def _start(meter: Meter, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(*meter.bounds.T)


def differential_evolution(meter: Meter, rng: np.random.Generator) -> None:
    optimize.differential_evolution(meter, meter.bounds, maxiter=10**9, tol=1e-10, polish=False, rng=rng)


def dual_annealing(meter: Meter, rng: np.random.Generator) -> None:
    optimize.dual_annealing(meter, meter.bounds, maxiter=10**9, rng=rng)


def slsqp(meter: Meter, rng: np.random.Generator) -> None:
    """With exact Jacobians, on the epigraph form; on a black box, with difference steps."""
    x0 = _start(meter, rng)
    if not isinstance(meter, ProblemMeter):
        optimize.minimize(meter, x0, method="SLSQP", bounds=meter.bounds, tol=1e-12)
        return
    terms, le, eq = meter.sizes
    inequality, height = slice(0, terms + le), np.r_[np.ones(terms), np.zeros(le + eq)]
    read = functools.lru_cache(1)(lambda x: meter.read(np.frombuffer(x))[2:])

    def rows(part: slice) -> dict[str, Any]:
        return {
            "fun": lambda z: (height * z[-1] - read(z[:-1].tobytes()))[part],
            "jac": lambda z: np.column_stack([-np.asarray(meter.jacobian(z[:-1])), height])[part],
        }

    constraints = [{"type": "ineq", **rows(inequality)}] + [{"type": "eq", **rows(slice(terms + le, None))}] * (eq > 0)
    z0, upward = np.append(x0, read(x0.tobytes())[:terms].max()), np.eye(len(x0) + 1)[-1]
    bounds = [*meter.bounds, (None, None)]
    optimize.minimize(
        lambda z: z[-1], z0, jac=lambda z: upward, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-9
    )


def ipop_cma_es(meter: Meter, rng: np.random.Generator) -> None:
    import cma

    low, high = meter.bounds.T
    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    cma.fmin2(lambda u: meter(low + u * (high - low)), lambda: rng.random(len(low)), 0.2, options, restarts=9)


def fcmaes_de_cma(meter: Meter, rng: np.random.Generator) -> None:
    """Differential evolution and then CMA-ES, which is what its `retry.minimize` repeats."""
    from fcmaes.optimizer import de_cma

    def value(x: np.ndarray) -> float:
        try:
            return meter(x)
        except Spent:  # its C++ core would drop the exception
            return -math.inf

    meter.count()
    np.random.seed(rng.integers(2**32))  # it divides the budget at random
    search = de_cma(int(min(max(meter.left, 1000), 50_000)), stop_fitness=-1e300)
    search.minimize(value, optimize.Bounds(*meter.bounds.T), rg=rng)


def crs2(meter: Meter, rng: np.random.Generator) -> None:
    import nlopt

    def value(x: np.ndarray, gradient: np.ndarray) -> float:
        try:
            return meter(x)
        except Spent:  # NLopt cannot pass an exception on from every call
            search.force_stop()
            return math.inf

    nlopt.srand(int(rng.integers(2**31)))
    search = nlopt.opt(nlopt.GN_CRS2_LM, len(meter.bounds))
    search.set_lower_bounds(meter.bounds[:, 0].copy())
    search.set_upper_bounds(meter.bounds[:, 1].copy())
    search.set_min_objective(value)
    search.set_ftol_abs(1e-12)
    try:
        search.optimize(_start(meter, rng))
    except nlopt.ForcedStop:
        raise Spent from None


@functools.cache
def _evosax_steps(n: int) -> list[Any]:
    jax.config.update("jax_enable_x64", True)
    return [jax.jit(step) for step in evosax_peer.steps(n)]


def evosax_de(meter: Meter, rng: np.random.Generator) -> None:
    init, ask, tell = _evosax_steps(len(meter.bounds))
    points = np.array([_start(meter, rng) for _ in range(evosax_peer.population(len(meter.bounds)))])

    def key() -> np.ndarray:
        return rng.integers(2**32, size=2, dtype=np.uint32)

    values = np.array([meter(x) for x in points])
    state = init(key(), points, values)
    while np.ptp(values) > 1e-12:
        points, state = ask(key(), state)
        points = np.clip(np.asarray(points), *meter.bounds.T)
        values = np.array([meter(x) for x in points])
        state, _ = tell(key(), points, values, state)


PEERS = {
    "SciPy DE": differential_evolution,
    "dual annealing": dual_annealing,
    "SLSQP": slsqp,
    "pycma": ipop_cma_es,
    "fcmaes": fcmaes_de_cma,
    "NLopt CRS2": crs2,
    "evosax DE": evosax_de,
}


def best_of(peer: Callable[[Any, np.random.Generator], None], meter: Meter, seed: int) -> float:
    """The best feasible value that the peer evaluated; +inf if there was none."""
    rng = np.random.default_rng(seed)
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        while True:
            peer(meter, rng)
    return meter.best
