"""A fit in words."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jtabu.base.aliases import Unchecked
from jtabu.base.status import Status

_STRONG = 0.9
_MOST_LISTED = 6


def message(status: Status, success: bool, dof: int) -> str:
    if dof < 0:
        return "This curve has fewer points than parameters."
    if status == Status.NO_FINITE_VALUE:
        return "The model was never finite at every point; check it, the bounds and p0."
    if success:
        return "The fit converged." + f" {status.message}" * (status in (Status.MAX_EVALS, Status.MAX_SECONDS))
    if status == Status.MAX_EVALS:
        return f"The fit did not converge. {status.message}"
    return "The fit did not converge: its cost was still falling. A parameter may be running off; give it bounds."


def cautions(fit: Unchecked) -> list[str]:
    """What someone who only unpacks `popt, pcov` must still be told."""
    if fit.batched:
        flawed = np.sum(fit.success & np.isin(list(fit.notes.values()), ("undetermined", "at a bound")).any(axis=0))
        counts = {"did not converge; see success": np.sum(~fit.success), "have an infinite error; see notes": flawed}
        return [f"{count:,} of {len(fit.success):,} fits {what}." for what, count in counts.items() if count]
    said = [] if fit.success else [fit.message]
    if fit.status == Status.NO_FINITE_VALUE:
        return said
    if names := [name for name, note in fit.notes.items() if note == "undetermined"]:
        cause = "" if fit.dof else ", as there are no more points than parameters"
        said.append(f"The data do not determine {', '.join(names)}{cause}, so the error is given as infinite.")
    if names := [name for name, note in fit.notes.items() if note == "at a bound"]:
        said.append(f"A bound holds {', '.join(names)}, so the error is given as infinite.")
    return said


def of_one(fit: Unchecked) -> str:
    loss = f", robust cost {fit.cost:.6g}" * (not math.isclose(fit.cost, fit.rss, rel_tol=1e-9))
    title = f"Fit of {fit.name} to {np.isfinite(fit.ydata).sum():,} points: rss {fit.rss:.6g}{loss}, dof {fit.dof:,}"
    rows = [["parameter", "value", "stderr", ""]]
    for name, value, error, note in zip(fit.names, fit.popt, fit.perr, fit.notes.values(), strict=True):
        shown = str(fit.params.get(name, f"{value:.0f}")) if note == "discrete" else _number(value, error)
        note = note or "error exceeds value" * bool(error > abs(value))
        rows.append([name, shown, "-" if note in ("fixed", "discrete") else f"{error:.3g}", note])
    lines = [title, *_aligned(rows)]

    correlation = fit.correlation
    pairs = [pair for pair in itertools.combinations(range(len(fit.names)), 2) if abs(correlation[pair]) >= _STRONG]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    if pairs:
        listed = [f"{fit.names[i]} and {fit.names[j]} {correlation[i, j]:+.3f}" for i, j in pairs[:_MOST_LISTED]]
        more = f"; and {len(pairs) - _MOST_LISTED} more" * (len(pairs) > _MOST_LISTED)
        lines.append(f"Strong correlations: {'; '.join(listed)}{more}")
    if others := fit.alternatives:
        lines.append(f"Other minima that fit nearly as well ({len(others)}, in alternatives):")
        rows = [[f"rss {each.rss:.6g}", _values(each)] for each in others[:_MOST_LISTED]]
        lines += [f"  {rss}: {values}" for rss, values in rows]
    return "\n".join(lines + cautions(fit))


def of_batch(fit: Unchecked) -> str:
    title = f"Fits of {fit.name} to {len(fit.success):,} curves: {fit.success.sum():,} converged"
    rows = [["parameter", "median", "5%", "95%", "median stderr"]]
    for i, name in enumerate(fit.names if fit.success.any() else ()):
        values = np.quantile(fit.popt[fit.success, i], [0.5, 0.05, 0.95])
        rows.append([name, *(f"{value:.6g}" for value in values), f"{np.median(fit.perr[fit.success, i]):.3g}"])
    return "\n".join([title, *_aligned(rows), *cautions(fit)])


def _values(fit: Unchecked) -> str:
    return ", ".join(f"{name} = {_number(*pair)}" for name, *pair in zip(fit.names, fit.popt, fit.perr, strict=True))


def _number(value: float, error: float) -> str:
    """With six digits, or as many as reach the second of its error."""
    needed = math.ceil(math.log10(abs(value) / error)) + 2 if 0 < error < abs(value) < math.inf else 0
    return f"{value:.{min(max(needed, 6), 15)}g}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
