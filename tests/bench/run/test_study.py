"""Study files, narrowed studies, and reference results."""

import dataclasses
import json
import lzma
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, case, stored_runs, write_solver

import msctbench as mb
from msctbench.bench.config.compose import Composer
from msctbench.bench.config.plan import study_jobs, with_data
from msctbench.bench.config.study import load_study
from msctbench.bench.provenance.signature import same_problem, signature_of
from msctbench.bench.run import reference
from msctbench.bench.run.runner import run_job

TRACKS = """
overrides: {solver.iterations: 3}
sweep: {seed: [0, 1]}
solvers: [cp_fast, {solver: cp_full, name: short, iterations: 2}]
cases:
  - {name: squares, geometry.size: 16, sweep: {phantom: [paper, cylinder]}}
  - name: chests
    geometry.size: 24
    spectrum: ideal
    sweep: {phantom: [thorax], seed: [5]}
    solvers: [cp_fast, landweber]
    options: {landweber: {iterations: 7}}
  - {phantom: file, phantom.path: "${data}/maps.npy"}
presets:
  quick: {overrides: {geometry.size: 8}, sweep: {}, cases: [{}]}
"""
BOARD = """
overrides: {geometry.size: 16, solver.iterations: 20, tracking: light, workers: 0}
sweep: {seed: [0, 1]}
solvers: [cp_fast, landweber]
figures: [leaderboard]
"""


def listed(study, *words, extra=()):
    return [
        (
            job.name,
            job.config["phantom"]["name"],
            job.config["geometry"]["size"],
            job.config["seed"],
            job.config["solver"]["iterations"],
        )
        for job in study_jobs(study, words, extra)
    ]


def test_cases_have_their_own_sweeps_solvers_and_options():
    Path("tracks.yaml").write_text(TRACKS)
    study = load_study("tracks.yaml")
    chests = [("cp_fast", "thorax", 24, 5, 3), ("landweber", "thorax", 24, 5, 7)]
    squares = [
        (name, phantom, 16, seed, iterations)
        for seed in (0, 1)
        for phantom in ("paper", "cylinder")
        for name, iterations in (("cp_fast", 3), ("short", 2))
    ]
    assert listed(study) == squares + chests and study.cases_without_data == 1
    assert listed(study, "phantom=thorax") == listed(study.only(["chests"])) == chests
    assert listed(study, "phantom=thorax", "solver=landweber", extra=["cp_tv"]) == [
        chests[1],
        ("cp_tv", "thorax", 24, 5, 3),
    ]
    assert listed(load_study("tracks.yaml", "quick"))[0] == ("cp_fast", "paper", 8, 0, 3)
    Path("a ${b}").mkdir()
    last = study_jobs(load_study("tracks.yaml", data=Path("a ${b}")))[-1]
    assert last.config["phantom"]["path"] == "a ${b}/maps.npy"


def test_a_narrowed_study_composes_only_its_own_jobs(monkeypatch):
    Path("tracks.yaml").write_text(TRACKS)
    composed = []
    compose = Composer.job
    monkeypatch.setattr(Composer, "job", lambda *given: composed.append(0) or compose(*given))
    assert len(listed(load_study("tracks.yaml"), "phantom=paper", "seed=3")) == len(composed) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cases: [{options: {cp_fats: {step: 1}}}]", "Did you mean 'cp_fast'"),
        ("cases: [{sweep: [1]}]", "must map keys"),
        ("cases: [{phantom.path: '${data}'}]", "--data DIR"),
        ("sweep: {seed: []}", "no job"),
        ("overrides: {+noise.x: {é: 1}}", "config file of your own"),
    ],
)
def test_a_bad_study_is_refused(cli, text, words):
    Path("bad.yaml").write_text(f"solvers: [cp_fast]\n{text}", encoding="utf-8")
    assert words in cli("study", "bad.yaml", code=2)


def test_a_studys_text_stays_text(cli):
    Path("cost ${x}.yaml").write_text(
        "solvers: [{solver: cp_fast, iterations: 3}]\n"
        "overrides: {geometry.size: 16, ++spectrum.tube.filters_mm: {'Water, Liquid': 1.0}}"
    )
    cli("study", "cost ${x}.yaml")
    (run,) = stored_runs()
    assert "Water, Liquid" in json.dumps(study_jobs(load_study("cost ${x}.yaml"))[0].problem)
    assert list(mb.load_runs(experiment="cost ${x}").run_id) == [run.info.run_id]


def test_a_narrowed_study_never_overwrites_the_full_studys_results(cli):
    Path("times.yaml").write_text(BOARD.replace("leaderboard", "tolerances"))
    table = Path("results/times/tolerances.csv")
    cli("study", "times.yaml", "solver=cp_fast")
    assert "landweber" not in table.read_text()
    cli("study", "times.yaml", "force=false")
    full = {path: path.read_bytes() for path in table.parent.iterdir()}
    assert b"landweber" in full[table]
    assert "results/times-custom/tolerances.csv" in cli("study", "times.yaml", "solver=cp_fast")
    assert full == {path: path.read_bytes() for path in table.parent.iterdir()}


