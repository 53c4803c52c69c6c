"""Runs one job from start to end: skip it if finished, else compute it and put it in the store."""

import contextlib
import functools
import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msctbench.bench.config.job import Job
from msctbench.bench.provenance import reads
from msctbench.bench.provenance.signature import signature_of
from msctbench.bench.run.execute import execute, new_record
from msctbench.bench.scoring.metrics import RANKED
from msctbench.bench.storage import record
from msctbench.bench.storage.ledger import now_ms
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.store import Store, StoreUnavailable
from msctbench.bench.storage.tracking import Tracker
from msctbench.errors import InputError
from msctbench.solvers.core.loop import DIVERGED
from msctbench.terminal import progress_bar

_LEAST_ROOM_MB = 5  # a new store and the files of one small job


@dataclass(frozen=True)
class Outcome:
    title: str
    record: Record
    store: str = ""  # empty if tracking is off
    run_id: str | None = None
    reused: bool = False
    trouble: str = ""  # why the result is still in the outbox
    wall_seconds: float = 0.0
    tracking_seconds: float = 0.0

    @property
    def ok(self) -> bool:
        return self.record.status != record.FAILED and not self.trouble

    def error(self, iterate: str = "stopped") -> float | None:
        """Of the `stopped`, `final` or `oracle` images, in the measure that ranks this problem."""
        keys = [f"{iterate}/{name}" for name in (*RANKED, "data_residual")]
        return next((self.record.summary[key] for key in keys if key in self.record.summary), None)

    def __float__(self) -> float:
        """What an optimising sweeper minimises: the ranked error, or infinity for a bad run."""
        error = self.error()
        return math.inf if error is None or self.record.status == DIVERGED else float(error)


def tracker_of(job: Job) -> Tracker:
    return _tracker(job.results_dir, os.environ.get("MLFLOW_TRACKING_URI"))


@functools.cache
def _tracker(results_dir: Path, _uri: str | None) -> Tracker:
    return Tracker(Store(results_dir))


def forget_stores() -> None:
    _tracker.cache_clear()


def check_room(folder: Path) -> None:
    """Refuse to compute what could not be kept."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if (free_mb := shutil.disk_usage(nearest).free / 1e6) < _LEAST_ROOM_MB:
        raise InputError(
            f"The disk that holds {folder} is full ({free_mb:.1f} MB free). Free some space, or "
            "pass another results_dir. Finished jobs are kept."
        )


def already_done(job: Job) -> Outcome | None:
    if job.config.get("force") or not job.tracking["enabled"]:
        return None
    tracker = tracker_of(job)
    if found := tracker.finished(job.experiment, job.config_key, job.code_key):
        run_id, entry = found
        if reads.unchanged(entry.inputs, job.base):
            return Outcome(job.title, entry, str(tracker.store), run_id, reused=True)
    return None


def run_job(job: Job, title: str = "") -> Outcome:
    """In this process. If the store has gone away, the result waits in the outbox."""
    return _run(job, lambda entry, folder: _execute(job, entry, folder, title or job.title))


def record_death(job: Job, reason: str) -> Outcome:
    """Close, as failed, the run of a job whose process is gone."""

    def write(entry: Record, folder: Path) -> None:
        entry.status = record.FAILED
        entry.reason = reason
        entry.ended_ms = now_ms()
        entry.save(folder)

    return _run(job, write, died=True)


def _run(job: Job, fill: Callable[[Record, Path], object], died: bool = False) -> Outcome:
    entry = new_record(job)
    entry.environment["solver_code"] = job.solver_key
    if not job.tracking["enabled"]:
        with tempfile.TemporaryDirectory() as scratch:
            fill(entry, Path(scratch))
        return Outcome(job.title, entry)
    check_room(job.results_dir)
    tracker = tracker_of(job)
    start = time.perf_counter()
    run_id = None
    trouble = ""
    with tracker.lock(job.experiment, job.config_key):
        with contextlib.suppress(StoreUnavailable):
            tracker.upload(job.experiment, job.config_key)
            if done := already_done(job):
                return done
            run_id = tracker.abandoned(job.experiment, job.config_key) if died else None
            run_id = run_id or tracker.start(entry)
        try:
            with tracker.outbox_folder(entry, run_id) as folder:
                began = time.perf_counter()
                fill(entry, folder)
                computing = time.perf_counter() - began
        except BaseException:
            with contextlib.suppress(StoreUnavailable):
                if run_id:
                    tracker.interrupt(run_id)
            raise
        try:
            run_id = tracker.upload(job.experiment, job.config_key)
        except StoreUnavailable as error:
            outbox = job.results_dir / "outbox"
            trouble = f"{error} The result is kept in {outbox}; the next run uploads it."
    wall = time.perf_counter() - start
    return Outcome(
        job.title, entry, str(tracker.store), run_id, False, trouble, wall, wall - computing
    )


def _execute(job: Job, entry: Record, folder: Path, title: str) -> None:
    alone = job.launcher == "basic"
    with progress_bar(title, job.solver().iterations, shown=alone) as advance, job.watching():
        execute(job, entry, folder, advance)
    if entry.status != record.FAILED:
        entry.inputs = reads.inputs_of(job.target, job.base)
        entry.signature = signature_of(job.case())
        entry.save(folder)
