"""A queue of rows in a fixed table, which takes new rows at either end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class RowQueue(NamedTuple):
    """`length` rows from `front` onwards, round the table's end. Its user must see that they fit."""

    rows: Array
    front: Array
    length: Array

    @staticmethod
    def of_one(row: Array, capacity: int) -> "RowQueue":
        rows = jnp.zeros((capacity, row.size), row.dtype).at[0].set(row)
        return RowQueue(rows, jnp.zeros((), int), jnp.ones((), int))

    @property
    def used(self) -> Array:
        """Which of the table's rows are in the queue."""
        place, end = jnp.arange(len(self.rows)), self.front + self.length
        return ((place >= self.front) & (place < end)) | (place < end - len(self.rows))

    def take(self, most: int) -> tuple[Array, Array, "RowQueue"]:
        """`most` rows from the front, which of them are real, and the queue without them."""
        steps, taken = jnp.arange(most), jnp.minimum(self.length, most)
        # Without the barrier, XLA reads the table again after writing to it, and so copies it in every iteration.
        rows = lax.optimization_barrier(self.rows[(self.front + steps) % len(self.rows)])
        return rows, steps < taken, RowQueue(self.rows, (self.front + taken) % len(self.rows), self.length - taken)

    def put(self, rows: Array, count: Array, in_front: Array) -> "RowQueue":
        """The queue with the first `count` of `rows`: `in_front` of them at its front, and the rest at its back."""
        steps, capacity = jnp.arange(len(rows)), len(self.rows)
        front = (self.front - in_front) % capacity
        places = (front + steps + jnp.where(steps < in_front, 0, self.length)) % capacity
        rows = self.rows.at[jnp.where(steps < count, places, capacity)].set(rows, mode="drop")
        return RowQueue(rows, front, self.length + count)
