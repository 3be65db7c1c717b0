import itertools

import jax
import numpy as np
import pytest
from matplotlib import cbook
from matplotlib.path import Path
from scipy.interpolate import RegularGridInterpolator

from jtabu import problems
from jtabu.base.errors import InputError
from jtabu.base.precision import working_in
from jtabu.problems.aircraft.mission import Mission

CIRCLES = [(6, 5, 3), (10, 15, 2), (14, 11, 1), (22, 5, 4), (22, 13, 2)]
CIRCLES += [(29, 11, 2), (28, 17, 3), (32, 17, 1), (35, 5, 3), (34, 10, 4)]
HOOK = [[2, 2], [8, 2], [8, 8], [6, 8], [6, 4], [4, 4], [4, 7], [2, 7]]


def measures(mission, points):
    with working_in(np.float64):
        model = mission.model(np.float64)
        measure = jax.jit(lambda model, points: jax.vmap(model.measure)(points))(model, points)
        return jax.tree.map(np.asarray, (measure, model.violation(measure), model.maxcv(measure)))


def random_routes(mission, count, spread=1.0):
    moves = np.random.default_rng(0).uniform(*mission.box, (count, mission.n)) - mission.x0
    return mission.x0 + spread * moves


def path_of(mission, x):
    return np.vstack([mission.start, x.reshape(-1, 2), mission.end])


def chord(a, b, x, y, radius):
    """By the roots of the quadratic."""
    d, f = b - a, a - (x, y)
    roots = np.roots([d @ d, 2 * d @ f, f @ f - radius**2])
    return 0.0 if np.iscomplexobj(roots) else np.ptp(roots.clip(0, 1)) * np.hypot(*d)


def sampled_chord(a, b, x, y, radius):
    """The paper's section 2, line by line."""
    length = np.hypot(*(b - a))
    steps = 1 + int(np.ceil(length))
    t = [np.hypot(*(a + k / steps * (b - a) - (x, y))) - radius for k in range(steps + 1)]
    total = begin = 0.0
    for k in range(1, steps + 1):
        if t[k] <= 0 < t[k - 1]:
            begin = (k - t[k] / (t[k] - t[k - 1])) / steps
        if t[k - 1] <= 0 < t[k]:
            total += ((k - t[k] / (t[k] - t[k - 1])) / steps - begin) * length
    return total + (1 - begin) * length * (t[-1] <= 0)


@pytest.mark.parametrize(("sampled", "in_penalty"), [(False, chord), (True, sampled_chord)])
def test_problem_8_has_the_papers_cost_and_exact_feasibility(sampled, in_penalty):
    mission = problems.routing(8, sampled=sampled)
    points = random_routes(mission, 30, 0.4)
    points[0, 2:4] = points[0, :2] + 0.3
    measure, violation, maxcv = measures(mission, points)
    for i, x in enumerate(points):
        path = path_of(mission, x)
        steps = np.diff(path, axis=0)
        legs = np.hypot(*steps.T)
        turns = np.degrees(np.arccos(np.sum(steps[1:] * steps[:-1], axis=1) / legs[1:] / legs[:-1]))
        exact, seen = (
            np.array([[f(a, b, *circle) for a, b in itertools.pairwise(path)] for circle in CIRCLES])
            for f in (chord, in_penalty)
        )
        loss = np.sum(seen**3) + np.sum(np.maximum(turns - 31, 0) ** 2) / 100 + np.sum(np.minimum(legs - 1, 0) ** 2)
        assert (measure.fun[i], violation[i]) == pytest.approx((legs.sum(), loss), rel=1e-10)
        assert maxcv[i] == pytest.approx(max(exact.sum() - 0.1, turns.max() - 31, 1 - legs.min(), 0), abs=1e-6)
        route = mission.route(x)
        assert np.r_[route.inside, route.turns, route.legs] == pytest.approx(np.r_[exact.sum(1), turns, legs])


def test_the_eight_cases():
    missions = [problems.routing(case) for case in range(1, 9)]
    assert [m.end[1] for m in missions] == [13] * 4 + [5] * 4
    assert [m.x0[3] for m in missions] == [18, 18, 12.2, 12.2, 18, 18, 10.25, 10.25]
    assert [m.min_leg for m in missions] == [None, 1, None, 1, None, None, None, 1]
    assert [m.max_turn_deg for m in missions] == [None] * 5 + [31, None, 31]
    assert [m.box.width[0] / 2 for m in missions] == [15] * 4 + [20, 20, 15, 15]
    assert problems.routing(5, reach=60).box.width[0] == 120
    with pytest.raises(InputError, match="case must be a whole number from 1 to 8"):
        problems.routing(9)


def mixed(unit=1.0, origin=0.0):
    """More threats than one block holds, with a concave polygon each way round."""

    def place(points):
        return origin + unit * np.array(points, float)

    threats = [{"centre": place(c), "radius": 0.4 * unit} for c in np.random.default_rng(1).uniform(1, 9, (19, 2))]
    threats.insert(3, {"polygon": place(HOOK)})
    threats += [{"polygon": place(HOOK[::-1] + HOOK[-1:]) + unit, "weight": 0.5}]
    threats += [{"centre": place([0, 0]), "radius": 2 * unit, "weight": 3}]
    return Mission(place([0, 0]), place([10, 10]), threats, waypoints=3, max_turn_deg=60, min_leg=2 * unit)


