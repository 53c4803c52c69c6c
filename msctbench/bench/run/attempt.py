"""One try at a job, from taking its lock to closing its run. Every job is stored this way."""

import contextlib
import functools
import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import Timeout

from msctbench.bench.config.job import Job
from msctbench.bench.run.execute import new_record
from msctbench.bench.scoring.metrics import RANKED
from msctbench.bench.storage import record
from msctbench.bench.storage.ledger import now_ms
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.store import Store, StoreUnavailable
from msctbench.bench.storage.tracking import Tracker
from msctbench.errors import InputError
from msctbench.solvers.core.loop import DIVERGED
from msctbench.terminal import note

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


class Attempt:
    """Holds the job's lock until it is closed. If that comes before `end`, the run is killed.

    Unless it is to `wait`, it raises `filelock.Timeout` for a job that another command has. Two
    commands that waited with locks in hand could wait for each other.
    """

    def __init__(self, job: Job, wait: bool = True) -> None:
        self._job = job
        self._key = job.experiment, job.config_key
        self._tracker = tracker_of(job) if job.tracking["enabled"] else None
        self._held = contextlib.ExitStack()
        self._seconds = 0.0
        if self._tracker is None:
            return
        check_room(job.results_dir)
        lock = self._tracker.lock(*self._key)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if not wait:
                raise
            note(f"Waiting for {job.title}, which {self._tracker.holder(*self._key)} is running.")
            lock.acquire()
        self._held.callback(lock.release)
        self._held.callback(self._upload_what_is_left, self._tracker)
        self._upload_what_is_left(self._tracker)

    def has_ended_before(self) -> bool:
        return self._tracker is not None and bool(self._tracker.last_run_id(*self._key))

    def begin(self) -> Path:
        """Opens the run, and returns the folder for its files."""
        began = time.perf_counter()
        self._entry = new_record(self._job)
        if self._tracker is None:
            self._folder = Path(self._held.enter_context(tempfile.TemporaryDirectory()))
        else:
            self._folder = self._tracker.begin(self._entry)
        self._seconds = time.perf_counter() - began
        return self._folder

    def end(self, entry: Record) -> Outcome:
        """`entry` has been saved in the folder. If the store has gone, both wait in the outbox."""
        began = time.perf_counter()
        outcome = Outcome(self._job.title, entry)
        with self._held:
            if self._tracker is None:
                return outcome
            try:
                outcome = replace(outcome, run_id=self._tracker.upload(*self._key))
            except StoreUnavailable as error:
                outbox = self._job.results_dir / "outbox"
                trouble = f"{error} The result is kept in {outbox}; the next run uploads it."
                outcome = replace(outcome, trouble=trouble)
        seconds = self._seconds + time.perf_counter() - began
        return replace(outcome, store=str(self._tracker.store), tracking_seconds=seconds)

    def fail(self, reason: str) -> Outcome:
        """`end`, for a job whose process is gone."""
        entry = replace(self._entry, status=record.FAILED, reason=reason, ended_ms=now_ms())
        entry.save(self._folder)
        return self.end(entry)

    def close(self) -> None:
        self._held.close()

    def _upload_what_is_left(self, tracker: Tracker) -> None:
        with contextlib.suppress(StoreUnavailable, OSError):
            tracker.upload(*self._key)


def keep(job: Job, write: Callable[[Record, Path], None]) -> tuple[Record, str]:
    """Store a run that `write` makes in this process, and return its record and id."""
    with contextlib.closing(Attempt(job)) as attempt:
        entry = new_record(job)
        write(entry, attempt.begin())
        outcome = attempt.end(entry)
    if outcome.trouble:
        raise StoreUnavailable(outcome.trouble)
    return entry, str(outcome.run_id)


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
