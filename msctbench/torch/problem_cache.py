"""Simulated problems on disk, one file each, in the cache folder."""

import contextlib
import zipfile
from pathlib import Path

import numpy as np

from msctbench.bench.config.job import Job
from msctbench.bench.problems.origin import reserved
from msctbench.bench.provenance.fingerprint import digest, file_digest
from msctbench.cache import cache_dir
from msctbench.checks import Array
from msctbench.files.archives import read_archive, write_archive
from msctbench.scan import Scan

FORMAT_VERSION = 2
_DAMAGED = (OSError, EOFError, KeyError, TypeError, ValueError, AttributeError, zipfile.BadZipFile)


def folder() -> Path:
    return cache_dir() / "datasets"


def cached_problem(job: Job) -> tuple[Scan, Array | None]:
    """The job's scan, and its truth unless that is kept for reporting, which is never written.

    A file that is damaged, or was made from input files that have changed, is made anew.
    """
    versions = {part: n for part, n in job.versions.items() if part.startswith("problem/")}
    path = folder() / f"{digest(FORMAT_VERSION, job.case_key, versions)}.npz"
    with contextlib.suppress(*_DAMAGED):
        return _read(path)
    case = job.case()
    assert isinstance(case.scan, Scan)
    truth = None if reserved(job.config, job.base) else np.asarray(case.truth, np.float32)
    with contextlib.suppress(OSError):  # a full disk costs time, and nothing else
        _write(path, case.scan, truth, job.source().files)
    return case.scan, truth


def _write(path: Path, scan: Scan, truth: Array | None, inputs: list[Path]) -> None:
    digests = [(str(file.absolute()), file_digest(file)) for file in inputs]
    write_archive(path, [FORMAT_VERSION, digests, scan, truth])


def _read(path: Path) -> tuple[Scan, Array | None]:
    version, digests, scan, truth = read_archive(path)
    if version != FORMAT_VERSION or any(file_digest(Path(name)) != was for name, was in digests):
        raise ValueError(f"{path} is stale.")
    return scan, truth
