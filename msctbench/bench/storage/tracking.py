"""Jobs in the store: which have ended, and the way of a job's files into it.

A job has a folder in `<results_dir>/outbox` from its start until its run is closed. Its record
says `interrupted` until the job replaces it. Its command holds a file lock meanwhile, which the
system frees if the process is killed. So whoever gets the lock can close the run by that record.
"""

import contextlib
import json
import math
import os
import platform
import re
import shutil
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage import ledger, record
from msctbench.bench.storage.ledger import Ending, StoredRun, paged
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.store import Store, StoreUnavailable
from msctbench.errors import InputError
from msctbench.files.tables.markdown import markdown_text
from msctbench.solvers.core.result import DIVERGED
from msctbench.terminal import note

TAG = "msctbench."
DESCRIPTION = "mlflow.note.content"
_RUN_ID = "run_id"
_HOLDER = "holder"
_FILES = "files"
_MOST_TEXT = 4000  # MLflow cuts or refuses longer values
_MOST_TITLE = 200
_ENDED = (ledger.FINISHED, ledger.FAILED)


class Tracker:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._outbox = store.results_dir / "outbox"
        self._locks = store.results_dir / ".locks"

    def lock(self, experiment: str, config_key: str) -> FileLock:
        self._locks.mkdir(parents=True, exist_ok=True)
        return FileLock(self._locks / digest(experiment, config_key))

    def holder(self, experiment: str, config_key: str) -> str:
        """The process that has begun the job, in words."""
        return _read(self._folder(experiment, config_key) / _HOLDER) or "another command"

    def last_run_id(self, experiment: str, config_key: str) -> str:
        """Of the job's latest run to end, as far as this folder knows; else empty."""
        return _read(self._run_id_file(experiment, config_key))

    def runs(self, experiment: str, key: str, value: str, status: str = "") -> list[StoredRun]:
        """Those whose tag `msctbench.<key>` has this value, the latest first."""
        with self.store.guard():
            found = self.store.ledger.runs_tagged(self._experiment(experiment), TAG + key, {value})
        return [run for run in found if status in ("", run.status)]

    def ended(self, experiment: str, config_keys: Set[str]) -> dict[str, tuple[str, Record]]:
        """The id and record of each job's latest run to end.

        A search for a tag reads every run of the store. So runs are fetched by id where possible.
        """
        ids = list(filter(None, (self.last_run_id(experiment, key) for key in config_keys)))
        tag = f"{TAG}config_key"
        with self.store.guard():
            experiment_id = self._experiment(experiment)
            runs = {run.tags[tag]: run for run in self.store.ledger.runs_by_id(experiment_id, ids)}
            for run in self.store.ledger.runs_tagged(experiment_id, tag, config_keys - set(runs)):
                if run.status in _ENDED and runs.setdefault(run.tags[tag], run) is run:
                    self._note_run_id(experiment, run.tags[tag], run.run_id)
        return {
            key: (run.run_id, Record.load(path))
            for key, run in runs.items()
            if (path := self.store.file(run.run_id, run.artifact_uri, record.RECORD))
        }

    def begin(self, entry: Record) -> Path:
        """Open a run, if the store answers, and give the folder for its files. Hold its lock."""
        folder = self._folder(entry.experiment, entry.config_key)
        shutil.rmtree(folder, ignore_errors=True)
        entry.save(folder / _FILES)
        (folder / _HOLDER).write_text(f"process {os.getpid()} on {platform.node()}", "utf-8")
        with contextlib.suppress(StoreUnavailable):
            self._open_job(entry, folder)
        return folder / _FILES

    def upload(self, experiment: str, config_key: str) -> str | None:
        """Close the run of the job's folder in the outbox, if there is one. Hold its lock.

        Returns the run's id, unless the job was interrupted. Safe to repeat after a crash.
        """
        folder = self._folder(experiment, config_key)
        if not (folder / _FILES / record.RECORD).is_file():
            return None
        entry = Record.load(folder / _FILES / record.RECORD)
        with self.store.guard():
            run = self._run_of(entry, folder)
            run_id = run.run_id if run else self._open_job(entry, folder)
            if run is None or run.status not in _ENDED:
                self.store.ledger.close(run_id, _ending(entry, folder / _FILES))
        if entry.status != record.INTERRUPTED:
            self._note_run_id(experiment, config_key, run_id)
        (folder / _FILES / record.RECORD).unlink()
        shutil.rmtree(folder, ignore_errors=True)
        return None if entry.status == record.INTERRUPTED else run_id

    def recover(self, experiments: set[str]) -> int:
        """Close the runs that earlier commands left. Returns how many of them had a result."""
        for name in experiments:
            with self.store.guard():
                self._experiment(name)  # refuses a deleted experiment, or an unusable store
        uploaded = 0
        for path in sorted(self._outbox.glob(f"*/{_FILES}/{record.RECORD}")):
            try:
                entry = Record.load(path)
                with self.lock(entry.experiment, entry.config_key).acquire(timeout=0):
                    uploaded += self.upload(entry.experiment, entry.config_key) is not None
            except (Timeout, FileNotFoundError, json.JSONDecodeError):
                continue  # another process is at work on it
            except InputError as error:
                note(f"warning: a result stays in {path.parents[1]}. {error}")
        return uploaded

    def log(self, experiment: str, title: str, started_ms: int, ending: Ending) -> str:
        """Store a whole run that is not a job, such as a trial of a search."""
        run_id = self._open(experiment, title, started_ms, {})
        with self.store.guard():
            self.store.ledger.close(run_id, ending)
        return run_id

    def _open_job(self, entry: Record, folder: Path) -> str:
        tags = {
            f"{TAG}{key}": str(getattr(entry, key))[:_MOST_TEXT]
            for key in ("format_version", "config_key", "code_key", "command", "name")
        }
        title = record.title(entry.name, entry.problem, entry.config["seed"])
        run_id = self._open(entry.experiment, title, entry.started_ms, tags | entry.environment)
        (folder / _RUN_ID).write_text(run_id)
        return run_id

    def _run_of(self, entry: Record, folder: Path) -> StoredRun | None:
        if run_id := _read(folder / _RUN_ID):
            found = self.store.ledger.runs_by_id(self._experiment(entry.experiment), [run_id])
        else:  # its process may have died between opening the run and noting the id
            running = self.runs(entry.experiment, "config_key", entry.config_key, ledger.RUNNING)
            found = [run for run in running if run.started_ms == entry.started_ms]
        return found[0] if found else None

    def _open(self, experiment: str, title: str, started_ms: int, tags: Mapping[str, str]) -> str:
        with self.store.guard():
            experiment_id = self._experiment(experiment)
            return self.store.ledger.open(experiment_id, title[:_MOST_TITLE], started_ms, tags)

    def _folder(self, experiment: str, config_key: str) -> Path:
        return self._outbox / digest(experiment, config_key)

    def _run_id_file(self, experiment: str, config_key: str) -> Path:
        return self._locks / f"{digest(experiment, config_key)}.run"

    def _note_run_id(self, experiment: str, config_key: str, run_id: str) -> None:
        self._locks.mkdir(parents=True, exist_ok=True)
        self._run_id_file(experiment, config_key).write_text(run_id)

    def _experiment(self, name: str) -> str:
        """Its id. It is looked up each time, as it may be deleted while jobs run."""
        found = self.store.ledger.experiment(name)
        if found is None:
            place = self.store.artifact_location(name)
            tags = {"mlflow.experimentKind": "custom_model_development"}
            with self.lock("", "experiments"):
                found = self.store.ledger.experiment(name)
                found = found or (self.store.ledger.create_experiment(name, place, tags), True)
        experiment_id, active = found
        if not active:
            raise StoreUnavailable(
                f"The experiment {name!r} was deleted in MLflow. Restore it (`mlflow "
                "experiments restore`), or pass another tracking.experiment."
            )
        return experiment_id


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except FileNotFoundError:
        return ""


