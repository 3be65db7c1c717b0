"""A mission's map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon
from numpy.typing import ArrayLike

from jtabu.base.aliases import Unchecked
from jtabu.plots.canvas import axes, literal
from jtabu.plots.flights import HIGH_GROUND, flights_map
from jtabu.problems.aircraft.alternatives import alternatives
from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.aircraft.terrain import Terrain
from jtabu.results.result import Result, Results

_MOST_LABELS = 30
_MOST_PIXELS = 1200
_RUNNERS_UP = ("C2", "C4", "C9", "C6")


def route_map(
    mission: Mission | FlightPlan, routes: Results | Result | ArrayLike | None = None, ax: Axes | None = None
) -> Figure:
    """The threats and terrain, with the best route and the runners-up that go another way.

    For a `FlightPlan` it shows each aircraft and a scale, and in a figure of its own, the ground under the routes.

    Args:
        mission: The mission.
        routes: What `solve` returned, one run of it, or one route's waypoints. By default, the mission's guess.
        ax: Where to draw.

    Examples:
        >>> mission = jtabu.read_mission("problems/mission1.toml")
        >>> jtabu.plots.route_map(mission).savefig("map.png")
    """
    x: Unchecked
    if isinstance(mission, FlightPlan):
        x = routes.best if isinstance(routes, Results) else routes
        return flights_map(mission, mission.x0 if x is None else getattr(x, "x", x), ax)
    if isinstance(routes, Results):
        best, *others = alternatives(mission, routes, 1 + len(_RUNNERS_UP)) or [routes.best]
        x, feasible, word = best.x, best.feasible, "best"
    else:
        x, others, word = mission.x0 if routes is None else getattr(routes, "x", routes), [], "route"
        feasible = bool(np.all(mission.measure(np.ravel(x)).le <= 0))
    route = mission.route(x)

    figure, ax = axes(ax, (9, 5.8))
    keys = _draw_terrain(ax, mission.terrain) if mission.terrain else []
    keys += _draw_threats(ax, mission)
    style: dict[str, Any] = {"color": "C0"} if feasible else {"color": "black", "ls": ":"}
    label = f"{word if feasible else 'not acceptable'}: {route.cost:.6g}"
    lines = ax.plot(*route.points.T, marker="o", ms=4, lw=2, zorder=4, label=label, **style)
    for other, colour in zip(others, _RUNNERS_UP, strict=False):
        path = mission.route(other.x).points
        lines += ax.plot(*path.T, color=colour, ls="--", lw=1.2, zorder=3, label=f"run {other.run}: {other.fun:.6g}")
    for name, place, marker in (("start", mission.start, "s"), ("end", mission.end, "*")):
        lines += ax.plot(*place, marker, color="black", ms=7 if marker == "s" else 12, zorder=5, label=name)

    verdict = f"length {route.length:.6g}" if feasible else f"NOT ACCEPTABLE, incursion {route.incursion:.3g}"
    if feasible and not np.isclose(route.cost, route.length):
        verdict += f", cost {route.cost:.6g}"
    ax.set(aspect="equal", xlabel="x", ylabel="y", title=literal(f"{mission.name}: {verdict}"))
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.autoscale_view()
    ax.legend(handles=lines + keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return figure


def _draw_terrain(ax: Axes, terrain: Terrain) -> list[Patch]:
    (west, south), (east, north) = terrain.corner, terrain.far_corner
    x, y = (np.linspace(*ends, 2 * _MOST_PIXELS + 1)[1::2] for ends in ((west, east), (south, north)))
    ground = terrain.ground(np.stack(np.meshgrid(x, y), axis=-1))
    high = ground >= terrain.altitude
    where: dict[str, Any] = {"extent": (west, east, south, north), "origin": "lower"}
    ax.imshow(ground, cmap="Greys", alpha=0.3, vmin=min(ground.min(), terrain.altitude), vmax=terrain.altitude, **where)
    ax.imshow(np.ma.masked_array(ground, ~high), cmap=ListedColormap([HIGH_GROUND]), alpha=0.85, **where)
    unknown = ", or unknown" * bool(np.isinf(terrain.heights).any())
    return [Patch(color=HIGH_GROUND, label=f"ground at {terrain.altitude:g} or above{unknown}")]


def _draw_threats(ax: Axes, mission: Mission) -> list[Patch]:
    keys = []
    for crossable, colour, label in ((False, "C3", "must be avoided"), (True, "C1", "may be crossed")):
        threats = [threat for threat in mission.threats if (threat.weight is not None) == crossable]
        shapes = [Circle(each.points[0], each.radius) if each.radius else Polygon(each.points) for each in threats]
        style: dict[str, Any] = {"facecolor": (colour, 0.15 if crossable else 0.35), "edgecolor": colour, "lw": 0.8}
        if shapes:
            ax.add_collection(PatchCollection(shapes, zorder=2, **style))
            keys.append(Patch(label=label, **style))
    for threat in mission.threats if len(mission.threats) <= _MOST_LABELS else ():
        text = threat.label.removeprefix("threat ")[:24] + ("" if threat.weight is None else f"\n+{threat.weight:g}")
        x, y = threat.points.mean(axis=0)
        ax.text(x, y, literal(text), ha="center", va="center", fontsize="x-small", clip_on=True)
    return keys
