"""Flight plans against pyproj, shapely and plain sampling. Nothing here searches."""

import itertools
import pickle

import jax
import numpy as np
import pytest
import shapely
from scipy.optimize import linprog

from experiments.missions import GEOD, Site, Written, field, least_distance, shortest_path, star
from jtabu import FlightPlan
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.problems.aircraft.planning.schedule import Schedule

EARTH = {"crs": "EPSG:4326"}
PLACES = [(10, 0), (25, 70), (180, -17), (-60, 89.95)]


def measures(plan, points):
    """Each point's cost, and whether the search accepts it."""
    with working_in(np.float64):
        found = jax.jit(jax.vmap(type(model := plan.model(np.float64)).measure, (None, 0)))(model, points)
        return np.asarray(found.fun), np.asarray(found.le).max(axis=1) <= 0


def shaken(plan, count, part):
    random = np.random.default_rng(0)
    sizes = part * random.random((count, 1)) ** 3 * np.diff(plan.bounds).T
    return (plan.x0 + sizes * random.normal(size=(count, plan.n))).clip(*plan.bounds.T)


def track(site, route, step=50):
    return shapely.LineString(site.metres(Written(route.waypoints, route.times).track(step)))


def test_the_first_route_is_as_short_as_the_visibility_graph_anywhere_on_the_earth():
    ends, zones = field(np.random.default_rng(5))
    zones = zones[:14]
    drawn, lengths = shapely.union_all(zones), []
    for site in (Site(*place) for place in PLACES):
        threats = [
            {"polygon": site.degrees(zone.segmentize(20 if site.degrees([0, 0])[1] > 89 else 1e4).exterior.coords)}
            for zone in zones
        ]
        plan = FlightPlan(*site.degrees(ends), threats, **EARTH)
        route = plan.route(plan.x0)
        assert not route.faults
        assert not drawn.buffer(-2).intersects(track(site, route))
        assert route.length == pytest.approx(GEOD.line_length(*route.waypoints.T), rel=1e-12)
        lengths.append(route.length)
    assert lengths[:3] == pytest.approx([shortest_path(site, ends, drawn, zones)] * 3, rel=1e-3)
    assert lengths[3] == pytest.approx(lengths[0], rel=5e-3)


@pytest.mark.parametrize(("place", "scale"), [((180, 60), 1), ((-30, 45), 24)])
def test_what_the_search_accepts_is_clear_on_the_ellipsoid(place, scale):
    site, random = Site(*place), np.random.default_rng(1)
    corners = np.array(site.degrees(scale * np.array(star(random, np.zeros(2), 5e3, 7, 0.5).exterior.coords)))
    start, end, centre = site.degrees(scale * np.array([[-20e3, 0], [20e3, 1e3], [12e3, 0]]))
    threats = [{"polygon": corners}, {"centre": centre, "radius": 3e3 * scale}]
    plan = FlightPlan(start, end, threats, margin=300 * scale, waypoints=4, max_turn_deg=50, **EARTH)
    outline = shapely.get_coordinates(
        shapely.LineString(np.unwrap(corners, period=360, axis=0)).segmentize(scale / 1e3)
    )
    points = shaken(plan, 60, 0.03)
    costs, accepted = measures(plan, points)
    assert 5 < accepted.sum() < 55
    for x, cost, is_accepted in zip(points, costs, accepted, strict=True):
        route = plan.route(x)
        assert cost == pytest.approx(GEOD.line_length(*route.waypoints.T), rel=1e-5 if scale > 1 else 1e-9)
        if is_accepted:
            along = Written(route.waypoints, None).track(20 * scale)
            to_circle = GEOD.inv(*along.T, *np.broadcast_to(centre, along.shape).T)[2].min() - 3e3 * scale
            to_polygon = shapely.Polygon(site.metres(outline)).distance(shapely.LineString(site.metres(along)))
            assert not route.faults
            assert min(to_circle, to_polygon) >= 300 * scale
            assert route.nearest_zone == pytest.approx(min(to_circle, to_polygon), rel=2e-3)