def search(store: Store, experiment_ids: list[str], query: str = "") -> Iterator[Any]:
    """All matching runs, the latest first."""
    if experiment_ids:
        yield from paged(store.client.search_runs, experiment_ids, query)


def metric_name(name: str) -> str:
    """MLflow allows only letters, digits, spaces and `_-.:/`, and nothing like `../`."""
    parts = [re.sub(r"[^\w\-. ]|^\.", "_", part) or "_" for part in name.split("/")]
    safe = "/".join(parts)
    return safe if safe == name and len(name) <= 240 else f"{safe[:230]}-{digest(name)[:4]}"


def params_of(settings: Mapping[str, Any]) -> dict[str, str]:
    """A nested config as MLflow's parameters."""
    flat = record.flatten(settings)
    return {metric_name(key): str(value)[:_MOST_TEXT] for key, value in flat.items()}


def description(entry: Record) -> str:
    """What MLflow shows at the top of a run's page: why it has no result, and its warnings."""
    ending = [f"**{entry.status}**: {markdown_text(entry.reason)}"] if entry.reason else []
    return "\n\n".join([*ending, *map(markdown_text, entry.warnings)])[:_MOST_TEXT]


def _ending(entry: Record, files: Path) -> Ending:
    if entry.status == record.INTERRUPTED:
        return Ending(ledger.KILLED, {"status": entry.status})
    points = [
        (key, v, step) for key, series in entry.history.items() for step, v in enumerate(series, 1)
    ]
    points += [(key, value, 0) for key, value in entry.summary.items()]
    names = {key: metric_name(key) for key in (*entry.history, *entry.summary)}
    tags = {"status": entry.status, "reason": entry.reason[:_MOST_TEXT], "data_key": entry.data_key}
    tags |= entry.environment  # the worker's, which may have fewer threads
    if entry.warnings:
        tags["warnings"] = " ".join(entry.warnings)[:_MOST_TEXT]
    if text := description(entry):
        tags[DESCRIPTION] = text
    if (files / record.SNAPSHOTS).is_dir():
        tags["mlflow.loggedImages"] = "True"
    return Ending(
        status=ledger.FAILED if entry.status in (record.FAILED, DIVERGED) else ledger.FINISHED,
        tags=tags,
        params=params_of({key: entry.config[key] for key in (*entry.problem, "solver", "seed")}),
        # MLflow would store infinity as 1.8e308.
        metrics=[(names[key], float(v), step) for key, v, step in points if math.isfinite(v)],
        measured_ms=entry.ended_ms,
        files=files,
    )
