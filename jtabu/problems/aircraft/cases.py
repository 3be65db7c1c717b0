"""The eight problems of Bartholomew-Biggs, Parkhurst and Wilson, "Global optimization approaches to an aircraft
routing problem", section 4."""

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import DType
from jtabu.formulation.model import Model
from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.route_model import PAPER_ALLOWANCE, PaperRouteModel

_START = (3, 12)
_CENTRES = ((6, 5), (10, 15), (14, 11), (22, 5), (22, 13), (29, 11), (28, 17), (32, 17), (35, 5), (34, 10))
_RADII = (3, 2, 1, 4, 2, 2, 3, 1, 3, 4)

_NORTHERN = ((11, 18), (17, 18), (23, 18), (29, 18), (35, 18))  # guess (4.1)
_STRAIGHT_1 = ((6, 12), (14, 12.2), (22, 12.5), (30, 12.7), (38, 12.9))  # guess (4.2)
_STRAIGHT_2 = ((6, 12), (14, 10.25), (22, 8.5), (30, 6.75), (38, 5))  # guess (4.3)

# End, guess, sharpest turn, shortest leg, reach. The paper's reach of 15 would cut off the best route of 5 and 6.
_CASES = {
    1: ((40, 13), _NORTHERN, None, None, 15),
    2: ((40, 13), _NORTHERN, None, 1, 15),
    3: ((40, 13), _STRAIGHT_1, None, None, 15),
    4: ((40, 13), _STRAIGHT_1, None, 1, 15),
    5: ((40, 5), _NORTHERN, None, None, 20),
    6: ((40, 5), _NORTHERN, 31, None, 20),
    7: ((40, 5), _STRAIGHT_2, None, None, 15),
    8: ((40, 5), _STRAIGHT_2, 31, 1, 15),
}


class PaperMission(Mission):
    """What `routing` returns: a mission with the paper's penalty and its allowance of 0.1 km."""

    sampled = False

    def allowance(self, length: float) -> float:
        return PAPER_ALLOWANCE

    def model(self, dtype: DType) -> Model:
        return PaperRouteModel(**self._route_parts(dtype), sampling_step=np.ones((), dtype) if self.sampled else None)


@checks.explains_keywords
def routing(case: int = 1, *, sampled: bool = False, reach: float | None = None) -> Mission:
    """An aircraft's shortest route past ten circular threats: one of eight cases, with five waypoints.

    A route is feasible when it spends under 0.1 km inside threats and keeps the case's limits. Solvers minimise
    the paper's cost (2.2), with l_ji the length of leg j inside threat i and phi_j the turns in degrees:

        length + weight * (sum l_ji^3 + sum max(phi_j - 31, 0)^2 / 100 + sum max(1 - l_j, 0)^2)

    Args:
        case: The paper's problem number, from 1 to 8. Cases 2, 4 and 8 limit the legs, and 6 and 8 the turns.
        sampled: Estimate l_ji in the penalty as the paper does, from points at most 1 km apart.
            Feasibility is still judged by exact geometry.
        reach: How far each coordinate may move from the paper's guess: by default 15 km, or 20 in cases 5 and 6.

    Examples:
        >>> mission = jtabu.problems.routing(1)
        >>> round(mission.route(mission.x0).length, 2)  # the paper's guess
        41.07
    """
    case = checks.integer(1, len(_CASES))("routing: case", case)
    end, guess, max_turn, min_leg, usual_reach = _CASES[case]
    mission = PaperMission(
        _START,
        end,
        [{"centre": centre, "radius": radius} for centre, radius in zip(_CENTRES, _RADII, strict=True)],
        waypoints=guess,
        max_turn_deg=max_turn,
        min_leg=min_leg,
        reach=usual_reach if reach is None else reach,
        name=f"routing-{case}",
    )
    mission.sampled = checks.flag("routing: sampled", sampled)
    return mission
