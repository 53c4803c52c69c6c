"""How well images explain the data. It needs no truth."""

from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.projection.projector import inner
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem


class Residual(NamedTuple):
    relative: float  # ‖H(X) - Y_H‖ / ‖Y_H‖, so 1 for an empty image; for images, ‖T x - μ‖ / ‖μ‖
    discrepancy: float  # ‖H(X) - Y_H‖ over the norm of the noise: about 1 at the truth
    chi_square: float  # Pearson's, per count: about 1 at the truth. Both are NaN for images


class ResidualMeter:
    """Has its own operators, so that measuring neither warms up a solver's nor counts as passes."""

    def __init__(self, scan: Scan | ImageScan) -> None:
        self._problem = Problem(scan)
        data = scan.images if isinstance(scan, ImageScan) else scan.log_transmission()
        self._data_norm = max(inner(data, data), 1e-30)

    def __call__(self, images: Array) -> Residual:
        scan = self._problem.data
        if isinstance(scan, ImageScan):
            difference = mix(scan.matrix, images) - scan.images
            return Residual(
                (inner(difference, difference) / self._data_norm) ** 0.5, np.nan, np.nan
            )
        return self.of_rays(self._problem.project(images))

    def of_rays(self, integrals: Array) -> Residual:
        """Of line integrals (material, *sinogram_shape), whether or not images have them."""
        scan = self._problem.scan
        sums = self._problem.term().cost_and_chi_square(integrals)
        by_line = sums.sum(axis=-1).reshape(2, -1)
        cost, chi_square = by_line.sum(axis=1, dtype=np.float64).tolist()
        relative = (2 * cost / self._data_norm) ** 0.5
        return Residual(
            relative, (2 * cost / scan.log_noise_squared) ** 0.5, chi_square / scan.measured_counts
        )
