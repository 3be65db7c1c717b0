"""One run of an outside optimiser, under the rules that the evaluator applies to jtabu's own solvers."""

import contextlib
import math
import threading
from collections.abc import Callable
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtabu.base.aliases import DType, Unchecked
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.base.status import Status
from jtabu.formulation.model import Best, Measure, Model
from jtabu.formulation.pareto import ParetoModel
from jtabu.formulation.problem import Problem
from jtabu.functions.host import Host
from jtabu.results import indicators
from jtabu.results.result import Columns
from jtabu.search.history import slot_of
from jtabu.search.root_check import Check
from jtabu.search.roots import Roots

Optimiser = Callable[["CountedObjective", list[tuple[float, float]], int, int], object]

PENALTY = 1e6
"""What an optimiser pays for each unit of an infeasible point's largest violation."""

_UNSIFTED = 1024


class _Over(BaseException):
    """Ends the run. It is no `Exception`, so that an optimiser's own handlers let it pass."""


def _penalised(model: Model, x: Array) -> tuple[Array, tuple[Array, ...]]:
    measure = model.measure(x)
    maxcv = model.maxcv(measure)
    objectives, shortfall = measure.terms if isinstance(model, ParetoModel) else measure.fun, model.shortfall(maxcv)
    return objectives + PENALTY * shortfall, (measure.fun, maxcv, shortfall, objectives)


_clipped = jax.jit(lambda model, x: model.clip(x))


@jax.jit
def _assess(model: Model, x: Array, target: Array) -> Array:
    """The clipped point and all that it tells, in one array, because each array costs a transfer."""
    x = model.clip(x)
    fun, maxcv, shortfall, objectives = _penalised(model, x)[1]
    return jnp.hstack([fun, maxcv, shortfall, model.is_feasible(fun, maxcv, target), x, objectives])


@jax.jit
def _derivative(model: Model, x: Array) -> Array:
    return (model.derivative_mode(jax.jacrev) or jax.jacrev)(lambda x: _penalised(model, x)[0])(model.clip(x))


