"""`msctbench run` and `study`, in this process."""

import dataclasses
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, case, choices, errors, free_port, stored_runs, write_solver

import msctbench as mb
from msctbench.bench.config.compose import Composer
from msctbench.bench.config.study import load_study, shipped
from msctbench.bench.problems.origin import missing_data
from msctbench.bench.storage.store import Store
from msctbench.solvers.core.configs import options_of, read_config
from msctbench.solvers.core.registry import solver_class


@pytest.mark.parametrize(
    "group", ["phantom", "noise", "spectrum", "geometry", "simulation", "solver", "tracking"]
)
def test_every_config_builds(group, patients_if_any):
    composer = Composer.of()
    for name in choices(group):
        job = composer.job([f"{group}={name}"])
        if not missing_data(job.config):
            job.check()
        assert job.config[group].get("name", name) == name


@pytest.mark.parametrize("name", mb.SOLVERS)
def test_hydra_keys_are_the_python_options(name):
    assert options_of(read_config(name)) == dataclasses.asdict(solver_class(name)())


def test_defaults_are_those_that_tuning_found():
    composer = Composer.of()
    for row in pd.read_csv(ROOT / "results" / "tune" / "best.csv").itertuples():
        job = composer.job(["solver=" + re.sub(r"\W+", "_", row.solver), f"spectrum={row.task}"])
        assert row.trials <= load_study("tune").budget
        config = job.config["solver"]
        for key, value in {**json.loads(row.options), "stopping": row.stopping}.items():
            if config.get(key) is None and value is not None:  # left to the class
                config[key] = getattr(job.solver(), "usual_step" if key == "step" else key)
            assert config.get(key) == value, (row.solver, key)


