"""Cuts rays into the spectral kernels' blocks: up to `WIDTH` neighbours with one spectrum."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.jit import kernel
from msctbench.compiled.threads import scratch
from msctbench.physics.models.spectral_kernels import Measured

# Enough rays to outweigh a call from Python, and few enough to stay in the cache.
_PIECE_RAYS = 12_000
_DETECTORS_AT_ONCE = 64


class Piece(NamedTuple):
    """What one call of a kernel reads and writes. The arrays are (channel, ray)."""

    z: Array
    measured: Measured | None
    out: Array
    layout: Array  # (block, 3): the first ray, the number of rays, and their spectrum


def in_order(
    z: Array, measured: Measured | None, out: Array, spectra: int, part: int, parts: int,
    repeats: int = 1,
) -> Iterator[Piece]:  # fmt: skip
    """A thread's share of rays that have one spectrum, or one for each view.

    Spectra for each detector row come `repeats` times, once in each view.
    """
    layout = _layout(z.shape[1] // (spectra * repeats), spectra, repeats)
    share = layout[len(layout) * part // parts : len(layout) * (part + 1) // parts]
    yield Piece(z, measured, out, share)


def by_detector(
    z: Array, measured: Measured | None, out: Array, detectors: int, part: int, parts: int
) -> Iterator[Piece]:
    """A thread's share of rays that have a spectrum for each detector.

    A block is then one detector in `WIDTH` lines of the sinogram. The kernels would spend more
    time on its scattered numbers than on physics, so they get transposed copies of a few lines.
    """
    lines = z.shape[1] // detectors
    batches = -(-lines // WIDTH)
    at_once, end = max(1, _PIECE_RAYS // (WIDTH * detectors)), batches * (part + 1) // parts

    def copy(name: str, array: Array, period: int, first: int, rays: int) -> Array:
        blocks = scratch(name, (len(array), rays))
        _copy_in(_read_only(array), period // detectors, first * WIDTH, detectors, blocks)
        return blocks

    for first in range(batches * part // parts, end, at_once):
        count = min(at_once, end - first)
        rays, data = count * WIDTH * detectors, None
        if measured is not None:
            counts = copy("counts by detector", measured.counts, z.shape[1], first, rays)
            air = copy("air by detector", measured.air, measured.period, first, rays)
            data = Measured(_read_only(counts), air, rays, measured.electronic_variance)
        results = scratch("results by detector", (len(out), rays))
        layout = _layout(WIDTH, detectors, count)
        yield Piece(copy("z by detector", z, z.shape[1], first, rays), data, results, layout)
        _copy_out(results, first * WIDTH, detectors, out)


@functools.lru_cache(maxsize=16)
def _layout(run: int, spectra: int, repeats: int = 1) -> Array:
    """Blocks of `run` rays of each spectrum in turn, `repeats` times over."""
    turn, first = np.mgrid[0 : spectra * repeats, 0:run:WIDTH].reshape(2, -1)
    columns = turn * run + first, np.minimum(WIDTH, run - first), turn % spectra
    return np.stack(columns, axis=1).astype(np.int64)


def _read_only(array: Array) -> Array:
    """Numba compiles a kernel again for each mix of writable and read-only arguments."""
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def _copy_in(source: Array, lines: int, first: int, detectors: int, blocks: Array) -> None:
    """(channel, line, detector) -> (channel, batch, detector, `WIDTH`). The `lines` repeat."""
    for channel in range(len(source)):
        given, wanted = source[channel], blocks[channel]
        for batch in range(len(wanted) // (detectors * WIDTH)):
            for low in range(0, detectors, _DETECTORS_AT_ONCE):
                for lane in range(WIDTH):
                    start = (first + batch * WIDTH + lane) % lines * detectors
                    for cell in range(low, min(low + _DETECTORS_AT_ONCE, detectors)):
                        at = (batch * detectors + cell) * WIDTH + lane
                        simd.set_item(wanted, at, simd.item(given, start + cell))


@kernel
def _copy_out(blocks: Array, first: int, detectors: int, target: Array) -> None:
    """The reverse of `_copy_in`, without the lines beyond the last."""
    lines = target.shape[1] // detectors
    for channel in range(len(target)):
        given, wanted = blocks[channel], target[channel]
        for batch in range(len(given) // (detectors * WIDTH)):
            for low in range(0, detectors, _DETECTORS_AT_ONCE):
                for lane in range(min(WIDTH, lines - first - batch * WIDTH)):
                    start = (first + batch * WIDTH + lane) * detectors
                    for cell in range(low, min(low + _DETECTORS_AT_ONCE, detectors)):
                        at = (batch * detectors + cell) * WIDTH + lane
                        simd.set_item(wanted, start + cell, simd.item(given, at))
