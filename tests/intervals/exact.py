"""A few of `jax.numpy`'s functions in mpmath, with NaN outside their domains, and a check of a graph against them."""

import operator
import types

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
from jax.scipy import special

from jtabu.intervals.derivatives import jacobian
from jtabu.intervals.graph import Graph
from jtabu.intervals.interval import Interval
from jtabu.intervals.reading import read
from jtabu.intervals.tape import Tape


class NoReferenceError(Exception):
    """At a pole, or too large for mpmath."""


def real(function, largest=1e310):
    def guarded(*operands):
        if any(mp.isnan(each) for each in operands):
            return mp.nan
        if any(abs(each) > min(largest, mp.mpf("1e310")) for each in operands):
            raise NoReferenceError
        try:
            value = function(*map(mp.mpf, operands))
        except ZeroDivisionError:
            raise NoReferenceError from None
        if mp.isinf(value):
            raise NoReferenceError
        return mp.nan if mp.im(value) else mp.re(value)

    return guarded


def _power(a, b):
    if b == 0 or a == 1:
        return mp.mpf(1)
    if abs(b) > 1e6:
        raise NoReferenceError
    return real(lambda a, b: mp.nan if a < 0 and b != mp.floor(b) else a**b)(a, b)


SAME = ["sin", "cos", "tan", "tanh", "sqrt", "log", "log1p", "floor", "ceil", "sign", "log2", "log10"]
ARCS = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
EXACT = types.SimpleNamespace(
    **{name: real(getattr(mp, name, lambda a: mp.log(a, 2))) for name in SAME},
    **{f"arc{name}": real(getattr(mp, f"a{name}")) for name in ARCS},
    **{name: real(getattr(mp, name), 1e6) for name in ("exp", "expm1", "sinh", "cosh", "erf", "erfc")},
    exp2=real(lambda a: 2**a, 1e6),
    expit=real(lambda a: 1 / (1 + mp.exp(-a)), 1e6),
    cbrt=real(lambda a: mp.sign(a) * mp.cbrt(abs(a))),
    abs=abs,
    round=real(mp.nint),
    minimum=real(min),
    maximum=real(max),
    divide=real(operator.truediv),
    arctan2=real(lambda y, x: mp.atan2(y, x) if y or x > 0 else mp.inf),
    fmod=real(lambda a, b: mp.sign(a) * mp.fmod(abs(a), abs(b)) if b else mp.nan),
    power=_power,
    where=lambda test, a, b: a if test else b,
    isnan=mp.isnan,
)
JAX = types.SimpleNamespace(**{name: getattr(jnp, name, None) or getattr(special, name) for name in vars(EXACT)})

EDGES = [0, 1, 2, 0.5, 3, np.pi / 2, np.pi, 2 * np.pi, 1 / np.e, 709.78, 745.2, 2.0**53, 1e22, 1e154, 1.7e308]
EDGES += [5e-324, 1e-310, 2.3e-308, 1e-162, 2.0**-500]


def awkward_boxes(rng, n, count):
    """Ordinary boxes, single points, and ends at or beside the edges of domains and of float64."""
    shape = (n, count)
    edges = rng.choice(EDGES, shape) * (1 + rng.choice([0, 0, 1, -1], shape) * 2.0**-52)
    sizes = [rng.uniform(0, 1.2, shape), rng.uniform(0, 8, shape), edges, edges, 10 ** rng.uniform(-320, 308, shape)]
    first = np.choose(rng.integers(len(sizes), size=shape), sizes) * rng.choice([1, 1, -1], shape) + 0.0
    with np.errstate(over="ignore"):
        steps = [0 * first, first * 10 ** rng.uniform(-16, 0.5, shape), 10 ** rng.uniform(-3, 1, shape)]
        second = first + np.choose(rng.integers(3, size=shape), steps) * rng.choice([1, -1], shape)
    second = np.where(np.isfinite(second) & (rng.random(shape) < 0.85), second, rng.permuted(first, axis=1))
    return np.minimum(first, second), np.maximum(first, second)


def points_in(rng, low, high):
    share = np.clip(rng.uniform(-0.5, 1.5, low.shape), 0, 1)
    return np.clip(low * (1 - share) + high * share, low, high) + 0.0


def graph_of(function, n, lowest=-np.inf, whole=False):
    graph = Graph(np.full(n, lowest), np.full(n, np.inf), np.full(n, whole))
    with jax.enable_x64():
        return graph, read(graph, jax.make_jaxpr(function)(np.zeros(n)), [])[0]


def assert_sound(formula, n, rng, count):
    """Of the ranges, the derivatives and the contraction of `formula(library, *x)`. Returns the values compared."""
    graph, outputs = graph_of(lambda x: formula(JAX, *x), n)
    assert graph.obstacle(outputs) is None
    tape, (low, high) = Tape(graph, outputs), awkward_boxes(rng, n, count)
    ranges, slopes = tape.enclose(low, high).at(0), Tape(graph, jacobian(graph, outputs)[0]).enclose(low, high)
    x, other = points_in(rng, low, high), points_in(rng, low, high)
    at_x = tape.enclose(x, x)
    _, smaller, is_left = tape.contract(low, high, Interval(at_x.low, at_x.high))
    assert not np.isnan([*ranges[:2], *slopes.low, *slopes.high]).any()

    def exact(point):
        try:
            return mp.mpf(formula(EXACT, *map(mp.mpf, point.tolist())))
        except NoReferenceError:
            return None

    compared = 0
    with mp.workprec(200):
        for k in range(count):
            case = (low[:, k].tolist(), high[:, k].tolist(), x[:, k].tolist())
            if (value := exact(x[:, k])) is None:
                continue
            if mp.isnan(value):
                assert ranges.maybe_nan[k], case
                continue
            compared += 1
            for found in (ranges.at(k), at_x.at(0, k)):
                assert float(found.low) <= value <= float(found.high), case
                assert not found.is_nan, case
            assert is_left[k], case
            assert np.all((smaller.low[:, k] <= x[:, k]) & (x[:, k] <= smaller.high[:, k])), case
            i = k % n
            moved, step = np.where(np.arange(n) == i, other[:, k], x[:, k]), mp.mpf(other[i, k]) - mp.mpf(x[i, k])
            if ranges.is_regular[k] and step and (there := exact(moved)) is not None:
                slack = 1e-30 * (mp.mpf(ranges.high[k]) - mp.mpf(ranges.low[k])) / abs(step)
                assert (
                    mp.mpf(slopes.low[i, k]) - slack <= (there - value) / step <= mp.mpf(slopes.high[i, k]) + slack
                ), case
    return compared
