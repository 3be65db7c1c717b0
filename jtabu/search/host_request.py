"""How a compiled search asks the host for its black boxes' answers: one call for each batch of points.

A request has a row for each point: the point, its caller's handle, and whether it is wanted. So has the reply: each
black box's answer, the status that ends the run, if any, and whether the point was seen.
"""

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
    asked, told = asked.reshape(-1, asked.shape[-1]), told.reshape(-1, told.shape[-1])
    rows = asked[:, -1].nonzero()[0]
    told[:, :-2], told[:, -2:] = np.nan, 0
    if not len(rows):
        return
    caller, runs = CALLERS[int(asked[0, -2])], rows // count
    answers = caller.serve(asked[rows, :-2], runs)
    if told.dtype != answers.dtype:
        with np.errstate(over="ignore"):
            answers = answers.astype(told.dtype)
    told[rows] = answers
    if caller.halted or caller.errors:
        told[runs * count, -2] = np.take(caller.statuses(), runs)
