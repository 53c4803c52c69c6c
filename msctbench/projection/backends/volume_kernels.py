"""Compiled loops of `volume_tracer.py` that move volumes and sinograms into lanes, and back."""

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import kernel

RUN = 32  # a pixel's slices and lanes fill whole runs of this many numbers
# Pixels and detectors that are packed at a time: a few cache lines of each unpacked row.
_PIXELS, _DETECTORS = 64, 16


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

    `rows` is (copy, ray): the detector rows that lie side by side in the lanes. `lengths_mm` is
    (view, ray, detector), or has one view for all.
    """
    channels, views, height, detectors = sinograms.shape
    batch, _, count, lanes = rays.shape
    depth, pieces = count * lanes, -(-detectors // _DETECTORS)
    for piece in range(batch * pieces * share // shares, batch * pieces * (share + 1) // shares):
        view, first = piece // pieces, piece % pieces * _DETECTORS
        last, start = min(first + _DETECTORS, detectors), view * detectors * depth
        for at in range(start + first * depth, start + (first if outwards else last) * depth):
            simd.set_item(rays, at, 0)
        own = view % len(lengths_mm) * count
        for lane in range(len(rows) * channels):
            copy, channel = divmod(lane, channels)
            top = (channel * views + first_view + view) * height
            for ray in range(count):
                inner, outer = start + ray * lanes + lane, (top + rows[copy, ray]) * detectors
                for cell in range(first, last):
                    length = simd.item(lengths_mm, (own + ray) * detectors + cell)
                    value = simd.item(sinograms, outer + cell)
                    if outwards:
                        value += simd.item(rays, inner + cell * depth) * length
                        simd.set_item(sinograms, outer + cell, value)
                    else:
                        simd.set_item(rays, inner + cell * depth, value * length)
