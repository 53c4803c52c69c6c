"""The untimed iteration before a timed run, which loads what the solver needs."""

import contextlib
import tracemalloc
import weakref

import numpy as np

from msctbench.bench.config.job import Job
from msctbench.bench.provenance.fingerprint import digest
from msctbench.compiled.threads import release_scratch
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.residual import ResidualMeter

_memory_mb: dict[tuple[object, ...], float] = {}
_primed: weakref.WeakSet[Scan | ImageScan] = weakref.WeakSet()


def warm_up(job: Job, scan: Scan | ImageScan) -> float:
    """Returns the MB that the solver's set-up and first iteration take.

    Other seeds, doses and phantoms need the same kernels and arrays. So a process does this once
    for each solver and shape of problem, and a one-step solver does not run twice for each job.
    """
    if scan not in _primed:
        # What a scan computes once and keeps must not go on the clock of its first solver.
        ResidualMeter(scan)(np.zeros(scan.image_shape, np.float32))
        _primed.add(scan)
    key = type(job.solver()), digest(job.config["solver"]), _shape_of(scan)
    if key not in _memory_mb:
        _memory_mb[key] = _traced_iteration(job, scan)
    return _memory_mb[key]


def warm_up_early(job: Job) -> None:
    """Simulate and warm up ahead of the job, which then finds both done and reports any error."""
    with contextlib.suppress(Exception, SystemExit), job.watching():
        scan = job.case().scan
        if job.solver().declines(scan) is None:
            warm_up(job, scan)


def _shape_of(scan: Scan | ImageScan) -> tuple[object, ...]:
    if isinstance(scan, ImageScan):
        return scan.image_shape, scan.images.shape
    optional = scan.mask is None, scan.air_counts.shape, bool(np.any(scan.electronic_noise))
    arrays = scan.image_shape, scan.counts.shape, scan.model.spectra.shape
    return type(scan.geometry), arrays, optional


def _traced_iteration(job: Job, scan: Scan | ImageScan) -> float:
    """Memory is traced here because tracing would slow the timed run."""
    release_scratch()
    solver = job.solver()
    problem = Problem(scan)
    tracemalloc.start()
    try:
        # The timed run meets the same error, and reports it with the loop's checks.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            solver.update(problem, solver.init(problem))
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
