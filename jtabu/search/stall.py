"""When a run last made a real gain, for `stall`."""

import jax.numpy as jnp

from jtabu.base.pytree import tree_where
from jtabu.formulation.model import Best, Model

_ROUNDINGS = 8


def last_real_gain(model: Model, last: Best, best: Best) -> Best:
    """`best` if it is a real gain on `last`, or else `last`, so that small gains add up.

    A real gain moves the answer by more than a smooth minimum can be located to, and lowers it by more than
    rounding. Neither depends on the objective's units.
    """
    eps, width = jnp.finfo(best.x.dtype).eps, jnp.where(jnp.isfinite(model.box.width), model.box.width, 0)
    has_moved = jnp.any(jnp.abs(best.x - last.x) > jnp.sqrt(eps) * jnp.abs(last.x) + eps * width)
    is_lower = last.fun - best.fun > _ROUNDINGS * eps * jnp.abs(best.fun)
    is_nearer_feasible = model.shortfall(best.maxcv) < model.shortfall(last.maxcv)
    is_first = (last.fun == jnp.inf) & (best.fun < jnp.inf)
    return tree_where(is_first | (has_moved & is_lower) | is_nearer_feasible, best, last)
