"""A study's reference results: records from another machine, in a file beside the study."""

import dataclasses
import json
import lzma
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.config.study import Study
from msctbench.bench.provenance import reads, versions
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.scoring.metrics import RANKED
from msctbench.bench.storage.record import Record
from msctbench.errors import InputError
from msctbench.files.atomic import replacing

FORMAT_VERSION = 1
# In a store, the borrowed results are one run with this tag, and with their records in this file.
TAG = "reference"
RECORDS = "reference.json.xz"
_DIGITS = 5
_NEW_LOW = 0.98  # a history keeps the iterations that cut the least error by 2 %
_COSTS = ("solver_seconds", "projector_passes")


def reference_path(study: Study) -> Path:
    return study.path.with_suffix(".reference.json.xz")


def read_reference(study: Study) -> dict[str, Record]:
    """By `config_key`. Empty if the study has none."""
    path = reference_path(study)
    records = read_records(path) if path.is_file() else []
    for entry in records:
        entry.config_key = versions.config_key(entry.problem, entry.config)
    return {entry.config_key: entry for entry in records}


def write_reference(study: Study, records: Sequence[Record]) -> Path:
    """Add `records` to the file. What older versions or options computed is dropped from it."""
    current = [entry for entry in read_reference(study).values() if versions.is_current(entry)]
    new = {(case_key(entry), entry.name) for entry in records}
    kept = [entry for entry in current if (case_key(entry), entry.name) not in new]
    return write_records(reference_path(study), [*kept, *map(_small, records)])


def read_records(path: Path) -> list[Record]:
    try:
        stored = json.loads(lzma.decompress(path.read_bytes()))
        later = stored["format_version"] > FORMAT_VERSION
        records = [] if later else [Record.of(entry) for entry in stored["records"]]
    except (lzma.LZMAError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it, or pass --rerun.") from None
    if later:
        raise InputError(f"{path} is from a later msctbench. Upgrade, or pass --rerun.")
    return records


def write_records(path: Path, records: Sequence[Record]) -> Path:
    stored = {"format_version": FORMAT_VERSION, "records": [vars(entry) for entry in records]}
    with replacing(path) as partial:
        partial.write_bytes(lzma.compress(json.dumps(stored).encode()))
    return path


def maps_name(config_key: str) -> str:
    """Of the file beside `RECORDS` that holds a result's maps, if they were computed here."""
    return f"maps-{config_key}.npz"


def case_key(entry: Record) -> str:
    """As `Job.case_key`."""
    return digest(entry.problem, entry.config.get("seed"))


def stands_for(entry: Record | None, job: Job) -> bool:
    """Whether the record is of today's versions, with the same files of the user's, if any."""
    return (
        entry is not None
        and versions.is_current(entry)
        and entry.environment.get("solver_code", "") == job.solver_key
        and reads.unchanged(entry.inputs, job.base)
    )


def _small(entry: Record) -> Record:
    """Without what only its own machine needs, and what would make the file large.

    Of the last and the oracle's iterate it keeps the errors and costs, and of the regions nothing.
    """
    brief = (*RANKED, *_COSTS, "iteration", "data_residual")
    summary = {
        key: value
        for key, value in entry.summary.items()
        if not key.startswith(("final/", "oracle/")) or key.partition("/")[2] in brief
    }
    return dataclasses.replace(
        entry,
        config={**entry.config, "results_dir": "results"},
        history=_rounded(_thinned(entry)),
        summary=_rounded(summary),
        regions=[],
    )


def _thinned(entry: Record) -> dict[str, list[float]]:
    """The costs and the ranked error, at the iterations that shape the curve."""
    history = entry.history
    ranked = next((key for key in (*RANKED, "data_residual") if history.get(key)), None)
    if ranked is None:
        return {}
    count = len(history[ranked])
    kept = {1, count, int(entry.summary.get("stopped/iteration", count)) or 1}
    least = math.inf
    for iteration, error in enumerate(history[ranked], 1):
        if error < _NEW_LOW * least:
            least = error
            kept.add(iteration)
    columns: dict[str, Sequence[float]] = {"iteration": range(1, count + 1)}
    columns |= {key: history[key] for key in (*_COSTS, *RANKED, ranked) if key in history}
    return {key: [values[n - 1] for n in sorted(kept)] for key, values in columns.items()}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
