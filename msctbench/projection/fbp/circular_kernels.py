"""The compiled loops of `circular.py`: pixel-driven back-projection with linear interpolation."""

import math
from typing import NamedTuple

from msctbench.checks import Array
from msctbench.compiled import blocks, simd
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.jit import kernel, part

LANES, VOLUME_LANES = 8, 4  # channels at a time
_VOXEL = simd.lanes(VOLUME_LANES)
_CHANNELS, _PIXELS = simd.lanes(LANES), simd.lanes(WIDTH)
VIEWS_AT_ONCE = 16


class Detector(NamedTuple):
    centre_cell: float  # where the centre of rotation falls
    cells_a_pixel: float  # at the centre of rotation
    nearness: float  # 1 / the source's distance in pixels; 0 for parallel rays
    curved: bool


@part
def _arctangent(x: blocks.Vector) -> blocks.Vector:
    """Halving the angle twice leaves |x| < 0.42, where the series is good to 1e-7."""
    for _ in range(2):
        x = x / (1 + simd.sqrt(1 + x * x))
    total = blocks.constant(1 / 13)
    for order in range(11, 0, -2):
        total = 1 / order - total * (x * x)
    return 4 * x * total


@kernel
def interpolate_back(
    filtered: Array, directions: Array, detector: Detector, cols: int, out: Array,
    addresses: Array, weights: Array, share: int, shares: int,
) -> None:  # fmt: skip
    """Add `filtered` (view, cell, lane), whose outer cells are zero, to `out` (row, col, lane).

    `directions` is (view, 2): cos θ and sin θ.
    """
    views, count, _ = filtered.shape
    rows, width, _ = out.shape
    centre_cell, cells_a_pixel, nearness, curved = detector
    middle = (cols - 1) / 2
    for first in range(0, views, VIEWS_AT_ONCE):
        batch = min(VIEWS_AT_ONCE, views - first)
        for row in range(rows * share // shares, rows * (share + 1) // shares):
            for col in range(0, width, WIDTH):
                x = simd.minimum(simd.ramp(_PIXELS) + (col - middle), middle)
                y = (rows - 1) / 2 - row
                for view in range(batch):
                    cos, sin = directions[first + view, 0], directions[first + view, 1]
                    zoom = 1 / (x * (-sin * nearness) + (1 + y * cos * nearness))
                    along, weight = (x * cos + y * sin) * zoom, zoom * zoom
                    if curved:
                        tangent = along * nearness
                        along = _arctangent(tangent) * (1 / nearness)
                        weight /= 1 + tangent * tangent
                    cell = along * cells_a_pixel + centre_cell
                    cell = simd.minimum(simd.maximum(cell, 0), count - 1.5)
                    left = simd.nearest(cell - 0.5)
                    simd.store(addresses, view * WIDTH, (left + view * count) * LANES)
                    blocks.put(weights, 2 * view, (1 - (cell - left)) * weight)
                    blocks.put(weights, 2 * view + 1, (cell - left) * weight)
                source = filtered[first]
                for pixel in range(WIDTH):
                    target = (row * width + col + pixel) * LANES
                    a, b = simd.load(out, target, _CHANNELS), simd.full(0, _CHANNELS)
                    for view in range(batch):
                        at, pair = (
                            simd.item(addresses, view * WIDTH + pixel),
                            2 * view * WIDTH + pixel,
                        )
                        a += simd.load(source, at, _CHANNELS) * simd.item(weights, pair)
                        right = simd.load(source, at + LANES, _CHANNELS)
                        b += right * simd.item(weights, pair + WIDTH)
                    simd.store(out, target, a + b)


@kernel
def interpolate_volume(
    filtered: Array, directions: Array, detector: Detector, rows: tuple[float, float, float],
    out: Array, column: Array, share: int, shares: int,
) -> None:  # fmt: skip
    """Add `filtered` (view, cell, detector row, lane) to `out` (row, col, slice, lane).

    `rows` is the detector row and the slice in the source's plane, and rows a slice at the axis.
    A voxel above or below the cone takes the nearest row, as if the object went on unchanged.
    """
    views, count, height, lanes = filtered.shape
    lines, cols, slices, _ = out.shape
    centre_cell, cells_a_pixel, nearness, curved = detector
    depth = height * lanes
    simd.store(column, depth, simd.full(0, _VOXEL))
    for pixel in range(lines * cols * share // shares, lines * cols * (share + 1) // shares):
        x, y = pixel % cols - (cols - 1) / 2, (lines - 1) / 2 - pixel // cols
        for view in range(views):
            cos, sin = directions[view, 0], directions[view, 1]
            zoom = 1 / (1 + (y * cos - x * sin) * nearness)
            along = (x * cos + y * sin) * zoom
            if curved:
                zoom /= math.sqrt(1 + (along * nearness) ** 2)
                along = math.atan(along * nearness) / nearness
            cell = min(max(along * cells_a_pixel + centre_cell, 0.0), count - 1.5)
            start, right = (view * count + int(cell)) * depth, (cell - int(cell)) * zoom**2
            for at in range(0, depth, VOLUME_LANES):
                blend = simd.load(filtered, start + at, _VOXEL) * (zoom**2 - right)
                blend += simd.load(filtered, start + depth + at, _VOXEL) * right
                simd.store(column, at, blend)
            step = rows[2] * zoom
            lowest = rows[0] - step * rows[1]
            for level in range(slices):
                row = min(max(lowest + step * level, 0.0), height - 1.0)
                below = simd.load(column, int(row) * VOLUME_LANES, _VOXEL)
                above = simd.load(column, (int(row) + 1) * VOLUME_LANES, _VOXEL)
                at = (pixel * slices + level) * VOLUME_LANES
                value = below + (above - below) * (row - int(row))
                simd.store(out, at, simd.load(out, at, _VOXEL) + value)
