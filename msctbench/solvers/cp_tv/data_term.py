"""The Poisson cost, with each ray trusted no further than is safe and useful."""

import bisect

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import (
    diagonal_rows,
    flatten,
    mix,
    multiply_each,
    solve_each,
    unpack_symmetric,
)
from msctbench.physics.models.data_term import DataTerm, Expansion
from msctbench.solvers.core.dispersion import thinned
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.cp_tv.constants import Constants

# Of the misfit's variance. With less, the rounding of a singular H would pass for knowledge.
_LEAST_NOISE = 0.01
_MISFIT_RAYS = 4000  # they give the misfit to about 1 %
_MISFIT_GRID_MM = np.geomspace(1e-6, 1e3, 109)  # steps of a fifth


class RobustPoisson:
    """The data term D(z) of `cp_tv`, for line integrals z (material, *sinogram). For one ray, with
    g and H the gradient and Fisher matrix of its negative log-likelihood,

        ∇D = h ((1 - s) H⁻¹ + C)⁻¹ H⁻¹ g,   C = s W⁻¹ + E.

    That is the Poisson cost of a ray whose covariance is not H⁻¹ but (1 - s) H⁻¹ + C.

    W is a typical ray's H, and s the `shrinkage` towards it. So no ray knows more than 1 / s times
    a typical one, in any direction, and one matrix, `information`, is a fair model of all.

    E, `model_error`, is what pixels miss of the object. It follows the misfit that noise does not
    explain. Without it, more dose would mean more trust in the model's errors.

    h <= 1 is Huber's weight, which bounds ∇Dᵀ C ∇D. It keeps rays that graze metal from drawing
    streaks.
    """

    def __init__(self, problem: Problem, z: Array, constants: Constants) -> None:
        noise = self._noise = problem.noise
        self._constants = constants
        self._has_all_bins = problem.scan.has_all_bins
        self._bulk_row = diagonal_rows(len(z))[noise.bulk]
        attenuation = problem.scan.mean_attenuation.mean(axis=0)
        self._bulk_equivalent = attenuation / attenuation[noise.bulk]
        self._covariance = np.linalg.inv(noise.fisher) * noise.dispersion
        self._sample = thinned(noise.sample, _MISFIT_RAYS)
        self._expansion_points = problem.ray_estimates
        del problem.ray_estimates  # taken over, as they are written to
        self.sampled_views, term = noise.first_block
        self._set_errors(self._measure_errors(self._expand(self.sampled_views, term, z), z))

    def linearise(self, z: Array) -> tuple[Array, "RayHessians"]:
        """D's gradient at z, and its Hessians on the `sampled_views`.

        First lowers E, if the misfit has fallen.
        """
        gradient = np.empty_like(z)
        views, term = self._noise.first_block
        data = self._expand(views, term, z)
        self._lower_errors(self._measure_errors(data, z))
        hessians = self._fill_gradient(data, z, views, gradient)
        for views, term in self._noise.other_blocks():
            self._fill_gradient(self._expand(views, term, z), z, views, gradient)
        return gradient, hessians

    def halve_model_error(self) -> bool:
        """Whatever the misfit. False if it no longer matters beside the noise."""
        return self._lower_errors(np.sqrt(np.diag(self.model_error)) / 2)

    def _expand(self, views: slice, term: DataTerm, z: Array) -> Expansion:
        """g at z and H, from each ray's expansion at z less the model's error.

        Those points fit the counts even while z does not. At z itself, the expansion's error would
        be amplified along the direction that the bins can hardly tell.
        """
        points = self._expansion_points[:, views]
        data = term.expand(points)
        np.add(data.gradient, multiply_each(data.curvature, z[:, views] - points), data.gradient)
        return data

    def _fill_gradient(
        self, data: Expansion, z: Array, views: slice, gradient: Array
    ) -> "RayHessians":
        """Fill in these views of `gradient`, and move their expansion points."""
        hessians = RayHessians(data.curvature, np.linalg.inv(self.added_covariance), self._share)
        slope = hessians.reweigh(data.gradient)
        whitened = mix(np.linalg.cholesky(self.added_covariance).T, slope)
        squares = np.einsum("m...,m...->...", whitened, whitened)
        threshold = self._constants.huber_threshold
        huber_weights = threshold / np.maximum(np.sqrt(squares), threshold)
        np.multiply(slope, huber_weights, out=gradient[:, views])
        error = mix(self.model_error, gradient[:, views])
        np.subtract(z[:, views], error, out=self._expansion_points[:, views])
        return hessians

    def _measure_errors(self, data: Expansion, z: Array) -> Array:
        """(material,) deviations of the model. Pixels miss most of a material with sharp edges."""
        rays = flatten(z[:, self.sampled_views])
        steps = rays[:, self._sample] - rays[:, self._sample - 1]
        shares = np.linalg.norm(steps.astype(np.float64), axis=1) * self._bulk_equivalent
        shares += self._constants.least_error_share * shares.max() + 1e-30
        shares /= np.linalg.norm(shares)
        return self._measure_misfit(data) * shares / self._bulk_equivalent

    def _measure_misfit(self, data: Expansion) -> float:
        """The least deviation, in mm of the bulk material, that with noise explains the misfit."""
        slope = data.gradient[self._noise.bulk].ravel()[self._sample].astype(np.float64)
        curvature = data.curvature[self._bulk_row].ravel()[self._sample].astype(np.float64)

        def explains(misfit_mm: float) -> bool:
            variances = curvature * (self._noise.dispersion + curvature * misfit_mm**2)
            squares = slope**2 / (variances + 1e-30)
            return bool(np.minimum(squares, self._constants.misfit_clip**2).mean() <= 1)

        return float(_MISFIT_GRID_MM[bisect.bisect(_MISFIT_GRID_MM[:-1], False, key=explains)])

    def _lower_errors(self, errors: Array) -> bool:
        """Only ever downwards, and only while they matter beside the noise: so the changes end."""
        least_noise = 1 / np.diag(np.linalg.inv(self._covariance))
        variances = (least_noise + errors**2) / (least_noise + np.diag(self.model_error))
        if np.log(variances).mean() >= 2 * np.log(self._constants.least_error_fall):
            return False
        self._set_errors(errors)
        return True

    def _set_errors(self, errors: Array) -> None:
        shrinkage = self._constants.shrinkage
        self.misfit_mm = float(np.linalg.norm(errors * self._bulk_equivalent))
        self.model_error = np.diag(errors**2)
        self.added_covariance = shrinkage * self._covariance + self.model_error  # C
        self._share = self._noise.dispersion * (1 - shrinkage)
        if self._has_all_bins:
            self.information = np.linalg.inv(self._covariance + self.model_error)
        else:
            typical = self._noise.fisher[self._noise.bulk, self._noise.bulk]
            self._share = max(self._share, _LEAST_NOISE * self.misfit_mm**2 * typical)
            self.information = self._mean_information()
        variances = np.diag(np.linalg.inv(self.information))
        self.sigma = np.sqrt(variances / self._noise.pixel_weight)  # of one pixel

    def _mean_information(self) -> Array:
        """Where rays lack bins, no single ray is typical: only several tell the materials."""
        materials = len(self.added_covariance)
        triangles = flatten(self._noise.first_expansion.curvature)[:, self._sample]
        fishers = unpack_symmetric(triangles.astype(np.float64), materials).T
        hessians = np.linalg.solve(
            self._share * np.eye(materials) + fishers @ self.added_covariance, fishers
        )
        mean = hessians.mean(axis=0)
        return (mean + mean.T) / 2 + 1e-6 * np.diag(np.diag(mean))


class RayHessians:
    """(a H⁻¹ + C)⁻¹ for each ray, from its Fisher matrix H, the `precision` C⁻¹ and `share` a."""

    def __init__(self, fisher: Array, precision: Array, share: float) -> None:
        self._fisher = fisher
        self._precision = precision
        triangle = (share * precision[np.tril_indices(len(precision))]).astype(np.float32)
        self._sum = fisher + triangle.reshape(-1, *[1] * (fisher.ndim - 1))

    def reweigh(self, gradient: Array) -> Array:
        """Each ray's (a H⁻¹ + C)⁻¹ H⁻¹ g, also where H has no inverse."""
        return mix(self._precision, solve_each(self._sum, gradient))

    def times(self, step: Array) -> Array:
        """The change of each ray's gradient for a step of its line integrals."""
        return self.reweigh(multiply_each(self._fisher, step))
