"""Missions from file to map. Those that are searched have one shape, so they share a compilation."""

import csv
import itertools

import numpy as np
import pytest
from matplotlib import cbook
from scipy.interpolate import RegularGridInterpolator

import jtabu
from jtabu.files.mission import read_mission
from jtabu.plots import route_map
from jtabu.problems.aircraft.alternatives import alternatives

pytestmark = pytest.mark.xdist_group("terrain")
HEIGHTS = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
CORNER, CELL = np.array([700_000, 4_000_000]), np.array([74, 92])
SEARCH = ("--solver", "thj", "--runs", 16, "--max-evals", 10_000)


@pytest.fixture
def mission_file(tmp_path):
    def save(start=(703_000, 4_014_000), end=(727_000, 4_012_000), max_turn_deg=60):
        header = "nrows {}\nncols {}\nxllcorner {}\nyllcorner {}\ndx {}\ndy {}".format(*HEIGHTS.shape, *CORNER, *CELL)
        np.savetxt(tmp_path / "ridge.asc", HEIGHTS, "%d", header=header, comments="")
        (tmp_path / "ridge.toml").write_text(
            f"start = {list(start)}\nend = {list(end)}\nmax_turn_deg = {max_turn_deg}\n"
            '[terrain]\nfile = "ridge.asc"\naltitude = 800\n'
        )
        return tmp_path / "ridge.toml"

    return save


def highest_ground(points):
    """From 20,000 samples a leg, where the search takes 65."""
    places = np.vstack([np.linspace(a, b, 20_000) for a, b in itertools.pairwise(points)])
    position = ((places - CORNER) / CELL - 0.5)[:, ::-1].clip(0, np.array(HEIGHTS.shape) - 1)
    grid = [np.arange(n) for n in HEIGHTS.shape], HEIGHTS[::-1].astype(float)
    return max(RegularGridInterpolator(*grid, method)(position).max() for method in ("linear", "nearest"))


def waypoints(folder):
    rows = list(csv.DictReader((folder / "waypoints.csv").read_text().splitlines()))
    return np.array([(float(row["x"]), float(row["y"])) for row in rows]), {row["acceptable"] for row in rows}


def test_a_route_over_real_terrain_stays_clear(command, mission_file, tmp_path):
    path = mission_file()
    status, out, _ = command("solve", path, *SEARCH, "--out", tmp_path)
    points, acceptable = waypoints(tmp_path)
    assert (status, acceptable) == (0, {"True"})
    assert highest_ground(points) < 800 < highest_ground(points[[0, -1]])
    legs = np.diff(points, axis=0).view(complex).ravel()
    assert np.abs(np.angle(legs[1:] / legs[:-1], deg=True)).max() <= 60
    assert f"{np.abs(legs).sum():.8g}" in out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")

    mission, results = read_mission(path), jtabu.load(tmp_path / "result.npz")
    assert all(highest_ground(mission.route(x).points) < 800 for x in results.x[results.feasible])
    np.testing.assert_array_equal(route_map(mission, results).axes[0].lines[0].get_xydata(), points)


def test_runners_up_are_the_best_of_each_other_way(mission_file):
    """A lone peak stands half way. Each run only evaluates its start, a bow to the west or the east."""
    mission = read_mission(mission_file(start=(719_700, 4_004_000), end=(719_700, 4_008_000)))
    bows = [0, -1100, -1000, 1300, 1200] + [1400] * 11
    starts = mission.x0 + np.outer(bows, np.outer(np.sin(np.arange(1, 6) * np.pi / 6), [1, 0]))
    results = jtabu.solve(mission, "thj", runs=16, x0=starts, max_evals=1)
    assert results.feasible.tolist() == [False] + [True] * 15
    assert [way.run for way in alternatives(mission, results, 5)] == [2, 4]


def test_with_no_clear_route_the_least_bad_is_shown_as_such(command, mission_file, tmp_path):
    path = mission_file(max_turn_deg=1)
    status, out, _ = command("solve", path, *SEARCH, "--out", tmp_path)
    assert (status, waypoints(tmp_path)[1]) == (1, {"False"})
    assert "NOT ACCEPTABLE" in out
    assert "NOT ACCEPTABLE" in route_map(read_mission(path), jtabu.load(tmp_path / "result.npz")).axes[0].get_title()


def test_a_bad_mission_costs_one_line(command, mission_file):
    status, _, error = command("solve", mission_file(start=(716_000, 4_008_000)))
    assert (status, error.count("\n")) == (2, 1)
    assert "ridge.toml, line 1: the ground at start" in error
