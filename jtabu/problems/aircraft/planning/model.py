"""A flight plan as a compiled search sees it. Every row errs on the safe side of what `report.py` measures."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtabu.base.aliases import AnyArray
from jtabu.base.pytree import pytree, static
from jtabu.formulation.model import Measure, Model
from jtabu.problems.aircraft.geometry import Legs, angle_between, root
from jtabu.problems.aircraft.planning.airspace import Segments, Shapes
from jtabu.problems.aircraft.planning.schedule import Schedule
from jtabu.problems.aircraft.terrain import Clearance

USUAL_PACE = 0.5
PACES = (0.001, 0.999)  # so that rounding takes no time out of its window, and no speed out of its range

_LENIENCY = 1e-6  # on a missed window, so that the least bad route is a clear one that is late, and shows by how much
_WORK = 1.5e7  # tests of a leg against a side, in a run of the default length
_WORK_OF_A_LEG = 100  # its other costs, in such tests
_FEWEST_EVALS, _EVALS_PER_VARIABLE = 500, 1000


@pytree
class Layout:
    """What x holds: each aircraft's waypoints in the plane, stage by stage; then the paces that are searched for."""

    stops: AnyArray  # in the plane, one aircraft's after another's
    curvature: AnyArray
    counts: tuple[tuple[int, ...], ...] = static()  # of waypoints in each stage
    paced: tuple[bool, ...] = static()

    @property
    def free(self) -> int:
        """The number of waypoints in x."""
        return sum(map(sum, self.counts))

    def points(self, x: AnyArray) -> AnyArray:
        """The waypoints and then the stops."""
        return x.__array_namespace__().concatenate([x[: 2 * self.free].reshape(-1, 2), self.stops])

    @property
    def paths(self) -> list[np.ndarray]:
        """Each aircraft's way through `points`."""
        waypoints, stops, paths = itertools.count(), itertools.count(self.free), []
        for counts in self.counts:
            path = [next(stops)]
            for count in counts:
                path += [*itertools.islice(waypoints, count), next(stops)]
            paths.append(np.array(path))
        return paths

    def stop_places(self, aircraft: int) -> np.ndarray:
        """Which points of its path are its stops."""
        return np.flatnonzero(self.paths[aircraft] >= self.free)

    @property
    def owners(self) -> np.ndarray:
        """The aircraft of each leg."""
        return np.repeat(np.arange(len(self.counts)), [len(path) - 1 for path in self.paths])

    @property
    def membership(self) -> np.ndarray:
        """Whether each leg is in each stage of each aircraft, as a `Schedule` has them: by stage, aircraft and leg."""
        depth = max(map(len, self.counts))
        stages = [np.repeat(np.arange(depth - len(each), depth), np.add(each, 1)) for each in self.counts]
        is_in = np.zeros((depth, len(self.counts), len(self.owners)), bool)
        is_in[np.concatenate(stages), self.owners, np.arange(len(self.owners))] = True
        return is_in

    def paces(self, x: AnyArray) -> AnyArray:
        """By stage and aircraft."""
        xp, is_in_x = x.__array_namespace__(), self.membership.any(axis=2) & np.array(self.paced)
        places = np.cumsum(is_in_x).reshape(is_in_x.shape) + 2 * self.free - 1
        return (
            xp.where(is_in_x, x[places], USUAL_PACE) if any(self.paced) else xp.full(places.shape, USUAL_PACE, x.dtype)
        )

    def legs(self, x: Array) -> "Arcs":
        points = self.points(x)
        ends = Segments.joining(
            *(points[np.concatenate([path[part] for path in self.paths])] for part in np.s_[:-1, 1:])
        )
        flat = Legs(*(field[0] for field in Legs.through(jnp.stack(ends[::2]), jnp.stack(ends[1::2]))))
        tilt = self.curvature * (flat.x * flat.north - flat.y * flat.east)
        slant = jnp.sqrt(1 + tilt**2)
        tangent = slant / (1 + self.curvature**2 * (ends.x0 * ends.x1 + ends.y0 * ends.y1))
        squared, series = (self.curvature * tangent * flat.length) ** 2, jnp.zeros_like(tilt)
        for k in range(21, 0, -2):  # arctan(t) / t, which is 1 on a flat map
            series = 1 / k - squared * series
        return Arcs(ends, flat, tangent * series, jnp.stack([flat.east, flat.north, tilt]) / slant)


