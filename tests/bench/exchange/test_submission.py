"""A small benchmark from end to end: its leaderboard, reference results and submissions."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msctbench as mb
from msctbench.bench.config.plan import study_jobs
from msctbench.bench.config.study import load_study
from msctbench.bench.exchange import benchmark, submission
from msctbench.bench.problems.origin import origin_of, reserved
from msctbench.bench.run import reference
from msctbench.cli import main

STUDY = """
overrides: {geometry.size: 24, phantom: torso, phantom.split: test, tracking: light, workers: 0}
sweep: {seed: [0, 1]}
solvers: [projection_domain, two_step_net, empty]
"""
MINE = "defaults: [projection_domain, _self_]\nname: mine\ncutoff: 1.0\n"
WITH_MINE = ["study", "leaderboard.yaml", "--with", "mine", "--config-dir", "mine"]
SUBMIT = ["submit", "mine", "--description", "A sharper filter.", "--trained-on", "nothing"]


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    """A folder with the study and its reference results, and the form that they make."""
    folder = tmp_path_factory.mktemp("benchmark")
    (folder / "leaderboard.yaml").write_text(STUDY)
    (folder / "mine/solver").mkdir(parents=True)
    (folder / "mine/solver/mine.yaml").write_text(MINE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        assert main(["study", "leaderboard.yaml", "--write-reference", "results_dir=first"]) == 0
        shutil.rmtree("first")
        records = reference.read_reference(load_study("leaderboard.yaml")).values()
        assert main(WITH_MINE) == 0
    problems = {
        benchmark.problem_id(entry.config): benchmark.Problem(
            "clinical_counting",
            "torso",
            False,
            origin_of(entry.config).patient,
            entry.config["seed"],
            3,
            entry.signature,
        )
        for entry in records
    }
    return folder, benchmark.Form("full", 1, problems)


@pytest.fixture
def small(frozen, monkeypatch):
    """In a copy of that folder, after `WITH_MINE`, with its form as the benchmark."""
    folder, form = frozen
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    monkeypatch.setattr(benchmark, "forms", lambda: {"full": form})
    monkeypatch.setattr(benchmark, "load_study", lambda *_: load_study("leaderboard.yaml"))
    return form


def test_reference_results_are_runs_of_the_store_with_maps_of_the_best(small):
    runs = mb.load_runs()
    assert sorted(set(runs.solver)) == ["empty", "mine", "projection_domain", "two_step_net"]
    assert list(runs.solver[runs.run_id != ""]) == ["mine", "mine"]
    for solver in ("projection_domain", "two_step_net"):
        maps = mb.load_maps(solver=solver, seed=0)
        error = np.linalg.norm(maps.images[0] - maps.truth[0]) / np.linalg.norm(maps.truth[0])
        stored = runs.query("solver == @solver and seed == 0")["stopped/rel_error/iodine"].item()
        assert error == pytest.approx(stored, rel=1e-3)


def test_a_submission_is_verified_and_gets_onto_the_leaderboard(small, cli):
    assert "Overall score" in cli(*SUBMIT) and Path("mine.json").stat().st_size < 3000
    assert "exists" in cli(*SUBMIT, code=2)
    rerun = ["--rerun", "mine", "--config-dir", "mine", "--problems", 1]
    assert "the same" in cli("verify", "mine.json", *rerun)
    assert "differs" in cli("verify", "mine.json", "--rerun", "empty", "--problems", 1, code=1)

    stated = submission.read(Path("mine.json"))
    Path("leaderboard.submissions").mkdir()
    for name, mark in (("theirs", ""), ("peeked", "It saw a test patient.")):
        other = dataclasses.replace(stated, name=name, saw_test_data=mark)
        submission.write(other, Path(f"leaderboard.submissions/{name}.json"), False)
    Path("leaderboard.yaml").write_text(STUDY + "figures: [leaderboard]")
    assert "This is benchmark 1 (full)." in cli(*WITH_MINE)
    table = pd.read_csv("results/leaderboard/overall.csv").set_index("solver")
    assert table.score["theirs"] == pytest.approx(table.score["mine"], abs=0.01)
    assert table.score["theirs"] == pytest.approx(stated.scores["overall"], abs=0.01)
    assert list(table.note.dropna().sort_index()) == ["trivial", "saw test data", "ours"]
    assert table.index[-1] == "peeked" and np.isnan(table["rank"]["peeked"])
    for name in ("overall.tex", "overall.pdf", "tracks.md", "measures.png", "picture.png"):
        assert Path("results/leaderboard", name).is_file()


def change_result(stored, **values):
    next(iter(stored["results"].values())).update(values)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda s: s["scores"].update(overall=99), 1, "its results give"),
        (lambda s: change_result(s, score=99), 1, "its measures give"),
        (lambda s: change_result(s, status="diverged"), 1, "has no score"),
        (lambda s: s["results"].popitem(), 1, "missing or unknown"),
        (lambda s: s.update(benchmark_version=0), 1, "this msctbench has benchmark 1"),
        (lambda s: s.update(benchmark_checksum="0"), 1, "other checksums"),
        (lambda s: s.update(trained_on=" "), 1, "trained_on"),
        (lambda s: change_result(s, lesions_found="all"), 2, "damaged"),
        (lambda s: s.update(results=[]), 2, "damaged"),
        (lambda s: s.update(format_version=2), 2, "Upgrade"),
    ],
)
def test_a_file_that_does_not_hold_is_refused(frozen, monkeypatch, cli, change, code, words):
    folder, form = frozen
    monkeypatch.setattr(benchmark, "forms", lambda: {"full": form})
    records = reference.read_records(folder / "leaderboard.reference.json.xz")
    own = [entry for entry in records if entry.name == "two_step_net"]
    stored = vars(submission.from_records(own, form, "A network.", "phantoms"))
    Path("file.json").write_text(json.dumps(stored))
    cli("verify", "file.json")
    change(stored)
    Path("file.json").write_text(json.dumps(stored))
    assert words in cli("verify", "file.json", code=code)


def test_runs_on_other_data_cannot_be_submitted(small, cli):
    problem = next(iter(small.problems.values()))
    problem.signature["checksum"][0] += 1
    try:
        assert "has run 1 of the 2 problems" in cli(*SUBMIT, code=2)
    finally:
        problem.signature["checksum"][0] -= 1


def test_exported_test_truths_mark_the_result(small, cli):
    export = ["export", "leaderboard.yaml", "--format", "npz", "seed=0"]
    assert "warning" not in cli(*export, "-o", "blind", "--no-truth")
    assert not Path("blind/truth").exists()
    assert "torso-test-0 is one of the benchmark's test patients" in cli(*export, "-o", "open")
    (truth,) = Path("open/truth").iterdir()
    np.savez(Path("open/results", truth.name), images=np.load(truth)["truth"])
    assert "saw test data" in cli("score", "leaderboard.yaml", "open", "--name", "copy")
    table = pd.read_csv("results/leaderboard-scored/overall.csv").set_index("solver")
    assert table.score["copy"] > 90 and np.isnan(table["rank"]["copy"]) and "empty" in table.index
    assert Path("results/leaderboard-scored/overall.tex").is_file()


def test_without_the_patients_the_torsos_still_run(cli):
    Path("two.yaml").write_text(
        "overrides: {geometry.size: 16, workers: 0, tracking: none}\n"
        "sweep: {phantom: [patient, paper]}\nsolvers: [empty]"
    )
    text = cli("study", "two.yaml")
    assert "Leaving out 1 of 2 problems (patient)" in text and "msctbench data" in text


def test_the_study_and_its_submissions_have_the_frozen_problems():
    assert set(benchmark.forms()) == set(benchmark.PRESETS)
    for form in benchmark.forms().values():
        jobs = benchmark.ranked_jobs(form.name)
        origins = {name: origin_of(job.config) for name, job in jobs.items()}
        assert {name: (o.patient, o.split) for name, o in origins.items()} == {
            name: (problem.patient, "test") for name, problem in form.problems.items()
        }
    for path in load_study("leaderboard").path.with_suffix(".submissions").glob("*.json"):
        assert submission.faults(submission.read(path)) == [], path.name
    tracks = {}
    for problem in benchmark.forms()["full"].problems.values():
        if not problem.held_out:
            tracks.setdefault(problem.exam.track, set()).add(problem.patient)
    assert [len(patients) for patients in tracks.values()] == [20] * 6


def test_tuning_uses_nothing_that_is_reported_and_covers_every_tuned_row():
    for preset in (None, "quick"):
        jobs = study_jobs(load_study("tune", preset), ["solver=empty"])
        assert jobs and not any(reserved(job.config) for job in jobs)
    tuned = {entry.name for entry in load_study("tune").entries()}
    ranked = {entry.name for entry in load_study("leaderboard").entries()}
    assert {name for name in ranked if name.endswith("_tuned")} <= tuned <= ranked
