"""Filtered back-projection on a circular orbit, for full or short scans and any angles.

In a cone beam this is FDK: Feldkamp, Davis and Kress, "Practical cone-beam algorithm" (1984).
"""

import functools

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.threads import run_parts, scratch
from msctbench.projection.fbp import circular_kernels as kernels
from msctbench.projection.fbp.ramp import RampFilter
from msctbench.projection.fbp.weights import missing_cells, ray_weights
from msctbench.projection.geometry import Beam, ConeBeam, DivergentBeam

_MARGIN = 2  # cells of zeros on either side


def circular_fbp(geometry: Beam, sinograms: Array, window: str, cutoff: float) -> Array:
    """(channel, *sinogram_shape) -> (channel, *image_shape), in float32."""
    ramp = _Ramp(geometry, window, cutoff)
    if isinstance(geometry, ConeBeam):
        lanes, back = kernels.VOLUME_LANES, functools.partial(_volume, geometry, ramp)
    else:
        lanes, back = kernels.LANES, functools.partial(_slice, geometry, ramp)
    images = np.empty((len(sinograms), *geometry.image_shape), np.float32)
    for first in range(0, len(sinograms), lanes):
        images[first : first + lanes] = back(sinograms[first : first + lanes])
    return images


class _Ramp:
    """Weights and filters detector rows. A displaced detector is first widened to both sides."""

    def __init__(self, geometry: Beam, window: str, cutoff: float) -> None:
        cell_mm, nearness, curved = geometry.detector_mm, 0.0, False
        if isinstance(geometry, DivergentBeam):
            cell_mm *= geometry.source_origin_mm / geometry.source_detector_mm
            nearness = geometry.pixel_mm / geometry.source_origin_mm
            curved = geometry.curved
        self._before, after = missing_cells(geometry)
        self._cells = self._before + geometry.detectors + after
        centre = _MARGIN + self._before - geometry.cell_positions_mm()[0] / geometry.detector_mm
        self.detector = kernels.Detector(
            float(centre), geometry.pixel_mm / cell_mm, nearness, curved
        )
        self.weights = (ray_weights(geometry) / cell_mm).astype(np.float32)
        cell_radians = nearness / self.detector.cells_a_pixel if curved else 0.0
        self._filter = RampFilter(self._cells, window, cutoff, cell_radians)

    def __call__(self, weighted: Array, lanes: int) -> Array:
        """(channel, view, ..., detector) -> (view, cell, ..., lane), with margins of zeros."""
        if self._before:
            weighted = np.pad(weighted, [(0, 0)] * (weighted.ndim - 1) + [(self._before, 0)])
        filtered = self._filter(weighted)
        channels, views, *rows, _ = weighted.shape
        packed = np.zeros((views, self._cells + 2 * _MARGIN, *rows, lanes), np.float32)
        for channel in range(channels):
            packed[:, _MARGIN:-_MARGIN, ..., channel] = np.moveaxis(filtered[channel], -1, 1)
        return packed


def _slice(geometry: Beam, ramp: _Ramp, sinograms: Array) -> Array:
    rows, cols = geometry.image_shape
    packed = ramp(sinograms * ramp.weights, kernels.LANES)
    arguments = packed, _directions(geometry), ramp.detector, cols
    out = np.zeros((rows, -(-cols // WIDTH) * WIDTH, kernels.LANES), np.float32)

    def job(part: int, parts: int) -> None:
        addresses = scratch("addresses", (kernels.VIEWS_AT_ONCE * WIDTH,), np.int32)
        weights = scratch("shares", (2 * kernels.VIEWS_AT_ONCE, WIDTH))
        kernels.interpolate_back(*arguments, out, addresses, weights, part, parts)

    run_parts(job, geometry.views * rows * cols)
    return out[:, :cols, : len(sinograms)].transpose(2, 0, 1)


def _volume(geometry: ConeBeam, ramp: _Ramp, sinograms: Array) -> Array:
    """A few views at a time, so that no second copy of the sinograms is needed."""
    lanes, distances_mm = kernels.VOLUME_LANES, geometry.column_distances_mm()
    heights_mm = geometry.row_positions_mm()
    tilt = (distances_mm / np.hypot(distances_mm, heights_mm[:, None])).astype(np.float32)
    level = (geometry.slices - 1) / 2 + geometry.source_heights_mm()[0] / geometry.slice_mm
    rows = float(-heights_mm[0] / geometry.row_mm), float(level), geometry.rows_a_slice
    out = np.zeros((*geometry.image_shape[1:], geometry.slices, lanes), np.float32)

    def job(packed: Array, directions: Array, part: int, parts: int) -> None:
        column = scratch("blended column", (geometry.rows + 1, lanes))
        kernels.interpolate_volume(
            packed, directions, ramp.detector, rows, out, column, part, parts
        )

    for first in range(0, geometry.views, kernels.VIEWS_AT_ONCE):
        views = slice(first, first + kernels.VIEWS_AT_ONCE)
        packed = ramp(sinograms[:, views] * (ramp.weights[views, None] * tilt), lanes)
        run_parts(functools.partial(job, packed, _directions(geometry)[views]), out.size)
    return out[..., : len(sinograms)].transpose(3, 2, 0, 1)


def _directions(geometry: Beam) -> Array:
    radians = np.radians(geometry.angles_deg)
    return np.stack([np.cos(radians), np.sin(radians)], axis=1)
