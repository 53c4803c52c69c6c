"""A user's own projector, as a sparse matrix."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry.base import Geometry, Tracer


@dataclass(frozen=True, eq=False)
class SystemMatrix(Geometry):
    """A user's own projector: a sparse matrix of path lengths in mm.

    Row `view * detectors + detector` is a ray, and column `row * cols + col` a pixel.
    """

    matrix: Any
    views: int
    detectors: int

    def __post_init__(self) -> None:
        from scipy import sparse

        super().__post_init__()
        self._set("views", checks.whole("views", self.views))
        self._set("detectors", checks.whole("detectors", self.detectors))
        expected = (self.views * self.detectors, math.prod(self.image_shape))
        if getattr(self.matrix, "shape", None) != expected:
            raise InputError(
                f"The system matrix must have shape {expected} (views x detectors, pixels), not "
                f"{getattr(self.matrix, 'shape', type(self.matrix).__name__)}."
            )
        matrix = sparse.csr_array(self.matrix)
        if (checks.finite_array("The system matrix", matrix.data) < 0).any() or not matrix.nnz:
            raise InputError("The system matrix must hold path lengths: some, and none negative.")
        self._set("matrix", matrix.astype(np.float32))

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        return self.views, self.detectors

    @property
    def pixel_weight_mm2(self) -> float:
        return float(np.quantile(self.matrix.power(2).sum(axis=0), 0.75)) or 1.0

    def tracer(self) -> Tracer:
        return self

    def forward(self, images: Array) -> Array:
        return _multiply(self.matrix, images, self.sinogram_shape)

    def adjoint(self, sinograms: Array) -> Array:
        return _multiply(self.matrix.T, sinograms, self.image_shape)

    def select_views(self, views: Array) -> Self:
        rows = (np.asarray(views)[:, None] * self.detectors + np.arange(self.detectors)).ravel()
        return replace(self, matrix=self.matrix[rows], views=len(views))


def _multiply(matrix: Any, arrays: Array, shape: tuple[int, ...]) -> Array:
    product = matrix @ arrays.reshape(len(arrays), -1).T
    return np.ascontiguousarray(product.T).reshape(len(arrays), *shape)