class CountedObjective:
    """The `fun` of an outside optimiser. It clips, counts, enforces the budget and keeps the best point."""

    def __init__(self, model: Model, host: Host, max_evals: int, target: float) -> None:
        self._host, self._error = host, ""
        self._model, self._max_evals, self._target = model, max_evals, target
        self._dtype, self._n = np.dtype(model.dtype), model.n
        self._objectives = model.k if isinstance(model, ParetoModel) else 0
        self._lock = threading.RLock()
        self._nfev = self._njev = 0
        self._x = np.array(model.box.low)
        self._shortfall, self._fun, self._maxcv, self._feasible = math.inf, math.inf, 0.0, False
        self._history: dict[int, tuple[float, ...]] = {}
        self._front: list[np.ndarray] = []
        self._sift_at = _UNSIFTED

    def __call__(self, x: Unchecked) -> float | np.ndarray:
        """The objective at x, or the array of objectives, at one `nfev`; +inf where it is not finite."""
        return self._evaluate(self._point(x), 0)

    def with_gradient(self, x: Unchecked) -> tuple[float | np.ndarray, np.ndarray]:
        """The value and its gradient or Jacobian, at one `nfev` and one `njev`."""
        point = self._point(x)
        with working_in(self._dtype):
            if not self._model.differentiable:
                raise InputError("this problem has no gradient; call fun(x) alone")
            return self._evaluate(point, 1), np.array(_derivative(self._model, point), float)

    def __reduce__(self) -> NoReturn:
        raise InputError("fun cannot be sent to another process, where it would go uncounted; use one worker")

    def __deepcopy__(self, memo: object) -> "CountedObjective":
        return self

    def _point(self, x: Unchecked) -> np.ndarray:
        point = np.array(x, self._dtype, ndmin=1)
        if point.shape != (self._n,):
            raise InputError(f"fun takes one point of shape ({self._n},); got shape {point.shape}")
        return point

    def _evaluate(self, point: np.ndarray, derivatives: int) -> float | np.ndarray:
        with self._lock:
            if self._error or self._limit() is not None:
                raise _Over
            with working_in(self._dtype):
                self._nfev, self._njev = self._nfev + 1, self._njev + derivatives
                told = self._assessed(self._answered(point), point)
            if math.isfinite(told[0]) and math.isfinite(told[1]):
                self._keep(told)
                values = told[4 + self._n :].astype(float) + PENALTY * float(told[2])
            else:
                values = np.full(self._objectives or 1, np.inf)
        return values if self._objectives else float(values[0])

    def _assessed(self, model: Model, point: np.ndarray) -> np.ndarray:
        return np.asarray(_assess(model, point, self._target))

    def _answered(self, point: np.ndarray) -> Model:
        """The model with its black boxes' answers at `point`. An error in one ends the run."""
        if not self._host.sources:
            return self._model
        point = np.asarray(_clipped(self._model, point))
        try:
            answers = self._host.answers_at(point)
        except Exception as error:
            self._error = _in_words(error)
            raise _Over from error
        return self._model.with_answers([answer.astype(self._dtype) for answer in answers])

    def _keep(self, told: np.ndarray) -> None:
        fun, maxcv, shortfall, feasible = told[:4].tolist()
        if self._objectives and shortfall <= self._shortfall:
            self._front = self._front if shortfall == self._shortfall else []
            self._front.append(told)
            if len(self._front) > self._sift_at:
                self._front = list(self._sifted())
                self._sift_at = 2 * len(self._front) + _UNSIFTED
        if (shortfall, fun) < (self._shortfall, self._fun):
            self._shortfall, self._fun, self._maxcv, self._feasible = shortfall, fun, maxcv, bool(feasible)
            self._x = told[4 : 4 + self._n]
            self._history[slot_of(self._nfev)] = (self._nfev, 0, fun, maxcv)  # as coarse as any solver's history

    def _sifted(self) -> np.ndarray:
        rows = np.array(self._front, self._dtype).reshape(-1, 4 + self._n + self._objectives)
        return rows[indicators.undominated(rows[:, 4 + self._n :])]

    def _limit(self) -> Status | None:
        if self._feasible and self._fun <= self._target:
            return Status.TARGET_REACHED
        return Status.MAX_EVALS if self._nfev >= self._max_evals else None

    def _columns(self, error: str) -> Columns:
        """The run, as results of length one."""
        if error := self._error or error:
            status = Status.OBJECTIVE_ERROR
        elif self._shortfall:
            status = Status.NO_FINITE_VALUE if self._fun == math.inf else Status.INFEASIBLE
        else:
            status = self._limit() or Status.CONVERGED
        met_target = self._target == -math.inf or self._fun <= self._target
        columns: Columns = {
            "x": np.array([self._x], self._dtype),
            "fun": np.array([self._fun], self._dtype),
            "maxcv": np.array([self._maxcv], self._dtype),
            "nfev": np.array([self._nfev]),
            "njev": np.array([self._njev]),
            "nit": np.array([0]),
            "status": np.array([status], np.int32),
            "feasible": np.array([self._feasible]),
            "success": np.array([self._feasible and met_target and not error]),
            "history": [np.array(list(self._history.values()), float).reshape(-1, 4)],
            "error": np.array([error]),
        }
        if self._objectives:
            rows = self._sifted()
            columns |= {"x": [rows[:, 4 : 4 + self._n]], "fun": [rows[:, 4 + self._n :]], "violations": [rows[:, 1]]}
        return columns


_points, _told = jax.jit(Check.points), jax.jit(Check.told)
_after, _is_due = jax.jit(Roots.after), jax.jit(Roots.is_due)


@jax.jit
def _noted(model: Model, roots: Roots, x: Array, nfev: Array) -> tuple[Roots, Array, Array]:
    x = model.clip(x)
    measures: Measure = jax.tree.map(lambda leaf: leaf[None], model.measure(x))
    roots = roots.noted(x[None], measures, jnp.ones(1, bool), nfev - 1, 0 * nfev)
    return roots, roots.rows_of(measures)[0], jnp.isfinite(measures.fun[0])


