"""Compiled loops of `slice_tracer.py` that follow the rays.

The image is packed as (row, col, lane), a lane for each symmetric copy and channel, with a border
of zeros left and right. A ray meets at most two neighbouring pixels of a row: those on either side
of the pixel edge nearest to where it passes the row's middle. Edges and shares are computed for a
strip of steps at once, and never stored. A strip stays in the cache while all rays cross it.

A ray that is close to the columns crosses at most one edge in h rows, and takes them in one step.
It reads a table (step, h col + i, lane) of sums over h rows, i of which lie in the next column.
Its path is still a blend of two neighbouring entries, and the packed image is the table of h = 1.
"""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import pairs, simd
from msctbench.compiled.blocks import Vector
from msctbench.compiled.jit import kernel, part

STRIP = 32  # steps
BORDER = 2  # columns
BATCH = 16  # rays traced before any is used, which hides the latency of tracing
_STEPS = simd.lanes(STRIP)
_TAIL = simd.lanes(16)
_Lanes = tuple[int, ...]
_Rays = tuple[Array, Array, Array]


@part
def _trace(
    rays: _Rays, first: int, last: int, step: int, size: int, height: int, width: int, lanes: int,
    found: _Rays,
) -> int:  # fmt: skip
    """Trace rays through the strip that starts at `step`; return how many meet the image there.

    For those, `found` gets the ray, and for each step the left entry's address and share.
    """
    column, slope, steepness = rays
    hits, addresses, shares = found
    steps = simd.ramp(_STEPS)
    step_starts, count = steps * (width * lanes), 0
    for ray in range(first, last):
        tilt = simd.item(slope, ray)
        start = simd.item(column, ray) + tilt * step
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
        if height > 1:
            whole_rows = simd.minimum(simd.nearest(share * height - 0.5), height - 1)
            share = share * height - whole_rows
            edge = edge * height - whole_rows
        left = ((origin + BORDER) * height - 1) * lanes
        simd.store(shares, count * STRIP, share)
        simd.store(addresses, count * STRIP, edge * lanes + (step_starts + left))
        simd.set_item(hits, count, ray)
        count += 1
    return count


@part
def _weighted(
    strip: Array, found: _Rays, index: int, lanes: int, lane: int, piece: _Lanes
) -> Vector:
    """A piece of a step's two entries, from `lane` on, times their shares."""
    _, addresses, shares = found
    signs = simd.where_less(simd.ramp(piece) + lane, lanes, 1, -1)
    ones = simd.where_less(0, signs, -0.0, 1)  # adding -0.0 compiles away
    weights = signs * simd.item(shares, index) + ones
    return simd.load(strip, simd.item(addresses, index) + lane, piece) * weights


@part
def _collect(
    strip: Array, found: _Rays, hit: int, sums: Array, pixel: _Lanes, head: _Lanes
) -> None:
    """Add a ray's path through the strip to its sums."""
    lanes, at = len(pixel), simd.item(found[0], hit) * len(pixel)
    a = b = simd.full(0, head)  # two sums, so that no addition waits for the last
    tail = simd.full(0, _TAIL)
    for index in range(hit * STRIP, (hit + 1) * STRIP, 2):
        a += _weighted(strip, found, index, lanes, 0, head)
        if lanes > 16:  # wide vectors overlap by themselves, and two would not fit
            a += _weighted(strip, found, index + 1, lanes, 0, head)
        else:
            b += _weighted(strip, found, index + 1, lanes, 0, head)
        if len(head) < 2 * lanes:
            tail += _weighted(strip, found, index, lanes, len(head), _TAIL)
            tail += _weighted(strip, found, index + 1, lanes, len(head), _TAIL)
    simd.store(sums, at, simd.load(sums, at, pixel) + pairs.add_pixels(a + b, tail, pixel))