def test_holes_boundaries_and_weights_on_a_flat_map():
    square = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    threats = [{"polygon": 20 * square, "holes": [9 * square]}, {"centre": (0, 0), "radius": 2}]
    threats.append({"polygon": square + np.array([6, 0]), "weight": 0.01})
    fence = [[-12, -1], [12, -1], [12, 12], [-12, 12]]
    plan = FlightPlan((-8, 0), (8, 0), threats, boundary=fence, margin=0.5, waypoints=2)
    closed = shapely.Polygon(20 * square, [9 * square]) | shapely.Point(0, 0).buffer(2, 256)
    points = shaken(plan, 60, 0.3)
    costs, accepted = measures(plan, points)
    assert 5 < accepted.sum() < 55
    for x, cost, is_accepted in zip(points, costs, accepted, strict=True):
        line = shapely.LineString((route := plan.route(x)).waypoints)
        legs = [shapely.LineString(leg) for leg in itertools.pairwise(route.waypoints)]
        assert (
            is_accepted == (not route.faults) == (line.distance(closed) > 0.5 and shapely.Polygon(fence).covers(line))
        )
        toll = 0.01 * shapely.length(shapely.intersection(legs, shapely.Polygon(threats[2]["polygon"]))).sum()
        assert cost == pytest.approx(route.cost) == line.length + toll


def test_a_narrow_gate_in_a_long_wall_and_a_way_round_its_end_are_found():
    def wall(south, north):
        return {"polygon": [[4.9, south], [5.1, south], [5.1, north], [4.9, north]]}

    gate = FlightPlan((0, 0), (10, 0), [wall(-60, 12), wall(12.01, 60)])
    assert gate.route(gate.x0).length == pytest.approx(2 * np.hypot(4.9, 12) + 0.2, rel=1e-4)
    closed = FlightPlan((0, 0), (10, 0), [wall(-60, 70)])
    assert closed.route(closed.x0).length == pytest.approx(2 * np.hypot(4.9, 60) + 0.2, rel=1e-4)


def test_among_many_sides_the_corridor_misses_none():
    random = np.random.default_rng(2)
    zones = [star(random, centre, 3, 100, 0.1) for centre in random.uniform([10, -15], [90, 15], (25, 2))]
    plan = FlightPlan((0, 0), (100, 0), [{"polygon": np.array(zone.exterior.coords)} for zone in zones])
    assert plan.model(np.float32).standoff.shape[1] < 2500
    points, drawn = shaken(plan, 200, 0.5), shapely.union_all(zones)
    lines = [shapely.LineString([(0, 0), *x.reshape(-1, 2), (100, 0)]) for x in points]
    accepted = measures(plan, points)[1]
    assert accepted.any()
    assert not shapely.intersects(drawn, lines)[accepted].any()
    assert accepted[shapely.distance(drawn, lines) > 1e-3].all()


def test_windows_are_met_whenever_a_linear_program_can_meet_them():
    random, met = np.random.default_rng(0), 0
    for _ in range(100):
        stages, opens = random.uniform(50, 100, 3), np.append(0, np.cumsum(random.uniform(3, 9, 3)))
        closes = opens + np.append(0, random.uniform(0, 3, 3))
        schedule = Schedule(opens[:, None], closes[:, None], np.array([8.0]), np.array([16.0]), np.array([False]))
        times = schedule.times(stages[:, None], random.random((3, 1)))[:, 0]
        steps = np.diff(np.eye(4), axis=0)
        limits = np.vstack([steps, -steps]), np.append(stages / 8, -stages / 16)
        possible = linprog(np.zeros(4), *limits, bounds=np.column_stack([opens, closes])).success
        assert np.all(abs(stages / np.diff(times) - 12) <= 4 + 1e-9)
        assert np.all((times >= opens - 1e-9) & (times <= closes + 1e-9)) == possible
        assert (np.max(schedule.reach(stages[:, None])[1]) <= 0) == possible
        met += possible
    assert 20 < met < 80


def test_the_closest_approach_is_exact():
    a, b, c, d, via = Site(180, 65).degrees([[-9e4, 0], [9e4, 0], [0, -8e4], [0, 9e4], [5e3, 5e3]])
    fleet = [
        {"start": a, "end": b},
        {"start": c, "end": d, "via": [via], "depart": 20},
        {"start": b, "end": a, "speed": 60},
    ]
    plan = FlightPlan(aircraft=fleet, speed=(90, 110), separation=4000, waypoints=1, **EARTH)
    points = shaken(plan, 16, 0.3)
    accepted = measures(plan, points)[1]
    assert 2 < accepted.sum() < 14
    for i, (x, is_accepted) in enumerate(zip(points, accepted, strict=True)):
        least = plan.approaches(x)[0].distance
        assert least >= 4000 if is_accepted else least < 4100
        if i == 1:
            sampled = least_distance([Written(each.waypoints, each.times) for each in plan.routes(x)])
            assert least <= sampled <= least + 2


