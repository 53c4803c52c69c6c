"""Conservation of volume as a term of a solver's cost: a quadratic and a bound for each pixel."""

import functools
from dataclasses import dataclass

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import project_each, solve_each
from msctbench.solvers.priors.prior import Map


@dataclass(frozen=True, eq=False)
class TissuePenalty:
    """T(X) = Σ_j (a_j · x_j - b_j)² / 2 in log-likelihood, over X >= `least`.

    `normals` a is (material, *image), and `offsets` b is (*image). `least` broadcasts to the
    images, or is None for no bound. Fields of matrices are as in `compiled.channels`.
    """

    normals: Array
    offsets: Array
    least: Array | None

    @functools.cached_property
    def curvature(self) -> Array:
        """The field of the matrices a aᵀ."""
        rows, cols = np.tril_indices(len(self.normals))
        return self.normals[rows] * self.normals[cols]

    def value_and_gradient(self, images: Array) -> tuple[float, Array]:
        misfit = self._along(images) - self.offsets
        return float(np.square(misfit).sum(dtype=np.float64)) / 2, self.normals * misfit

    def hessian_times(self, direction: Array) -> Array:
        return self.normals * self._along(direction)

    def project(self, images: Array, metric: Array) -> Array:
        """The nearest images within the bound, in the norm of the field `metric`."""
        if self.least is None:
            return images
        return self.least + project_each(metric, images - self.least)

    def proximal_map(self, metric: Array) -> Map:
        """v -> argmin_x Σ_j (x_j - v_j)ᵀ M_j (x_j - v_j) / 2 + T(x), for the field `metric` M."""
        total = metric + self.curvature
        gains = solve_each(total, self.normals)

        def apply(images: Array) -> Array:
            return self.project(images - gains * (self._along(images) - self.offsets), total)

        return apply

    def _along(self, images: Array) -> Array:
        return np.einsum("m...,m...->...", self.normals, images)
