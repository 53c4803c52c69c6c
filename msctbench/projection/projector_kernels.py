"""Compiled loops of `projector.py`.

The image is packed as (row, col, lane), a lane for each symmetric copy and channel, with a border
of zeros left and right. A ray meets at most two neighbouring pixels of a row: those on either side
of the pixel edge nearest to where it passes the row's middle. Edges and shares are computed for a
strip of rows at once, and never stored. Rays go in chunks, so that both a chunk's sums and the
part of the strip that it crosses stay in the cache, whatever the image's size.
"""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import kernel, part

STRIP = 32  # rows
BORDER = 2  # columns
BATCH = 16  # rays traced before any is used, which hides the latency of tracing
CHUNK = 2048  # rays
_EXCHANGED = 128  # rays
TAIL, QUAD = 8, 4  # lanes
_ROWS, _TAIL, _QUAD = simd.lanes(STRIP), simd.lanes(TAIL), simd.lanes(QUAD)
_Lanes = tuple[int, ...]
_Rays = tuple[Array, Array, Array]


@part
def _trace(
    rays: _Rays, first: int, last: int, row: int, size: int, width: int, lanes: int, found: _Rays
) -> int:
    """Trace rays through the strip that starts at `row`; return how many meet the image there.

    For those, `found` gets the ray, and for each row the left pixel's address and both shares.
    """
    column, slope, steepness = rays
    hits, addresses, shares = found
    steps = simd.ramp(_ROWS)
    row_starts, count = steps * (width * lanes), 0
    for ray in range(first, last):
        tilt = simd.item(slope, ray)
        start = simd.item(column, ray) + tilt * row
        middle = start + tilt * ((STRIP - 1) / 2)
        if abs(middle - size / 2) > size / 2 + abs(tilt) * (STRIP / 2) + 1e-3:
            continue
        # Relative to a nearby edge, float32 is exact enough even for nearly vertical rays.
        origin = np.rint(start)
        position = steps * tilt + (start - origin)
        edge = simd.nearest(position)
        share = (edge - position) * simd.item(steepness, ray) + 0.5
        share = simd.minimum(simd.maximum(share, 0), 1)
        if abs(middle - size / 2) > size / 2 - abs(tilt) * (STRIP / 2):  # it leaves the image
            edge = simd.minimum(simd.maximum(edge, 1 - BORDER - origin), size + 1 - origin)
        simd.store(shares, 2 * count * STRIP, share)
        simd.store(shares, (2 * count + 1) * STRIP, 1 - share)
        simd.store(
            addresses, count * STRIP, edge * lanes + (row_starts + (origin + (BORDER - 1)) * lanes)
        )
        simd.set_item(hits, count, ray)
        count += 1
    return count


@part
def _collect(
    strip: Array, found: _Rays, hit: int, sums: Array, lane: int, lanes: int, vector: _Lanes
) -> None:
    """Add a ray's path through the strip to its sums, for one vector of lanes from `lane`."""
    hits, addresses, shares = found
    a = b = c = d = simd.full(0, vector)  # four sums, so that no addition waits for the last
    for step in range(0, STRIP, 2):
        at, share = simd.item(addresses, hit * STRIP + step) + lane, 2 * hit * STRIP + step
        a += simd.load(strip, at, vector) * simd.item(shares, share)
        b += simd.load(strip, at + lanes, vector) * simd.item(shares, share + STRIP)
        at = simd.item(addresses, hit * STRIP + step + 1) + lane
        if len(vector) > 16:  # wide vectors overlap by themselves, and four would not fit
            a += simd.load(strip, at, vector) * simd.item(shares, share + 1)
            b += simd.load(strip, at + lanes, vector) * simd.item(shares, share + STRIP + 1)
        else:
            c += simd.load(strip, at, vector) * simd.item(shares, share + 1)
            d += simd.load(strip, at + lanes, vector) * simd.item(shares, share + STRIP + 1)
    at = simd.item(hits, hit) * lanes + lane
    simd.store(sums, at, simd.load(sums, at, vector) + ((a + b) + (c + d)))


