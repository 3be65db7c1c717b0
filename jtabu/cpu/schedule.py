"""The order in which `lanes` replays a traced function."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from jtabu.base.aliases import Atom, aval_of
from jtabu.cpu.parameters import are_known


def variables(names: Sequence[Atom]) -> list[Var]:
    return [name for name in names if not isinstance(name, Literal)]


def is_wave(equation: JaxprEqn) -> bool:
    """Whether it is a float64 sine or cosine, which `trig` computes."""
    is_plain = equation.primitive.name in ("sin", "cos") and are_known(equation)
    return is_plain and aval_of(equation.outvars[0]).dtype == jnp.float64


def stages(jaxpr: Jaxpr) -> list[list[JaxprEqn]]:
    """The equations that matter, in stages whose sines and cosines need only earlier stages.

    A stage's sines are computed together, so a hundred scalar calls compile as quickly as one.
    """
    depths: dict[Var, int] = {}
    by_depth: list[list[JaxprEqn]] = []
    for equation in _needed(jaxpr):
        depth = max((depths.get(name, 0) for name in variables(equation.invars)), default=0) + is_wave(equation)
        depths.update(dict.fromkeys(equation.outvars, depth))
        by_depth.extend([] for _ in range(depth + 1 - len(by_depth)))
        by_depth[depth].append(equation)
    return by_depth


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    live = set(variables(jaxpr.outvars))
    kept = []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or live.intersection(equation.outvars):
            kept.append(equation)
            live.update(variables(equation.invars))
    return kept[::-1]
