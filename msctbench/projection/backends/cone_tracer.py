"""Siddon's exact ray-voxel intersection lengths in a cone beam.

A detector that is centred on the source's plane is traced above it only, through a volume that has
its mirrored lower half beside it in the lanes.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.threads import run_parts, scratch
from msctbench.projection.backends import cone_kernels as kernels
from msctbench.projection.backends.cone_paths import list_climbs, list_crossings, list_lines
from msctbench.projection.geometry import ConeBeam

# Each vector length is compiled on its own, so there are few.
_LANE_COUNTS = (4, 8, 12, 20)
# A tile stays in the cache while a batch of views crosses it. Smaller tiles have more rays entering
# them, and smaller batches fetch the volume from memory more often.
_TILE_BYTES = 2e6
_LEAST_TILE, _MOST_TILE = 16, 32  # pixels
_BATCH = 16  # views


class ConeTracer:
    """The `Tracer` of cone beams."""

    def __init__(self, geometry: ConeBeam) -> None:
        self.geometry = geometry
        self._lines, self._first_lines = list_lines(geometry)
        climbs, rows, shares = list_climbs(geometry)
        slices = np.arange(geometry.slices)
        self._rows, self._slices = rows[None], slices[None]
        if geometry.row_offset_mm == 0:
            self._rows, self._slices = _halves(rows), _halves(slices)
        traced = slice(-self._rows.shape[1], None)
        self._crossings = list_crossings(geometry, climbs[traced], self._slices.shape[1])
        heights_mm = geometry.row_positions_mm()[self._rows[0], None]
        lengths_mm = np.hypot(geometry.column_distances_mm(), heights_mm)
        self._lengths_mm = (lengths_mm * shares[traced, None]).astype(np.float32)

    def forward(self, images: Array) -> Array:
        sinograms = np.zeros((len(images), *self.geometry.sinogram_shape), np.float32)
        for channels, lanes in self._groups(len(images)):
            self._forward(images[channels], sinograms[channels], lanes)
        return sinograms

    def adjoint(self, sinograms: Array) -> Array:
        images = np.zeros((len(sinograms), *self.geometry.image_shape), np.float32)
        for channels, lanes in self._groups(len(images)):
            self._adjoint(sinograms[channels], images[channels], lanes)
        return images

    def _groups(self, channels: int) -> Iterator[tuple[slice, int]]:
        """As many channels as fit in a vector, and its length."""
        copies = len(self._rows)
        most = _LANE_COUNTS[-1] // copies
        for first in range(0, channels, most):
            needed = copies * min(most, channels - first)
            yield slice(first, first + most), next(n for n in _LANE_COUNTS if n >= needed)

    def _forward(self, images: Array, sinograms: Array, lanes: int) -> None:
        """Threads share out the views."""
        volume, views = self._volume(lanes), self.geometry.views
        self._exchange_voxels(volume, lanes, images, outwards=False)

        def job(part: int, parts: int) -> None:
            for batch in _batches(views * part // parts, views * (part + 1) // parts):
                rays = self._rays(batch, lanes)
                rays[:] = 0
                self._sweep(kernels.sweep_forward, volume, rays, batch, 0, 1)
                self._exchange_rays(rays, sinograms, batch, True, 0, 1)

        run_parts(job, views * volume.size / 4)

    def _adjoint(self, sinograms: Array, images: Array, lanes: int) -> None:
        """Threads share out the tiles."""
        volume = self._volume(lanes)
        run_parts(lambda part, parts: volume[part::parts].fill(0), volume.size / 4)
        for batch in _batches(0, self.geometry.views):
            rays = self._rays(batch, lanes)
            pack = functools.partial(self._exchange_rays, rays, sinograms, batch, False)
            run_parts(pack, rays.size)
            sweep = functools.partial(self._sweep, kernels.sweep_back, volume, rays, batch)
            run_parts(sweep, len(batch) * volume.size / 4)
        self._exchange_voxels(volume, lanes, images, outwards=True)

    def _volume(self, lanes: int) -> Array:
        """(row, col, slice and lane), with a slice of zeros below and above."""
        depth = math.ceil((self._slices.shape[1] + 2) * lanes / kernels.RUN) * kernels.RUN
        return scratch("packed volume", (*self.geometry.image_shape[1:], depth))

    def _rays(self, batch: range, lanes: int) -> Array:
        """(view, detector, ray, lane)."""
        shape = len(batch), self.geometry.detectors, self._rows.shape[1], lanes
        return scratch("packed rays", shape)

    def _sweep(
        self, kernel: kernels.Sweep, volume: Array, rays: Array, batch: range, part: int, parts: int
    ) -> None:
        widest = np.clip(math.sqrt(_TILE_BYTES / volume[0, 0].nbytes), _LEAST_TILE, _MOST_TILE)
        tile = math.ceil(self.geometry.side / math.ceil(self.geometry.side / widest))
        lines = self._lines[self._first_lines[batch.start] : self._first_lines[batch.stop]]
        work = kernels.Work(
            running=scratch("running sums", volume.shape[2:]),
            pixels=scratch("pixels met", (2 * tile + 1,), np.int64),
            times=scratch("times", (2 * tile + 2,), np.float64),
            places=scratch("slices met", (rays.shape[2],), np.int32),
        )
        first_column = batch.start * self.geometry.detectors
        lanes = simd.lanes(rays.shape[3])
        kernel(volume, rays, lines, first_column, self._crossings, work, tile, lanes, part, parts)

    def _exchange_voxels(self, volume: Array, lanes: int, images: Array, outwards: bool) -> None:
        arguments = volume, lanes, self._slices, images, outwards
        run_parts(functools.partial(kernels.exchange_voxels, *arguments), volume.size)

    def _exchange_rays(
        self, rays: Array, sinograms: Array, batch: range, outwards: bool, part: int, parts: int
    ) -> None:
        tables = self._rows, self._lengths_mm
        kernels.exchange_rays(rays, *tables, sinograms, batch.start, outwards, part, parts)


def _batches(first: int, last: int) -> list[range]:
    return [range(view, min(view + _BATCH, last)) for view in range(first, last, _BATCH)]


def _halves(indices: Array) -> Array:
    """(2, n): the upper half, and its mirror image. A middle entry is in both."""
    return np.stack([indices, indices[::-1]])[:, len(indices) // 2 :].copy()
