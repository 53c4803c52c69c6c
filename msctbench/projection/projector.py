"""The projector A, of exact ray-pixel intersection lengths, and its exact adjoint."""

import functools
import operator
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.threads import run_all, run_parts, scratch
from msctbench.errors import InputError
from msctbench.projection import projector_kernels as kernels
from msctbench.projection.geometry import Beam, Geometry, SystemMatrix
from msctbench.projection.symmetry import Bundle, bundle_rays

# Each vector length is compiled on its own, so there are few.
_LANE_COUNTS = (4, 8, 16, 16 + kernels.TAIL, 32, 32 + kernels.TAIL)


class Projector:
    """A and Aᵀ of one geometry, in float32. Making one costs about two projections.

    `on_pass` is told of each projection and back-projection, with the number of views.
    """

    def __init__(self, geometry: Geometry, on_pass: Callable[[int], None] | None = None) -> None:
        if not isinstance(geometry, Beam | SystemMatrix):
            raise InputError(
                f"geometry must be a ParallelBeam, FanBeam or SystemMatrix, not {geometry!r}."
            )
        self.geometry = geometry
        self.on_pass = on_pass
        self._bundles = bundle_rays(geometry) if isinstance(geometry, Beam) else []

    def forward(self, images: Array) -> Array:
        """(channel, row, col) -> (channel, view, detector), in mm times the images' unit."""
        size, shape = self.geometry.size, self.geometry.sinogram_shape
        images = self._begin("images", images, (size, size))
        if isinstance(self.geometry, SystemMatrix):
            return _multiply(self.geometry.matrix, images, shape)
        sinograms = np.zeros((len(images), shape[0] * shape[1]), np.float32)
        self._run(_Pass.forward, [images] * len(self._bundles), sinograms)
        return sinograms.reshape(len(images), *shape)

    def adjoint(self, sinograms: Array) -> Array:
        """(channel, view, detector) -> (channel, row, col)."""
        size = self.geometry.size
        sinograms = self._begin("sinograms", sinograms, self.geometry.sinogram_shape)
        if isinstance(self.geometry, SystemMatrix):
            return _multiply(self.geometry.matrix.T, sinograms, (size, size))
        # Bundles may run at once, so each has its own images.
        shape = (len(sinograms), size, size)
        images = [np.zeros(shape, np.float32) for _ in range(len(self._bundles) or 1)]
        self._run(_Pass.adjoint, images, sinograms.reshape(len(sinograms), -1))
        return functools.reduce(operator.iadd, images)

    def select_views(self, views: Array) -> "Projector":
        """The projector of these views only."""
        return Projector(self.geometry.select_views(views), self.on_pass)

    def count_pass(self) -> None:
        if self.on_pass:
            self.on_pass(self.geometry.sinogram_shape[0])

    @functools.cached_property
    def path_lengths_mm(self) -> Array:
        """A 1, as (view, detector)."""
        return self.forward(np.ones((1, self.geometry.size, self.geometry.size), np.float32))[0]

    @functools.cached_property
    def norm_squared(self) -> float:
        """‖A‖², by power iteration from a flat image, which is near the top eigenvector."""
        image = self.adjoint(self.path_lengths_mm[None])
        estimate = 0.0
        for _ in range(50):
            if not image.any():
                raise InputError("No ray meets the image. Check the geometry's lengths and offset.")
            unit = image / image.max()
            image = self.adjoint(self.forward(unit))
            previous, estimate = estimate, inner(image, image) / inner(image, unit)
            if estimate - previous < 1e-3 * estimate:
                break
        return estimate

    def _begin(self, name: str, array: Array, shape: tuple[int, int]) -> Array:
        # Kernels check no bounds, so this is the one guard against a wrong shape.
        array = np.require(array, np.float32, ["C", "W"])
        if array.shape[1:] != shape:
            raise InputError(
                f"{name} must have shape (channels, {shape[0]}, {shape[1]}) for this geometry, "
                f"not {array.shape}."
            )
        self.count_pass()
        return array

    def _run(self, step: Callable[["_Pass"], None], images: Sequence[Array], rays: Array) -> None:
        """Take a step for each bundle, with its `images`, and each vector's worth of channels."""

        def task(bundle: Bundle, own: Array, channels: slice) -> None:
            step(_Pass(bundle, own[channels], rays[channels]))

        tasks = []
        for bundle, own in zip(self._bundles, images, strict=False):
            passes = -(-len(own) // (_LANE_COUNTS[-1] // len(bundle.copies)))
            ends = [len(own) * n // passes for n in range(passes + 1)]
            tasks += [functools.partial(task, bundle, own, slice(*e)) for e in pairwise(ends)]
        run_all(tasks, rays.size * self.geometry.size / (4 * len(tasks) or 1))


class _Pass:
    """One bundle of rays and as many channels as fit in a vector."""

    def __init__(self, bundle: Bundle, images: Array, sinograms: Array) -> None:
        self.bundle, self.images, self.sinograms = bundle, images, sinograms
        channels, size, _ = images.shape
        lanes = next(n for n in _LANE_COUNTS if n >= channels * len(bundle.copies))
        width = size + 2 * kernels.BORDER
        # Rows that lie a multiple of 4 kB apart would evict one another from the cache.
        while not 128 <= width * lanes * 4 % 1024 <= 896:
            width += 1
        rows = -(-size // kernels.STRIP) * kernels.STRIP
        self.packed = scratch("packed images", (rows, width, lanes))
        self.values = scratch("packed rays", (len(bundle.targets), lanes))

    def forward(self) -> None:
        spare = scratch("pixels", (self.images.size + kernels.QUAD,))
        pixels = spare[: self.images.size].reshape(*self.images.shape[1:], -1)
        spare[self.images.size :] = 0
        for channel, image in enumerate(self.images):
            pixels[:, :, channel] = image
        pack = functools.partial(kernels.pack_images, pixels, self.bundle.copies, self.packed)
        run_parts(pack, self.packed.size)
        self._trace(kernels.trace_forward)
        self._exchange(outwards=True)

    def adjoint(self) -> None:
        self._exchange(outwards=False)
        self._trace(kernels.trace_back)
        maps = self.bundle.copy_rows, self.bundle.copy_cols

        def unpack(part: int, parts: int) -> None:
            line = scratch("unpacked row", (self.images.shape[2], kernels.QUAD))
            kernels.unpack_images(self.packed, *maps, self.images, line, part, parts)

        run_parts(unpack, self.packed.size)

    def _trace(self, kernel: Callable[..., None]) -> None:
        rays = self.bundle.column, self.bundle.slope, self.bundle.steepness
        size, lanes = self.images.shape[1], self.packed.shape[2]
        widths = simd.lanes(lanes), simd.lanes(2 ** (lanes.bit_length() - 1))

        def job(part: int, parts: int) -> None:
            found = (
                scratch("hits", (kernels.BATCH,), np.int64),
                scratch("addresses", (kernels.BATCH * kernels.STRIP,), np.int32),
                scratch("shares", (2 * kernels.BATCH * kernels.STRIP,)),
            )
            kernel(self.packed, size, rays, self.values, found, *widths, part, parts)

        run_parts(job, self.values.size * size / 4)

    def _exchange(self, outwards: bool) -> None:
        arguments = self.values, self.bundle.targets, self.bundle.row_mm, self.sinograms, outwards
        run_parts(functools.partial(kernels.exchange_rays, *arguments), self.values.size)


def _multiply(matrix: Any, arrays: Array, shape: tuple[int, int]) -> Array:
    product = matrix @ arrays.reshape(len(arrays), -1).T
    return np.ascontiguousarray(product.T).reshape(len(arrays), *shape)


def inner(a: Array, b: Array) -> float:
    """Σ a b, with float64 sums of short runs, and without BLAS, whose idle threads would spin."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=np.float64))


_projector_of = functools.lru_cache(maxsize=2)(Projector)


def project(geometry: Geometry, images: Array) -> Array:
    """Line integrals in mm: (channel, row, col) -> (channel, view, detector), as float32."""
    images = checks.finite_array("images", images, ("channel", "row", "col"), np.float32)
    return _projector_of(geometry).forward(images)


def backproject(geometry: Geometry, sinograms: Array) -> Array:
    """The exact adjoint of `project`: (channel, view, detector) -> (channel, row, col)."""
    axes = ("channel", "view", "detector")
    sinograms = checks.finite_array("sinograms", sinograms, axes, np.float32)
    return _projector_of(geometry).adjoint(sinograms)