class Arcs(NamedTuple):
    """The legs of all aircraft: straight in the plane, and great circles on the sphere that it is a projection of."""

    ends: Segments
    flat: Legs
    scale: Array  # from a length in the plane to the true one
    poles: Array  # unit vectors, one a column, whose angles are those between the circles

    @property
    def length(self) -> Array:
        return self.scale * self.flat.length

    def cost(self, crossable: Shapes) -> Array:
        return jnp.sum(self.scale * (self.flat.length + crossable.weighted_length(self.flat)))


def total_cost(x: Array, layout: Layout, crossable: Shapes) -> Array:
    """The length of all routes plus the cost of the zones that they cross."""
    return layout.legs(x).cost(crossable)


@pytree
class FlightModel(Model):
    """A measure's `terms` are the cost and the violation. Its `le` rows are parts of the span, or of a half turn."""

    layout: Layout
    crossable: Shapes
    sides: Segments  # a row for each leg of those that it can meet, or one row for all
    standoff: Array
    clearance: Clearance | None
    max_turn: Array | None  # after each leg but the last; 360 for no limit
    min_leg: Array | None
    schedule: Schedule | None
    separation: Array | None
    closing: Array  # the rendezvous' radius
    span: Array
    tolerance: Array  # of positions
    error: Array  # of lengths, as a part of them, and of angles
    samples: int = static()  # of the ground along each leg

    @jax.jit
    def measure(self, x: Array) -> Measure:
        legs = self.layout.legs(x)
        rows = []
        if self.standoff.size:
            rows.append(self._depth_in_zones(legs.ends) / self.span)
        if self.clearance is not None:
            rows.append(self._depth_in_ground(self.clearance, legs.flat) / self.span)
        if self.max_turn is not None:
            turns = jnp.degrees(angle_between(legs.poles[:, :-1], legs.poles[:, 1:]) + 4 * self.error)
            # Next to a leg of no length, a turn could hide.
            turns = jnp.where(jnp.minimum(legs.length[:-1], legs.length[1:]) > self.tolerance, turns, 180)
            rows.append((turns - self.max_turn) / 180)
        if self.min_leg is not None:
            rows.append((self.min_leg - legs.length * (1 - self.error)) / self.span)
        misses = jnp.zeros(0, x.dtype)
        if self.schedule is not None:
            misses, *apart = self._timed_rows(self.schedule, legs, x)
            rows += apart
        fun = legs.cost(self.crossable)
        violation = self.span * jnp.sum(jnp.maximum(jnp.concatenate([*rows, misses]), 0))
        le = jnp.concatenate([*rows, _LENIENCY * misses])
        return Measure(fun, jnp.stack([fun, violation]), le if le.size else -jnp.ones(1, x.dtype), le[:0])

    @property
    def affordable_evals(self) -> int:
        tests = _WORK_OF_A_LEG + self.standoff.shape[1] + 4 * self.crossable.size
        tests += self.samples * (self.clearance is not None)
        return int(np.clip(_WORK / (tests * len(self.layout.owners)), _FEWEST_EVALS, _EVALS_PER_VARIABLE * self.n))

    def violation(self, measure: Measure) -> Array:
        return measure.terms[..., 1]

    def _depth_in_zones(self, legs: Segments) -> Array:
        """Only each leg's worst side is differentiated, so that a gradient costs little more than a value."""
        every = self.standoff - lax.stop_gradient(legs).pick(np.s_[:, None]).gap(self.sides)
        worst = np.arange(len(every)) % len(self.standoff), jnp.argmax(every, axis=1)
        return self.standoff[worst] - legs.gap(self.sides.pick(worst))

    def _depth_in_ground(self, clearance: Clearance, legs: Legs) -> Array:
        """A leg is clear if the clear discs round points along it cover it."""

        def room(legs: Legs, share: Array) -> AnyArray:
            return clearance.at(legs.x + share * legs.length * legs.east, legs.y + share * legs.length * legs.north)

        shares = (jnp.arange(self.samples, dtype=legs.x.dtype) + 0.5) / self.samples
        worst = jnp.argmin(room(lax.stop_gradient(legs), shares[:, None]), axis=0)
        return jnp.asarray(legs.length / (2 * self.samples) + 2 * self.tolerance - room(legs, shares[worst]))

    def _timed_rows(self, schedule: Schedule, legs: Arcs, x: Array) -> list[Array]:
        """Those for the windows, and then any for the separation."""
        is_in, owners = self.layout.membership, self.layout.owners
        stages = jnp.sum(jnp.where(is_in, legs.length, 0), axis=2)
        misses = jnp.stack(schedule.reach(stages, self.error)[1])
        rows = [jnp.maximum(misses * schedule.fastest / self.span, -1).ravel()]
        if self.separation is None:
            return rows

        times = schedule.times(stages, self.layout.paces(x))
        slowness = (times[1:] - times[:-1]) / jnp.where(stages > 0, stages, 1)
        duration = legs.length * jnp.sum(jnp.where(is_in, slowness[..., None], 0), axis=(0, 1))
        is_earlier = np.tril(owners[:, None] == owners, -1)
        begin = schedule.opens[0][owners] + jnp.sum(jnp.where(is_earlier, duration, 0), axis=1)
        close = jnp.where(schedule.meets, times[-1] - slowness[-1] * jnp.minimum(self.closing, stages[-1]), jnp.inf)
        nearest = self._closest_approach(legs, begin, begin + duration, close[owners])
        return [*rows, (self.separation - nearest) / self.span]

    def _closest_approach(self, legs: Arcs, begin: Array, end: Array, close: Array) -> Array:
        """For each leg, to any other aircraft. On a leg each, one moves in a straight line past the other."""
        assert self.separation is not None
        i, j = np.s_[:, None], np.s_[None, :]
        flat, duration = legs.flat, jnp.where(end > begin, end - begin, 1)
        late = self.error * jnp.max(end)  # how wrong a time may be
        first = jnp.maximum(begin[i], begin[j])
        last = jnp.minimum(jnp.minimum(end[i], end[j]), jnp.maximum(close[i], close[j]))
        together = (first <= last + late) & (self.layout.owners[i] != self.layout.owners[j])

        def apart(time: Array) -> list[Array]:
            share_i, share_j = ((time - begin[k]) / duration[k] * flat.length[k] for k in (i, j))
            pairs = ((flat.x, flat.east), (flat.y, flat.north))
            return [at[i] + share_i * heading[i] - at[j] - share_j * heading[j] for at, heading in pairs]

        least = root(Segments(*apart(first), *apart(last)).squared_distance(*jnp.zeros(2, begin.dtype)))
        # The plane magnifies, and so an even speed is a little uneven in it.
        x0, y0, x1, y1 = legs.ends
        out = self.layout.curvature * root(jnp.maximum(x0**2 + y0**2, x1**2 + y1**2))
        doubt = out * self.layout.curvature * flat.length**2 / 3 + 2 * late * flat.length / duration + self.tolerance
        least = (least - doubt[i] - doubt[j]) / (1 + jnp.maximum(out[i], out[j]) ** 2)
        return jnp.min(jnp.where(together, least, self.span + self.separation), axis=1)
