"""Jobs that one of Hydra's launchers starts, such as joblib's or submitit's.

Each launched process stores its own job, so that a cluster's jobs outlive the command.
"""

import contextlib
import functools
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins

from msctbench.bench.config.compose import hydra_settings
from msctbench.bench.config.job import Job
from msctbench.bench.run import runner
from msctbench.bench.run.attempt import Outcome, tracker_of
from msctbench.bench.run.workers import Pool, kill_family
from msctbench.errors import InputError

_LOCAL = ("joblib", "submitit_local")
_POLL_SECONDS = 0.3
_CLOSING_SECONDS = 20.0
_pools: dict[bool, Pool] = {}  # by whether they fork; they stay warm from one job to the next


def is_wanted(hydra: Any, job: Job) -> bool:
    """Only a launcher gives each job Hydra's callbacks, environment and folders."""
    for_jobs = hydra.callbacks or hydra.job.env_set or hydra.job.chdir or hydra.output_subdir
    return job.launcher != "basic" or bool(for_jobs)


def launch_jobs(sweeper: Any, jobs: Sequence[Job], labels: Sequence[str]) -> list[Outcome]:
    tasks = [functools.partial(_run_job, *pair) for pair in zip(jobs, labels, strict=True)]
    try:
        return launch(sweeper, tasks, [list(job.overrides) for job in jobs])
    except BaseException:
        with contextlib.suppress(InputError, OSError):
            if jobs[0].launcher in _LOCAL:
                _wait_for_locks(jobs)
            runner.open_stores(jobs)  # marks the runs that were cut off
        raise


def _wait_for_locks(jobs: Sequence[Job]) -> None:
    """A task whose controller ended first has escaped the kill, and is still closing its run."""
    deadline = time.monotonic() + _CLOSING_SECONDS
    for job in jobs:
        if job.tracking["enabled"]:
            lock = tracker_of(job).lock(job.experiment, job.config_key)
            left = max(deadline - time.monotonic(), 0)
            with contextlib.suppress(TimeoutError), lock.acquire(timeout=left):
                pass


def launch(
    sweeper: Any, tasks: Sequence[Callable[[], Any]], overrides: Sequence[Sequence[str]]
) -> list[Any]:
    """What each task returns, under the sweeper's launcher. Hydra is told of it by `overrides`."""
    settings = sweeper.config.hydra
    with hydra_settings(sweeper.config):
        root = Path(settings.sweep.dir).absolute()
        root.mkdir(parents=True, exist_ok=True)
        # A launcher passes on only words, and a job must be the very one that was checked.
        folder = Path(tempfile.mkdtemp(prefix="tasks-", dir=root))
        for number, task in enumerate(tasks):
            (folder / str(number)).write_bytes(pickle.dumps(task))
        launcher = Plugins.instance().instantiate_launcher(
            sweeper.hydra_context, functools.partial(_task, os.getpid(), folder), sweeper.config
        )
        size = sweeper.max_batch_size or len(tasks)
        returns: list[Any] = []
        is_local = settings.runtime.choices["hydra/launcher"] == "submitit_local"
        with _submitit_local(root / "controllers.log") if is_local else contextlib.nullcontext():
            for first in range(0, len(tasks), size):
                returns += launcher.launch(overrides[first : first + size], initial_job_idx=first)
    shutil.rmtree(folder)  # not after an error, as a cluster may still have tasks in its queue
    return [done.return_value for done in returns]


def _task(command_pid: int, folder: Path, _config: object) -> Any:
    settle_in(command_pid)
    return pickle.loads((folder / str(HydraConfig.get().job.num)).read_bytes())()


def settle_in(command_pid: int) -> None:
    """What a launcher leaves undone in a process that it has started."""
    settings = HydraConfig.get()
    launcher = settings.runtime.choices["hydra/launcher"]
    if launcher in _LOCAL and os.getpid() != command_pid:
        _end_with(command_pid)
    if launcher.startswith("submitit"):
        import numba

        # Local mode starts all jobs at once, and does not limit their cores as Slurm does.
        cores = settings.launcher.get("cpus_per_task") or 1
        numba.set_num_threads(min(cores, numba.config.NUMBA_NUM_THREADS))


def _run_job(job: Job, label: str) -> Outcome:
    return on_a_worker([job], [label])[0]


def on_a_worker(jobs: Sequence[Job], labels: Sequence[str]) -> list[Outcome]:
    """Never in the launcher's own process, since it gives up when one of those dies."""
    # Setting Numba's threads for submitit has started a runtime that may not survive a fork.
    forked = runner.may_fork(jobs) and not jobs[0].launcher.startswith("submitit")
    if forked not in _pools:
        _pools[forked] = Pool(min(1, jobs[0].workers), forked)
    return runner.on_workers(jobs, labels, _pools[forked])


def stop_workers() -> None:
    while _pools:
        _pools.popitem()[1].close()


@functools.cache
def _end_with(command_pid: int) -> None:
    """An orphan would keep its job's lock, and the repeated command would wait for it."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            command = psutil.Process(command_pid)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _submitit_local(log: Path) -> Iterator[None]:
    """Its controllers outlive the command, and each answers Ctrl-C with a traceback."""
    before = set(psutil.Process().children())
    sys.stderr.flush()
    terminal = os.dup(2)
    with log.open("ab") as file:
        os.dup2(file.fileno(), 2)
    try:
        yield
    except BaseException:
        for child in set(psutil.Process().children()) - before:
            kill_family(child.pid)
        raise
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
