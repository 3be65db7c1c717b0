"""Statistics over runs. Lower is better, and +inf stands for a run without an answer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """NumPy's linear quantile along the first axis, but +inf where NumPy would interpolate it to NaN."""
    ordered, place = np.sort(np.asarray(values, float), axis=0), share * (len(values) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + place % 1 * (high - low))[()]


def five_numbers(values: np.ndarray) -> np.ndarray:
    """The least, the three quartiles and the greatest, along the first axis."""
    return np.array([quantile(values, share) for share in (0, 0.25, 0.5, 0.75, 1)])


def success_interval(successes: int, runs: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) confidence interval of a success rate."""
    from scipy import stats

    low, high = stats.binomtest(successes, runs).proportion_ci(CONFIDENCE, "exact")
    return float(low), float(high)


def expected_running_time(times: np.ndarray, nfev: np.ndarray) -> float:
    """The evaluations spent per success: up to its `times` by a run that has one, and all its `nfev` by any other."""
    reached = np.isfinite(times)
    return float(np.where(reached, times, nfev).sum() / reached.sum()) if reached.any() else math.inf


class RankTest(NamedTuple):
    superiority: float  # the chance that a run of the first sample beats one of the second; ties count half
    p: float


def rank_test(first: np.ndarray, second: np.ndarray) -> RankTest:
    """The two-sided Mann-Whitney U test."""
    from scipy import stats

    if np.all(first == first[0]) and np.all(second == first[0]):  # no variance, so SciPy may give NaN
        return RankTest(0.5, 1.0)
    losses, p = stats.mannwhitneyu(first, second)
    return RankTest(1 - float(losses) / (len(first) * len(second)), float(p))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment: the k-th smallest of m is multiplied by m - k + 1, keeping their order."""
    p = np.array(p_values, float)
    order = np.argsort(p)
    p[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return p


def places(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each sample's place, from 1, by the mean rank of its runs among all runs. Equal samples share their places."""
    from scipy import stats

    ranks = np.split(stats.rankdata(np.concatenate(samples)), np.cumsum([len(sample) for sample in samples])[:-1])
    return stats.rankdata([part.mean() for part in ranks])
