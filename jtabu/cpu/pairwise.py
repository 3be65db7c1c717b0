"""Tables of angles such as `x[i] - x[j]`, which are cheaper to compute inside their cosine than to store."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal

from jtabu.base.aliases import Atom, aval_of
from jtabu.cpu import fusion
from jtabu.cpu.lane_rules import Value, apply_rule
from jtabu.cpu.trig import Angles

_PICKING = ("broadcast_in_dim", "gather", "reshape", "squeeze", "transpose")


def angles_of(name: Atom, makers: dict[Atom, JaxprEqn], read: Callable[[Atom], Value], width: int) -> Angles:
    """The argument `name` of a sine or cosine. `makers` holds the equation that gives each variable."""
    is_sum = name in makers and makers[name].primitive.name in ("add", "sub")
    sources = [_source(operand, makers) for operand in makers[name].invars] if is_sum else [name]
    if 2 * sum(aval_of(source).size for source in sources) >= aval_of(name).size:
        return Angles.of(read(name).array)
    parts = [fusion.kept(read(source)) for source in sources]

    def rebuilt(name: Atom) -> Value:
        if not read(name).laned or not jnp.issubdtype(aval_of(name).dtype, jnp.floating):
            return read(name)
        if name in sources:
            return parts[sources.index(name)]
        return apply_rule(makers[name], [rebuilt(operand) for operand in makers[name].invars], width)[0]

    return Angles(lambda: rebuilt(name).array, [part.array for part in parts])


def _source(name: Atom, makers: dict[Atom, JaxprEqn]) -> Atom:
    """The array of which `name` only picks or repeats entries."""
    while not isinstance(name, Literal) and (maker := makers.get(name)) and maker.primitive.name in _PICKING:
        if maker.params.get("fill_value") is not None:
            break
        name = maker.invars[0]
    return name
