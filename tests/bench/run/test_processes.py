"""Sweeps as real processes: killed, in parallel, and against a server."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, free_port, kill_family, start, stored_runs, wait_for, write_solver

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.bench.run import attempt, runner
from msctbench.bench.storage.store import MLFLOW_DEFAULTS, Store

# Waits to be killed, on one job in the middle of the sweep, for as long as the file `trap` exists.
TRAP = """
if pathlib.Path("trap").exists() and len(list(pathlib.Path("results").glob(".locks/*.run"))) >= 2:
    pathlib.Path("trapped").touch()
    signal.pause()
return mb.State(images=-1e-6 * problem.backproject(problem.scan.log_transmission()[:3]))
"""
MINE = [*SMALL, "--config-dir", "mine"]
SWEEP = ["run", "-m", "solver=trap", "seed=0,1,2,3,4", *MINE]
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
SUBMITIT = ["hydra/launcher=submitit_local"]


@pytest.fixture(autouse=True)
def _own_folders(monkeypatch):
    """These tests write solvers of the same names, and must not find each other's."""
    monkeypatch.setattr(sys, "path", [*sys.path])


@contextlib.contextmanager
def trapped(*arguments):
    """A command whose solver waits to be killed, and all the processes that it has started."""
    # A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start(*arguments, start_new_session=True)
    signal.signal(signal.SIGINT, before)
    try:
        wait_for(lambda: Path("trapped").exists() or process.poll() is not None)
        assert process.poll() is None, process.communicate()[0]
        yield process, psutil.Process(process.pid).children(recursive=True)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def errors_in(results_dir):
    return mb.load_runs(results_dir).set_index("seed")["final/mean_rel_error"].to_dict()


@pytest.mark.parametrize("launcher", [[], JOBLIB], ids=["basic", "joblib"])
def test_a_killed_sweep_leaves_no_process_and_resumes_to_the_same_results(cli, launcher):
    write_solver("trap", TRAP)
    Path("trap").touch()
    with trapped(*SWEEP, *launcher) as (process, family):
        process.kill()
        wait_for(lambda: all(map(has_ended, family)), 30)
    Path("trap").unlink()
    kept = {run.info.run_id for run in stored_runs() if run.info.status == "FINISHED"}
    cli(*SWEEP, "workers=0")
    statuses = [run.info.status for run in stored_runs()]
    assert statuses.count("FINISHED") == 5 and set(statuses) == {"FINISHED", "KILLED"}
    assert kept and kept <= set(mb.load_runs().run_id)
    if launcher:
        threads = {run.data.tags["threads"] for run in stored_runs() if run.info.run_id in kept}
        share = max(1, len(os.sched_getaffinity(0)) // 2)
        assert threads == {os.environ.get("NUMBA_NUM_THREADS", str(share))}
    cli(*SWEEP, "workers=0", "results_dir=unbroken")
    assert errors_in("results") == errors_in("unbroken")


def test_ctrl_c_under_submitit_gives_one_line_and_marks_the_run():
    write_solver("stuck", "pathlib.Path('trapped').touch()\nsignal.pause()")
    with trapped("run", "-m", "solver=stuck", "workers=0", *MINE, *SUBMITIT) as (process, family):
        os.killpg(process.pid, signal.SIGINT)
        text = process.communicate(timeout=120)[0]
        wait_for(lambda: all(map(has_ended, family)), 30)
    assert process.returncode == 130 and "Interrupted" in text and "Traceback" not in text
    assert [run.info.status for run in stored_runs()] == ["KILLED"]


@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"], SUBMITIT],
    ids=["joblib", "submitit"],
)
def test_a_job_that_kills_its_process_under_a_launcher_fails_alone(cli, launcher):
    write_solver("exits", "os._exit(3)")
    assert "exit code 3" in cli("run", "-m", "solver=exits,cp_fast", *MINE, *launcher, code=1)
    assert sorted(mb.load_runs().status) == ["failed", "iteration_limit"]


def test_a_job_that_another_command_has_is_waited_for_and_then_reused(cli, monkeypatch):
    job = compose_job(SMALL)
    other = attempt.Attempt(job)
    entry = runner._compute(job, other.begin(), "the other command's")
    said = []

    def end_the_other(text):
        said.append(text)
        other.end(entry)

    monkeypatch.setattr(attempt, "note", end_the_other)
    assert "reused" in cli("run", "-m", *SMALL, "seed=1,0", "workers=0")
    assert f"which process {os.getpid()} on" in said[0] and len(stored_runs()) == 2


class Relay:
    """Passes connections on to a port of this machine, while it is `up`."""

    def __init__(self, port):
        self.up = True
        self.listener = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self._serve, args=(port,), daemon=True).start()

    def _serve(self, port):
        with contextlib.suppress(OSError):
            while near := self.listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and self.up:
                target.sendall(data)
        for end in (source, target):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def test_a_result_outlives_the_server_and_is_uploaded_later(cli, monkeypatch):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def lose_the_server(*arguments):
        relay.up = False
        execute(*arguments)

    port = free_port()
    execute = runner.execute
    database = Store(Path("server"))
    assert database.experiments()  # a server takes seconds to make one
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port),
         "--workers", "1", "--backend-store-uri", database.uri],
        env={**os.environ, **MLFLOW_DEFAULTS, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )  # fmt: skip
    relay = Relay(port)
    try:
        wait_for(listens)
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://127.0.0.1:{relay.listener.getsockname()[1]}"
        )
        with monkeypatch.context() as patch:
            patch.setattr(runner, "execute", lose_the_server)
            assert "the next run uploads it" in cli("run", *SMALL, code=1)
        relay.up = True
        text = cli("run", *SMALL)
        assert "Uploaded 1 result" in text and "reused" in text
        assert [run.info.status for run in stored_runs()] == ["FINISHED"]
        assert len(mb.load_histories()) == 3 and not list(Path("results/outbox").iterdir())
        cli("report")
    finally:
        relay.listener.close()
        kill_family(server)
