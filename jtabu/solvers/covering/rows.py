"""A model's objective and constraints, read into one graph."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from jtabu.base.aliases import PyTree
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.intervals.graph import Graph
from jtabu.intervals.reading import read


class Rows(NamedTuple):
    """The objective is the largest of `terms`. The rest are as in a `Measure`."""

    graph: Graph
    region: Box
    terms: list[int]
    le: list[int]
    eq: list[int]
    tolerance: float

    @property
    def whole(self) -> np.ndarray:
        return np.array(self.graph.whole[: self.graph.n])


class TracedModel(NamedTuple):
    """A model's program. It is apart from the data, which a compiled search sends to the host."""

    program: ClosedJaxpr
    whole: np.ndarray

    @staticmethod
    def of(model: Model) -> tuple["TracedModel", list[PyTree]]:
        leaves, structure = jax.tree.flatten(model)

        def rows(x: Array, *leaves: Array) -> tuple[Array, Array, Array]:
            measure = jax.tree.unflatten(structure, leaves).measure(x)
            return measure.fun, measure.le, measure.eq

        shapes = [jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf)) for leaf in leaves]
        program = jax.make_jaxpr(rows)(jax.ShapeDtypeStruct((model.n,), model.dtype), *shapes)
        return TracedModel(program, whole_variables(model)), [*model.box, model.constraint_tol, *leaves]

    def rows(self, data: Sequence[np.ndarray]) -> Rows:
        low, high, tolerance, *leaves = data
        region = Box(np.where(self.whole, np.ceil(low), low), np.where(self.whole, np.floor(high), high))
        graph = Graph(*region, self.whole)
        objective, le, eq = read(graph, self.program, leaves)
        return Rows(graph, region, _terms_of(graph, objective[0]), le, eq, float(tolerance))


def whole_variables(model: Model) -> np.ndarray:
    return np.isin(np.arange(model.n), model.variables.integer)


def _terms_of(graph: Graph, objective: int) -> list[int]:
    """A largest or an absolute value is taken apart, since its parts are smooth where it is not."""
    terms, waiting, seen = [], [objective], set()
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        op, operands, _ = graph.nodes[node]
        if op == "max":
            waiting += operands
        elif op == "abs":
            waiting += [operands[0], graph.neg(operands[0]), graph.zero]
        else:
            terms.append(node)
    return sorted(terms)
