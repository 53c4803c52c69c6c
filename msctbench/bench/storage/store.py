"""Opening the MLflow store: a SQLite file with its artifacts beside it, or a server."""

import contextlib
import functools
import logging
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage.ledger import Ledger, paged
from msctbench.cache import cache_dir
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable, replacing
from msctbench.paths import user_path

# Set before MLflow is imported; a user's own values win.
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # No open connection is carried into a forked worker, or outlives the file that it is to.
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
    # Without these, one call to a dead server blocks for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}
_PROBE_SECONDS = 4
_PATIENCE_SECONDS = 60  # while another process writes
_ARTIFACTS = "artifacts"


class StoreUnavailable(InputError):
    """The store cannot be reached or written just now."""


class Store:
    """`<results_dir>/mlflow.db`, or whatever `MLFLOW_TRACKING_URI` names."""

    def __init__(self, results_dir: Path, create: bool = True) -> None:
        self.results_dir = user_path(results_dir).absolute()
        self._chosen = os.environ.get("MLFLOW_TRACKING_URI", "")
        self.database = _database(self._chosen) if self._chosen else self.results_dir / "mlflow.db"
        if self.database and not (create or self.database.is_file()):
            raise InputError(
                f"There is no store at {self.database}. Run `msctbench run` or `msctbench "
                "study` first, or pass results_dir=DIR."
            )

    def __str__(self) -> str:
        """Without any password that the address holds."""
        parts = urlsplit(self._chosen)
        return str(
            self.database or f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        )

    @property
    def uri(self) -> str:
        return _sqlite_uri(self.database) if self.database else self._chosen

    @functools.cached_property
    def client(self) -> Any:
        """An `MlflowClient`. The first use creates a local store, or checks on a server."""
        with self.guard():
            if self.database:
                _prepare(self.database)
            elif self.uri.startswith(("http://", "https://")):
                self._probe()
            return _client(self.uri)

    @functools.cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.client)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """MLflow passes on the errors of HTTP, SQL and file libraries. Make them one."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if self.database:
                fix = (
                    "Check that the disk has room, and that this MLflow version can open the file."
                )
            else:
                fix = "Start the server, or unset MLFLOW_TRACKING_URI to use a local store."
            text = str(error).replace(self._chosen.rstrip("/") or str(self), str(self))
            cause = " ".join(text.split())[:300]
            raise StoreUnavailable(
                f"Cannot use the MLflow store at {self}: {cause}. {fix}"
            ) from None

    def experiments(self) -> dict[str, str]:
        """The id of every active experiment, by name. MLflow lists them a page at a time."""
        with self.guard():
            found = paged(self.client.search_experiments)
            return {experiment.name: experiment.experiment_id for experiment in found}

    def artifact_location(self, experiment: str) -> str | None:
        """Where a new experiment's files go. A server decides for itself."""
        if self._chosen.startswith(("http", "databricks")):
            return None
        return _place(self.database.parent if self.database else self.results_dir, experiment)

    def artifact(self, run: Any, name: str) -> Path | None:
        """A local path to one of a run's files, or None if it has no such file."""
        return self.file(run.info.run_id, run.info.artifact_uri, name)

    def file(self, run_id: str, artifact_uri: str, name: str) -> Path | None:
        """`artifact`, for a run given by its id and the address of its artifacts."""
        uri = (self.database and _beside(self.database, artifact_uri, 3)) or artifact_uri
        if uri.startswith(("file:", "/")):
            path = _local_path(uri) / name
            return path if path.is_file() else None
        target = Path(self._downloads.name) / run_id
        target.mkdir(exist_ok=True)
        with self.guard():
            try:
                return Path(self.client.download_artifacts(run_id, name, str(target)))
            except Exception:
                if any(found.path == name for found in self.client.list_artifacts(run_id)):
                    raise
        return None

    @functools.cached_property
    def _downloads(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="msctbench-")

    def _probe(self) -> None:
        import requests

        try:
            requests.get(f"{self.uri.rstrip('/')}/health", timeout=_PROBE_SECONDS)
        except requests.exceptions.SSLError:
            return  # it answers, and MLflow has its own certificate settings
        except requests.RequestException as error:
            raise ConnectionError(f"the server is unreachable ({type(error).__name__})") from None


