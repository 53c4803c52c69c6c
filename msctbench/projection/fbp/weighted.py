"""Weighted filtered back-projection (WFBP), for helices and for orbits given as vectors.

Stierstorfer et al., "Weighted FBP: a simple approximate 3D FBP algorithm for multislice spiral CT
with good dose usage for arbitrary pitch" (2004). The data are rebinned to views that are parallel
as seen from above, filtered along their rows, and back-projected along their true rays:

    f(x) = Σ_θ Δθ  Σ_k W(q) p(θ + k π, t, q) / Σ_k W(q),      0 <= θ < π

The inner sums run over the half turns in which the voxel falls on a row q, from -1 to 1. Here the
source's height and distance may vary in any way along the orbit.
"""

import functools
import math

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from msctbench.checks import Array
from msctbench.compiled.threads import run_parts, scratch
from msctbench.errors import InputError
from msctbench.projection.fbp import weighted_kernels as kernels
from msctbench.projection.fbp.arcs import Arc, axis_of_rotation, find_arcs
from msctbench.projection.fbp.ramp import RampFilter
from msctbench.projection.fbp.rebinning import Coverage, Rebinning, parallel_cells_mm
from msctbench.projection.fbp.upright import upright
from msctbench.projection.fbp.weights import fade
from msctbench.projection.geometry import VolumeBeam
from msctbench.projection.geometry.poses import Poses

# W is 1 up to this |q|, and then falls as cos². Less wastes dose, and more leaves streaks.
_FLAT_ROWS = 0.6
_LEAST_WEIGHT = 1e-3  # of the outermost row, so that it counts where no other sees a voxel
_ROW_WEIGHTS = np.maximum(
    fade((1 - np.abs(np.linspace(-1, 1, 257))) / (1 - _FLAT_ROWS)), _LEAST_WEIGHT
).astype(np.float32)
_MOST_TILT_DEG = 10  # of the axis from z; beyond it, the volume is made on a turned grid first
_DISPLACED = 0.9  # a detector whose narrow side is less than this share of its wide one
_VIEWS_AT_ONCE = 16


def weighted_fbp(geometry: VolumeBeam, sinograms: Array, window: str, cutoff: float) -> Array:
    """(channel, *sinogram_shape) -> (channel, *image_shape), in float32."""
    poses, shape = geometry.poses, geometry.image_shape
    axis = axis_of_rotation(poses)
    if axis[2] > math.cos(math.radians(_MOST_TILT_DEG)):
        return _about_z(poses, sinograms, shape, geometry.voxel_mm, window, cutoff)
    turn = Rotation.align_vectors([0, 0, 1], axis)[0].as_matrix()
    turned = Poses((poses.vectors.reshape(-1, 4, 3) @ turn.T).reshape(-1, 12), poses.radius_mm)
    cube_mm = min(geometry.voxel_mm)
    to_xyz = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])  # from (slice, row, col), and back
    to_turned = to_xyz @ turn @ to_xyz * geometry.voxel_mm / cube_mm
    around = np.ceil(np.abs(to_turned) @ shape - 1e-3).astype(int)
    volumes = _about_z(*upright(turned, sinograms), tuple(around), (cube_mm,) * 3, window, cutoff)
    offset = (around - 1) / 2 - to_turned @ (np.array(shape) - 1) / 2
    resample = functools.partial(ndimage.affine_transform, order=1, mode="nearest")
    return np.stack([resample(volume, to_turned, offset, shape) for volume in volumes])


def _about_z(
    poses: Poses, sinograms: Array, shape: tuple[int, ...], voxel_mm: tuple[float, ...],
    window: str, cutoff: float,
) -> Array:  # fmt: skip
    slices, rows, cols = shape
    views = _ParallelViews(poses, sinograms.shape[2:], math.hypot(rows, cols) * voxel_mm[1] / 2)
    ramp = RampFilter(len(views.t_mm), window, cutoff)
    grid = kernels.Grid(voxel_mm[0], voxel_mm[1], float(views.t_mm[0]), views.cell_mm)
    images = np.empty((len(sinograms), *shape), np.float32)
    for first in range(0, len(sinograms), kernels.LANES):
        own = sinograms[first : first + kernels.LANES]
        out = np.zeros((rows, cols, slices, kernels.LANES), np.float32)
        for directions in views.batches():
            batch = views.filtered(own, directions, ramp)
            job = functools.partial(_backproject, batch, grid, out)
            run_parts(job, out.size * len(directions))
        images[first : first + len(own)] = out[..., : len(own)].transpose(3, 2, 0, 1)
    return images


