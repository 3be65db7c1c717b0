"""Where a fit's descents start: around the guess, across the bounds, and at values that the data suggest."""

import functools

import numpy as np

from jtabu.fitting.data import Data
from jtabu.fitting.parameters import Parameters
from jtabu.formulation.box import Box
from jtabu.solvers.least_squares.descent import Room
from jtabu.solvers.least_squares.starts import Draws, hop, start_within

# By how many powers of ten a parameter with an open side may be wrong.
_DOUBT_OF_A_GUESS, _DOUBT_OF_NO_GUESS = 1.5, 3.0
_SIGN_CHANGES = 0.15
_SWAPS, _SWAPS_AT_A_BOUND = 0.1, 0.3  # their shares of the hops
_LANDMARKS_IF_BOUNDED, _LANDMARKS_BESIDE_A_GUESS, _LANDMARKS_IF_LOST = 0.15, 0.25, 0.7  # their shares of the draws


class Region:
    def __init__(self, parameters: Parameters, data: Data) -> None:
        self._parameters, self._data, self._box = parameters, data, parameters.box
        variables, (low, high) = parameters.structure.variables, parameters.box
        self._is_open = np.isinf(high - low)
        self._log = np.array([getattr(each, "log", False) for each in variables])
        self._typical = np.array([getattr(each, "typical", None) or np.nan for each in variables])
        self._is_guessed = ~np.isnan(parameters.p0).all(axis=0) | ~np.isnan(self._typical)
        self._anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))  # an open side's other end

    def home(self, curves: np.ndarray) -> np.ndarray:
        """The guess for each of these curves."""
        starts = self._parameters.starts
        return starts[curves if len(starts) > 1 else 0 * curves]

    def distance(self, p: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """How far from home each row is. Of a model's symmetric minima, the nearest is the one that was meant."""
        home = self.home(curves)
        home = np.where(self._is_guessed | self._is_open, home, np.clip(0, *self._box))
        size = np.where(self._is_open, self._sizes(home), np.where(self._box.free, self._box.width, 1))
        return np.sum(np.abs(p - home) / size, axis=1)

    def room(self, starts: np.ndarray, curves: np.ndarray) -> Room:
        (low, high), whole = self._box, self._parameters.whole
        open_size = np.maximum(self._sizes(self.home(curves)), np.abs(starts))
        typical = np.where(self._log, 0, np.where(self._is_open, open_size, high - low))
        sides = (np.where(whole, starts, low), np.where(whole, starts, high), typical)
        return Room(*(np.ascontiguousarray(side.T) for side in sides))

    def draw(self, curves: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """A fresh start for each of these curves."""
        draws, (low, high) = self._draws(len(curves), generator), (side[:, None] for side in self._box)
        log, whole = self._log[:, None], self._parameters.whole[:, None]
        bounded = np.where(log, low * (high / low) ** draws.place, start_within(Box(low, high), draws))
        bounded = np.where(whole, np.floor(low + draws.place * (high - low + 1)), bounded).T

        p = np.where(self._is_open, self._around_home(curves, generator), bounded)
        landmarks = self._landmarks(curves, generator)
        share = np.where(self._is_guessed, _LANDMARKS_BESIDE_A_GUESS, _LANDMARKS_IF_LOST)
        is_due = generator.random(p.shape) < np.where(self._is_open, share, _LANDMARKS_IF_BOUNDED)
        return np.clip(np.where(is_due & self._holds(landmarks) & ~self._parameters.whole, landmarks, p), *self._box)

    def hop(self, best: np.ndarray, fresh: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Some swap two values, which frees like terms that are each held by the bounds meant for the other."""
        hops = np.array(hop(fresh.T, best.T, self._draws(len(best), generator), True)).T
        n, is_real = self._parameters.n, self._parameters.varies
        fits = self._holds(best[:, :, None]) & np.outer(is_real, is_real) & ~np.eye(n, dtype=bool)
        merits = (generator.random(fits.shape) * (fits & fits.swapaxes(1, 2))).reshape(len(best), n * n)
        is_confined = ((best <= self._box.low) | (best >= self._box.high))[:, is_real].any(axis=1)
        share = np.where(is_confined, _SWAPS_AT_A_BOUND, _SWAPS)
        rows = np.flatnonzero((generator.random(len(best)) < share) & merits.any(axis=1))
        one, other = np.divmod(merits[rows].argmax(axis=1), n)
        hops[rows] = best[rows]
        hops[rows, one], hops[rows, other] = best[rows, other], best[rows, one]
        return hops

    def _draws(self, count: int, generator: np.random.Generator) -> Draws:
        return Draws(*generator.random((len(Draws._fields), self._parameters.n, count)))

    def _sizes(self, home: np.ndarray) -> np.ndarray:
        size = np.where(np.isnan(self._typical), np.abs(home - self._anchor), self._typical)
        return np.where(size > 0, size, np.where(self._anchor != 0, np.abs(self._anchor), 1))

    def _around_home(self, curves: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        home = self.home(curves)
        decades = np.where(self._is_guessed, _DOUBT_OF_A_GUESS, _DOUBT_OF_NO_GUESS) * generator.random((len(home), 1))
        away = self._sizes(home) * 10 ** (decades * generator.triangular(-2, 0, 2, home.shape))
        away *= np.where((home < self._anchor) | (self._box.high <= self._anchor), -1, 1)
        turns = generator.random(home.shape) < np.where(home == self._anchor, 0.5, _SIGN_CHANGES)
        return self._anchor + np.where(turns & self._holds(self._anchor - away), -away, away)

    def _landmarks(self, curves: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Parameters are mostly places, widths or rates along x, or heights of y."""
        data, shape = self._data, (len(curves), self._parameters.n)
        y = data.y[curves[:, None], generator.integers(data.m, size=shape)]
        highest, lowest = (extreme[curves, None] for extreme in self._extremes)
        sign = np.where(generator.random(shape) < _SIGN_CHANGES, -1, 1)
        kinds = [y, sign * (highest - lowest)]
        if isinstance(data.x, np.ndarray) and data.x.dtype == float and data.x.size:
            x = data.x if data.x_per_curve else data.x[None]
            x = x.reshape(len(x), -1, data.m if x[0].size % data.m == 0 else x[0].size)
            row = (curves[:, None] if data.x_per_curve else 0, generator.integers(x.shape[1], size=shape))
            here, there, beyond = (x[*row, generator.integers(x.shape[2], size=shape)] for _ in range(3))
            width = np.abs(there - beyond) * 10 ** generator.uniform(-1.5, 0.3, shape)
            kinds += [here, width, sign * 10 ** generator.uniform(0, 1, shape) / width]
        return np.choose(generator.integers(len(kinds), size=shape), kinds)

    @functools.cached_property
    def _extremes(self) -> tuple[np.ndarray, np.ndarray]:
        y, used = self._data.y, self._data.used
        return y.max(axis=1, where=used, initial=-np.inf), y.min(axis=1, where=used, initial=np.inf)

    def _holds(self, p: np.ndarray) -> np.ndarray:
        return (p > self._box.low) & (p < self._box.high)