def _database(uri: str) -> Path | None:
    """The SQLite file that an address names, if it names one."""
    if not uri.startswith("sqlite:///"):
        return None
    from sqlalchemy import make_url

    return user_path(make_url(uri).database or "").absolute()


def _sqlite_uri(database: Path) -> str:
    """SQLAlchemy 2.1 decodes `%` in a path and 2.0 does not, so it writes the address itself."""
    from sqlalchemy import URL

    uri = URL.create("sqlite", database=database.as_posix()).render_as_string()
    if _database(uri) != database:
        raise InputError(
            f"This version of SQLAlchemy cannot open {database}. Choose a folder with no `?` in "
            "its path, or upgrade to SQLAlchemy 2.1."
        )
    return uri


def load_mlflow() -> None:
    """All that the first use of a local store loads, which takes seconds."""
    _client(_sqlite_uri(_empty_store()))


def _client(uri: str) -> Any:
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for name in ("mlflow", "alembic"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return MlflowClient(uri)


def _prepare(database: Path) -> None:
    if not database.exists():
        check_writable([database], overwrite=False)
        database.parent.mkdir(parents=True, exist_ok=True)
        # Two processes that both create a store collide.
        with FileLock(database.with_name(f".{database.name}.lock")):
            if not database.exists():
                with replacing(database) as partial:
                    shutil.copyfile(_empty_store(), partial)
    if os.access(database, os.W_OK):
        _mend_paths(database)


def _empty_store() -> Path:
    """MLflow takes seconds to create a database, so that is done once, and copied after."""
    template = cache_dir() / f"empty-store-{metadata.version('mlflow')}.db"
    with FileLock(template.with_suffix(".lock")):
        if not template.exists():
            with replacing(template) as partial:
                _client(_sqlite_uri(partial))
    return template


def _place(folder: Path, experiment: str) -> str:
    return (folder / _ARTIFACTS / f"experiment-{digest(experiment)[:12]}").as_uri()


def _local_path(uri: str) -> Path:
    return Path(url2pathname(urlsplit(uri).path) if uri.startswith("file:") else uri)


def _beside(database: Path, uri: str, depth: int) -> str | None:
    """Where an artifact folder, `depth` below the artifacts' root, lies beside this database."""
    parts = uri.rstrip("/").split("/")
    if uri.startswith("file:") and parts[-depth - 1 : -depth] == [_ARTIFACTS]:
        experiment = database.parent / _ARTIFACTS / parts[-depth]
        if parts[-depth].startswith("experiment-"):
            return experiment.joinpath(*parts[len(parts) - depth + 1 :]).as_uri()
    return None


def _mend_paths(database: Path) -> None:
    """Points the artifacts of a store that was moved or copied to where they lie now.

    MLflow stores absolute paths, and has no call to change them. This is our only SQL.
    """
    with contextlib.closing(sqlite3.connect(database, _PATIENCE_SECONDS)) as sql, sql:
        if not sql.execute("PRAGMA table_info(runs)").fetchall():
            return
        query = "SELECT experiment_id, name, artifact_location FROM experiments"
        for number, name, old in sql.execute(query).fetchall():
            new = _beside(database, old or "", 1)
            # MLflow puts `Default` in the folder where the template of all stores was made.
            if str(old).endswith("/mlruns/0") and not os.environ.get("MLFLOW_TRACKING_URI"):
                new = _place(database.parent, name)
            if new in (None, old):
                continue
            update = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            sql.execute(update, (new, number))
            query = "SELECT run_uuid, artifact_uri FROM runs WHERE experiment_id = ?"
            runs = sql.execute(query, (number,)).fetchall()
            moved = [(_beside(database, uri or "", 3) or uri, run_id) for run_id, uri in runs]
            sql.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
