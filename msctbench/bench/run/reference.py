"""A study's reference results: records from another machine, in a file beside the study."""

import dataclasses
import json
import lzma
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.config.study import Study
from msctbench.bench.provenance import reads, versions
from msctbench.bench.provenance.signature import Signature, same_problem, signature_of
from msctbench.bench.scoring.metrics import RANKED
from msctbench.bench.storage.record import Record
from msctbench.errors import InputError
from msctbench.files.atomic import replacing

FORMAT_VERSION = 1
_DIGITS = 5
_NEW_LOW = 0.98  # a history keeps the iterations that cut the least error by 2 %
_COSTS = ("solver_seconds", "projector_passes")


def reference_path(study: Study) -> Path:
    return study.path.with_suffix(".reference.json.xz")


def read_reference(study: Study) -> dict[str, Record]:
    """By `config_key`. Empty if the study has none."""
    path = reference_path(study)
    if not path.is_file():
        return {}
    try:
        stored = json.loads(lzma.decompress(path.read_bytes()))
        later = stored["format_version"] > FORMAT_VERSION
        records = [] if later else [Record.of(entry) for entry in stored["records"]]
    except (lzma.LZMAError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it, or pass --rerun.") from None
    if later:
        raise InputError(f"{path} is from a later msctbench. Upgrade, or pass --rerun.")
    return {entry.config_key: entry for entry in records}


def write_reference(study: Study, records: Sequence[Record]) -> Path:
    """Add `records` to the file. What older versions computed is dropped from it."""
    kept = {k: r for k, r in read_reference(study).items() if versions.is_current(r)}
    kept |= {entry.config_key: _small(entry) for entry in records}
    stored = {"format_version": FORMAT_VERSION, "records": [vars(r) for r in kept.values()]}
    with replacing(path := reference_path(study)) as partial:
        partial.write_bytes(lzma.compress(json.dumps(stored).encode()))
    return path


def stands_for(entry: Record | None, job: Job) -> bool:
    """Whether the record is of today's versions, with the same files of the user's, if any."""
    return (
        entry is not None
        and versions.is_current(entry)
        and entry.environment.get("solver_code", "") == job.solver_key
        and reads.unchanged(entry.inputs, job.base)
    )


def other_problems(
    jobs: Sequence[Job], reference: Mapping[str, Record], known: Mapping[str, Signature]
) -> list[Job]:
    """The jobs for which this machine simulates another problem than the reference had.

    `known` has this machine's signatures by `case_key`. Any other case is simulated here.
    """
    signatures = dict(known)
    for job in jobs:
        if not signatures.get(job.case_key):
            signatures[job.case_key] = signature_of(job.case())
    return [
        job
        for job in jobs
        if not same_problem(reference[job.config_key].signature, signatures[job.case_key])
    ]


def _small(entry: Record) -> Record:
    return dataclasses.replace(
        entry,
        history=_rounded(_thinned(entry)),
        summary=_rounded(entry.summary),
        regions=_rounded([row for row in entry.regions if row["iterate"] == "stopped"]),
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
