"""What `jtabu fit` does."""

import json
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Json, Unchecked
from jtabu.base.atomic import require_writable
from jtabu.base.errors import InputError
from jtabu.batch.meta import plain
from jtabu.cli.out_folder import saving
from jtabu.cli.parsing import split_reference
from jtabu.cli.tables import numbers, print_table
from jtabu.files.dataset import Curve, read_curve
from jtabu.files.python_file import describe_error, read_function
from jtabu.files.writers import strict, write_png, write_text
from jtabu.fitting.curve_fit import curve_fit
from jtabu.fitting.fit import Fit
from jtabu.formulation.variables.kinds import Integer, Real
from jtabu.results import tidy

_VERSION = 1
_BOUND = "--bound takes NAME=LOW..HIGH, NAME=log:LOW..HIGH, NAME=int:LOW..HIGH, or NAME=VALUE to fix a parameter"


def fit_table(given: Namespace) -> int:
    file, name = split_reference(given.model)
    if not file:
        raise InputError(f"--model takes FILE.py:FUNCTION, such as model.py:decay; got {given.model!r}")
    bounds = {key: _variable(key, text) for key, text in _by_name("--bound", given.bound).items()}
    p0 = {key: _number(f"--p0 {key}", text) for key, text in _by_name("--p0", given.p0).items()}
    count = checks.integer(0)("--bootstrap", given.bootstrap)
    curve = read_curve(given.file.expanduser(), given.x or (), given.y, given.sigma, header=given.header)
    model = read_function(path := Path(file).expanduser(), name)
    if given.out is not None:
        require_writable(given.out, "--out")
    for note in curve.notes:
        print(note, file=sys.stderr)

    passed = ("absolute_sigma", "loss", "f_scale", "seed", "max_evals", "max_seconds")
    options = {option: getattr(given, option) for option in passed}
    try:
        with warnings.catch_warnings(action="ignore"):  # the report says the same
            fit = curve_fit(model, curve.x, curve.y, p0 or None, curve.sigma, bounds=bounds, **options)
            refits = fit.bootstrap(count, seed=given.seed) if count and fit.success else None
    except Exception as error:
        if said := describe_error(error, path):
            raise InputError(said) from error
        raise

    report = _report(fit, curve, refits) | {"settings": strict(options)}
    document = json.dumps(report, indent=1, allow_nan=False)
    with saving(
        given.out, lambda out: write_text(out / "fit.json", document), lambda out: _save(out, fit, curve, refits)
    ):
        if given.json:
            print(json.dumps(report, allow_nan=False), flush=True)
        else:
            _show(fit, refits)
    return 0 if fit.success else 1


def _by_name(flag: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = map(str.strip, text.partition("="))
        if not name or not value:
            raise InputError(f"{_BOUND if flag == '--bound' else f'{flag} takes NAME=VALUE'}; got {text!r}")
        if name in found:
            raise InputError(f"{flag} is given twice for {name}; drop one")
        found[name] = value
    return found


def _number(role: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{role} must be a number; got {text!r}") from None


def _variable(name: str, text: str) -> Real | Integer:
    """A side that is left empty is open."""
    scale, _, ends = text.rpartition(":")
    low, dots, high = ends.partition("..")
    try:
        if scale not in ("", "log", "int") or "..." in ends:  # 1...5 may end at 5 or at .5
            raise ValueError
        sides = [float(low or "-inf"), float(high or "inf")] if dots else [float(ends)] * 2
    except ValueError:
        raise InputError(f"{_BOUND}; got {name}={text}") from None
    try:
        return Integer(*sides) if scale == "int" else Real(*sides, log=scale == "log")
    except InputError as error:
        raise InputError(f"--bound {name}:{str(error).partition(':')[2]}") from None


def _report(fit: Fit, curve: Curve, refits: np.ndarray | None) -> dict[str, Json]:
    def record(fit: Fit) -> dict[str, Json]:
        return {name: getattr(fit, name) for name in ("params", "stderr", "notes", "rss", "cost", "dof", "success")}

    document = {"format": "jtabu-fit", "version": _VERSION, "model": fit.name, "x": curve.x_names, "y": curve.y_name}
    outcome = {"status": fit.status.name.lower(), "message": fit.message, "points": len(curve.y), "nfev": fit.nfev}
    rest = {"names": fit.names, "pcov": fit.pcov, "alternatives": list(map(record, fit.alternatives))}
    if refits is not None:
        rest["bootstrap_95"] = dict(zip(fit.names, _percentiles(refits), strict=True))
    return strict(plain(document | record(fit) | outcome | rest | {"table_notes": curve.notes}))


def _percentiles(refits: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # of an undetermined parameter
        return np.nanquantile(refits, [0.025, 0.975], axis=0).T


def _show(fit: Fit, refits: np.ndarray | None) -> None:
    print(fit)
    if refits is not None:
        print(f"\n{np.sum(~np.isnan(refits).all(axis=1)):,} of {len(refits):,} refits converged:")
        rows = ([name, *map(numbers, ends)] for name, ends in zip(fit.names, _percentiles(refits), strict=True))
        print_table(["parameter", "2.5%", "97.5%"], rows)


def _save(folder: Path, fit: Fit, curve: Curve, refits: np.ndarray | None) -> None:
    from jtabu.plots.fit import bootstrap, fitted_curve

    fit.to_csv(folder / "parameters.csv")
    if np.isnan(fit.popt).any():
        return
    low, high = fit.band()
    own: Unchecked = {"fit": fit.predict(), "residual": fit.residuals, "band_low": low, "band_high": high}
    columns: tidy.Tidy = {}
    for name, values in zip([*curve.x_names, curve.y_name], [*np.atleast_2d(curve.x), curve.y], strict=True):
        while name in columns or name in own:
            name = f"data_{name}"
        columns[name] = values
    tidy.write_columns(folder / "curve.csv", columns | own)
    write_png(folder / "fit.png", fitted_curve(fit, xlabel=curve.x_names[0], ylabel=curve.y_name))
    if refits is not None:
        tidy.write_columns(folder / "bootstrap.csv", dict(zip(fit.names, refits.T, strict=True)))
        if np.isfinite(refits[:, [note in ("", "at a bound") for note in fit.notes.values()]]).any():
            write_png(folder / "bootstrap.png", bootstrap(fit, refits))
