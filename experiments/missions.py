"""Missions on the Earth: the tables of docs/flight-plans.md. It needs the `geo` extra.

    python -m experiments.missions [polygons] [places] [large] [swap] [rendezvous] [--seed N] [--keep FOLDER]

Each case is written as files and solved by the command line with its defaults. The routes are then read from
route.geojson and checked with pyproj and shapely alone.
"""

import argparse
import contextlib
import functools
import io
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from scipy.ndimage import zoom
from scipy.sparse.csgraph import dijkstra

from experiments.report import machine, print_table
from jtabu.cli.app import run_command

GEOD = pyproj.Geod(ellps="WGS84")

Rows = Iterator[Sequence[Any]]


class Site:
    """Metres east and north of a place, in a projection other than the search's."""

    def __init__(self, longitude: float, latitude: float) -> None:
        self.projection = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")

    def degrees(self, places: Any) -> Any:
        return np.stack(
            self.projection(np.transpose(places)[0], np.transpose(places)[1], inverse=True), axis=-1
        ).tolist()

    def metres(self, places: Any) -> np.ndarray:
        return np.stack(self.projection(*np.transpose(places)), axis=-1)

    def write_zones(self, path: Path, polygons: Sequence[shapely.Polygon]) -> None:
        shapes = [{"type": "Polygon", "coordinates": [self.degrees(each.exterior.coords)]} for each in polygons]
        features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    def read_zones(self, path: Path) -> shapely.Geometry:
        """With sides that are straight in longitude and latitude, as GeoJSON has them."""
        rings = (np.array(each["geometry"]["coordinates"][0]) for each in json.loads(path.read_text())["features"])
        outlines = (shapely.Polygon(np.unwrap(ring, period=360, axis=0)).segmentize(1e-3) for ring in rings)
        return shapely.union_all([shapely.Polygon(self.metres(each.exterior.coords)) for each in outlines])


