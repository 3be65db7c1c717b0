"""The limits of one run."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jtabu.base import checks


class Limits(NamedTuple):
    """None where there is no limit; `traced` gives the form that a compiled search takes."""

    max_evals: Any = None
    max_iters: Any = None
    target: Any = None

    def checked(self) -> "Limits":
        rules = (checks.integer(1, _most_evals()), checks.integer(0, _MOST_ITERS), checks.number())
        named = zip(self._fields, self, rules, strict=True)
        return Limits(*(None if value is None else rule(name, value) for name, value, rule in named))

    def traced(self, dtype: Any) -> "Limits":
        counter = jnp.result_type(int)
        fallbacks = (_most_evals(), _MOST_ITERS, -np.inf)
        values = [fallback if value is None else value for value, fallback in zip(self, fallbacks, strict=True)]
        if checks.is_traced(values):
            return Limits(*map(jnp.asarray, values, (counter, counter, dtype)))
        max_evals, max_iters, target = map(np.asarray, values, (counter, counter, dtype))
        # Rounded down, so that meeting it in float32 means meeting the user's number.
        return Limits(max_evals, max_iters, np.nextafter(target, -np.inf) if float(target) > values[2] else target)


# Iteration numbers are folded into 32-bit random keys.
_MOST_ITERS = 2**31 - 1


def _most_evals() -> int:
    return min(2**53, int(jnp.iinfo(jnp.result_type(int)).max))
