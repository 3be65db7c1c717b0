"""A flight plan's map, in the plane of its search, and the profile of the ground under it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from jtabu.base.aliases import Unchecked
from jtabu.base.markup import one_line
from jtabu.plots.canvas import axes, literal
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.aircraft.planning.ground import Ground
from jtabu.problems.aircraft.planning.report import Flight
from jtabu.problems.aircraft.planning.surface import Area, Surface
from jtabu.problems.aircraft.planning.zones import Zone

HIGH_GROUND = "#7a5230"

_COLOURS = ("C0", "C2", "C4", "C9", "C6", "C8", "navy", "darkgreen")
_MOST_LABELS = 30
_PIXELS = 700
_KNOTS = 60


def flights_map(plan: FlightPlan, x: Unchecked, ax: Axes | None) -> Figure:
    flights, ground = plan.routes(x), plan.survey.ground
    acceptable = not any(flight.faults for flight in flights)
    if ax is None and ground:
        ax, below = Figure(figsize=(9, 8), layout="constrained").subplots(2, height_ratios=(3.2, 1))
        _draw_profiles(below, plan, ground, flights)
    figure, ax = axes(ax, (9, 5.8))
    assert ax is not None
    paths = [plan.surface.to_plane(flight.waypoints) for flight in flights]
    view = _view(Area.round(np.vstack(paths)), plan.survey.airspace.area)
    keys: list[Artist] = []
    for i, (flight, path) in enumerate(zip(flights, paths, strict=True)):
        colour, label = _COLOURS[i % len(_COLOURS)], f"{_shown(flight.name)}: {_length(plan, flight.length)}"
        keys += ax.plot(*path.T, "o-" if acceptable else "o:", color=colour, ms=3.5, lw=1.8, zorder=4, label=label)
        stops = plan.layout.stop_places(i)
        for stop, marker in zip(stops, "s" + "D" * (len(stops) - 2) + "*", strict=True):
            ax.plot(*path[stop], marker, color=colour, mec="black", ms=13 if marker == "*" else 7, zorder=5)
            if flight.times is not None:
                offset = (7, 7 if marker == "s" or not plan.aircraft[i].meets else 7 - 10 * i)
                note = f"{flight.times[stop]:.0f} s"
                ax.annotate(
                    note, path[stop], offset, textcoords="offset points", color=colour, size="x-small", zorder=6
                )
    for name, marker in [
        ("start", "s"),
        *[("via", "D")] * any(len(each.stops) > 2 for each in plan.aircraft),
        ("end", "*"),
    ]:
        keys += ax.plot([], [], marker, color="white", mec="black", ms=11 if marker == "*" else 6, label=name)
    keys += _draw_ground(ax, plan.surface, ground, view) if ground else []
    keys += _draw_zones(ax, plan.survey.airspace.zones, view)

    verdict = f"length {_length(plan, sum(flight.length for flight in flights))}" if acceptable else "NOT ACCEPTABLE"
    ax.set(aspect="equal", title=f"{_shown(plan.name, 60)}: {verdict}")
    if plan.crs:
        _draw_graticule(ax, plan.surface, view)
    else:
        ax.set(xlabel="x", ylabel="y")
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.set(xlim=(view.low[0], view.high[0]), ylim=(view.low[1], view.high[1]))
    power = 10 ** np.floor(np.log10(view.size / 5))
    bar = max(digit * power for digit in (1, 2, 5) if digit * power <= view.size / 4.99)
    ax.add_artist(
        AnchoredSizeBar(
            ax.transData,
            bar,
            _length(plan, bar),
            "lower left",
            pad=0.4,
            borderpad=0.6,
            size_vertical=bar / 50,
            zorder=7,
        )
    )
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return figure


def _view(routes: Area, searched: Area) -> Area:
    room = np.maximum(0.1 * routes.size, (0.75 * routes.size - (routes.high - routes.low)) / 2)
    return Area(routes.low - room, routes.high + room).within(searched.padded(searched.size / 100))


def _length(plan: FlightPlan, length: float) -> str:
    if not plan.crs:
        return f"{length:.6g}"
    return f"{length / 1e3:.5g} km" if length >= 1e3 else f"{length:.4g} m"


def _shown(name: str, most: int = 24) -> str:
    return literal(one_line(name)[:most].lstrip("_"))  # a legend hides a label that begins with an underscore


def _lattice(view: Area, count: int) -> np.ndarray:
    return np.stack(np.meshgrid(*np.linspace(*view, count).T), axis=-1)


def _draw_graticule(ax: Axes, surface: Surface, view: Area) -> None:
    """Meridians and parallels, each labelled where it meets the lower or the left edge."""
    lattice = _lattice(view, _KNOTS)
    longitude, latitude = np.moveaxis(surface.from_plane(lattice), -1, 0)
    middle = longitude[_KNOTS // 2, _KNOTS // 2]
    longitude = middle + (longitude - middle + 180) % 360 - 180
    for axis, angles, edge, signs in (
        (ax.xaxis, longitude, np.s_[0, :, 0], "EW"),
        (ax.yaxis, latitude, np.s_[:, 0, 1], "NS"),
    ):
        levels = np.asarray(MaxNLocator(6, steps=[1, 2, 5]).tick_values(angles.min(), angles.max()))
        # Near a pole, longitude jumps, and no line belongs on the jump.
        smooth = np.ma.masked_array(angles, (abs(angles - middle) > 165) & (angles is longitude))
        ax.contour(*np.moveaxis(lattice, -1, 0), smooth, levels, colors="0.8", linewidths=0.5, linestyles="-", zorder=1)
        along, places = angles[edge[:2]], lattice[edge]
        ticks, labels = [], []
        for level in levels:
            for k in np.flatnonzero((np.diff(along > level) != 0) & (abs(np.diff(along)) < 180)):
                ticks.append(places[k] + (level - along[k]) / (along[k + 1] - along[k]) * (places[k + 1] - places[k]))
                angle = round((level + 180) % 360 - 180, 8)
                labels.append(f"{abs(angle):.8g}°{signs[int(angle < 0)] * (abs(angle) not in (0, 180))}")
        axis.set_ticks(ticks, labels, fontsize="small")


def _draw_ground(ax: Axes, surface: Surface, ground: Ground, view: Area) -> list[Artist]:
    heights = ground.height(surface.from_plane(_lattice(view, _PIXELS)))
    closed = ~(heights < ground.limit)
    extent = (view.low[0], view.high[0], view.low[1], view.high[1])
    lowest = np.fmin(np.fmin.reduce(heights, axis=None), ground.limit)
    ax.imshow(heights, "Greys", alpha=0.3, vmin=lowest, vmax=ground.limit, extent=extent, origin="lower")
    ax.imshow(
        np.ma.masked_array(closed, ~closed), ListedColormap([HIGH_GROUND]), alpha=0.85, extent=extent, origin="lower"
    )
    unknown = ", or unknown" * bool(np.isnan(heights).any())
    return [Patch(color=HIGH_GROUND, label=f"ground at {ground.limit:g} or above{unknown}")]


def _draw_zones(ax: Axes, zones: Sequence[Zone], view: Area) -> list[Artist]:
    kinds = (
        ("must be avoided", "C3", 0.35, [zone for zone in zones if zone.weight is None and not zone.inclusion]),
        ("may be crossed", "C1", 0.15, [zone for zone in zones if zone.weight is not None]),
        ("outside the boundary", "0.3", 0.25, [zone for zone in zones if zone.inclusion]),
    )
    keys: list[Artist] = []
    for label, colour, opacity, members in kinds:
        if members:
            fill = (colour, opacity)
            ax.add_collection(
                PatchCollection(list(map(_patch, members)), facecolor=fill, edgecolor=colour, lw=0.8, zorder=2)
            )
            keys.append(Patch(label=label, facecolor=fill, edgecolor=colour, lw=0.8))
    named = [zone for zone in zones if not zone.inclusion and view.holds(zone.rings[0].mean(axis=0))]
    for zone in named if len(named) <= _MOST_LABELS else ():
        text = _shown(zone.label.removeprefix("threat ")) + ("" if zone.weight is None else f"\n+{zone.weight:g}")
        x, y = zone.rings[0].mean(axis=0)
        ax.text(x, y, text, ha="center", va="center", fontsize="x-small", clip_on=True)
    return keys


def _patch(zone: Zone) -> Patch:
    if zone.radius:
        return Circle(zone.rings[0][0], zone.radius)
    return PathPatch(Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in zone.rings)))


def _draw_profiles(ax: Axes, plan: FlightPlan, ground: Ground, flights: Sequence[Flight]) -> None:
    unit = 1e3 if plan.crs else 1
    for i, flight in enumerate(flights):
        flown, heights = plan.survey.profile(flight.waypoints)
        ax.plot(flown / unit, heights, color=_COLOURS[i % len(_COLOURS)], lw=1, label=f"under {_shown(flight.name)}")
    ax.axhline(plan.altitude or 0, color="black", lw=1.2, label="altitude")
    if ground.limit != plan.altitude:
        ax.axhline(ground.limit, color=HIGH_GROUND, ls="--", lw=1, label="less the clearance")
    ax.set(xlabel="distance flown" + " (km)" * bool(plan.crs), ylabel="m above sea level" if plan.crs else "height")
    ax.margins(x=0)
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