class CountedSystem(CountedObjective):
    """For a system with no target: the optimiser's points are checked for roots, at the cost of its budget."""

    def __init__(self, model: Model, host: Host, max_evals: int) -> None:
        super().__init__(model, host, max_evals, -math.inf)
        self._roots = Roots.first(Best.none(model.box.low), jax.eval_shape(model.measure, model.box.low))

    def _assessed(self, model: Model, point: np.ndarray) -> np.ndarray:
        self._roots, self._rows, self._has_value = _noted(model, self._roots, point, self._nfev)
        return super()._assessed(model, point)

    def _evaluate(self, point: np.ndarray, derivatives: int) -> float | np.ndarray:
        with self._lock, working_in(self._dtype):
            value = super()._evaluate(point, derivatives)
            if _is_due(self._roots, self._nfev):
                self._check(self._roots.candidate)
        return value

    def _check(self, x: Unchecked) -> None:
        box, began = self._model.box, self._nfev
        check = Check.at(jnp.asarray(x), self._roots.is_equality, jnp.bool_(True))
        with contextlib.suppress(_Over):
            while check.running:
                peaks = self._roots.peaks
                points, wanted = map(np.asarray, _points(check, box, peaks))
                rows, known = np.zeros((len(points), check.rows.size), self._dtype), wanted.copy()
                for i in np.flatnonzero(wanted):
                    super()._evaluate(points[i], 0)
                    rows[i], known[i] = self._rows, self._has_value
                check = _told(check, box, peaks, points, rows, known)
        if self._nfev > began:
            self._roots = _after(self._roots, check, began, self._nfev, 0)

    def _limit(self) -> Status | None:
        return Status.TARGET_REACHED if self._roots.found else super()._limit()

    def _columns(self, error: str) -> Columns:
        with working_in(self._dtype):
            if not error and self._fun < math.inf:
                self._check(self._x)
            answer, self._feasible = jax.device_get(self._roots.answer), bool(self._roots.found)
        if self._feasible:
            self._x, self._fun, self._maxcv = answer.x, float(answer.fun), float(answer.maxcv)
            self._history[slot_of(int(answer.nfev))] = (int(answer.nfev), 0, self._fun, self._maxcv)
        return super()._columns(error) | {"root_checks": np.array([int(self._roots.checks)])}


def run_outside(
    problem: Problem,
    host: Host,
    optimiser: Optimiser,
    max_evals: int,
    target: float | None,
    seed: int,
    dtype: DType,
    run: int,
) -> Columns:
    """One run. What the optimiser returns is ignored, and an error that it raises makes the run a failed one."""
    with working_in(dtype):
        model = jax.device_put(model_of(problem, host, dtype).aimed_at(target))
        if model.seeks_root:
            fun: CountedObjective = CountedSystem(model, host, max_evals)
        else:
            fun = CountedObjective(model, host, max_evals, -math.inf if target is None else target)
    own_seed = int(np.random.SeedSequence(seed, spawn_key=(run,)).generate_state(1)[0]) % (2**31 - 1) + 1
    error = ""
    try:
        optimiser(
            fun, [(low, high) for low, high in np.column_stack(problem.space.search_box).tolist()], max_evals, own_seed
        )
    except _Over:
        pass
    except (Exception, SystemExit) as raised:
        if not _follows_the_end(raised):
            error = _in_words(raised)
    return fun._columns(error) | {"run": np.array([run])}


def model_of(problem: Problem, host: Host, dtype: DType) -> Model:
    """A new `host` learns the shape of each vector black box here, from one call at the centre."""
    with working_in(dtype), host.gathering(lambda: problem.space.usual_box.centre):
        model = problem.model(dtype)
    host.early.clear()
    return model


def _in_words(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]


def _follows_the_end(error: BaseException | None) -> bool:
    """Whether a library has wrapped our own signal in an error of its own."""
    return error is not None and (isinstance(error, _Over) or _follows_the_end(error.__context__))
