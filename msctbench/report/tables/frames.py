"""The store as pandas DataFrames."""

import json
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from msctbench.bench.storage.record import Record, flatten
from msctbench.bench.storage.store import Store
from msctbench.paths import user_path
from msctbench.report.runs import Run, load_store
from msctbench.solvers.core.configs import options_of

Folder = str | os.PathLike[str]
_GROUPS = ("phantom", "spectrum", "noise", "geometry")


def load_runs(results_dir: Folder = "results", experiment: str | None = None) -> pd.DataFrame:
    """A row for each job: what it was, how it ended, and every summary metric.

    `phantom`, `spectrum`, `noise` and `geometry` name its configs; `dose` and `size` are numbers.
    Each option has a column, such as `solver.step`, and `options` has them all as text.
    """
    return runs_frame(load_store(Store(user_path(results_dir), create=False), experiment))


def load_histories(results_dir: Folder = "results", experiment: str | None = None) -> pd.DataFrame:
    """A row for each job and iteration, with a column for each per-iteration metric."""
    return histories_frame(load_store(Store(user_path(results_dir), create=False), experiment))


def runs_frame(runs: Sequence[Run]) -> pd.DataFrame:
    rows = [_identity(run) | _ending(run.record) | run.record.summary for run in runs]
    settings = [_problem(run.record) | _options(run.record) for run in runs]
    return pd.concat([pd.DataFrame(rows), pd.DataFrame(settings)], axis=1)


def histories_frame(runs: Sequence[Run]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                **_identity(run),
                "iteration": range(1, max(map(len, history.values())) + 1),
                **history,
            }
        )
        for run in runs
        if (history := run.record.history)
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def regions_frame(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame([_identity(run) | row for run in runs for row in run.record.regions])


def _ending(entry: Record) -> dict[str, Any]:
    fields = {key: getattr(entry, key) for key in ("status", "reason", "command", "self_reported")}
    return fields | {"warnings": " ".join(entry.warnings)}


def _problem(entry: Record) -> dict[str, Any]:
    """What does not apply, such as the dose of a measured scan, is missing."""
    groups = {name: entry.problem.get(name, {}) for name in _GROUPS}
    names = {name: settings.get("name") for name, settings in groups.items()}
    dose = groups["noise"].get("dose", 1.0 if groups["noise"] else None)
    return {
        "experiment": entry.experiment,
        **names,
        "dose": dose,
        "size": groups["geometry"].get("size"),
    }


def _options(entry: Record) -> dict[str, Any]:
    """Each option under its key on the command line, and all of them as one line of text."""
    options = flatten(options_of(entry.config.get("solver", {})))
    # A list would make its column unusable for grouping.
    cells = {
        key: json.dumps(value) if isinstance(value, list) else value
        for key, value in options.items()
    }
    line = " ".join(f"{key}={'null' if value is None else value}" for key, value in cells.items())
    return {"options": line, **{f"solver.{key}": value for key, value in cells.items()}}


def _identity(run: Run) -> dict[str, Any]:
    return {key: getattr(run, key) for key in ("problem", "solver", "seed", "machine", "run_id")}
