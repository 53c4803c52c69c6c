"""The filtered back-projection that intervals rest on, suited to the pixels by probing it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.errors import Declined
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.solvers.core.problem import Problem

# Standard deviations of the probe, a Gaussian blob: wide enough to have hardly any aliasing, and
# thin enough for a few detector rows to see all of it.
_BLOB_PIXELS = 2.5
_BLOB_SLICES = 1.0
_WHOLE_VIEW = 0.7  # of the brightest view of the blob; less is cut off by the detector's edge
_MOST_DISTORTION = 0.1  # of the blob; a tenth of the directions missing makes about as much


@dataclass(frozen=True, eq=False)
class BackProjection:
    """`spacing` (axis,) is that of the rays at the centre, in pixels, along each image axis.
    `views` is how many see the centre: all, or those of about one turn of a helix.

    Where rays are closer than pixels, it leaves out the frequencies that pixels cannot hold. Their
    noise would fold down into the means, and can more than double it.
    """

    problem: Problem
    spacing: Array
    views: int

    @classmethod
    def of(cls, problem: Problem) -> "BackProjection":
        """Raises `Declined` if there is none, or if the views do not go round the object."""
        geometry = problem.scan.geometry
        if is_radiograph(geometry):
            return cls(problem, np.ones(2), 1)
        if not geometry.has_fbp:
            raise Declined(
                f"An interval takes a filtered back-projection, and this {type(geometry).__name__} "
                "has none. Describe the scan as a parallel, fan or cone beam, if it is one."
            )
        back = cls(problem, *_sampling(problem))
        if back._distortion() > _MOST_DISTORTION:
            raise Declined(
                "The views do not see the object from every side, so the data leave a region's "
                "mean open. It takes half a turn, in each bin."
            )
        return back

    def __call__(self, sinograms: Array) -> Array:
        """(channel, *sinogram) -> (channel, *grid)."""
        if len(self.spacing) > 2 and self.spacing[0] < 1:
            sinograms = ndimage.correlate1d(sinograms, _box(1 / self.spacing[0]), axis=2)
        return self.problem.fbp(sinograms, cutoff=min(float(self.spacing[-1]), 1.0))

    def select_views(self, views: Array) -> "BackProjection":
        """Of every nth view."""
        share = len(views) / self.problem.scan.counts.shape[1]
        return BackProjection(
            self.problem.select_views(views), self.spacing, int(share * self.views)
        )

    def _distortion(self) -> float:
        """By what share a blob comes back changed in the middle slice, apart from blur."""
        scan = self.problem.scan
        grid = scan.geometry.image_shape
        blob = _blob(grid[-2:], [_blob_pixels(grid)] * 2)
        sinograms = self.problem.project(np.broadcast_to(blob, (1, *grid)))
        if not scan.has_all_bins:  # the views of each bin must do on their own
            shares = view_shares(self.problem)
            sinograms = sinograms * np.where(shares > 0, scan.measured / shares.clip(min=1e-9), 1)
        restored = self(sinograms)
        near = blob > 0.02
        missed = (restored[:, grid[0] // 2] if len(grid) > 2 else restored)[:, near] - blob[near]
        curvature = ndimage.laplace(blob)[near]
        missed -= np.outer(missed @ curvature / (curvature @ curvature or 1), curvature)
        return float(np.linalg.norm(missed, axis=1).max() / np.linalg.norm(blob[near]))


def view_shares(problem: Problem) -> Array:
    """(bin, 1, ...): for each cell, the share of its measured views that have the bin."""
    scan = problem.scan
    views = np.maximum(scan.measured_rays.sum(axis=0), 1)
    return (scan.measured.sum(axis=1, keepdims=True) / views).astype(np.float32)


def _sampling(problem: Problem) -> tuple[Array, int]:
    """The spacing is a blob's width in pixels, over that of its shadow in cells."""
    grid = problem.scan.geometry.image_shape
    widths = [_BLOB_SLICES] * (len(grid) - 2) + [_blob_pixels(grid)] * 2
    blob = _blob(grid, widths)
    shadows = problem.project(blob[None])[0].astype(np.float64)
    totals = shadows.reshape(len(shadows), -1).sum(axis=1)
    shadows = shadows[(totals >= _WHOLE_VIEW * totals.max()) & (totals > 0)]
    spacing = np.ones(len(grid))
    for axis in (-1, 0)[: len(grid) - 1] if len(shadows) else ():
        cells = np.median(_variances(shadows, axis if axis else 1))
        pixels = _variances(blob[None], axis if axis else 1)[0] + 1 / 12
        spacing[axis] = np.sqrt(pixels / cells) if cells > 0.1 else 1
    spacing[-2] = spacing[-1]
    return spacing, len(shadows)


def _blob_pixels(grid: tuple[int, ...]) -> float:
    return min(_BLOB_PIXELS, min(grid[-2:]) / 8)


def _blob(grid: tuple[int, ...], widths: list[float]) -> Array:
    axes = ((np.arange(n) - n // 2) / width for n, width in zip(grid, widths, strict=True))
    squared = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
    return np.exp(-squared / 2).astype(np.float32)


def _variances(arrays: Array, axis: int) -> Array:
    """(n,) the second central moment of each of (n, ...) along an axis, in samples squared."""
    moved = np.moveaxis(arrays, axis, -1)
    profiles = moved.reshape(len(arrays), -1, moved.shape[-1]).sum(axis=1)
    profiles = profiles / profiles.sum(axis=1, keepdims=True)
    places = np.arange(profiles.shape[1])
    return profiles @ places**2 - (profiles @ places) ** 2


def _box(width: float) -> Array:
    """The weights of a mean over so many samples, which need not be a whole number."""
    reach = int(np.ceil(width / 2 - 0.5))
    return np.clip(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1) / width