def test_only_tuning_uses_the_tuning_seeds(patients_if_any):
    composer = Composer.of()
    for name in shipped():
        jobs = list(load_study(name).jobs([], []))
        seeds = {int(word[5:]) for job in jobs for word in job if word.startswith("seed=")} or {0}
        assert (min(seeds) >= 1000) == (max(seeds) >= 1000) == name.startswith("tune")
        for overrides in (jobs[0], jobs[len(jobs) // 2], jobs[-1]):
            if not missing_data((job := composer.job(overrides)).config):
                job.check()


def test_a_job_is_one_run_with_its_history_and_images(cli):
    cli(
        "run",
        "solver=cp_full",
        "noise=low_dose",
        "geometry.size=32",
        "solver.iterations=5",
        "seed=1",
        "results_dir=out",
    )
    (run,), store = stored_runs("out"), Store(Path("out"))
    found = case("noise=low_dose", "seed=1")
    expected = mb.reconstruct(found.scan, "cp_full", iterations=5).images
    history = store.client.get_metric_history(run.info.run_id, "rel_error/iodine")
    assert [point.step for point in history] == [1, 2, 3, 4, 5]
    assert history[-1].value == pytest.approx(errors(expected, found.truth)[0], rel=1e-5)
    assert (
        np.diff(
            [m.value for m in store.client.get_metric_history(run.info.run_id, "solver_seconds")]
        )
        > 0
    ).all()
    assert run.data.params["noise.dose"] == "0.1" and {
        "commit",
        "cpu",
        "threads",
        "version.numba",
    } <= set(run.data.tags)
    assert {"data_residual", "projector_passes", "peak_memory_mb", "oracle/rel_error/water"} <= set(
        run.data.metrics
    )
    assert np.array_equal(np.load(store.artifact(run, "images.npz"))["final"], expected)
    assert [path.name for path in Path().iterdir()] == ["out"]
    # The stored command repeats the run.
    assert "reused" in cli(*shlex.split(run.data.tags["msctbench.command"])[1:], "results_dir=out")


def test_finished_jobs_are_skipped_unless_forced(cli):
    sweep = ["run", "-m", "solver=cp_fast,cp_full", *SMALL]
    cli(*sweep, "seed=0")
    assert "2 already finished, 2 to run" in cli(*sweep, "seed=0,1")
    assert "0 already finished, 2 to run" in cli(*sweep, "seed=1", "force=true")
    assert len(stored_runs()) == 6 and len(mb.load_runs()) == 4
    assert len({(run.data.params["seed"], run.data.tags["data_key"]) for run in stored_runs()}) == 2


def test_an_edit_to_a_users_code_or_input_is_a_change(cli):
    write_solver("edited", "import edited_helper\nreturn state")
    Path("mine/edited_helper.py").write_text("")
    np.save("maps.npy", case().truth)
    command = [
        "run",
        "solver=edited",
        "phantom=file",
        "phantom.path=maps.npy",
        "workers=0",
        *SMALL,
        "--config-dir",
        "mine",
    ]
    cli(*command)
    for edit in (
        lambda: write_solver(
            "edited", "import edited_helper\nreturn mb.State(images=state.images)"
        ),
        lambda: Path("mine/edited_helper.py").write_text("A = 1"),
        lambda: np.save("maps.npy", case().truth / 2),
    ):
        assert "reused" in cli(*command)
        edit()
        sys.modules.pop("edited_helper", None)  # as in a new command
        assert "reused" not in cli(*command)
    assert len(mb.load_runs()) == 1


def test_failures_skips_and_divergence_do_not_stop_a_sweep(cli):
    write_solver("broken", "return 1 / 0")
    write_solver("wild", "return mb.State(images=100 * state.images + 1)")
    command = [
        "run",
        "-m",
        "solver=broken,wild,cp_fast,cp_tv",
        "spectrum=kv_switching",
        "workers=0",
        *SMALL,
        "--config-dir",
        "mine",
    ]
    text = cli(*command, code=1)
    assert "ZeroDivisionError" in text and "broken.py, line 5" in text and "These take it" in text
    statuses = dict(mb.load_runs()[["solver", "status"]].values)
    assert statuses == {
        "broken": "failed",
        "wild": "diverged",
        "cp_fast": "skipped",
        "cp_tv": "iteration_limit",
    }
    assert "wild" in set(mb.load_histories().solver)
    assert "3 already finished, 1 to run" in cli(*command, code=1)


def test_ctrl_c_marks_the_run_and_the_next_command_redoes_it(cli):
    write_solver(
        "stopped", "if not pathlib.Path('go').exists(): raise KeyboardInterrupt\nreturn state"
    )
    command = ["run", "-m", "solver=cp_fast,stopped", *SMALL, "--config-dir", "mine"]
    cli(*command, code=130)
    assert sorted(mb.load_runs().status) == ["interrupted", "iteration_limit"]
    Path("go").touch()
    cli(*command, "workers=0")
    assert sorted(run.info.status for run in stored_runs()) == ["FINISHED", "FINISHED", "KILLED"]
    assert list(mb.load_runs().status) == ["iteration_limit"] * 2


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("solver=cp_fats", "Did you mean 'cp_fast'"),
        ("solver.stepp=1", "stepp"),
        ("solver.step=1,-1", "positive"),
        ("spectrum.materials=[iodine,unobtainium]", "Unknown material"),
        ("noise.dose=-1", "noise.dose"),
        ("noise.dose=1e30", "Lower the dose"),
        ("spectrum.thresholds_kev=[30,60,50]", "out of order"),
        ("spectrum.thresholds_kev=[30,60,70,170]", "no photons"),
        ("spectrum.thresholds_kev=[30,60]", "fewer bins"),
        ("geometry.size=1000000", "memory"),
        ("geometry.size=big", "whole number"),
        ("spectrum=mory", "spectrum.path is not set"),
        ("seed=-1", "seed"),
        ("seed=[", "seed"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, override, words):
    assert words in cli("run", *["-m"] * (override == "solver.step=1,-1"), override, code=2)
    assert not list(Path().iterdir())


def test_an_unreachable_server_is_reported_without_its_password(cli, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{free_port()}")
    text = cli("run", *SMALL, code=2)
    assert "unreachable" in text and "secret" not in text and "Running" not in text


def test_hydra_flags_work(cli):
    assert "sub_rays: 3" in cli("run", "--cfg", "job")
    assert "cp_tv" in cli("run", "--help")
    cli("run", *SMALL, "tracking=none")
    assert not list(Path().iterdir())


def test_a_moved_store_keeps_its_artifacts_and_resumes(cli):
    cli("run", *SMALL, "results_dir='a b'")
    shutil.move("a b", "moved #1 50%")
    (run,) = stored_runs("moved #1 50%")
    assert "images.npz" in [
        file.path for file in Store(Path("moved #1 50%")).client.list_artifacts(run.info.run_id)
    ]
    assert "reused" in cli("run", *SMALL, "results_dir='moved #1 50%'")
    cli("run", *SMALL, "seed=1", "results_dir='moved #1 50%'")
    cli("report", "results_dir=moved #1 50%")
    assert not Path("a b").exists()


def test_a_later_format_is_refused_not_misread(cli):
    cli("run", *SMALL)
    (path,) = Path("results").rglob("record.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    assert "Upgrade" in cli("report", code=2)
