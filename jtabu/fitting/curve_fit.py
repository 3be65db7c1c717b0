"""SciPy's `curve_fit`, made global."""

import functools
from collections.abc import Callable
from typing import ParamSpec

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import read_dtype
from jtabu.batch.job import KEYWORDS, check_seed
from jtabu.fitting import summary
from jtabu.fitting.curves import curves_of, quiet_float64
from jtabu.fitting.data import read_data
from jtabu.fitting.fit import Fit, settled
from jtabu.fitting.losses import read_loss
from jtabu.fitting.objective import Objective
from jtabu.fitting.parameters import read_parameters
from jtabu.fitting.search.by_solve import search_by_solve
from jtabu.fitting.search.large import sample_of, search_by_sample
from jtabu.fitting.search.rounds import Effort, Found, Search
from jtabu.functions.black_box import BlackBox
from jtabu.solvers.least_squares.solver import LeastSquaresTabu

P = ParamSpec("P")

# They tune SciPy's own descent. This one always converges as far as rounding allows, and finds its own slopes.
_WITHOUT_EFFECT = (
    "method",
    "jac",
    "check_finite",
    "ftol",
    "xtol",
    "gtol",
    "maxfev",
    "max_nfev",
    "x_scale",
    "diff_step",
    "epsfcn",
    "factor",
    "diag",
    "col_deriv",
    "tr_solver",
    "tr_options",
    "verbose",
)
_OWN = ("p0", "sigma", "absolute_sigma", "bounds", "loss", "f_scale", "nan_policy", "batched", "full_output", "solver")
_ONLY_SOLVE_SERVES = ("target", "stall", "callback", "checkpoint", "executor")


def _with_scipys_name_for_the_model(function: Callable[P, Fit]) -> Callable[P, Fit]:
    @functools.wraps(function)
    def renamed(*args: P.args, **keywords: P.kwargs) -> Fit:
        if "f" in keywords:
            keywords["model"] = keywords.pop("f")
        return function(*args, **keywords)

    return renamed


