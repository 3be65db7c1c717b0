"""Tabu search proper: move to the best neighbour that is not tabu, uphill if need be.

A neighbour is tabu if any walk has stood on it, or if it undoes a recent move and is no new best. The first batch that
holds a gain ends the look round, so the whole neighbourhood is paid for only at a local minimum.

Under constraints, a good move is often an exchange, of which there are too many to try. So the effects of moves in
one variable are added up, to pick the most promising of several exchanges.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtabu.base.pytree import tree_where
from jtabu.solvers.basin.discrete.elite import Elite
from jtabu.solvers.basin.discrete.grid import DRAWS, MOVES_PER_VARIABLE, RANDOM, Grid
from jtabu.solvers.basin.discrete.memory import Marks
from jtabu.solvers.basin.discrete.scores import Scored

_TRAIL = 8
_ALTERNATIVES = 16  # exchanges that are drawn for each that is tried
_CAUTION = 4  # multiplies the penalty's weight in that choice
_OWN_STRIDES = 0.75  # the rest are differences between the results of whole rounds


class Walk(NamedTuple):
    here: Scored
    candidate: Scored  # the best neighbour so far that is not tabu
    trail: Elite  # its lowest points
    slopes: Array | None  # under constraints: the latest of the objective and the rows, by variable
    cursor: Array  # the number of the next move to try
    tried: Array  # from here
    directions: Array  # of each variable's last move
    bans: Array  # for how many more moves that may not be undone
    tenure: Array
    stalls: Array  # moves since its integers last gave a new best
    patience: Array

    @staticmethod
    def first(start: Scored, is_constrained: bool) -> "Walk":
        x, zero = start.x, jnp.int32(0)
        slopes = jnp.zeros((x.size, 1 + start.rows.size), x.dtype) if is_constrained else None
        trail, bans = Elite.empty(x, _TRAIL), jnp.zeros(x.size, jnp.int32)
        return Walk(start, start, trail, slopes, zero, zero, jnp.zeros_like(x), bans, zero + 1, zero, zero + x.size)

    def restarted(self, x: Array, tenure: Array, patience: Array) -> "Walk":
        fresh = Walk.first(self.here.forgotten()._replace(x=x), is_constrained=False)
        return fresh._replace(slopes=self.slopes, cursor=self.cursor, tenure=tenure, patience=patience)

    @property
    def ended(self) -> Array:
        return self.stalls > self.patience

    def sample(self, grid: Grid, elite: Elite, batch: int, weight: Array, key: Array) -> tuple[Array, Array]:
        """A batch of neighbours, and which are wanted. A walk that has long been level stops paying for leaps."""
        x, alternatives = self.here.x, 1 if self.slopes is None else _ALTERNATIVES
        slots = jnp.arange(batch, dtype=jnp.int32)
        draws = jax.random.uniform(key, (alternatives * batch, x.size + DRAWS + 5), x.dtype)
        moves = jnp.append(self.cursor + slots, (draws[batch:, 4] * MOVES_PER_VARIABLE * x.size).astype(jnp.int32))
        own, others = (each.drawn(draws[:, :3].T)[1] for each in (self.trail, elite))
        strides = jnp.where(draws[:, 3:4] < _OWN_STRIDES, own, others)
        points = grid.neighbours(x, moves, strides, draws[:, 5:])
        points = (
            points if self.slopes is None else self._most_promising(grid, points.reshape(-1, batch, x.size), weight)
        )
        wanted = (self.stalls <= x.size) | (moves[:batch] // x.size % MOVES_PER_VARIABLE != RANDOM)
        return jnp.where(((self.here.fun == jnp.inf) & (slots == 0))[:, None], x, points), wanted

    def _most_promising(self, grid: Grid, points: Array, weight: Array) -> Array:
        """The first batch of `points`, with the best of the others, or of their sums, for each exchange in it."""
        assert self.slopes is not None
        x = self.here.x
        options = jnp.concatenate([points, grid.snapped(points + jnp.roll(points, 1, axis=0) - x)])
        effects = (options - x) @ self.slopes
        values = effects[..., 0] + _CAUTION * weight * jnp.sum(
            jnp.maximum(self.here.rows + effects[..., 1:], 0), axis=-1
        )
        is_exchange = jnp.sum(grid.assignment(options != x), axis=-1) > 1
        best = options[jnp.argmin(jnp.where(is_exchange, values, jnp.inf), axis=0), jnp.arange(points.shape[1])]
        return jnp.where(is_exchange[0, :, None], best, points[0])

    def _learnt(self, batch: Scored) -> Array | None:
        """The slopes, with those from each move of the batch that changed one variable."""
        if self.slopes is None:
            return None
        changes = batch.x - self.here.x
        slopes = (
            jnp.column_stack([batch.fun - self.here.fun, batch.rows - self.here.rows]) / changes.sum(axis=1)[:, None]
        )
        tells = (changes != 0) & ((jnp.sum(changes != 0, axis=1) == 1) & jnp.isfinite(slopes).all(axis=1))[:, None]
        return jnp.where(tells.any(axis=0)[:, None], slopes[jnp.argmax(tells, axis=0)], self.slopes)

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
        looked = looked._replace(slopes=self._learnt(batch))
        change = jnp.where(grid.integer, candidate.x - self.here.x, 0)
        falls = candidate.penalised(weight) < level
        stalls = jnp.where(batch.best().beats(best) & jnp.any(change != 0), 0, self.stalls + 1)
        moved = looked._replace(
            here=candidate,
            candidate=candidate.forgotten(),
            trail=self.trail.with_point(grid, candidate.x, candidate.penalised(weight)),
            tried=jnp.int32(0),
            directions=jnp.where(change != 0, jnp.sign(change), self.directions),
            bans=jnp.where(change != 0, self.tenure, jnp.maximum(self.bans - 1, 0)),
            stalls=jnp.where(candidate.fun < jnp.inf, stalls, self.patience + 1),
        )
        moves = falls | (tried >= neighbours)
        return tree_where(moves, moved, looked), moves