@part
def _spread(
    strip: Array, found: _Rays, hit: int, values: Array, lane: int, lanes: int, vector: _Lanes
) -> None:
    """The adjoint of `_collect`."""
    hits, addresses, shares = found
    value = simd.load(values, simd.item(hits, hit) * lanes + lane, vector)
    for step in range(STRIP):
        at = simd.item(addresses, hit * STRIP + step) + lane
        share = simd.item(shares, 2 * hit * STRIP + step)
        left = simd.load(strip, at, vector) + value * share
        right = simd.load(strip, at + lanes, vector) + (value - value * share)
        simd.store(strip, at, left)
        simd.store(strip, at + lanes, right)


@kernel
def trace_forward(
    packed: Array, size: int, rays: _Rays, sums: Array, found: _Rays, pixel: _Lanes,
    vector: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """Set `sums` (ray, lane) to the line integrals, in rows, for this thread's share of rays.

    A pixel is one `vector`, a power of two long, or that and `TAIL` more lanes.
    """
    width, lanes = packed.shape[1], len(pixel)
    for chunk in range(share * CHUNK, len(sums), shares * CHUNK):
        end = min(chunk + CHUNK, len(sums))
        for at in range(chunk * lanes, end * lanes):
            simd.set_item(sums, at, 0)
        for row in range(0, size, STRIP):
            strip = packed[row]
            for first in range(chunk, end, BATCH):
                last = min(first + BATCH, end)
                for hit in range(_trace(rays, first, last, row, size, width, lanes, found)):
                    _collect(strip, found, hit, sums, 0, lanes, vector)
                    if lanes > len(vector):
                        _collect(strip, found, hit, sums, len(vector), lanes, _TAIL)


@kernel
def trace_back(
    packed: Array, size: int, rays: _Rays, values: Array, found: _Rays, pixel: _Lanes,
    vector: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """The adjoint of `trace_forward`: set this thread's share of the strips of `packed`."""
    width, lanes = packed.shape[1], len(pixel)
    for row in range(share * STRIP, size, shares * STRIP):
        for at in range(row * width * lanes, (row + STRIP) * width * lanes):
            simd.set_item(packed, at, 0)
    for chunk in range(0, len(values), CHUNK):
        end = min(chunk + CHUNK, len(values))
        for row in range(share * STRIP, size, shares * STRIP):
            strip = packed[row]
            for first in range(chunk, end, BATCH):
                last = min(first + BATCH, end)
                for hit in range(_trace(rays, first, last, row, size, width, lanes, found)):
                    _spread(strip, found, hit, values, 0, lanes, vector)
                    if lanes > len(vector):
                        _spread(strip, found, hit, values, len(vector), lanes, _TAIL)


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
    packed: Array, copy_rows: Array, copy_cols: Array, images: Array, line: Array,
    share: int, shares: int,
) -> None:  # fmt: skip
    """The adjoint of `pack_images`: add every copy to `images` (channel, row, col).

    Four channels of a row are summed in `line` (col, `QUAD`).
    """
    channels, size, _ = images.shape
    _, width, lanes = packed.shape
    for row in range(size * share // shares, size * (share + 1) // shares):
        for first in range(0, channels, QUAD):
            for at in range(size * QUAD):
                simd.set_item(line, at, 0)
            for copy in range(len(copy_rows)):
                first_row = copy_rows[copy, 0] + row * copy_rows[copy, 1]
                first_col = copy_cols[copy, 0] + row * copy_cols[copy, 1] + BORDER
                stride = (copy_rows[copy, 2] * width + copy_cols[copy, 2]) * lanes
                source = (first_row * width + first_col) * lanes + copy * channels + first
                for col in range(size):
                    added = simd.load(packed, source + col * stride, _QUAD)
                    simd.store(line, col * QUAD, simd.load(line, col * QUAD, _QUAD) + added)
            for lane in range(min(QUAD, channels - first)):
                target = ((first + lane) * size + row) * size
                for col in range(size):
                    added = simd.item(line, col * QUAD + lane)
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