@_with_scipys_name_for_the_model
def curve_fit(
    model: UserFunction,
    xdata: Unchecked,
    ydata: Unchecked,
    p0: Unchecked = None,
    sigma: Unchecked = None,
    absolute_sigma: bool = False,
    bounds: Unchecked = (-np.inf, np.inf),
    loss: str = "linear",
    nan_policy: str | None = "raise",
    batched: bool = False,
    *,
    f_scale: float = 1.0,
    full_output: bool = False,
    **options: Unchecked,
) -> Fit:
    """Fit `model(x, *params)` to data, as `scipy.optimize.curve_fit` does, but search for the best of all its minima.

    The first descent starts from `p0`. Others start across the bounds, or where a side is open, around `p0` and at
    values that the data suggest. It warns if the fit has not converged, or if a parameter has no error bar.

    Args:
        model: Written with `jax.numpy`, it is compiled and has exact slopes. Any other is called as it is.
        xdata: The independent variable; or k of them, as a tuple or in shape (k, points); or any object.
        ydata: The measurements.
        p0: A first guess: a list, or a dict that may leave names out.
        sigma: The standard deviation of all points or of each, or their covariance matrix.
        absolute_sigma: Whether `sigma` is the true size of the noise. If not, the residuals tell that.
        bounds: SciPy's `(lower, upper)`; or a dict, by the model's argument names, of pairs, `Real`, `Integer` or
            `Choice`. Equal bounds fix a parameter. An argument that a dict leaves out keeps its default if it has one,
            and is unbounded if not.
        loss: "linear", or against outliers "soft_l1", "huber", "cauchy" or "arctan".
        nan_policy: "raise", or "omit" to leave out the points that have NaN.
        batched: Fit each row of `ydata` on its own. `xdata`, `sigma` and `p0` may be shared, or have a row for each.
        f_scale: For a robust loss, the size of residual, in sigmas, at which outliers begin.
        full_output: Return SciPy's five values, with `nfev` and `fvec` in the third, in place of a `Fit`.
        options: The keywords of `solve`, such as `seed`, `max_evals`, `max_seconds` and `solver`. Those with which
            SciPy tunes its descent, such as `method`, `jac` and `maxfev`, are accepted and have no effect.

    Raises:
        ValueError: For bad input.

    Examples:
        >>> t = np.linspace(0, 4, 60)
        >>> def ringing(t, height, rate, frequency):
        ...     return height * np.exp(-rate * t) * np.cos(frequency * t)
        >>> popt, pcov = jtabu.curve_fit(ringing, t, ringing(t, 2, 0.5, 17), bounds=(0, [10, 10, 40]))
        >>> popt.round(6)
        array([ 2. ,  0.5, 17. ])
    """
    checks.refuse_unknown("curve_fit", [name for name in options if name not in _WITHOUT_EFFECT], [*_OWN, *KEYWORDS])
    options = {name: value for name, value in options.items() if name not in _WITHOUT_EFFECT and value is not None}
    if not callable(model):
        raise InputTypeError(f"the model must be a function, as in def model(x, a, b); got {type(model).__name__}")
    absolute_sigma, batched = checks.flag("absolute_sigma", absolute_sigma), checks.flag("batched", batched)
    if "x0" in options and p0 is not None:
        raise InputError("p0 and x0 are two names for the start; give one")
    p0 = options.pop("x0", p0)

    data = read_data(xdata, ydata, sigma, nan_policy, batched)
    plain = model.fun if isinstance(model, BlackBox) else model
    parameters = read_parameters(plain, p0, bounds, data.curves if batched else None)
    if (points := data.points.max()) < (free := parameters.box.free.sum()):
        raise InputError(
            f"there are fewer points ({points}) than parameters ({free}); add data, or fix some by equal bounds"
        )
    chosen_loss, effort = read_loss(loss, f_scale), _read_effort(options, batched)
    with quiet_float64():
        curves = curves_of(parameters, data, compiled=plain is model and (effort is None or effort.solver.gradient))
        objective = Objective(curves, data, chosen_loss)
        if effort is not None:
            found = _search(objective, absolute_sigma, effort)
    if effort is None:
        found = search_by_solve(objective, absolute_sigma, options)
    if curves.error is not None and not np.isfinite(found.best.ends.cost).any():
        raise curves.error

    fit = Fit(objective, found, absolute_sigma, batched)
    fit = fit if batched else settled(fit)
    if cautions := summary.cautions(fit):
        from scipy.optimize import OptimizeWarning  # which is slow to load

        checks.warn(" ".join(cautions), OptimizeWarning)
    if full_output:
        fvec = -data.whitened(fit.residuals.reshape(data.y.shape), np.arange(data.curves))
        details = {"nfev": fit.nfev, "fvec": fvec if batched else fvec[0]}
        return *fit, details, fit.message, np.where(fit.success, 1, 5)[()]  # type: ignore[return-value]
    return fit


def _search(objective: Objective, absolute_sigma: bool, effort: Effort) -> Found:
    if effort.solver.restarts and (sample := sample_of(objective, effort.seed)):
        return search_by_sample(objective, sample, absolute_sigma, effort)
    return Search(objective, absolute_sigma, effort).run()


def _read_effort(options: dict[str, Unchecked], batched: bool) -> Effort | None:
    """None if the search must go through `solve`."""
    solver = options.get("solver", "lm-tabu")
    solver = LeastSquaresTabu() if isinstance(solver, str) and solver == "lm-tabu" else solver
    beyond = [name for name in _ONLY_SOLVE_SERVES if name in options]
    beyond += ["another solver"] * (not isinstance(solver, LeastSquaresTabu))
    if beyond and batched:
        raise InputError(
            f"batched=True cannot take {beyond[0]}; it takes seed, runs, max_evals, max_iters and max_seconds"
        )
    if beyond or (not batched and ("runs" in options or "max_iters" in options)):
        return None
    read_dtype(options.get("dtype", "float64"))
    rules = {"max_evals": checks.integer(1, 2**53), "max_iters": checks.count, "max_seconds": checks.positive}
    limits = {name: rule(name, options[name]) for name, rule in rules.items() if name in options}
    return Effort(
        solver, check_seed("seed", options.get("seed", 0)), checks.count("runs", options.get("runs", 1)), **limits
    )
