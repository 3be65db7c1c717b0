"""The memories of extreme point tabu search, and how they pick a pivot.

It works on JAX arrays and NumPy arrays alike, since tree fitting walks its own polyhedron on the host.
"""

from typing import Any, NamedTuple

import numpy as np

_LONG_AGO = -(2**30)
_PRIME = 32749


class Rules(NamedTuple):
    """The settings of `ExtremePointTabu`."""

    entry_tenure: Any
    exit_tenure: Any
    tenure_factor: Any
    stall: Any
    improvement: Any
    longest_diversification: Any
    penalty: Any
    jitter: Any
    relist_below: Any


class Pivots(NamedTuple):
    """The edges at a vertex."""

    entering: Any
    leaving: Any
    finite: Any  # whether the edge ends at a vertex
    values: Any  # the objective there; +inf if it was not scored


class PivotMemory(NamedTuple):
    value: Any  # at the current vertex
    iteration: Any
    changed: Any  # recency: when each variable last entered or left
    frequency: Any  # for how many iterations each has been basic
    listed: Any  # the candidate list: each edge's score when it was made; +inf for those not on it
    list_length: Any  # when it was made
    diversifying: Any
    since: Any  # pivots since the phase began, or since the value last fell well
    reference: Any  # the value then

    @staticmethod
    def empty(variables: int, edges: int, value: Any) -> "PivotMemory":
        xp = value.__array_namespace__()
        zero, counts = xp.zeros((), "int32"), xp.zeros(variables, "int32")
        unlisted = xp.full(edges, np.inf, value.dtype)
        return PivotMemory(value, zero, counts + _LONG_AGO, counts, unlisted, zero, zero > 0, zero, value)

    def restarted(self, value: Any) -> "PivotMemory":
        """At another vertex, with only the frequencies kept."""
        fresh = self.empty(len(self.changed), len(self.listed), value)
        return fresh._replace(iteration=self.iteration, frequency=self.frequency)

    def candidates(self, rules: Rules) -> Any:
        """The edges on the list; none once it has grown too short."""
        on_list = self.listed < np.inf
        return on_list & (on_list.sum() >= rules.relist_below * self.list_length)

    def pick(self, rules: Rules, pivots: Pivots, best: Any) -> tuple[Any, Any, "PivotMemory"]:
        """The edge to take, whether the candidate list gave it, and the memory with its list up to date."""
        xp = self.listed.__array_namespace__()
        noise = 1000 * np.finfo(self.listed.dtype).eps
        here, scored = xp.where(self.value < np.inf, self.value, 0), pivots.finite & (pivots.values < np.inf)
        change = xp.where(scored, pivots.values - here, 0)
        largest = xp.abs(change).max()
        weight = rules.penalty * xp.where(largest > 0, largest, 1)
        overuse = (self.frequency[pivots.entering] - self.frequency[pivots.leaving]).astype(change.dtype)
        luck = _scrambled(self.iteration, pivots.entering).astype(change.dtype) / _PRIME - 0.5
        score = change + xp.where(self.diversifying, weight * (overuse / (self.iteration + 1) + rules.jitter * luck), 0)

        stretch = xp.where(self.diversifying, rules.tenure_factor * (1 + 2 * rules.jitter * luck), 1)
        tabu_for = xp.maximum(
            self.changed[pivots.entering] - self.iteration + stretch * rules.entry_tenure,
            self.changed[pivots.leaving] - self.iteration + stretch * rules.exit_tenure,
        )
        aspiring = pivots.values + noise * xp.abs(here) < best
        allowed = scored & ((tabu_for <= 0) | aspiring)
        improving = scored & (score < -noise * xp.abs(here))

        ready = self.candidates(rules) & improving & allowed
        from_list = ready.any()
        # Failing the list: the best allowed move, uphill if need be; failing that, the one freed soonest.
        fallback = xp.where(allowed.any(), xp.where(allowed, score, np.inf), xp.where(pivots.finite, tabu_for, np.inf))
        edge = xp.argmin(xp.where(from_list, xp.where(ready, self.listed, np.inf), fallback))
        listed = xp.where(from_list, self.listed, xp.where(improving, score, np.inf))
        listed = xp.where(xp.arange(len(listed)) == edge, np.inf, listed)
        length = xp.where(from_list, self.list_length, improving.sum(dtype="int32"))
        return edge, from_list, self._replace(listed=listed, list_length=length)

    def after(self, rules: Rules, pivots: Pivots, edge: Any, is_basic: Any) -> "PivotMemory":
        """Record the pivot, and switch between improvement and diversification when it is time."""
        xp = self.listed.__array_namespace__()
        value, variables, iteration = pivots.values[edge], xp.arange(len(self.changed)), self.iteration + 1
        swapped = (variables == pivots.entering[edge]) | (variables == pivots.leaving[edge])
        fell_well = ~self.diversifying & (value + rules.improvement * xp.abs(value) < self.reference)
        since = xp.where(fell_well, 0, self.since + 1)
        fell = value + 1000 * np.finfo(self.listed.dtype).eps * xp.abs(value) < self.value
        switch = xp.where(self.diversifying, fell | (since >= rules.longest_diversification), since >= rules.stall)
        return self._replace(
            value=value,
            iteration=iteration,
            changed=xp.where(swapped, iteration, self.changed),
            frequency=self.frequency + is_basic,
            listed=xp.where(switch, np.inf, self.listed),
            diversifying=self.diversifying ^ switch,
            since=xp.where(switch, 0, since),
            reference=xp.where(switch | fell_well, value, self.reference),
        )


def _scrambled(iteration: Any, variables: Any) -> Any:
    """Numbers below `_PRIME` that look random, far cheaper than a draw. They fit in 32 bits throughout."""
    mixed = (iteration % _PRIME * 20011 + variables % _PRIME * 7919) % _PRIME
    return mixed * mixed % _PRIME * mixed % _PRIME
