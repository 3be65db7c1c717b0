"""A flight plan from file to files, checked with pyproj and shapely. The searches share one compilation."""

import csv
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

import jtabu
from experiments.missions import Site, least_distance, written
from jtabu.files.geographic.routes import write_routes
from jtabu.files.geographic.zones import read_features
from tests.conftest import ROOT

pytestmark = pytest.mark.xdist_group("flights")
NAME = "=<b>&é $x$ ]]>"
SEARCH = ("--runs", 1, "--max-evals", 1500)
SAMPLES = ROOT / "tests/samples"


def test_a_rendezvous_and_a_window_that_cannot_be_met(command, tmp_path):
    shutil.copy(ROOT / "problems/zones.kml", tmp_path)
    text, out = (ROOT / "problems/rendezvous.toml").read_text().replace('"near"', f'"{NAME}"'), tmp_path / "out"
    (tmp_path / "m.toml").write_text(text, "utf-8")
    status, printed, _ = command("solve", tmp_path / "m.toml", *SEARCH, "--out", out)
    assert (status, "closest approach" in printed, "not certified for flight" in printed) == (0, True, True)

    site, routes = Site(180, -18), written(out)
    zones = [shapely.Polygon(site.metres(zone["polygon"])) for zone in read_features(tmp_path / "zones.kml").zones[:2]]
    for route, (slowest, fastest) in zip(routes, ((18, 30), (15, 25)), strict=True):
        assert shapely.distance(zones, shapely.LineString(site.metres(route.track()))).min() > 199
        assert 1150 <= route.times[-1] == routes[0].times[-1] <= 1180
        assert np.all(
            abs(route.legs / np.diff(route.times) - (slowest + fastest) / 2) <= (fastest - slowest) / 2 + 1e-9
        )
    assert least_distance(routes, until=routes[0].times[-1] - 900 / 15) >= 300
    assert jtabu.load(out).best.fun == pytest.approx(sum(route.legs.sum() for route in routes), rel=1e-8)

    points = np.vstack([route.points for route in routes])
    gpx, kml = (ElementTree.parse(out / f"route.{suffix}") for suffix in ("gpx", "kml"))
    in_gpx = [[float(point.get(key)) for key in ("lon", "lat")] for point in gpx.iterfind(".//{*}rtept")]
    in_kml = np.array([each.text.split(",") for each in kml.iterfind(".//{*}Point/{*}coordinates")], float)
    items = [item for i in (1, 2) for item in json.loads((out / f"route-{i}.plan").read_text())["mission"]["items"]]
    in_plans = np.array([item["params"][4:] for item in items if (item["command"], item["frame"]) == (16, 0)])
    for found in (in_gpx, in_kml[:, :2], in_plans[:, 1::-1]):
        np.testing.assert_array_equal(found, points)
    assert {*in_kml[:, 2], *in_plans[:, 2]} == {300}
    assert [each.text for each in gpx.iterfind(".//{*}rte/{*}name")] == ["far", NAME]
    assert [each.text for each in kml.iterfind(".//{*}Folder/{*}name")] == ["far", NAME]
    rows = list(csv.DictReader((out / "waypoints.csv").read_text("utf-8").splitlines()))
    assert (rows[-1]["aircraft"], float(rows[-1]["time_s"])) == (f"'{NAME}", routes[1].times[-1])

    # Flying straight would be in time, so only the search can tell.
    (tmp_path / "m.toml").write_text(text.replace("[1150, 1180]", "[990, 1000]"), "utf-8")
    status, printed, _ = command("solve", tmp_path / "m.toml", *SEARCH, "--out", out, "--json")
    assert (status, list(out.glob("*.plan"))) == (1, [])
    assert "misses the window of 990 to 1000 s" in json.loads(printed)["routes"][0]["faults"][-1]
    assert all("NOT ACCEPTABLE" in (out / f"route.{suffix}").read_text("utf-8") for suffix in ("gpx", "kml"))


def write_sample(folder):
    via = {"point": (179.99, 60.01), "name": "buoy", "arrive": (90, 110)}
    plan = jtabu.FlightPlan(
        (179.95, 60), (-179.95, 60), crs="EPSG:4326", speed=(20, 30), via=[via], waypoints=1, altitude=120
    )
    write_routes(folder, plan, plan.routes(plan.x0), True)


@pytest.mark.parametrize("suffix", ["geojson", "kml", "gpx", "plan"])
def test_version_1_of_each_format_is_still_written(tmp_path, suffix):
    write_sample(tmp_path)
    number = r"(-?\d+\.\d+)"
    now, then = (
        re.split(number, path.read_text()) for path in (tmp_path / f"route.{suffix}", SAMPLES / f"route-v1.{suffix}")
    )
    assert now[::2] == then[::2]
    np.testing.assert_allclose(np.array(now[1::2], float), np.array(then[1::2], float), rtol=1e-8)


def test_geojson_is_cut_at_the_antimeridian_and_follows_the_geodesic(tmp_path):
    plan = jtabu.FlightPlan((177, 70), (-176, 70), crs="EPSG:4326", waypoints=1)
    write_routes(tmp_path, plan, routes := plan.routes(plan.x0), True)
    west, east = json.loads((tmp_path / "route.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert (west[-1], east[0][0]) == ([180, east[0][1]], -180)
    site = Site(*routes[0].waypoints[1])
    drawn = shapely.get_coordinates(shapely.MultiLineString([west, east]).segmentize(0.01))
    assert (
        shapely.distance(shapely.points(site.metres(drawn)), shapely.LineString(site.metres(routes[0].waypoints))).max()
        < 0.5
    )


def test_the_map_has_a_scale_and_the_ground_under_the_route():
    plan = jtabu.read_mission(ROOT / "problems/delivery.toml")
    route, (ax, profile) = plan.route(plan.x0), jtabu.plots.route_map(plan).axes
    assert ax.artists[0].txt_label.get_text() == "2 km"
    flown, heights = profile.lines[0].get_data()
    assert (flown[-1], heights.max()) == pytest.approx((route.length / 1e3, route.highest_ground))
