"""Sweeps as real processes: killed, in parallel, and against a server."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SMALL, free_port, kill_family, start, stored_runs, wait_for, write_solver

import msctbench as mb
from msctbench.bench.storage.store import MLFLOW_DEFAULTS

# Waits to be killed, on one job in the middle of the sweep, for as long as the file `trap` exists.
TRAP = """
if pathlib.Path("trap").exists() and len(list(pathlib.Path("results").rglob("images.npz"))) >= 4:
    pathlib.Path("trapped").touch()
    signal.pause()
return mb.State(images=-1e-6 * problem.backproject(problem.scan.log_transmission()[:3]))
"""
SWEEP = ["run", "-m", "solver=cp_fast,trap", "seed=0,1,2,3", *SMALL, "--config-dir", "mine"]
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def finish(*arguments, code=0):
    process = start(*arguments)
    text = process.communicate(timeout=300)[0]
    assert process.returncode == code and "Traceback" not in text, text
    return text


@pytest.mark.parametrize("launcher", [[], JOBLIB], ids=["basic", "joblib"])
def test_a_killed_sweep_resumes_to_the_same_results(cli, launcher):
    write_solver("trap", TRAP)
    Path("trap").touch()
    process = start(*SWEEP[:-2], *launcher, *SWEEP[-2:])
    try:
        wait_for(lambda: Path("trapped").exists() or process.poll() is not None)
        assert process.poll() is None, process.communicate()[0]
    finally:
        kill_family(process)
    Path("trap").unlink()
    kept = {run.info.run_id for run in stored_runs() if run.info.status == "FINISHED"}
    cli(*SWEEP)
    statuses = [run.info.status for run in stored_runs()]
    assert statuses.count("FINISHED") == 8 and set(statuses) == {"FINISHED", "KILLED"}
    assert kept and kept <= set(mb.load_runs().run_id)
    if launcher:
        threads = {run.data.tags["threads"] for run in stored_runs() if run.info.run_id in kept}
        assert threads == {str(max(1, len(os.sched_getaffinity(0)) // 2))}
    cli(*SWEEP[:-2], "results_dir=unbroken", *SWEEP[-2:])
    resumed, unbroken = (
        mb.load_runs(d).set_index(["solver", "seed"])["final/mean_rel_error"].to_dict()
        for d in ("results", "unbroken")
    )
    assert resumed == unbroken


def test_a_job_that_kills_its_process_under_joblib_fails_alone():
    write_solver("exits", "os._exit(3)")
    sweep = ["run", "-m", "solver=exits,cp_fast", *SMALL, "--config-dir", "mine", *JOBLIB]
    assert "exit code 3" in finish(*sweep, code=1)
    assert sorted(run.info.status for run in stored_runs()) == ["FAILED", "FINISHED"]


def test_submitit_runs_a_sweep_locally():
    finish("run", "-m", "seed=0,1", *SMALL, "hydra/launcher=submitit_local")
    assert list(mb.load_runs().status) == ["iteration_limit"] * 2


def test_a_result_outlives_the_server_and_is_uploaded_later(cli, monkeypatch):
    port = free_port()

    def serve():
        command = [
            sys.executable,
            "-m",
            "mlflow",
            "server",
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
            "--workers",
            "1",
        ]
        environment = {
            **os.environ,
            **MLFLOW_DEFAULTS,
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        environment.pop("MLFLOW_TRACKING_URI", None)
        server = subprocess.Popen(
            [*command, "--backend-store-uri", "sqlite:///server.db"],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_for(listens)
        return server

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    write_solver(
        "waits",
        "pathlib.Path('running').touch()\nwhile not pathlib.Path('gone').exists(): "
        "__import__('time').sleep(0.05)\nreturn state",
    )
    command, server = ["run", "solver=waits", *SMALL, "--config-dir", "mine"], serve()
    try:
        job = start(*command)
        wait_for(lambda: Path("running").exists() or job.poll() is not None)
        kill_family(server)
        Path("gone").touch()
        assert "the next run uploads it" in job.communicate(timeout=120)[0] and job.returncode == 1
        server = serve()
        text = cli(*command)
        assert "Uploaded 1 result" in text and "reused" in text
        assert [run.info.status for run in stored_runs()] == ["FINISHED"]
        assert len(mb.load_histories()) == 3 and not list(Path("results/outbox").iterdir())
        cli("report")
    finally:
        kill_family(server)
