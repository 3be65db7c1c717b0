"""NIST's 27 nonlinear regression problems as sums of squares, from a folder of the `.dat` files that NIST publishes."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.numpy import exp

import jtabu

Curve = Callable[[Any, Any], Any]


def _enso(b: Any, x: Any) -> Any:
    waves = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(c * jnp.cos(2 * np.pi * x / p) + s * jnp.sin(2 * np.pi * x / p) for p, c, s in waves)


def _rational(b: Any, x: Any) -> Any:
    degree = len(b) // 2
    above, below = (sum(b[first + k] * x**k for k in range(1, degree + 1)) for first in (0, degree))
    return (b[0] + above) / (1 + below)


_CURVES: dict[str, Curve] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda b, x: (
        b[0] * exp(-b[1] * x) + b[2] * exp(-(((x - b[3]) / b[4]) ** 2)) + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    ),
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - jnp.arctan(b[2] / (x - b[3])) / np.pi,
}


class Dataset(NamedTuple):
    name: str
    curve: Curve
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray  # two rows
    certified: np.ndarray
    deviations: np.ndarray
    rss: float

    @property
    def bounds(self) -> np.ndarray:
        """Each parameter runs from 0 to ten times the largest of its starts and its certified value, on either side."""
        listed = np.vstack([self.starts, self.certified])
        return 10 * np.column_stack([listed.min(axis=0, initial=0), listed.max(axis=0, initial=0)])

    @property
    def good_enough(self) -> float:
        """The certified sum of squares, to four digits. Lanczos1's, 1e-25, is only rounding."""
        return self.rss * (1 + 1e-4) + 1e-20

    def model(self, x: Any, *b: Any) -> Any:
        return self.curve(b, x)

    def sum_of_squares(self, b: Any, x: Any, y: Any) -> Any:
        return jnp.sum((self.curve(b, x) - y) ** 2)


def datasets(folder: Path) -> Iterator[Dataset]:
    for names, curve in _CURVES.items():
        for name in names.split():
            yield _read(folder / f"{name}.dat", curve)


def fits(folder: Path) -> Iterator[tuple[jtabu.Problem, float]]:
    """Each as a scalar problem, with the sum of squares that counts as solving it."""
    for each in datasets(folder):
        yield jtabu.Problem(each.sum_of_squares, each.bounds, args=(each.x, each.y), name=each.name), each.good_enough


def _read(path: Path, curve: Curve) -> Dataset:
    text = path.read_text()
    listed = np.array([row.split()[:4] for row in re.findall(r"(?m)^ +b\d+ += (.*)$", text)], float).T
    rss = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    y, *x = np.loadtxt(path, skiprows=60).T
    y = np.log(y) if path.stem == "Nelson" else y
    return Dataset(path.stem, curve, np.squeeze(x), y, listed[:2], listed[2], listed[3], rss)
