import contextlib
import csv
import json
import sqlite3
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, stored_runs, write_solver
from PIL import Image

import msctbench as mb
from msctbench.bench.storage.store import Store
from msctbench.files.formats.pictures import strip
from msctbench.report.figures.colours import colour_of
from msctbench.report.mlflow_ui.dashboard import install_views


def test_leaderboard_is_the_mean_over_seeds_and_has_the_example_solver(cli):
    cli(
        "run",
        "-m",
        "solver=cp_fast,sirt",
        "seed=0,1",
        "noise=paper,low_dose",
        "phantom=ellipses",
        *SMALL,
        "--config-dir",
        ROOT / "examples/my_solver",
    )
    cli("report")
    board, runs = pd.read_csv("results/report/leaderboard.csv"), mb.load_runs()
    expected = runs.groupby(["problem", "solver"])["stopped/mean_rel_error"].agg(["mean", "std"])
    assert len(board) == 4 and set(board.solver) == {"cp_fast", "sirt"}
    for row in board.itertuples():
        assert (row.error, row.sd) == pytest.approx(
            tuple(expected.loc[row.problem, row.solver]), rel=1e-4
        )
    ranking = pd.read_csv("results/report/ranking.csv").set_index("solver")
    assert ranking.wins.to_dict() == {
        s: sum(expected["mean"].unstack().idxmin(axis=1) == s) for s in ranking.index
    }
    kinds = [path.stem.split("_")[0] for path in Path("results/report/figures").glob("*.pdf")]
    assert Counter(kinds) == {"convergence": 2, "maps": 2, "dose": 1, "front": 1, "ranking": 1}
    assert len(mb.load_histories()) == 8 * 3


def test_options_that_differ_tell_solvers_apart(cli):
    cli("run", "-m", "solver.step=1,1.5", "noise.dose=1,2", *SMALL)
    runs = mb.load_runs()
    assert (
        set(runs.solver) == {"cp_fast (step=1)", "cp_fast (step=1.5)"}
        and runs.problem.nunique() == 2
    )


def test_users_names_stay_text(cli):
    for number, label in enumerate(["<script>", "=1+1", r"$\bad{_"]):
        write_solver(f"named{number}", "return state", label)
    cli("run", "-m", "solver=named0,named1,named2", *SMALL, "--config-dir", "mine")
    cli("report")
    page = Path("results/report/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page.partition("</script>")[0] and "&lt;script&gt;" in page
    for path in Path("results/report").glob("*.csv"):
        cells = {
            cell
            for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
            for cell in row
        }
        assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells), path
    latex = Path("results/report/leaderboard.tex").read_text(encoding="utf-8")
    assert r"\textless{}script\textgreater{}" in latex and r"\$\textbackslash{}bad\{\_" in latex


def test_timings_of_different_machines_are_not_pooled(cli):
    cli("run", "-m", "seed=0,1", *SMALL)
    path = next(Path("results").rglob("record.json"))
    record = json.loads(path.read_text())
    record["environment"]["machine"] = "another, 64 threads"
    path.write_text(json.dumps(record))
    cli("report")
    assert "seconds" not in pd.read_csv("results/report/leaderboard.csv")
    assert pd.read_csv("results/report/timings.csv").machine.nunique() == 2
    assert "are not pooled" in Path("results/report/report.html").read_text(encoding="utf-8")


def test_a_store_of_failures_still_reports(cli):
    assert "no store" in cli("report", code=2)
    write_solver("fails", "raise ValueError('out of luck')")
    cli("run", "solver=fails", *SMALL, "--config-dir", "mine", code=1)
    cli("report")
    assert "out of luck" in Path("results/report/report.html").read_text(encoding="utf-8")


def test_report_takes_solvers_and_finds_runs_among_many_experiments(cli):
    cli("run", "-m", "solver=cp_fast,cp_full,landweber", *SMALL)
    rows = [(f"other {n}", "active", 2**60 + n) for n in range(1001)]
    with contextlib.closing(sqlite3.connect("results/mlflow.db")) as database, database:
        columns = "name, lifecycle_stage, creation_time"
        database.executemany(f"INSERT INTO experiments ({columns}) VALUES (?, ?, ?)", rows)
    assert "Did you mean 'cp_fast'" in cli("report", "--solvers", "cp_fas", code=2)
    cli("report", "--experiment", "runs", "--solvers", "cp_fast", "--highlight", "landweber")
    assert set(pd.read_csv("results/report/ranking.csv").solver) == {"cp_fast", "landweber"}
    assert len(mb.load_runs()) == 3


def test_mlflow_shows_a_diverged_run_as_failed_with_its_reason_and_it_is_not_redone(cli):
    for _ in range(2):
        cli("run", "solver.step=1e9", "solver.nonnegative=false", "workers=0", *SMALL)
    (run,) = stored_runs()
    assert run.info.status == "FAILED"
    assert run.data.tags["mlflow.note.content"].startswith("**diverged**: the images grew")


def test_a_study_has_one_summary_and_views_without_superseded_runs(cli):
    Path("s.yaml").write_text("solvers: [cp_fast, cp_full]\nfigures: [conditions]\n")
    for force in ("false", "true"):
        cli("study", "s.yaml", *SMALL, f"force={force}")
        store = Store(Path("results"))
        links = install_views(store, None)
    runs = stored_runs()
    (summary,) = (run for run in runs if "msctbench.summary" in run.data.tags)
    assert "| cp_full |" in summary.data.tags["mlflow.note.content"]
    assert store.artifact(summary, "errors.png") and len(links) == 2
    jobs = [run.data.tags for run in runs if run is not summary]
    assert [tags["msctbench.view"] != "none" for tags in jobs] == [True, True, False, False]
    assert [tags["mlflow.runColor"] for tags in jobs[:2]] == [
        *map(colour_of, ["cp_full", "cp_fast"])
    ]
    install_views(store, None)
    latest = next(run for run in runs if run is not summary)
    pictures = store.client.list_artifacts(latest.info.run_id, "images")
    (result,) = (own.path for own in pictures if "result" in own.path and own.path.endswith("png"))
    truth_rows = np.array(Image.open(store.artifact(latest, result)))[16:]
    truth = mb.load_maps(solver="cp_full").truth
    assert np.array_equal(truth_rows, strip(truth, truth))
