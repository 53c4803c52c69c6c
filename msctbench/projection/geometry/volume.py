"""What all scans of a volume share: slices, detector rows, and rays from a point source."""

from typing import Any, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.projection.geometry.base import MEAN_SQUARE_CHORD, Geometry, plane_shape
from msctbench.projection.geometry.poses import Poses, centred

_PLACES = 32  # along the axis, at which the rays' density is taken


class VolumeBeam(Geometry):
    """`slices` slices of `slice_mm`, seen by `rows` by `detectors` cells.

    A kind of orbit states only its `poses`. Its rays, its projector and its filtered
    back-projection follow from those.
    """

    slices: int
    slice_mm: float
    rows: int
    detectors: int

    image_axes = ("slice", "row", "col")
    sinogram_axes = ("view", "row", "detector")
    has_fbp = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("slices", "rows", "detectors"):
            self._set(name, checks.whole(name, getattr(self, name)))
        slice_mm = self.pixel_mm if self.slice_mm is None else self.slice_mm
        self._set("slice_mm", checks.positive("slice_mm", slice_mm))

    @property
    def poses(self) -> Poses:
        """Where source and detector are in each view."""
        raise NotImplementedError

    @property
    def views(self) -> int:
        raise NotImplementedError

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.slices, *plane_shape(self.size)

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        return self.slice_mm, self.pixel_mm, self.pixel_mm

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        return self.views, self.rows, self.detectors

    @property
    def views_a_pixel(self) -> float:
        return _usual(self._rays_a_mm2() > 0)

    @property
    def pixel_weight_mm2(self) -> float:
        return MEAN_SQUARE_CHORD * self.pixel_mm**3 * self.slice_mm * _usual(self._rays_a_mm2())

    def select_slices(self, first: int, stop: int) -> Self:
        """The same rays on slices `first` to `stop` - 1, which may reach beyond the present ones.

        A volume is centred on z = 0, so the scanner moves instead.
        """
        raise NotImplementedError

    def view_families(self) -> Array:
        return np.arange(self.views)  # no projector of volumes uses a symmetry of the views

    def grids(self) -> dict[str, Any]:
        """The arguments that every orbit has: the volume's grid, and the detector's."""
        names = ("size", "pixel_mm", "slices", "slice_mm", "rows", "detectors")
        return {name: getattr(self, name) for name in names}

    def slice_positions_mm(self) -> Array:
        """(slice,) z of the slices' centres."""
        return centred(self.slices) * self.slice_mm

    def _rays_a_mm2(self) -> Array:
        """(view, place) across the beam, at places along the axis; 0 where a view sees none.

        If no view sees any, the density is that of a detector without end.
        """
        poses = self.poses
        points = np.zeros((_PLACES, 3))
        points[:, 2] = centred(_PLACES) * self.slices * self.slice_mm / _PLACES
        seen = np.abs(poses.locate(points[None])[1]) <= self.rows / 2
        rays = points - poses.sources[:, None]
        faces = np.cross(poses.column_steps, poses.row_steps)[:, None]
        depths = np.abs(np.vecdot(rays, faces))
        zooms = np.vecdot((poses.centres - poses.sources)[:, None], faces) / depths
        return np.where(seen | ~seen.any(), zooms**2 * np.linalg.norm(rays, axis=2) / depths, 0)

    def _middle_mm(self, first: int, stop: int) -> float:
        return (first + stop - self.slices) / 2 * self.slice_mm

    def rays_mm(self, shift_cells: float = 0.0, shift_rows: float = 0.0) -> tuple[Array, Array]:
        """(x, y, z) of the sources (3, view, 1, 1) and of the cells (3, view, row, detector).

        Rays end at the cells' centres, or the given shares of a cell from there. For a large
        scan, ask `select_views` for a few views at a time.
        """
        poses = self.poses
        middle = np.moveaxis(poses.middle_row_mm(centred(self.detectors) + shift_cells), -1, 0)
        rises = poses.row_steps.T[:, :, None] * (centred(self.rows) + shift_rows)
        return poses.sources.T[:, :, None, None], middle[:, :, None, :] + rises[..., None]


def _usual(values: Array) -> float:
    """Of the sums of (view, place) over the views, leaving out the ends of a scan."""
    totals = values.sum(axis=0)
    return float(np.median(totals[totals > totals.max() / 2]))