def test_published_results_are_replaced_only_when_asked(cli):
    Path("times.yaml").write_text(BOARD.replace("leaderboard", "tolerances").replace("0, 1", "0"))
    cli("study", "times.yaml", "--publish")
    table = Path("results/times/tolerances.csv")
    table.write_text("as published")
    assert "results/times-rerun/tolerances.csv" in cli("study", "times.yaml")
    assert table.read_text() == "as published"
    cli("study", "times.yaml", "--publish")
    assert "landweber" in table.read_text()
    committed = re.findall(r"^!/results/(\w+)/$", (ROOT / ".gitignore").read_text(), re.MULTILINE)
    assert sorted(committed) == (ROOT / "results" / "published.txt").read_text().split()


def test_reference_results_rank_a_users_solver_without_running_the_others(cli):
    def with_mine(results_dir, *more):
        words = ["--with", "ranked", "--config-dir", "mine", f"results_dir={results_dir}", *more]
        text = cli("study", "board.yaml", *words)
        ran = sorted(mb.load_runs(results_dir).query("run_id != ''").solver)
        return text, ran, pd.read_csv(f"{results_dir}/board/ranking.csv")

    Path("board.yaml").write_text(BOARD)
    write_solver("ranked", "return state")
    cli("study", "board.yaml", "--write-reference")
    text, ran, borrowed = with_mine("quick")
    assert ran == ["ranked"] * 2 and "4 results are the study's reference results" in text
    cli("report", "--solvers", "ranked,landweber", "results_dir=quick")
    assert set(pd.read_csv("quick/report/ranking.csv").solver) == {"ranked", "landweber"}
    Path("slow/board").mkdir(parents=True)
    for name in ("custom.txt", "picture.png"):
        Path("slow/board", name).write_text("of an earlier run")
    _, ran, computed = with_mine("slow", "--rerun")
    assert len(ran) == 6 and list(borrowed.solver) == list(computed.solver)
    assert not Path("slow/board/picture.png").exists()
    errors = [column for column in computed.select_dtypes("number") if "error" in column]
    assert errors and np.allclose(borrowed[errors], computed[errors], rtol=1e-3, equal_nan=True)

    # As if the other machine had made another phantom for seed 1.
    path = Path("board.reference.json.xz")
    stored = json.loads(lzma.decompress(path.read_bytes()))
    for entry in stored["records"]:
        entry["signature"]["truth"][0] *= 1 + 0.01 * entry["config"]["seed"]
    path.write_bytes(lzma.compress(json.dumps(stored).encode()))
    text, ran, _ = with_mine("other")
    assert ran == ["cp_fast", "landweber", "ranked", "ranked"] and "other data" in text

    path.write_bytes(lzma.compress(json.dumps(stored | {"format_version": 9}).encode()))
    assert "Upgrade" in cli("study", "board.yaml", "--with", "cp_tv", code=2)
    path.write_bytes(b"broken")
    assert "damaged" in cli("study", "board.yaml", "--with", "cp_tv", code=2)


@pytest.mark.parametrize("noise", ["ultra_low_dose", "paper"])
def test_a_signature_ignores_the_draw_of_the_noise_and_little_else(noise):
    def signature(*words):
        return signature_of(case(f"noise={noise}", "phantom=thorax", *words, size=64))

    assert same_problem(signature(), signature("seed=1"))
    for change in (
        "phantom=cylinder",
        "noise.poisson=false",
        "spectrum=ideal",
        "geometry.arc_deg=90",
    ):
        assert not same_problem(signature(), signature(change)), change


def test_a_sample_of_the_shipped_reference_results_comes_out_the_same(patients_if_any):
    shipped = reference.read_reference(load_study("leaderboard"))
    jobs = study_jobs(load_study("leaderboard", "quick"), ["tracking=none"])
    # The first seed stands for the full form.
    full = study_jobs(load_study("leaderboard"), ["tracking=none", "seed=0"])
    assert {job.config_key for job in jobs + full} <= set(shipped), "the reference is stale"
    seconds = {key: entry.summary.get("final/solver_seconds", 0) for key, entry in shipped.items()}
    cheap = [job for job in with_data(jobs) if 0 < seconds[job.config_key] < 1]
    for place in np.random.default_rng(0).permutation(len(cheap))[:6]:
        outcome = run_job(cheap[place])
        expected = dataclasses.replace(outcome, record=shipped[cheap[place].config_key])
        assert same_problem(outcome.record.signature, expected.record.signature)
        # Another CPU may draw other noise.
        same_counts = outcome.record.data_key == expected.record.data_key
        assert float(outcome) == pytest.approx(float(expected), rel=0.01 if same_counts else 0.15)
    assert cheap
