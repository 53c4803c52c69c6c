"""Phantoms made of pixel maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.grids import overlaps
from msctbench.physics.materials import Material
from msctbench.projection.geometry import Beam, Geometry, VolumeBeam
from msctbench.projection.projector import Projector
from msctbench.simulation.case import Mark

# A region takes the pixels that it covers at least this well, relative to the best of them.
_COVERED = 0.95


@dataclass(frozen=True, eq=False)
class PixelPhantom:
    """Square `maps` (material, row, col) or (material, slice, row, col) in g/ml, on any grid.

    They are `field_mm` wide and `height_mm` high, or else fill the field of view. A single slice
    runs through the whole of a volume. `labels`, of one map's shape, holds n in the nth region of
    `marks`, and 0 elsewhere.
    """

    maps: Array
    materials: Sequence[Material]
    field_mm: float | None = None
    labels: Array | None = None
    marks: Mapping[str, Mark] = field(default_factory=dict)
    height_mm: float | None = None

    def __post_init__(self) -> None:
        axes = ("material", *["slice"] * (np.ndim(self.maps) == 4), "row", "col")
        maps = checks.finite_array("The phantom", self.maps, axes, np.float32)
        if maps.shape[-2] != maps.shape[-1] or len(maps) != len(self.materials) or maps.min() < 0:
            raise InputError(
                f"The phantom must be one square map of densities, none negative, for each of its "
                f"{len(self.materials)} materials. It has shape {maps.shape} and least value "
                f"{maps.min():g}."
            )

    def images(self, geometry: Geometry) -> Array:
        return np.stack([self._resampled(image, geometry) for image in self.maps])

    def line_integrals(
        self, geometry: Beam, shift_cells: float = 0.0, shift_rows: float = 0.0
    ) -> Array:
        maps = self.maps
        changes: dict[str, Any] = {
            "size": maps.shape[-1],
            "pixel_mm": self._width_mm(geometry) / maps.shape[-1],
        }
        if isinstance(geometry, VolumeBeam):
            if maps.ndim == 3:
                maps = np.repeat(maps[:, None], geometry.slices, axis=1)
            changes["slices"] = maps.shape[1]
            changes["slice_mm"] = self._height_mm(geometry) / maps.shape[1]
        shifted = geometry.shifted(shift_cells, shift_rows)
        return Projector(replace(shifted, **changes)).forward(maps)

    def refined(self, factor: int) -> Self:
        """With `factor` times the rows and columns, interpolated linearly."""
        zoom = (*[1] * (self.maps.ndim - 3), factor, factor)
        options: dict[str, Any] = {"mode": "nearest", "grid_mode": True}
        maps = np.stack([ndimage.zoom(image, zoom, order=1, **options) for image in self.maps])
        labels = (
            None if self.labels is None else ndimage.zoom(self.labels, zoom, order=0, **options)
        )
        return replace(self, maps=maps, labels=labels)

    def regions(self, geometry: Geometry) -> dict[str, Array]:
        regions = {}
        for number, name in enumerate(self.marks, 1):
            cover = self._resampled(np.asarray(self.labels) == number, geometry)
            if cover.any():
                regions[name] = cover >= _COVERED * cover.max()
        return regions

    def reach_mm(self, geometry: Geometry) -> float:
        """The width of the least field of view that holds all of its matter."""
        own = self.maps.shape[-1]
        used = np.argwhere(self.maps.reshape(-1, own, own).any(axis=0))
        pixels = np.abs(2 * used + 1 - own).max(initial=0) + 1
        return float(pixels * self._width_mm(geometry) / own)

    def _width_mm(self, geometry: Geometry) -> float:
        return self.field_mm or geometry.pixel_mm * min(geometry.image_shape[-2:])

    def _height_mm(self, cone: VolumeBeam) -> float:
        return self.height_mm or cone.slices * cone.slice_mm

    def _resampled(self, image: Array, geometry: Geometry) -> Array:
        """The mean of one map over each of the geometry's pixels."""
        (down, scale), (across, _) = (
            _shares(image.shape[-1], count, self._width_mm(geometry) / (geometry.pixel_mm * count))
            for count in geometry.image_shape[-2:]
        )
        planes = down @ image @ across.T * scale**2
        if not isinstance(geometry, VolumeBeam):
            if image.ndim == 3:
                raise InputError("This phantom is a volume. Choose geometry=cone.")
            return planes
        planes = planes.reshape(-1, *geometry.image_shape[-2:])
        span = self._height_mm(geometry) / (geometry.slices * geometry.slice_mm)
        shares, scale = _shares(len(planes), geometry.slices, span)
        return np.tensordot(shares * scale, planes, 1)


def _shares(own: int, wanted: int, span: float) -> tuple[Array, float]:
    """(wanted, own) overlaps, if own cells fill a central `span`; and the ratio of sizes."""
    edges = np.linspace((1 - span) / 2, (1 + span) / 2, own + 1)
    return overlaps(edges, np.linspace(0, 1, wanted + 1)), span * wanted / own
