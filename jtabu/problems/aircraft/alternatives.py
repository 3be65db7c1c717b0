"""Which routes really differ: those that pass some threat or hill on different sides."""

import numpy as np
import scipy

from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.terrain import Terrain
from jtabu.problems.aircraft.threats import Threat
from jtabu.results.result import Result, Results


def alternatives(mission: Mission, results: Results, most: int) -> list[Result]:
    """The best feasible run of each way through the mission, best first."""
    landmarks = [_point_inside(threat) for threat in mission.threats]
    landmarks += _hills(mission.terrain) if mission.terrain else []
    kept: list[Result] = []
    ways: list[np.ndarray] = []
    for i in results.order[results.feasible[results.order]]:
        path = np.concatenate([mission.start, results.x[i], mission.end]).view(complex)
        # Seen from a landmark, two routes sweep the same angle unless they pass it on different sides.
        seen = path - np.array(landmarks, complex)[:, None]
        swept = np.angle(seen[:, 1:] * seen[:, :-1].conj()).sum(axis=1)
        if all(np.any(abs(swept - way) > np.pi) for way in ways):
            kept.append(results[int(i)])
            ways.append(swept)
        if len(kept) == most:
            break
    return kept


def _point_inside(threat: Threat) -> complex:
    """A circle's centre; in a polygon, the middle of the widest stretch along a line across it."""
    if threat.radius:
        return complex(*threat.points[0])
    (x, y), (next_x, next_y) = threat.points.T, np.roll(threat.points, -1, axis=0).T
    levels = np.unique(y)
    above = np.searchsorted(levels, (y.min() + y.max()) / 2)
    level = (levels[above - 1] + levels[above]) / 2
    cut = (y > level) != (next_y > level)
    stretches = np.sort(x[cut] + (next_x - x)[cut] * (level - y[cut]) / (next_y - y)[cut]).reshape(-1, 2)
    return complex(stretches[np.argmax(np.diff(stretches))].mean(), level)


def _hills(terrain: Terrain) -> list[complex]:
    """A point in each connected piece of high ground."""
    pieces, _ = scipy.ndimage.label(terrain.heights >= terrain.altitude, np.ones((3, 3)))
    numbers, first = np.unique(pieces, return_index=True)
    cells = np.column_stack(np.unravel_index(first[numbers > 0], pieces.shape)[::-1])
    return [complex(*place) for place in terrain.corner + (cells + 0.5) * terrain.cell]
