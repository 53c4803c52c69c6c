import math

import pytest
from report.made_up import made

from msctbench.errors import InputError
from msctbench.report.analysis import Analysis
from msctbench.report.runs import Run, from_records, labelled
from msctbench.report.selection import select
from msctbench.report.studies import claims
from msctbench.report.tables import costs, findings


def analyse(*records, **choice):
    return Analysis(from_records(records), **choice)


def ranking(*records):
    return analyse(*records).ranking.set_index("solver")


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ({"errors": []}, "1 failed"),
        ({"errors": [], "status": "skipped"}, "1 declined"),
        ({"errors": 0.001, "status": "diverged"}, "1 diverged"),
    ],
)
def test_every_kind_of_failure_counts_alike(failure, cause):
    sound = [made("sound", 0.5, seed=seed) for seed in (0, 1)]
    analysis = analyse(made("weak", 0.1), made("weak", seed=1, **failure), *sound)
    table = analysis.ranking
    assert list(table.solver) == ["sound", "weak"] and list(table.wins) == [1, 0]
    assert (table.cause[1], table.error[1]) == (cause, pytest.approx(0.55))
    board = analysis.tables["leaderboard"]
    assert list(board.solver) == ["sound", "weak"] and math.isnan(board.error[1])
    assert list(analysis.tables["summary"]["shapes rank"]) == ["1", "2"]


def test_a_solver_on_one_easy_problem_leaves_the_others_as_they_were():
    field = [
        made(s, e * k, p) for s, e in (("x", 0.1), ("y", 0.2)) for p, k in (("a", 1), ("b", 4))
    ]
    joined = ranking(*field, made("new", 0.01))
    assert joined.index[-1] == "new" and joined.loc["new", ["rank", "error"]].isna().all()
    assert joined.drop(index="new", columns="cause").equals(ranking(*field))


@pytest.mark.parametrize("mark", [{"experiment": "tune"}, {"seed": 1000}])
def test_tuning_trials_neither_rank_nor_rename(mark):
    trials = [made("x", 0.01, "c", options={"step": n}, **mark) for n in range(9)]
    assert list(ranking(made("x", 0.2), made("y", 0.1), *trials).index) == ["y", "x"]
    assert len(ranking(*trials)) == 9


def test_old_and_new_code_are_not_pooled():
    old = made("x", 0.01, seed=0, code="old")
    table = ranking(old, made("x", 0.3, seed=1), made("y", 0.2, seed=0), made("y", 0.2, seed=1))
    assert table.index[0] == "y" and table["rank"].count() == 1
    assert sum("older code" in solver for solver in table.index) == 1


def test_an_edited_solver_is_not_pooled_with_its_earlier_runs():
    before = made("mine", 0.01, "a")
    after = made("mine", 0.3, "b")
    before.environment["solver_code"] = "first draft"
    assert len(ranking(before, after)) == 2


def test_a_run_on_other_counts_has_not_run_the_case():
    table = ranking(made("x", 0.01, data_key="before"), made("y", 0.2, data_key="now"))
    assert list(table.index) == ["y", "x"] and table.cause["x"] == "1 not run"


def test_each_track_has_its_own_ranking_and_measure():
    records = [made("x", 0.1), made("y", 0.2)]
    for solver, error, fractions in (("x", 0.1, 0.02), ("y", 0.2, 0.01)):
        records.append(made(solver, error, "breast", track="breast"))
        records[-1].summary["stopped/fraction_rmse"] = fractions
    table = analyse(*records).ranking
    assert list(table.track + " " + table.solver) == [
        "shapes x",
        "shapes y",
        "breast y",
        "breast x",
    ]
    assert list(table.error) == pytest.approx([0.1, 0.2, 0.01, 0.02])


