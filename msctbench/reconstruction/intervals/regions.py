"""What is averaged: named regions, or a window around every pixel."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import scipy.fft
from scipy import sparse

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError


class Means(Protocol):
    pixels: Array  # how many each mean is over

    def __call__(self, images: Array) -> Array:
        """(channel, *grid) -> (channel, ...), with one entry for each mean."""

    def masks(self) -> Iterator[Array]:
        """The shape of each mean's region, cut to its bounding box; or of all, if they share it."""


class Regions:
    """The means over named masks of one `grid`, as (channel, region)."""

    def __init__(self, regions: Any, grid: tuple[int, ...]) -> None:
        named = _named(regions)
        self.names = [name for name, _ in named]
        self._grid = grid
        self._indices = [_pixels_of(name, mask, grid) for name, mask in named]
        self.pixels = sizes = np.array([len(indices) for indices in self._indices])
        is_used = np.zeros(math.prod(grid), bool)
        indices = np.concatenate(self._indices)
        is_used[indices] = True
        self._used = np.flatnonzero(is_used)
        columns = np.cumsum(is_used)[indices] - 1
        entries = np.repeat(1 / sizes, sizes), columns, np.cumsum([0, *sizes])
        self._matrix = sparse.csr_array(entries, (len(sizes), len(self._used)))

    def __call__(self, images: Array) -> Array:
        return (self._matrix @ images.reshape(len(images), -1)[:, self._used].T).T

    def weights(self) -> Iterator[Array]:
        """Each region's weight on every pixel."""
        for indices in self._indices:
            weights = np.zeros(self._grid)
            weights.flat[indices] = 1 / len(indices)
            yield weights

    def masks(self) -> Iterator[Array]:
        for indices in self._indices:
            places = [index - index.min() for index in np.unravel_index(indices, self._grid)]
            mask = np.zeros([index.max() + 1 for index in places], bool)
            mask[tuple(places)] = True
            yield mask


class Window:
    """The mean over a disc, or in a volume a ball, around each pixel, as (channel, *grid).

    At the border of the image, it is over the part that lies inside.
    """

    def __init__(
        self, diameter_mm: float, grid: tuple[int, ...], voxel_mm: Sequence[float]
    ) -> None:
        radius_mm = checks.positive("The resolution in mm", diameter_mm) / 2
        reach = [min(int(radius_mm / mm), n - 1) for mm, n in zip(voxel_mm, grid, strict=True)]
        offsets_mm = [np.arange(-n, n + 1) * mm for n, mm in zip(reach, voxel_mm, strict=True)]
        squared_mm2 = sum(axis**2 for axis in np.meshgrid(*offsets_mm, indexing="ij", sparse=True))
        self._mask = np.asarray(squared_mm2 <= radius_mm**2)
        self._padded = [
            scipy.fft.next_fast_len(n + r, real=True) for n, r in zip(grid, reach, strict=True)
        ]
        self._padded = np.maximum(self._padded, self._mask.shape).tolist()
        self._inside = tuple(slice(r, r + n) for n, r in zip(grid, reach, strict=True))
        self._spectrum = scipy.fft.rfftn(self._mask.astype(np.float64), self._padded)
        self.pixels = self._sums(np.ones(grid)).round()

    def __call__(self, images: Array) -> Array:
        return np.stack([self._sums(image) / self.pixels for image in images])

    def masks(self) -> Iterator[Array]:
        yield self._mask

    def _sums(self, image: Array) -> Array:
        spectrum = scipy.fft.rfftn(image, self._padded)
        spectrum *= self._spectrum
        return scipy.fft.irfftn(spectrum, self._padded)[self._inside]


class OfSlices:
    """`means` of these `slices` of a longer volume."""

    def __init__(self, means: Means, slices: slice) -> None:
        self._means = means
        self._slices = slices
        self.pixels = means.pixels

    def __call__(self, images: Array) -> Array:
        return self._means(images[:, self._slices])

    def masks(self) -> Iterator[Array]:
        return self._means.masks()


def _named(regions: Any) -> list[tuple[Any, Any]]:
    if isinstance(regions, Mapping):
        named = list(regions.items())
    elif isinstance(regions, list | tuple) and all(hasattr(r, "mask") for r in regions):
        named = [(getattr(r, "name", number), r.mask) for number, r in enumerate(regions)]
    else:
        raise InputError(
            'regions must give each mask a name, as in {"lesion": mask}, or be a case\'s regions, '
            f"not a {type(regions).__name__}."
        )
    if not named:
        raise InputError('There is no region to measure. Give one, as in {"lesion": mask}.')
    return named


def _pixels_of(name: Any, given: Any, grid: tuple[int, ...]) -> Array:
    """The flat indices of a mask's pixels."""
    what = f"The mask of {name!r}"
    is_boolean = isinstance(given, np.ndarray) and given.dtype == bool
    mask = np.asarray(given) if is_boolean else checks.finite_array(what, given)
    if mask.shape != grid:
        raise InputError(f"{what} must have the shape of one map, {grid}, not {mask.shape}.")
    if not is_boolean and not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"{what} must hold only true and false, or 1 and 0. For an image of labels, give "
            "labels == n for each region."
        )
    pixels = np.flatnonzero(mask)
    if not len(pixels):
        raise InputError(f"{what} has no pixel in it. Mark some, or leave the region out.")
    return pixels
