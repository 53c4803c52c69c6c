"""The Poisson cost, with each ray trusted no further than is safe and useful."""

import bisect
from collections.abc import Iterable
from itertools import chain

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.channels import diagonal_rows, flatten, multiply_each, unpack_symmetric
from msctbench.compiled.threads import run_parts, scratch
from msctbench.physics.models.data_term import DataTerm, Expansion
from msctbench.solvers.core.dispersion import thinned
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.view_blocks import view_blocks
from msctbench.solvers.cp_tv import data_term_kernels as kernels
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

    g and H come from each ray's expansion at its last z less the model's error d = E ∇D / h. Those
    points fit the counts even while z does not. Nearer to z, the expansion's error is amplified
    along the direction that the bins can hardly tell, and z and the points can lead each other
    away from the data. But the best fit of a starved ray may lie anywhere. So where d attenuates
    by more than r, the `reach`, it is shortened to that, though never below h d.
    """

    def __init__(
        self, problem: Problem, z: Array, constants: Constants, saves_memory: bool = False
    ) -> None:
        """`z` is on the `sampled_views` only, which are the first of `view_blocks`."""
        noise = self._noise = problem.noise
        self._constants = constants
        self._has_all_bins = problem.scan.has_all_bins
        self._bulk_row = diagonal_rows(len(z))[noise.bulk]
        attenuation = self._attenuation = problem.scan.mean_attenuation.mean(axis=0)
        self._bulk_equivalent = attenuation / attenuation[noise.bulk]
        self._covariance = np.linalg.inv(noise.fisher) * noise.dispersion
        self._sample = thinned(noise.sample, _MISFIT_RAYS)
        self._sampled_fishers = flatten(noise.first_expansion.curvature)[:, self._sample]
        self._shape = problem.ray_estimates.shape
        self._expansion_points = [
            np.ascontiguousarray(problem.ray_estimates[:, views], np.float32)
            for views in view_blocks(problem.scan)
        ]
        del problem.ray_estimates  # taken over, as they are written to
        if saves_memory:
            noise.forget_rays()
        self._other_blocks = None if saves_memory else list(noise.other_blocks())
        self.sampled_views, term = noise.first_block
        self._set_errors(self._measure_errors(term.expand(self._expansion_points[0]), z))

    def linearise(self, z: Array, overwrite: bool = False) -> tuple[Array, "RayHessians"]:
        """D's gradient at z, which may `overwrite` z, and its Hessians on the `sampled_views`.

        First lowers E, if the misfit has fallen.
        """
        if z.shape != self._shape:
            raise ValueError(f"The line integrals must have shape {self._shape}, not {z.shape}.")
        z = np.require(z, np.float32, ["C", "W"])
        gradient = z if overwrite else np.empty(z.shape, np.float32)
        for (views, term), points in zip(self._blocks(), self._expansion_points, strict=True):
            data = term.expand(points)
            if views == self.sampled_views:
                self._lower_errors(self._measure_errors(data, z[:, views]))
                hessians = RayHessians(data.curvature, self._weighting())
            self._fill_gradient(data, points, z, views, gradient)
            del data  # the next block needs its memory
        return gradient, hessians

    def halve_model_error(self) -> bool:
        """Whatever the misfit. False if it no longer matters beside the noise."""
        return self._lower_errors(np.sqrt(np.diag(self.model_error)) / 2)

    def _blocks(self) -> Iterable[tuple[slice, DataTerm]]:
        return chain([self._noise.first_block], self._other_blocks or self._noise.other_blocks())

    def _weighting(self) -> kernels.Weighting:
        precision = np.linalg.inv(self.added_covariance)
        whitening = np.linalg.cholesky(self.added_covariance).T
        triangle = self._share * precision[np.tril_indices(len(precision))]
        errors = np.diag(self.model_error)
        return kernels.Weighting(
            precision.astype(np.float32, order="C"),
            triangle.astype(np.float32, order="C"),
            whitening.astype(np.float32, order="C"),
            errors.astype(np.float32, order="C"),
            (errors * self._attenuation / self._constants.reach).astype(np.float32),
            np.float32(self._constants.huber_threshold),
        )

    def _fill_gradient(
        self, data: Expansion, points: Array, z: Array, views: slice, gradient: Array
    ) -> None:
        """Fill in these views of `gradient`, and move their expansion `points`."""
        starts = np.arange(z.shape[1])[views] * z[0, 0].size if views.step else np.zeros(1, int)
        arrays = map(flatten, (data.gradient, data.curvature, points, z, gradient))
        arguments = *arrays, starts, self._weighting()

        def job(part: int, parts: int) -> None:
            kernels.robust_gradient(*arguments, _work(len(z)), part, parts)

        run_parts(job, 2 * data.curvature.size)

    def _measure_errors(self, data: Expansion, z: Array) -> Array:
        """(material,) deviations of the model. Pixels miss most of a material with sharp edges.

        `data` and `z` are on the `sampled_views`.
        """
        rays = flatten(z)
        steps = rays[:, self._sample] - rays[:, self._sample - 1]
        shares = np.linalg.norm(steps.astype(np.float64), axis=1) * self._bulk_equivalent
        shares += self._constants.least_error_share * shares.max() + 1e-30
        shares /= np.linalg.norm(shares)
        return self._measure_misfit(data, rays) * shares / self._bulk_equivalent

    def _measure_misfit(self, data: Expansion, z: Array) -> float:
        """The least deviation, in mm of the bulk material, that with noise explains the misfit."""
        arrays = data.gradient, data.curvature, self._expansion_points[0], z
        gradient, fishers, points, z = (flatten(array)[:, self._sample] for array in arrays)
        slope = (gradient + multiply_each(fishers, z - points))[self._noise.bulk].astype(np.float64)
        curvature = fishers[self._bulk_row].astype(np.float64)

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
        fishers = unpack_symmetric(self._sampled_fishers.astype(np.float64), materials).T
        hessians = np.linalg.solve(
            self._share * np.eye(materials) + fishers @ self.added_covariance, fishers
        )
        mean = hessians.mean(axis=0)
        return (mean + mean.T) / 2 + 1e-6 * np.diag(np.diag(mean))


class RayHessians:
    """((1 - s) H⁻¹ + C)⁻¹ for each ray, from its Fisher matrix H, also where H has no inverse."""

    def __init__(self, fishers: Array, weighting: kernels.Weighting) -> None:
        self._fishers = fishers
        self._weighting = weighting

    def times(self, step: Array) -> Array:
        """The change of each ray's gradient for a step of its line integrals."""
        if step.shape != (len(self._weighting.errors), *self._fishers.shape[1:]):
            raise ValueError(f"A step {step.shape} does not go with {self._fishers.shape}.")
        out = np.empty(step.shape, np.float32)
        arguments = flatten(self._fishers), flatten(step), flatten(out), self._weighting

        def job(part: int, parts: int) -> None:
            kernels.hessian_product(*arguments, _work(len(step)), part, parts)

        run_parts(job, 2 * self._fishers.size)
        return out


def _work(materials: int) -> Array:
    """Room for a symmetric matrix and four vectors."""
    return scratch("block of robust rays", (materials * (materials + 9) // 2, WIDTH))
