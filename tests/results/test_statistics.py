"""The statistics of a study, against SciPy, enumeration and cases worked on paper."""

import itertools

import numpy as np
import pytest
from scipy import stats

from jtabu.results import statistics
from tests.studies import made_up_study

INF = np.inf


def by_solver(study):
    return {row["solver"]: row for row in study.summary}


def test_quantiles_are_numpys_and_survive_failed_runs():
    for size, share in itertools.product((1, 2, 7, 30), (0, 0.25, 0.5, 0.75, 1)):
        values = np.random.default_rng(size).normal(size=size)
        assert statistics.quantile(values, share) == pytest.approx(np.quantile(values, share), rel=1e-14)
    assert [statistics.quantile([INF, 1, 3, INF, 2], share) for share in (0, 0.25, 0.5, 0.6, 1)] == [1, 2, 3, INF, INF]


@pytest.mark.parametrize(("successes", "runs"), [(0, 30), (30, 30), (7, 30), (1, 1), (1, 2)])
def test_the_interval_leaves_two_and_a_half_percent_in_each_binomial_tail(successes, runs):
    low, high = statistics.success_interval(successes, runs)
    assert stats.binom.sf(successes - 1, runs, low) == pytest.approx(0.025) if successes else low == 0
    assert stats.binom.cdf(successes, runs, high) == pytest.approx(0.025) if successes < runs else high == 1


def test_holm_on_paper():
    # Sorted: .005 * 4, .01 * 3, .03 * 2, and .04 * 1, which is raised to the one before it.
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])
    np.testing.assert_allclose(statistics.holm([0.02, 0.6, 0.02, 0.7]), [0.08, 1, 0.08, 1])
    assert statistics.holm([]).size == 0


def test_holm_is_the_closure_of_bonferroni():
    p = np.random.default_rng(0).random(6) ** 3
    subsets = [list(each) for size in range(1, 7) for each in itertools.combinations(range(6), size)]
    closed = [max(min(1, len(each) * p[each].min()) for each in subsets if i in each) for i in range(6)]
    np.testing.assert_allclose(statistics.holm(p), closed)


def test_rank_tests_on_paper():
    # Of the 20 ways to split six ranks in three and three, two are this extreme.
    assert statistics.rank_test(np.array([1, 2, 3]), np.array([4, 5, INF])) == pytest.approx((1, 0.1))
    # U = 2 of 16 pairs; ties of 3 and 3 give the variance 16 / 12 * (9 - 48 / 56) = 76 / 7.
    tied = statistics.rank_test(np.array([1, 2, 2, 3]), np.array([2, INF, INF, INF]))
    assert tied == pytest.approx((14 / 16, 2 * stats.norm.sf((8 - 2 - 0.5) / np.sqrt(76 / 7))))
    for value in (7.0, INF):
        assert statistics.rank_test(np.full(9, value), np.full(9, value)) == (0.5, 1)


def test_a_study_on_paper():
    study = made_up_study(
        {
            "mixed": [[(1, 9), (10, 1), (60, 0.5)], [(30, 1)], [(5, 4)], [(2, 8), (7, 2)]],
            "never": [[(1, 5)], [(1, 6)], [(1, 7)], [(1, 8)]],
            "failing": [[], "raised", [(20, 0)], [(1, 3)]],
        },
        target=1,
    )
    mixed, never, failing = by_solver(study).values()
    spread = ("best", "q1", "median", "q3", "worst", "mean")
    assert [mixed[name] for name in spread] == [0.5, 0.875, 1.5, 2.5, 4, 1.875]
    assert mixed["std"] == pytest.approx(np.sqrt(7.1875 / 3))
    assert (mixed["successes"], mixed["ert"], mixed["failed"]) == (2, (10 + 30 + 100 + 100) / 2, 0)
    assert (never["successes"], never["ert"], never["success_low"]) == (0, INF, 0)
    assert never["success_high"] == pytest.approx(1 - 0.025 ** (1 / 4))
    # The run that raised had reached 0, but counts as failed, with its 40 evaluations spent.
    assert [failing[name] for name in (*spread, "std")] == [0, 2.25, INF, INF, INF, INF, None]
    assert (failing["successes"], failing["ert"], failing["failed"]) == (1, 100 + 40 + 20 + 100, 2)
    # Rank sums: 2 + 2 + 6 + 4, then 7 + 8 + 9 + 10, then 11.5 + 11.5 + 2 + 5.
    assert [row["rank"] for row in study.summary] == [1, 3, 2]
    assert [row["nfev_to_target"] for row in study.runs[:4]] == [10, 30, INF, INF]
    assert "nan" not in str(study)


@pytest.mark.parametrize("seed", range(5))
def test_a_study_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    finals = {name: rng.integers(0, 8, 15) + shift for name, shift in zip("abcd", (0.0, 0.0, 2.0, 5.0), strict=True)}
    finals["b"][:3] = INF
    study = made_up_study({name: [[(1, v)] * (v < INF) for v in row.tolist()] for name, row in finals.items()})
    expected = [stats.mannwhitneyu(finals[a], finals[b]).pvalue for a, b in itertools.combinations("abcd", 2)]
    np.testing.assert_allclose([test["p"] for test in study.tests], expected)
    np.testing.assert_allclose([test["p_holm"] for test in study.tests], statistics.holm(expected))
    for test in study.tests:
        ours, theirs = finals[test["solver"]][:, None], finals[test["other"]]
        assert test["superiority"] == pytest.approx(np.mean((ours < theirs) + (ours == theirs) / 2))
    leader = next(row["solver"] for row in study.summary if row["rank"] == 1)
    against = {(test["solver"] + test["other"]).replace(leader, ""): test["p_holm"] for test in study.tests}
    assert [row["p_holm"] for row in study.summary] == [against.get(name) for name in "abcd"]
    row = by_solver(study)["c"]
    assert (row["q3"] - row["q1"], row["std"]) == pytest.approx((stats.iqr(finals["c"]), stats.tstd(finals["c"])))
    assert row["success_rate"] is None


def test_runs_at_the_target_tie_whatever_their_last_digits():
    runs = {"fine": [[(9, 1e-16)]] * 10, "coarse": [[(9, 1e-12)]] * 10}
    assert made_up_study(runs).tests[0]["p"] < 1e-4
    tied = made_up_study(runs, target=1e-8)
    assert (tied.tests[0]["p"], [row["rank"] for row in tied.summary]) == (1, [1.5, 1.5])
