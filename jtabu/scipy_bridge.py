"""jtabu's solvers as methods of `scipy.optimize.minimize`."""

import collections
import dataclasses
import inspect
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from jtabu.api import minimize
from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.base.errors import InputError
from jtabu.formulation.box import read_pairs
from jtabu.formulation.variables.reading import declares_variables
from jtabu.functions.black_box import BlackBox
from jtabu.results.result import Result, Results
from jtabu.search.solver import Solver

_RENAMED = {"maxiter": "max_iters", "maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress", "rng": "seed"}
# Derivatives come from JAX or not at all, and a global search ends with its budget.
_UNUSED = ("jac", "hess", "hessp", "tol", "bracket")
# The options of SciPy's local methods, which a program may still pass after changing its `method`.
_OF_OTHER_METHODS = {
    *("ftol", "gtol", "xtol", "xatol", "fatol", "xrtol", "catol", "barrier_tol", "accuracy", "norm", "c1", "c2"),
    *("eps", "finite_diff_rel_step", "maxcor", "maxls", "maxCGit", "eta", "stepmx", "rhobeg", "direc"),
    *("adaptive", "initial_simplex", "return_all", "iprint", "verbose", "workers"),
}


def scipy_method(solver: Solver | str | None = None, **defaults: Unchecked) -> Callable[..., OptimizeResult]:
    """A `method` for `scipy.optimize.minimize` or `minimize_scalar`, which must then be given `bounds`.

    `defaults` and SciPy's `options` take the keywords of `jtabu.minimize`, or SciPy's `maxfev`, `maxiter` and
    `disp`. `jac`, `hess` and `tol` are not used. A callback is called after each chunk of iterations, and
    stops the search by returning True or raising `StopIteration`. A start outside the bounds is moved onto them.

    Examples:
        >>> from scipy.optimize import minimize
        >>> method = jtabu.scipy_method(max_evals=200)
        >>> minimize(lambda x: jnp.sum((x - 0.3) ** 2), [0, 0], bounds=[(-1, 1)] * 2, method=method).x.round(6)
        array([0.3, 0.3])
    """

    def method(
        fun: Unchecked, x0: Unchecked = None, bounds: Unchecked = None, callback: Unchecked = None, **options: Unchecked
    ) -> OptimizeResult:
        if bounds is None:
            raise InputError("a global search needs a box: pass bounds=[(low, high), ...] to scipy.optimize.minimize")
        present = _for_scipy
        if "bracket" in options:  # the caller is minimize_scalar
            fun, bounds, present = _adapted(fun, of_a_number=True), [bounds], _for_scalar
        elif type(fun).__name__ == "MemoizeJac":  # what jac=True makes; its memory would keep JAX from tracing it
            fun = _adapted(fun.fun, of_a_number=False)
        if x0 is not None and not declares_variables(bounds):
            x0 = np.clip(x0, *read_pairs(bounds, np.shape(x0)[-1]))
        report = None if callback is None else _reporting_to(callback, present)
        return present(minimize(fun, bounds, x0=x0, solver=solver, callback=report, **_keywords(defaults | options)))

    return method


def _keywords(options: dict[str, Unchecked]) -> dict[str, Unchecked]:
    if ignored := sorted(_OF_OTHER_METHODS & set(options)):
        warnings.warn(f"Unknown solver options: {', '.join(ignored)}", OptimizeWarning, stacklevel=4)
    keywords = {_RENAMED.get(name, name): value for name, value in options.items() if name not in (*_UNUSED, *ignored)}
    seed = keywords.get("seed", 0)
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        keywords["seed"] = int.from_bytes((seed or np.random.default_rng()).bytes(4))
    return keywords


@dataclasses.dataclass(frozen=True)
class _Adapted:
    """A user's function in SciPy's form. A closure made here would pass for one of ours, and go unchecked."""

    fun: UserFunction
    of_a_number: bool  # if not, it returns its gradient too

    def __call__(self, x: Unchecked, *args: Unchecked) -> Unchecked:
        return self.fun(x[0], *args) if self.of_a_number else self.fun(x, *args)[0]


def _adapted(fun: Unchecked, *, of_a_number: bool) -> UserFunction:
    """A black box stays one."""
    if isinstance(fun, BlackBox):
        return BlackBox(_Adapted(fun.fun, of_a_number), fun.vectorized, fun.workers)
    return _Adapted(fun, of_a_number)


def _for_scipy(result: Result) -> OptimizeResult:
    # SciPy cannot print a result that holds an empty dict.
    fields = {name: value for name, value in vars(result).items() if name != "_problem"}
    return OptimizeResult(
        fields, params=result.params, message=result.message, extra=result.extra or collections.UserDict()
    )


def _for_scalar(result: Result) -> OptimizeResult:
    return OptimizeResult(_for_scipy(result), x=result.x[0])


def _reporting_to(callback: UserFunction, present: Callable[[Result], OptimizeResult]) -> Callable[[Results], bool]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in may not tell its signature
        wants_result = False

    def report(results: Results) -> bool:
        best = present(results.best)
        answer = callback(intermediate_result=best) if wants_result else callback(best.x)
        # Anything else, such as the count that writing to a log returns, is no wish to stop.
        return getattr(answer, "dtype", type(answer)) == np.dtype(bool) and np.size(answer) == 1 and bool(answer)

    return report
