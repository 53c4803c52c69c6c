"""The Cramér-Rao covariance of a ray's line integrals, and of a region's mean."""

import warnings
from typing import Any

import numpy as np
import scipy.fft

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import multiply_each, unpack_symmetric
from msctbench.errors import Declined, InputError
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.reconstruction.intervals.regions import Regions
from msctbench.scan import Scan
from msctbench.solvers.core.problem import Problem

# The bound has settled when so many iterations raise its variances by less than this share.
_PATIENCE, _SETTLED = 5, 0.004
_MOST_ITERATIONS = 300
_MOST_CONDITION = 1e7  # of a float32 Fisher matrix with a unit diagonal


def ray_covariance(scan: Scan, images: Array) -> Array:
    """(*sinogram, material, material): the inverse of each ray's Fisher matrix, in (mm g/ml)².

    `images` are the object's maps. Counts are taken as independent and Poisson, with the scan's
    electronic noise. A ray whose bins cannot tell the materials apart has an infinite covariance.
    """
    problem, fisher = _information(scan, images)
    materials = len(problem.scan.materials)
    matrices = np.moveaxis(unpack_symmetric(fisher.astype(np.float64), materials), (0, 1), (-2, -1))
    scale = np.sqrt(np.maximum(np.einsum("...mm->...m", matrices), 1e-300))
    scales = scale[..., None] * scale[..., None, :]
    is_regular = np.linalg.eigvalsh(matrices / scales)[..., 0] > 1 / _MOST_CONDITION
    is_regular &= problem.scan.measured.sum(axis=0) >= materials
    covariance = np.full(matrices.shape, np.inf)
    covariance[is_regular] = np.linalg.inv(matrices[is_regular])
    return covariance


def region_covariance(scan: Scan, images: Array, regions: Any) -> dict[Any, Array]:
    """For each region, the least (material, material) covariance of its mean, in (g/ml)².

    It is wᵀ (Aᵀ I A)⁻¹ w, with I the rays' Fisher matrices and w the region's weights. It binds
    every estimate that is unbiased whatever the pixels hold. `regions` is as for `measure`.

    Conjugate gradients approach it from below. Where they do not settle, as with too few views for
    any unbiased estimate, this warns, and gives the lower bound that they have reached.
    """
    problem, fisher = _information(scan, images)
    means = Regions(regions, scan.image_shape[1:])
    normal = _NormalEquations(problem, fisher)
    covariances = {}
    unsettled = []
    for name, weights in zip(means.names, means.weights(), strict=True):
        covariances[name], has_settled = normal.inverse_form(weights)
        unsettled += [] if has_settled else [name]
    if unsettled:
        warnings.warn(
            f"The Cramér-Rao bound of {len(unsettled)} regions, first {unsettled[0]!r}, was still "
            f"rising after {_MOST_ITERATIONS} iterations, and may be infinite: these rays hardly "
            "determine the pixels. Take more views, or larger pixels.",
            stacklevel=2,
        )
    return covariances


def _information(scan: Any, images: Any) -> tuple[Problem, Array]:
    if not isinstance(scan, Scan):
        raise Declined(f"A Cramér-Rao bound needs a Scan of counts, not {type(scan).__name__}.")
    images = checks.finite_array("images", images, dtype=np.float32)
    if images.shape != scan.image_shape:
        raise InputError(f"images must have shape {scan.image_shape}, not {images.shape}.")
    problem = Problem(scan)
    return problem, problem.term("poisson").expand(problem.project(images)).curvature


class _NormalEquations:
    """Aᵀ I A, with its approximate inverse: a ramp filter, times a typical ray's covariance."""

    def __init__(self, problem: Problem, fisher: Array) -> None:
        self._problem = problem
        self._fisher = fisher
        materials = len(problem.scan.materials)
        grid = problem.scan.geometry.image_shape
        # Information comes mostly from the bright rays, so each pixel has its own typical one.
        typical = unpack_symmetric(problem.backproject(fisher).astype(np.float64), materials)
        values, vectors = np.linalg.eigh(np.moveaxis(typical, (0, 1), (-2, -1)))
        floor = 1e-3 * np.quantile(values.reshape(-1, materials), 0.5, axis=0).clip(min=1e-30)
        roots = (vectors / np.sqrt(np.maximum(values, floor))[..., None, :]) @ vectors.swapaxes(
            -1, -2
        )
        self._roots = np.moveaxis(roots, (-2, -1), (0, 1))
        rows, cols = (np.arange(n) / (2 * n) for n in grid[-2:])
        ramp = np.hypot(rows[:, None], cols) + 0.5 / max(grid[-2:])
        self._ramp = 1.0 if is_radiograph(problem.scan.geometry) else ramp

    def inverse_form(self, weights: Array) -> tuple[Array, bool]:
        """wᵀ (Aᵀ I A)⁻¹ w by block conjugate gradients, with a right-hand side for each material."""
        materials = len(self._roots)
        residual = np.multiply.outer(np.eye(materials), weights)
        direction = smoothed = self._precondition(residual)
        sizes = _products(residual, smoothed)
        covariance = np.zeros((materials, materials))
        history = []
        for _ in range(_MOST_ITERATIONS):
            applied = self._apply(direction)
            step = _solve(_products(direction, applied), sizes)
            covariance += sizes @ step
            history.append(np.diag(covariance).copy())
            residual = residual - np.tensordot(step.T, applied, 1)
            smoothed = self._precondition(residual)
            sizes, earlier = _products(residual, smoothed), sizes
            is_solved = np.trace(_solve(earlier, sizes)) < 1e-8
            if is_solved or (
                len(history) > _PATIENCE
                and (history[-1 - _PATIENCE] > (1 - _SETTLED) * history[-1]).all()
            ):
                return (covariance + covariance.T) / 2, True
            direction = smoothed + np.tensordot(_solve(earlier, sizes).T, direction, 1)
        return (covariance + covariance.T) / 2, False

    def _apply(self, block: Array) -> Array:
        """Of (right-hand side, material, *grid)."""
        sinograms = self._problem.project(block.reshape(-1, *block.shape[2:]))
        weighted = [multiply_each(self._fisher, part) for part in np.split(sinograms, len(block))]
        return self._problem.backproject(np.concatenate(weighted)).reshape(block.shape)

    def _precondition(self, block: Array) -> Array:
        whitened = np.einsum("mn...,kn...->km...", self._roots, block)
        spectrum = scipy.fft.dctn(whitened, axes=(-2, -1), norm="ortho") * self._ramp
        filtered = scipy.fft.idctn(spectrum, axes=(-2, -1), norm="ortho")
        return np.einsum("mn...,kn...->km...", self._roots, filtered)


def _products(a: Array, b: Array) -> Array:
    """(k, k) inner products of two blocks (k, ...)."""
    return a.reshape(len(a), -1) @ b.reshape(len(b), -1).T


def _solve(matrix: Array, right: Array) -> Array:
    return np.linalg.lstsq(matrix, right, rcond=1e-14)[0]
