"""The benchmark's order, on scores that are made up."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from msctbench.bench.scoring.standings import Exam, Standings, Track, rank_correlation

TRACKS = [Track("counting", truth) for truth in ("rule", "schneider", "torso")]
EXAMS = [Exam(track, f"p{n}", n) for track in TRACKS for n in range(2)]
RESULTS = st.one_of(st.floats(1e-3, 100), st.just(math.nan))
TABLES = st.lists(st.lists(RESULTS, min_size=6, max_size=6), min_size=2, max_size=4).map(
    lambda rows: {f"s{n}": dict(zip(EXAMS, row, strict=True)) for n, row in enumerate(rows)}
)


def standings(exams=EXAMS, barred=(), **solvers):
    scores = {name: dict(zip(exams, row, strict=False)) for name, row in solvers.items()}
    return Standings(scores, exams, barred)


def place_of(scores, solver):
    places = Standings(scores, EXAMS).places
    return next((n, place) for n, place in enumerate(places) if place.solver == solver)


@given(TABLES, st.sampled_from(EXAMS))
def test_failing_an_exam_is_worse_than_any_finish(scores, exam):
    finished = scores | {"s0": scores["s0"] | {exam: 1e-9}}
    failed = scores | {"s0": scores["s0"] | {exam: math.nan}}
    (position, place), (lower, worse) = place_of(finished, "s0"), place_of(failed, "s0")
    assert lower >= position and worse.rank >= place.rank
    assert worse.score.value <= place.score.value


@given(TABLES)
def test_a_score_does_not_depend_on_the_other_solvers(scores):
    alone = place_of({"s0": scores["s0"]}, "s0")[1].score
    assert vars(place_of(scores, "s0")[1].score) == pytest.approx(vars(alone))


def test_the_overall_score_is_the_harmonic_mean_without_the_best_truth():
    even, expert = standings(even=[40] * 6, expert=[100, 100, 20, 40, 45, 45]).places
    assert expert.score.value == pytest.approx(2 / (1 / 30 + 1 / 45))
    assert (even.solver, even.score.value) == ("even", pytest.approx(40))


@given(st.lists(st.floats(1, 99), min_size=4, max_size=4), st.floats(0.1, 0.99))
def test_being_perfect_under_one_truth_never_makes_up_for_the_others(others, share):
    rule_1 = max(np.mean(others[:2]), np.mean(others[2:]))
    expert = [100, 100, *(share * np.array(others))]
    assert standings(plain=[rule_1, rule_1, *others], expert=expert).places[0].solver == "plain"


def test_incomplete_and_barred_solvers_get_no_rank():
    places = standings(barred=["cheat"], cheat=[99] * 6, part=[99] * 5, plain=[9] * 6).places
    assert [(p.solver, p.rank) for p in places] == [("plain", 1), ("cheat", None), ("part", None)]


def test_in_one_track_the_intervals_are_students():
    exams = [Exam(TRACKS[0], f"p{n}", n) for n in range(8)]
    a, b = np.random.default_rng(0).normal(50, 8, (2, 8))
    found = standings(exams, a=a, b=b)
    own = next(place.score for place in found.places if place.solver == "a")
    assert (own.low, own.high) == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
    lead = found.lead("a", "b")
    assert (lead.low, lead.high) == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


def test_more_scans_of_the_same_patients_do_not_narrow_the_interval():
    values = [30, 50, 45, 60]
    once = standings([Exam(TRACKS[0], f"p{n}", 0) for n in range(4)], a=values)
    thrice = standings([Exam(t, f"p{n}", 0) for t in TRACKS for n in range(4)], a=values * 3)
    assert vars(thrice.places[0].score) == pytest.approx(vars(once.places[0].score))


def test_the_overall_interval_holds_the_true_score():
    means = np.array([30, 45, 60])
    # Two truths share their patients, and the third has its own.
    exams = [Exam(t, f"{t.truth == 'torso'}{n}", n) for t in TRACKS for n in range(10)]
    rng = np.random.default_rng(0)
    patients = rng.normal(0, 6, (400, 2, 10))[:, [0, 0, 1]]
    draws = means[:, None] + patients + rng.normal(0, 3, patients.shape)
    found = standings(exams, **{f"s{n}": draw.ravel() for n, draw in enumerate(draws)})
    held = [place.score.low < stats.hmean(means[:2]) < place.score.high for place in found.places]
    assert np.mean(held) == pytest.approx(0.95, abs=0.033)  # three standard errors


def test_pairing_tells_a_steady_lead_from_noise():
    base = np.array([20, 60, 30, 70, 25, 65.0])
    noisy = base + np.array([3, -4, 2, -3, 3, -4])
    places = standings(a=base, copy=base - 1e-4, noisy=noisy, behind=base - 2).places
    assert {place.solver: place.rank for place in places if place.solver != "behind"} == {
        "a": 1,
        "copy": 1,
        "noisy": 1,
    }
    assert [place.rank for place in standings(a=base, behind=base - 2).places] == [1, 2]


def test_rank_correlation_counts_the_pairs_that_agree():
    one = standings(EXAMS[:1], a=[4], b=[3], c=[2], d=[1])
    other = standings(EXAMS[:1], a=[4], b=[2], c=[3], d=[1])
    assert rank_correlation(one, other, "abcd") == pytest.approx((5 - 1) / 6)
    assert math.isnan(rank_correlation(one, other, "ab"))
