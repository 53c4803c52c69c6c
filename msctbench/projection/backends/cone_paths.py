"""The tables from which the cone's kernels follow its rays.

Seen from above, the rays of one detector column are a single line. A point on them is named by its
time t: 0 at the source, and 1 at the detector. A ray rises by t times its detector row's height
above the source, so the times at which rays change slices are the same in every column. They are
listed once for each view, and views at the same heights share their list.
"""

import math

import numpy as np

from msctbench.checks import Array
from msctbench.projection.backends import cone_kernels as kernels
from msctbench.projection.geometry import VolumeBeam
from msctbench.projection.geometry.poses import centred

# A ray along a voxel border is traced twice, this many voxels to either side, at half the weight.
_ASIDE = 1e-6
# In a geometry of round numbers, a ray may change slices just as it leaves a tile, and rounding
# could put the change on both sides or on neither. This factor on the heights breaks such ties.
_UNTIE = 1 + math.pi * 1e-10
_MARGIN = 1e-6  # of the way across the image, by which the listed times reach beyond it


def list_lines(geometry: VolumeBeam, tables: Array) -> tuple[Array, Array]:
    """The kernels' table of lines, in the order of the views, and where each view starts in it.

    `tables` is (view,): the number of each view's list of crossings.
    """
    _, rows, cols = geometry.image_shape
    sources = geometry.poses.sources[:, None] / geometry.pixel_mm
    speeds = _reaches_mm(geometry) / geometry.pixel_mm
    table: Array = np.empty((geometry.views, geometry.detectors, kernels.LINE_FIELDS))
    table[..., kernels.ROW] = rows / 2 - sources[..., 1]
    table[..., kernels.COL] = cols / 2 + sources[..., 0]
    table[..., kernels.ROW_SPEED] = -speeds[..., 1]
    table[..., kernels.COL_SPEED] = speeds[..., 0]
    table[..., kernels.SHARE] = 1
    table[..., kernels.TABLE] = tables[:, None]
    table = table.reshape(-1, kernels.LINE_FIELDS)
    table[:, kernels.COLUMN] = np.arange(len(table))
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


def list_climbs(geometry: VolumeBeam) -> tuple[Array, Array, Array]:
    """A column's rays: slices risen by t = 1 (view, ray), detector row, and share of that row."""
    poses = geometry.poses
    middle_mm = (poses.centres - poses.sources)[:, 2:]
    heights_mm = middle_mm + poses.row_steps[:, 2:] * centred(geometry.rows)
    climbs = heights_mm / geometry.slice_mm * _UNTIE
    level = np.abs(climbs) < _ASIDE
    twinned = level.any(axis=0)
    rows = np.repeat(np.arange(geometry.rows), 1 + twinned)
    asides = np.where(np.diff(rows, prepend=-1) == 0, _ASIDE, -_ASIDE)
    return np.where(level[:, rows], asides, climbs[:, rows]), rows, np.where(twinned[rows], 0.5, 1)


def list_crossings(
    geometry: VolumeBeam, climbs: Array, slices: int
) -> tuple[kernels.Crossings, Array]:
    """Every change among the top `slices` that can happen over the image, and each view's list."""
    sources = geometry.poses.sources
    levels = slices + 1 - geometry.slices / 2 + sources[:, 2] / geometry.slice_mm
    radii_mm = np.hypot(*sources.T[:2])[:, None]
    distances_mm = np.hypot(*np.moveaxis(_reaches_mm(geometry), -1, 0))
    corner_mm = geometry.corner_mm * (1 + _MARGIN)
    earliest = ((radii_mm - corner_mm) / distances_mm).min()
    latest = ((radii_mm + corner_mm) / distances_mm).max()
    heights, tables = np.unique(np.column_stack([levels, climbs]), axis=0, return_inverse=True)
    levels, climbs = heights[:, 0].copy(), heights[:, 1:].copy()
    lists = [
        _list_of_view(level, own, slices, (earliest, latest))
        for level, own in zip(levels, climbs, strict=True)
    ]
    times, moves, occupied = (np.concatenate(part) for part in zip(*lists, strict=True))
    crossings = kernels.Crossings(
        starts=np.cumsum([0, *(len(own[0]) for own in lists)]),
        times=times,
        moves=moves.astype(np.int32),
        occupied=occupied.astype(np.float32),
        climbs=climbs,
        levels=levels,
        top=slices + 1.0,
        most_slices=int(np.ptp(climbs, axis=1).max() * latest) + 2,
    )
    return crossings, tables.ravel()


def _list_of_view(
    level: float, climbs: Array, slices: int, span: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """`Crossings`' times, moves and occupied, with a last entry at an infinite time."""
    first, last = (np.clip(climbs * time + level, 0, slices + 1).astype(int) for time in span)
    counts = np.abs(last - first)
    rays = np.repeat(np.arange(len(climbs)), counts)
    earlier = np.arange(len(rays)) - np.repeat(np.cumsum(counts) - counts, counts)
    upwards = np.sign(last - first)[rays]
    left = first[rays] + upwards * earlier
    moves = np.stack([rays, left, left + upwards], axis=1)
    times = (moves[:, 1:].max(axis=1) - level) / climbs[rays]
    order = np.argsort(times, kind="stable")
    moves = moves[order]
    occupied = _rays_in_slice(first, moves[:, 1:])[:, 0] > 0
    return np.append(times[order], np.inf), np.vstack([moves, [0, 0, 0]]), np.append(occupied, 0)


def _rays_in_slice(first: Array, moves: Array) -> Array:
    """(move, 2): after each move, how many rays are in the slice left, and in the one entered."""
    places = np.concatenate([first, moves.ravel()])
    changes = np.concatenate([np.ones(len(first), int), np.tile([-1, 1], len(moves))])
    order = np.argsort(places, kind="stable")
    totals = np.cumsum(changes[order])
    before = (totals - changes[order])[np.searchsorted(places[order], places[order])]
    counts = np.empty_like(totals)
    counts[order] = totals - before
    return counts[len(first) :].reshape(-1, 2)


def _reaches_mm(geometry: VolumeBeam) -> Array:
    """(view, detector, 2): (x, y) from the source to each column."""
    poses = geometry.poses
    return (poses.middle_row_mm(centred(geometry.detectors)) - poses.sources[:, None])[..., :2]
