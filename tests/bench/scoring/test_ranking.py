import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from msctbench.bench.scoring.ranking import Ranking

CASES = [(problem, seed) for problem in ("easy", "hard") for seed in range(3)]
# Errors beyond an empty image's and failures included: neither may open a way up.
RESULTS = st.one_of(st.floats(0.01, 50), st.floats(0.01, 0.5), st.just(math.nan))
TABLES = st.lists(st.lists(RESULTS, min_size=6, max_size=6), min_size=2, max_size=5).map(
    lambda rows: {f"s{n}": dict(zip(CASES, row, strict=True)) for n, row in enumerate(rows)}
)
SOME_CASES = st.sets(st.sampled_from(CASES), min_size=1, max_size=5)


def standing(errors, solver):
    rows = Ranking(errors).rows
    place = [row.solver for row in rows].index(solver)
    return place, rows[place].rank or math.inf


def table(**solvers):
    return {name: dict(zip(CASES, row, strict=False)) for name, row in solvers.items()}


@given(TABLES, SOME_CASES)
def test_crashing_never_lifts_a_solver(errors, cases):
    crashed = errors | {"s0": errors["s0"] | dict.fromkeys(cases, math.nan)}
    assert np.greater_equal(standing(crashed, "s0"), standing(errors, "s0")).all()


@given(TABLES, SOME_CASES)
def test_running_only_some_cases_gives_no_rank(errors, cases):
    chosen = errors | {"s0": {case: errors["s0"][case] for case in cases}}
    assert standing(chosen, "s0") == (len(errors) - 1, math.inf)


@given(TABLES, SOME_CASES)
def test_a_partial_solver_changes_no_other_row(errors, cases):
    joined = Ranking(errors | {"new": dict.fromkeys(cases, 1e-3)}).rows[:-1]
    for found, alone in zip(joined, Ranking(errors).rows, strict=True):
        assert (found.solver, found.rank) == (alone.solver, alone.rank)
        assert vars(found.error) == pytest.approx(vars(alone.error))


@given(TABLES)
def test_an_extra_problem_of_one_solver_changes_nothing(errors):
    wider = errors | {"s0": errors["s0"] | {("extra", 0): 1e-3}}
    if len(errors) > 2:  # of two solvers, nothing says which ran the intended set
        assert Ranking(wider).rows == Ranking(errors).rows


def test_a_solver_that_crashes_on_hard_seeds_comes_after_a_worse_one():
    errors = table(honest=[0.2] * 3 + [0.9] * 3, crashing=[0.01] * 3 + [0.1, math.nan, 0.1])
    honest, crashing = Ranking(errors).rows
    assert (honest.solver, honest.rank, crashing.rank, crashing.failures) == ("honest", 1, 2, 1)
    assert crashing.error.value == pytest.approx(math.sqrt(0.01 * 0.4))


def test_pairing_tells_a_steady_gain_from_noise():
    base = np.array([0.1, 0.2, 0.15, 0.5, 0.9, 0.7])
    wobble = np.array([1.1, 0.9, 1.05, 0.95, 1.1, 0.95])
    ranking = Ranking(table(a=base, copy=base + 1e-8, noisy=base * wobble, steady=1.05 * base))
    assert {row.solver: row.rank for row in ranking.rows} == {
        "a": 1,
        "copy": 1,
        "noisy": 1,
        "steady": 4,
    }
    first, *_, steady = ranking.rows
    assert steady.error.low < first.error.value  # the unpaired intervals overlap


@pytest.mark.parametrize("over_seeds", [False, True])
def test_intervals_agree_with_scipy(over_seeds):
    values = np.random.default_rng(1).lognormal(-2, 0.5, 30)
    cases = [("p", n) if over_seeds else (f"p{n}", 0) for n in range(30)]
    error = Ranking({"a": dict(zip(cases, values, strict=True))}).rows[0].error
    mean = np.mean if over_seeds else stats.gmean
    expected = stats.bootstrap([values], mean, method="percentile", random_state=2)
    assert error.value == pytest.approx(mean(values))
    assert (error.low, error.high) == pytest.approx(expected.confidence_interval, rel=0.015)


def test_one_case_has_no_interval():
    rows = Ranking(table(a=[0.1], b=[0.11])).rows
    assert [row.rank for row in rows] == [1, 2] and math.isnan(rows[0].error.low)


@given(TABLES, st.sampled_from(CASES))
def test_a_failure_never_scores_better_than_any_finish(errors, case):
    alone = {solver: {case: own[case]} for solver, own in errors.items()}
    rows = Ranking(alone | {"crashed": {case: math.nan}}).rows
    failed = [row.error.value for row in rows if row.failures]
    assert min(failed) >= max(row.error.value for row in rows) * (1 - 1e-12)
