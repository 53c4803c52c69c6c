"""The tables from which the cone's kernels follow its rays.

Seen from above, the rays of one detector column are a single line. A point on them is named by its
time t: 0 at the source, and 1 at the detector. A ray's height is t times its detector row's, so
the times at which rays change slices are the same in every column and view. They are listed once.
"""

import collections
import math

import numpy as np

from msctbench.checks import Array
from msctbench.projection.backends import cone_kernels as kernels
from msctbench.projection.geometry import ConeBeam

# A ray along a voxel border is traced twice, this many voxels to either side, at half the weight.
_ASIDE = 1e-6
# In a geometry of round numbers, a ray may change slices just as it leaves a tile, and rounding
# could put the change on both sides or on neither. This factor on the heights breaks such ties.
_UNTIE = 1 + math.pi * 1e-10


def list_lines(geometry: ConeBeam) -> tuple[Array, Array]:
    """The kernels' table of lines, in the order of the views, and where each view starts in it."""
    view = np.radians(geometry.angles_deg)[:, None]
    heading = view - geometry.fan_angles()
    radius = geometry.source_origin_mm / geometry.pixel_mm
    reach = geometry.column_distances_mm() / geometry.pixel_mm
    table = np.empty((*heading.shape, kernels.LINE_FIELDS))
    table[..., kernels.ROW] = geometry.image_shape[1] / 2 + radius * np.cos(view)
    table[..., kernels.COL] = geometry.image_shape[2] / 2 + radius * np.sin(view)
    table[..., kernels.ROW_SPEED] = -reach * np.cos(heading)
    table[..., kernels.COL_SPEED] = -reach * np.sin(heading)
    table[..., kernels.SHARE] = 1
    table[..., kernels.COLUMN] = np.arange(heading.size).reshape(heading.shape)
    table = table.reshape(heading.size, -1)
    for start, speed in ((kernels.ROW, kernels.ROW_SPEED), (kernels.COL, kernels.COL_SPEED)):
        along = np.abs(table[:, speed]) < _ASIDE / 10
        table[along, speed] = _ASIDE * 1e-12  # not zero, as the kernels divide by it
        on_border = along & (np.abs(table[:, start] - table[:, start].round()) < _ASIDE / 2)
        table[on_border, kernels.SHARE] /= 2
        twins = table[on_border]
        table[on_border, start] -= _ASIDE
        twins[:, start] += _ASIDE
        table = np.insert(table, np.flatnonzero(on_border), twins, axis=0)
    firsts = np.arange(geometry.views + 1) * geometry.detectors
    return table, np.searchsorted(table[:, kernels.COLUMN], firsts)


def list_climbs(geometry: ConeBeam) -> tuple[Array, Array, Array]:
    """A column's rays, from the lowest: slices risen by t = 1, detector row, and share of it."""
    climbs = geometry.row_positions_mm() / geometry.slice_mm * _UNTIE
    level = np.abs(climbs) < _ASIDE
    rows = np.repeat(np.arange(geometry.rows), 1 + level)
    climbs = climbs[rows]
    climbs[level[rows]] = np.tile([-_ASIDE, _ASIDE], level.sum())
    return climbs, rows, np.where(level[rows], 0.5, 1.0)


def list_crossings(geometry: ConeBeam, climbs: Array, slices: int) -> kernels.Crossings:
    """Every change among the top `slices` that can happen over the image, in order of time."""
    level = slices + 1 - geometry.slices / 2
    corner_mm = geometry.corner_mm
    distances_mm = geometry.column_distances_mm()
    earliest = (geometry.source_origin_mm - corner_mm) / distances_mm.max() / _UNTIE
    latest = (geometry.source_origin_mm + corner_mm) / distances_mm.min() * _UNTIE
    # Border b lies between the packed slices b and b + 1.
    times = (np.arange(slices + 1) + 1 - level) / climbs[:, None]
    rays, borders = np.nonzero((times >= earliest) & (times <= latest))
    order = np.argsort(times[rays, borders], kind="stable")
    rays, borders = rays[order], borders[order]
    times = times[rays, borders]
    rising = climbs[rays] > 0
    left = np.where(rising, borders, borders + 1)
    entered = np.where(rising, borders + 1, borders)
    places = np.clip(climbs * earliest + level, 0, slices + 1)
    inside = collections.Counter(places.astype(int).tolist())
    occupied = []
    for old, new in zip(left.tolist(), entered.tolist(), strict=True):
        inside[old] -= 1
        inside[new] += 1
        occupied.append(inside[old] > 0)
    return kernels.Crossings(
        times=np.append(times, np.inf),
        moves=np.stack([rays, left, entered], axis=1).astype(np.int32),
        occupied=np.array(occupied, np.float32),
        climbs=climbs,
        level=level,
        top=slices + 1.0,
    )
