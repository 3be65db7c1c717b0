"""The figures of docs/fitting.md: python -m experiments.fitting nist|coverage|peaks|million

`nist` needs --nist FOLDER. `peaks` times NLSQ too, if it is installed.
"""

import argparse
import contextlib
import importlib.util
import logging
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jtabu
from experiments import nist
from experiments.report import machine, peak_gigabytes, print_table

Model = Callable[..., Any]


def digits(found: np.ndarray, certified: np.ndarray) -> float:
    """In order of size, as some models can swap their terms."""
    return float(-np.log10(max(np.max(np.abs(np.sort(found) / np.sort(certified) - 1)), 1e-11)))


def scipys_rss(data: nist.Dataset, start: np.ndarray) -> float:
    try:
        with jax.enable_x64():
            model = jax.jit(data.model)
            popt, _ = scipy.optimize.curve_fit(
                lambda *given: np.asarray(model(*given)), data.x, data.y, start, maxfev=20_000
            )
            return float(data.sum_of_squares(popt, data.x, data.y))
    except RuntimeError:
        return np.inf


def nist_rows(folder: Path, seeds: range, only: list[str]) -> Iterator[list[object]]:
    for data in nist.datasets(folder):
        if only and data.name not in only:
            continue
        fits = [jtabu.curve_fit(data.model, data.x, data.y, bounds=data.bounds.T, seed=seed) for seed in seeds]
        started = [jtabu.curve_fit(data.model, data.x, data.y, start, seed=seeds[0]) for start in data.starts]
        peers = [scipys_rss(data, start) for start in data.starts]
        yield [
            data.name,
            sum(fit.rss <= data.good_enough for fit in fits),
            f"{min(digits(fit.perr, data.deviations) for fit in fits):.1f}",
            f"{np.median([fit.nfev for fit in fits]):,.0f}",
            sum(fit.rss <= data.good_enough for fit in started),
            sum(rss <= data.good_enough for rss in peers),
            sum(fit.rss > rss * (1 + 1e-9) + 1e-24 for fit, rss in zip(started, peers, strict=True)),
        ]


def peak(library: ModuleType) -> Model:
    return lambda x, height, centre, width, floor: height * library.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def coverage_rows(count: int, singles: int) -> Iterator[list[object]]:
    generator, x = np.random.default_rng(0), np.linspace(0, 10, 50)
    normal, sigma = generator.standard_normal((count, 50)), 0.03 + 0.01 * x
    covariance = 0.01 * 0.7 ** np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
    spoilt = 0.1 * normal + 3 * generator.standard_normal(normal.shape) * (generator.random(normal.shape) < 0.1)
    decay: tuple[Model, list[float]] = (lambda x, a, rate, c: a * jnp.exp(-rate * x) + c), [3, 0.6, 1]
    wave: tuple[Model, list[float]] = (lambda x, a, frequency, phase: a * jnp.sin(frequency * x + phase)), [1, 4, 1]
    cases: dict[str, tuple[Any, ...]] = {
        "decay": (*decay, 0.1 * normal, {}),
        "decay, 8 points": (*decay, 0.05 * normal[:, :8], {}),
        "peak, true `sigma`": (peak(np), [2, 5, 1, 0.5], sigma * normal, {"sigma": sigma, "absolute_sigma": True}),
        "decay, correlated noise": (*decay, normal @ np.linalg.cholesky(covariance).T, {"sigma": covariance}),
        "wave, from bounds alone": (*wave, 0.3 * normal, {"p0": None, "bounds": ([0, 0, -2], [5, 12, 4])}),
        "decay, 10% outliers, `soft_l1`": (*decay, spoilt, {"loss": "soft_l1", "f_scale": 0.1}),
        "decay, 10% outliers, `cauchy`": (*decay, spoilt, {"loss": "cauchy", "f_scale": 0.2}),
    }
    for name, (model, truth, noise, options) in cases.items():
        points, options = np.linspace(0, 10, noise.shape[1]), {"p0": np.ones(len(truth)) + truth} | options
        y = np.asarray(model(points, *truth)) + noise
        intervals = jtabu.curve_fit(model, points, y, batched=True, **options).interval()
        yield [name, count, _covered(intervals, truth)]
    model, truth = decay
    fits = [jtabu.curve_fit(model, x, y) for y in np.asarray(model(x, *truth)) + 0.1 * normal[:singles]]
    yield ["decay, one call each, no `p0`", singles, _covered(np.array([fit.interval() for fit in fits]), truth)]


def _covered(intervals: np.ndarray, truth: list[float]) -> str:
    """An endless interval counts as a miss."""
    covers = (intervals[..., 0] < truth) & (intervals[..., 1] > truth) & np.isfinite(intervals).all(axis=-1)
    return ", ".join(f"{100 * share:.1f}" for share in covers.mean(axis=0))


