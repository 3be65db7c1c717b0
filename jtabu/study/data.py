"""Sweeps over a problem's data: the problems that they make, and one job for them all."""

import copy
from collections.abc import Sequence

import numpy as np

from jtabu.base.aliases import Json, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.batch.block import Block
from jtabu.batch.job import Job
from jtabu.batch.meta import plain
from jtabu.formulation.problem import Problem
from jtabu.search.solver import Solver
from jtabu.study.names import named

DATA_KEYS = ("args", "problem")
_MOST_SHOWN = 8


def variants(problem: Problem, key: str, values: Sequence[Unchecked]) -> dict[int, tuple[Json, Problem]]:
    """The label and the problem for each value of a data key, by the value's `id`."""
    distinct = list({id(value): value for value in values}.values())
    if key == "args":
        labels = [_label(value, i) for i, value in enumerate(distinct)]
        problems = [_with_args(problem, value) for value in distinct]
    else:
        problems = [_alike(problem, value) for value in distinct]
        labels = list(named("problems", problems, lambda each: each.name))
    return {id(value): pair for value, pair in zip(distinct, zip(labels, problems, strict=True), strict=True)}


def _label(args: Unchecked, position: int) -> Json:
    parts = args if isinstance(args, tuple) else (args,)
    small = len(parts) <= _MOST_SHOWN and all(np.isscalar(part) or getattr(part, "ndim", 1) == 0 for part in parts)
    return plain(parts[0] if len(parts) == 1 else parts) if small else f"data {position}"


def _with_args(problem: Problem, args: Unchecked) -> Problem:
    # These keep other things that were worked out from their data, which new `args` would not reach.
    if type(problem).__module__.startswith("jtabu.problems") or getattr(problem, "_quadratic", None) is not None:
        raise InputError(f"{problem.name} builds its own args; sweep over {{'problem': [one for each case]}} instead")
    changed = copy.copy(problem)
    changed.args = args if isinstance(args, tuple) else (args,)
    return changed


def _alike(problem: Problem, other: object) -> Problem:
    if not isinstance(other, Problem):
        raise InputTypeError(f"each value of 'problem' must be a problem; got {other!r:.80}")
    shared = ("kind", "n", "reference", "default_target")
    if any(getattr(other, name, None) != getattr(problem, name, None) for name in shared):
        raise InputError(
            f"the problems of a sweep need one kind, size and reference point, but {other!r} differs from "
            f"{problem!r}; use jtabu.compare for them"
        )
    return other


class JointJob(Job):
    """Solver i on problem i. The blocks of all problems advance together, and equal shapes share a compilation."""

    def __init__(self, problems: Sequence[Problem], solvers: Sequence[Solver], **options: Unchecked) -> None:
        super().__init__(problems[0], solvers[:1], **options)
        groups: dict[Problem, list[int]] = {}
        for position, problem in enumerate(problems):
            groups.setdefault(problem, []).append(position)
        self.parts = [(Job(each, [solvers[i] for i in group], **options), group) for each, group in groups.items()]
        fitted = {i: solver for job, group in self.parts for i, solver in zip(group, job.solvers, strict=True)}
        self.given_solvers, self.solvers = solvers, [fitted[i] for i in range(len(solvers))]

    def identity(self) -> dict[str, Json]:
        return super().identity() | {"the sweep's problems": self.meta["sweep"]["problems"]}

    def plan(self) -> list[Block]:
        blocks, runs = [], len(self.numbers)
        for job, group in self.parts:
            for block in job.plan():
                setting, run = np.divmod(block.rows, runs)
                block.rows = np.array(group)[setting] * runs + run
                blocks.append(block)
        return blocks
