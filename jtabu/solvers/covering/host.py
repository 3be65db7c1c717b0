"""How a compiled covering asks the host to prune its boxes: one call for each batch."""

import collections
import threading
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import Buffer, buffer_callback

from jtabu.base import checks
from jtabu.base.errors import InputError
from jtabu.base.identity import identify
from jtabu.formulation.model import Model
from jtabu.intervals.graph import TooLargeError
from jtabu.solvers.covering.pruning import Pruned, Pruner
from jtabu.solvers.covering.rows import TracedModel

_MOST_KEPT = 8
_kept: collections.OrderedDict[tuple[str, str], Pruner] = collections.OrderedDict()
_keeping = threading.Lock()


class NoIntervalsError(InputError):
    """Interval arithmetic cannot bound a model."""


def pruner_for(model: Model) -> Pruner:
    """Raises unless intervals can bound the model. Ones stand in for any data that is still being traced."""
    if model.black_boxes:
        raise NoIntervalsError("it cannot see inside a black box")
    traced, data = TracedModel.of(model)
    known = [np.ones(np.shape(each), each.dtype) if checks.is_traced(each) else each for each in data]
    return _pruner(traced, _digest(traced), known, model.bounding is not None)


def prune_on_host(model: Model, low: Array, high: Array, wanted: Array, cut: Array) -> tuple[Pruned, Array]:
    """The wanted boxes, pruned, and the spread of the objective. The others come back whole, with no bound."""
    traced, data = TracedModel.of(model)
    digest, has_bounds = _digest(traced), model.bounding is not None

    def serve(context: object, outputs: Sequence[Buffer], *inputs: Buffer) -> None:
        low, high, wanted, cut, *data = (np.asarray(each).copy() for each in inputs)
        pruner = _pruner(traced, digest, data, has_bounds)
        *answers, spread = map(np.asarray, outputs)
        found = pruner.prune(low[wanted], high[wanted], float(cut))
        for answer, otherwise, part in zip(answers, (low, high, -np.inf, low, -1), found, strict=True):
            answer[...] = otherwise
            answer[wanted] = part
        spread[...] = pruner.spread

    corners, numbers = (jax.ShapeDtypeStruct(shape, low.dtype) for shape in (low.shape, wanted.shape))
    shapes = (corners, corners, numbers, corners, numbers, jax.ShapeDtypeStruct((), low.dtype))
    *pruned, spread = buffer_callback(serve, shapes, vmap_method="sequential")(
        low, high, wanted, cut, *map(jnp.asarray, data)
    )
    return Pruned(*pruned), spread


def _digest(traced: TracedModel) -> str:
    return identify(traced.program, traced.whole).digest


def _pruner(traced: TracedModel, digest: str, data: Sequence[np.ndarray], has_bounds: bool) -> Pruner:
    data = list(map(np.asarray, data))
    key = (digest, identify(data, has_bounds).digest)
    with _keeping:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    try:
        rows = traced.rows(data)
        pruner = Pruner(rows)
    except TooLargeError as error:
        raise NoIntervalsError(str(error)) from None
    if reason := rows.graph.obstacle(rows.le + rows.eq):
        raise NoIntervalsError(f"a constraint uses {reason}, for which there is no rule")
    # The problem's own bound can stand in for the objective's, while intervals see to the constraints.
    if not (has_bounds and rows.le + rows.eq) and (reason := rows.graph.obstacle(rows.terms)):
        raise NoIntervalsError(f"the objective uses {reason}, for which there is no rule")
    with _keeping:
        _kept[key] = pruner
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return pruner
