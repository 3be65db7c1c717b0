"""When to stop: what the restarts say about the chance of a lower minimum. It only counts, and so has no units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# A basin that draws as many restarts as the best one is missed by so many returns once in 4,000 searches.
_FEWEST_RETURNS = 12
_MOST_RETURNS = 20  # each miss hints at unseen basins and asks for one more return, up to this
_MISSES_PER_RETURN = 3


class Evidence(NamedTuple):
    returns: Array  # restarts that ended at the best minimum, since it was found
    misses: Array  # those that did not
    has_rivals: Array  # whether a second minimum has ever been seen

    @staticmethod
    def none() -> "Evidence":
        return Evidence(jnp.int32(0), jnp.int32(0), jnp.array(False))

    def after(self, *, returned: Array, missed: Array, improved: Array, saw_rival: Array) -> "Evidence":
        """After one more round. A new best minimum has to earn its own returns."""
        returns, misses = (jnp.where(improved, 0, count) for count in (self.returns + returned, self.misses + missed))
        return Evidence(returns, misses, self.has_rivals | saw_rival)

    @property
    def is_enough(self) -> Array:
        return self.returns >= jnp.minimum(_FEWEST_RETURNS + self.misses, _MOST_RETURNS)

    @property
    def is_within_reach(self) -> Array:
        """Whether restarts return so often that some more of them would soon be enough."""
        return (self.misses <= _MISSES_PER_RETURN * self.returns) & ~self.is_enough
