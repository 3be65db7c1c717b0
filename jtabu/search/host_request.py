"""How a compiled search asks the host for its black boxes' answers: one call for each batch of points.

A request has a row for each point: the point, its caller's handle, and whether it is wanted. So has the reply: each
black box's answer, the status that ends the run, if any, and whether the point was seen.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import Buffer, buffer_callback

from jtabu.base.batching import serves_requests
from jtabu.formulation.model import Measure, Model
from jtabu.functions.caller import CALLERS


def measure_on_host(model: Model, points: Array, wanted: Array) -> tuple[Measure, Array, Array]:
    """The measures, which points the black boxes saw, and the status that ends the run, if any."""
    shapes, count = [each.trace.shape for each in model.black_boxes], len(points)
    ends = list(itertools.accumulate(map(math.prod, shapes)))
    request = jnp.column_stack([points, jnp.full(count, model.black_boxes[0].data[1]), wanted]).astype(points.dtype)
    empty = jax.ShapeDtypeStruct((count, ends[-1] + 2), points.dtype)
    reply = buffer_callback(_serve, empty, has_side_effect=True, vmap_method="broadcast_all")(request)
    *parts, flags = jnp.split(reply, ends, axis=1)
    answers = [part.reshape(count, *shape) for part, shape in zip(parts, shapes, strict=True)]
    measures = jax.vmap(lambda x, answers: model.with_answers(answers).measure(x))(points, answers)
    return measures, flags[:, 1] > 0, flags[0, 0].astype(jnp.int32)


@serves_requests
def _serve(context: object, reply: Buffer, request: Buffer) -> None:
    """In a block of several runs, both have a first axis across runs."""
    asked, told = np.asarray(request), np.asarray(reply)
    count = asked.shape[-2]
    if asked.ndim > 2:
        asked, told = asked.reshape(-1, asked.shape[-1]), told.reshape(-1, told.shape[-1])
    rows = asked[:, -1].nonzero()[0]
    if len(rows) < len(asked):
        told[:] = _unanswered(told.shape[1])
    if not len(rows):
        return
    # Each step of NumPy here costs as much as a cheap function's value, and a slice is the cheapest index.
    first, last = rows.item(0), rows.item(-1)
    places = slice(first, last + 1) if last - first < len(rows) else rows
    caller, points = CALLERS[int(asked.item(0, -2))], asked[places, :-2]
    answers = caller.serve_plainly(points) if caller.is_plain else caller.serve(points.copy(), rows // count)
    if told.itemsize < 8:
        with np.errstate(over="ignore"):
            told[places] = np.asarray(answers)
    else:
        told[places] = answers
    if caller.halted or caller.errors:
        told[rows // count * count, -2] = np.take(caller.statuses(), rows // count)


@functools.cache
def _unanswered(columns: int) -> np.ndarray:
    return np.where(np.arange(columns) < columns - 2, np.nan, 0)
