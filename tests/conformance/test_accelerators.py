"""What can be checked of a GPU without one: every solver's program lowers for CUDA, and never calls the host."""

import functools

import jax
import numpy as np
import pytest

import jtabu
from jtabu.base.precision import working_in
from jtabu.batch.job import Job, Options
from jtabu.batch.program import advance_block, start_block
from jtabu.search.layout import Layout
from jtabu.solvers.registry import SOLVERS

PROBLEMS = {
    "minimax": lambda: jtabu.problems.polyphase(3),
    "system": jtabu.problems.himmelblau,
    "pareto": jtabu.problems.zdt,
    "polytope": jtabu.problems.block,
}


@pytest.mark.parametrize("solver", [*SOLVERS.values(), jtabu.BasinTabu(gradient=False)], ids=[*SOLVERS, "no-gradient"])
def test_the_program_lowers_for_cuda(solver):
    problem = next(make for kind, make in PROBLEMS.items() if kind in solver.kinds)()
    block = Job(problem, [solver], Options(runs=1, max_evals=100)).plan()[0]
    lanes, layout = jax.tree.map(lambda leaf: np.repeat(leaf, 4, -1), block.lanes), Layout(4, "gpu")

    @jax.jit
    def whole(shared, lanes):
        return functools.partial(advance_block, layout, shared, lanes)(start_block(layout, shared, lanes), 10)

    with working_in(np.float64):
        text = whole.trace(block.work.shared, lanes).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "lapack" not in text
