"""The compiled loops of `rebinning.py` and `weighted.py`."""

import math
from typing import NamedTuple

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import kernel, part

LANES = 4  # channels at a time
_VOXEL = simd.lanes(LANES)
# A wedge is the rays of one cell of a parallel view. Its source is SOURCE_Z high, and DISTANCE from
# their nearest point to the axis. There, row r is FIRST_ROW + r ROW_STEP high. All are in mm.
SOURCE_Z, DISTANCE, FIRST_ROW, ROW_STEP = range(WEDGE_FIELDS := 4)
_NEAREST = 0.02  # of DISTANCE: a voxel closer to the source than this is taken to be there


class Grid(NamedTuple):
    slice_mm: float
    pixel_mm: float
    first_t_mm: float
    cell_mm: float


class Views(NamedTuple):
    """The filtered parallel views of a few directions."""

    values: Array  # (view, cell, row + 1, lane); the last row is zeros
    wedges: Array  # (view, cell, field)
    across: Array  # (view, 2): cos θ and sin θ
    weights: Array  # (view,)
    order: Array  # (view,): sorted by direction
    starts: Array  # (direction + 1,): in `order`


@kernel
def rebin(
    sinograms: Array, views: Array, later: Array, shadows: Array, wedges: Array, out: Array,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Fill `out` (channel, parallel view, row, cell) from two `views` (parallel view, cell, 2).

    `later` is the second one's share. Beside the detector there is nothing; above and below it,
    the object is taken to go on unchanged.
    """
    channels, count, rows, cells = out.shape
    _, all_views, height, width = sinograms.shape
    knots = shadows.shape[3]
    for line in range(count * rows * share // shares, count * rows * (share + 1) // shares):
        index, row = divmod(line, rows)
        place = row * (knots - 1) / max(rows - 1, 1)
        knot = min(int(place), knots - 2)
        for cell in range(cells):
            wedge = (index * cells + cell) * WEDGE_FIELDS
            rise = simd.item(wedges, wedge + FIRST_ROW) + row * simd.item(wedges, wedge + ROW_STEP)
            slope = (rise - simd.item(wedges, wedge + SOURCE_Z)) / simd.item(
                wedges, wedge + DISTANCE
            )
            cosine = 1 / math.sqrt(1 + slope * slope)
            for channel in range(channels):
                simd.set_item(out, (channel * count * rows + line) * cells + cell, 0)
            for side in range(2):
                pair = (index * cells + cell) * 2 + side
                v = _between(shadows, (pair * knots + knot) * 2, 2, place - knot)
                u = _between(shadows, (pair * knots + knot) * 2 + 1, 2, place - knot)
                weight = cosine * abs(1 - side - simd.item(later, index * cells + cell))
                weight *= min(max(min(u + 1, width - u), 0.0), 1.0)
                v, u = min(max(v, 0.0), height - 1.0), min(max(u, 0.0), width - 1.0)
                right, up = int(u < width - 1), width * int(v < height - 1)
                at = (simd.item(views, pair) * height + int(v)) * width + int(u)
                for channel in range(channels):
                    below = _between(sinograms, at, right, u - int(u))
                    above = _between(sinograms, at + up, right, u - int(u))
                    target = (channel * count * rows + line) * cells + cell
                    value = weight * (below + (above - below) * (v - int(v)))
                    simd.set_item(out, target, simd.item(out, target) + value)
                    at += all_views * height * width


@part
def _between(array: Array, at: int, step: int, share: float) -> float:
    first = simd.item(array, at)
    return first + (simd.item(array, at + step) - first) * share


@kernel
def backproject(
    views: Views, grid: Grid, row_weights: Array, out: Array, sums: Array, weights: Array,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Add each direction's weighted mean to `out` (row, col, slice, lane)."""
    rows, cols, slices, _ = out.shape
    for pixel in range(rows * cols * share // shares, rows * cols * (share + 1) // shares):
        x = (pixel % cols - (cols - 1) / 2) * grid.pixel_mm
        y = ((rows - 1) / 2 - pixel // cols) * grid.pixel_mm
        for direction in range(len(views.starts) - 1):
            for level in range(slices):
                simd.store(sums, level * LANES, simd.full(0, _VOXEL))
                simd.set_item(weights, level, 0)
            for index in range(views.starts[direction], views.starts[direction + 1]):
                _add_view(views, views.order[index], x, y, grid, row_weights, sums, weights)
            _add_means(sums, weights, out, pixel * slices * LANES)


@part
def _add_view(
    views: Views, view: int, x: float, y: float, grid: Grid, row_weights: Array, sums: Array,
    weights: Array,
) -> None:  # fmt: skip
    """To the slices above (x, y) that fall on its rows."""
    _, cells, stride, _ = views.values.shape
    rows, slices = stride - 1, len(weights)
    cos, sin = views.across[view, 0], views.across[view, 1]
    cell = min(max((x * cos + y * sin - grid.first_t_mm) / grid.cell_mm, 0.0), cells - 1.001)
    right, wedge = cell - int(cell), (view * cells + int(cell)) * WEDGE_FIELDS
    source_z = _between(views.wedges, wedge + SOURCE_Z, WEDGE_FIELDS, right)
    distance = _between(views.wedges, wedge + DISTANCE, WEDGE_FIELDS, right)
    first_row = _between(views.wedges, wedge + FIRST_ROW, WEDGE_FIELDS, right)
    row_step = _between(views.wedges, wedge + ROW_STEP, WEDGE_FIELDS, right)
    zoom = distance / max(distance + y * cos - x * sin, _NEAREST * distance)
    lowest_z = -(slices - 1) / 2 * grid.slice_mm
    lowest = (source_z + (lowest_z - source_z) * zoom - first_row) / row_step
    step = grid.slice_mm * zoom / row_step
    first = math.ceil(min(max((-0.5 - lowest) / step, 0.0), slices))
    stop = math.floor(min(max((rows - 0.5 - lowest) / step + 1, 0.0), slices))
    start, to_table = (view * cells + int(cell)) * stride * LANES, (len(row_weights) - 1) / rows
    for level in range(first, stop):
        row = lowest + step * level
        weight = simd.item(row_weights, int((row + 0.5) * to_table + 0.5)) * views.weights[view]
        row = min(max(row, 0.0), rows - 1.0)
        at, up = start + int(row) * LANES, row - int(row)
        near = simd.load(views.values, at, _VOXEL)
        near += (simd.load(views.values, at + LANES, _VOXEL) - near) * up
        far = simd.load(views.values, at + stride * LANES, _VOXEL)
        far += (simd.load(views.values, at + (stride + 1) * LANES, _VOXEL) - far) * up
        value = (near + (far - near) * right) * weight
        simd.store(sums, level * LANES, simd.load(sums, level * LANES, _VOXEL) + value)
        simd.set_item(weights, level, simd.item(weights, level) + weight)


@part
def _add_means(sums: Array, weights: Array, out: Array, start: int) -> None:
    """A slice that no view sees takes the nearest one's mean, as if the object went on."""
    done, slices = 0, len(weights)
    mean = simd.full(0, _VOXEL)
    for level in range(slices + 1):
        if level < slices and simd.item(weights, level) == 0:
            continue
        below = mean
        if level < slices:
            mean = simd.load(sums, level * LANES, _VOXEL) * (1 / simd.item(weights, level))
        for unseen in range(done, min(level + 1, slices)):
            is_lower = done > 0 and 2 * unseen < done - 1 + level
            at = start + unseen * LANES
            simd.store(out, at, simd.load(out, at, _VOXEL) + (below if is_lower else mean))
        done = level + 1
