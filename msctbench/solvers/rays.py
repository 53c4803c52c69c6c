"""Decomposition of each ray on its own, with no reconstruction: for radiographs."""

import time
import warnings

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import Declined
from msctbench.projection.geometry.radiograph import UNIT_PATH_MM
from msctbench.scan import Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.residual import Residual, ResidualMeter
from msctbench.solvers.core.result import CONVERGED, ITERATION_LIMIT, Result
from msctbench.solvers.parts.ray_decomposition import fit_rays, nonnegative_rays

# A misfit draws a warning if it is over this share of the data, and this many times the noise.
_MOST_RESIDUAL = 0.02
_MOST_DISCREPANCY = 2.0


def decompose(scan: Scan, nonnegative: bool = True) -> Result:
    """The most likely areal density of each material on each ray, in g/cm².

    `Result.images` is (material, *the counts' other axes), and NaN where a ray was not measured.
    `nonnegative` lowers the noise, but raises the mean of a material where there is little of it;
    turn it off to average regions or to reconstruct. Warns of each of `Result.warnings`.
    """
    checks.flag("nonnegative", nonnegative)
    if reason := declines(scan):
        raise Declined(reason)
    start = time.perf_counter()
    problem = Problem(scan)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then halved
        integrals, unsettled = fit_rays(problem)
        if nonnegative:
            integrals = nonnegative_rays(problem, integrals)
    seconds = time.perf_counter() - start
    residual = ResidualMeter(problem.scan).of_rays(integrals)
    sentences = tuple(_doubts(problem, residual, unsettled))
    for sentence in sentences:
        warnings.warn(sentence, stacklevel=2)
    return Result(
        images=np.where(scan.measured_rays, integrals / UNIT_PATH_MM, np.nan).astype(np.float32),
        materials=scan.materials,
        status=ITERATION_LIMIT if unsettled.any() else CONVERGED,
        reason="",
        iterations=1,
        seconds=seconds,
        passes=0,
        residual=residual,
        zero_counts=scan.zero_counts,
        warnings=sentences,
    )


def declines(scan: object) -> str | None:
    if not isinstance(scan, Scan):
        return f"Decomposing rays needs a Scan of counts, not {type(scan).__name__}."
    if not scan.has_all_bins:
        return "Decomposing rays needs every bin on each ray, and this scan lacks some."
    return None


def _doubts(problem: Problem, residual: Residual, unsettled: Array) -> list[str]:
    scan = problem.scan
    sentences = []
    if unsettled.any():
        sentences.append(
            f"The fit of {np.count_nonzero(unsettled):,} rays did not settle, so their values may "
            "be far off. Check that the spectra and the materials suit these rays."
        )
    noise_units = residual.discrepancy / problem.noise.dispersion**0.5
    if residual.relative > _MOST_RESIDUAL and noise_units > _MOST_DISCREPANCY:
        sentences.append(
            f"The residual is large: {residual.relative:.1%} of the data, more than noise "
            "explains. Check the spectra, the order of the bins, `air` and the materials."
        )
    starved = ((scan.counts > 0).sum(axis=0) < len(scan.materials)) & scan.measured_rays
    if starved.any():
        sentences.append(
            f"{np.count_nonzero(starved):,} rays have counts in fewer bins than there are "
            "materials, so their values are uncertain. Bin the pixels, or raise the dose."
        )
    return sentences
