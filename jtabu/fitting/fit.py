"""What `curve_fit` returns."""

import functools
import operator
from collections.abc import Iterator

import numpy as np
from scipy import special

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.base.errors import InputError
from jtabu.base.status import Status
from jtabu.fitting import summary
from jtabu.fitting.alternatives import alternatives
from jtabu.fitting.bootstrap import refits
from jtabu.fitting.curves import Curves, quiet_float64
from jtabu.fitting.data import Data, read_x
from jtabu.fitting.objective import Objective
from jtabu.fitting.search.rounds import Found
from jtabu.results import tidy


class Fit(tidy.Tabular):
    """A fitted model. It unpacks as SciPy's `popt, pcov`, and prints as a table.

    From `batched=True`, each number has a first axis across the curves, and `at(i)` gives one curve's `Fit`.

    Examples:
        >>> x = np.arange(6.0)
        >>> fit = jtabu.curve_fit(lambda x, a, b: a + b * x, x, [0.1, 0.9, 2.1, 2.9, 4.1, 4.9])
        >>> round(fit.params["b"], 3), round(fit.stderr["b"], 3), fit.dof, fit.success
        (0.983, 0.028, 4, True)
    """

    def __init__(self, objective: Objective, found: Found, absolute_sigma: bool, batched: bool) -> None:
        self._objective, self._found, self._absolute_sigma, self.batched = objective, found, absolute_sigma, batched
        self._best, self._parameters = found.best, objective.parameters

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.popt, self.pcov))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Unchecked) -> Unchecked:
        return (self.popt, self.pcov)[index]

    def __repr__(self) -> str:
        return summary.of_batch(self) if self.batched else summary.of_one(self)

    @property
    def name(self) -> str:
        """The model's."""
        return getattr(self._parameters.model, "__name__", "model").strip("<>")

    @property
    def names(self) -> list[str]:
        """Of the entries of `popt`."""
        return list(self._parameters.names)

    @functools.cached_property
    def popt(self) -> np.ndarray:
        """The parameters as one vector; NaN if the model never had a finite value."""
        return self._shaped(np.where(self._has_value[:, None], self._best.ends.p, np.nan))

    @functools.cached_property
    def pcov(self) -> np.ndarray:
        """Their covariance. A parameter with no error bar has +inf in its row and column, and a fixed one has 0."""
        unknown, root = self._has_no_error_bar, self._best.root
        return self._shaped(np.where(unknown[:, :, None] | unknown[:, None], np.inf, root @ root.swapaxes(1, 2)))

    @property
    def perr(self) -> np.ndarray:
        """The standard errors, as one vector."""
        return np.sqrt(np.diagonal(self.pcov, axis1=-2, axis2=-1))

    @property
    def params(self) -> dict[str, Unchecked]:
        """The parameters by name."""
        p = self._shaped(self._best.ends.p)
        return self._parameters.structure.params(np.where(self._parameters.whole, p, self.popt))

    @property
    def stderr(self) -> dict[str, Unchecked]:
        """The standard errors by name: +inf for a parameter that has a reason in `notes`, but 0 for a fixed one."""
        errors = self.perr
        return self._parameters.structure.nest(
            lambda part: _plain(errors[..., part.span].reshape((*errors.shape[:-1], *part.variable.shape))),
            lambda parts: errors[..., parts[0].first : parts[-1].span.stop],
        )

    @property
    def correlation(self) -> np.ndarray:
        """`pcov` in units of the standard errors; NaN for a parameter with none."""
        with np.errstate(all="ignore"):
            return self.pcov / self.perr[..., None] / self.perr[..., None, :]

    @property
    def notes(self) -> dict[str, Unchecked]:
        """For each of `names`: "undetermined", "at a bound", "fixed", "discrete", "not converged", or nothing."""
        best, parameters = self._best, self._parameters
        reasons: dict[str, AnyArray] = {"fixed": ~parameters.box.free, "discrete": parameters.whole}
        reasons |= {"not converged": ~best.ends.converged[:, None]}
        reasons |= {"at a bound": best.at_bound, "undetermined": best.undetermined}
        notes = np.select(np.broadcast_arrays(*reasons.values()), list(reasons), np.array(""))
        return dict(zip(self.names, notes.T if self.batched else notes[0].tolist(), strict=True))

    @property
    def xdata(self) -> Unchecked:
        """As the model got it."""
        return self._objective.data.x

    @property
    def ydata(self) -> np.ndarray:
        """The points that were fitted. Where `nan_policy` could not remove a point, as in a batch, it is NaN."""
        return self._as_curves(self._objective.data.y)

    @property
    def sigma(self) -> np.ndarray | None:
        """The standard deviation that was given for each point, if any."""
        data = self._objective.data
        if not data.has_sigma:
            return None
        if data.cholesky is not None:
            return self._as_curves(np.linalg.norm(data.cholesky, axis=1))
        assert data.weights is not None
        return self._as_curves(1 / np.where(data.weights > 0, data.weights, np.nan))

    @property
    def residuals(self) -> np.ndarray:
        """`ydata` less the model, in the units of `ydata`."""
        return self._as_curves(np.where(self._has_value[:, None], self._best.residuals, np.nan))

    @property
    def rss(self) -> Unchecked:
        """The sum of the squared residuals, each over its `sigma`: with true sigmas, chi-square."""
        return self._shaped(np.where(self._has_value, self._best.rss, np.inf))

    @property
    def cost(self) -> Unchecked:
        """What was minimised: `rss`, or the sum of a robust loss."""
        return self._shaped(self._best.ends.cost)

    @property
    def dof(self) -> Unchecked:
        """The points less the parameters that are not fixed."""
        return self._shaped(self._objective.dof)

    @property
    def nfev(self) -> Unchecked:
        """Evaluations of the model in the search, a Jacobian from JAX counting as one."""
        return self._shaped(self._found.nfev)

    @property
    def success(self) -> Unchecked:
        """Whether the best descent converged. It does not say that the model is right, or that `stderr` is finite."""
        return self._shaped(self._best.ends.converged)

    @property
    def status(self) -> Unchecked:
        """Why the search ended; or, without `success`, why the best descent did."""
        status = self._found.status
        failure = np.where(self._has_value, Status.MAX_ITERS, Status.NO_FINITE_VALUE)
        status = np.where(self._best.ends.converged | (status == Status.MAX_EVALS), status, failure)
        return status if self.batched else Status(status[0])

    @property
    def message(self) -> Unchecked:
        """`status` in words."""
        outcomes = zip(*map(np.atleast_1d, (self.status, self.success, self.dof)), strict=True)
        messages = [summary.message(Status(status), success, dof) for status, success, dof in outcomes]
        return messages if self.batched else messages[0]

    @functools.cached_property
    def alternatives(self) -> list[Unchecked]:
        """The other minima found within the joint 99% confidence region, best first, each a `Fit`.

        Twins, which a symmetry of the model gives, are among them. A batch has a list for each curve.
        """
        found = self._found
        if self.batched:
            tried = np.bincount(found.ends.curve, minlength=len(found.nfev))
            return [self.at(i).alternatives if count > 1 else [] for i, count in enumerate(tried)]
        with quiet_float64():
            others = alternatives(self._objective, found.best, found.ends, self._absolute_sigma)
        ends = found.ends.joined(found.best.ends)
        return [
            Fit(self._objective, found._replace(best=each, ends=ends), self._absolute_sigma, False) for each in others
        ]

    def at(self, index: int) -> "Fit":
        """The fit of one curve of a batch."""
        found, count = self._found, len(self._found.nfev)
        if not -count <= operator.index(index) < count:
            raise IndexError(f"there is no curve at position {index}; this fit holds {count}")
        index %= count
        row, ends = np.array([index]), found.ends.take(found.ends.curve == index)
        best = found.best.take(row)
        best = best._replace(ends=best.ends._replace(curve=0 * row))
        one = Found(best, ends._replace(curve=0 * ends.curve), found.nfev[row], found.status[row])
        return Fit(self._objective.of_curve(index), one, self._absolute_sigma, False)

    def predict(self, x: Unchecked = None) -> np.ndarray:
        """The fitted curve at `x`, or by default at `xdata`."""
        if x is None and self.batched:
            return self.ydata - self.residuals
        x = self.xdata if x is None else read_x(x, None)[0]
        with quiet_float64():
            rows = [np.asarray(self._parameters.curve(p.copy(), x), float) for p in self._best.ends.p]
        values = np.where(self._has_value, np.stack(rows, axis=-1), np.nan)
        return np.moveaxis(values, -1, 0) if self.batched else values[..., 0]

    def band(self, x: Unchecked = None, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper edge of the confidence interval of the curve at each `x`, by the linear model.

        It is infinite at an x where the curve depends on what the data leave undetermined.
        """
        self._require_one("band")
        quantile, curve = self._quantile(level), self.predict(x)
        if not self._has_value[0]:
            return curve, curve
        x = self.xdata if x is None else read_x(x, None)[0]
        with quiet_float64():
            curves = Curves(self._parameters, Data(x, np.zeros((1, curve.size)), curve.shape or (1,)))
            slopes = next(curves.with_slopes(self._best.ends.p, np.zeros(1, int), False))[1][:-1, 0].T
            spread = np.linalg.norm(slopes @ self._best.root[0], axis=1)
            unseen = self._best.unseen[0]
            is_free = np.any(np.abs(slopes @ unseen) > 1e-4 * (np.abs(slopes) @ np.abs(unseen)), axis=1)
        has_errors = self._best.ends.converged[0] & (self._best.variance[0] < np.inf)
        spread = quantile * np.where(is_free | ~has_errors, np.inf, spread).reshape(curve.shape)
        return curve - spread, curve + spread

    def interval(self, level: float = 0.95) -> np.ndarray:
        """A (low, high) row for each of `names`: from Student's t, or with `absolute_sigma` from the normal law."""
        half = np.asarray(self._quantile(level))[..., None] * self.perr
        return np.stack([self.popt - half, self.popt + half], axis=-1)

    def bootstrap(self, count: int = 200, *, seed: int = 0) -> np.ndarray:
        """The parameters of `count` refits, one a row, to the fitted curve plus new noise.

        The noise is drawn from the residuals, or with `absolute_sigma` from the normal law of `sigma`. A refit may end
        in one of the `alternatives`. A row that does not converge is NaN, and so is an undetermined parameter's column.
        """
        self._require_one("bootstrap")
        count, seed = checks.count("count", count), checks.integer(0, 2**63 - 1)("seed", seed)
        if not self.success or self._best.variance[0] == np.inf:
            raise InputError("a bootstrap needs a fit that has converged, and more points than parameters")
        others = [each._best for each in self.alternatives]
        with quiet_float64():
            rows = refits(self._objective, self._best, others, self._absolute_sigma, count, seed)
        if failed := np.isnan(rows).all(axis=1).sum():
            checks.warn(f"{failed} of {count} refits did not converge, and their rows are NaN", RuntimeWarning)
        return np.where(self._best.undetermined, np.nan, rows)

    def to_dataframe(self) -> Unchecked:
        """A pandas frame with a row for each parameter; of a batch, for each curve. It needs the `pandas` extra."""
        return super().to_dataframe()

    def _tidy(self) -> tidy.Tidy:
        if not self.batched:
            low, high = self.interval().T
            columns = {"value": self.popt, "stderr": self.perr, "low_95": low, "high_95": high}
            return {"parameter": self.names, **columns, "note": list(self.notes.values())}
        status = [Status(code).name.lower() for code in self.status]
        table: tidy.Tidy = {"curve": np.arange(len(status)), "success": self.success, "status": status}
        table |= {"rss": self.rss, "dof": self.dof}
        for name, values, errors in zip(self.names, self.popt.T, self.perr.T, strict=True):
            heading = f"parameter_{name}" if name in table else name
            table |= {heading: values, f"{heading}_stderr": errors}
        return table

    @property
    def _has_value(self) -> np.ndarray:
        return self._best.ends.cost < np.inf

    @property
    def _has_no_error_bar(self) -> np.ndarray:
        best, parameters = self._best, self._parameters
        is_baseless = (parameters.whole | ~best.ends.converged[:, None]) & parameters.box.free
        return best.undetermined | best.at_bound | is_baseless

    def _quantile(self, level: float) -> Unchecked:
        share = (1 + checks.number(0, 1, above=True)("level", level)) / 2
        return special.ndtri(share) if self._absolute_sigma else special.stdtrit(np.maximum(self.dof, 1), share)

    def _shaped(self, rows: np.ndarray) -> Unchecked:
        return rows.copy() if self.batched else _plain(rows[0].copy())

    def _as_curves(self, values: np.ndarray) -> np.ndarray:
        data = self._objective.data
        return self._shaped(np.where(data.used, values, np.nan).reshape(-1, *data.shape))

    def _require_one(self, method: str) -> None:
        if self.batched:
            raise InputError(f"{method} is for one curve; pick it first, as in fit.at(0).{method}()")


def settled(fit: Fit) -> Fit:
    """A lone fit with its alternatives, found while the model's data are as they were. One may prove the better."""
    others = fit.alternatives
    best = fit._best.ends
    is_beaten = bool(others) and others[0].cost < (best.cost - fit._objective.leeway(best.cost, best.curve, 1e-9))[0]
    return settled(others[0]) if is_beaten else fit


def _plain(values: np.ndarray) -> Unchecked:
    return values if values.ndim else values.item()
