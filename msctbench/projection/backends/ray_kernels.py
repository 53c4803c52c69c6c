"""Compiled loops of `ray_tracer.py`.

A ray steps from plane to plane of voxels, along the axis on which it moves fastest. Within a plane
it crosses at most one border in each of the other two directions, so it stays among the four
voxels around the nearest corner. Their exact shares are computed for a strip of planes at once.
"""

from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import addresses, simd
from msctbench.compiled.blocks import Vector
from msctbench.compiled.jit import kernel, part

STRIP = 32  # planes
BATCH = 8  # rays traced before any is used, which hides the latency of tracing
_STEPS = simd.lanes(STRIP)
# Below this, a ray counts as parallel to the grid; on a voxel border, it takes half of each side.
_LEAST_SLOPE = 1e-7
_Lanes = tuple[int, ...]
_Triple = tuple[float, float, float]


class Grid(NamedTuple):
    """The packed volume's axes, with the one to step along first."""

    counts: tuple[int, int, int]  # voxels, without the border of zeros
    strides: tuple[int, int, int]
    axis: int  # of the volume. It decides which axis takes a ray that is as fast on two.


class Views(NamedTuple):
    """A batch of views, in voxels from the volume's corner, with `Grid`'s order of the axes."""

    sources: Array  # (view, 3)
    first_rows: Array  # (view, detector, 3): from the source to the cells of row 0
    row_steps: Array  # (view, 3)


class Paths(NamedTuple):
    """One thread's memory, for the rays of a batch that meet a strip."""

    spans: Array  # (hit, 4): the row, the address that `corners` start from, first and last plane
    times: Array  # (hit,): the share of the way to the detector that one plane takes
    corners: Array  # (hit, plane) int32: the address of the first of the four voxels
    shares: Array  # (hit, voxel, plane)


@part
def _direction(views: Views, view: int, detector: int, row: int) -> _Triple:
    at = (view * views.first_rows.shape[1] + detector) * 3
    return (
        simd.item(views.first_rows, at) + row * simd.item(views.row_steps, 3 * view),
        simd.item(views.first_rows, at + 1) + row * simd.item(views.row_steps, 3 * view + 1),
        simd.item(views.first_rows, at + 2) + row * simd.item(views.row_steps, 3 * view + 2),
    )


@part
def _is_fastest(direction: _Triple, axis: int) -> bool:
    """Of two axes that tie, the volume's earlier one wins."""
    own, second, third = abs(direction[0]), abs(direction[1]), abs(direction[2])
    beats_second = own > second or (own == second and axis < 1)
    return beats_second and (own > third or (own == third and axis < 2))


@part
def _is_never_fastest(first: _Triple, last: _Triple) -> bool:
    """Whether one other axis is faster for all rays between these two."""
    second = first[1] * last[1] > 0 and abs(first[1]) > abs(first[0]) * (1 + _LEAST_SLOPE)
    third = first[2] * last[2] > 0 and abs(first[2]) > abs(first[0]) * (1 + _LEAST_SLOPE)
    second = second and abs(last[1]) > abs(last[0]) * (1 + _LEAST_SLOPE)
    return second or (third and abs(last[2]) > abs(last[0]) * (1 + _LEAST_SLOPE))


@part
def _within(start: float, slope: float, steepness: float, count: int) -> tuple[float, float]:
    """Between which planes a ray may be in the volume, in one of the other two directions."""
    ahead = count / 2 - start if slope >= 0 else start - count / 2
    half = count / 2 + STRIP * _LEAST_SLOPE  # a ray along a face is half inside
    return (ahead - half) * steepness - 1, (ahead + half) * steepness + 1


@part
def _borders(start: float, slope: float, steepness: float, count: int) -> tuple[Vector, Vector]:
    """For each plane, the nearest voxel border, and the share of the path that lies before it."""
    # Relative to a nearby border, float32 is exact enough even for rays almost along the grid.
    origin = np.rint(start)
    position = simd.ramp(_STEPS) * slope + (start - origin)
    border = simd.minimum(simd.maximum(simd.nearest(position), -origin), count - origin)
    share = simd.minimum(simd.maximum((border - position) * steepness + 0.5, 0), 1)
    return border + origin, share


