"""What can be checked of a GPU without one: every solver's program lowers for CUDA, and never calls the host."""

import dataclasses

import jax
import numpy as np
import pytest

import jtabu
from jtabu.base.precision import working_in
from jtabu.batch.job import Job
from jtabu.batch.program import advance_block, start_block
from jtabu.search.layout import Layout
from jtabu.solvers.registry import SOLVERS

PROBLEMS = {
    "minimax": lambda: jtabu.problems.polyphase(3),
    "system": jtabu.problems.himmelblau,
    "least_squares": lambda: jtabu.LeastSquaresProblem(lambda x: x**2 - 1, [(0, 2)] * 2),
    "pareto": jtabu.problems.zdt,
    "polytope": jtabu.problems.block,
}


@pytest.mark.parametrize("solver", [*SOLVERS.values(), jtabu.BasinTabu(gradient=False)], ids=[*SOLVERS, "no-gradient"])
def test_the_program_lowers_for_cuda(solver):
    problem = next(make for kind, make in PROBLEMS.items() if kind in solver.kinds)()
    search = Job(problem, [solver], runs=1, max_evals=100).plan()[0].search
    own = ("solver", "key", "number", "x0", "has_x0", "wanted")
    repeated = {name: jax.tree.map(lambda leaf: np.stack([leaf] * 4, -1), getattr(search, name)) for name in own}
    search = dataclasses.replace(search, layout=Layout(4, tuned=False), **repeated)

    whole = jax.jit(lambda search: advance_block(search, start_block(search), 10))
    with working_in(np.float64):
        text = whole.trace(search).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "lapack" not in text