STARTS: dict[str, dict[str, Any]] = {
    "one `p0`": {"p0": [2, 0, 1, 0.5]},
    "`p0` and bounds": {"p0": [2, 0, 1, 0.5], "bounds": ([0, -5, 0.05, -1], [10, 5, 5, 2])},
    "a `p0` from each curve's maximum": {},
}


def fit_peaks(side: str, start: str, count: int, fitted: int) -> tuple[float, float]:
    """Seconds for `count` curves, and the share that fail. A loop fits only the first `fitted`, and is scaled up."""
    warnings.simplefilter("ignore")
    logging.disable()  # NLSQ logs each iteration
    generator, x = np.random.default_rng(1), np.linspace(-5, 5, 100)
    truth = generator.uniform([1, -2, 0.4, 0], [3, 2, 1.2, 1], (count, 4))
    noise = 0.1 * generator.standard_normal((count, 100))
    y, options = peak(np)(x, *truth.T[:, :, None]) + noise, STARTS[start]
    guesses = np.column_stack([np.ptp(y, axis=1), x[y.argmax(axis=1)], np.ones(count), y.min(axis=1)])
    jax.devices()  # starting JAX, like importing, is not timed

    if side.startswith("jtabu"):
        fit: Model = jtabu.curve_fit
        model = peak(np if "NumPy" in side else jnp)
        began = time.perf_counter()
        popt = fit(model, x, y, batched=True, **{"p0": guesses} | options).popt
        seconds = time.perf_counter() - began
    else:
        one, model = scipy.optimize.curve_fit, peak(np)
        if side == "NLSQ":
            one, model = importlib.import_module("nlsq").CurveFit(flength=100).curve_fit, peak(jnp)
        popt, times = np.full((fitted, 4), np.nan), [time.perf_counter()]
        for i in range(fitted):
            with contextlib.suppress(RuntimeError):
                popt[i], _ = one(model, x, y[i], **{"p0": guesses[i]} | options)
            times.append(time.perf_counter())
        seconds = times[1] - times[0] + (times[-1] - times[1]) * (count - 1) / (fitted - 1)
    rss = np.sum((peak(np)(x, *popt.T[:, :, None]) - y[: len(popt)]) ** 2, axis=1)
    return seconds, float(np.mean(~(rss <= np.sum(noise[: len(popt)] ** 2, axis=1))))


def peak_rows(count: int, sides: dict[str, int]) -> Iterator[list[object]]:
    """Each side has a new process and no cache on disk, so that compiling is included."""
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    for start in STARTS:
        cells = []
        for side, fitted in sides.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                seconds, failed = process.submit(fit_peaks, side, start, count, min(fitted, count)).result()
            cells.append(f"{seconds:.2f} s, {100 * failed:.2f}%")
        yield [start, *cells]


def million(library: ModuleType, count: int) -> list[object]:
    x, truth = np.linspace(-5, 5, count), [2, 1.5, 0.3, 0.5]
    y = peak(np)(x, *truth) + np.random.default_rng(0).standard_normal(count)
    began = time.perf_counter()
    fit = jtabu.curve_fit(peak(library), x, y, bounds=([0, -5, 0.01, -5], 5))
    seconds, error = time.perf_counter() - began, np.max(np.abs(fit.popt - truth) / fit.perr)
    return [library.__name__, f"{seconds:.1f}", f"{peak_gigabytes():.2f}", f"{error:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["nist", "coverage", "peaks", "million"])
    parser.add_argument("--nist", type=Path, help="the folder of NIST's nonlinear regression files")
    parser.add_argument("--only", nargs="*", default=[], help="some of NIST's problems")
    parser.add_argument("--seeds", type=int, nargs=2, default=[1, 2], metavar=("FIRST", "BEYOND"))
    parser.add_argument("--size", type=int, help="curves or points, in place of the usual number")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    if given.table == "nist":
        header = ["problem", "solved from bounds", "digits of errors", "evaluations", "from 2 starts", "SciPy", "worse"]
        print_table("NIST's fits", header, nist_rows(given.nist, range(*given.seeds), given.only))
    elif given.table == "coverage":
        rows = coverage_rows(count := given.size or 4000, count // 4)
        print_table("95% intervals", ["case", "fits", "% that cover each parameter"], rows)
    elif given.table == "peaks":
        sides = {"jtabu": 0, "jtabu, NumPy model": 0, "SciPy": 2000} | (
            {"NLSQ": 50} if importlib.util.find_spec("nlsq") else {}
        )
        print_table("Peaks: time and failures", ["start", *sides], peak_rows(given.size or 10_000, sides))
    else:
        rows = (million(library, given.size or 10**6) for library in (jnp, np))
        print_table("One long curve", ["model", "seconds", "peak GB so far", "largest miss in standard errors"], rows)


if __name__ == "__main__":
    main()
