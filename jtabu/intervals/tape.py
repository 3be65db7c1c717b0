"""Some outputs of a graph, scheduled so that each call of NumPy serves many nodes and many boxes."""

import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jtabu.intervals.graph import Graph, enclose
from jtabu.intervals.interval import Interval
from jtabu.intervals.projections import PROJECTIONS


class _Group(NamedTuple):
    """Nodes of one operation, none of which needs another. They fill `rows` of the table."""

    op: str
    detail: tuple[Hashable, ...]
    whole: bool
    rows: slice
    operands: np.ndarray  # a row of rows for each place


class _Targets(NamedTuple):
    """Where the findings about one place's operands go. Several nodes may share an operand."""

    order: np.ndarray
    starts: np.ndarray
    rows: np.ndarray

    @staticmethod
    def of(rows: np.ndarray, wanted: np.ndarray) -> "_Targets":
        order = np.flatnonzero(wanted)[np.argsort(rows[wanted], kind="stable")]
        distinct, starts = np.unique(rows[order], return_index=True)
        return _Targets(order, starts, distinct)

    def narrow(self, table: Interval, found: Interval) -> None:
        for ends, new, tighter in ((table.low, found.low, np.fmax), (table.high, found.high, np.fmin)):
            new = new[self.order]
            new = new if len(self.rows) == len(new) else tighter.reduceat(new, self.starts)
            ends[self.rows] = tighter(ends[self.rows], new)


class Tape:
    """Boxes are columns: `low` and `high` have a row for each variable, and the answers a row for each output."""

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        nodes, self.n = graph.nodes, graph.n
        needed, depths = graph.needed_by([*range(self.n), *outputs]), dict[int, int]()
        for number in needed:
            depths[number] = 1 + max((depths[each] for each in nodes[number].operands), default=-1)
        leaves = [number for number in needed if not depths[number]]

        # A node may be narrowed only if the outputs' being defined shows that it is defined too.
        defined = set(outputs)
        for number in reversed(needed):
            if number in defined and nodes[number].op in PROJECTIONS:
                defined.update(nodes[number].operands)

        def kind(number: int) -> tuple[int, str, tuple[Hashable, ...], bool, bool]:
            return depths[number], nodes[number].op, nodes[number].detail, graph.whole[number], number in defined

        inner = sorted((number for number in needed if depths[number]), key=kind)
        row_of = {number: row for row, number in enumerate(leaves + inner)}
        self.size, self._constants = len(row_of), graph.leaves(leaves[self.n :])
        self._whole = np.flatnonzero(graph.whole[: self.n])
        self._outputs = np.array([row_of[number] for number in outputs], int)
        self._output_targets = _Targets.of(self._outputs, np.ones(len(outputs), bool))
        self._groups: list[_Group] = []
        self._backwards: list[tuple[_Group, list[_Targets]]] = []
        for (_, op, detail, whole, is_defined), grouped in itertools.groupby(inner, kind):
            members = list(grouped)
            operands = np.array([[row_of[each] for each in nodes[number].operands] for number in members]).T
            group = _Group(op, detail, whole, slice(row_of[members[0]], row_of[members[-1]] + 1), operands)
            self._groups.append(group)
            if is_defined and op in PROJECTIONS:
                targets = [_Targets.of(rows, (rows < self.n) | (rows >= len(leaves))) for rows in operands]
                self._backwards.insert(0, (group, targets))

    def enclose(self, low: np.ndarray, high: np.ndarray) -> Interval:
        """The range of each output on each box."""
        with np.errstate(all="ignore"):
            return self._table(low, high).at(self._outputs)

    def contract(self, low: np.ndarray, high: np.ndarray, allowed: Interval) -> tuple[Interval, Interval, np.ndarray]:
        """Cut from each box what has an output that is NaN or not `allowed`.

        Returns the outputs' ranges before that, the smaller boxes, and which of them have anything left.
        """
        with np.errstate(all="ignore"):
            table = self._table(low, high)
            ranges = table.at(self._outputs)
            self._output_targets.narrow(table, allowed)
            for group, targets in self._backwards:
                operands = [Interval(table.low[rows], table.high[rows]) for rows in group.operands]
                found = PROJECTIONS[group.op](Interval(*table[:2]).at(group.rows), *operands, *group.detail)
                for target, each in zip(targets, found, strict=True):
                    target.narrow(table, each)
        table.low[self._whole], table.high[self._whole] = (
            np.ceil(table.low[self._whole]),
            np.floor(table.high[self._whole]),
        )
        boxes = Interval(np.maximum(low, table.low[: self.n]), np.minimum(high, table.high[: self.n]))
        empty = (table.low > table.high).any(axis=0) | (boxes.low > boxes.high).any(axis=0) | ranges.is_nan.any(axis=0)
        return ranges, boxes, np.asarray(~empty)

    def _table(self, low: np.ndarray, high: np.ndarray) -> Interval:
        shape = (self.size, low.shape[1])
        table = Interval(np.empty(shape), np.empty(shape), np.empty(shape, np.uint8))

        def write(rows: slice, ranges: Interval) -> None:
            table.low[rows], table.high[rows], table.doubt[rows] = ranges  # type: ignore[index]

        write(slice(self.n), Interval.around(low, high))
        write(slice(self.n, self.n + len(self._constants.low)), self._constants)
        for op, detail, whole, rows, operands in self._groups:
            write(rows, enclose(op, [table.at(each) for each in operands], detail, whole))
        return table
