"""Tabu search proper: move to the best neighbour that is not tabu, uphill if need be.

A neighbour is tabu if any walk has stood on it, or if it undoes a recent move and is no new best. The first batch that
holds a gain ends the look round, so the whole neighbourhood is paid for only at a local minimum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.solvers.basin.discrete.elite import Elite
from jtabu.solvers.basin.discrete.grid import DRAWS, MOVES_PER_VARIABLE, Grid
from jtabu.solvers.basin.discrete.memory import Marks
from jtabu.solvers.basin.discrete.scores import Scored

_TRAIL = 8
_OWN_STRIDES = 0.75  # the rest are differences between the results of whole rounds


class Walk(NamedTuple):
    here: Scored
    candidate: Scored  # the best neighbour so far that is not tabu
    trail: Elite  # its lowest points
    cursor: Array  # the number of the next move to try
    tried: Array  # from here
    directions: Array  # of each variable's last move
    bans: Array  # for how many more moves that may not be undone
    tenure: Array
    stalls: Array  # moves since its integers last gave a new best
    patience: Array

    @staticmethod
    def at(x: Array, cursor: Array, tenure: Array, patience: Array) -> "Walk":
        unknown, zero, bans = Scored.unknown(x), jnp.int32(0), jnp.zeros(x.size, jnp.int32)
        return Walk(
            unknown, unknown, Elite.empty(x, _TRAIL), cursor, zero, jnp.zeros_like(x), bans, tenure, zero, patience
        )

    @property
    def ended(self) -> Array:
        return self.stalls > self.patience

    def sample(self, grid: Grid, elite: Elite, batch: int, key: Array) -> Array:
        slots, x = jnp.arange(batch, dtype=jnp.int32), self.here.x
        draws = jax.random.uniform(key, (batch, x.size + DRAWS + 4), x.dtype)
        strides = (each.drawn(draws[:, :3].T)[1] for each in (self.trail, elite))
        points = grid.neighbours(
            x, self.cursor + slots, jnp.where(draws[:, 3:4] < _OWN_STRIDES, *strides), draws[:, 4:]
        )
        return jnp.where(((self.here.fun == jnp.inf) & (slots == 0))[:, None], self.here.x, points)

    def told(self, grid: Grid, visited: Marks, batch: Scored, best: Scored, weight: Array) -> tuple["Walk", Array]:
        """`best` is the walk's from before this batch. Also returns whether it has moved."""
        values, level, changes = batch.penalised(weight), self.here.penalised(weight), batch.x - self.here.x
        undoes = jnp.any((self.bans > 0) & (changes != 0) & (grid.choice | (changes * self.directions < 0)), axis=1)
        is_tabu = (undoes | visited.holds(batch.x)) & ~batch.beats(best)
        is_discrete = jnp.any(grid.assignment(changes) != 0, axis=1)
        values = jnp.where(~is_tabu & (is_discrete | (values < level)), values, jnp.inf)
        i = jnp.argmin(values)
        candidate = tree_where(values[i] < self.candidate.penalised(weight), batch.row(i), self.candidate)

        neighbours, tried = MOVES_PER_VARIABLE * self.here.x.size, self.tried + len(values)
        looked = self._replace(candidate=candidate, cursor=(self.cursor + len(values)) % neighbours, tried=tried)
        change = jnp.where(grid.integer, candidate.x - self.here.x, 0)
        falls = candidate.penalised(weight) < level
        stalls = jnp.where(batch.best().beats(best) & jnp.any(change != 0), 0, self.stalls + 1)
        moved = looked._replace(
            here=candidate,
            candidate=Scored.unknown(candidate.x),
            trail=self.trail.with_point(grid, candidate.x, candidate.penalised(weight)),
            tried=jnp.int32(0),
            directions=jnp.where(change != 0, jnp.sign(change), self.directions),
            bans=jnp.where(change != 0, self.tenure, jnp.maximum(self.bans - 1, 0)),
            stalls=jnp.where(candidate.fun < jnp.inf, stalls, self.patience + 1),
        )
        moves = falls | (tried >= neighbours)
        return tree_where(moves, moved, looked), moves
