"""Computes one job, and writes its files to a folder. Nothing here knows of MLflow."""

import contextlib
import hashlib
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from msctbench.bench.config.job import Job
from msctbench.bench.problems.sources import Simulation
from msctbench.bench.provenance import environment, reads
from msctbench.bench.provenance.signature import signature_of
from msctbench.bench.run.warm_up import warm_up
from msctbench.bench.scoring import metrics
from msctbench.bench.scoring.fairness import mark_of
from msctbench.bench.scoring.history import History
from msctbench.bench.storage import record
from msctbench.bench.storage.ledger import now_ms
from msctbench.bench.storage.record import Record
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.pictures import strip
from msctbench.projection.projector import project
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case
from msctbench.solvers.core import loop
from msctbench.solvers.core.registry import refusal, stopping_rule


def new_record(job: Job) -> Record:
    return Record(
        experiment=job.experiment,
        name=job.name,
        config=job.config,
        problem=job.problem,
        config_key=job.config_key,
        code_key=job.code_key,
        versions=job.versions,
        command=job.command,
        environment=environment.describe(job.launcher) | {"solver_code": job.solver_key},
        started_ms=now_ms(),
    )


def execute(job: Job, entry: Record, folder: Path, on_iteration: Callable[[int], None]) -> None:
    """Fill in `entry`. An error in the solver makes its status `failed`, and is not raised."""
    with recording(job, entry, folder):
        with job.watching():
            _compute(job, entry, folder, on_iteration)
        entry.inputs = reads.inputs_of(job.target, job.base)


@contextlib.contextmanager
def recording(job: Job, entry: Record, folder: Path) -> Iterator[None]:
    """Saves the config and the record. An error in the block becomes the status `failed`."""
    (folder / record.CONFIG).write_text(
        yaml.safe_dump(job.config, sort_keys=False), encoding="utf-8"
    )
    try:
        yield
    except (Exception, SystemExit) as error:
        plain = isinstance(error, InputError | loop.ContractError)
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f" (in {Path(place.filename).name}, line {place.lineno})"
        entry.status = record.FAILED
        entry.reason = str(error) if plain else f"{type(error).__name__}: {error}{where}"
        (folder / "traceback.txt").write_text(traceback.format_exc(), encoding="utf-8")
    entry.ended_ms = now_ms()
    entry.save(folder)


def data_key(scan: Scan | ImageScan) -> str:
    """A digest of the measurements."""
    data = scan.counts if isinstance(scan, Scan) else scan.images
    return hashlib.sha256(data.data).hexdigest()[:24]


def begin(job: Job, entry: Record, case: Case) -> History:
    """Note the data in `entry`, and give the callback that fills in its history."""
    entry.materials = list(case.scan.materials)
    entry.data_key = data_key(case.scan)
    entry.signature = signature_of(case)
    snapshots = job.tracking["snapshots"] if job.tracking["enabled"] else 0
    history = History(case, snapshots, job.tracking.get("residuals", True))
    entry.history = history.series  # shared, so that a solver that raises keeps its history
    return history


def conclude(job: Job, entry: Record, folder: Path, history: History, result: loop.Result) -> None:
    """Score the result into `entry`, and write its images."""
    case = history.case
    entry.status = result.status
    entry.reason = result.reason
    entry.warnings = list(result.warnings)
    images, entry.summary = history.finish(result)
    entry.summary["zero_counts"] = result.zero_counts
    entry.regions = [
        {"iterate": kind, **row}
        for kind in images
        for row in metrics.region_table(images[kind], case)
    ]
    kept = job.tracking.get("images", "all") if job.tracking["enabled"] else "none"
    if kept != "none":
        arrays = images if kept == "all" else {"stopped": images["stopped"]}
        record.save_arrays(folder / record.IMAGES, kept_arrays(arrays, case))
    scale_from = _central(result.images if case.truth is None else case.truth)
    for iteration, snapshot in history.snapshots.items():
        picture = strip(_central(snapshot), scale_from)
        record.save_snapshot(folder, iteration, picture, entry.started_ms)


def kept_arrays(images: Mapping[str, Array], case: Case) -> dict[str, Any]:
    """The contents of `images.npz`: these images, the truth, and what is needed to show them."""
    truth = {} if case.truth is None else {"truth": np.asarray(case.truth, np.float32)}
    notes = {"materials": list(case.scan.materials), "pixel_mm": case.scan.pixel_mm}
    if isinstance(case.scan, Scan):
        notes["voxel_mm"] = case.scan.geometry.voxel_mm
    return {**images, **truth, **notes}


def _compute(job: Job, entry: Record, folder: Path, on_iteration: Callable[[int], None]) -> None:
    case = job.case()
    solver = job.solver()
    entry.saw_test_data = mark_of(job.config["solver"])
    history = begin(job, entry, case)
    if reason := refusal(solver, case.scan):
        entry.status = record.SKIPPED
        entry.reason = reason
        return
    memory_mb = warm_up(job, case.scan)

    def watch(progress: loop.Progress) -> None:
        history(progress)
        on_iteration(progress.iteration)

    result = loop.run(solver, case.scan, watch, stopping_rule(solver, job.config["solver"]))
    conclude(job, entry, folder, history, result)
    entry.summary["solver_memory_mb"] = memory_mb
    entry.summary["peak_memory_mb"] = environment.peak_memory_mb()
    if job.tracking["illustration"] and isinstance(source := job.source(), Simulation):
        record.save_arrays(folder / record.ILLUSTRATION, _illustration(source, case))


def _central(arrays: Array, axis: int = 1) -> Array:
    """Of a volume's images or sinograms, the middle position along `axis`; a slice's as it is."""
    return arrays if arrays.ndim == 3 else arrays.take(arrays.shape[axis] // 2, axis)


def _illustration(source: Simulation, case: Case) -> dict[str, Array]:
    assert isinstance(case.scan, Scan) and case.truth is not None
    scanner = source.scanner
    thin = slice(None, None, max(1, source.geometry.side // 128))
    grid = scanner.energies_kev
    arrays = {
        "energies_kev": grid,
        "incident": scanner.incident(grid),
        "spectra": source.model.spectra,
        "attenuation": source.model.attenuation,
        "line_integrals": _central(project(source.geometry, case.truth), 2)[:, thin, thin],
        "counts": _central(case.scan.counts, 2)[:, thin, thin],
    }
    if scanner.counter is not None:
        pulses = np.arange(0.5, grid[-1] + 1)
        arrays["response"] = np.asarray(
            -np.diff(scanner.counter.counts_above(grid, pulses), axis=0), np.float32
        )
    return arrays