@part
def _trace(
    views: Views, view: int, detector: int, rows: tuple[int, int], plane: int, grid: Grid,
    paths: Paths,
) -> int:  # fmt: skip
    """Fill in `paths` for the strip that starts at `plane`. Returns how many rays meet it."""
    source = views.sources[view]
    ahead = plane + 0.5 - simd.item(source, 0)
    hits = 0
    for row in range(*rows):
        direction = _direction(views, view, detector, row)
        if not _is_fastest(direction, grid.axis):
            continue
        time = 1 / direction[0]
        slope_a, slope_b = direction[1] * time, direction[2] * time
        a, b = simd.item(source, 1) + slope_a * ahead, simd.item(source, 2) + slope_b * ahead
        steep_a = 1 / max(abs(slope_a), _LEAST_SLOPE)
        steep_b = 1 / max(abs(slope_b), _LEAST_SLOPE)
        span_a = _within(a, slope_a, steep_a, grid.counts[1])
        span_b = _within(b, slope_b, steep_b, grid.counts[2])
        first = max(span_a[0], span_b[0], 0.0)
        last = min(span_a[1], span_b[1], STRIP - 1.0, grid.counts[0] - plane - 1.0)
        if first > last or (ahead + (first + last) / 2) * time < 0:  # or behind the source
            continue
        border_a, low_a = _borders(a, slope_a, steep_a, grid.counts[1])
        border_b, low_b = _borders(b, slope_b, steep_b, grid.counts[2])
        if min(abs(slope_a), abs(slope_b)) < _LEAST_SLOPE:
            both = low_a * low_b
        elif slope_a * slope_b > 0:
            both = simd.minimum(low_a, low_b)
        else:
            both = simd.maximum(low_a + low_b - 1, 0)
        at = 4 * STRIP * hits
        simd.store(paths.shares, at, both)
        simd.store(paths.shares, at + STRIP, low_a - both)
        simd.store(paths.shares, at + 2 * STRIP, low_b - both)
        simd.store(paths.shares, at + 3 * STRIP, (1 - low_a) - (low_b - both))
        _store_corners(paths, hits, (border_a, border_b), (np.rint(a), np.rint(b)), plane, grid)
        simd.set_item(paths.spans, 4 * hits, row)
        simd.set_item(paths.spans, 4 * hits + 2, int(first))
        simd.set_item(paths.spans, 4 * hits + 3, int(last))
        simd.set_item(paths.times, hits, abs(time))
        hits += 1
    return hits


@part
def _store_corners(
    paths: Paths, hit: int, borders: tuple[Vector, Vector], origins: tuple[float, float],
    plane: int, grid: Grid,
) -> None:  # fmt: skip
    """Counted from the strip's start, addresses fit in int32. Border k follows packed voxel k."""
    moved = simd.ramp(_STEPS), borders[0] - origins[0], borders[1] - origins[1]
    addresses.store(paths.corners, STRIP * hit, moved, grid.strides)
    start = (plane + 1) * grid.strides[0] + int(origins[0]) * grid.strides[1]
    simd.set_item(paths.spans, 4 * hit + 1, start + int(origins[1]) * grid.strides[2])


@part
def _collect(volume: Array, grid: Grid, paths: Paths, hit: int, lanes: _Lanes) -> Vector:
    start, next_a, next_b = simd.item(paths.spans, 4 * hit + 1), grid.strides[1], grid.strides[2]
    p = q = r = s = simd.full(0, lanes)  # four sums, so that no addition waits for the last
    for step in range(simd.item(paths.spans, 4 * hit + 2), simd.item(paths.spans, 4 * hit + 3) + 1):
        at = start + simd.item(paths.corners, STRIP * hit + step)
        own = 4 * STRIP * hit + step
        p += simd.load(volume, at, lanes) * simd.item(paths.shares, own)
        q += simd.load(volume, at + next_b, lanes) * simd.item(paths.shares, own + STRIP)
        at += next_a
        r += simd.load(volume, at, lanes) * simd.item(paths.shares, own + 2 * STRIP)
        s += simd.load(volume, at + next_b, lanes) * simd.item(paths.shares, own + 3 * STRIP)
    return ((p + q) + (r + s)) * simd.item(paths.times, hit)


@part
def _spread(volume: Array, grid: Grid, paths: Paths, hit: int, ray: Vector, lanes: _Lanes) -> None:
    """The adjoint of `_collect`."""
    start, next_a, next_b = simd.item(paths.spans, 4 * hit + 1), grid.strides[1], grid.strides[2]
    value = ray * simd.item(paths.times, hit)
    for step in range(simd.item(paths.spans, 4 * hit + 2), simd.item(paths.spans, 4 * hit + 3) + 1):
        at = start + simd.item(paths.corners, STRIP * hit + step)
        own = 4 * STRIP * hit + step
        _add(volume, at, value * simd.item(paths.shares, own), lanes)
        _add(volume, at + next_b, value * simd.item(paths.shares, own + STRIP), lanes)
        at += next_a
        _add(volume, at, value * simd.item(paths.shares, own + 2 * STRIP), lanes)
        _add(volume, at + next_b, value * simd.item(paths.shares, own + 3 * STRIP), lanes)


@part
def _add(array: Array, at: int, vector: Vector, lanes: _Lanes) -> None:
    simd.store(array, at, simd.load(array, at, lanes) + vector)


@kernel
def trace(
    volume: Array, rays: Array, views: Views, grid: Grid, paths: Paths, back: bool, lanes: _Lanes,
    share: int, shares: int,
) -> None:  # fmt: skip
    """Add the integrals over t through a share of the strips to `rays` (view, detector, row, lane).

    With `back`, do the adjoint. Only rays that are fastest along the grid's first axis take part.
    """
    count, detectors, rows, _ = rays.shape
    for plane in range(share * STRIP, grid.counts[0], shares * STRIP):
        # The same column of neighbouring views meets much the same voxels.
        for column in range(detectors * count):
            detector, view = divmod(column, count)
            lowest = _direction(views, view, detector, 0)
            if _is_never_fastest(lowest, _direction(views, view, detector, rows - 1)):
                continue
            for first in range(0, rows, BATCH):
                batch = first, min(first + BATCH, rows)
                for hit in range(_trace(views, view, detector, batch, plane, grid, paths)):
                    ray = (view * detectors + detector) * rows + simd.item(paths.spans, 4 * hit)
                    at = ray * len(lanes)
                    if back:
                        _spread(volume, grid, paths, hit, simd.load(rays, at, lanes), lanes)
                    else:
                        _add(rays, at, _collect(volume, grid, paths, hit, lanes), lanes)