def test_cost_is_compared_at_an_error_that_both_reach():
    slow_tail = made("rival", [0.8, 0.4, 0.205, *[0.2] * 97], step=0.5)
    analysis = analyse(made("first", [0.5, 0.2, 0.1]), slow_tail)
    row = analysis.tables["equal_accuracy"].iloc[0]
    assert (row["common error"], row["passes"], row["first's passes"]) == pytest.approx(
        (0.21, 6, 4)
    )
    assert row["seconds / first's"] == pytest.approx(1.5 / 0.2)
    within = costs.errors_within(analysis.tracks[0].counted("rival"), costs.PASSES, [1, 5, 1000])
    assert list(within) == pytest.approx([math.nan, 0.4, 0.2], nan_ok=True)
    assert "rival takes 6 passes and 1.5 s" in findings.of_tracks(analysis.tracks)[1]


def test_other_clocks_are_marked_and_never_set_against_ours():
    thinned = made("shipped", [0.9, 0.3, 0.2], code="theirs")
    thinned.history["iteration"] = [1, 2, 3]
    told = made("told", 0.3, self_reported=True)
    runs = labelled([Run(thinned, shipped=True), Run(told), Run(made("mine", 0.1))])
    analysis = Analysis(runs)
    assert list(analysis.ranking.solver) == ["mine", "shipped", "told"]
    assert list(analysis.ranking.clock) == ["", "another machine", "self-reported"]
    assert "seconds / first's" not in analysis.tables["equal_accuracy"]


def test_solvers_are_chosen_by_name_or_label():
    records = [made("x", 0.1, options={"step": 1}), made("x", 0.2, options={"step": 2})]
    records += [made("y", 0.3), made("mine", 0.4, options={"_target_": "mine.Mine"})]
    assert analyse(*records).highlight == ["mine"]
    assert analyse(*records, solvers=["x"], highlight=["y"]).solvers == [
        "y",
        "x (step=1)",
        "x (step=2)",
    ]
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        analyse(*records, solvers=["mime"])


def verdicts(**changes):
    records = {
        "cp_fast": made("cp_fast", [0.5, 0.3, 0.3, 0.3], step=0.059),
        "cp_full": made("cp_full", [0.5, 0.35, 0.35, 0.35], step=0.063),
        "mechlem2018": made("mechlem2018", [0.5, 0.4, 0.6, 0.9], step=0.2),
    }
    runs = from_records([*(records | changes).values()])
    return claims.claims({run.solver: run for run in runs}).set_index("claim").verdict


def test_a_time_within_the_noise_is_a_tie():
    claim = "CP-fast is fastest, per iteration"
    assert verdicts()[claim] == "tie"
    assert verdicts(cp_full=made("cp_full", [0.5, 0.4], step=0.1))[claim] == "holds"
    assert verdicts(cp_full=made("cp_full", [0.5, 0.4], step=0.03))[claim] == "does not hold"
    assert verdicts()["Iterations cost about 1 : 6 : 4"] == "not comparable"


def test_claims_say_when_the_constraint_or_a_short_curve_decides():
    claim = "Both are better than Mechlem2018"
    assert verdicts(more=made("mechlem2018_nonneg", [0.5] * 4))[claim] == "holds"
    assert "non-negativity" in verdicts(more=made("mechlem2018_nonneg", [0.2] * 4))[claim]
    assert verdicts(mechlem2018=made("mechlem2018", [0.8, 0.7, 0.6, 0.5]))[claim] == "undecided"


def test_the_summary_keeps_the_tracks_in_order():
    table = analyse(
        made("x", 0.1, "head", track="anatomy"),
        made("x", 0.1, "c", track="breast"),
        made("y", 0.1, "b"),
    )
    assert list(table.tables["summary"])[1::2] == ["shapes rank", "anatomy rank", "breast rank"]


def test_the_files_of_two_patients_are_not_two_versions_of_the_code():
    records = [made("x", 0.1, seed=seed) for seed in (0, 1)]
    for seed, entry in enumerate(records):
        entry.config["phantom"] = {"split": "test", "variant": "healthy", "patient": seed}
        entry.code_key = f"of file {seed}"
    assert {run.solver for run in select(from_records(records)).runs} == {"x"}
