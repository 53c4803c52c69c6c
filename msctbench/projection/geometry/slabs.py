"""Which slices each view sees, and so how a long scan divides into slabs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry.poses import centred
from msctbench.projection.geometry.volume import VolumeBeam

# A slab also gets the views of this many slices on either side, to which priors tie its own.
_NEIGHBOURS = 2
_COLUMNS = 9  # of the detector, at which the beam's height is taken


class Slab(NamedTuple):
    """Consecutive slices, and all the views that see them."""

    slices: range
    views: Array

    def of(self, geometry: VolumeBeam) -> VolumeBeam:
        return geometry.select_views(self.views).select_slices(self.slices.start, self.slices.stop)


def turns_about_z(geometry: VolumeBeam) -> bool:
    """Whether the source stays beside the grid, so that each view crosses only some heights."""
    return bool(np.hypot(*geometry.poses.sources.T[:2]).min() > geometry.corner_mm)


def moves_along_z(geometry: VolumeBeam) -> bool:
    """Whether some views see none of the slices that some others see."""
    if not turns_about_z(geometry):
        return False
    first, stop = slices_reached(geometry)
    return bool(first.max() >= stop.min())


def slices_reached(geometry: VolumeBeam) -> tuple[Array, Array]:
    """(view,) the first slice, and one past the last, that a view's rays may cross.

    They count as the grid's do, and run on beyond its ends. The geometry `turns_about_z`.
    """
    poses = geometry.poses
    columns = centred(_COLUMNS) * (geometry.detectors - 1) / (_COLUMNS - 1)
    middle = poses.middle_row_mm(columns) - poses.sources[:, None]
    half = poses.row_steps[:, None] * (geometry.rows - 1) / 2
    rays = np.concatenate([middle - half, middle + half], axis=1)
    slopes = rays[..., 2] / np.maximum(np.hypot(rays[..., 0], rays[..., 1]), 1e-9)
    x, y, z = poses.sources.T[..., None]
    ends_mm = [z + slopes * (np.hypot(x, y) + side * geometry.corner_mm) for side in (-1, 1)]
    levels = np.floor(np.hstack(ends_mm) / geometry.slice_mm + geometry.slices / 2).astype(int)
    return levels.min(axis=1), levels.max(axis=1) + 1


def slab_of(geometry: VolumeBeam, slices: range) -> Slab:
    return _slab(slices, *slices_reached(geometry))


def plan_slabs(geometry: VolumeBeam, most_slices: int) -> list[Slab]:
    """Slabs of `most_slices`, and the rest. Slices that no view sees go with a neighbour."""
    first, stop = slices_reached(geometry)
    low, high = np.clip([first.min(), stop.max()], 0, geometry.slices)
    borders = [*range(low, high, most_slices), high]
    seen = [a for a, b in pairwise(borders) if len(_slab(range(a, b), first, stop).views)]
    borders = [0, *seen[1:], geometry.slices]
    return [_slab(range(a, b), first, stop) for a, b in pairwise(borders)]


def _slab(slices: range, first: Array, stop: Array) -> Slab:
    sees = (stop > slices.start - _NEIGHBOURS) & (first < slices.stop + _NEIGHBOURS)
    return Slab(slices, np.flatnonzero(sees))