class Written(NamedTuple):
    """One aircraft's route in route.geojson."""

    points: np.ndarray
    times: np.ndarray

    @property
    def legs(self) -> np.ndarray:
        return np.array(GEOD.line_lengths(*self.points.T))

    def track(self, step: float = 20) -> np.ndarray:
        legs = zip(self.points, self.points[1:], self.legs, strict=False)
        between = functools.partial(GEOD.npts, initial_idx=0, terminus_idx=0)
        return np.vstack([between(a[0], a[1], b[0], b[1], int(length // step) + 2) for a, b, length in legs])

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leg = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        bearing, _, length = GEOD.inv(*self.points[leg].T, *self.points[leg + 1].T)
        longitude, latitude = self.points[leg].T
        return GEOD.fwd(longitude, latitude, bearing, length * (times - self.times[leg]) / np.diff(self.times)[leg])[:2]


def written(folder: Path) -> list[Written]:
    points = [
        each
        for each in json.loads((folder / "route.geojson").read_text())["features"]
        if each["geometry"]["type"] == "Point"
    ]
    routes = [list(group) for _, group in itertools.groupby(points, lambda each: each["properties"]["aircraft"])]
    return [
        Written(
            np.array([each["geometry"]["coordinates"] for each in route]),
            np.array([each["properties"]["time_s"] for each in route]),
        )
        for route in routes
    ]


def least_distance(routes: Sequence[Written], until: float = np.inf) -> float:
    """Between any two, at 100,000 instants."""
    least = np.inf
    for a, b in itertools.combinations(routes, 2):
        times = np.linspace(max(a.times[0], b.times[0]), min(a.times[-1], b.times[-1], until), 100_000)
        least = min(least, GEOD.inv(*a.at(times), *b.at(times))[2].min())
    return float(least)


def solve(folder: Path, text: str, seed: int) -> tuple[int, str]:
    """The exit status, and all that was printed."""
    (folder / "mission.toml").write_text(f'crs = "EPSG:4326"\n{text}')
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        status = run_command(["solve", str(folder / "mission.toml"), "--out", str(folder), "--seed", str(seed)])
    return status, printed.getvalue()


def star(random: np.random.Generator, centre: np.ndarray, radius: float, corners: int, dent: float) -> shapely.Polygon:
    angles = (np.arange(corners) + random.uniform(0, 0.8, corners)) * 2 * np.pi / corners
    radii = radius * random.uniform(1 - dent, 1, corners)
    return shapely.Polygon(centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def field(random: np.random.Generator) -> tuple[np.ndarray, list[shapely.Polygon]]:
    """Two ends 44 km apart, and 30 polygons between them that may overlap. Every other one is deeply dented."""
    ends = np.array([[-22e3, random.uniform(-6e3, 6e3)], [22e3, random.uniform(-6e3, 6e3)]])
    centres = random.uniform([-17e3, -11e3], [17e3, 11e3], (30, 2))
    return ends, [
        star(random, centre, random.uniform(1.5e3, 3.8e3), 9, 0.1 + 0.6 * (i % 2)) for i, centre in enumerate(centres)
    ]


def shortest_path(site: Site, ends: np.ndarray, zones: shapely.Geometry, polygons: Sequence[shapely.Polygon]) -> float:
    """Through the visibility graph of all corners. It may graze a zone by a metre, so it errs on the short side."""
    nodes = np.vstack([ends, *(each.exterior.coords[:-1] for each in polygons)])
    i, j = np.triu_indices(len(nodes), 1)
    shapely.prepare(core := zones.buffer(-1))
    sees = ~shapely.intersects(core, shapely.linestrings(np.stack([nodes[i], nodes[j]], axis=1)))
    places, lengths = np.array(site.degrees(nodes)), np.zeros((len(nodes),) * 2)
    lengths[i[sees], j[sees]] = GEOD.inv(*places[i[sees]].T, *places[j[sees]].T)[2]
    return float(dijkstra(lengths, directed=False, indices=0)[1])


def fly_field(
    folder: Path, site: Site, ends: np.ndarray, zones: Sequence[shapely.Polygon], seed: int
) -> tuple[bool, float]:
    site.write_zones(folder / "zones.geojson", zones)
    start, end = site.degrees(ends)
    status, _ = solve(folder, f'start = {start}\nend = {end}\nwaypoints = 12\nthreats_file = "zones.geojson"', seed)
    (route,) = written(folder)
    crosses = site.read_zones(folder / "zones.geojson").intersects(shapely.LineString(site.metres(route.track())))
    return status == 0 and not crosses, float(route.legs.sum())


def polygons(folder: Path, seed: int, numbers: Sequence[int] = range(20)) -> Rows:
    excesses, clear = [], 0
    for number in numbers:
        random = np.random.default_rng([seed, number])
        site, (ends, zones) = Site(random.uniform(-180, 180), random.uniform(-60, 60)), field(random)
        is_clear, length = fly_field(folder, site, ends, zones, seed)
        excesses.append(length / shortest_path(site, ends, site.read_zones(folder / "zones.geojson"), zones) - 1)
        clear += is_clear
        print(f"mission {number + 1}: {excesses[-1]:+.4%}, {'clear' if is_clear else 'NOT CLEAR'}", file=sys.stderr)
    near = f"{sum(excess <= 0.005 for excess in excesses)} within 0.5% of the shortest path"
    yield (
        f"{len(numbers)} missions among 30 polygons",
        f"{clear} clear; {near}; from {min(excesses):+.4%} to {max(excesses):+.4%}",
    )


def places(folder: Path, seed: int) -> Rows:
    ends, zones = field(np.random.default_rng([seed, 100]))
    sites = {"the equator": (10, 0), "70 degrees north": (25, 70), "the antimeridian": (180, -17)}
    found = {name: fly_field(folder, Site(*place), ends, zones, seed) for name, place in sites.items()}
    for name, (is_clear, length) in found.items():
        yield f"One mission at {name}", f"{'clear' if is_clear else 'NOT CLEAR'}, {length:.1f} m"
    lengths = [length for _, length in found.values()]
    yield "The three lengths", f"differ by {max(lengths) / min(lengths) - 1:.4%}"


def large(folder: Path, seed: int) -> Rows:
    """In a process of its own with no cache, so that its time and memory include starting and compiling."""
    random, site = np.random.default_rng([seed, 200]), Site(8.5, 46.5)
    hills = sum(
        zoom(random.normal(0, height, (n, n)), 901 / n, order=3) for n, height in ((12, 380), (40, 150), (150, 40))
    )
    heights = (900 + zoom(hills, 3601 / 901, order=1)).clip(0).astype(">i2")
    ends = np.array([[8.06, 46.06], [8.94, 46.94]])
    for row, column in ((3384, 216), (216, 3384)):  # an airfield at each end
        np.minimum(around := heights[row - 200 : row + 200, column - 200 : column + 200], 900, out=around)
    heights.tofile(folder / "N46E008.hgt")
    zones: list[shapely.Polygon] = []
    while len(zones) < 200:
        zone = star(random, random.uniform([-36e3, -53e3], [36e3, 53e3]), random.uniform(700, 2200), 100, 0.2)
        zones += [zone] * (zone.distance(shapely.MultiPoint(site.metres(ends))) > 1000)
    site.write_zones(folder / "zones.geojson", zones)
    (folder / "mission.toml").write_text(
        f'crs = "EPSG:4326"\nstart = {ends[0].tolist()}\nend = {ends[1].tolist()}\nthreats_file = "zones.geojson"\n'
        'margin = 100\n[terrain]\nfile = "N46E008.hgt"\naltitude = 1400\nclearance = 100\n'
    )
    command = [sys.executable, "-m", "jtabu", "solve", str(folder / "mission.toml"), "--out", str(folder)]
    uncached = os.environ | {"JTABU_CACHE": "0", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    began = time.perf_counter()
    status = subprocess.run(command, env=uncached, stdout=subprocess.DEVNULL, check=False).returncode
    seconds, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)

    (route,) = written(folder)
    track = route.track(2)
    highest = heights[
        np.round((47 - track[:, 1]) * 3600).astype(int), np.round((track[:, 0] - 8) * 3600).astype(int)
    ].max()
    nearest = site.read_zones(folder / "zones.geojson").distance(shapely.LineString(site.metres(track[::10])))
    verdict = "clear" if status == 0 and highest < 1300 and nearest >= 100 else "NOT CLEAR"
    found = f"{verdict}: {route.legs.sum() / 1e3:.2f} km, {nearest:.1f} m from zones, ground up to {highest} m"
    gigabytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    cost = f"{seconds:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU, {gigabytes:.2f} GB"
    yield f"A full tile, {np.mean(heights >= 1300):.0%} of it too high, and 200 zones", f"{found}; {cost}"


def swap(folder: Path, seed: int) -> Rows:
    corners = Site(-3, 52).degrees([[-5e3, -5e3], [5e3, -5e3], [5e3, 5e3], [-5e3, 5e3]])
    fleet = "".join(f"[[aircraft]]\nstart = {corners[i]}\nend = {corners[i - 2]}\n" for i in range(4))
    for label, speed in (("one speed", 25), ("a range of speeds", [22, 28])):
        status, _ = solve(folder, f"speed = {speed}\nseparation = 1000\n{fleet}", seed)
        routes = written(folder)
        excess = max(route.legs.sum() / GEOD.line_length(*route.points[[0, -1]].T) - 1 for route in routes)
        found = f"at least {least_distance(routes):.2f} m apart; at most {excess:.2%} longer than straight"
        yield f"Four swap corners at {label}, 1,000 m apart", "NOT ACCEPTABLE; " * bool(status) + found


def rendezvous(folder: Path, seed: int) -> Rows:
    site, random = Site(151, -33), np.random.default_rng([seed, 300])
    zones = [star(random, np.array(centre), 3e3, 9, 0.3) for centre in ([-18e3, 2e3], [-8e3, 0], [3e3, -7e3])]
    site.write_zones(folder / "zones.geojson", zones)
    far, near, point = site.degrees([[-30e3, 3e3], [6e3, -14e3], [0, 0]])
    fleet = f"[[aircraft]]\nstart = {far}\nspeed = [18, 30]\n[[aircraft]]\nstart = {near}\nspeed = [15, 25]\n"
    for window in ([1100, 1130], [1000, 1010], [600, 700]):
        meeting = f"[rendezvous]\npoint = {point}\narrive = {window}\n"
        status, printed = solve(folder, f'threats_file = "zones.geojson"\nseparation = 300\n{meeting}{fleet}', seed)
        if status:
            words = " ".join(printed.split())
            found = f"exit status {status}: " + words[max(words.find("the window"), 0) :].split(". ")[0]
        else:
            routes, drawn = written(folder), site.read_zones(folder / "zones.geojson")
            crosses = any(drawn.intersects(shapely.LineString(site.metres(route.track()))) for route in routes)
            speeds = [route.legs / np.diff(route.times) for route in routes]
            arrivals = (
                f"{route.times[-1]:.1f} s at {min(v):.2f} to {max(v):.2f} m/s"
                for route, v in zip(routes, speeds, strict=True)
            )
            found = f"{'NOT CLEAR' if crosses else 'clear'}; {' and '.join(arrivals)}"
        yield f"A rendezvous at {window[0]} to {window[1]} s", found


CASES = {case.__name__: case for case in (polygons, places, large, swap, rendezvous)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()

    def rows(root: Path) -> Rows:
        for name in given.cases:
            (root / name).mkdir(parents=True, exist_ok=True)
            yield from CASES[name](root / name, given.seed)  # type: ignore[operator]

    with tempfile.TemporaryDirectory() as scratch:
        print_table(machine(), ["Case", "Result"], rows(given.keep or Path(scratch)))


if __name__ == "__main__":
    main()
