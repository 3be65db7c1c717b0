"""A first route for the search: the cheapest way through a graph of points that see each other.

Descents cannot find their way round hundreds of zones from a straight line, but they can finish a route that is
nearly right. The graph knows nothing of turns, times or other aircraft.
"""

import dataclasses
import functools

import numpy as np
import scipy

from jtabu.problems.aircraft.geometry import Legs
from jtabu.problems.aircraft.planning.airspace import Airspace, Shapes
from jtabu.problems.aircraft.planning.ground import Ground
from jtabu.problems.aircraft.planning.surface import Area

_MOST_CORNERS = 400  # up to this many, every pair is tried; beyond, a finer graph of short legs shows the way
_SCATTERED = 60  # further nodes in open space, for a route with few waypoints
_FINE_NODES = (2000, 10_000)  # the larger graph is for when the smaller has no way through
_NEIGHBOURS = 20  # of a node in a fine graph
_NEARBY = 80  # corners near the route, and as many random points, in each round that refines it
_SPREADS = (0.05, 0.03, 0.015, 0.005)  # of those, as a part of the route's length
_TOLL = 1e-4  # for each leg, as a part of the distance, so that a waypoint must earn its place
_ARC = np.radians(24)  # the sharpest turn between nodes round a circle or a margin


@dataclasses.dataclass(frozen=True, eq=False)
class Roadmap:
    airspace: Airspace
    ground: Ground | None
    ground_standoff: float
    area: Area

    def way(self, start: np.ndarray, end: np.ndarray, most: int | None) -> np.ndarray | None:
        """The points of a clear route, ends included: with at most so many between, if it finds such a one."""
        ends = np.array([start, end])
        if not self._crossable.size and self._costs(ends[:1], ends[1:])[0] < np.inf:
            return ends
        random = np.random.default_rng(0)  # a mission always has the same first route
        if len(self._corners) <= _MOST_CORNERS:
            nodes = np.vstack([ends, self._corners, random.uniform(*self.area, (_SCATTERED, 2))])
            path, cost = _cheapest(nodes, self._table(nodes, np.inf), most)
        else:
            attempts = (self._fine_way(ends, count, np.inf, random) for count in _FINE_NODES)
            path, cost = next((found for found in attempts if found[0] is not None), (None, np.inf))
            if path is not None:
                path, cost = self._fine_way(path[[0, -1, *range(1, len(path) - 1)]], _FINE_NODES[0], cost, random)
        if path is None:
            return None

        for spread in _SPREADS:
            width = spread * np.hypot(*np.diff(path, axis=0).T).sum()
            near = self._corners[scipy.spatial.KDTree(path).query(self._corners)[0] < width]
            shaken = path[random.integers(len(path), size=_NEARBY)] + random.normal(0, width / 2, (_NEARBY, 2))
            nodes = np.vstack([ends, path[1:-1], _thinned(near, _NEARBY), shaken[self.area.holds(shaken)]])
            is_short_enough = most is None or len(path) - 2 <= most
            better, lower = _cheapest(nodes, self._table(nodes, cost if is_short_enough else np.inf), most)
            if better is not None:
                path, cost = better, lower
        return path

    def _fine_way(
        self, known: np.ndarray, count: int, to_beat: float, random: np.random.Generator
    ) -> tuple[np.ndarray | None, float]:
        """Through nodes that could be on a cheaper route, each joined to its neighbours.

        `known` holds the two ends, and then the points of a clear route between them, if there is one yet.
        """
        places = []
        for candidates in (self._corners, random.uniform(*self.area, (20 * count, 2))):
            may_help = np.linalg.norm(candidates[:, None] - known[:2], axis=2).sum(axis=1) < to_beat
            if self.ground:
                may_help &= self.ground.room(candidates) > self.ground_standoff
            places.append(candidates[may_help])
        nodes = np.vstack([known, _thinned(places[0], count * 2 // 3), places[1][: count // 3]])
        neighbours = scipy.spatial.KDTree(nodes).query(nodes, min(_NEIGHBOURS + 1, len(nodes)))[1]
        pairs = np.column_stack([np.repeat(np.arange(len(nodes)), neighbours.shape[1]), neighbours.ravel()])
        chain = [0, *range(2, len(known)), 1]
        i, j = np.unique(np.sort(np.vstack([pairs, np.column_stack([chain[:-1], chain[1:]])])), axis=0).T
        costs = self._costs(nodes[i], nodes[j])
        clear = costs < np.inf
        graph = scipy.sparse.csr_matrix((costs[clear], (i[clear], j[clear])), (len(nodes),) * 2)
        totals, parents = scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=1, return_predecessors=True)
        if totals[0] == np.inf:
            return None, np.inf
        visited = [0]
        while visited[-1] != 1:
            visited.append(parents[visited[-1]])
        return nodes[visited], float(totals[0])

    @functools.cached_property
    def _crossable(self) -> Shapes:
        return self.airspace.shapes(crossable=True)

    @functools.cached_property
    def _corners(self) -> np.ndarray:
        """Points just off the obstacles, where a taut route may bend."""
        airspace, nodes = self.airspace, [np.zeros((0, 2))]
        hair = 1e-6 * self.area.size
        standoffs = np.zeros(len(airspace.zones))
        np.maximum.at(standoffs, airspace.owners, airspace.standoff)
        for zone, standoff in zip(airspace.zones, standoffs, strict=True):
            nodes += [_round_corners(ring, 1.0001 * max(standoff, zone.radius) + hair, hair) for ring in zone.rings]
        if self.ground:
            spacing = self.ground.spacing
            axes = (np.arange(low, high, 2 * spacing) for low, high in zip(*self.area, strict=True))
            lattice = np.stack(np.meshgrid(*axes), axis=-1)
            spare = self.ground.room(lattice) - self.ground_standoff
            nodes.append(lattice[(spare > spacing) & (spare < 3 * spacing)])
        corners = np.concatenate(nodes)
        corners = corners[self.area.holds(corners)]
        return corners[self.ground.room(corners) > self.ground_standoff] if self.ground else corners

    def _table(self, nodes: np.ndarray, to_beat: float) -> np.ndarray:
        """The cost of each leg between nodes that could be part of a cheaper route. The first two are the ends."""
        apart = scipy.spatial.distance.cdist(nodes, nodes)
        least = apart[0][:, None] + apart + apart[1]
        i, j = np.nonzero(np.triu(np.minimum(least, least.T) <= to_beat, 1))
        table = np.full_like(apart, np.inf)
        table[i, j] = table[j, i] = self._costs(nodes[i], nodes[j]) + _TOLL * apart[0, 1]
        return table

    def _costs(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        clear = np.arange(len(a))
        if self.ground:
            clear = clear[self.ground.keeps_off(a, b, self.ground_standoff)]
        clear = clear[self.airspace.keeps_off(a[clear], b[clear])]
        costs = np.full(len(a), np.inf)
        for part in np.array_split(clear, len(clear) * self._crossable.size // 10**5 + 1):
            x, y = np.array([a[part], b[part]]).transpose(2, 0, 1)
            legs = Legs(*(field[0] for field in Legs.through(x, y)))
            costs[part] = legs.length + np.maximum(self._crossable.weighted_length(legs), 0)
        return costs


def with_count(path: np.ndarray, count: int, max_turn_deg: float | None) -> np.ndarray:
    """The path with this many inner points: spare ones go beside turns that are too sharp, then on the longest legs."""
    while len(path) - 2 > count:
        legs = np.hypot(*np.diff(path, axis=0).T)
        path = np.delete(path, 1 + np.argmin(legs[:-1] + legs[1:] - np.hypot(*(path[2:] - path[:-2]).T)), axis=0)
    legs = Legs.through(*path.T)
    pieces, excess = np.ones(len(path) - 1, int), np.asarray(legs.turns()) - (max_turn_deg or 180)
    for _ in range(count + 2 - len(path)):
        widths = legs.length / pieces
        if np.any(excess > 0):
            turn = np.argmax(excess)
            excess[turn] -= max_turn_deg or 180
            pieces[turn + np.argmax(widths[turn : turn + 2])] += 1
        else:
            pieces[np.argmax(widths)] += 1
    parts = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(path, path[1:], pieces, strict=False)]
    return np.vstack([*parts, path[-1]])


def _round_corners(ring: np.ndarray, standoff: float, hair: float) -> np.ndarray:
    """Corners of a polygon that encloses the ring, grown by the standoff, beside each place where that turns left."""
    corners = ring[:, 0] + 1j * ring[:, 1]
    if len(corners) == 1:
        inward, turns = np.ones(1, complex), np.full(1, 2 * np.pi)
    else:
        inward = corners - np.roll(corners, 1)
        turns = np.angle(np.roll(inward, -1) * inward.conj())
    is_hairline = standoff < 100 * hair and len(corners) > 1
    counts = np.ceil(np.maximum(turns, 0) / (2.7 if is_hairline else _ARC)).astype(int)
    owner = np.repeat(np.arange(len(corners)), counts)
    step, place = turns[owner] / counts[owner], np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    bearing = np.angle(inward[owner]) - np.pi / 2 + (place + 0.5) * step
    nodes = corners[owner] + standoff / np.cos(step / 2) * np.exp(1j * bearing)
    return np.column_stack([nodes.real, nodes.imag])


def _thinned(nodes: np.ndarray, count: int) -> np.ndarray:
    """At most `count`, spread out: each is the farthest from those before it."""
    if len(nodes) <= count:
        return nodes
    nodes = nodes[np.random.default_rng(0).permutation(len(nodes))[: 10 * count]]
    places, away, chosen = nodes[:, 0] + 1j * nodes[:, 1], np.full(len(nodes), np.inf), []
    for _ in range(count):
        chosen.append(np.argmax(away))
        away = np.minimum(away, abs(places - places[chosen[-1]]))
    return nodes[chosen]


def _cheapest(nodes: np.ndarray, table: np.ndarray, most: int | None) -> tuple[np.ndarray | None, float]:
    """From node 0 to node 1, by Bellman and Ford: each pass allows one more leg."""
    costs, parents = table[0].copy(), list[np.ndarray]()
    costs[0] = 0
    while most is None or len(parents) < most or costs[1] == np.inf:
        through = costs[:, None] + table
        lowest = through.min(axis=0)
        if not np.any(lowest < costs):
            break
        parents.append(np.where(lowest < costs, through.argmin(axis=0), np.arange(len(nodes))))
        costs = np.minimum(costs, lowest)
    if costs[1] == np.inf:
        return None, np.inf
    visited = [1]
    for parent in reversed(parents):
        visited.append(parent[visited[-1]])
    return nodes[list(dict.fromkeys([0, *reversed(visited)]))], float(costs[1])
