"""Jobs in the store: which are finished, which were broken off, and uploading results.

A job's files are first completed in `<results_dir>/outbox`, and leave it only once their run is
closed. A job holds a file lock while it runs, which the system frees if the process is killed.
"""

import contextlib
import json
import math
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage import ledger, record
from msctbench.bench.storage.ledger import Ending, StoredRun, paged
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.store import Store, StoreUnavailable
from msctbench.errors import InputError
from msctbench.files.atomic import write_text
from msctbench.files.tables.markdown import markdown_text
from msctbench.solvers.core.result import DIVERGED
from msctbench.terminal import note

TAG = "msctbench."
DESCRIPTION = "mlflow.note.content"
_RUN_ID = "run_id"
_UPLOAD = "files"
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

    def runs(self, experiment: str, key: str, value: str, status: str = "") -> list[StoredRun]:
        """Those whose tag `msctbench.<key>` has this value, the latest first."""
        with self.store.guard():
            return self.store.ledger.runs(self._experiment(experiment), TAG + key, value, status)

    def finished(
        self, experiment: str, config_key: str, code_key: str
    ) -> tuple[str, Record] | None:
        """The id and record of the job's latest run to end, if that finished with this code."""
        runs = self.runs(experiment, "config_key", config_key)
        run = next((run for run in runs if run.status in _ENDED), None)
        if not run or run.tags[f"{TAG}code_key"] != code_key:
            return None
        # MLflow shows a diverged run as failed, but another try would end in the same way.
        if run.status != ledger.FINISHED and run.tags.get("status") != DIVERGED:
            return None
        path = self.store.file(run.run_id, run.artifact_uri, record.RECORD)
        return (run.run_id, Record.load(path)) if path else None

    def start(self, entry: Record) -> str:
        """Open a run, which stays RUNNING until `upload` closes it."""
        tags = {
            f"{TAG}{key}": str(getattr(entry, key))[:_MOST_TEXT]
            for key in ("format_version", "config_key", "code_key", "command", "name")
        }
        tags |= {f"{TAG}owner": self._owner(), **entry.environment}
        title = record.title(entry.name, entry.problem, entry.config["seed"])
        return self._open(entry.experiment, title, entry.started_ms, tags)

    def log(self, experiment: str, title: str, started_ms: int, ending: Ending) -> str:
        """Store a whole run that is not a job, such as a trial of a search."""
        run_id = self._open(experiment, title, started_ms, {})
        with self.store.guard():
            self.store.ledger.close(run_id, ending)
        return run_id

    def interrupt(self, run_id: str) -> None:
        with self.store.guard():
            if self.store.ledger.status(run_id) == ledger.RUNNING:
                ending = Ending(ledger.KILLED, {"status": record.INTERRUPTED})
                self.store.ledger.close(run_id, ending)

    def abandoned(self, experiment: str, config_key: str) -> str | None:
        """The run that a dead process left open for this job. Hold the job's lock."""
        runs = self.runs(experiment, "config_key", config_key, ledger.RUNNING)
        owner = self._owner()
        return next((run.run_id for run in runs if run.tags[f"{TAG}owner"] == owner), None)

    @contextlib.contextmanager
    def outbox_folder(self, entry: Record, run_id: str | None) -> Iterator[Path]:
        """A folder to write the job's files to. It counts only if the block ends well."""
        folder = self._folder(entry.experiment, entry.config_key)
        partial = folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        (partial / _UPLOAD).mkdir(parents=True)
        (partial / _RUN_ID).write_text(run_id or "")
        try:
            yield partial / _UPLOAD
            shutil.rmtree(folder, ignore_errors=True)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def upload(self, experiment: str, config_key: str) -> str | None:
        """Move the job's files from the outbox to the store, if there are any. Hold its lock."""
        folder = self._folder(experiment, config_key)
        if not (folder / _UPLOAD / record.RECORD).is_file():
            return None
        entry = Record.load(folder / _UPLOAD / record.RECORD)
        run_id = (folder / _RUN_ID).read_text()
        with self.store.guard():
            status = self.store.ledger.status(run_id) if run_id else None
            if status is None:
                run_id = self.start(entry)
                write_text(folder / _RUN_ID, run_id)
            if status not in _ENDED:
                self.store.ledger.close(run_id, _ending(entry, folder / _UPLOAD))
        (folder / _UPLOAD / record.RECORD).unlink()
        shutil.rmtree(folder)
        return run_id

    def recover(self, experiments: set[str]) -> int:
        """Upload what earlier commands left, and mark their dead runs.

        Returns the number uploaded.
        """
        for name in experiments:
            self.runs(name, "owner", "")  # refuses a deleted experiment, or an unusable store
        uploaded = 0
        for path in sorted(self._outbox.glob(f"*/{_UPLOAD}/{record.RECORD}")):
            try:
                entry = Record.load(path)
                with self.lock(entry.experiment, entry.config_key).acquire(timeout=0):
                    uploaded += self.upload(entry.experiment, entry.config_key) is not None
            except (Timeout, FileNotFoundError, json.JSONDecodeError):
                continue  # another process is at work on it
            except InputError as error:
                note(f"warning: a result stays in {path.parents[1]}. {error}")
        for name in experiments:
            for run in self.runs(name, "owner", self._owner(), ledger.RUNNING):
                lock = self.lock(name, run.tags[f"{TAG}config_key"])
                with contextlib.suppress(Timeout), lock.acquire(timeout=0):
                    self.interrupt(run.run_id)
        return uploaded

    def _open(self, experiment: str, title: str, started_ms: int, tags: Mapping[str, str]) -> str:
        with self.store.guard():
            experiment_id = self._experiment(experiment)
            return self.store.ledger.open(experiment_id, title[:_MOST_TITLE], started_ms, tags)

    def _folder(self, experiment: str, config_key: str) -> Path:
        return self._outbox / digest(experiment, config_key)

    def _owner(self) -> str:
        """Names this results folder. On a shared server, others' running jobs are left alone."""
        path = self._locks / "owner"
        with self.lock("", "owner"):
            if not path.is_file():
                write_text(path, uuid.uuid4().hex)
        return digest(path.read_text())

    def _experiment(self, name: str) -> str:
        """Its id. It is looked up each time, as it may be deleted while jobs run."""
        found = self.store.ledger.experiment(name)
        if found is None:
            place = self.store.artifact_location(f"experiment-{digest(name)[:12]}")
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
    points = [
        (key, v, step) for key, series in entry.history.items() for step, v in enumerate(series, 1)
    ]
    points += [(key, value, 0) for key, value in entry.summary.items()]
    names = {key: metric_name(key) for key in (*entry.history, *entry.summary)}
    tags = {"status": entry.status, "reason": entry.reason[:_MOST_TEXT], "data_key": entry.data_key}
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