def test_a_rendezvous_is_at_one_instant_and_a_missed_window_is_named():
    fleet = [{"start": (-100, 0)}, {"start": (0, -60), "name": "near"}]
    meeting = {"point": (0, 0), "arrive": (10, 30)}
    plan = FlightPlan(aircraft=fleet, speed=(4, 8), separation=5, rendezvous=meeting)
    far, near = pickle.loads(pickle.dumps(plan)).routes(plan.x0)
    assert (far.times[-1], near.times[-1], far.faults + near.faults) == (pytest.approx(13.75), pytest.approx(13.75), ())
    assert plan.route(plan.x0, "near").speeds == pytest.approx([60 / 13.75] * 3)
    late = FlightPlan((0, 0), (100, 0), [{"centre": (50, 0), "radius": 30}], speed=10, arrive=(0, 11), waypoints=9)
    assert "misses the window of 0 to 11 s at 'end', being 0." in late.route(late.x0).faults[0]


PAIR = [{"start": (0, 0), "end": (1, 0)}, {"start": (0, 1), "end": (1, 0)}]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"start": (37, -117)}, r"latitude beyond 90; the order is \[longitude, latitude\]"),
        ({"end": (20, 0)}, "too large to plan accurately: it is 2,226 km across"),
        ({"end": (180, 0)}, "too large"),
        ({"end": (500_000, 0)}, "is not .* in degrees"),
        ({"crs": "EPSG:3857"}, 'crs must be "EPSG:4326"'),
        ({"end": (360, 0)}, "the same point as the one before"),
        ({"speed": 100, "arrive": (0, 1000)}, "window of 0 to 1000 s at end .* is impossible: .* at 1113.19 s"),
        ({"speed": 100, "arrive": 2000}, r"arrive must be \[earliest, latest\]"),
        ({"speed": 100, "arrive": (2000, 2000)}, "a window needs some width"),
        ({"arrive": (0, 1000)}, "times need a speed"),
        ({"speed": (9, 3)}, "slowest, fastest"),
        ({"separation": 5}, "two or more"),
        ({"aircraft": [{}, {}], "speed": 9, "separation": 5}, "start together"),
        ({"aircraft": PAIR, "speed": (1, 99), "arrive": (5e3, 5e3), "separation": 5}, r"use \[rendezvous\]"),
        ({"threats": [{"centre": (0, 0.01), "radius": 1000}], "margin": 200}, "start .* within the margin of"),
        ({"threats": [{"polygon": [(-9, -9), (9, -9), (9, 9), (-9, 9)]}]}, "start .* is inside 'threat 1'"),
        ({"threats": [{"centre": (0, 30), "radius": 4e6}]}, "start .* is inside"),
        ({"threats": [{"polygon": [(0.2, 0), (0.4, 0.2), (0.4, 0), (0.2, 0.3)]}]}, "its sides cross"),
        ({"boundary": {"centre": (0, 0), "radius": 1e5}}, "end .* is outside the boundary"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        FlightPlan(**{"start": (0, 0), "end": (1, 0)} | EARTH | given)


def test_outlines_that_circle_the_earth():
    cap = [(longitude, 89.9) for longitude in range(-180, 180, 30)]
    plan = FlightPlan((0, 89.8), (180, 89.8), [{"polygon": cap}], **EARTH)
    assert Written(plan.route(plan.x0).waypoints, None).track()[:, 1].max() == pytest.approx(89.9, abs=1e-3)
    world = {
        "polygon": [(-180, -90), (180, -90), (180, 90), (-180, 90)],
        "holes": [[(-1, -1), (2, -1), (2, 1), (-1, 1)]],
    }
    assert FlightPlan((0, 0), (1, 0), [world], **EARTH).has_first_route
    with pytest.raises(InputError, match="is inside"):
        FlightPlan((50, 0), (51, 0), [world], **EARTH)
