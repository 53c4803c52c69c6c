"""The few things that jobs ask of an MLflow store, as plain data, through MLflow's client."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RUNNING, FINISHED, FAILED, KILLED = "RUNNING", "FINISHED", "FAILED", "KILLED"
_IDS_A_QUERY = 500  # MLflow's parser and SQLite both limit the length of a list


@dataclass(frozen=True)
class StoredRun:
    run_id: str
    status: str
    artifact_uri: str
    tags: Mapping[str, str]
    started_ms: int


@dataclass(frozen=True)
class Ending:
    """All that a run is given as it is closed."""

    status: str
    tags: Mapping[str, str]
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Sequence[tuple[str, float, int]] = ()  # name, finite value, step
    measured_ms: int = 0  # the metrics' time stamp
    files: Path | None = None  # a folder of artifacts


class Ledger:
    """Deleted runs count as absent. Runs are listed with the latest first."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def experiment(self, name: str) -> tuple[str, bool] | None:
        """Its id, and whether it is active."""
        found = self._client.get_experiment_by_name(name)
        return found and (found.experiment_id, found.lifecycle_stage == "active")

    def create_experiment(self, name: str, place: str | None, tags: Mapping[str, str]) -> str:
        """`place` is the address of its artifacts. Returns its id."""
        return str(self._client.create_experiment(name, place, dict(tags)))

    def runs_tagged(self, experiment_id: str, tag: str, values: Collection[str]) -> list[StoredRun]:
        """MLflow searches for one value at a time, so a small experiment is listed whole."""
        if len(values) > 1:
            page = self._client.search_runs([experiment_id], max_results=min(len(values), 1000))
            if not page.token:
                return [_stored(run) for run in page if run.data.tags.get(tag) in values]
        return self._search(experiment_id, [f"tags.`{tag}` = '{value}'" for value in values])

    def runs_by_id(self, experiment_id: str, ids: Sequence[str]) -> list[StoredRun]:
        quoted = [f"'{run_id}'" for run_id in ids]
        lists = [", ".join(quoted[n : n + _IDS_A_QUERY]) for n in range(0, len(ids), _IDS_A_QUERY)]
        return self._search(experiment_id, [f"attributes.run_id IN ({text})" for text in lists])

    def open(self, experiment_id: str, title: str, started_ms: int, tags: Mapping[str, str]) -> str:
        """Create a RUNNING run. Returns its id."""
        run = self._client.create_run(experiment_id, started_ms, dict(tags), title)
        return str(run.info.run_id)

    def close(self, run_id: str, ending: Ending) -> None:
        """Safe to repeat after a crash."""
        from mlflow.entities import Metric, Param, RunTag

        self._client.log_batch(
            run_id,
            [Metric(name, value, ending.measured_ms, step) for name, value, step in ending.metrics],
            [Param(*pair) for pair in ending.params.items()],
            [RunTag(*pair) for pair in ending.tags.items()],
        )
        if ending.files:
            self._client.log_artifacts(run_id, str(ending.files))
        self._client.set_terminated(run_id, ending.status, now_ms())

    def _search(self, experiment_id: str, queries: Sequence[str]) -> list[StoredRun]:
        search = self._client.search_runs
        return [_stored(run) for query in queries for run in paged(search, [experiment_id], query)]


def _stored(run: Any) -> StoredRun:
    info = run.info
    return StoredRun(info.run_id, info.status, info.artifact_uri, run.data.tags, info.start_time)


def paged(listing: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """Every item of one of the client's `search_...` methods, however many pages they fill."""
    token = None
    while True:
        page = listing(*arguments, page_token=token, **options)
        yield from page
        if not (token := page.token):
            return


def now_ms() -> int:
    return round(time.time() * 1000)
