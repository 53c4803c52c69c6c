"""Why a run's maps may be wrong, in sentences for its user. None of it needs the truth."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.noise import METAL
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.residual import Residual
from msctbench.solvers.core.separability import agent_in_dense_bone, singularity
from msctbench.solvers.core.view_blocks import block_of, view_blocks

# The data are fitted if the misfit's variance is within `_NOISE_ALLOWANCE` times the noise's, plus
# a share of the data for what no model gets right. On a coarse grid, that share is what pixels
# miss of an object's edges.
_NOISE_ALLOWANCE = 2.0
_MODEL_ALLOWANCE = 0.02
_EDGE_ALLOWANCE_PIXELS = 1.2
_IMAGE_ALLOWANCE = 0.5  # the noise of reconstructed images is not known
# A pixel is starved if this share of the rays through it are.
_STARVED_SHARE = 0.3
_FEW_PHOTONS = 10
_ELECTRONIC_DEVIATIONS = 2.0  # a count within this many of zero may hold no photon
# The signs of each cause of a misfit.
_ABOVE_AIR, _MANY_COUNTS = 1.05, 0.02
_CUT_OFF = 0.03  # mean attenuation at the detector's ends, or past the image, over the typical one
_FEW_LINES, _MOST_MISFIT = 0.03, 0.5
_SPECTRAL_SHARE = 0.15
_ROUGH = 0.3  # differences of white noise have 1

_VIEWS_DISAGREE = (
    "The views disagree with each other. Check the geometry (offset, rotation, distances) and "
    "whether the object moved; then the spectra and the materials."
)
_SOLVER_OR_DATA = (
    "This solver's own smoothing or approximations may be the cause. If cp_tv warns too, check the "
    "geometry (offset, rotation), the spectra and the materials."
)


class Findings(NamedTuple):
    fitted: bool
    sentences: tuple[str, ...]


def examine(
    scan: Scan | ImageScan, images: Array, residual: Residual, unrest: str, aims_at_fit: bool
) -> Findings:
    """Whether the images fit the data, and what to warn of.

    `unrest` says how the solver had not come to rest, and is empty if it had. Only if it
    `aims_at_fit` can the misfit's finer pattern be blamed on the data.
    """
    if isinstance(scan, ImageScan):
        if residual.relative <= _IMAGE_ALLOWANCE:
            return Findings(True, ())
        cause = unrest or "Check the matrix, its unit and the materials."
        return Findings(False, (_large_residual(residual, cause),))
    # Of a large scan, one block of views stands for all.
    views = view_blocks(scan)[0]
    problem = Problem(block_of(scan, views))
    sentences = singularity(problem) + (
        _starvation(problem) or _metal(problem, images) or agent_in_dense_bone(problem, images)
    )
    # Zero counts blur `relative`, so it only rules out what is far below the allowance.
    if residual.relative > _MODEL_ALLOWANCE / 2 and (misfit := _Misfit(problem, images)).is_large:
        cause = unrest or misfit.plain_cause(views.step or 1)
        cause = cause or (misfit.finer_cause() if aims_at_fit else _SOLVER_OR_DATA)
        return Findings(False, (_large_residual(residual, cause), *sentences))
    return Findings(True, sentences)


def _large_residual(residual: Residual, cause: str) -> str:
    return (
        f"The final residual is large: {residual.relative:.1%} of the data, more than noise "
        f"explains. {cause}"
    )


def _starvation(problem: Problem) -> tuple[str, ...]:
    """A ray is starved if too few of its bins hold enough photons to tell the materials."""
    scan = problem.scan
    darkness = _ELECTRONIC_DEVIATIONS * _by_bin(scan.electronic_noise, scan)
    if not ((scan.counts <= darkness + _FEW_PHOTONS) & scan.measured).any():
        return ()
    measured = scan.measured.sum(axis=0)
    needed = np.minimum(measured, len(scan.materials))
    lit = ((scan.counts > darkness) & scan.measured).sum(axis=0)
    bright = (
        (scan.counts > darkness + _FEW_PHOTONS * problem.noise.dispersion) & scan.measured
    ).sum(axis=0)
    dim = bright < needed
    # At a low dose all rays are dim, and the prior is set for it.
    starved = dim if dim[problem.noise.in_object].mean() < 0.5 else lit < needed
    through = problem.backproject(np.stack([starved, measured > 0]).astype(np.float32))
    pixels = int(np.count_nonzero(through[0] > _STARVED_SHARE * through[1]))
    if not pixels:
        return ()
    return (
        f"Photon starvation: {starved.sum() / np.count_nonzero(measured):.1%} of the rays have too "
        f"few photons to tell the materials apart, so the values of {pixels:,} pixels on them "
        "(in and between dense parts, such as metal) are uncertain. Raise the dose or the voltage.",
    )


def _metal(problem: Problem, images: Array) -> tuple[str, ...]:
    """At any dose, the beam behind metal is too hard for more than two materials."""
    if len(images) < 3:
        return ()
    density = problem.noise.relative_density(images)
    # The filter keeps out the single pixels that noise makes dense.
    if not density.max() > METAL or not ndimage.minimum_filter(density, 2).max() > METAL:
        return ()
    return (
        "The object holds metal or another very dense part. The beam behind it is too hard to tell "
        f"{len(images)} materials apart, so it may show as the wrong one. For its density, "
        "reconstruct with two materials: the metal and water.",
    )


class _Misfit:
    """Expected against measured counts, in square roots: there zero counts are like any others."""

    def __init__(self, problem: Problem, images: Array) -> None:
        self._problem, self._scan = problem, problem.scan
        scan, dispersion = problem.scan, np.float32(problem.noise.dispersion)
        self._attenuation = -scan.log_transmission()
        offset = _by_bin(scan.electronic_noise, scan) ** 2 + dispersion * np.float32(3 / 8)
        air = scan.air_counts.astype(np.float32)
        expected = scan.model.transmission(problem.project(images)) * air + offset
        counts = np.maximum(scan.counts + offset, 0)
        share = max(_MODEL_ALLOWANCE, _EDGE_ALLOWANCE_PIXELS / scan.geometry.side)
        self._typical = float(np.sqrt(_energy(self._attenuation) / scan.measured_counts))
        model_error = (share * self._typical) ** 2 * np.minimum(expected, counts)
        allowed = np.sqrt(_NOISE_ALLOWANCE * dispersion + model_error)
        self._scores = 2 * (np.sqrt(expected) - np.sqrt(counts)) / allowed * scan.measured
        self._energy = _energy(self._scores)
        self._noise_energy = float(dispersion) * _energy(scan.measured / allowed)
        self.is_large = self._energy > scan.measured_counts

    def plain_cause(self, view_step: int) -> str:
        """A fault that shows whatever the solver, if there is one. Views are `view_step` apart."""
        faulty = self._dead_detectors() or self._bad_lines(view_step)
        return faulty or self._wrong_air() or self._truncation()

    def finer_cause(self) -> str:
        """What the pattern of a close fit's residual points to."""
        return self._coarse_pixels() or self._wrong_spectra() or _VIEWS_DISAGREE

    def _dead_detectors(self) -> str:
        scan = self._scan
        dead = np.argwhere(scan.measured.any(axis=(0, 1)) & ~scan.counts.any(axis=(0, 1)))
        if not len(dead):
            return ""
        names = scan.geometry.sinogram_axes[1:]
        first = ", ".join(f"{name} {index}" for name, index in zip(names, dead[0], strict=True))
        return (
            f"Some cells never count ({len(dead)} in all; the first is {first}, counting from 0). "
            "Leave them out with `mask`."
        )

    def _bad_lines(self, view_step: int) -> str:
        for axis, name in enumerate(self._scan.geometry.sinogram_axes, start=1):
            others = tuple(set(range(self._scores.ndim)) - {axis})
            energy = (self._scores**2).sum(axis=others)
            worst = np.argsort(-energy)[: max(1, int(_FEW_LINES * len(energy)))]
            if energy[worst].sum() > _MOST_MISFIT * self._energy and len(energy) > 1 / _FEW_LINES:
                index = worst[0] * (view_step if axis == 1 else 1)
                return (
                    f"Most of it lies in a few {name}s, above all {name} {index} (counting from "
                    "0). If they are faulty, leave them out with `mask`."
                )
        return ""

    def _wrong_air(self) -> str:
        scan = self._scan
        noise = 3 * np.sqrt(self._problem.noise.dispersion * scan.air_counts)
        above = np.count_nonzero(scan.counts > _ABOVE_AIR * scan.air_counts + noise)
        if above < _MANY_COUNTS * scan.measured_counts:
            return ""
        return (
            f"{above / scan.measured_counts:.0%} of the counts exceed the air counts. Check `air`, "
            "or the photon numbers of the spectra. Pile-up also does this, in the higher bins."
        )

    def _truncation(self) -> str:
        outside = self._problem.projector.path_lengths_mm <= 0
        if not outside.any():
            outside[..., [0, -1]] = True
        seen = self._attenuation[self._scan.measured & outside]
        if not seen.size or seen.mean() < _CUT_OFF * self._typical:
            return ""
        return (
            "Rays that miss the image, or lie at the detector's ends, are attenuated. Either the "
            "object is larger than the image (raise size or pixel_mm), or the air counts are wrong."
        )

    def _wrong_spectra(self) -> str:
        """An error of place moves all bins of a ray the same way."""
        measured = self._scan.measured.sum(axis=0)
        common = _energy(self._scores.sum(axis=0) / np.sqrt(np.maximum(measured, 1)))
        noise = self._noise_energy * (1 - np.count_nonzero(measured) / self._scan.measured_counts)
        if self._energy - common - noise < _SPECTRAL_SHARE * self._energy:
            return ""
        return (
            "The bins disagree with each other. Check the spectra, the order of the bins, and "
            "whether the object holds a material (such as a metal) that the basis lacks."
        )

    def _coarse_pixels(self) -> str:
        roughness = _energy(np.diff(self._scores, axis=-1)) / 2 - self._noise_energy
        if roughness <= _ROUGH * (self._energy - self._noise_energy):
            return ""
        return (
            "It lies along sharp edges, such as a metal's, which pixels of this size cannot "
            "follow. Use smaller pixels; if that does not help, check the centre of rotation."
        )


def _by_bin(values: Array | float, scan: Scan) -> Array:
    return np.reshape(values, (-1, *[1] * (scan.counts.ndim - 1))).astype(np.float32)


def _energy(array: Array) -> float:
    return float(np.square(array).sum(dtype=np.float64))
