"""Compiled loops of `cone_tracer.py`.

A sweep follows one detector column's line through a tile of pixels, and keeps the running line
integral of every slice: whole vectors of neighbouring numbers, with no look-up by height. A ray's
own integral is a sum of differences of these, with one term each time that it changes slices,
which is about ten times rarer than its changing pixels. The adjoint keeps, for every slice, the
sum of the rays that are in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.blocks import Vector
from msctbench.compiled.jit import kernel, part

# A line is at (ROW + t ROW_SPEED, COL + t COL_SPEED), in pixels from the image's corner. It counts
# with SHARE towards the detector column COLUMN, which is view * detectors + detector.
ROW, COL, ROW_SPEED, COL_SPEED, SHARE, COLUMN = range(LINE_FIELDS := 6)
RUN = 32  # numbers that a sweep takes at a time
_RUN = simd.lanes(RUN)
# Pixels and detectors that are packed at a time: a few cache lines of each unpacked row.
_PIXELS, _DETECTORS = 64, 16
_Lanes = tuple[int, ...]
Sweep = Callable[..., None]


class Crossings(NamedTuple):
    """When the rays of a column change slices. Slices are numbered as in the packed volume."""

    times: Array  # (crossing + 1,) rising, and infinite at the end
    moves: Array  # (crossing, 3): the ray, the slice that it leaves, and the one that it enters
    occupied: Array  # (crossing,): 0 if that leaves the slice without a ray, or else 1
    climbs: Array  # (ray,) slices risen by t = 1
    level: float  # the source's height, in slices
    top: float  # the number of the slice of zeros above the volume


class Work(NamedTuple):
    """One thread's memory."""

    running: Array  # (slice, lane), flat
    pixels: Array  # (segment,): row * cols + col
    times: Array  # (segment + 1,): when the line enters each pixel, and leaves the last
    places: Array  # (ray,): a slice


@part
def _span(start: float, speed: float, low: int, high: int) -> tuple[float, float]:
    a, b = (low - start) / speed, (high - start) / speed
    return min(a, b), max(a, b)


