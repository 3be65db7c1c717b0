"""A long curve is searched on a sample of its points, and only the best minima are finished on all of them."""

import numpy as np

from jtabu.fitting.alternatives import contenders
from jtabu.fitting.curves import Curves, curves_of
from jtabu.fitting.estimates import estimate
from jtabu.fitting.objective import CAREFUL, Ends, Objective
from jtabu.fitting.search.rounds import Effort, Found, Search

_LONG, _SAMPLE = 20_000, 5_000
_MOST_FINISHED = 3  # beside the sample's best, and the descent from p0
_ON_ALL_POINTS = CAREFUL._replace(tolerance=1e-13, iterations=20)


def sample_of(objective: Objective, seed: int) -> Objective | None:
    """None if the curve is short, or if its points depend on each other, as under a convolution."""
    data, parameters = objective.data, objective.parameters
    if data.m <= _LONG or data.curves > 1 or data.cholesky is not None or not data.has_aligned_x:
        return None
    generator, curves = np.random.default_rng(seed), np.zeros(8, int)
    edges = np.linspace(0, data.m, _SAMPLE + 1).astype(int)
    kept = generator.integers(edges[:-1], edges[1:])  # even steps could hide a wave
    sample = data.at_points(kept)
    try:
        few = curves_of(parameters, sample, objective.curves.is_compiled)
        for p in np.vstack([parameters.starts, objective.region.draw(curves[1:], generator)]):
            whole = objective.curves.values(p[None], curves[:1])[0, kept]
            if not _agree(few, p, whole):
                return None
    except Exception:  # the model knows how long the curve is
        return None
    return Objective(few, sample, objective.loss)


def _agree(few: Curves, p: np.ndarray, whole: np.ndarray) -> bool:
    size = np.max(np.abs(whole), where=np.isfinite(whole), initial=0)
    return np.allclose(few.values(p[None], np.zeros(1, int))[0], whole, 1e-9, 1e-9 * size, equal_nan=True)


def search_by_sample(objective: Objective, sample: Objective, absolute_sigma: bool, effort: Effort) -> Found:
    found = Search(sample, absolute_sigma, effort).run()
    others = contenders(sample, found.best, found.ends, absolute_sigma)
    is_twin = others.cost <= found.best.ends.cost + sample.leeway(others.cost, others.curve, 1e-4)
    # What the sample missed may be where p0 points.
    guess = objective.parameters.starts[: int(objective.parameters.has_start)]
    starts = np.vstack([guess, found.best.ends.p, others.p[~is_twin][:_MOST_FINISHED]])
    return finished(objective, starts, absolute_sigma, found.nfev, found.status, others.take(is_twin))


def finished(
    objective: Objective, starts: np.ndarray, absolute_sigma: bool, nfev: np.ndarray, status: np.ndarray, twins: Ends
) -> Found:
    """The best of the descents from `starts`, or of equals the first. `twins` may be as good, and wait till later."""
    nfev = nfev.copy()

    def count(curves: np.ndarray, evaluations: int) -> np.ndarray:
        nfev[0] += evaluations * len(curves)
        return np.ones(len(curves), bool)

    ends = objective.descend(starts, np.zeros(len(starts), int), _ON_ALL_POINTS, count)
    lowest = ends.cost.min(keepdims=True)
    row = np.argmax(ends.cost <= lowest + objective.leeway(lowest, ends.curve[:1], 1e-10))
    best = estimate(objective, ends.take(np.array([row])), absolute_sigma)
    return Found(best, ends.joined(twins._replace(cost=np.full(len(twins.p), lowest))), nfev, status)
