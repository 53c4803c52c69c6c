"""Quadratic forms of the inverse of a scan's whole Fisher matrix, by conjugate gradients."""

import numpy as np
import scipy.fft

from msctbench.checks import Array
from msctbench.compiled.channels import multiply_each, unpack_symmetric
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.solvers.core.problem import Problem

MOST_ITERATIONS = 300
# A form has settled when so many iterations raise its diagonal by less than this share, and
# the residual is below its first. A singular system's form pauses too, but its residual has grown.
_PATIENCE = 5
_SETTLED = 0.002
_SOLVED = 1e-8  # of the squared residual, from one iteration to the next


class NormalEquations:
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
        """wᵀ (Aᵀ I A)⁻¹ w by block conjugate gradients, with one right-hand side a material."""
        materials = len(self._roots)
        residual = np.multiply.outer(np.eye(materials), weights)
        direction = smoothed = self._precondition(residual)
        sizes = first = _products(residual, smoothed)
        covariance = np.zeros((materials, materials))
        history = []
        for _ in range(MOST_ITERATIONS):
            applied = self._apply(direction)
            step = _solve(_products(direction, applied), sizes)
            covariance += sizes @ step
            history.append(np.diag(covariance).copy())
            residual = residual - np.tensordot(step.T, applied, 1)
            smoothed = self._precondition(residual)
            sizes, earlier = _products(residual, smoothed), sizes
            is_solved = np.trace(_solve(earlier, sizes)) < _SOLVED
            pauses = (
                len(history) > _PATIENCE
                and (history[-1 - _PATIENCE] > (1 - _SETTLED) * history[-1]).all()
            )
            if (is_solved or pauses) and (np.diag(sizes) < np.diag(first)).all():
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