@part
def _tile_count(volume: Array, tile: int) -> int:
    return -(-volume.shape[0] // tile) * -(-volume.shape[1] // tile)


@part
def _trace(line: Array, index: int, tile: int, volume: Array, work: Work) -> int:
    """Fill in `work.pixels` and `work.times` for a line in tile `index`. Returns their count."""
    rows, cols, _ = volume.shape
    top, left = divmod(index, -(-cols // tile))
    top, left = top * tile, left * tile
    bottom, right = min(top + tile, rows), min(left + tile, cols)
    row_span = _span(line[ROW], line[ROW_SPEED], top, bottom)
    col_span = _span(line[COL], line[COL_SPEED], left, right)
    now, end = max(row_span[0], col_span[0]), min(row_span[1], col_span[1])
    if now >= end:
        return 0
    row = min(max(int(line[ROW] + now * line[ROW_SPEED]), top), bottom - 1)
    col = min(max(int(line[COL] + now * line[COL_SPEED]), left), right - 1)
    down, across = line[ROW_SPEED] > 0, line[COL_SPEED] > 0
    next_row = (row + down - line[ROW]) / line[ROW_SPEED]
    next_col = (col + across - line[COL]) / line[COL_SPEED]
    row_time, col_time = 1 / abs(line[ROW_SPEED]), 1 / abs(line[COL_SPEED])
    # Rounding must not take the last step out of the tile.
    last, pixel, count = end - 1e-9 * min(row_time, col_time), row * cols + col, 0
    while count == 0 or now < last:
        simd.set_item(work.pixels, count, pixel)
        simd.set_item(work.times, count, now)
        count += 1
        now = min(next_row, next_col)
        if next_row < next_col:
            pixel += cols if down else -cols
            next_row += row_time
        else:
            pixel += 1 if across else -1
            next_col += col_time
    simd.set_item(work.times, count, end)
    return count


@part
def _first_after(times: Array, time: float) -> int:
    first, count = 0, len(times)
    while count > 1:
        half = count // 2
        first += half * (simd.item(times, first + half - 1) < time)
        count -= half
    return first


@part
def _locate(crossings: Crossings, time: float, places: Array) -> None:
    """The slice that each ray is in. Rays above or below the volume are in its border of zeros."""
    for ray in range(len(places)):
        height = simd.item(crossings.climbs, ray) * time + crossings.level
        simd.set_item(places, ray, np.int32(min(max(height, 0.0), crossings.top)))


@part
def _move(crossings: Crossings, index: int, lanes: int) -> tuple[int, int, int]:
    return (
        simd.item(crossings.moves, 3 * index) * lanes,
        simd.item(crossings.moves, 3 * index + 1) * lanes,
        simd.item(crossings.moves, 3 * index + 2) * lanes,
    )


@part
def _add(array: Array, at: int, vector: Vector, lanes: _Lanes) -> None:
    simd.store(array, at, simd.load(array, at, lanes) + vector)


@part
def _clear(running: Array) -> None:
    for at in range(0, running.size, RUN):
        simd.store(running, at, simd.full(0, _RUN))


@kernel
def sweep_forward(
    volume: Array, rays: Array, lines: Array, first_column: int, crossings: Crossings, work: Work,
    tile: int, lanes: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """Add the integrals over t through a share of the tiles to `rays`."""
    width, running = len(lanes), work.running
    for index in range(share, _tile_count(volume, tile), shares):
        for line in lines:
            count = _trace(line, index, tile, volume, work)
            if count == 0:
                continue
            sums = (int(line[COLUMN]) - first_column) * len(work.places) * width
            weight = line[SHARE]
            _clear(running)
            crossing = _first_after(crossings.times, work.times[0])
            for segment in range(count):
                start, end = simd.item(work.times, segment), simd.item(work.times, segment + 1)
                pixel = simd.item(work.pixels, segment) * running.size
                length = (end - start) * weight
                for at in range(0, running.size, RUN):
                    _add(running, at, simd.load(volume, pixel + at, _RUN) * length, _RUN)
                while simd.item(crossings.times, crossing) < end:
                    rest = (end - simd.item(crossings.times, crossing)) * weight
                    ray, left, entered = _move(crossings, crossing, width)
                    whole = simd.load(running, left, lanes) - simd.load(running, entered, lanes)
                    step = simd.load(volume, pixel + left, lanes)
                    step -= simd.load(volume, pixel + entered, lanes)
                    _add(rays, sums + ray, whole - step * rest, lanes)
                    crossing += 1
            _locate(crossings, work.times[count], work.places)
            for ray in range(len(work.places)):
                value = simd.load(running, simd.item(work.places, ray) * width, lanes)
                _add(rays, sums + ray * width, value, lanes)


@kernel
def sweep_back(
    volume: Array, rays: Array, lines: Array, first_column: int, crossings: Crossings, work: Work,
    tile: int, lanes: _Lanes, share: int, shares: int,
) -> None:  # fmt: skip
    """The adjoint of `sweep_forward`: add to a share of the tiles of `volume`."""
    width, running = len(lanes), work.running
    for index in range(share, _tile_count(volume, tile), shares):
        for line in lines:
            count = _trace(line, index, tile, volume, work)
            if count == 0:
                continue
            sums = (int(line[COLUMN]) - first_column) * len(work.places) * width
            weight = line[SHARE]
            _clear(running)
            _locate(crossings, work.times[0], work.places)
            for ray in range(len(work.places)):
                value = simd.load(rays, sums + ray * width, lanes)
                _add(running, simd.item(work.places, ray) * width, value, lanes)
            crossing = _first_after(crossings.times, work.times[0])
            for segment in range(count):
                start, end = simd.item(work.times, segment), simd.item(work.times, segment + 1)
                pixel = simd.item(work.pixels, segment) * running.size
                length = (end - start) * weight
                for at in range(0, running.size, RUN):
                    _add(volume, pixel + at, simd.load(running, at, _RUN) * length, _RUN)
                while simd.item(crossings.times, crossing) < end:
                    rest = (end - simd.item(crossings.times, crossing)) * weight
                    ray, left, entered = _move(crossings, crossing, width)
                    value = simd.load(rays, sums + ray, lanes)
                    # Rounding would leave a little behind, in voxels that no ray meets.
                    stays = simd.load(running, left, lanes) - value
                    simd.store(running, left, stays * simd.item(crossings.occupied, crossing))
                    _add(running, entered, value, lanes)
                    _add(volume, pixel + left, value * -rest, lanes)
                    _add(volume, pixel + entered, value * rest, lanes)
                    crossing += 1


@kernel
def exchange_voxels(
    volume: Array, lanes: int, slices: Array, images: Array, outwards: bool, share: int, shares: int
) -> None:
    """Add `volume` (row, col, slice and lane) to `images` (channel, slice, row, col), or copy in.

    `slices` is (copy, packed slice - 1): the slices of `images` that lie side by side in the lanes.
    """
    channels, height, rows, cols = images.shape
    pixels, depth = rows * cols, volume.shape[2]
    end = pixels * (share + 1) // shares
    for first in range(pixels * share // shares, end, _PIXELS):
        last = min(first + _PIXELS, end)
        for at in range(first * depth, (first if outwards else last) * depth):
            simd.set_item(volume, at, 0)
        for level in range(slices.shape[1]):
            for lane in range(len(slices) * channels):
                copy, channel = divmod(lane, channels)
                inner = (level + 1) * lanes + lane
                outer = (channel * height + slices[copy, level]) * pixels
                for pixel in range(first, last):
                    value = simd.item(images, outer + pixel)
                    if outwards:
                        value += simd.item(volume, inner + pixel * depth)
                        simd.set_item(images, outer + pixel, value)
                    else:
                        simd.set_item(volume, inner + pixel * depth, value)


@kernel
def exchange_rays(
    rays: Array, rows: Array, lengths_mm: Array, sinograms: Array, first_view: int, outwards: bool,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Add `rays` (view, detector, ray, lane) to `sinograms`, or copy in, times `lengths_mm`.

    `rows` is (copy, ray): the detector rows that lie side by side in the lanes.
    """
    channels, views, height, detectors = sinograms.shape
    batch, _, count, lanes = rays.shape
    depth, pieces = count * lanes, -(-detectors // _DETECTORS)
    for piece in range(batch * pieces * share // shares, batch * pieces * (share + 1) // shares):
        view, first = piece // pieces, piece % pieces * _DETECTORS
        last, start = min(first + _DETECTORS, detectors), view * detectors * depth
        for at in range(start + first * depth, start + (first if outwards else last) * depth):
            simd.set_item(rays, at, 0)
        for lane in range(len(rows) * channels):
            copy, channel = divmod(lane, channels)
            top = (channel * views + first_view + view) * height
            for ray in range(count):
                inner, outer = start + ray * lanes + lane, (top + rows[copy, ray]) * detectors
                for cell in range(first, last):
                    length = simd.item(lengths_mm, ray * detectors + cell)
                    value = simd.item(sinograms, outer + cell)
                    if outwards:
                        value += simd.item(rays, inner + cell * depth) * length
                        simd.set_item(sinograms, outer + cell, value)
                    else:
                        simd.set_item(rays, inner + cell * depth, value * length)