@part
def _spread(
    strip: Array, found: _Rays, hit: int, value: Vector, pixel: _Lanes, pair: _Lanes
) -> None:
    """The adjoint of `_collect`, with a step's two entries in one vector."""
    _, addresses, shares = found
    signed = pairs.join(value, value * -1)
    whole = pairs.join(simd.full(-0.0, pixel), value)
    for index in range(hit * STRIP, (hit + 1) * STRIP):
        at = simd.item(addresses, index)
        added = signed * simd.item(shares, index) + whole
        simd.store(strip, at, simd.load(strip, at, pair) + added)


@part
def _spread_apart(strip: Array, found: _Rays, hit: int, value: Vector, pixel: _Lanes) -> None:
    """`_spread`, with a vector for each entry."""
    _, addresses, shares = found
    for index in range(hit * STRIP, (hit + 1) * STRIP):
        at, to_left = simd.item(addresses, index), value * simd.item(shares, index)
        left = simd.load(strip, at, pixel) + to_left
        right = simd.load(strip, at + len(pixel), pixel) + (value - to_left)
        simd.store(strip, at, left)
        simd.store(strip, at + len(pixel), right)


@kernel
def trace_forward(
    table: Array, size: int, height: int, rays: _Rays, sums: Array, found: _Rays, pixel: _Lanes,
    head: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """Set `sums` (ray, lane) to the line integrals, in rows, for this thread's share of rays.

    Two pixels are one `head`, a power of two long, or that and 16 more lanes. The compiler keeps
    sums of any other length out of the registers.
    """
    width, lanes = table.shape[1], len(pixel)
    start, stop = len(sums) * share // shares, len(sums) * (share + 1) // shares
    for at in range(start * lanes, stop * lanes):
        simd.set_item(sums, at, 0)
    for step in range(0, len(table), STRIP):
        strip = table[step]
        for first in range(start, stop, BATCH):
            last = min(first + BATCH, stop)
            for hit in range(_trace(rays, first, last, step, size, height, width, lanes, found)):
                _collect(strip, found, hit, sums, pixel, head)


@kernel
def trace_back(
    table: Array, size: int, height: int, rays: _Rays, values: Array, found: _Rays, pixel: _Lanes,
    at_once: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """The adjoint of `trace_forward`: set this thread's share of the strips of `table`.

    `at_once` is as long as one pixel, or as two.
    """
    width, lanes = table.shape[1], len(pixel)
    for step in range(share * STRIP, len(table), shares * STRIP):
        strip = table[step]
        for at in range(STRIP * width * lanes):
            simd.set_item(strip, at, 0)
        for first in range(0, len(values), BATCH):
            last = min(first + BATCH, len(values))
            for hit in range(_trace(rays, first, last, step, size, height, width, lanes, found)):
                value = simd.load(values, simd.item(found[0], hit) * lanes, pixel)
                if len(at_once) == len(pixel):
                    _spread_apart(strip, found, hit, value, pixel)
                else:
                    _spread(strip, found, hit, value, pixel, at_once)


@kernel
def merge_steps(
    finer: Array, table: Array, size: int, height: int, rightwards: bool, back: bool,
    pixel: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """Fill `table` from the one of half its `height`, or with `back` do the adjoint.

    Rays that move `rightwards` as they go down reach the next column in the lower half first.
    """
    lanes, half, columns = len(pixel), height // 2, size + 2 * BORDER - 1
    for step in range(len(table) * share // shares, len(table) * (share + 1) // shares):
        merged = table[step]
        if 2 * step >= len(finer):
            for at in range(merged.size):
                simd.set_item(merged, at, 0)
            continue
        early, late = finer[2 * step + rightwards], finer[2 * step + 1 - rightwards]
        for i in range(height):
            for col in range(columns):
                at = (col * height + i) * lanes
                first = (col * half + min(i, half)) * lanes
                second = (col * half + max(i - half, 0)) * lanes
                if back:
                    value = simd.load(merged, at, pixel)
                    simd.store(early, first, simd.load(early, first, pixel) + value)
                    simd.store(late, second, simd.load(late, second, pixel) + value)
                else:
                    value = simd.load(early, first, pixel) + simd.load(late, second, pixel)
                    simd.store(merged, at, value)
        simd.store(merged, columns * height * lanes, simd.full(0, pixel))
