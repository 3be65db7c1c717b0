"""A fit's search through `solve`, for the keywords that only it serves, such as a checkpoint or another solver."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jtabu.api import solve
from jtabu.base.aliases import Unchecked
from jtabu.fitting.curves import CompiledCurves, Curves, quiet_float64
from jtabu.fitting.data import Data
from jtabu.fitting.losses import Loss
from jtabu.fitting.objective import Ends, Objective
from jtabu.fitting.parameters import Parameters
from jtabu.fitting.search.large import finished
from jtabu.fitting.search.rounds import Found
from jtabu.formulation.least_squares import LeastSquaresProblem
from jtabu.formulation.variables.kinds import Integer, Real
from jtabu.functions.black_box import blackbox

_MOST_FINISHED = 16


@dataclasses.dataclass(frozen=True)
class _Traced:
    parameters: Parameters
    data: Data
    loss: Loss
    traces_x: bool

    def __call__(self, p: Array) -> Array:
        data = self.data
        x = jnp.asarray(data.x) if self.traces_x else data.x
        residuals = jnp.ravel(self.parameters.curve(p, x)) - data.y[0]
        if data.cholesky is not None:
            residuals = solve_triangular(data.cholesky, residuals, lower=True)
        elif data.weights is not None:
            residuals = jnp.where(data.weights[0] > 0, residuals * data.weights[0], 0)
        return jnp.asarray(self.loss.softened(residuals))


@dataclasses.dataclass(frozen=True)
class _OnHost:
    parameters: Parameters
    data: Data
    loss: Loss

    def __call__(self, p: np.ndarray) -> Unchecked:
        curves = np.zeros(len(p), int)
        with quiet_float64():
            values = Curves(self.parameters, self.data).values(p, curves)
            return self.loss.softened(self.data.whitened(values - self.data.y, curves))


def search_by_solve(objective: Objective, absolute_sigma: bool, options: dict[str, Unchecked]) -> Found:
    parameters, curves = objective.parameters, objective.curves
    parts = (parameters, objective.data, objective.loss)
    residuals = _Traced(*parts, curves.traces_x) if isinstance(curves, CompiledCurves) else _OnHost(*parts)
    bounds = [
        Real(each.low, each.high, log=each.log, typical=each.typical or abs(start) or 1)
        if isinstance(each, Real)
        else Integer(each.low, each.high)
        for each, start in zip(parameters.structure.variables, parameters.starts[0], strict=True)
    ]
    problem = LeastSquaresProblem(
        residuals if curves.is_compiled else blackbox(residuals, vectorized="rows"),
        bounds,
        x0=parameters.starts[0] if parameters.has_start else None,
        name=getattr(parameters.model, "__name__", "model"),
    )
    results = solve(problem, **options)

    p, costs = results.x, results.fun
    if hasattr(results, "minima"):
        p, costs = np.vstack([p, *results.minima]), np.hstack([costs, *results.minima_fun])
    order = np.argsort(costs, kind="stable")[: np.clip(np.isfinite(costs).sum(), 1, _MOST_FINISHED)]
    starts = np.clip(p[order].astype(float), *parameters.box)
    starts = starts[np.argsort(objective.region.distance(starts, 0 * order), kind="stable")]
    none = Ends(order[:0], starts[:0], np.zeros(0), np.zeros(0, bool))
    nfev, status = results.nfev.sum(keepdims=True), np.array([results.best.status])
    with quiet_float64():
        return finished(objective, starts, absolute_sigma, nfev, status, none)