class _ParallelViews:
    """The parallel views of all arcs, grouped by their direction θ.

    Those half a turn apart share a direction, unless the detector is displaced: then each sees its
    own side of the object, and its rays are weighted before they are filtered.
    """

    def __init__(self, poses: Poses, panel: tuple[int, ...], corner_mm: float) -> None:
        rows, detectors = panel
        seen = Coverage.of(poses, rows, detectors)
        arcs = find_arcs(poses.sources, float(np.median(seen.top_mm - seen.bottom_mm)))
        if not arcs:
            raise InputError(
                "Filtered back-projection needs a source that moves around the volume."
            )
        self.t_mm = parallel_cells_mm(seen, detectors, corner_mm)
        self.cell_mm = float(self.t_mm[1] - self.t_mm[0])
        longest = max(arcs, key=lambda arc: len(arc.views))
        half_turn = max(2, round(math.pi / longest.step))
        self._first, self._step = longest.radians[0], math.pi / half_turn
        shares = _displaced_shares(seen, self.t_mm, corner_mm, arcs)
        self._directions = half_turn if shares is None else 2 * half_turn
        self._scale = np.float32((1 if shares is None else shares) * self._step / self.cell_mm)
        self._arcs = [(self._numbers(a), Rebinning(a, poses, seen, self.t_mm, rows)) for a in arcs]

    def batches(self) -> list[range]:
        views = sum(len(numbers) for numbers, _ in self._arcs)
        count = math.ceil(_VIEWS_AT_ONCE * self._directions / max(views, 1))
        return [
            range(n, min(n + count, self._directions)) for n in range(0, self._directions, count)
        ]

    def filtered(self, sinograms: Array, directions: range, ramp: RampFilter) -> kernels.Views:
        found = []
        for numbers, rebinning in self._arcs:
            numbers = numbers[np.isin(numbers % self._directions, directions)]
            theta = self._first + numbers * self._step
            values, wedges, weights = rebinning(sinograms, theta)
            packed = np.zeros((*wedges.shape[:2], values.shape[2] + 1, kernels.LANES), np.float32)
            packed[:, :, :-1, : len(values)] = ramp(values * self._scale).transpose(1, 3, 2, 0)
            found.append((numbers % self._directions, theta, packed, wedges, weights))
        labels, theta, packed, wedges, weights = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(directions.start, directions.stop + 1))
        across = np.stack([np.cos(theta), np.sin(theta)], axis=1)
        return kernels.Views(packed, wedges, across, weights, order, starts)

    def _numbers(self, arc: Arc) -> Array:
        """Of an arc's parallel views, in steps from the first."""
        start, end = (arc.radians[[0, -1]] - self._first) / self._step
        first = round(start)
        stop = first + round(2 * math.pi / self._step) if arc.is_closed else round(end) + 1
        return np.arange(first, stop)


def _displaced_shares(
    seen: Coverage, t_mm: Array, corner_mm: float, arcs: list[Arc]
) -> Array | None:
    """(cell,) each ray's share of its line, if only a full turn sees the whole image."""
    least_mm, most_mm = seen.least_t_mm.max(), seen.most_t_mm.min()
    narrow_mm, wide_mm = sorted((-least_mm, most_mm))
    goes_round = any(arc.is_closed or np.ptp(arc.radians) > 2 * np.pi for arc in arcs)
    if not (goes_round and 0 < narrow_mm < min(_DISPLACED * wide_mm, corner_mm)):
        return None
    width_mm = 2 * min(wide_mm - narrow_mm, narrow_mm)
    own = fade(np.minimum(t_mm - least_mm, most_mm - t_mm) / width_mm)
    return own / np.maximum(own + own[::-1], 1e-12)


def _backproject(
    views: kernels.Views, grid: kernels.Grid, out: Array, part: int, parts: int
) -> None:
    sums = scratch("weighted sums", out.shape[2:])
    weights = scratch("summed weights", out.shape[2:3])
    kernels.backproject(views, grid, _ROW_WEIGHTS, out, sums, weights, part, parts)
