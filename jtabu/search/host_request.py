"""How a compiled search asks the host for its black boxes' answers: one call for each batch of points."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import Buffer, buffer_callback

from jtabu.base.status import Status
from jtabu.formulation.model import Measure, Model
from jtabu.functions.host import CALLERS


def measure_on_host(model: Model, points: Array, wanted: Array) -> tuple[Measure, Array, Array]:
    """The measures, which points the black boxes saw, and the status that ends the run, if any."""
    shapes = [jax.ShapeDtypeStruct((len(points), *each.trace.shape), points.dtype) for each in model.black_boxes]
    flags = jax.ShapeDtypeStruct((len(points) + 1,), jnp.int32)
    request = buffer_callback(_serve, (flags, *shapes), has_side_effect=True)
    seen, *answers = request(model.black_boxes[0].data[1], points, wanted)
    measures = jax.vmap(lambda x, answers: model.with_answers(answers).measure(x))(points, answers)
    return measures, seen[:-1] > 0, seen[-1]


def _serve(context: object, buffers: Sequence[Buffer], handle: Buffer, points: Buffer, wanted: Buffer) -> None:
    flags, *outputs = map(np.asarray, buffers)
    rows = np.flatnonzero(np.asarray(wanted))
    answers = [np.full((len(rows), *output.shape[1:]), np.nan) for output in outputs]
    caller = CALLERS[int(np.asarray(handle))]
    used, status = caller.serve(np.asarray(points)[rows], answers) if len(rows) else (0, Status.RUNNING)
    flags[:-1], flags[-1] = 0, status
    flags[rows[:used]] = 1
    with np.errstate(over="ignore"):
        for output, answer in zip(outputs, answers, strict=True):
            output[...] = np.nan
            output[rows] = answer
