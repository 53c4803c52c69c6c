"""What all scans of a volume share: slices, detector rows, and rays from a point source."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.projection.geometry.base import Geometry, plane_shape
from msctbench.projection.geometry.poses import Poses, centred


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

    def view_families(self) -> Array:
        return np.arange(self.views)  # no projector of volumes uses a symmetry of the views

    def slice_positions_mm(self) -> Array:
        """(slice,) z of the slices' centres."""
        return centred(self.slices) * self.slice_mm

    def rays_mm(self, shift_cells: float = 0.0, shift_rows: float = 0.0) -> tuple[Array, Array]:
        """(x, y, z) of the sources (3, view, 1, 1) and of the cells (3, view, row, detector).

        Rays end at the cells' centres, or the given shares of a cell from there. For a large
        scan, ask `select_views` for a few views at a time.
        """
        poses = self.poses
        middle = np.moveaxis(poses.middle_row_mm(centred(self.detectors) + shift_cells), -1, 0)
        rises = poses.row_steps.T[:, :, None] * (centred(self.rows) + shift_rows)
        return poses.sources.T[:, :, None, None], middle[:, :, None, :] + rises[..., None]
