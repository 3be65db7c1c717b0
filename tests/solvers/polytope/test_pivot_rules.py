import numpy as np

import jtabu
from jtabu.solvers.polytope.extreme_point import PivotMemory, Pivots

SOLVER = jtabu.ExtremePointTabu.paper(entry_tenure=3, exit_tenure=1, stall=2, longest_diversification=2)


def memory_at(value=0.0, **changes):
    return PivotMemory.empty(6, 3, np.float64(value))._replace(**changes)


def pivots(*values):
    return Pivots(np.array([0, 1, 2]), np.array([3, 4, 5]), np.ones(3, bool), np.array(values, float))


def test_each_tenure_bars_a_move_unless_it_beats_the_best():
    def pick(variable, ago, best=-10):
        changed = np.where(np.arange(6) == variable, 100 - ago, 0)
        return SOLVER.pick(memory_at(iteration=100, changed=changed), pivots(-1, 1, 2), best)[0]

    assert [pick(0, ago) for ago in range(5)] == [1, 1, 1, 0, 0]
    assert [pick(3, ago) for ago in range(3)] == [1, 0, 0]
    assert pick(0, 0, best=-0.5) == 0


def test_when_all_are_tabu_the_one_freed_soonest_is_taken():
    memory = memory_at(iteration=100, changed=np.array([100, 99, 98, 0, 0, 0]))
    assert SOLVER.pick(memory, pivots(1, 2, 3), -10)[0] == 2


def test_the_candidate_list_keeps_its_order_until_it_fails():
    edge, from_list, memory = SOLVER.pick(memory_at(), pivots(-3, -2, -1), -10)
    assert (edge, from_list) == (0, False)
    assert SOLVER.pick(memory, pivots(-9, -1, -5), -10)[:2] == (1, True)
    assert SOLVER.pick(memory, pivots(-9, 1, 5), -10)[:2] == (0, False)
    assert SOLVER.replace(relist_below=0.9).pick(memory, pivots(-9, -1, -5), -10)[:2] == (0, False)


def test_a_stall_starts_a_diversification_that_a_fall_or_its_length_ends():
    def phases(*values):
        memory, seen = memory_at(), []
        for value in values:
            memory = SOLVER.remember(memory, pivots(value, 0, 0), 0, np.arange(6) >= 3)
            seen.append(int(memory.diversifying))
        assert memory.frequency.tolist() == [0] * 3 + [len(values)] * 3
        return seen

    assert phases(-1, -2, -2, -2, 0, 1) == [0, 0, 0, 1, 1, 0]
    assert phases(1, 2, 1) == [0, 1, 0]


def test_diversification_brings_in_the_rarest_variable():
    memory = memory_at(iteration=100, frequency=np.array([90, 50, 1, 50, 50, 50]))
    assert SOLVER.pick(memory, pivots(1, 2, 3), -10)[0] == 0
    assert SOLVER.pick(memory._replace(diversifying=np.True_), pivots(1, 2, 3), -10)[0] == 2
