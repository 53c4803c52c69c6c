"""Geometries in which each ray is a pixel, so that there is nothing to reconstruct."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import Declined
from msctbench.projection.geometry.base import Geometry, Tracer
from msctbench.projection.geometry.matrix import SystemMatrix

# Through 1 cm, a density in g/ml gives the same number of g/cm².
UNIT_PATH_MM = 10.0


@dataclass(frozen=True, eq=False)
class Radiograph(Geometry):
    """One projection of `rows` by `cols` pixels. Counts are (bin, row, col).

    Its maps are areal densities in g/cm². `pixel_mm` only labels them.
    """

    rows: int
    cols: int
    size: int = field(init=False)  # of a square of as many pixels
    pixel_mm: float = field(default=1.0, kw_only=True)

    has_fbp = True

    def __post_init__(self) -> None:
        self._set("rows", checks.whole("rows", self.rows))
        self._set("cols", checks.whole("cols", self.cols))
        self._set("size", math.isqrt(self.rows * self.cols))
        super().__post_init__()

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.rows, self.cols

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        return self.rows, self.cols

    @property
    def pixel_weight_mm2(self) -> float:
        return UNIT_PATH_MM**2

    def tracer(self) -> Tracer:
        return self

    def forward(self, images: Array) -> Array:
        return images * UNIT_PATH_MM

    adjoint = forward

    def fbp(self, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
        """The exact inverse. There is no filter to shape."""
        return sinograms / UNIT_PATH_MM

    def select_views(self, views: Array) -> Self:
        raise Declined("A radiograph has no views to share out among subsets. Set subsets=1.")


@dataclass(frozen=True, eq=False)
class RadiographMatrix(SystemMatrix):
    """A system matrix that pairs each ray with one pixel, such as the identity."""

    has_fbp = True

    def fbp(self, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
        """The exact inverse. There is no filter to shape."""
        return self.adjoint(sinograms) / self.matrix.power(2).sum(axis=0).reshape(self.image_shape)

    def select_views(self, views: Array) -> Any:
        whole = SystemMatrix(self.size, self.pixel_mm, self.matrix, self.views, self.detectors)
        return whole.select_views(views)


def recognised(geometry: Geometry) -> Geometry:
    """The same geometry, but invertible if it is a system matrix with one pixel on each ray."""
    if not isinstance(geometry, SystemMatrix) or geometry.matrix.nnz != geometry.matrix.shape[1]:
        return geometry
    matrix = geometry.matrix
    if not all(np.all((matrix > 0).sum(axis=axis) == 1) for axis in (0, 1)):
        return geometry
    return RadiographMatrix(
        geometry.size, geometry.pixel_mm, matrix, geometry.views, geometry.detectors
    )


def is_radiograph(geometry: Geometry) -> bool:
    return isinstance(geometry, Radiograph | RadiographMatrix)