def test_lengths_inside_agree_with_dense_sampling():
    mission = mixed()
    points = random_routes(mission, 8, 0.5)
    points[0] = mission.x0  # the diagonal runs through corners of both polygons
    measure, _, _ = measures(mission, points)
    for i, x in enumerate(points):
        inside = np.zeros(len(mission.threats))
        for a, b in itertools.pairwise(path_of(mission, x)):
            samples = np.linspace(a, b, 20_001)[1::2]
            for k, threat in enumerate(mission.threats):
                near = np.hypot(*(samples - threat.points[0]).T) < threat.radius
                within = near if threat.radius else Path(threat.points).contains_points(samples)
                inside[k] += within.mean() * np.hypot(*(b - a))
        route = mission.route(x)
        assert route.inside == pytest.approx(inside, abs=3e-3)
        assert route.incursion == pytest.approx(route.inside[:-2].sum())
        assert measure.fun[i] == pytest.approx(route.length + route.inside[-2:] @ [0.5, 3])
        assert measure.fun[i] == pytest.approx(route.cost)
        assert measure.le[i, 0] == pytest.approx(route.incursion / route.length - 1e-4)


def test_metres_far_from_the_origin_pose_the_same_problem_as_kilometres():
    km, metres = mixed(), mixed(1000, 4e6)
    points = random_routes(km, 8, 0.5)
    (small, small_loss, _), (large, large_loss, _) = measures(km, points), measures(metres, 4e6 + 1000 * points)
    assert metres.bounds == pytest.approx(4e6 + 1000 * km.bounds)
    assert np.r_[large.fun, large_loss] == pytest.approx(1000 * np.r_[small.fun, small_loss])
    assert large.le == pytest.approx(small.le, abs=1e-8)


def test_gradients_match_differences_and_stay_finite_at_awkward_routes():
    mission = mixed()
    x = random_routes(mission, 1, 0.5)[0]
    with working_in(np.float64):
        model = mission.model(np.float64)
        both = jax.jit(jax.value_and_grad(lambda x: model.measure(x).terms.sum()))
        differences = [(both(x + h)[0] - both(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
        assert np.array(both(x)[1]) == pytest.approx(np.array(differences), rel=1e-5)
        assert all(np.isfinite(both(awkward)[1]).all() for awkward in (mission.x0, np.zeros(6), np.full(6, 2.0)))


def test_a_repeated_waypoint_cannot_hide_a_turn():
    mission = Mission([0, 0], [1, 1], waypoints=2, max_turn_deg=60)
    assert mission.measure([1, 0, 1, 0]).le.max() > 0
    assert mission.route([1, 0, 1, 0]).turns == pytest.approx([0, 90])


def real_terrain():
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    return {"heights": heights, "corner": [7e5, 4e6], "cell": [74, 92], "altitude": 900}


def spikes(shape):
    heights = np.where(np.random.default_rng(2).random(shape) < 8 / np.prod(shape) * max(shape) ** 0.5, 5000.0, 0)
    heights[0, 0] = heights[-1, -1] = 0
    return {"heights": heights, "corner": [0, 0], "cell": [1, 1], "altitude": 100}


@pytest.mark.parametrize("make", [real_terrain, lambda: spikes((23, 31)), lambda: spikes((90, 2500))])
def test_clearance_never_exceeds_the_distance_to_high_ground(make):
    grid = make()
    heights, corner, cell = grid["heights"][::-1].astype(float), np.array(grid["corner"]), np.array(grid["cell"])
    size = cell * heights.shape[::-1]
    mission = Mission(corner + size * [0, 1], corner + size * [1, 0], terrain=grid)
    rng = np.random.default_rng(3)
    places = corner + size * rng.random((200_000, 2))
    with working_in(np.float64):
        clear = np.asarray(jax.jit(type(mission.terrain.clearance).at)(mission.terrain.clearance, *places.T))
    # Every point of a disc that is said to be clear must be, and the rim is where that would fail.
    rim = places + clear[:, None] * np.exp(2j * np.pi * rng.random((len(places), 1))).view(float)
    position = ((rim - corner) / cell - 0.5)[(clear >= 0) & mission.terrain.covers(rim), ::-1]
    position = position.clip(0, np.array(heights.shape) - 1)
    assert len(position) > 50_000
    for method in ("linear", "nearest"):
        ground = RegularGridInterpolator([np.arange(n) for n in heights.shape], heights, method)
        assert ground(position).max() < grid["altitude"]


def test_one_high_cell_between_samples_is_seen():
    heights = np.zeros((9, 4000))
    heights[4, 1234] = 101
    terrain = {"heights": heights, "corner": [0, 0], "cell": 1, "altitude": 100}
    mission = Mission([0, 4.5], [4000, 4.5], terrain=terrain)
    assert mission.measure(mission.x0).le[1] > 0
    assert mission.route(mission.x0).in_terrain == pytest.approx(1, abs=0.06)


def test_the_box_reaches_round_every_threat():
    mission = Mission([0, 0], [10, 0], [{"centre": [5, 20], "radius": 3}, {"polygon": [[4, -30], [6, -30], [5, 9]]}])
    assert np.all(mission.bounds[1::2, 0] < -30) and np.all(mission.bounds[1::2, 1] > 23)
    assert mission.box.centre == pytest.approx(mission.x0)


def test_a_start_on_a_boundary_is_allowed():
    for start in ([2, 2], [3, 2], [5, 4], [5, 5]):
        assert Mission(start, [0, 0], [{"polygon": HOOK}, {"centre": [0, 1], "radius": 1}]).n == 10
    with pytest.raises(InputError, match="start .* is inside 'threat 1'"):
        Mission([7, 4], [0, 0], [{"polygon": HOOK}])
