"""Fitting the model again to data made from the fit."""

import dataclasses

import numpy as np

from jtabu.fitting.estimates import Estimates
from jtabu.fitting.objective import IN_BULK, Objective

_MOST_VALUES = 2**21  # of made data at a time
_MOST_STARTS = 4


def refits(
    objective: Objective, best: Estimates, others: list[Estimates], absolute_sigma: bool, count: int, seed: int
) -> np.ndarray:
    """One row for each, or NaN where the descent did not converge. Each may end in one of the `others` too."""
    data, generator = objective.data, np.random.default_rng(seed)
    curve = np.where(data.used, data.y - best.residuals, 0)
    noise = data.whitened(best.residuals, np.zeros(1, int))[data.used]
    # The fit has taken up part of the noise. The mean of outliers would move every point.
    noise = (noise - (0 if objective.loss.is_robust else noise.mean())) * np.sqrt(len(noise) / max(objective.dof[0], 1))
    cost, leeway = best.ends.cost, objective.leeway(best.ends.cost, best.ends.curve, 1e-8)
    rivals = [each.ends.p for each in others if abs(each.ends.cost - cost) > leeway]  # a twin is the same curve
    starts = np.concatenate([best.ends.p, *rivals])[:_MOST_STARTS]

    rows, most = [], max(1, _MOST_VALUES // data.m)
    for first in range(0, count, most):
        shape = (min(most, count - first), data.m)
        drawn = generator.standard_normal(shape) if absolute_sigma else generator.choice(noise, shape)
        made = dataclasses.replace(objective, data=dataclasses.replace(data, y=curve + data.coloured(drawn)))
        ends = made.descend(np.repeat(starts, shape[0], axis=0), np.tile(np.arange(shape[0]), len(starts)), IN_BULK)
        is_rival = np.arange(len(ends.p)) >= shape[0]
        ends = ends.take(ends.least(ends.cost * (1 + 1e-8 * is_rival)))
        rows.append(np.where(ends.converged[:, None], ends.p, np.nan))
    return np.concatenate(rows)
