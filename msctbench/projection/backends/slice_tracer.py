"""Siddon's exact ray-pixel intersection lengths in one square slice, for any set of lines."""

import functools
import operator
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd, windows
from msctbench.compiled.threads import run_all, run_parts, scratch
from msctbench.projection.backends import packing_kernels as packing
from msctbench.projection.backends import slice_kernels as kernels
from msctbench.projection.backends.bands import Band, plan_bands, steps
from msctbench.projection.backends.symmetry import Bundle, bundle_rays
from msctbench.projection.geometry import Beam

# Each vector length is compiled on its own, so there are few.
_LANE_COUNTS = (4, 8, 16, 24, 32, 40)
_TILE_EDGE, _TILE_ROWS = 16, 4  # pixels


class SliceTracer:
    """The `Tracer` of parallel and fan beams."""

    def __init__(self, geometry: Beam) -> None:
        self.geometry = geometry
        self._bundles = bundle_rays(geometry)

    def forward(self, images: Array) -> Array:
        sinograms = np.zeros((len(images), *self.geometry.sinogram_shape), np.float32)
        self._run(_Pass.forward, [images] * len(self._bundles), sinograms.reshape(len(images), -1))
        return sinograms

    def adjoint(self, sinograms: Array) -> Array:
        # Bundles may run at once, so each has its own images.
        shape = (len(sinograms), self.geometry.side, self.geometry.side)
        images = [np.zeros(shape, np.float32) for _ in range(len(self._bundles) or 1)]
        self._run(_Pass.adjoint, images, sinograms.reshape(len(sinograms), -1))
        return functools.reduce(operator.iadd, images)

    def _run(self, step: Callable[["_Pass"], None], images: Sequence[Array], rays: Array) -> None:
        """Take a step for each bundle, with its `images`, and each vector's worth of channels."""

        def task(bundle: Bundle, own: Array, channels: slice) -> None:
            step(_Pass(bundle, own[channels], rays[channels]))

        tasks = []
        for bundle, own in zip(self._bundles, images, strict=False):
            passes = -(-len(own) // (_LANE_COUNTS[-1] // len(bundle.copies)))
            ends = [len(own) * n // passes for n in range(passes + 1)]
            tasks += [functools.partial(task, bundle, own, slice(*e)) for e in pairwise(ends)]
        run_all(tasks, rays.size * self.geometry.side / (4 * len(tasks) or 1))


class _Pass:
    """One bundle of rays and as many channels as fit in a vector."""

    def __init__(self, bundle: Bundle, images: Array, sinograms: Array) -> None:
        self.bundle, self.images, self.sinograms = bundle, images, sinograms
        channels, self.size, _ = images.shape
        self.lanes = next(n for n in _LANE_COUNTS if n >= channels * len(bundle.copies))
        if self.lanes not in bundle.plans:
            bundle.plans[self.lanes] = plan_bands(
                bundle.column, bundle.slope, self.size, self.lanes
            )
        self.bands = bundle.plans[self.lanes]
        self.tables = [self._table(*numbered) for numbered in enumerate(self.bands)]
        self.packed = self.tables[0]
        self.values = scratch("packed rays", (len(bundle.targets), self.lanes))

    def forward(self) -> None:
        spare = scratch("pixels", (self.images.size + packing.QUAD,))
        pixels = spare[: self.images.size].reshape(*self.images.shape[1:], -1)
        spare[self.images.size :] = 0
        for channel, image in enumerate(self.images):
            pixels[:, :, channel] = image
        pack = functools.partial(packing.pack_images, pixels, self.bundle.copies, self.packed)
        run_parts(pack, self.packed.size)
        self._merge(back=False)
        self._trace(kernels.trace_forward, 2 ** self.lanes.bit_length())
        self._exchange(outwards=True)

    def adjoint(self) -> None:
        self._exchange(outwards=False)
        self._trace(kernels.trace_back, _pixels_at_once(self.lanes) * self.lanes)
        self._merge(back=True)
        tiles, largest = _tiles(self.size, square=windows.is_quick())
        maps = self.bundle.copy_rows, self.bundle.copy_cols, tiles

        def unpack(part: int, parts: int) -> None:
            sums = scratch("unpacked tile", (largest, packing.QUAD))
            packing.unpack_images(self.packed, *maps, self.images, sums, part, parts)

        run_parts(unpack, self.packed.size)

    def _table(self, index: int, band: Band) -> Array:
        width = (self.size + 2 * kernels.BORDER) * band.height
        # Rows that lie a multiple of 4 kB apart would evict one another from the cache.
        while not 128 <= width * self.lanes * 4 % 1024 <= 896:
            width += 1
        return scratch(f"table {index}", (steps(self.size, band.height), width, self.lanes))

    def _merge(self, back: bool) -> None:
        """Make each table from that of half its height, or do the adjoint."""
        indices = range(1, len(self.tables))
        for index in reversed(indices) if back else indices:
            band, table = self.bands[index], self.tables[index]
            finer = self.tables[index - 1] if band.height > 2 else self.packed
            how = self.size, band.height, band.rightwards, back, simd.lanes(self.lanes)
            run_parts(functools.partial(kernels.merge_steps, finer, table, *how), table.size / 8)

    def _trace(self, kernel: Callable[..., None], at_once: int) -> None:
        lengths = simd.lanes(self.lanes), simd.lanes(at_once)

        def job(part: int, parts: int) -> None:
            found = (
                scratch("hits", (kernels.BATCH,), np.int64),
                scratch("addresses", (kernels.BATCH * kernels.STRIP,), np.int32),
                scratch("shares", (kernels.BATCH * kernels.STRIP,)),
            )
            for band, table in zip(self.bands, self.tables, strict=True):
                rays, values = (band.column, band.slope, band.steepness), self.values[band.rays]
                kernel(table, self.size, band.height, rays, values, found, *lengths, part, parts)

        run_parts(job, self.values.size * self.size / 4)

    def _exchange(self, outwards: bool) -> None:
        arguments = self.values, self.bundle.targets, self.bundle.row_mm, self.sinograms, outwards
        run_parts(functools.partial(packing.exchange_rays, *arguments), self.values.size)


def _pixels_at_once(lanes: int) -> int:
    """In a back-projection. With AVX2, two are slower unless they fit in one register."""
    return 2 if lanes <= 4 or windows.is_quick() else 1


@functools.lru_cache(maxsize=8)
def _tiles(size: int, square: bool) -> tuple[Array, int]:
    """(tile, 4) bounds, and the most pixels in one. With AVX2, a few whole rows are quickest.

    Square tiles that are mirror images follow one another, as they share their packed pixels.
    """
    if not square:
        tops = range(0, size, _TILE_ROWS)
        return np.array([(t, min(t + _TILE_ROWS, size), 0, size) for t in tops]), _TILE_ROWS * size
    count = -(-size // _TILE_EDGE)
    edges = np.arange(count + 1) * size // count
    rows, cols = np.indices((count, count)).reshape(2, -1)
    from_middle = np.sort(np.abs(2 * np.stack([rows, cols]) - (count - 1)), axis=0)
    bounds = np.stack([edges[rows], edges[rows + 1], edges[cols], edges[cols + 1]], axis=1)
    return bounds[np.lexsort(from_middle)], _TILE_EDGE**2
