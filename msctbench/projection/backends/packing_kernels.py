"""Compiled loops of `slice_tracer.py` that move images and sinograms into lanes, and back."""

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import kernel
from msctbench.projection.backends import slice_kernels

BORDER = slice_kernels.BORDER
QUAD = 4  # lanes
_QUAD = simd.lanes(QUAD)
_EXCHANGED = 128  # rays


@kernel
def pack_images(pixels: Array, copies: Array, packed: Array, share: int, shares: int) -> None:
    """Fill `packed` from `pixels` (row, col, channel), which has `QUAD` spare numbers behind it.

    Channels go four at a time. What that writes too much, the next copy or pixel overwrites.
    """
    size, _, channels = pixels.shape
    rows, width, lanes = packed.shape
    for row in range(rows * share // shares, rows * (share + 1) // shares):
        for at in range(row * width * lanes, (row + 1) * width * lanes):
            simd.set_item(packed, at, 0)
        for col in range(size if row < size else 0):
            target = (row * width + BORDER + col) * lanes
            for copy in range(len(copies)):
                source = simd.item(copies, 3 * copy) + row * simd.item(copies, 3 * copy + 1)
                source = (source + col * simd.item(copies, 3 * copy + 2)) * channels
                simd.store(packed, target, simd.load(pixels, source, _QUAD))
                for first in range(QUAD, channels, QUAD):
                    simd.store(packed, target + first, simd.load(pixels, source + first, _QUAD))
                target += channels
        simd.store(packed, (row * width + BORDER + size) * lanes, simd.full(0, _QUAD))


@kernel
def unpack_images(
    packed: Array, copy_rows: Array, copy_cols: Array, tiles: Array, images: Array, sums: Array,
    share: int, shares: int,
) -> None:  # fmt: skip
    """The adjoint of `pack_images`: add every copy to `images` (channel, row, col).

    Rows of `tiles` are (top, bottom, left, right). Four channels of one are summed in `sums`,
    which has `QUAD` numbers for each pixel of the largest.
    """
    channels, size, _ = images.shape
    _, width, lanes = packed.shape
    for tile in range(len(tiles) * share // shares, len(tiles) * (share + 1) // shares):
        top, left = tiles[tile, 0], tiles[tile, 2]
        rows, cols = tiles[tile, 1] - top, tiles[tile, 3] - left
        for first in range(0, channels, QUAD):
            for at in range(rows * cols * QUAD):
                simd.set_item(sums, at, 0)
            for copy in range(len(copy_rows)):
                down = (copy_rows[copy, 1] * width + copy_cols[copy, 1]) * lanes
                across = (copy_rows[copy, 2] * width + copy_cols[copy, 2]) * lanes
                corner = (copy_rows[copy, 0] * width + copy_cols[copy, 0] + BORDER) * lanes
                corner += top * down + left * across + copy * channels + first
                for row in range(rows):
                    for col in range(cols):
                        at = (row * cols + col) * QUAD
                        added = simd.load(packed, corner + row * down + col * across, _QUAD)
                        simd.store(sums, at, simd.load(sums, at, _QUAD) + added)
            for lane in range(min(QUAD, channels - first)):
                for row in range(rows):
                    target = ((first + lane) * size + top + row) * size + left
                    for col in range(cols):
                        added = simd.item(sums, (row * cols + col) * QUAD + lane)
                        simd.set_item(images, target + col, simd.item(images, target + col) + added)


@kernel
def exchange_rays(
    lanes: Array, targets: Array, row_mm: Array, sinograms: Array, outwards: bool,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Copy `lanes` (ray, lane) out to `sinograms` (channel, flat ray), or in, times `row_mm`."""
    channels, rays = sinograms.shape
    count, copies = targets.shape
    width, end = lanes.shape[1], count * (share + 1) // shares
    for first in range(count * share // shares, end, _EXCHANGED):
        last = min(first + _EXCHANGED, end)
        for at in range(first * width, (first if outwards else last) * width):
            simd.set_item(lanes, at, 0)
        for lane in range(copies * channels):
            copy, channel = divmod(lane, channels)
            for ray in range(first, last):
                target, length = simd.item(targets, ray * copies + copy), simd.item(row_mm, ray)
                inner, outer = ray * width + lane, channel * rays + target
                if target < 0:
                    continue
                if outwards:
                    simd.set_item(sinograms, outer, simd.item(lanes, inner) * length)
                else:
                    simd.set_item(lanes, inner, simd.item(sinograms, outer) * length)
