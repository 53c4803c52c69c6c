"""Compiled loops of `parallel_tracer.py`.

Both directions gather. Sixteen neighbouring rays meet an image row within 32 pixels, and a tile
of pixels meets a view within 16 cells. So one loaded window serves many results, each of which
blends two neighbouring entries of it.

A table is (line, channel, entry), with `WINDOW` zeros before each run of entries, and after the
last. The lines are the images' rows and then their columns, or else the views.
"""

from typing import NamedTuple

from msctbench.checks import Array
from msctbench.compiled import pairs, simd, windows
from msctbench.compiled.jit import kernel, part
from msctbench.compiled.windows import LANES, PARTS, POSITION_BITS, WINDOW

TILE = 8  # pixels a side, which fill a vector
_RAYS, _PIXELS = simd.lanes(LANES), simd.lanes(TILE * TILE)
_TWICE = simd.lanes(2 * LANES)  # two sums a ray, so that no addition waits for the last
_LINE = simd.lanes(TILE)
# These keep what neighbouring views, or neighbouring tiles, look up in the first-level cache.
_STRIP = 32  # rows
_FORWARD_VIEWS, _BACK_VIEWS = 8, 48
_Channels = tuple[int, ...]


class Views(NamedTuple):
    """Where each view looks, in the fixed-point numbers of `windows`."""

    place: Array  # (view,) in the sinogram
    first_line: Array  # (view,) in the table
    origin: Array  # (view,): the least position of the first vector
    down: Array  # (view,): how far it moves with each row
    across: Array  # (view,): and with each ray, or each column
    offsets: Array  # (view, lane): from the least position in a vector to each lane's
    weights: Array  # (view, 4) float32, in mm; the kernels name them


@part
def _window(position: int, entries: int) -> int:
    """Where it starts in a run. One that lies beyond either end holds zeros only."""
    return min(max(position >> POSITION_BITS, -WINDOW), entries) + WINDOW


@part
def _misses(position: int, down: int, across: int, size: int) -> bool:
    """Whether the rays of a vector pass beside the image, all through their strip."""
    drift = (_STRIP - PARTS) * down
    span = (LANES - 1) * abs(across) + (PARTS - 1) * abs(down)
    least = position + min(drift, 0) >> POSITION_BITS
    most = position + span + max(drift, 0) >> POSITION_BITS
    return most < -1 or least >= size


@kernel
def project(
    table: Array, size: int, views: Views, sinograms: Array, channels: _Channels,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Add a share of the views to `sinograms`. A vector holds 16 rays in each of four rows.

    A ray's `whole` path through a row lies in two pixels.
    """
    count, (_, lines, cells) = len(views.place), sinograms.shape
    pitches = table.shape[2], len(channels) * table.shape[2]
    end = count * (share + 1) // shares
    for batch in range(count * share // shares, end, _FORWARD_VIEWS):
        for top in range(0, size, _STRIP):
            for first in range(0, cells, LANES):
                start = min(first, cells - LANES)  # the last vector overlaps the one before
                new = simd.where_less(simd.ramp(_RAYS), first - start, 0, 1)
                for view in range(batch, min(batch + _FORWARD_VIEWS, end)):
                    down = views.down[view]
                    position = views.origin[view] + top * down + start * views.across[view]
                    if _misses(position, down, views.across[view], size):
                        continue
                    whole, rise = views.weights[view, 0], views.weights[view, 1]
                    line = (views.first_line[view] + top) * pitches[1]
                    sums = windows.no_sums(channels, _TWICE)
                    for _ in range(top, min(top + _STRIP, size), PARTS):
                        places, lacking = windows.locate(
                            views.offsets, view * len(_PIXELS), position
                        )
                        left = simd.minimum(lacking * rise, whole)
                        at = line + _window(position, size)
                        sums = windows.blend_wide(
                            table, at, pitches, places, (left, whole - left), sums
                        )
                        position += PARTS * down
                        line += PARTS * pitches[1]
                    for channel in range(len(sums)):
                        at = (channel * lines + views.place[view]) * cells + start
                        total = pairs.add_pixels(sums[channel], new, _RAYS) * new
                        simd.store(sinograms, at, simd.load(sinograms, at, _RAYS) + total)


@kernel
def backproject(
    table: Array, cells: int, views: Views, tiles: Array, channels: _Channels,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Add to a share of the rows of `tiles` (row, col, channel, pixel).

    A pixel's chord, against a ray's offset, is a trapezoid of height `whole`. Only the two rays on
    either side of its centre can lie under it.
    """
    count, (rows, cols, _, _) = len(views.place), tiles.shape
    pitches = table.shape[2], 0
    for batch in range(0, count, _BACK_VIEWS):
        for row in range(rows * share // shares, rows * (share + 1) // shares):
            for col in range(cols):
                sums = windows.no_sums(channels, _PIXELS)
                for view in range(batch, min(batch + _BACK_VIEWS, count)):
                    moved = row * simd.item(views.down, view) + col * simd.item(views.across, view)
                    position = simd.item(views.origin, view) + TILE * moved
                    places, lacking = windows.locate(views.offsets, view * len(_PIXELS), position)
                    whole = simd.item(views.weights, 4 * view)
                    rise = simd.item(views.weights, 4 * view + 1)
                    before = lacking * rise + simd.item(views.weights, 4 * view + 2)
                    after = lacking * -rise + simd.item(views.weights, 4 * view + 3)
                    before = simd.minimum(simd.maximum(before, 0), whole)
                    after = simd.minimum(simd.maximum(after, 0), whole)
                    at = simd.item(views.first_line, view) * len(channels) * pitches[0]
                    at += _window(position, cells)
                    sums = windows.blend_narrow(table, at, pitches, places, (before, after), sums)
                for channel in range(len(sums)):
                    at = ((row * cols + col) * len(sums) + channel) * len(_PIXELS)
                    simd.store(tiles, at, simd.load(tiles, at, _PIXELS) + sums[channel])


@kernel
def copy_columns(images: Array, table: Array, share: int, shares: int) -> None:
    """Copy `images` (channel, row, col) into the runs of a table whose lines are columns."""
    channels, size, _ = images.shape
    pitch = table.shape[2]
    for top in range(0, size, TILE):
        for channel in range(channels):
            for col in range(size * share // shares, size * (share + 1) // shares):
                source = (channel * size + top) * size + col
                target = (col * channels + channel) * pitch + WINDOW + top
                for row in range(min(TILE, size - top)):
                    simd.set_item(table, target + row, simd.item(images, source + row * size))


@kernel
def copy_tiles(tiles: Array, images: Array) -> None:
    """From (row, col, channel, pixel) to (channel, row, col), with `TILE` spare numbers behind."""
    channels, size, _ = images.shape
    for channel in range(channels):
        for row in range(size):
            for col in range(len(tiles)):
                tile = (row // TILE * len(tiles) + col) * channels + channel
                line = simd.load(tiles, (tile * TILE + row % TILE) * TILE, _LINE)
                simd.store(images, (channel * size + row) * size + col * TILE, line)
